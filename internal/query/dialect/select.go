package dialect

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// relation is a translated query.
type relation struct {
	sql     string
	columns []field
	// constant is set if the result is one row, and every column's value is known.
	constant bool
}

// query translates q. If q defines a table under WITH RECURSIVE, self is that table.
func (t *translator) query(q *query, s *scope, self *recursion) relation {
	with := ""
	if len(q.with) > 0 {
		s = &scope{parent: s, tables: map[string]*definedTable{}}
		with = t.with(q, s)
	}
	var r relation
	if q.core != nil {
		r = t.selectCore(q.core, q.order, s)
	} else {
		r = t.setOperation(q, s, self)
	}
	if q.limit != nil {
		limit := t.rowCount(q.limit)
		r.sql += " LIMIT " + strconv.FormatInt(limit, 10)
		r.constant = r.constant && limit > 0 && q.offset == nil
	}
	if q.offset != nil {
		r.sql += " OFFSET " + strconv.FormatInt(t.rowCount(q.offset), 10)
	}
	r.sql = with + r.sql
	t.spend(len(r.sql))
	return r
}

func (t *translator) rowCount(n *node) int64 {
	// MySQL's manual gives 2^64-1 for "no limit", and DuckDB takes less.
	const most = math.MaxInt64 / 4
	switch count := literal(n.value); {
	case count.isNull():
		return 0
	case count.exactValue() != nil && count.exactValue().Num().BitLen() > 61:
		return most
	default:
		return t.constantInteger(count, "A LIMIT or OFFSET", 0, most)
	}
}

// recursion is a common table that its own query may mention, once the first operand has fixed its columns.
type recursion struct {
	table  *definedTable
	define func(columns []field)
}

func (t *translator) with(q *query, s *scope) string {
	var parts []string
	for _, common := range q.with {
		if s.tables[common.name] != nil {
			fail(problem.General, "Not unique table/alias: '%s'", common.name)
		}
		table := &definedTable{sqlName: t.newName("common")}
		define := func(columns []field) {
			table.columns, s.tables[common.name] = renamed(columns, common.columns), table
		}
		var self *recursion
		if q.recursive {
			self = &recursion{table, define}
		}
		r := t.query(common.query, s, self)
		define(r.columns)
		parts = append(parts, table.sqlName+" AS ("+r.sql+")")
	}
	if q.recursive {
		return "WITH RECURSIVE " + strings.Join(parts, ", ") + " "
	}
	return "WITH " + strings.Join(parts, ", ") + " "
}

func (t *translator) setOperation(q *query, s *scope, self *recursion) relation {
	operands := []relation{t.query(q.operands[0], s, nil)}
	columns := make([]field, len(operands[0].columns))
	for i, column := range operands[0].columns {
		columns[i] = field{name: column.name, expr: expr{typ: column.typ}}
		if self != nil && column.typ.Kind.IsInteger() {
			columns[i].typ = commonType(column.typ, bigIntType)
		}
	}
	if self != nil {
		self.define(columns)
	}
	for _, operand := range q.operands[1:] {
		r := t.query(operand, s, nil)
		if len(r.columns) != len(columns) {
			fail(problem.General, "The used SELECT statements have a different number of columns")
		}
		operands = append(operands, r)
		for i := range columns {
			if self == nil || !self.table.used {
				columns[i].typ = commonType(columns[i].typ, r.columns[i].typ)
			}
		}
	}
	var sql strings.Builder
	for i, operand := range operands {
		if i > 0 {
			sql.WriteString(" " + q.operators[i-1] + " ")
		}
		sql.WriteString("(" + t.conform(operand, columns) + ")")
	}
	r := relation{sql: sql.String(), columns: columns}
	if len(q.order) > 0 || len(q.operands) == 1 && (q.limit != nil || len(q.with) > 0) {
		from := t.derived(r, "", nil)
		order := t.orderBy(q.order, &scope{parent: s, fields: from.fields, aliases: from.fields})
		r.sql = "SELECT " + selectList(from.fields) + " FROM " + from.sql + order
	}
	return r
}

// conform returns a query whose columns have the given types.
func (t *translator) conform(r relation, columns []field) string {
	if slices.EqualFunc(r.columns, columns, func(a, b field) bool { return a.typ.Kind != 0 && TypeSQL(a.typ) == TypeSQL(b.typ) }) {
		return r.sql
	}
	from := t.derived(r, "", nil)
	for i := range from.fields {
		from.fields[i].expr = t.convert(from.fields[i].expr, shown(columns[i].typ))
	}
	return "SELECT " + selectList(from.fields) + " FROM " + from.sql
}

func selectList(columns []field) string {
	parts := make([]string, len(columns))
	for i, column := range columns {
		if column.typ.Kind == 0 || column.typ.Kind.IsNested() && holds(column.typ, func(t schema.Type) bool { return t.Kind == 0 }) {
			column.expr = cast(column.sql, column.typ)
		}
		parts[i] = column.sql + " AS c" + strconv.Itoa(i+1)
	}
	return strings.Join(parts, ", ")
}

