package sql

import (
	"fmt"
	"math"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

var typeKinds = map[string]schema.Kind{
	"BOOLEAN": schema.Boolean, "BOOL": schema.Boolean,
	"TINYINT": schema.TinyInt, "SMALLINT": schema.SmallInt, "INT": schema.Int, "INTEGER": schema.Int,
	"BIGINT": schema.BigInt, "LARGEINT": schema.LargeInt,
	"FLOAT": schema.Float, "DOUBLE": schema.Double, "REAL": schema.Double,
	"DECIMAL": schema.Decimal, "DECIMALV2": schema.Decimal, "DECIMALV3": schema.Decimal, "NUMERIC": schema.Decimal,
	"DATE": schema.Date, "DATEV1": schema.Date, "DATEV2": schema.Date,
	"DATETIME": schema.DateTime, "DATETIMEV1": schema.DateTime, "DATETIMEV2": schema.DateTime,
	"CHAR": schema.Char, "CHARACTER": schema.Char, "VARCHAR": schema.Varchar, "STRING": schema.String, "TEXT": schema.String,
	"JSON": schema.JSON, "JSONB": schema.JSON, "VARIANT": schema.Variant,
	"ARRAY": schema.Array, "MAP": schema.Map, "STRUCT": schema.Struct,
}

// castKinds are the names that only a CAST knows, and those that mean another kind there.
var castKinds = map[string]schema.Kind{
	"SIGNED": schema.BigInt, "UNSIGNED": schema.LargeInt, "TIMESTAMP": schema.DateTime, "VARIANT": schema.JSON,
	"CHAR": schema.String, "CHARACTER": schema.String, "NCHAR": schema.String, "VARCHAR": schema.String, "BINARY": schema.String,
}

// foreignTypes are types of Doris and MySQL that are not supported, with the nearest that is.
var foreignTypes = map[string]string{
	"BITMAP": "", "HLL": "", "QUANTILE_STATE": "", "AGG_STATE": "", "BLOB": "", "BINARY": "", "VARBINARY": "",
	"IPV4": "VARCHAR(15)", "IPV6": "VARCHAR(45)", "TIME": "VARCHAR", "TIMESTAMP": "DATETIME", "TIMESTAMPTZ": "DATETIME",
	"MEDIUMINT": "INT", "YEAR": "SMALLINT", "BIT": "BOOLEAN", "ENUM": "VARCHAR",
	"TINYTEXT": "STRING", "MEDIUMTEXT": "STRING", "LONGTEXT": "STRING",
}

func startsType(token Token) bool {
	_, known := typeKinds[strings.ToUpper(token.Text)]
	return known
}

// typeReader is the grammar of types. A CAST takes every type that a column does, and MySQL's spellings too.
type typeReader struct {
	*Cursor
	inCast bool
}

// columnType reads the type of a column. Package schema judges its parameters.
func (c *Cursor) columnType() schema.Type { return typeReader{Cursor: c}.read(0) }

// CastType reads the target of a CAST. Every text is a String, whose Length is the characters to keep, or 0 for all.
func (c *Cursor) CastType() schema.Type { return typeReader{Cursor: c, inCast: true}.read(0) }

// CharacterSet reads the name of one, which must stand for UTF-8.
func (c *Cursor) CharacterSet() {
	name := strings.ToLower(c.Take().Value())
	if !strings.HasPrefix(name, "utf8") && name != "binary" {
		c.abort(problem.New(problem.NotSupported, "The character set '%s' is not supported; strings are UTF-8", name))
	}
}

// read takes a type that lies inside depth others.
func (r typeReader) read(depth int) schema.Type {
	name := r.keyword()
	t := schema.Type{Kind: r.kindOf(name)}
	r.Advance()
	if t.Kind.IsNested() {
		t.Fields = r.fields(t.Kind, depth+1)
		return t
	}
	switch {
	case r.inCast && (name == "SIGNED" || name == "UNSIGNED" || t.Kind == schema.Double):
		r.AcceptAny("INTEGER", "INT", "PRECISION")
	case t.Kind == schema.Double:
		r.Accept("PRECISION")
	}
	r.parameters(&t)
	switch {
	case t.Kind.IsInteger():
		r.Accept("SIGNED")
	case t.Kind == schema.Variant && r.isMark('<'):
		r.unsupported("VARIANT<..>", "write VARIANT")
	case t.Kind == schema.String && r.inCast:
		if r.Accept("CHARACTER", "SET") || r.Accept("CHARSET") {
			r.CharacterSet()
		}
	}
	return t
}

func (r typeReader) kindOf(name string) schema.Kind {
	if kind, known := castKinds[name]; known && r.inCast {
		return kind
	}
	if kind, known := typeKinds[name]; known {
		return kind
	}
	nearest, foreign := foreignTypes[name]
	switch {
	case !foreign:
		r.Expected("a type")
	case nearest == "":
		r.unsupported("the type "+name, "")
	default:
		r.unsupported("the type "+name, "use "+nearest)
	}
	return 0
}

// parameters reads what stands in parentheses after a type's name, or else sets the defaults.
func (r typeReader) parameters(t *schema.Type) {
	switch t.Kind {
	case schema.Decimal:
		t.Precision, t.Scale = schema.MaxDecimalPrecision, 9
	case schema.Char:
		t.Length = 1
	case schema.Varchar:
		t.Length = schema.MaxVarcharLength
	}
	unlimited := t.Kind == schema.Varchar || t.Kind == schema.String && r.inCast
	if unlimited && r.Accept("(", "*", ")") {
		return
	}
	if !r.takesParameters(t.Kind) || !r.acceptMark('(') {
		return
	}
	switch {
	case t.Kind == schema.Decimal:
		t.Precision = r.number(1, schema.MaxDecimalPrecision)
		t.Scale = 0
		if r.acceptMark(',') {
			t.Scale = r.number(0, t.Precision)
		}
	case t.Kind == schema.DateTime:
		t.Scale = r.number(0, schema.MaxDateTimeScale)
	case t.Kind.IsText():
		t.Length = r.number(1, math.MaxInt32)
	default:
		r.number(0, 255) // A display width.
	}
	r.Expect(")")
}

// takesParameters is false for a column such as FLOAT(53) or TEXT(9), whose number would be silently ignored.
func (r typeReader) takesParameters(kind schema.Kind) bool {
	switch kind {
	case schema.Decimal, schema.DateTime, schema.Char, schema.Varchar:
		return true
	}
	return kind.IsInteger() || r.inCast
}

// number reads a parameter. Only a CAST's is held to the range, since nothing checks that one later.
func (r typeReader) number(low, high int) int {
	if !r.inCast {
		return r.integer("a whole number")
	}
	return r.integerWithin(fmt.Sprintf("a number from %d to %d", low, high), low, high)
}

func (r typeReader) fields(kind schema.Kind, depth int) (fields []schema.Field) {
	if depth > schema.MaxNesting {
		r.abort(problem.New(problem.TooLarge, "types nest at most %d deep", schema.MaxNesting))
		return nil
	}
	r.Expect("<")
	switch kind {
	case schema.Struct:
		for more := true; more; more = r.acceptMark(',') {
			fields = append(fields, r.structField(depth))
		}
	case schema.Map:
		fields = append(fields, schema.Field{Type: r.read(depth)})
		r.Expect(",")
		fallthrough
	default:
		fields = append(fields, schema.Field{Type: r.read(depth)})
	}
	if r.Is(">>") {
		// Two types end here, so leave the second bracket.
		r.Token.Text = ">"
		r.Token.Pos++
	} else {
		r.Expect(">")
	}
	return fields
}

func (r typeReader) structField(depth int) (field schema.Field) {
	if !r.Token.IsName() {
		r.Expected("a field name")
	}
	field.Name = strings.Clone(r.Take().Value()) // A table must not keep its statement's text alive.
	r.acceptMark(':')
	field.Type = r.read(depth)
	r.refuse("a STRUCT field's ", "COMMENT")
	return field
}
