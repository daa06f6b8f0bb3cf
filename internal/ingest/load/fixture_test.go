package load

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

var intType = schema.Type{Kind: schema.Int}

func plainTable() *schema.Table {
	return &schema.Table{Model: schema.Duplicate, LastColumnID: 3, Columns: []schema.Column{
		{ID: 1, Name: "k", Type: intType, NotNull: true},
		{ID: 2, Name: "v", Type: schema.Type{Kind: schema.Varchar, Length: 5}},
		{ID: 3, Name: "n", Type: intType, Default: new("7")},
	}}
}

// fixture is a node with the database "db", and a budget small enough to outgrow.
type fixture struct {
	testing.TB
	node   *node.Node
	budget *budget
}

func newFixture(t testing.TB) *fixture {
	n, err := node.Open(node.DefaultConfig(t.TempDir()))
	f := &fixture{t, n, &budget{loadBytes: 5 * pieceBytes, arrivingBytes: 8 * pieceRoom, totalBytes: 14 * pieceRoom, rowsets: make(chan struct{}, 1)}}
	f.must(err)
	t.Cleanup(func() { f.must(n.Close(context.Background())) })
	f.must(n.CreateDatabase("db"))
	return f
}

func (f *fixture) must(err error) {
	if err != nil {
		f.Helper()
		f.Fatal(err)
	}
}

func (f *fixture) create(name string, def *schema.Table) *node.Table {
	f.must(f.node.CreateTable("db", name, def))
	return f.table(name)
}

func (f *fixture) table(name string) *node.Table {
	table, err := f.node.Catalog().Table("db", name)
	f.must(err)
	return table
}

func (f *fixture) begin(table *node.Table, columns []string, options Options) *Writer {
	plan, err := NewPlan(table, columns)
	f.must(err)
	w := NewWriter(f.node)
	w.spool.budget = f.budget
	f.must(w.Begin(plan, options))
	return w
}

// add goes on past filtered rows.
func (f *fixture) add(w *Writer, rows ...string) {
	for _, row := range rows {
		if err := w.Add(parseRow(row)); !errors.As(err, new(*RowError)) {
			f.must(err)
		}
	}
}

func (f *fixture) load(table *node.Table, columns []string, options Options, rows ...string) (Result, error) {
	w := f.begin(table, columns, options)
	f.add(w, rows...)
	return w.Commit()
}

// rows returns a table's rows as they are stored, in the form that parseRow reads.
func (f *fixture) rows(table *node.Table) (rows []string) {
	f.must(f.node.Flush(f.Context(), table))
	snapshot, err := f.node.Snapshot(table)
	f.must(err)
	defer snapshot.Release()
	add := func(columns []schema.Column, cells []value.Cell) {
		fields := make([]string, len(columns))
		for i := range columns {
			if fields[i] = `\N`; !cells[i].Null {
				fields[i] = string(value.AppendCanonical(nil, &columns[i].Type, &cells[i]))
			}
		}
		rows = append(rows, strings.Join(fields, "|"))
	}
	for _, part := range snapshot.Views[0].Parts {
		var r block.Reader
		for _, b := range part.Blocks {
			for r.Reset(b); r.Next(); {
				add(r.Layout().Columns, r.Row())
			}
			f.must(r.Err())
		}
		if part.Rowset == nil {
			continue
		}
		stats, err := rowset.DecodeStats(part.Rowset.Stats)
		f.must(err)
		var columns []schema.Column
		for _, column := range stats.Columns {
			if column.ID < rowset.TimeColumnID {
				columns = append(columns, schema.Column{Type: column.Type})
			}
		}
		f.must(f.node.Store().Scan(part.Rowset, func(cells []value.Cell) error { add(columns, cells); return nil }))
	}
	return rows
}
