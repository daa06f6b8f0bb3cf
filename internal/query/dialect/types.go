package dialect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// The zero Type is that of a bare NULL.
var (
	booleanType  = schema.Type{Kind: schema.Boolean}
	intType      = schema.Type{Kind: schema.Int}
	bigIntType   = schema.Type{Kind: schema.BigInt}
	largeIntType = schema.Type{Kind: schema.LargeInt}
	doubleType   = schema.Type{Kind: schema.Double}
	dateType     = schema.Type{Kind: schema.Date}
	stringType   = schema.Type{Kind: schema.String}
	jsonType     = schema.Type{Kind: schema.JSON}
)

func dateTimeType(scale int) schema.Type { return schema.Type{Kind: schema.DateTime, Scale: scale} }

func decimalType(whole, scale int) schema.Type {
	return schema.Type{Kind: schema.Decimal, Precision: min(max(whole+scale, 1), schema.MaxDecimalPrecision), Scale: scale}
}

func arrayOf(element schema.Type) schema.Type {
	return schema.Type{Kind: schema.Array, Fields: []schema.Field{{Type: element}}}
}

func isJSON(t schema.Type) bool    { return t.Kind == schema.JSON || t.Kind == schema.Variant }
func isFloat(t schema.Type) bool   { return t.Kind == schema.Float || t.Kind == schema.Double }
func isNumeric(t schema.Type) bool { return t.Kind == schema.Boolean || t.Kind.IsNumber() }
func isExact(t schema.Type) bool   { return isNumeric(t) && !isFloat(t) }

// wholeDigits returns the most digits before the point in an exact number.
func wholeDigits(t schema.Type) int {
	if t.Kind == schema.Decimal {
		return t.Precision - t.Scale
	}
	return [...]int{schema.Boolean: 1, schema.TinyInt: 3, schema.SmallInt: 5, schema.Int: 10, schema.BigInt: 19, schema.LargeInt: 39}[t.Kind]
}

// commonType returns the type that holds values of both, as the branches of a CASE or a UNION need.
func commonType(a, b schema.Type) schema.Type {
	if a.Kind > b.Kind {
		a, b = b, a
	}
	switch {
	case a.Kind == 0:
		return b
	case b.Kind.IsNested():
		if a.Kind != b.Kind || len(a.Fields) != len(b.Fields) {
			fail(problem.BadValue, "The types %s and %s do not go together", shown(a), shown(b))
		}
		a.Fields = slices.Clone(a.Fields)
		for i := range a.Fields {
			a.Fields[i].Type = commonType(a.Fields[i].Type, b.Fields[i].Type)
		}
		return a
	case isExact(a) && b.Kind == schema.Decimal:
		return decimalType(max(wholeDigits(a), wholeDigits(b)), max(a.Scale, b.Scale))
	case a.Kind == b.Kind || a.Kind.IsTime() && b.Kind.IsTime() || isExact(a) && isExact(b):
		b.Length, b.Scale = max(a.Length, b.Length), max(a.Scale, b.Scale)
		return b
	case isNumeric(a) && isNumeric(b):
		return doubleType
	case isJSON(a):
		return jsonType
	default:
		return stringType
	}
}

var typeNames = [...]string{
	0: "VARCHAR", schema.Boolean: "BOOLEAN", schema.TinyInt: "TINYINT", schema.SmallInt: "SMALLINT", schema.Int: "INTEGER",
	schema.BigInt: "BIGINT", schema.LargeInt: "HUGEINT", schema.Float: "FLOAT", schema.Double: "DOUBLE", schema.Date: "DATE",
	schema.DateTime: "TIMESTAMP", schema.Char: "VARCHAR", schema.Varchar: "VARCHAR", schema.String: "VARCHAR",
	schema.JSON: "VARCHAR", schema.Variant: "VARCHAR",
}

// TypeSQL returns the DuckDB type that holds t. JSON is plain text there.
func TypeSQL(t schema.Type) string { return typeSQL(t, "VARCHAR") }

func typeSQL(t schema.Type, json string) string {
	parts := make([]string, len(t.Fields))
	for i, field := range t.Fields {
		if parts[i] = typeSQL(field.Type, json); t.Kind == schema.Struct {
			parts[i] = QuoteName(field.Name) + " " + parts[i]
		}
	}
	switch t.Kind {
	case schema.Decimal:
		return fmt.Sprintf("DECIMAL(%d,%d)", t.Precision, t.Scale)
	case schema.JSON, schema.Variant:
		return json
	case schema.Array:
		return parts[0] + "[]"
	case schema.Map, schema.Struct:
		return strings.ToUpper(t.Kind.String()) + "(" + strings.Join(parts, ", ") + ")"
	default:
		return typeNames[t.Kind]
	}
}

// holds reports whether t or any part of it passes the test.
func holds(t schema.Type, test func(schema.Type) bool) bool {
	return test(t) || slices.ContainsFunc(t.Fields, func(f schema.Field) bool { return holds(f.Type, test) })
}

// QuoteName returns a name for DuckDB.
func QuoteName(name string) string {
	return `"` + strings.ReplaceAll(strings.ReplaceAll(strings.ToValidUTF8(name, "?"), "\x00", "?"), `"`, `""`) + `"`
}

// QuoteText returns a DuckDB expression for a valid UTF-8 text.
func QuoteText(text string) string {
	quoted := "'" + strings.ReplaceAll(text, "'", "''") + "'"
	if strings.Contains(text, "\x00") {
		return "concat(" + strings.ReplaceAll(quoted, "\x00", "', chr(0), '") + ")"
	}
	return quoted
}

// FromText returns SQL that reads a value of type t from its canonical text.
func FromText(text string, t schema.Type) string {
	if !t.Kind.IsNested() {
		return "CAST(" + text + " AS " + TypeSQL(t) + ")"
	}
	return nestedFromJSON("CAST", text, t)
}
