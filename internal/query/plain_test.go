package query_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// null is NULL in a plainRow. It is below every value.
const null = -1

// plainRow is a row of the table t (k, v, s, and at times n), whose key is k.
type plainRow struct {
	k, v, s, n int
	marker     bool
}

// plainTable is what t should hold. It merges a key's rows as they come, and has no versions, parts or masks. In an
// AGGREGATE table v is a SUM, s a MAX, and n a REPLACE.
type plainTable struct {
	model schema.Model
	// sequenced makes s the sequence column.
	sequenced bool
	hasN      bool
	rows      []plainRow
}

func (p *plainTable) load(rows []plainRow) {
	for _, row := range rows {
		at := slices.IndexFunc(p.rows, func(old plainRow) bool { return old.k == row.k })
		switch {
		case at < 0 || p.model == schema.Duplicate:
			p.rows = append(p.rows, row)
		case p.model == schema.Aggregate:
			row.v += p.rows[at].v
			row.s = max(row.s, p.rows[at].s)
			p.rows[at] = row
		case !p.sequenced || row.s >= p.rows[at].s:
			p.rows[at] = row
		}
	}
}

// plainCondition is a condition in SQL and in Go.
type plainCondition struct {
	sql      string
	keysOnly bool
	holds    func(plainRow) bool
}

// remove is a Removal, which takes delete markers too.
func (p *plainTable) remove(where plainCondition) { p.rows = slices.DeleteFunc(p.rows, where.holds) }

// delete is a DELETE statement.
func (p *plainTable) delete(where plainCondition, force bool) (count int) {
	var left []plainRow
	for _, row := range p.rows {
		switch {
		case !where.holds(row):
			left = append(left, row)
		case row.marker && force && where.keysOnly:
		case row.marker:
			left = append(left, row)
		case p.sequenced && !force:
			left = append(left, plainRow{k: row.k, v: null, s: row.s, n: null, marker: true})
			count++
		default:
			count++
		}
	}
	p.rows = left
	return count
}

// cells lists a row's values, in the order of the columns.
func (p *plainTable) cells(row plainRow) []int {
	if p.hasN {
		return []int{row.k, row.v, row.s, row.n}
	}
	return []int{row.k, row.v, row.s}
}

func joinNumbers(numbers []int, separator string) string {
	texts := make([]string, len(numbers))
	for i, number := range numbers {
		texts[i] = fmt.Sprint(number)
		if number == null {
			texts[i] = "NULL"
		}
	}
	return strings.Join(texts, separator)
}

// String is the result of SELECT *, sorted as text.
func (p *plainTable) String() string {
	var lines []string
	for _, row := range p.rows {
		if !row.marker {
			lines = append(lines, joinNumbers(p.cells(row), "|"))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "; ")
}
