package load

import (
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// partitions finds the partition of a row.
type partitions struct {
	list      bool
	positions []int // of the partition columns in a row
	types     []*schema.Type
	// spans are the ranges, or each listed tuple as a lower bound, in ascending order.
	spans []span
	// rest is the list partition that takes all other rows, or -1.
	rest int
}

type span struct {
	lower, upper []value.Cell
	partition    int
}

func newPartitions(def *schema.Table) (*partitions, error) {
	declared := def.Partitioning
	if declared == nil {
		return nil, nil
	}
	p := &partitions{list: declared.List, rest: -1}
	for _, id := range declared.Columns {
		position := slices.IndexFunc(def.Columns, func(c schema.Column) bool { return c.ID == id })
		p.positions, p.types = append(p.positions, position), append(p.types, &def.Columns[position].Type)
	}
	var failure error
	parse := func(column int, text *string) value.Cell {
		if text == nil {
			return value.Cell{Null: true}
		}
		cell, err := value.Parse(p.types[column], *text)
		if err != nil {
			failure = fmt.Errorf("a partition's bound: %w", err)
		}
		return cell
	}
	bound := func(texts []string) (cells []value.Cell) {
		for i := range texts {
			cells = append(cells, parse(i, &texts[i]))
		}
		return cells
	}
	for index, partition := range declared.Partitions {
		if !p.list {
			p.spans = append(p.spans, span{bound(partition.Lower), bound(partition.Upper), index})
		} else if len(partition.Values) == 0 {
			p.rest = index
		}
		for _, tuple := range partition.Values {
			listed := span{partition: index}
			for i, text := range tuple {
				listed.lower = append(listed.lower, parse(i, text))
			}
			p.spans = append(p.spans, listed)
		}
	}
	slices.SortFunc(p.spans, func(a, b span) int {
		for i := range min(len(a.lower), len(b.lower)) {
			if order := value.CompareCells(p.types[i].Kind, &a.lower[i], &b.lower[i]); order != 0 {
				return order
			}
		}
		return len(a.lower) - len(b.lower)
	})
	return p, failure
}

// compare orders a row against a tuple. What a short tuple lacks is the least value, so a row that matches it
// is not below it. NULL is below every value.
func (p *partitions) compare(row, tuple []value.Cell) int {
	for i := range tuple {
		if order := value.CompareCells(p.types[i].Kind, &row[p.positions[i]], &tuple[i]); order != 0 {
			return order
		}
	}
	return 0
}

// find returns the index of the declared partition that takes a row, or -1.
func (p *partitions) find(row []value.Cell) int {
	after := sort.Search(len(p.spans), func(i int) bool { return p.compare(row, p.spans[i].lower) < 0 })
	if after == 0 {
		return p.rest
	}
	found := &p.spans[after-1]
	if p.list && p.compare(row, found.lower) == 0 || !p.list && (found.upper == nil || p.compare(row, found.upper) < 0) {
		return found.partition
	}
	return p.rest
}

// tuple returns a row's partition columns in canonical text, with nil for NULL.
func (p *partitions) tuple(row []value.Cell) []*string {
	texts := make([]*string, len(p.positions))
	for i, position := range p.positions {
		if cell := &row[position]; !cell.Null {
			texts[i] = new(string(value.AppendCanonical(nil, p.types[i], cell)))
		}
	}
	return texts
}

// describe shows a row's partition columns.
func (p *partitions) describe(def *schema.Table, row []value.Cell) string {
	const mostBytes = 80
	var parts []string
	for i, position := range p.positions {
		text := "NULL"
		if cell := &row[position]; !cell.Null {
			text = fmt.Sprintf("%q", value.Cut(value.AppendCanonical(nil, p.types[i], cell), mostBytes))
		}
		parts = append(parts, def.Columns[position].Name+" = "+text)
	}
	return strings.Join(parts, ", ")
}
