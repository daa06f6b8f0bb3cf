package sql

import (
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// column reads a column's definition. MODIFY COLUMN may leave out the type.
func (p *parser) column(typeOptional bool) (column schema.ColumnSpec) {
	column.Name = p.columnName()
	if !typeOptional || !p.Is("COMMENT") {
		column.Type = p.columnType()
	}
	for p.columnOption(&column) {
	}
	return column
}

func (p *parser) columnOption(column *schema.ColumnSpec) bool {
	switch {
	case p.Accept("NOT", "NULL"):
		column.NotNull, column.HasNullability = true, true
	case p.Accept("NULL"):
		column.NotNull, column.HasNullability = false, true
	case p.Accept("DEFAULT"):
		p.columnDefault(column)
	case p.Accept("COMMENT"):
		column.Comment, column.HasComment = p.string("a comment"), true
	case p.Accept("KEY"):
		column.Key = true
	case p.Accept("NONE"):
	case p.Accept("ON", "UPDATE"):
		p.unsupported("ON UPDATE", "")
	case p.Is("PRIMARY"), p.Is("UNIQUE"):
		p.unsupported("a PRIMARY or UNIQUE key among the columns", "write UNIQUE KEY(..) after the list of columns")
	case p.Is("AS"), p.Is("GENERATED"):
		p.unsupported("a generated column", "")
	default:
		p.refuse("the column option ", "AUTO_INCREMENT", "UNSIGNED", "ZEROFILL", "COLLATE", "CHARACTER", "REFERENCES", "CHECK",
			"HLL_UNION", "BITMAP_UNION", "QUANTILE_UNION", "GENERIC")
		aggregation := p.AcceptAny("SUM", "MIN", "MAX", "REPLACE", "REPLACE_IF_NOT_NULL")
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
	switch today := slices.ContainsFunc(todayFunctions, p.Is); {
	case p.Accept("NULL"):
	case today && column.Type.Kind != schema.Date:
		p.unsupported("DEFAULT CURRENT_DATE on a column that is not DATE", "")
	case today || slices.ContainsFunc(nowFunctions, p.Is):
		p.Advance()
		if p.acceptMark('(') {
			if !p.isMark(')') {
				p.integer("a number of digits")
			}
			p.Expect(")")
		}
		column.DefaultNow = true
	case p.isMark('('), p.Token.Kind == Word && p.Peek(1).Is("("):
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
