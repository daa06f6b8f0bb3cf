package rowset

import (
	"encoding/binary"
	"math"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// column gathers one column's values for a row group.
type column struct {
	stats    ColumnStats
	physical format.Type
	isText   bool
	width    int // of a FIXED_LEN_BYTE_ARRAY

	vectors
	least, greatest value.Cell // of the whole file
}

type vectors struct {
	present []byte // 1 or 0 for each row. The rest hold only the values that are present.
	ints    []int64
	highs   []int64 // the upper halves, when values need 128 bits
	// texts has the values of a text column, and at the group's end those of 128 bits.
	texts
}

// parquetType is the table in the package comment.
func parquetType(t *schema.Type) parquet.Type {
	switch t.Kind {
	case schema.Boolean:
		return parquet.BooleanType
	case schema.TinyInt, schema.SmallInt, schema.Int, schema.BigInt:
		return parquet.Int(8 << (t.Kind - schema.TinyInt)).Type()
	case schema.Float:
		return parquet.FloatType
	case schema.Double:
		return parquet.DoubleType
	case schema.Decimal:
		stored := parquet.Int32Type
		if t.Precision > 18 {
			bits := float64(t.Precision)*math.Log2(10) + 1
			stored = parquet.FixedLenByteArrayType(int(math.Ceil(bits / 8)))
		} else if t.Precision > 9 {
			stored = parquet.Int64Type
		}
		return parquet.Decimal(t.Scale, t.Precision, stored).Type()
	case schema.Date:
		return parquet.Date().Type()
	case schema.DateTime:
		return parquet.TimestampAdjusted(parquet.Microsecond, false).Type()
	default:
		return parquet.String().Type()
	}
}

func newColumn(def *schema.Column) (column, format.SchemaElement) {
	t := parquetType(&def.Type)
	c := column{
		stats:    ColumnStats{ID: def.ID, Name: def.Name, Type: def.Type},
		physical: *t.PhysicalType(),
		isText:   def.Type.Kind >= schema.Char,
		least:    value.Cell{Null: true},
		greatest: value.Cell{Null: true},
	}
	element := format.SchemaElement{Name: def.Name, FieldID: int32(def.ID)}
	element.Type.Set(c.physical)
	element.RepetitionType.Set(format.Optional)
	if c.physical == format.FixedLenByteArray {
		c.width = t.Length()
		element.TypeLength.Set(int32(c.width))
	}
	if logical := t.LogicalType(); logical != nil {
		element.LogicalType = *logical
	}
	// The older annotation of a timestamp would say that it is in UTC.
	if converted := t.ConvertedType(); converted != nil && def.Type.Kind != schema.DateTime {
		element.ConvertedType.Set(*converted)
	}
	if def.Type.Kind == schema.Decimal {
		element.Precision.Set(int32(def.Type.Precision))
		element.Scale.Set(int32(def.Type.Scale))
	}
	return c, element
}

func (c *column) storesBytes() bool { return c.physical >= format.ByteArray }

// addRow appends a cell to each of the first columns, and returns about how much memory that took.
func addRow(columns []column, row []value.Cell) (size int) {
	for i := range row {
		c, cell := &columns[i], &row[i]
		if cell.Null {
			c.present = append(c.present, 0)
			continue
		}
		c.present = append(c.present, 1)
		if c.isText {
			size += c.addText(cell.Bytes)
			continue
		}
		c.ints, size = append(c.ints, cell.Int), size+8
		if c.storesBytes() {
			c.highs, size = append(c.highs, cell.High), size+32
		}
	}
	return size + len(row)
}

// room returns the memory that the column holds.
func (c *column) room() int { return cap(c.present) + 8*cap(c.ints) + 8*cap(c.highs) + c.texts.room() }

func (c *column) reset() {
	c.present, c.ints, c.highs = c.present[:0], c.ints[:0], c.highs[:0]
	c.texts.reset()
}

// count returns how many values are present.
func (c *column) count() int { return max(len(c.ints), len(c.entries)) }

// cell returns a number by its position, or a text by its entry.
func (c *column) cell(i int) value.Cell {
	switch {
	case c.isText:
		return value.Cell{Bytes: c.bytes(i)}
	case c.storesBytes():
		return value.Cell{Int: c.ints[i], High: c.highs[i]}
	default:
		return value.Cell{Int: c.ints[i], High: c.ints[i] >> 63}
	}
}

// storeWide puts 128-bit values in the form that the file has.
func (c *column) storeWide() {
	for i := range c.highs {
		cell := c.cell(i)
		if c.width == 0 {
			c.data = value.AppendCanonical(c.data, &c.stats.Type, &cell)
		} else {
			var all [16]byte
			binary.BigEndian.PutUint64(all[:], uint64(cell.High))
			binary.BigEndian.PutUint64(all[8:], uint64(cell.Int))
			c.data = append(c.data, all[16-c.width:]...)
		}
		c.ends = append(c.ends, uint32(len(c.data)))
	}
}

// appendPlain appends cell i in Parquet's PLAIN encoding. A boolean takes a byte, as it does in statistics.
func (c *column) appendPlain(dst []byte, i int) []byte {
	switch c.physical {
	case format.Boolean:
		return append(dst, byte(c.ints[i]))
	case format.Int32:
		return binary.LittleEndian.AppendUint32(dst, uint32(c.ints[i]))
	case format.Float:
		return binary.LittleEndian.AppendUint32(dst, math.Float32bits(float32(math.Float64frombits(uint64(c.ints[i])))))
	case format.Int64, format.Double:
		return binary.LittleEndian.AppendUint64(dst, uint64(c.ints[i]))
	case format.ByteArray:
		dst = binary.LittleEndian.AppendUint32(dst, uint32(len(c.bytes(i))))
	}
	return append(dst, c.bytes(i)...)
}
