package query

import (
	"fmt"
	"regexp"
	"strconv"

	"github.com/go-faster/jx"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/dialect"
)

// The translation should be safe by construction. The guard does not rely on that: DuckDB may read any rowset
// and write beside it, so one slip in quoting would hand a user every table.

// guard checks DuckDB's own parse of a statement, with a plain name in place of each granted table.
func (r *run) guard(statement *dialect.Statement) error {
	names := make([]string, len(statement.Scans))
	for i := range names {
		names[i] = "scan" + strconv.Itoa(i)
	}
	return r.guardSQL(statement.SQL(names))
}

func (r *run) guardSQL(sql string) error {
	cells, err := r.chunk("SELECT json_serialize_sql(CAST(? AS VARCHAR), skip_null := true, skip_empty := true)", sql)
	if err != nil {
		return err
	}
	g := treeGuard{}
	if err = g.walk(jx.DecodeBytes(cells[0].Bytes), ""); g.refusal == nil && (err != nil || g.statements != 1) {
		return problem.New(problem.Denied, "SELECT denied: the query is not a single SELECT")
	}
	return g.refusal
}

var (
	// A table's name is one that the translator makes up. If it is out of scope, it names nothing: DuckDB's
	// catalog is empty, and a file's name would need an extension.
	madeUpName = regexp.MustCompile(`^(scan|common)[0-9]+$`)
	// revealing are the scalar functions that tell of settings, paths, SQL or other statements' rows.
	revealing = regexp.MustCompile(`(?i)^(current_|get|pg_|duckdb_|carpool_batch|json_serialize|json_deserialize|write_log|nextval|stats$|version$)`)
)

type treeGuard struct {
	statements int
	refusal    error
}

// walk visits a value of the tree, and all below it. within is the key that it lies under.
func (g *treeGuard) walk(d *jx.Decoder, within string) error {
	switch d.Next() {
	case jx.Array:
		return d.Arr(func(d *jx.Decoder) error {
			if within == "statements" {
				g.statements++
			}
			return g.walk(d, "")
		})
	case jx.Object:
		return d.Obj(func(d *jx.Decoder, key string) error {
			if d.Next() != jx.String {
				return g.walk(d, key)
			}
			text, err := d.Str()
			if err == nil {
				g.refusal = checkProperty(within, key, text)
				err = g.refusal
			}
			return err
		})
	default:
		return d.Skip()
	}
}

func checkProperty(within, key, text string) error {
	what := ""
	switch {
	case key == "error_message":
		return mapError("Parser Error: " + text)
	case key == "table_name" && !madeUpName.MatchString(text), key == "schema_name", key == "catalog_name":
		what = "a table that was not granted"
	case key == "function_name" && (within == "function" && text != "range" || revealing.MatchString(text)):
		what = fmt.Sprintf("the function %.64s", text)
	case key == "type" && (text == "SHOW_REF" || text == "PIVOT"):
		what = "a statement that is not a SELECT"
	default:
		return nil
	}
	return problem.New(problem.Denied, "SELECT denied: the query uses %s", what)
}
