package iceberg

import (
	"errors"
	"fmt"
	"io"

	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// mergedFiles writes what SELECT gives for a UNIQUE or AGGREGATE table, whose rowsets hold changes and not its state.
func (p *publication) mergedFiles() ([]dataFile, error) {
	if p.isPublished() {
		return p.state.Files, nil
	}
	name := schema.QuoteName(p.table.DatabaseName) + "." + schema.QuoteName(p.table.Name)
	rows, err := p.config.Query.Query(p.ctx, query.Request{SQL: fmt.Sprintf("SELECT * FROM %s FOR VERSION AS OF %d", name, p.history.Version)})
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	if p.config.Node.Catalog().ByID(p.table.ID) == nil {
		return nil, errors.New("the table was dropped, and the query may have read another of its name")
	}
	for i, column := range rows.Columns() {
		// A sum is wider than its column.
		if p.columns[i].Aggregation == schema.Sum {
			p.columns[i].Type = column.Type
		}
	}
	p.state.adopt(p.columns)
	return p.writeRows(origin{Last: p.history.Time}, func(add func([]value.Cell) error) error {
		var converter value.Converter
		cells := make([]value.Cell, len(p.columns))
		for {
			row, err := rows.Next()
			if errors.Is(err, io.EOF) {
				return nil
			}
			converter.Reset()
			for i := 0; err == nil && i < len(row); i++ {
				err = toCell(&converter, &p.columns[i].Type, &row[i], &cells[i])
			}
			if err == nil {
				err = add(cells)
			}
			if err != nil {
				return err
			}
		}
	})
}

// toCell takes text and documents as they are, since they have been checked once.
func toCell(converter *value.Converter, t *schema.Type, v *value.Value, cell *value.Cell) error {
	if t.Kind >= schema.Char {
		*cell = value.Cell{Null: v.Kind == value.Null, Bytes: v.Bytes}
	} else if fault := converter.Convert(t, v, cell); fault != value.OK {
		return fault.Explain(t, v)
	}
	return nil
}
