package dialect

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// aggregateCall is a call of an aggregate or window function, with its parts translated.
type aggregateCall struct {
	*translator
	node        *node
	args        []expr
	separator   *expr
	order, over string
}

// as writes the call under DuckDB's name for it.
func (c *aggregateCall) as(function string, args ...expr) string {
	return c.filtered(function, "", args...)
}

func (c *aggregateCall) filtered(function, filter string, args ...expr) string {
	distinct := ""
	if c.node.distinct {
		distinct = "DISTINCT "
	}
	if filter != "" {
		filter = " FILTER (WHERE " + filter + ")"
	}
	return function + "(" + distinct + join(args) + c.order + ")" + filter + c.over
}

type aggregate struct {
	least, most int
	build       func(c *aggregateCall) expr
}

// typed converts every argument to one type, and has a fixed result. The zero type converts nothing.
func typed(function string, count int, params, result schema.Type) *aggregate {
	return &aggregate{count, count, func(c *aggregateCall) expr {
		return cast(c.as(function, c.convertAll(c.args, params)...), result)
	}}
}

// picking returns one of the values of its first argument.
func picking(function string, count int) *aggregate {
	return &aggregate{count, count, func(c *aggregateCall) expr {
		if strings.Contains(function, "min") || strings.Contains(function, "max") {
			requireOrdered(c.args[count-1])
		}
		return expr{sql: c.as(function, c.args...), typ: c.args[0].typ}
	}}
}

func collecting(distinct, withNulls bool) *aggregate {
	return &aggregate{1, 1, func(c *aggregateCall) expr {
		filter := c.args[0].sql + " IS NOT NULL"
		if withNulls {
			filter = ""
		}
		c.node.distinct = c.node.distinct || distinct
		return cast("coalesce("+c.filtered("list", filter, c.args[0])+", [])", arrayOf(c.args[0].typ))
	}}
}

// shifting is LAG or LEAD.
func shifting(function string) *aggregate {
	return &aggregate{1, 3, func(c *aggregateCall) expr {
		args := slices.Clone(c.args)
		if len(args) == 3 {
			both, _ := c.unify([]expr{args[0], args[2]})
			args[0], args[2] = both[0], both[1]
		}
		return expr{sql: c.as(function, args...), typ: args[0].typ}
	}}
}

var aggregates = byEachName(map[string]*aggregate{
	"count":                         {0, maxDepth, count},
	"multi_distinct_count":          {1, maxDepth, func(c *aggregateCall) expr { c.node.distinct = true; return count(c) }},
	"count_if":                      {1, 1, countIf},
	"approx_count_distinct ndv":     typed("approx_count_distinct", 1, schema.Type{}, bigIntType),
	"sum":                           {1, 1, sum},
	"avg":                           {1, 1, average},
	"min":                           picking("min", 1),
	"max":                           picking("max", 1),
	"any_value any":                 picking("any_value", 1),
	"min_by":                        picking("arg_min_null", 2),
	"max_by":                        picking("arg_max_null", 2),
	"group_concat":                  {1, maxDepth, groupConcat},
	"std stddev stddev_pop":         typed("stddev_pop", 1, doubleType, doubleType),
	"stddev_samp":                   typed("stddev_samp", 1, doubleType, doubleType),
	"variance var_pop variance_pop": typed("var_pop", 1, doubleType, doubleType),
	"var_samp variance_samp":        typed("var_samp", 1, doubleType, doubleType),
	"covar covar_pop":               typed("covar_pop", 2, doubleType, doubleType),
	"covar_samp":                    typed("covar_samp", 2, doubleType, doubleType),
	"corr":                          typed("corr", 2, doubleType, doubleType),
	"median":                        typed("median", 1, doubleType, doubleType),
	"percentile percentile_approx":  typed("quantile_cont", 2, doubleType, doubleType),
	"bit_and group_bit_and":         typed("bit_and", 1, bigIntType, bigIntType),
	"bit_or group_bit_or":           typed("bit_or", 1, bigIntType, bigIntType),
	"bit_xor group_bit_xor":         typed("bit_xor", 1, bigIntType, bigIntType),
	"array_agg":                     collecting(false, true),
	"collect_list group_array":      collecting(false, false),
	"collect_set group_uniq_array":  collecting(true, false),
	"grouping grouping_id":          {1, 32, func(c *aggregateCall) expr { return cast(c.as("grouping", c.args...), bigIntType) }},
	"row_number":                    typed("row_number", 0, bigIntType, bigIntType),
	"rank":                          typed("rank", 0, bigIntType, bigIntType),
	"dense_rank":                    typed("dense_rank", 0, bigIntType, bigIntType),
	"ntile":                         typed("ntile", 1, bigIntType, bigIntType),
	"percent_rank":                  typed("percent_rank", 0, doubleType, doubleType),
	"cume_dist":                     typed("cume_dist", 0, doubleType, doubleType),
	"first_value":                   picking("first_value", 1),
	"last_value":                    picking("last_value", 1),
	"nth_value":                     picking("nth_value", 2),
	"lag":                           shifting("lag"),
	"lead":                          shifting("lead"),
})

var windowOnly = words("row_number rank dense_rank ntile percent_rank cume_dist first_value last_value nth_value lag lead")

