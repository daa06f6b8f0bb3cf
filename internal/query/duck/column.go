package duck

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"unsafe"

	api "github.com/duckdb/duckdb-go-bindings"

	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const microsPerDay = 86_400_000_000

// column decodes the flat vectors of one column or argument.
type column struct {
	typ schema.Type
	// layout is how the values lie in memory. For a DECIMAL it is the integer type that holds the digits.
	layout   api.Type
	children []*column

	data, validity unsafe.Pointer
}

var plainKinds = map[api.Type]schema.Kind{
	api.TypeBoolean: schema.Boolean, api.TypeTinyInt: schema.TinyInt, api.TypeSmallInt: schema.SmallInt,
	api.TypeInteger: schema.Int, api.TypeBigInt: schema.BigInt, api.TypeHugeInt: schema.LargeInt,
	api.TypeFloat: schema.Float, api.TypeDouble: schema.Double, api.TypeDate: schema.Date,
	api.TypeTimestamp: schema.DateTime, api.TypeVarchar: schema.String, api.TypeDecimal: schema.Decimal,
	api.TypeList: schema.Array, api.TypeMap: schema.Map, api.TypeStruct: schema.Struct, api.TypeSQLNull: schema.String,
}

func newColumns(count api.IdxT, hints []schema.Type, logical func(api.IdxT) api.LogicalType) ([]*column, error) {
	columns := make([]*column, count)
	for i := range columns {
		var hint schema.Type
		if i < len(hints) {
			hint = hints[i]
		}
		var err error
		if columns[i], err = newColumn(logical(api.IdxT(i)), hint); err != nil {
			return nil, err
		}
	}
	return columns, nil
}

func typesOf(columns []*column) []schema.Type {
	types := make([]schema.Type, len(columns))
	for i, c := range columns {
		types[i] = c.typ
	}
	return types
}

// newColumn frees logical.
func newColumn(logical api.LogicalType, hint schema.Type) (*column, error) {
	defer api.DestroyLogicalType(&logical)
	c := &column{layout: api.GetTypeId(logical)}
	kind, known := plainKinds[c.layout]
	if !known {
		return nil, fmt.Errorf("a result has a type that cannot be sent (number %d)", c.layout)
	}
	c.typ.Kind = kind
	switch kind {
	case schema.Decimal:
		c.typ.Precision, c.typ.Scale = int(api.DecimalWidth(logical)), int(api.DecimalScale(logical))
		c.layout = api.DecimalInternalType(logical)
	case schema.DateTime:
		if c.typ.Scale = 6; hint.Kind == kind {
			c.typ = hint
		}
	case schema.String:
		if hint.Kind >= schema.Char && hint.Kind <= schema.Variant {
			c.typ = hint
		}
	case schema.Array, schema.Map, schema.Struct:
		return c, c.addChildren(logical, hint)
	}
	return c, nil
}

func (c *column) addChildren(logical api.LogicalType, hint schema.Type) error {
	count := api.IdxT(1)
	child := func(api.IdxT) api.LogicalType { return api.ListTypeChildType(logical) }
	switch c.typ.Kind {
	case schema.Map:
		count = 2
		child = func(i api.IdxT) api.LogicalType {
			if i == 0 {
				return api.MapTypeKeyType(logical)
			}
			return api.MapTypeValueType(logical)
		}
	case schema.Struct:
		count = api.StructTypeChildCount(logical)
		child = func(i api.IdxT) api.LogicalType { return api.StructTypeChildType(logical, i) }
	}
	hints := make([]schema.Type, len(hint.Fields))
	for i, field := range hint.Fields {
		hints[i] = field.Type
	}
	var err error
	c.children, err = newColumns(count, hints, child)
	for i, part := range c.children {
		field := schema.Field{Type: part.typ}
		if c.typ.Kind == schema.Struct {
			field.Name = api.StructTypeChildName(logical, api.IdxT(i))
		}
		c.typ.Fields = append(c.typ.Fields, field)
	}
	return err
}

func (c *column) attach(vector api.Vector) {
	c.data, c.validity = api.VectorGetData(vector), api.VectorGetValidity(vector)
	switch c.layout {
	case api.TypeList:
		c.children[0].attach(api.ListVectorGetChild(vector))
		return
	case api.TypeMap:
		vector = api.ListVectorGetChild(vector)
	}
	for i, child := range c.children {
		child.attach(api.StructVectorGetChild(vector, api.IdxT(i)))
	}
}

func at[T any](data unsafe.Pointer, row int) *T {
	var element T
	return (*T)(unsafe.Add(data, uintptr(row)*unsafe.Sizeof(element)))
}

func (c *column) null(row int) bool {
	return c.layout == api.TypeSQLNull || c.validity != nil && *at[uint64](c.validity, row/64)&(1<<(row%64)) == 0
}

