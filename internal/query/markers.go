package query

import (
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// markerColumns are those that a delete marker takes from the row that it deletes. With the retention
// column, it expires when that row would have.
func markerColumns(def *schema.Table) (columns []*schema.Column) {
	for i, c := range def.Columns {
		if c.Key || c.ID == def.SequenceColumn || def.SequenceColumn != 0 && c.ID == def.Expiry.Column {
			columns = append(columns, &def.Columns[i])
		}
	}
	return columns
}

// markers writes delete markers to a removal's rowset. Their other columns are NULL.
type markers struct {
	removal   *removal
	layout    *block.Layout
	converter value.Converter
	// positions are those of the markerColumns in row.
	positions []int
	row       []value.Cell
	pending   net.Block
}

func newMarkers(r *removal) *markers {
	def := r.table.Def
	m := &markers{removal: r, layout: block.NewLayout(def.Columns), row: make([]value.Cell, len(def.Columns))}
	for i := range m.row {
		m.row[i].Null = true
	}
	m.row[def.Find(schema.DeleteSign)] = value.Cell{Int: schema.MarkerSign}
	for _, c := range markerColumns(def) {
		m.positions = append(m.positions, def.Find(c.Name))
	}
	return m
}

// add takes the values of the markerColumns.
func (m *markers) add(values []value.Value) error {
	const blockBytes = 256 << 10
	m.converter.Reset()
	for i, position := range m.positions {
		t := &m.removal.table.Def.Columns[position].Type
		if values[i].Kind == value.Null {
			m.row[position] = value.Cell{Null: true}
		} else if fault := m.converter.Convert(t, &values[i], &m.row[position]); fault != value.OK {
			return fault.Explain(t, &values[i])
		}
	}
	if m.pending.Rows == 0 {
		m.pending.Data = append(m.pending.Data[:0], m.layout.Header()...)
	}
	m.pending.Data = m.layout.AppendRow(m.pending.Data, m.row)
	m.pending.Rows++
	if len(m.pending.Data) < blockBytes {
		return nil
	}
	return m.flush()
}

func (m *markers) flush() error {
	if m.pending.Rows == 0 {
		return nil
	}
	if err := m.removal.beginRows(); err != nil {
		return err
	}
	err := m.removal.added.Append(m.pending)
	m.pending.Rows = 0
	return err
}
