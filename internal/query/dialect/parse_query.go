package dialect

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
)

// seesQuery reports whether a query in parentheses comes next.
func (p *parser) seesQuery() bool {
	if p.Token.Pos < p.noQueryBefore {
		return false
	}
	ahead := p.Cursor
	opened := 0
	for opened <= maxDepth && ahead.Accept("(") {
		opened++
	}
	if opened == 0 || !ahead.Is("SELECT") && !ahead.Is("WITH") {
		return false
	}
	// In ((SELECT 1) + 2), only the inner parentheses hold a query. What follows each ")" tells.
	for depth := opened; opened > 1 && ahead.Token.Kind != sql.End; {
		token := ahead.Take()
		if token.Is("(") {
			depth++
		} else if token.Is(")") {
			depth--
		}
		if depth < opened {
			opened = depth
			if !followsQuery[strings.ToLower(ahead.Token.Text)] {
				p.noQueryBefore = p.Peek(opened).Pos
				return false
			}
		}
	}
	return true
}

var followsQuery = words(") union intersect except minus order limit")

func (p *parser) subquery() *query {
	p.Expect("(")
	q := p.query()
	p.Expect(")")
	return q
}

func (p *parser) with(q *query) {
	if !p.Accept("WITH") {
		return
	}
	q.recursive = p.Accept("RECURSIVE")
	q.with = list(p, func() commonTable {
		table := commonTable{name: p.name(), columns: p.optionalNames()}
		p.Expect("AS")
		table.query = p.subquery()
		return table
	})
}

func (p *parser) query() *query {
	defer descend(&p.queryDepth, maxQueryDepth, "queries")()
	q := &query{}
	p.with(q)
	for {
		if p.Is("(") {
			q.operands = append(q.operands, p.subquery())
		} else {
			q.operands = append(q.operands, &query{core: p.selectCore()})
			if len(q.operands) == 1 {
				q.core = q.operands[0].core
			}
		}
		operator := strings.Replace(p.AcceptAny("UNION", "INTERSECT", "EXCEPT", "MINUS"), "MINUS", "EXCEPT", 1)
		if operator == "" {
			break
		}
		if p.AcceptAny("ALL", "DISTINCT") == "ALL" {
			operator += " ALL"
		}
		q.core, q.operators = nil, append(q.operators, operator)
	}
	q.order = p.orderBy()
	if p.Accept("LIMIT") {
		if q.limit = p.count(); p.Accept(",") {
			q.offset, q.limit = q.limit, p.count()
		} else if p.Accept("OFFSET") {
			q.offset = p.count()
		}
	}
	p.refuseLastClauses()
	return q
}

// refuseLastClauses names what MySQL or Doris would take at the end of a query.
func (p *parser) refuseLastClauses() {
	switch {
	case p.Is("QUALIFY"):
		unsupported("QUALIFY")
	case p.Is("INTO"):
		unsupported("SELECT ... INTO")
	case p.Sees("FOR", "VERSION") || p.Sees("FOR", "TIME"):
		p.Expected("AS OF to come right after a table's name, before its alias")
	case p.Is("FOR") || p.Is("LOCK"):
		unsupported("A locking read")
	}
}

func (p *parser) count() *node {
	if kind := p.Token.Kind; kind != sql.Number && kind != sql.Param {
		p.Expected("a number")
	}
	return p.primary()
}

func (p *parser) orderBy() []orderItem {
	if !p.Accept("ORDER", "BY") {
		return nil
	}
	return list(p, func() orderItem {
		item := orderItem{key: p.expression(), descending: p.AcceptAny("ASC", "DESC") == "DESC"}
		item.nullsFirst = p.Accept("NULLS", "FIRST") || !p.Accept("NULLS", "LAST") && !item.descending
		return item
	})
}

func (p *parser) countTable() {
	if p.tables++; p.tables > maxTables {
		fail(problem.TooLarge, "The statement has more than %d SELECTs and tables", maxTables)
	}
}