// borrow returns a value of a type without digits or parts. A text points into DuckDB's memory.
func (c *column) borrow(row int) value.Value {
	switch c.layout {
	case api.TypeBoolean, api.TypeTinyInt:
		return scalar.Int(int64(*at[int8](c.data, row)))
	case api.TypeSmallInt:
		return scalar.Int(int64(*at[int16](c.data, row)))
	case api.TypeInteger:
		return scalar.Int(int64(*at[int32](c.data, row)))
	case api.TypeBigInt:
		return scalar.Int(*at[int64](c.data, row))
	case api.TypeFloat:
		return scalar.Float(float64(*at[float32](c.data, row)))
	case api.TypeDouble:
		return scalar.Float(*at[float64](c.data, row))
	case api.TypeDate:
		return scalar.Time(int64(*at[int32](c.data, row)) * microsPerDay)
	case api.TypeTimestamp:
		return scalar.Time(*at[int64](c.data, row))
	default:
		// A string is its length, then either up to 12 bytes, or a 4-byte prefix and a pointer.
		entry := unsafe.Add(c.data, row*16)
		length, start := *(*uint32)(entry), unsafe.Add(entry, 4)
		if length > 12 {
			start = *(*unsafe.Pointer)(unsafe.Add(entry, 8))
		}
		return scalar.Text(unsafe.Slice((*byte)(start), length))
	}
}

// cell returns a value whose bytes are appended to arena.
func (c *column) cell(row int, arena *[]byte) value.Value {
	if c.null(row) {
		return value.Value{}
	}
	start, kind := len(*arena), value.JSON
	switch c.typ.Kind {
	case schema.LargeInt, schema.Decimal:
		*arena, kind = c.appendNumber(*arena, row), value.Number
	case schema.Char, schema.Varchar, schema.String:
		*arena, kind = append(*arena, c.borrow(row).Bytes...), value.Text
	case schema.JSON, schema.Variant, schema.Array, schema.Map, schema.Struct:
		*arena = c.appendJSON(*arena, row)
	default:
		return c.borrow(row)
	}
	return value.Value{Kind: kind, Bytes: (*arena)[start:len(*arena):len(*arena)]}
}

func (c *column) appendNumber(dst []byte, row int) []byte {
	var buffer [48]byte
	if c.layout != api.TypeHugeInt {
		return scalar.AppendScaled(dst, strconv.AppendInt(buffer[:0], c.borrow(row).Int, 10), c.typ.Scale)
	}
	low, high := *at[uint64](c.data, 2*row), *at[int64](c.data, 2*row+1)
	if high == int64(low)>>63 {
		return scalar.AppendScaled(dst, strconv.AppendInt(buffer[:0], int64(low), 10), c.typ.Scale)
	}
	n := big.NewInt(high)
	n.Lsh(n, 64).Add(n, new(big.Int).SetUint64(low))
	return scalar.AppendScaled(dst, n.Append(buffer[:0], 10), c.typ.Scale)
}

func (c *column) appendJSON(dst []byte, row int) []byte {
	if c.null(row) {
		return append(dst, "null"...)
	}
	switch c.typ.Kind {
	case schema.Array, schema.Map:
		return c.appendList(dst, row)
	case schema.Struct:
		dst = append(dst, '{')
		for i, child := range c.children {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = append(scalar.AppendQuoted(dst, []byte(c.typ.Fields[i].Name)), ':')
			dst = child.appendJSON(dst, row)
		}
		return append(dst, '}')
	case schema.LargeInt, schema.Decimal:
		return c.appendNumber(dst, row)
	case schema.Boolean:
		return strconv.AppendBool(dst, c.borrow(row).Int != 0)
	case schema.Char, schema.Varchar, schema.String:
		return scalar.AppendQuoted(dst, c.borrow(row).Bytes)
	}
	v := c.borrow(row)
	if v.Kind == value.Time || math.IsNaN(v.Float) || math.IsInf(v.Float, 0) {
		return append(scalar.AppendText(append(dst, '"'), c.typ, v), '"')
	}
	return scalar.AppendText(dst, c.typ, v)
}

func (c *column) appendList(dst []byte, row int) []byte {
	brackets := "[]"
	if c.typ.Kind == schema.Map {
		brackets = "{}"
	}
	dst = append(dst, brackets[0])
	first, count := int(*at[uint64](c.data, 2*row)), int(*at[uint64](c.data, 2*row+1))
	for i := first; i < first+count; i++ {
		if i > first {
			dst = append(dst, ',')
		}
		start := len(dst)
		dst = c.children[0].appendJSON(dst, i)
		if c.typ.Kind == schema.Map {
			if dst[start] != '"' {
				dst = scalar.AppendQuoted(dst[:start], append([]byte(nil), dst[start:]...))
			}
			dst = c.children[1].appendJSON(append(dst, ':'), i)
		}
	}
	return append(dst, brackets[1])
}
