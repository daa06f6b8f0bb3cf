package dialect

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
)

func (p *parser) arguments() []*node { return enclosed(p, "(", ")", p.expression) }

func (p *parser) call() *node {
	name := strings.ToLower(p.nameAfterDot())
	p.expect("(")
	n := p.specialArguments(name)
	if n == nil {
		n = p.plainArguments(name)
	}
	if p.expect(")"); n.kind == callNode && p.accept("OVER") {
		if p.sees("(") {
			n.over = p.window()
		} else {
			n.over = &window{base: p.name()}
		}
	}
	return n
}

func (p *parser) plainArguments(name string) *node {
	if p.sees(")") || name == "count" && p.accept("*") {
		return branch(callNode, name)
	}
	distinct := p.acceptOne("DISTINCT", "ALL") == "DISTINCT"
	args := list(p, p.argument)
	if (name == "substring" || name == "substr" || name == "mid") && p.accept("FROM") {
		if args = append(args, p.expression()); p.accept("FOR") {
			args = append(args, p.expression())
		}
	}
	n := branch(callNode, name, args...)
	n.distinct, n.order = distinct, p.orderBy()
	if name == "group_concat" && p.accept("SEPARATOR") {
		n.separator = p.primary()
	}
	return n
}

// argument tells x -> x + 1 from j -> '$.path' by what follows the arrow.
func (p *parser) argument() *node {
	if !p.seesName() || !p.peek(1).Is("->") || p.peek(2).Kind == sql.String {
		return p.expression()
	}
	parameter := p.name()
	p.next++
	n := branch(lambdaNode, "", p.expression())
	n.path = []string{parameter}
	return n
}

// specialArguments reads the arguments of the functions that have a syntax of their own, or returns nil.
func (p *parser) specialArguments(name string) *node {
	switch name {
	case "cast", "try_cast", "convert":
		operand := p.expression()
		if name == "convert" && p.accept("USING") {
			p.characterSet()
			return branch(callNode, "concat", operand)
		}
		if name != "convert" || !p.accept(",") {
			p.expect("AS")
		}
		n := branch(castNode, strings.ToLower(p.peek(0).Text), operand)
		n.typ = p.castType(0)
		return n
	case "extract":
		unit := p.unit()
		if p.expect("FROM"); !extractable[unit] {
			unsupported("EXTRACT of " + strings.ToUpper(unit))
		}
		return branch(callNode, unit, p.expression())
	case "timestampdiff", "timestampadd":
		unit := p.unit()
		p.expect(",")
		return branch(callNode, name, append([]*node{textNode(unit)}, list(p, p.expression)...)...)
	case "position":
		needle := p.binary(0)
		p.expect("IN")
		return branch(callNode, "locate", needle, p.expression())
	case "trim":
		return p.trimArguments()
	}
	return nil
}

var extractable = words("year quarter month week day hour minute second microsecond year_month dayofweek dayofyear")

func (p *parser) trimArguments() *node {
	side := p.acceptOne("BOTH", "LEADING", "TRAILING")
	name := map[string]string{"": "trim", "BOTH": "trim", "LEADING": "ltrim", "TRAILING": "rtrim"}[side]
	if side != "" && p.accept("FROM") {
		return branch(callNode, name, p.expression())
	}
	args := list(p, p.expression)
	if p.accept("FROM") {
		args = append([]*node{p.expression()}, args...)
	}
	return branch(callNode, name, args...)
}

func (p *parser) characterSet() {
	if name := strings.ToLower(p.take().Value()); !strings.HasPrefix(name, "utf8") && name != "binary" {
		fail(problem.NotSupported, "The character set '%s' is not supported; strings are UTF-8", name)
	}
}
