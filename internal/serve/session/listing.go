package session

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// listing is the result of a SHOW. It keeps only the rows that the statement's filter and LIMIT want.
type listing struct {
	*sql.Show
	columns []query.Column
	rows    [][]value.Value
	// exactCase is for names of databases, tables and labels, whose letter case counts.
	exactCase bool
	skipped   int
}

// head names the columns. A name that ends with # is that of a number.
func (l *listing) head(names ...string) {
	for _, name := range names {
		name, number := strings.CutSuffix(name, "#")
		column := textColumn(name)
		if number {
			column.Type = schema.Type{Kind: schema.BigInt}
		}
		l.columns = append(l.columns, column)
	}
}

func textColumn(name string) query.Column {
	return query.Column{Name: name, Type: schema.Type{Kind: schema.Varchar, Length: schema.MaxVarcharLength}}
}

// add takes strings, integers, and nil for NULL. Cells beyond the columns are left out.
func (l *listing) add(cells ...any) {
	row := make([]value.Value, len(l.columns))
	for i := range row {
		row[i] = valueOf(cells[i])
	}
	switch {
	case !l.keeps(func(column int) (string, bool) { return textOf(row[column]), true }):
	case l.skipped < l.Offset:
		l.skipped++
	case len(l.rows) < l.Limit:
		l.rows = append(l.rows, row)
	}
}

func valueOf(cell any) value.Value {
	switch cell := cell.(type) {
	case string:
		return textValue(cell)
	case *string:
		if cell != nil {
			return textValue(*cell)
		}
	case int:
		return intValue(int64(cell))
	case int64:
		return intValue(cell)
	case bool:
		if cell {
			return value.Value{Kind: value.Bool, Int: 1}
		}
		return value.Value{Kind: value.Bool}
	}
	return value.Value{}
}

// position returns the column that a condition tests, or -1. A bare LIKE tests the first that is text.
func (l *listing) position(condition sql.Condition) int {
	return slices.IndexFunc(l.columns, func(column query.Column) bool {
		if condition.Column == "" {
			return column.Type.Kind == schema.Varchar
		}
		return strings.EqualFold(column.Name, condition.Column)
	})
}

// keeps applies the filter to a row. A condition on a cell that is not known counts as met.
func (l *listing) keeps(cell func(column int) (text string, known bool)) bool {
	fails := func(condition sql.Condition) bool {
		column := l.position(condition)
		if column < 0 {
			return true
		}
		text, known := cell(column)
		return known && condition.Not == slices.ContainsFunc(condition.Values, func(wanted string) bool {
			if !l.exactCase {
				text, wanted = strings.ToLower(text), strings.ToLower(wanted)
			}
			if condition.Like {
				return like(text, wanted)
			}
			return text == wanted
		})
	}
	return len(l.Where) == 0 || slices.ContainsFunc(l.Where, func(all []sql.Condition) bool { return !slices.ContainsFunc(all, fails) })
}

func (l *listing) result() (query.Rows, error) {
	for _, condition := range slices.Concat(l.Where...) {
		if l.position(condition) < 0 {
			return nil, problem.New(problem.UnknownColumn, "Unknown column '%s' in SHOW %s", condition.Column, l.Subject)
		}
	}
	return query.StaticRows(l.columns, l.rows), nil
}

// like matches SQL's LIKE. It returns only to the last %, so its time is at most the product of the lengths.
func like(text, pattern string) bool {
	var retryText, retryPattern string
	mayRetry := false
	for text != "" {
		got, textSize := utf8.DecodeRuneInString(text)
		want, size := utf8.DecodeRuneInString(pattern)
		escaped := want == '\\' && len(pattern) > 1
		if escaped {
			want, size = utf8.DecodeRuneInString(pattern[1:])
			size++
		}
		switch {
		case want == '%' && !escaped:
			pattern = pattern[1:]
			retryText, retryPattern, mayRetry = text, pattern, true
		case pattern != "" && (want == got || want == '_' && !escaped):
			text, pattern = text[textSize:], pattern[size:]
		case mayRetry:
			_, skip := utf8.DecodeRuneInString(retryText)
			retryText = retryText[skip:]
			text, pattern = retryText, retryPattern
		default:
			return false
		}
	}
	return strings.Trim(pattern, "%") == ""
}
