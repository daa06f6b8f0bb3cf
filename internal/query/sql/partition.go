package sql

import (
	"strings"

	"github.com/carpooldb/carpool/internal/table/schema"
)

func (p *parser) partitioning() *schema.PartitioningSpec {
	spec := &schema.PartitioningSpec{Auto: p.Accept("AUTO")}
	p.Expect("PARTITION", "BY")
	p.refuse("PARTITION BY ", "HASH", "KEY")
	if spec.List = p.Accept("LIST"); !spec.List && !p.Accept("RANGE") {
		p.Expected("RANGE or LIST")
	}
	enclosed := p.acceptMark('(')
	switch {
	case !spec.List && p.Accept("date_trunc", "("):
		spec.Auto, spec.Names = true, []string{p.columnName()}
		p.Expect(",")
		spec.Unit = strings.ToLower(p.string("a unit such as 'day'"))
		p.Expect(")")
	case p.Token.Kind == Word && p.Peek(1).Is("("):
		p.unsupported("a partition function other than date_trunc in a RANGE", "")
	default:
		p.list(func() { spec.Names = append(spec.Names, p.columnName()) })
	}
	if enclosed {
		p.Expect(")")
	}
	if p.isMark('(') {
		p.enclosed(func() { spec.Partitions = append(spec.Partitions, p.partition()) })
	}
	return spec
}

func (p *parser) partition() (partition schema.AddPartition) {
	if p.Accept("FROM") {
		return p.partitionSeries()
	}
	p.Expect("PARTITION")
	partition.IfNotExists = p.Accept("IF", "NOT", "EXISTS")
	partition.Name = p.name("a partition name")
	switch {
	case p.Accept("VALUES", "LESS", "THAN"):
		if !p.Accept("MAXVALUE") {
			partition.Upper = p.bound(true)
		}
	case p.Accept("VALUES", "["):
		partition.Form, partition.Lower = schema.Between, p.bound(false)
		p.Expect(",")
		partition.Upper = p.bound(true)
		p.Expect(")")
	case p.Accept("VALUES", "IN"):
		partition.Form = schema.In
		p.enclosed(func() { partition.Values = append(partition.Values, p.listedTuple()) })
	case p.Accept("VALUES"):
		p.Expected("LESS THAN, IN or '['")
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
	p.Expect("TO")
	series.Upper = p.bound(false)
	p.Expect("INTERVAL")
	series.Step = p.integer("a whole number")
	if p.Token.Kind == Word {
		series.Unit = strings.ToLower(p.take())
	}
	return series
}

// bound reads a range's bound. MAXVALUE, which only an upper bound may start with, gives none.
func (p *parser) bound(upper bool) (values []string) {
	p.Expect("(")
	if upper && p.Is("MAXVALUE") {
		p.list(func() { p.Expect("MAXVALUE") })
	} else {
		p.list(func() {
			if p.Is("MAXVALUE") {
				p.unsupported("MAXVALUE other than as a whole upper bound", "")
			}
			values = append(values, p.constant("a partition value"))
		})
	}
	p.Expect(")")
	return values
}

func (p *parser) listedTuple() (tuple []*string) {
	item := func() {
		if p.Accept("NULL") {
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