func (p *parser) selectCore() *selectCore {
	p.countTable()
	p.Expect("SELECT")
	core := &selectCore{}
	for {
		word := p.AcceptAny("ALL", "DISTINCT", "DISTINCTROW", "STRAIGHT_JOIN", "SQL_NO_CACHE", "SQL_CACHE", "HIGH_PRIORITY")
		if word == "" {
			break
		}
		core.distinct = core.distinct || strings.HasPrefix(word, "DISTINCT")
	}
	core.items = list(p, p.selectItem)
	if p.Accept("FROM") && !p.Accept("DUAL") {
		core.from = p.tableList()
	}
	if p.Accept("WHERE") {
		core.where = p.expression()
	}
	if p.Accept("GROUP", "BY") {
		p.groupBy(core)
	}
	if p.Accept("HAVING") {
		core.having = p.expression()
	}
	if p.Accept("WINDOW") {
		core.windows = map[string]*window{}
		for more := true; more; more = p.Accept(",") {
			name := strings.ToLower(p.name())
			p.Expect("AS")
			core.windows[name] = p.window()
		}
	}
	return core
}

// selectItem names a column as MySQL does: by its alias, its own name, a string's value, or its text.
func (p *parser) selectItem() selectItem {
	if p.Accept("*") {
		return selectItem{node: &node{kind: starNode}}
	}
	first := p.Token
	item := selectItem{node: p.expression()}
	if item.node.kind == starNode {
		return item
	}
	written := p.Since(first.Pos)
	if alias, found := p.alias(); found {
		item.name = alias
		return item
	}
	switch {
	case item.node.kind == nameNode:
		item.name = item.node.path[len(item.node.path)-1]
	case item.node.kind == literalNode && first.Kind == sql.String:
		item.name = first.Value()
	default:
		item.name = written
	}
	item.name = strings.ToValidUTF8(item.name[:min(len(item.name), maxNameBytes)], "")
	return item
}

func (p *parser) groupBy(core *selectCore) {
	set := func() []*node {
		if p.Is("(") {
			return p.arguments()
		}
		return []*node{p.expression()}
	}
	switch {
	case p.Accept("GROUPING", "SETS"):
		core.grouping, core.groups = "GROUPING SETS", enclosed(p, "(", ")", set)
	case p.Sees("ROLLUP", "(") || p.Sees("CUBE", "("):
		core.grouping = p.AcceptAny("ROLLUP", "CUBE")
		core.groups = [][]*node{set()}
	default:
		core.groups = [][]*node{list(p, p.expression)}
		if p.Accept("WITH", "ROLLUP") {
			core.grouping = "ROLLUP"
		}
	}
	if core.grouping == "CUBE" && len(core.groups[0]) > maxCubeColumns {
		fail(problem.TooLarge, "CUBE takes at most %d columns", maxCubeColumns)
	}
}

func (p *parser) window() *window {
	p.Expect("(")
	w := &window{}
	if p.seesName() && !p.Is("ROWS") && !p.Is("RANGE") {
		w.base = p.name()
	}
	if p.Accept("PARTITION", "BY") {
		w.partition = list(p, p.expression)
	}
	w.order = p.orderBy()
	if w.frame = p.AcceptAny("ROWS", "RANGE"); w.frame != "" {
		between := p.Accept("BETWEEN")
		if w.bounds = []frameBound{p.frameBound()}; between {
			p.Expect("AND")
			w.bounds = append(w.bounds, p.frameBound())
		}
	}
	p.Expect(")")
	return w
}

func (p *parser) frameBound() frameBound {
	var bound frameBound
	switch {
	case p.Accept("CURRENT", "ROW"):
		return frameBound{words: "CURRENT ROW"}
	case p.Accept("UNBOUNDED"):
		bound.words = "UNBOUNDED"
	default:
		bound.offset = p.primary()
	}
	direction := p.AcceptAny("PRECEDING", "FOLLOWING")
	if direction == "" {
		p.Expected("PRECEDING or FOLLOWING")
	}
	bound.words += " " + direction
	return bound
}
