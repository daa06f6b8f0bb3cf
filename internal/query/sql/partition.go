package sql

import (
	"strings"

	"github.com/carpooldb/carpool/internal/table/schema"
)

func (p *parser) partitioning() *schema.PartitioningSpec {
	spec := &schema.PartitioningSpec{Auto: p.accept("AUTO")}
	p.expect("PARTITION", "BY")
	p.refuse("PARTITION BY ", "HASH", "KEY")
	if spec.List = p.accept("LIST"); !spec.List && !p.accept("RANGE") {
		p.expected("RANGE or LIST")
	}
	enclosed := p.acceptMark('(')
	switch {
	case !spec.List && p.accept("date_trunc", "("):
		spec.Auto, spec.Names = true, []string{p.columnName()}
		p.expect(",")
		spec.Unit = strings.ToLower(p.string("a unit such as 'day'"))
		p.expect(")")
	case p.token.Kind == Word && p.peek().Is("("):
		p.unsupported("a partition function other than date_trunc in a RANGE", "")
	default:
		p.list(func() { spec.Names = append(spec.Names, p.columnName()) })
	}
	if enclosed {
		p.expect(")")
	}
	if p.isMark('(') {
		p.enclosed(func() { spec.Partitions = append(spec.Partitions, p.partition()) })
	}
	return spec
}

func (p *parser) partition() (partition schema.AddPartition) {
	if p.accept("FROM") {
		return p.partitionSeries()
	}
	p.expect("PARTITION")
	partition.IfNotExists = p.accept("IF", "NOT", "EXISTS")
	partition.Name = p.name("a partition name")
	switch {
	case p.accept("VALUES", "LESS", "THAN"):
		if !p.accept("MAXVALUE") {
			partition.Upper = p.bound(true)
		}
	case p.accept("VALUES", "["):
		partition.Form, partition.Lower = schema.Between, p.bound(false)
		p.expect(",")
		partition.Upper = p.bound(true)
		p.expect(")")
	case p.accept("VALUES", "IN"):
		partition.Form = schema.In
		p.enclosed(func() { partition.Values = append(partition.Values, p.listedTuple()) })
	case p.accept("VALUES"):
		p.expected("LESS THAN, IN or '['")
	default:
		partition.Form = schema.In
	}
	if p.isMark('(') {
		partition.HasOptions = len(p.properties()) > 0
	}
	return partition
}

func (p *parser) partitionSeries() schema.AddPartition {
	series := schema.AddPartition{Form: schema.Series}
	series.Lower = p.bound(false)
	p.expect("TO")
	series.Upper = p.bound(false)
	p.expect("INTERVAL")
	series.Step = p.integer("a whole number")
	if p.token.Kind == Word {
		series.Unit = strings.ToLower(p.take())
	}
	return series
}

// bound reads a range's bound. MAXVALUE, which only an upper bound may start with, gives none.
func (p *parser) bound(upper bool) (values []string) {
	p.expect("(")
	if upper && p.is("MAXVALUE") {
		p.list(func() { p.expect("MAXVALUE") })
	} else {
		p.list(func() {
			if p.is("MAXVALUE") {
				p.unsupported("MAXVALUE other than as a whole upper bound", "")
			}
			values = append(values, p.constant("a partition value"))
		})
	}
	p.expect(")")
	return values
}

func (p *parser) listedTuple() (tuple []*string) {
	item := func() {
		if p.accept("NULL") {
			tuple = append(tuple, nil)
		} else {
			tuple = append(tuple, new(p.constant("a partition value")))
		}
	}
	if p.isMark('(') {
		p.enclosed(item)
	} else {
		item()
	}
	return tuple
}
