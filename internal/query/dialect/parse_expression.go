package dialect

import (
	"math/big"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// branch makes an inner node. A chain such as a+b+c deepens the tree without recursion, so the depth is
// counted here too.
func branch(kind nodeKind, name string, args ...*node) *node {
	n := &node{kind: kind, name: name, args: args}
	for _, arg := range args {
		n.depth = max(n.depth, arg.depth)
	}
	descend(&n.depth, maxDepth, "expressions")
	return n
}

func operation(name string, args ...*node) *node { return branch(operatorNode, name, args...) }
func textNode(text string) *node                 { return &node{value: scalar.Text(text)} }

func numberNode(digits string) *node {
	return &node{value: value.Value{Kind: value.Number, Bytes: []byte(digits)}}
}

func (p *parser) expression() *node {
	defer descend(&p.depth, maxDepth, "expressions")()
	return p.flat("or", "||", func() *node {
		left := p.flat("and", "&&", p.negation)
		for p.Accept("XOR") {
			left = operation("xor", left, p.flat("and", "&&", p.negation))
		}
		return left
	})
}

// flat reads a run of AND or OR into one node, so that its length does not count as depth.
func (p *parser) flat(word, symbol string, operand func() *node) *node {
	args := []*node{operand()}
	for p.AcceptAny(word, symbol) != "" {
		args = append(args, operand())
	}
	if len(args) == 1 {
		return args[0]
	}
	return operation(word, args...)
}

func (p *parser) negation() *node {
	if p.Accept("NOT") {
		defer descend(&p.depth, maxDepth, "expressions")()
		return operation("not", p.negation())
	}
	left := p.predicate()
	for {
		comparison := strings.Replace(p.AcceptAny("=", "<", ">", "<=", ">=", "<>", "!=", "<=>"), "!=", "<>", 1)
		switch {
		case comparison != "" && comparison != "<=>" && p.Peek(1).Is("(") && (p.Is("ANY") || p.Is("SOME") || p.Is("ALL")):
			left = branch(subqueryNode, comparison+" "+p.AcceptAny("ANY", "SOME", "ALL"), left)
			left.query = p.subquery()
		case comparison != "":
			left = operation(comparison, left, p.predicate())
		case p.Accept("IS"):
			negated := p.Accept("NOT")
			test := strings.Replace(p.AcceptAny("null", "unknown", "true", "false"), "unknown", "null", 1)
			if test == "" {
				p.Expected("NULL, TRUE or FALSE")
			}
			if left = operation("is "+test, left); negated {
				left = operation("not", left)
			}
		default:
			return left
		}
	}
}

func (p *parser) predicate() *node {
	left := p.binary(0)
	negated := p.Accept("NOT")
	switch word := p.AcceptAny("in", "between", "like", "regexp", "rlike"); word {
	case "in":
		if p.seesQuery() {
			left = branch(subqueryNode, "= ANY", left)
			left.query = p.subquery()
			break
		}
		p.Expect("(")
		left = operation(word, append([]*node{left}, list(p, p.expression)...)...)
		p.Expect(")")
	case "between":
		low := p.binary(0)
		p.Expect("AND")
		left = operation(word, left, low, p.binary(0))
	case "like":
		pattern, escape := p.binary(0), textNode(`\`)
		if p.Accept("ESCAPE") {
			escape = p.primary()
		}
		left = operation(word, left, pattern, escape)
	case "regexp", "rlike":
		left = branch(callNode, "regexp", left, p.binary(0))
	default:
		if negated {
			p.Expected("IN, BETWEEN, LIKE or REGEXP")
		}
		if p.seesMatch() {
			unsupported("Full-text search with MATCH")
		}
	}
	if negated {
		return operation("not", left)
	}
	return left
}

// seesMatch reports whether the rest of Doris's a MATCH_ANY 'b', or of MySQL's MATCH (a) AGAINST ('b'), comes next.
func (p *parser) seesMatch() bool {
	if !strings.HasPrefix(strings.ToUpper(p.Token.Text), "MATCH") {
		return p.Sees("AGAINST", "(")
	}
	operand := p.Peek(1).Kind
	return operand == sql.String || operand == sql.Param
}

// binaryLevels lists the operators from the loosest to the tightest.
var binaryLevels = [][]string{{"|"}, {"&"}, {"<<", ">>"}, {"+", "-"}, {"*", "/", "%", "div", "mod"}, {"^"}}

func (p *parser) binary(level int) *node {
	if level == len(binaryLevels) {
		return p.unary()
	}
	left := p.binary(level + 1)
	for {
		name := p.AcceptAny(binaryLevels[level]...)
		if name == "" {
			return left
		}
		left = operation(strings.Replace(name, "mod", "%", 1), left, p.binary(level+1))
	}
}

func (p *parser) unary() *node {
	sign := p.AcceptAny("-", "+", "~", "!")
	if sign == "" && p.Is("BINARY") && (p.Peek(1).Kind == sql.String || p.Peek(1).IsName() && !reserved[strings.ToLower(p.Peek(1).Text)]) {
		sign = p.AcceptAny("binary")
	}
	if sign == "" {
		return p.postfix()
	}
	defer descend(&p.depth, maxDepth, "expressions")()
	if sign == "-" && p.Token.Kind == sql.Number {
		return numberNode("-" + p.Take().Text)
	}
	switch operand := p.unary(); sign {
	case "+":
		return operand
	case "!":
		return operation("not", operand)
	case "binary":
		return branch(callNode, "concat", operand)
	default:
		return operation("unary "+sign, operand)
	}
}

func (p *parser) postfix() *node {
	n := p.primary()
	for {
		switch p.AcceptAny("[", "->", "->>", "COLLATE") {
		case "[":
			n = branch(callNode, "element_at", n, p.expression())
			p.Expect("]")
		case "->":
			n = branch(callNode, "json_extract", n, p.primary())
		case "->>":
			n = branch(callNode, "json_unquote", branch(callNode, "json_extract", n, p.primary()))
		case "COLLATE":
			if name := strings.ToLower(p.Take().Value()); !strings.HasSuffix(name, "_bin") && name != "binary" {
				unsupported("A collation that is not binary")
			}
		default:
			return n
		}
	}
}

func (p *parser) primary() *node {
	defer descend(&p.depth, 2*maxDepth, "expressions")()
	switch token := p.Token; token.Kind {
	case sql.Number:
		return numberNode(p.Take().Text)
	case sql.String:
		var text strings.Builder
		for p.Token.Kind == sql.String {
			text.WriteString(p.Take().Value())
		}
		return textNode(text.String())
	case sql.Hex:
		n := textNode(p.Take().Value())
		n.name = hexLiteral
		return n
	case sql.Bits:
		n, _ := new(big.Int).SetString("0"+p.Take().Value(), 2)
		return numberNode(n.String())
	case sql.Variable:
		p.Advance()
		if p.Is(":=") {
			unsupported("Assigning a variable inside a query")
		}
		return &node{kind: variableNode, name: token.Text}
	case sql.Param:
		n := &node{kind: paramNode}
		if p.Params() < len(p.args) {
			n.value = p.args[p.Params()]
		}
		p.Advance()
		return n
	case sql.Symbol:
		return p.bracketed()
	case sql.Word:
		if n := p.keywordExpression(); n != nil {
			return n
		}
	}
	if !p.seesName() {
		p.Expected("an expression")
	}
	n := &node{kind: nameNode, path: []string{p.name()}}
	for p.Accept(".") {
		if p.Accept("*") {
			n.kind = starNode
			break
		}
		n.path = append(n.path, p.nameAfterDot())
	}
	return n
}

func (p *parser) bracketed() *node {
	switch {
	case p.seesQuery():
		return &node{kind: subqueryNode, query: p.subquery()}
	case p.Is("["):
		return branch(callNode, "array", enclosed(p, "[", "]", p.expression)...)
	case p.Is("{"):
		return branch(callNode, "map", slices.Concat(enclosed(p, "{", "}", func() []*node {
			key := p.expression()
			p.Expect(":")
			return []*node{key, p.expression()}
		})...)...)
	case !p.Accept("("):
		p.Expected("an expression")
	}
	items := list(p, p.expression)
	if p.Expect(")"); len(items) > 1 {
		return operation("row", items...)
	}
	return items[0]
}

var (
	// bareFunctions need no parentheses.
	bareFunctions = words("current_timestamp current_date current_time current_user localtime localtimestamp utc_timestamp utc_date")
	// reservedFunctions have the name of a reserved word.
	reservedFunctions = words("left right mod regexp")
)

// keywordExpression reads a call, or an expression that starts with a keyword. It returns nil for a name.
func (p *parser) keywordExpression() *node {
	word := strings.ToLower(p.Token.Text)
	switch {
	case p.Accept("NULL"):
		return &node{}
	case p.AcceptAny("TRUE", "FALSE") != "":
		return &node{value: value.Value{Kind: value.Bool, Int: scalar.Bool(word == "true").Int}}
	case p.Accept("CASE"):
		return p.caseExpression()
	case p.Accept("EXISTS"):
		return &node{kind: subqueryNode, name: "exists", query: p.subquery()}
	case p.Accept("INTERVAL"):
		count := p.binary(0)
		return branch(intervalNode, p.unit(), count)
	case p.Peek(1).Kind == sql.String && p.AcceptAny("DATE", "TIMESTAMP") != "":
		n := textNode(p.Take().Value())
		n.typ.Kind = schema.DateTime
		return n
	case p.Peek(1).Is("(") && (p.seesName() || reservedFunctions[word]):
		return p.call()
	case bareFunctions[word]:
		p.Advance()
		return branch(callNode, word)
	}
	return nil
}

func (p *parser) unit() string {
	if p.Token.Kind != sql.Word {
		p.Expected("a unit of time")
	}
	return strings.TrimPrefix(strings.ToLower(p.Take().Text), "sql_tsi_")
}

// caseExpression gives pairs of a condition and a result, then the result otherwise. In a "case of" node the
// subject comes first.
func (p *parser) caseExpression() *node {
	name, args := "case", []*node{}
	if !p.Is("WHEN") {
		name, args = "case of", append(args, p.expression())
	}
	p.Expect("WHEN")
	for more := true; more; more = p.Accept("WHEN") {
		args = append(args, p.expression())
		p.Expect("THEN")
		args = append(args, p.expression())
	}
	otherwise := &node{}
	if p.Accept("ELSE") {
		otherwise = p.expression()
	}
	p.Expect("END")
	return operation(name, append(args, otherwise)...)
}
