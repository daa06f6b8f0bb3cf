package dialect

import (
	"strings"

	"github.com/carpooldb/carpool/internal/query/sql"
)

func (p *parser) arguments() []*node { return enclosed(p, "(", ")", p.expression) }

func (p *parser) call() *node {
	name := strings.ToLower(p.nameAfterDot())
	p.Expect("(")
	n := p.specialArguments(name)
	if n == nil {
		n = p.plainArguments(name)
	}
	if p.Expect(")"); n.kind == callNode && p.Accept("OVER") {
		if p.Is("(") {
			n.over = p.window()
		} else {
			n.over = &window{base: p.name()}
		}
	}
	return n
}

func (p *parser) plainArguments(name string) *node {
	if p.Is(")") || name == "count" && p.Accept("*") {
		return branch(callNode, name)
	}
	distinct := p.AcceptAny("DISTINCT", "ALL") == "DISTINCT"
	args := list(p, p.argument)
	if (name == "substring" || name == "substr" || name == "mid") && p.Accept("FROM") {
		if args = append(args, p.expression()); p.Accept("FOR") {
			args = append(args, p.expression())
		}
	}
	n := branch(callNode, name, args...)
	n.distinct, n.order = distinct, p.orderBy()
	if name == "group_concat" && p.Accept("SEPARATOR") {
		n.separator = p.primary()
	}
	return n
}

// argument tells x -> x + 1 from j -> '$.path' by what follows the arrow.
func (p *parser) argument() *node {
	if !p.seesName() || !p.Peek(1).Is("->") || p.Peek(2).Kind == sql.String {
		return p.expression()
	}
	parameter := p.name()
	p.Advance()
	n := branch(lambdaNode, "", p.expression())
	n.path = []string{parameter}
	return n
}

// specialArguments reads the arguments of the functions that have a syntax of their own, or returns nil.
func (p *parser) specialArguments(name string) *node {
	switch name {
	case "cast", "try_cast", "convert":
		operand := p.expression()
		if name == "convert" && p.Accept("USING") {
			p.CharacterSet()
			return branch(callNode, "concat", operand)
		}
		if name != "convert" || !p.Accept(",") {
			p.Expect("AS")
		}
		n := branch(castNode, strings.ToLower(p.Token.Text), operand)
		n.typ = p.CastType()
		return n
	case "extract":
		unit := p.unit()
		if p.Expect("FROM"); !extractable[unit] {
			unsupported("EXTRACT of " + strings.ToUpper(unit))
		}
		return branch(callNode, unit, p.expression())
	case "timestampdiff", "timestampadd":
		unit := p.unit()
		p.Expect(",")
		return branch(callNode, name, append([]*node{textNode(unit)}, list(p, p.expression)...)...)
	case "position":
		needle := p.binary(0)
		p.Expect("IN")
		return branch(callNode, "locate", needle, p.expression())
	case "trim":
		return p.trimArguments()
	}
	return nil
}

var extractable = words("year quarter month week day hour minute second microsecond year_month dayofweek dayofyear")

func (p *parser) trimArguments() *node {
	side := p.AcceptAny("BOTH", "LEADING", "TRAILING")
	name := map[string]string{"": "trim", "BOTH": "trim", "LEADING": "ltrim", "TRAILING": "rtrim"}[side]
	if side != "" && p.Accept("FROM") {
		return branch(callNode, name, p.expression())
	}
	args := list(p, p.expression)
	if p.Accept("FROM") {
		args = append([]*node{p.expression()}, args...)
	}
	return branch(callNode, name, args...)
}
