package iceberg

import (
	"fmt"
	"io"
	"math"
	"slices"

	ice "github.com/apache/iceberg-go"
	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	// groupBytes ends a row group, and so bounds a rewrite's memory.
	groupBytes = 16 << 20
	// maxBoundBytes keeps long strings out of the manifests.
	maxBoundBytes = 64
)

// rowWriter writes a Parquet file in an Iceberg schema. Unlike a rowset, it has real lists, maps and structs.
type rowWriter struct {
	file     *parquet.GenericWriter[any]
	columns  []writtenColumn
	shredder shredder
	row      parquet.Row
	rows     int64
	buffered int
}

type writtenColumn struct {
	stats           rowset.ColumnStats
	shape           *shape
	least, greatest value.Cell
}

func newRowWriter(out io.Writer, columns []schema.Column, published *ice.Schema) *rowWriter {
	w, root, none := &rowWriter{}, newGroup(), value.Cell{Null: true}
	for i, field := range published.Fields() {
		column := columns[i]
		laid, node := w.shredder.lay(column.Type, field, 0)
		root.add(column.Name, parquet.Optional(node))
		w.columns = append(w.columns, writtenColumn{rowset.ColumnStats{ID: column.ID, Type: column.Type}, laid, none, none})
	}
	// Every reader knows the first page format and the plain encoding.
	w.file = parquet.NewGenericWriter[any](out, parquet.NewSchema("table", root), parquet.Compression(&parquet.Zstd),
		parquet.DataPageVersion(1), parquet.DefaultEncoding(&parquet.Plain))
	return w
}

func (w *rowWriter) add(row []value.Cell) error {
	w.shredder.reset()
	for i := range w.columns {
		column, cell := &w.columns[i], &row[i]
		column.count(cell)
		w.buffered += 8 + len(cell.Bytes)
		switch {
		case cell.Null:
			w.shredder.absent(column.shape, levels{})
		case column.shape.leaf():
			w.shredder.put(column.shape, cell, levels{definition: 1})
		default:
			if err := w.shredder.shredCell(column.shape, cell.Bytes); err != nil {
				return fmt.Errorf("a value of type %s: %w", column.stats.Type, err)
			}
		}
	}
	w.row = w.row[:0]
	for _, values := range w.shredder.leaves {
		w.row = append(w.row, values...)
	}
	w.rows++
	if _, err := w.file.WriteRows([]parquet.Row{w.row}); err != nil || w.buffered < groupBytes {
		return err
	}
	w.buffered = 0
	return w.file.Flush()
}

func (c *writtenColumn) count(cell *value.Cell) {
	kind := c.stats.Type.Kind
	if cell.Null {
		c.stats.Nulls++
	} else if hasBounds(kind) {
		if c.least.Null || value.CompareCells(kind, cell, &c.least) < 0 {
			keep(&c.least, cell)
		}
		if value.CompareCells(kind, cell, &c.greatest) > 0 {
			keep(&c.greatest, cell)
		}
	}
}

// keep copies enough of a string to tell that it is too long for a bound.
func keep(bound, cell *value.Cell) {
	*bound = value.Cell{Int: cell.Int, High: cell.High, Bytes: append(bound.Bytes[:0], cell.Bytes[:min(len(cell.Bytes), maxBoundBytes+1)]...)}
}

func (w *rowWriter) stats() (all []rowset.ColumnStats) {
	for _, c := range w.columns {
		if t := &c.stats.Type; !c.least.Null && (!t.Kind.IsText() || max(len(c.least.Bytes), len(c.greatest.Bytes)) <= maxBoundBytes) {
			c.stats.Min, c.stats.Max = new(string(value.AppendCanonical(nil, t, &c.least))), new(string(value.AppendCanonical(nil, t, &c.greatest)))
		}
		all = append(all, c.stats)
	}
	return all
}

// group keeps its fields in order, where parquet.Group sorts them by name.
type group struct {
	parquet.Group
	fields []parquet.Field
}

func newGroup() *group { return &group{Group: parquet.Group{}} }

func (g *group) add(name string, node parquet.Node) {
	g.Group[name], g.fields = node, append(g.fields, parquet.Group{name: node}.Fields()[0])
}

func (g *group) Fields() []parquet.Field { return slices.Clip(g.fields) }

func leafNode(t schema.Type) parquet.Node {
	switch primitiveOf(t).(type) {
	case ice.BooleanType:
		return parquet.Leaf(parquet.BooleanType)
	case ice.Int32Type:
		return parquet.Int(32)
	case ice.Int64Type:
		return parquet.Int(64)
	case ice.Float32Type:
		return parquet.Leaf(parquet.FloatType)
	case ice.Float64Type:
		return parquet.Leaf(parquet.DoubleType)
	case ice.DateType:
		return parquet.Date()
	case ice.TimestampType:
		return parquet.TimestampAdjusted(parquet.Microsecond, false)
	case ice.DecimalType:
		stored := parquet.Int32Type
		if t.Precision > 18 {
			stored = parquet.FixedLenByteArrayType(int(math.Ceil((float64(t.Precision)*math.Log2(10) + 1) / 8)))
		} else if t.Precision > 9 {
			stored = parquet.Int64Type
		}
		return parquet.Decimal(t.Scale, t.Precision, stored)
	default:
		return parquet.String()
	}
}

func leafValue(t *schema.Type, stored parquet.Type, cell *value.Cell) parquet.Value {
	switch stored.Kind() {
	case parquet.Boolean:
		return parquet.BooleanValue(cell.Int != 0)
	case parquet.Int32:
		return parquet.Int32Value(int32(cell.Int))
	case parquet.Int64:
		return parquet.Int64Value(cell.Int)
	case parquet.Float:
		return parquet.FloatValue(float32(cell.Float()))
	case parquet.Double:
		return parquet.DoubleValue(cell.Float())
	case parquet.FixedLenByteArray:
		return parquet.FixedLenByteArrayValue(bigEndian(cell)[16-stored.Length():])
	default:
		if t.Kind == schema.LargeInt {
			return parquet.ByteArrayValue(value.AppendCanonical(nil, t, cell))
		}
		return parquet.ByteArrayValue(cell.Bytes)
	}
}