func (t *translator) selectCore(core *selectCore, order []orderItem, outer *scope) relation {
	s := &scope{parent: outer, windows: core.windows, clause: "field list"}
	var from source
	tail := ""
	if core.from != nil {
		from = t.from(core.from, outer)
		s.fields, tail = from.fields, " FROM "+from.sql
	}
	var r relation
	for _, item := range core.items {
		if item.node.kind == starNode {
			r.columns = append(r.columns, s.star(item.node.path)...)
		} else {
			r.columns = append(r.columns, field{name: item.name, expr: t.expression(item.node, s)})
		}
		if len(r.columns) > maxColumns {
			fail(problem.TooLarge, "A query has at most %d columns", maxColumns)
		}
	}
	if core.where != nil {
		where := t.convert(t.expression(core.where, s.in("where clause")), booleanType)
		tail += " WHERE " + where.sql
		for _, scan := range from.preserved {
			scan.filter = where.filter
		}
	}
	s.aliases = r.columns
	var grouped []expr
	if core.groups != nil {
		var clause string
		clause, grouped = t.groupBy(core, s.in("group statement"))
		tail += clause
	}
	if core.having != nil {
		tail += t.having(core, s, grouped)
	}
	tail += t.orderBy(order, s)
	if r.sql = "SELECT "; core.distinct {
		r.sql = "SELECT DISTINCT "
	}
	r.sql += selectList(r.columns) + tail
	r.constant = tail == "" && !slices.ContainsFunc(r.columns, func(f field) bool { return f.constant == nil })
	return r
}

// byPosition returns the column of the select list that a bare integer refers to.
func byPosition(n *node, s *scope) (expr, bool) {
	if n.kind != literalNode || n.value.Kind != value.Number {
		return expr{}, false
	}
	position, err := strconv.Atoi(string(n.value.Bytes))
	if err != nil {
		return expr{}, false
	}
	if position < 1 || position > len(s.aliases) {
		fail(problem.UnknownColumn, "Unknown column '%d' in '%s'", position, s.clause)
	}
	return s.aliases[position-1].expr, true
}

// positionOf finds an expression in the select list, or returns -1.
func (t *translator) positionOf(e expr, s *scope) int {
	t.spend(len(s.aliases) / 4)
	return slices.IndexFunc(s.aliases, func(f field) bool { return f.sql == e.sql })
}

func (t *translator) groupBy(core *selectCore, s *scope) (clause string, grouped []expr) {
	sets := make([]string, len(core.groups))
	for i, set := range core.groups {
		keys := make([]expr, len(set))
		for j, n := range set {
			key, positional := byPosition(n, s)
			if !positional {
				key = t.expression(n, s)
			}
			// DuckDB would take a bare number for a position, and wants a subquery given by position.
			position := t.positionOf(key, s)
			if key.constant != nil {
				key = cast(key.sql, key.typ)
			} else if position >= 0 && strings.Contains(key.sql, "SELECT") {
				key.sql = strconv.Itoa(position + 1)
			}
			t.spend(len(key.sql))
			keys[j] = key
		}
		sets[i], grouped = join(keys), append(grouped, keys...)
	}
	switch core.grouping {
	case "":
		return " GROUP BY " + sets[0], grouped
	case "GROUPING SETS":
		return " GROUP BY GROUPING SETS ((" + strings.Join(sets, "), (") + "))", grouped
	default:
		return " GROUP BY " + core.grouping + " (" + sets[0] + ")", grouped
	}
}

// having resolves a name as MySQL does: to a grouped column, else to the select list, else to any column.
func (t *translator) having(core *selectCore, s *scope, grouped []expr) string {
	s = s.in("having clause")
	s.aliasesFirst = true
	s.aliases = slices.DeleteFunc(slices.Clone(s.aliases), func(alias field) bool {
		return slices.ContainsFunc(grouped, func(key expr) bool { return strings.HasSuffix(key.sql, "."+QuoteName(alias.name)) })
	})
	before := t.aggregates
	test := t.convert(t.expression(core.having, s), booleanType).sql
	if core.groups != nil || t.aggregates > before || slices.ContainsFunc(core.items, hasAggregate) {
		return " HAVING " + test
	}
	// With nothing grouped, HAVING is one more WHERE.
	if core.where != nil {
		return " AND " + test
	}
	return " WHERE " + test
}

func hasAggregate(item selectItem) bool {
	n := item.node
	return n.kind == callNode && aggregates[n.name] != nil && n.over == nil ||
		slices.ContainsFunc(n.args, func(arg *node) bool { return hasAggregate(selectItem{node: arg}) })
}

func (t *translator) orderBy(order []orderItem, s *scope) string {
	s = s.in("order clause")
	return t.sortKeys(order, func(n *node) (key expr) {
		key, positional := byPosition(n, s)
		if !positional {
			s.aliasesFirst = n.kind == nameNode
			key = t.expression(n, s)
		}
		if position := t.positionOf(key, s); position >= 0 {
			key.sql = strconv.Itoa(position + 1)
		}
		return key
	})
}

// sortKeys returns an ORDER BY clause, or nothing if every key is constant.
func (t *translator) sortKeys(order []orderItem, translate func(*node) expr) string {
	var keys []string
	for _, item := range order {
		key := translate(item.key)
		if key.constant != nil {
			continue
		}
		if requireOrdered(key); item.descending {
			key.sql += " DESC"
		}
		if item.nullsFirst {
			keys = append(keys, key.sql+" NULLS FIRST")
		} else {
			keys = append(keys, key.sql+" NULLS LAST")
		}
	}
	if keys == nil {
		return ""
	}
	return " ORDER BY " + strings.Join(keys, ", ")
}
