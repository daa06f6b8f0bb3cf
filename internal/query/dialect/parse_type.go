package dialect

import (
	"math"
	"strings"

	"github.com/carpooldb/carpool/internal/table/schema"
)

var castKinds = func() map[string]schema.Kind {
	kinds := map[string]schema.Kind{}
	for kind, names := range map[schema.Kind]string{
		schema.Boolean: "boolean bool", schema.TinyInt: "tinyint", schema.SmallInt: "smallint", schema.Int: "int integer",
		schema.BigInt: "bigint signed", schema.LargeInt: "largeint unsigned", schema.Float: "float",
		schema.Double: "double real", schema.Decimal: "decimal decimalv2 decimalv3 numeric", schema.Date: "date datev2",
		schema.DateTime: "datetime datetimev2 timestamp", schema.String: "char nchar varchar string text binary",
		schema.JSON: "json jsonb variant", schema.Array: "array", schema.Map: "map", schema.Struct: "struct",
	} {
		for name := range words(names) {
			kinds[name] = kind
		}
	}
	return kinds
}()

// castType reads the target of a CAST. The Length of a string is the characters to keep, or 0 for all.
func (p *parser) castType(depth int) schema.Type {
	name := strings.ToLower(p.peek(0).Text)
	t := schema.Type{Kind: castKinds[name]}
	if name == "time" {
		unsupported("The type TIME")
	}
	if t.Kind == 0 || depth > schema.MaxNesting {
		p.expected("a type")
	}
	p.next++
	if t.Kind.IsNested() {
		t.Fields = p.typeFields(t.Kind, depth)
		return t
	}
	if name == "signed" || name == "unsigned" || name == "double" {
		p.acceptOne("INTEGER", "INT", "PRECISION")
	}
	if t.Kind == schema.Decimal {
		t.Precision, t.Scale = schema.MaxDecimalPrecision, 9
	}
	if p.accept("(") {
		switch t.Kind {
		case schema.Decimal:
			if t.Precision, t.Scale = p.integer(1, schema.MaxDecimalPrecision), 0; p.accept(",") {
				t.Scale = p.integer(0, t.Precision)
			}
		case schema.DateTime:
			t.Scale = p.integer(0, schema.MaxDateTimeScale)
		case schema.String:
			t.Length = p.integer(1, math.MaxInt32)
		default:
			p.integer(0, 255) // A display width.
		}
		p.expect(")")
	}
	if t.Kind == schema.String && (p.accept("CHARACTER", "SET") || p.accept("CHARSET")) {
		p.characterSet()
	}
	return t
}

func (p *parser) typeFields(kind schema.Kind, depth int) []schema.Field {
	p.expect("<")
	fields := list(p, func() (field schema.Field) {
		if kind == schema.Struct {
			field.Name = p.nameAfterDot()
			p.accept(":")
		}
		field.Type = p.castType(depth + 1)
		return field
	})
	if kind == schema.Array && len(fields) != 1 || kind == schema.Map && len(fields) != 2 {
		p.expected("one type for an ARRAY, or two for a MAP")
	}
	if p.sees(">>") {
		// The token closes two types; leave its second half.
		p.tokens[p.next].Text = ">"
		p.tokens[p.next].Pos++
	} else {
		p.expect(">")
	}
	return fields
}
