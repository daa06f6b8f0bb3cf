package query

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// batches lets DuckDB read rows that are in Go's memory, through two functions. That needs no table, so it
// writes nothing, and a statement that is planned once can read new rows each time it runs.
type batches struct {
	last atomic.Int64
	byID sync.Map
}

// batch is rows whose cells are as a client sent them. A cell that does not convert to its column reads as NULL.
type batch struct {
	owner *batches
	id    int64
	def   *schema.Table
	zone  *time.Location
	// rows changes only while no statement reads it.
	rows [][]value.Value
}

// add registers an empty batch. The IDs of def's columns must count from 1.
func (all *batches) add(def *schema.Table, zone *time.Location) *batch {
	b := &batch{owner: all, id: all.last.Add(1), def: def, zone: zone}
	all.byID.Store(b.id, b)
	return b
}

func (b *batch) remove() { b.owner.byID.Delete(b.id) }

func (all *batches) functions() map[string]*scalar.Function {
	find := func(id value.Value) *batch {
		b, _ := all.byID.Load(id.Int)
		return b.(*batch)
	}
	return map[string]*scalar.Function{
		"batch_has": {
			Params: []schema.Kind{schema.BigInt, schema.BigInt}, Result: schema.Boolean,
			Call: func(a []value.Value) (value.Value, error) {
				return scalar.Bool(a[1].Int < int64(len(find(a[0]).rows))), nil
			},
		},
		"batch_cell": {
			Params: []schema.Kind{schema.BigInt, schema.BigInt, schema.BigInt}, Result: schema.String,
			Call: func(a []value.Value) (value.Value, error) { return find(a[0]).text(int(a[1].Int), int(a[2].Int)), nil },
		},
	}
}

func (b *batch) text(row, column int) value.Value {
	if row >= len(b.rows) || column >= len(b.rows[row]) {
		return value.Value{}
	}
	cell, t := b.rows[row][column], b.def.Columns[column].Type
	if t.Kind.IsText() {
		if t = textType; cell.Kind == value.Text {
			return cell
		}
	}
	if cell.Kind == value.Null || cell.Kind == value.Default {
		return value.Value{}
	}
	text, err := value.Canonical(t, cell, b.zone)
	if err != nil {
		return value.Value{}
	}
	return scalar.Text(text)
}

// sql reads the batch's rows in order, up to a number of them.
func (b *batch) sql(scan *dialect.Scan, most int) string {
	from := fmt.Sprintf("FROM range(%d) AS batch(place) WHERE %sbatch_has(%d, batch.place)", most, scalar.Prefix, b.id)
	return selectUsed(scan, from, func(c *schema.Column) string {
		return dialect.FromText(fmt.Sprintf("%sbatch_cell(%d, batch.place, %d)", scalar.Prefix, b.id, c.ID-1), c.Type)
	})
}

var textType = schema.Type{Kind: schema.String}

// definitionOf returns the definition of a batch with these columns.
func definitionOf(columns []Column) *schema.Table {
	def := &schema.Table{Model: schema.Duplicate}
	for i, column := range columns {
		def.Columns = append(def.Columns, schema.Column{ID: uint32(i + 1), Name: column.Name, Type: column.Type})
	}
	return def
}
