package httpapi

import (
	"net/http"
	"strings"

	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// columnProperty has no field beyond Doris's, since some clients refuse one that they do not know.
type columnProperty struct {
	Name        string `json:"name"`
	Type        string `json:"type"`
	Comment     string `json:"comment"`
	Precision   int    `json:"precision,string"`
	Scale       int    `json:"scale,string"`
	Aggregation string `json:"aggregation_type"`
}

var keysTypes = map[schema.Model]string{schema.Duplicate: "DUP_KEYS", schema.Unique: "UNIQUE_KEYS", schema.Aggregate: "AGG_KEYS"}

// typeName spells a type as Doris's clients expect it, which is not as DESC shows it.
func typeName(kind schema.Kind) string {
	if kind == schema.String {
		return "STRING"
	}
	return strings.ToUpper(kind.String())
}

func (h *Handler) tableSchema(r *http.Request, user string) (any, error) {
	database, name := r.PathValue("db"), r.PathValue("table")
	// Any privilege will do, as for DESC: writers ask for the schema too.
	if !h.config.Accounts.MaySee(user, database, name) {
		return nil, h.config.Accounts.Allow(user, account.Select, database, name)
	}
	table, err := h.config.Node.Catalog().Table(database, name)
	if err != nil {
		return nil, err
	}
	var properties []columnProperty
	for _, c := range table.Def.Columns {
		if !c.Hidden {
			properties = append(properties, columnProperty{
				c.Name, typeName(c.Type.Kind), c.Comment, c.Type.Precision, c.Type.Scale, string(c.Aggregation),
			})
		}
	}
	return map[string]any{"status": http.StatusOK, "keysType": keysTypes[table.Def.Model], "properties": properties}, nil
}
