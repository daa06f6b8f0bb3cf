package dialect

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
)

// seesQuery reports whether a query in parentheses comes next.
func (p *parser) seesQuery() bool {
	if !p.sees("(") {
		return false
	}
	opened := 1
	for opened <= maxDepth && p.peek(opened).Is("(") {
		opened++
	}
	if !p.peek(opened).Is("SELECT") && !p.peek(opened).Is("WITH") {
		return false
	}
	// In ((SELECT 1) + 2), only the inner parentheses hold a query. What follows each ")" tells.
	for ahead, depth := opened, opened; opened > 1 && p.peek(ahead).Kind != sql.End; ahead++ {
		if p.peek(ahead).Is("(") {
			depth++
		} else if p.peek(ahead).Is(")") {
			if depth--; depth < opened {
				opened = depth
				if !followsQuery[strings.ToLower(p.peek(ahead+1).Text)] {
					return false
				}
			}
		}
	}
	return true
}

var followsQuery = words(") union intersect except minus order limit")

func (p *parser) subquery() *query {
	p.expect("(")
	q := p.query()
	p.expect(")")
	return q
}

func (p *parser) query() *query {
	defer descend(&p.queryDepth, maxQueryDepth, "queries")()
	q := &query{}
	if p.accept("WITH") {
		q.recursive = p.accept("RECURSIVE")
		q.with = list(p, func() commonTable {
			table := commonTable{name: p.name(), columns: p.optionalNames()}
			p.expect("AS")
			table.query = p.subquery()
			return table
		})
	}
	for {
		if p.sees("(") {
			q.operands = append(q.operands, p.subquery())
		} else {
			q.operands = append(q.operands, &query{core: p.selectCore()})
			if len(q.operands) == 1 {
				q.core = q.operands[0].core
			}
		}
		operator := strings.Replace(p.acceptOne("UNION", "INTERSECT", "EXCEPT", "MINUS"), "MINUS", "EXCEPT", 1)
		if operator == "" {
			break
		}
		if p.acceptOne("ALL", "DISTINCT") == "ALL" {
			operator += " ALL"
		}
		q.core, q.operators = nil, append(q.operators, operator)
	}
	q.order = p.orderBy()
	if p.accept("LIMIT") {
		if q.limit = p.count(); p.accept(",") {
			q.offset, q.limit = q.limit, p.count()
		} else if p.accept("OFFSET") {
			q.offset = p.count()
		}
	}
	p.refuseLastClauses()
	return q
}

// refuseLastClauses names what MySQL or Doris would take at the end of a query.
func (p *parser) refuseLastClauses() {
	switch {
	case p.sees("QUALIFY"):
		unsupported("QUALIFY")
	case p.sees("INTO"):
		unsupported("SELECT ... INTO")
	case p.sees("FOR", "VERSION") || p.sees("FOR", "TIME"):
		p.expected("AS OF to come right after a table's name, before its alias")
	case p.sees("FOR") || p.sees("LOCK"):
		unsupported("A locking read")
	}
}

func (p *parser) count() *node {
	if kind := p.peek(0).Kind; kind != sql.Number && kind != sql.Param {
		p.expected("a number")
	}
	return p.primary()
}

