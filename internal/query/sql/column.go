package sql

import (
	"slices"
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

// column reads a column's definition. MODIFY COLUMN may leave out the type.
func (p *parser) column(typeOptional bool) (column schema.ColumnSpec) {
	column.Name = p.columnName()
	if !typeOptional || !p.is("COMMENT") {
		column.Type = p.columnType(0)
	}
	for p.columnOption(&column) {
	}
	return column
}

func (p *parser) columnOption(column *schema.ColumnSpec) bool {
	switch {
	case p.accept("NOT", "NULL"):
		column.NotNull, column.HasNullability = true, true
	case p.accept("NULL"):
		column.NotNull, column.HasNullability = false, true
	case p.accept("DEFAULT"):
		p.columnDefault(column)
	case p.accept("COMMENT"):
		column.Comment, column.HasComment = p.string("a comment"), true
	case p.accept("KEY"):
		column.Key = true
	case p.accept("NONE"):
	case p.accept("ON", "UPDATE"):
		p.unsupported("ON UPDATE", "")
	case p.is("PRIMARY"), p.is("UNIQUE"):
		p.unsupported("a PRIMARY or UNIQUE key among the columns", "write UNIQUE KEY(..) after the list of columns")
	case p.is("AS"), p.is("GENERATED"):
		p.unsupported("a generated column", "")
	default:
		p.refuse("the column option ", "AUTO_INCREMENT", "UNSIGNED", "ZEROFILL", "COLLATE", "CHARACTER", "REFERENCES", "CHECK",
			"HLL_UNION", "BITMAP_UNION", "QUANTILE_UNION", "GENERIC")
		aggregation := p.acceptAny("SUM", "MIN", "MAX", "REPLACE", "REPLACE_IF_NOT_NULL")
		if aggregation == "" {
			return false
		}
		column.Aggregation = schema.Aggregation(aggregation)
	}
	return true
}

var (
	nowFunctions   = []string{"NOW", "CURRENT_TIMESTAMP", "LOCALTIME", "LOCALTIMESTAMP"}
	todayFunctions = []string{"CURRENT_DATE", "CURDATE"}
)

func (p *parser) columnDefault(column *schema.ColumnSpec) {
	column.HasDefault, column.Default, column.DefaultNow = true, nil, false
	switch today := slices.ContainsFunc(todayFunctions, p.is); {
	case p.accept("NULL"):
	case today && column.Type.Kind != schema.Date:
		p.unsupported("DEFAULT CURRENT_DATE on a column that is not DATE", "")
	case today || slices.ContainsFunc(nowFunctions, p.is):
		p.advance()
		if p.acceptMark('(') {
			if !p.isMark(')') {
				p.integer("a number of digits")
			}
			p.expect(")")
		}
		column.DefaultNow = true
	case p.isMark('('), p.token.Kind == Word && p.peek().Is("("):
		p.unsupported("an expression as a DEFAULT", "give a constant or CURRENT_TIMESTAMP")
	default:
		text := p.constant("a default value")
		// Tools that copy a MySQL table put the function in quotes.
		if column.Type.Kind.IsTime() && strings.HasPrefix(strings.ToUpper(text), "CURRENT_TIMESTAMP") {
			column.DefaultNow = true
		} else {
			column.Default = &text
		}
	}
}

func (p *parser) columnType(depth int) (t schema.Type) {
	name := p.keyword()
	if nearest, foreign := foreignTypes[name]; foreign {
		if nearest != "" {
			nearest = "use " + nearest
		}
		p.unsupported("the type "+name, nearest)
	}
	if t.Kind = typeKinds[name]; t.Kind == 0 {
		p.expected("a type")
	}
	p.advance()
	switch {
	case t.Kind.IsInteger():
		p.typeParameters(new(int)) // The display width.
		p.accept("SIGNED")
	case t.Kind == schema.Double:
		p.accept("PRECISION")
	case t.Kind == schema.Decimal:
		t.Precision, t.Scale = schema.MaxDecimalPrecision, 9
		if p.isMark('(') {
			t.Scale = 0
			p.typeParameters(&t.Precision, &t.Scale)
		}
	case t.Kind == schema.DateTime:
		p.typeParameters(&t.Scale)
	case t.Kind == schema.Char:
		t.Length = 1
		p.typeParameters(&t.Length)
	case t.Kind == schema.Varchar:
		t.Length = schema.MaxVarcharLength
		if !p.accept("(", "*", ")") {
			p.typeParameters(&t.Length)
		}
	case t.Kind == schema.Variant && p.isMark('<'):
		p.unsupported("VARIANT<..>", "write VARIANT")
	case t.Kind.IsNested():
		t.Fields = p.typeFields(t.Kind, depth+1)
	}
	return t
}

// typeParameters reads the first one or more of the parameters, if there is a parenthesis.
func (p *parser) typeParameters(parameters ...*int) {
	if !p.acceptMark('(') {
		return
	}
	for i, parameter := range parameters {
		if i == 0 || p.acceptMark(',') {
			*parameter = p.integer("a whole number")
		}
	}
	p.expect(")")
}

func (p *parser) typeFields(kind schema.Kind, depth int) (fields []schema.Field) {
	if depth > schema.MaxNesting {
		p.abort(problem.New(problem.TooLarge, "types nest at most %d deep", schema.MaxNesting))
		return nil
	}
	p.expect("<")
	switch kind {
	case schema.Struct:
		p.list(func() {
			name := p.name("a field name")
			p.acceptMark(':')
			fields = append(fields, schema.Field{Name: name, Type: p.columnType(depth)})
			p.refuse("a STRUCT field's ", "COMMENT")
		})
	case schema.Map:
		fields = append(fields, schema.Field{Type: p.columnType(depth)})
		p.expect(",")
		fallthrough
	default:
		fields = append(fields, schema.Field{Type: p.columnType(depth)})
	}
	if p.is(">>") {
		// Two types end here, so leave the second bracket.
		p.token.Text, p.token.Pos = ">", p.token.Pos+1
	} else {
		p.expect(">")
	}
	return fields
}
