package value

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// Canonical converts v strictly, and returns the one text that stands for it in type t: 1 or 0, a number at
// its scale, 2024-02-29, 2024-02-29 10:30:00.250, the string itself, or normalised JSON. NULL has none.
func Canonical(t schema.Type, v Value, zone *time.Location) (string, error) {
	c := Converter{Zone: zone}
	var cell Cell
	if fault := c.Convert(&t, &v, &cell); fault != OK {
		return "", fault.Explain(&t, &v)
	}
	if cell.Null {
		return "", problem.New(problem.NullValue, "a value of type %s is needed, not NULL", t)
	}
	return string(AppendCanonical(nil, &t, &cell)), nil
}

// AppendCanonical appends the canonical text of a cell that is not NULL.
func AppendCanonical(dst []byte, t *schema.Type, cell *Cell) []byte {
	switch t.Kind {
	case schema.Boolean, schema.TinyInt, schema.SmallInt, schema.Int, schema.BigInt:
		return strconv.AppendInt(dst, cell.Int, 10)
	case schema.LargeInt, schema.Decimal:
		return appendWide(dst, cell, t.Scale)
	case schema.Float, schema.Double:
		return AppendFloat(dst, cell.Float(), floatBits(t.Kind))
	case schema.Date:
		return AppendTime(dst, t, cell.Int*microsPerDay)
	case schema.DateTime:
		return AppendTime(dst, t, cell.Int)
	default:
		return append(dst, cell.Bytes...)
	}
}

// AppendFloat writes the fewest digits that read back as f, with an exponent only at the extremes.
func AppendFloat(dst []byte, f float64, bits int) []byte {
	if size := math.Abs(f); size == 0 || size >= 1e-15 && size < 1e15 || !isFinite(f) {
		return strconv.AppendFloat(dst, f, 'f', -1, bits)
	}
	start := len(dst)
	dst = strconv.AppendFloat(dst, f, 'e', -1, bits)
	if plus := bytes.IndexByte(dst[start:], '+'); plus >= 0 {
		dst = slices.Delete(dst, start+plus, start+plus+1)
	}
	return dst
}

// AppendTime writes microseconds since 1970 as a DATE, or as a DATETIME at its scale.
func AppendTime(dst []byte, t *schema.Type, micros int64) []byte {
	const layout = "2006-01-02 15:04:05.000000"
	length := len(time.DateTime)
	switch {
	case t.Kind == schema.Date:
		length = len(time.DateOnly)
	case t.Scale > 0:
		length += 1 + min(t.Scale, schema.MaxDateTimeScale)
	}
	return time.UnixMicro(micros).UTC().AppendFormat(dst, layout[:length])
}

// Parse returns the cell that a canonical text stands for. The text may come from a narrower type.
func Parse(t *schema.Type, text string) (Cell, error) {
	var c Converter
	var cell Cell
	v := Value{Kind: Text, Bytes: []byte(text)}
	if fault := c.Convert(t, &v, &cell); fault != OK {
		return cell, fault.Explain(t, &v)
	}
	return cell, nil
}

// Compare orders two canonical texts of type t. Strings compare by their bytes.
func Compare(t schema.Type, a, b string) int {
	left, leftErr := Parse(&t, a)
	right, rightErr := Parse(&t, b)
	if leftErr != nil || rightErr != nil {
		return strings.Compare(a, b)
	}
	return CompareCells(t.Kind, &left, &right)
}

// CompareCells orders two cells of one type. NULL comes first.
func CompareCells(kind schema.Kind, a, b *Cell) int {
	switch {
	case a.Null && b.Null:
		return 0
	case a.Null:
		return -1
	case b.Null:
		return 1
	case kind >= schema.Char:
		return bytes.Compare(a.Bytes, b.Bytes)
	case kind == schema.LargeInt || kind == schema.Decimal:
		return cmp.Or(cmp.Compare(a.High, b.High), cmp.Compare(uint64(a.Int), uint64(b.Int)))
	case kind == schema.Float || kind == schema.Double:
		return cmp.Compare(a.Float(), b.Float())
	default:
		return cmp.Compare(a.Int, b.Int)
	}
}

// SameCells reports whether every cell of type from is already the same value in type to.
func SameCells(from, to *schema.Type) bool {
	switch {
	case from.Kind.IsText() && to.Kind.IsText():
		return maxBytes(from) <= maxBytes(to)
	case from.Kind <= to.Kind && to.Kind <= schema.BigInt, from.Kind == schema.Float && to.Kind == schema.Double:
		return true
	case from.Kind != to.Kind:
		return false
	case from.Kind == schema.DateTime:
		return from.Scale <= to.Scale
	}
	return from.Scale == to.Scale && from.Precision <= to.Precision &&
		slices.EqualFunc(from.Fields, to.Fields, func(a, b schema.Field) bool {
			return a.Name == b.Name && a.Type.String() == b.Type.String()
		})
}

// Widen changes a cell of type from into one of type to, for types whose cells are not the same.
func (c *Converter) Widen(from, to *schema.Type, cell *Cell) error {
	if cell.Null {
		return nil
	}
	start := len(c.kept)
	c.kept = AppendCanonical(c.kept, from, cell)
	v := Value{Kind: Text, Bytes: c.kept[start:]}
	if fault := c.Convert(to, &v, cell); fault != OK {
		return fault.Explain(to, &v)
	}
	return nil
}