func (p *parser) orderBy() []orderItem {
	if !p.accept("ORDER", "BY") {
		return nil
	}
	return list(p, func() orderItem {
		item := orderItem{key: p.expression(), descending: p.acceptOne("ASC", "DESC") == "DESC"}
		item.nullsFirst = p.accept("NULLS", "FIRST") || !p.accept("NULLS", "LAST") && !item.descending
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
	p.expect("SELECT")
	core := &selectCore{}
	for {
		word := p.acceptOne("ALL", "DISTINCT", "DISTINCTROW", "STRAIGHT_JOIN", "SQL_NO_CACHE", "SQL_CACHE", "HIGH_PRIORITY")
		if word == "" {
			break
		}
		core.distinct = core.distinct || strings.HasPrefix(word, "DISTINCT")
	}
	core.items = list(p, p.selectItem)
	if p.accept("FROM") && !p.accept("DUAL") {
		core.from = p.tableList()
	}
	if p.accept("WHERE") {
		core.where = p.expression()
	}
	if p.accept("GROUP", "BY") {
		p.groupBy(core)
	}
	if p.accept("HAVING") {
		core.having = p.expression()
	}
	if p.accept("WINDOW") {
		core.windows = map[string]*window{}
		for more := true; more; more = p.accept(",") {
			name := strings.ToLower(p.name())
			p.expect("AS")
			core.windows[name] = p.window()
		}
	}
	return core
}

// selectItem names a column as MySQL does: by its alias, its own name, a string's value, or its text.
func (p *parser) selectItem() selectItem {
	if p.accept("*") {
		return selectItem{node: &node{kind: starNode}}
	}
	first := p.peek(0)
	item := selectItem{node: p.expression()}
	if item.node.kind == starNode {
		return item
	}
	last := p.peek(-1)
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
		item.name = p.text[first.Pos:last.End()]
	}
	item.name = strings.ToValidUTF8(item.name[:min(len(item.name), maxNameBytes)], "")
	return item
}

func (p *parser) groupBy(core *selectCore) {
	set := func() []*node {
		if p.sees("(") {
			return p.arguments()
		}
		return []*node{p.expression()}
	}
	switch {
	case p.accept("GROUPING", "SETS"):
		core.grouping, core.groups = "GROUPING SETS", enclosed(p, "(", ")", set)
	case p.sees("ROLLUP", "(") || p.sees("CUBE", "("):
		core.grouping = p.acceptOne("ROLLUP", "CUBE")
		core.groups = [][]*node{set()}
	default:
		core.groups = [][]*node{list(p, p.expression)}
		if p.accept("WITH", "ROLLUP") {
			core.grouping = "ROLLUP"
		}
	}
	if core.grouping == "CUBE" && len(core.groups[0]) > maxCubeColumns {
		fail(problem.TooLarge, "CUBE takes at most %d columns", maxCubeColumns)
	}
}

func (p *parser) window() *window {
	p.expect("(")
	w := &window{}
	if p.seesName() && !p.sees("ROWS") && !p.sees("RANGE") {
		w.base = p.name()
	}
	if p.accept("PARTITION", "BY") {
		w.partition = list(p, p.expression)
	}
	w.order = p.orderBy()
	if w.frame = p.acceptOne("ROWS", "RANGE"); w.frame != "" {
		between := p.accept("BETWEEN")
		if w.bounds = []frameBound{p.frameBound()}; between {
			p.expect("AND")
			w.bounds = append(w.bounds, p.frameBound())
		}
	}
	p.expect(")")
	return w
}

func (p *parser) frameBound() frameBound {
	var bound frameBound
	switch {
	case p.accept("CURRENT", "ROW"):
		return frameBound{words: "CURRENT ROW"}
	case p.accept("UNBOUNDED"):
		bound.words = "UNBOUNDED"
	default:
		bound.offset = p.primary()
	}
	direction := p.acceptOne("PRECEDING", "FOLLOWING")
	if direction == "" {
		p.expected("PRECEDING or FOLLOWING")
	}
	bound.words += " " + direction
	return bound
}

func (p *parser) tableList() *tableRef {
	defer descend(&p.depth, maxDepth, "joins")()
	table := p.joins()
	for p.accept(",") {
		table = &tableRef{left: table, right: p.joins(), join: "INNER"}
	}
	return table
}

func (p *parser) joins() *tableRef {
	table := p.table()
	for {
		joined := &tableRef{left: table, natural: p.accept("NATURAL"), join: "INNER"}
		side := p.acceptOne("INNER", "CROSS", "LEFT", "RIGHT", "FULL")
		if side != "" && side != "INNER" && side != "CROSS" {
			joined.join = side
			if filter := p.acceptOne("OUTER", "SEMI", "ANTI"); filter == "SEMI" || filter == "ANTI" {
				if joined.join = filter; side != "LEFT" {
					unsupported(side + " " + filter + " JOIN")
				}
			}
		}
		if p.acceptOne("JOIN", "STRAIGHT_JOIN") == "" {
			if side != "" || joined.natural {
				p.expected("JOIN")
			}
			return table
		}
		if p.sees("[") {
			enclosed(p, "[", "]", p.name) // A hint on distribution, which one node has no use for.
		}
		switch joined.right = p.table(); {
		case joined.natural:
		case p.accept("ON"):
			joined.on = p.expression()
		case p.accept("USING"):
			joined.using = enclosed(p, "(", ")", p.name)
		case joined.join != "INNER":
			p.expected("ON or USING")
		}
		table = joined
	}
}

func (p *parser) table() *tableRef {
	p.countTable()
	table := &tableRef{}
	switch {
	case p.sees("LATERAL", "("):
		unsupported("A LATERAL subquery")
	case p.seesQuery():
		table.query = p.subquery()
	case p.accept("("):
		table = p.tableList()
		p.expect(")")
		return table
	case p.seesName() && p.peek(1).Is("("):
		table.function = p.call()
	default:
		if table.name = p.name(); p.accept(".") {
			table.database, table.name = table.name, p.nameAfterDot()
		}
		if table.database == "internal" && p.accept(".") {
			table.database, table.name = table.name, p.nameAfterDot()
		}
		table.asOf = p.asOf()
	}
	if alias, found := p.alias(); found {
		if table.alias = alias; table.name == "" {
			table.columns = p.optionalNames()
		}
	}
	if clause := p.acceptOne("PARTITION", "TABLESAMPLE", "USE", "FORCE", "IGNORE"); clause != "" {
		unsupported(clause + " after a table's name")
	}
	for p.accept("LATERAL", "VIEW") {
		p.countTable()
		table = &tableRef{left: table, function: p.call(), alias: p.name()}
		p.expect("AS")
		table.columns = []string{p.name()}
	}
	return table
}
