package dialect

import (
	"math"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// maxExactDouble is the bound below which a DOUBLE holds every integer.
const maxExactDouble = 1 << 53

// comparable converts expressions to the type in which they are compared: a time if any is one, else a number
// if any is one.
func (t *translator) comparable(args ...expr) []expr {
	args = slices.Clone(args)
	has := func(test func(schema.Type) bool) bool {
		return slices.ContainsFunc(args, func(e expr) bool { return test(e.typ) })
	}
	hasTime, hasNumber := has(func(t schema.Type) bool { return t.Kind.IsTime() }), has(isNumeric)
	hasExact, hasBoolean := has(isExact), has(func(t schema.Type) bool { return t.Kind == schema.Boolean })
	hasPlain := has(func(t schema.Type) bool { return t.Kind != 0 && !isJSON(t) })
	hasWideConstant := slices.ContainsFunc(args, func(e expr) bool {
		n := e.exactValue()
		return n != nil && n.IsInt() && n.Num().BitLen() > 53
	})
	for i, arg := range args {
		if isJSON(arg.typ) && hasPlain {
			if arg = t.inGo("json_scalar", arg); hasBoolean {
				arg = t.convert(arg, booleanType)
			}
		}
		switch known := arg.constant != nil && !arg.isNull(); {
		case arg.typ.Kind == 0 || arg.typ.Kind.IsNested():
		case hasTime:
			parsed := t.time(arg)
			if known && parsed.isNull() {
				fail(problem.BadValue, "Incorrect DATETIME value: '%.40s'", scalar.AppendText(nil, arg.typ, *arg.constant))
			}
			arg = parsed
		case hasNumber && arg.typ.Kind.IsText() && known && scalar.Exact(arg.constant.Bytes) != nil:
			arg = numberLiteral([]byte(strings.TrimSpace(string(arg.constant.Bytes))))
		case hasWideConstant && arg.typ.Kind.IsText():
			arg = t.convert(arg, largeIntType)
		case hasNumber && arg.typ.Kind.IsText():
			arg = t.number(arg)
		case hasExact && known && isFloat(arg.typ):
			// Some drivers bind every integer as a DOUBLE.
			if f := arg.constant.Float; f == math.Trunc(f) && math.Abs(f) < maxExactDouble {
				arg = integerConstant(int64(f))
			}
		}
		args[i] = arg
	}
	if !has(func(t schema.Type) bool { return !t.Kind.IsInteger() }) {
		return args
	}
	args, _ = t.unify(args)
	return args
}

// requireOrdered refuses to order JSON, which is text to DuckDB: 10 would come before 9.
func requireOrdered(e expr) {
	if isJSON(e.typ) {
		fail(problem.NotSupported, "Ordering JSON values is not supported; CAST them to a number or a string")
	}
}

func condition(sql string, f *filter) expr {
	return expr{sql: "(" + sql + ")", typ: booleanType, filter: f}
}

func (t *translator) compare(operator string, left, right expr) expr {
	pair := t.comparable(left, right)
	if operator != "=" && operator != "<>" && operator != "<=>" {
		requireOrdered(pair[0])
	}
	if operator == "<=>" {
		return condition(pair[0].sql+" IS NOT DISTINCT FROM "+pair[1].sql, nil)
	}
	return condition(pair[0].sql+" "+operator+" "+pair[1].sql, comparisonFilter(operator, pair[0], pair[1]))
}

func (t *translator) in(args []expr) expr {
	args = t.comparable(args...)
	// Trying a long list on every rowset would cost more than it saves.
	const mostTried = 1000
	var f *filter
	if len(args)-1 <= mostTried {
		f = &filter{operator: "or"}
		for _, arg := range args[1:] {
			f.parts = append(f.parts, comparisonFilter("=", args[0], arg))
		}
	}
	return condition(args[0].sql+" IN ("+join(args[1:])+")", f)
}

// logical joins conditions with "and" or "or".
func (t *translator) logical(operator string, args ...expr) expr {
	f, parts := &filter{operator: operator}, make([]string, len(args))
	for i, arg := range args {
		parts[i], f.parts = t.convert(arg, booleanType).sql, append(f.parts, filterOf(arg))
	}
	return condition(strings.Join(parts, " "+strings.ToUpper(operator)+" "), f)
}

// compareRows compares (a, b) with (c, d) column by column, which gives NULLs their meaning in MySQL.
func (t *translator) compareRows(operator string, left, right []expr) expr {
	requireWidth(len(right), len(left))
	if len(left) == 1 {
		return t.compare(operator, left[0], right[0])
	}
	rest := t.compareRows(operator, left[1:], right[1:])
	t.spend(len(rest.sql))
	switch operator {
	case "=", "<=>":
		return t.logical("and", t.compare(operator, left[0], right[0]), rest)
	case "<>":
		return t.logical("or", t.compare(operator, left[0], right[0]), rest)
	}
	return t.logical("or", t.compare(operator[:1], left[0], right[0]), t.logical("and", t.compare("=", left[0], right[0]), rest))
}

func requireWidth(got, want int) {
	if got != want {
		fail(problem.General, "Operand should contain %d column(s)", want)
	}
}

// row translates (a, b) into its parts, and any other expression into one.
func (t *translator) row(n *node, s *scope) []expr {
	if n.kind == operatorNode && n.name == "row" {
		if len(n.args) > maxDepth {
			fail(problem.TooLarge, "A row in a comparison has at most %d columns", maxDepth)
		}
		return t.expressions(n.args, s)
	}
	return []expr{t.expression(n, s)}
}

func (t *translator) subquery(n *node, s *scope) expr {
	if t.rowOnly {
		unsupported("A subquery in a load's expression")
	}
	inner := t.query(n.query, s, nil)
	switch n.name {
	case "exists":
		return condition("EXISTS ("+inner.sql+")", nil)
	case "":
		requireWidth(len(inner.columns), 1)
		return expr{sql: "(" + inner.sql + ")", typ: inner.columns[0].typ}
	}
	left, from := t.row(n.args[0], s), t.derived(inner, "", nil)
	requireWidth(len(from.fields), len(left))
	right := make([]expr, len(left))
	for i := range right {
		right[i] = from.fields[i].expr
	}
	if len(left) == 1 {
		pair := t.comparable(left[0], right[0])
		if !strings.HasPrefix(n.name, "=") && !strings.HasPrefix(n.name, "<>") {
			requireOrdered(pair[0])
		}
		return condition(pair[0].sql+" "+n.name+" (SELECT "+pair[1].sql+" FROM "+from.sql+")", nil)
	}
	if n.name != "= ANY" {
		unsupported("Comparing a row with ANY or ALL")
	}
	exists := "EXISTS (SELECT 1 FROM " + from.sql + " WHERE " + t.compareRows("=", left, right).sql
	return condition("CASE WHEN "+exists+") THEN TRUE WHEN "+exists+" IS NULL) THEN NULL ELSE FALSE END", nil)
}