func (t *translator) aggregate(n *node, s *scope, f *aggregate) expr {
	if t.rowOnly {
		unsupported("The aggregate function " + n.name + " in a load's expression")
	}
	if len(n.args) < f.least || len(n.args) > f.most {
		wrongCount(n.name)
	}
	if n.over == nil && windowOnly[n.name] {
		fail(problem.Syntax, "Syntax error: %s needs an OVER clause", n.name)
	}
	s = s.in(s.clause)
	s.aliasesFirst = false
	c := &aggregateCall{translator: t, node: n, args: t.expressions(n.args, s)}
	if n.separator != nil {
		c.separator = new(t.expression(n.separator, s))
	}
	c.order = t.sortKeys(n.order, func(key *node) expr {
		if e, positional := byPosition(key, &scope{aliases: asFields(c.args), clause: n.name}); positional {
			return e
		}
		return t.expression(key, s)
	})
	if n.over != nil {
		c.over = " OVER (" + t.window(n.over, s) + ")"
	} else {
		t.aggregates++
	}
	return f.build(c)
}

func asFields(args []expr) []field {
	fields := make([]field, len(args))
	for i, arg := range args {
		fields[i] = field{name: string(rune('a' + i)), expr: arg}
	}
	return fields
}

func (t *translator) window(named *window, s *scope) string {
	w := *named
	for hops := 0; w.base != ""; hops++ {
		base := s.windows[strings.ToLower(w.base)]
		if base == nil || hops > len(s.windows) {
			fail(problem.General, "Window name '%s' is not defined", w.base)
		}
		w.base, w.partition, w.order = base.base, slices.Concat(base.partition, w.partition), slices.Concat(base.order, w.order)
		if w.frame == "" {
			w.frame, w.bounds = base.frame, base.bounds
		}
		t.spend(len(w.partition) + len(w.order))
	}
	// A window's keys hold no window function, so they need no windows; this also ends a circular definition.
	s = s.in(s.clause)
	s.windows = nil
	sql := t.sortKeys(w.order, func(key *node) expr { return t.expression(key, s) })
	if len(w.partition) > 0 {
		sql = "PARTITION BY " + join(t.expressions(w.partition, s)) + sql
	}
	bounds := make([]string, len(w.bounds))
	for i, bound := range w.bounds {
		switch bounds[i] = bound.words; {
		case bound.offset == nil:
		case bound.offset.kind == intervalNode:
			count := t.constantInteger(t.expression(bound.offset.args[0], s), "A frame's interval", 0, 1<<31-1)
			unitOf(bound.offset.name)
			bounds[i] = "INTERVAL " + strconv.FormatInt(count, 10) + " " + bound.offset.name + bound.words
		default:
			bounds[i] = t.expression(bound.offset, s).sql + bound.words
		}
	}
	if len(bounds) == 2 {
		w.frame += " BETWEEN"
	}
	return sql + " " + w.frame + " " + strings.Join(bounds, " AND ")
}

func count(c *aggregateCall) expr {
	if len(c.args) <= 1 {
		return expr{sql: c.as("count", c.args...), typ: bigIntType}
	}
	if !c.node.distinct {
		wrongCount("count")
	}
	return expr{sql: c.filtered("count", allPresent(c.args), expr{sql: "row(" + join(c.args) + ")"}), typ: bigIntType}
}

func countIf(c *aggregateCall) expr {
	return expr{sql: c.filtered("count", c.convert(c.args[0], booleanType).sql), typ: bigIntType}
}

func allPresent(args []expr) string {
	tests := make([]string, len(args))
	for i, arg := range args {
		tests[i] = arg.sql + " IS NOT NULL"
	}
	return strings.Join(tests, " AND ")
}

func sum(c *aggregateCall) expr {
	x := c.number(c.args[0])
	if x.typ.Kind == schema.Decimal {
		return cast(c.as("sum", x), decimalType(schema.MaxDecimalPrecision, x.typ.Scale))
	}
	return cast(c.as("sum", x), commonType(x.typ, bigIntType))
}

func average(c *aggregateCall) expr {
	x := c.number(c.args[0])
	if x.typ.Kind == schema.Decimal {
		return c.divide(sum(c), count(c), max(x.typ.Scale, quotientDigits))
	}
	return cast(c.as("avg", x), doubleType)
}

// groupConcat reads a constant second argument as Doris does, as the separator. Otherwise it joins its
// arguments, as MySQL does.
func groupConcat(c *aggregateCall) expr {
	args := c.args
	if c.separator == nil && len(args) == 2 && args[1].constant != nil {
		args, c.separator = args[:1], &args[1]
	}
	text, separator := c.concat(args), c.text(*cmp.Or(c.separator, new(textConstant(","))))
	if !c.node.distinct || c.order == "" {
		return expr{sql: c.as("string_agg", text, separator), typ: stringType}
	}
	// DuckDB orders distinct values only by themselves, so list them all and keep each one's first place.
	c.node.distinct = false
	all := c.filtered("list", text.sql+" IS NOT NULL", text)
	return expr{sql: "list_aggregate(" + c.firstOfEach(all) + ", 'string_agg', " + separator.sql + ")", typ: stringType}
}
