package dialect

import (
	"math/big"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func (t *translator) expression(n *node, s *scope) expr {
	var e expr
	switch n.kind {
	case literalNode, paramNode:
		if e = literal(n.value); n.typ.Kind.IsTime() {
			if e = t.time(e); e.isNull() {
				fail(problem.BadValue, "Incorrect DATETIME value: '%.40s'", n.value.Bytes)
			}
		}
	case nameNode:
		e = t.column(n.path, s)
	case variableNode:
		e = t.variable(n.name)
	case operatorNode:
		e = t.operator(n, s)
	case callNode:
		e = t.call(n, s)
	case castNode:
		operand := n.args[0]
		if n.typ.Kind.IsNumber() {
			operand = hexAsNumber(operand)
		}
		e = t.explicitCast(t.expression(operand, s), n.typ, n.name)
	case subqueryNode:
		e = t.subquery(n, s)
	default:
		what := map[nodeKind]string{starNode: "*", intervalNode: "INTERVAL", lambdaNode: "a lambda"}[n.kind]
		fail(problem.Syntax, "Syntax error: %s cannot stand here, in %s", what, s.clause)
	}
	t.spend(len(e.sql))
	return e
}

func (t *translator) expressions(nodes []*node, s *scope) []expr {
	args := make([]expr, len(nodes))
	for i, n := range nodes {
		args[i] = t.expression(n, s)
	}
	return args
}

func (t *translator) variable(name string) expr {
	if t.session.Variable == nil {
		fail(problem.UnknownVariable, "Unknown variable '%s'", name)
	}
	v, err := t.session.Variable(name)
	check(err)
	return literal(v)
}

func isHex(n *node) bool { return n.kind == literalNode && n.name == hexLiteral }

func hexAsNumber(n *node) *node {
	if !isHex(n) {
		return n
	}
	if len(n.value.Bytes) > 16 {
		fail(problem.BadValue, "A hexadecimal number has at most 32 digits")
	}
	return numberNode(new(big.Int).SetBytes(n.value.Bytes).String())
}

// operands translates the sides of a comparison, where a hexadecimal literal is a number if another side is.
func (t *translator) operands(nodes []*node, s *scope) []expr {
	args := make([]expr, len(nodes))
	for i, n := range nodes {
		if !isHex(n) {
			args[i] = t.expression(n, s)
		}
	}
	numeric := slices.ContainsFunc(args, func(e expr) bool { return isNumeric(e.typ) })
	for i, n := range nodes {
		if isHex(n) && numeric {
			args[i] = t.expression(hexAsNumber(n), s)
		} else if isHex(n) {
			args[i] = t.expression(n, s)
		}
	}
	return args
}

func (t *translator) operator(n *node, s *scope) expr {
	switch n.name {
	case "=", "<>", "<", "<=", ">", ">=", "<=>", "in", "between":
		return t.comparison(n, s)
	case "row":
		requireWidth(len(n.args), 1)
	case "and", "or":
		return t.logical(n.name, t.expressions(n.args, s)...)
	case "xor":
		args := t.convertAll(t.expressions(n.args, s), booleanType)
		return condition(args[0].sql+" <> "+args[1].sql, nil)
	case "not":
		operand := t.convert(t.expression(n.args[0], s), booleanType)
		var f *filter
		if operand.filter != nil && operand.filter.operator == "null" {
			f = &filter{operator: "not null", stored: operand.filter.stored}
		}
		return condition("NOT "+operand.sql, f)
	case "is null":
		operand := t.expression(n.args[0], s)
		var f *filter
		if operand.stored != nil {
			f = &filter{operator: "null", stored: operand.stored}
		}
		return condition(operand.sql+" IS NULL", f)
	case "is true", "is false":
		return condition(t.convert(t.expression(n.args[0], s), booleanType).sql+" "+strings.ToUpper(n.name), nil)
	case "like":
		args := t.convertAll(t.expressions(n.args, s), stringType)
		sql, escape := args[0].sql+" LIKE "+args[1].sql, t.constantText(args[2], "The ESCAPE character")
		// DuckDB matches faster without the clause.
		if args[1].constant == nil || strings.Contains(string(args[1].constant.Bytes), escape) {
			sql += " ESCAPE " + args[2].sql
		}
		return condition(sql, nil)
	case "case":
		return t.choose(t.expressions(n.args, s))
	case "case of":
		return t.once(t.expressions(n.args, s), t.chooseByValue)
	}
	return t.arithmeticNode(n, s)
}

func (t *translator) comparison(n *node, s *scope) expr {
	if first := n.args[0]; first.kind == operatorNode && first.name == "row" && n.name != "between" {
		left, operator := t.row(first, s), strings.Replace(n.name, "in", "=", 1)
		var choices []expr
		for _, right := range n.args[1:] {
			choices = append(choices, t.compareRows(operator, left, t.row(right, s)))
		}
		return t.logical("or", choices...)
	}
	switch args := t.operands(n.args, s); n.name {
	case "in":
		return t.in(args)
	case "between":
		return t.once(args, func(args []expr) expr {
			return t.logical("and", t.compare(">=", args[0], args[1]), t.compare("<=", args[0], args[2]))
		})
	default:
		return t.compare(n.name, args[0], args[1])
	}
}

// choose is CASE. It takes pairs of a condition and a result, then the result otherwise.
func (t *translator) choose(args []expr) expr {
	last := len(args) - 1
	common := args[last].typ
	for i := 1; i < last; i += 2 {
		common = commonType(common, args[i].typ)
	}
	var sql strings.Builder
	for i := 0; i < last; i += 2 {
		sql.WriteString(" WHEN " + t.convert(args[i], booleanType).sql + " THEN " + t.convert(args[i+1], common).sql)
	}
	return expr{sql: "(CASE" + sql.String() + " ELSE " + t.convert(args[last], common).sql + " END)", typ: common}
}

// chooseByValue is CASE with a subject, which comes first.
func (t *translator) chooseByValue(args []expr) expr {
	for i := 1; i < len(args)-1; i += 2 {
		args[i] = t.compare("=", args[0], args[i])
		t.spend(len(args[i].sql))
	}
	return t.choose(args[1:])
}

// once builds an expression that may repeat its arguments, and keeps a random one from being drawn twice.
func (t *translator) once(args []expr, build func(args []expr) expr) expr {
	draws := func(sql string) int { return strings.Count(sql, "random()") + strings.Count(sql, "uuid()") }
	e := build(slices.Clone(args))
	i := slices.IndexFunc(args, func(arg expr) bool { return arg.constant == nil && draws(arg.sql) > 0 })
	if i < 0 || draws(e.sql) <= draws(join(args)) {
		return e
	}
	t.spend(len(e.sql))
	results := t.mapArray(makeArray(t, args[i:i+1]), func(drawn expr) expr {
		args[i] = drawn
		return t.once(args, build)
	})
	return expr{sql: "list_extract(" + results.sql + ", 1)", typ: e.typ}
}

// member selects a field of a STRUCT, or a key of a JSON object.
func (t *translator) member(e expr, name string) expr {
	if e.typ.Kind != schema.Struct {
		return t.elementAt([]expr{e, textConstant(name)})
	}
	i := slices.IndexFunc(e.typ.Fields, func(f schema.Field) bool { return strings.EqualFold(f.Name, name) })
	if i < 0 {
		fail(problem.UnknownColumn, "Unknown field '%s' in %s", name, shown(e.typ))
	}
	return expr{sql: "struct_extract(" + e.sql + ", " + QuoteText(e.typ.Fields[i].Name) + ")", typ: e.typ.Fields[i].Type}
}
