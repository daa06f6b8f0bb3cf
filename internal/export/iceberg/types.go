package iceberg

import (
	"encoding/binary"
	"math"

	ice "github.com/apache/iceberg-go"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// A column's field id is its ID, as in a rowset. The parts of nested columns take theirs from above nestedBase.
const nestedBase = 1_000_000_000

// adopt makes a schema of these columns the current one. Every field is optional, as in a rowset.
func (s *state) adopt(columns []schema.Column) {
	fields := make([]ice.NestedField, len(columns))
	for i, column := range columns {
		id := int(column.ID)
		s.LastFieldID = max(s.LastFieldID, id)
		fields[i] = ice.NestedField{ID: id, Name: column.Name, Doc: column.Comment, Type: s.typeOf(column)}
	}
	if len(s.Schemas) == 0 {
		s.Schemas = append(s.Schemas, ice.NewSchema(0, fields...))
	} else if next := ice.NewSchema(s.schema().ID+1, fields...); !next.Equals(s.schema()) {
		s.Schemas = append(s.Schemas, next)
	}
}

func (s *state) typeOf(column schema.Column) ice.Type {
	if column.Type.Kind.IsNested() && len(s.Schemas) > 0 {
		// No ALTER changes a nested type, and its parts must keep their ids.
		if field, known := s.schema().FindFieldByID(int(column.ID)); known {
			return field.Type
		}
	}
	return s.newType(column.Type)
}

func (s *state) newType(t schema.Type) ice.Type {
	if !t.Kind.IsNested() {
		return primitiveOf(t)
	}
	parts := make([]ice.NestedField, len(t.Fields))
	for i, field := range t.Fields {
		s.LastFieldID = max(s.LastFieldID, nestedBase) + 1
		parts[i] = ice.NestedField{ID: s.LastFieldID, Name: field.Name}
		parts[i].Type = s.newType(field.Type)
	}
	switch t.Kind {
	case schema.Array:
		return &ice.ListType{ElementID: parts[0].ID, Element: parts[0].Type}
	case schema.Map:
		return &ice.MapType{KeyID: parts[0].ID, KeyType: parts[0].Type, ValueID: parts[1].ID, ValueType: parts[1].Type}
	default:
		return &ice.StructType{FieldList: parts}
	}
}

func primitiveOf(t schema.Type) ice.Type {
	switch t.Kind {
	case schema.Boolean:
		return ice.BooleanType{}
	case schema.TinyInt, schema.SmallInt, schema.Int:
		return ice.Int32Type{}
	case schema.BigInt:
		return ice.Int64Type{}
	case schema.Float:
		return ice.Float32Type{}
	case schema.Double:
		return ice.Float64Type{}
	case schema.Decimal:
		return ice.DecimalTypeOf(t.Precision, t.Scale)
	case schema.Date:
		return ice.DateType{}
	case schema.DateTime:
		return ice.TimestampType{}
	default:
		return ice.StringType{}
	}
}

// promotes reports whether Iceberg's readers take values stored as one type for those of a type that it widens to.
func promotes(stored, wider schema.Type) bool {
	switch {
	case stored.Kind == schema.Decimal && wider.Kind == schema.Decimal:
		return stored.Scale == wider.Scale
	case wider.Kind == schema.BigInt:
		return true
	case wider.Kind == schema.Double && stored.Kind == schema.Float:
		return true
	default:
		return primitiveOf(stored).Equals(primitiveOf(wider))
	}
}

// hasBounds reports whether a type's order is that of its Iceberg type.
func hasBounds(kind schema.Kind) bool { return kind <= schema.String && kind != schema.LargeInt }

// encodeBound is Iceberg's binary form of a single value.
func encodeBound(kind schema.Kind, cell *value.Cell) []byte {
	switch kind {
	case schema.Boolean:
		return []byte{byte(cell.Int)}
	case schema.TinyInt, schema.SmallInt, schema.Int, schema.Date:
		return binary.LittleEndian.AppendUint32(nil, uint32(cell.Int))
	case schema.Float:
		return binary.LittleEndian.AppendUint32(nil, math.Float32bits(float32(cell.Float())))
	case schema.BigInt, schema.Double, schema.DateTime:
		return binary.LittleEndian.AppendUint64(nil, uint64(cell.Int))
	case schema.Decimal:
		shortest := bigEndian(cell)
		for len(shortest) > 1 && shortest[0] == byte(int8(shortest[1])>>7) {
			shortest = shortest[1:]
		}
		return shortest
	default:
		return append([]byte{}, cell.Bytes...)
	}
}

// bigEndian returns the 16 bytes of a DECIMAL.
func bigEndian(cell *value.Cell) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), uint64(cell.High)), uint64(cell.Int))
}
