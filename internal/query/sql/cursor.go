package sql

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

const (
	// maxDepth bounds how deep brackets may nest.
	maxDepth = 200
	// maxItems bounds every list but an INSERT's rows.
	maxItems = 65535
)

// parser is a recursive descent parser with one token of look-ahead. The first error stays, and turns every
// later token into End, so the grammar's functions need not check for one.
type parser struct {
	lexer
	token Token
	// taken is the end of the last token consumed, and params is how many of those were ? marks.
	taken, params int
}

func (p *parser) advance() {
	if p.token.Kind == Param {
		p.params++
	}
	p.taken = p.token.End()
	p.token = p.next()
}

func (p *parser) peek() Token {
	ahead := p.lexer
	return ahead.next()
}

func (p *parser) is(text string) bool { return p.token.Is(text) }
func (p *parser) atEnd() bool         { return p.token.Kind == End || p.isMark(';') }

// isMark is a quicker is, for one character.
func (p *parser) isMark(mark byte) bool { return len(p.token.Text) == 1 && p.token.Text[0] == mark }

func (p *parser) acceptMark(mark byte) bool {
	if !p.isMark(mark) {
		return false
	}
	p.advance()
	return true
}

// accept consumes these keywords or symbols if all of them come next.
func (p *parser) accept(texts ...string) bool {
	if !p.is(texts[0]) {
		return false
	}
	before := *p
	for _, text := range texts {
		if !p.is(text) {
			*p = before
			return false
		}
		p.advance()
	}
	return true
}

// acceptAny consumes one of these keywords or symbols, and returns it, or else "".
func (p *parser) acceptAny(texts ...string) string {
	for _, text := range texts {
		if p.accept(text) {
			return text
		}
	}
	return ""
}

func (p *parser) expect(texts ...string) {
	for _, text := range texts {
		if !p.accept(text) {
			p.expected("'" + text + "'")
		}
	}
}

func (p *parser) finish() {
	more := false
	for p.acceptMark(';') {
		more = true
	}
	switch {
	case p.token.Kind == End:
	case more:
		p.expected("one statement, but here starts another")
	default:
		p.expected("the end of the statement")
	}
}

func (p *parser) abort(err error) { p.token = p.stop(err) }

func (p *parser) expected(what string) {
	if p.err == nil {
		p.abort(SyntaxError(p.text, p.token.Pos, "expected "+what))
	}
}

func (p *parser) unsupported(what, advice string) {
	if advice != "" {
		advice = ": " + advice
	}
	p.abort(problem.New(problem.NotSupported, "%s is not supported%s", what, advice))
}

// refuse fails with error 1235 if one of these keywords comes next.
func (p *parser) refuse(prefix string, keywords ...string) {
	if slices.ContainsFunc(keywords, p.is) {
		p.unsupported(prefix+p.keyword(), "")
	}
}

// unsupportedWord fails with error 1235, naming the next one or two words.
func (p *parser) unsupportedWord(prefix string) {
	if p.token.Kind != Word || MayHoldPassword(p.text) {
		p.expected("a keyword that is known after " + strings.TrimSpace(prefix))
		return
	}
	words := p.keyword()
	if next := p.peek(); next.Kind == Word && slices.ContainsFunc(secondWords, next.Is) {
		words += " " + strings.ToUpper(next.Text)
	}
	p.unsupported(prefix+excerpt(words), "")
}

// secondWords end the two-word names of things that Doris has, such as MATERIALIZED VIEW.
var secondWords = []string{"COLUMN", "GROUP", "INDEX", "KEY", "LOAD", "PARTITION", "POLICY", "ROLLUP", "TABLE", "VIEW"}

func (p *parser) keyword() string { return strings.ToUpper(p.token.Text) }

// list calls item for each of one or more items with commas between them.
func (p *parser) list(item func()) {
	for count := 1; ; count++ {
		item()
		if !p.acceptMark(',') {
			return
		}
		if count == maxItems {
			p.abort(problem.New(problem.TooLarge, "a list has more than %d items", maxItems))
		}
	}
}

// enclosed reads a list in parentheses, which may be empty or end with a comma.
func (p *parser) enclosed(item func()) {
	p.expect("(")
	p.list(func() {
		if !p.isMark(')') {
			item()
		}
	})
	if !p.acceptMark(')') {
		p.expected("',' or ')'")
	}
}

// take consumes a token and returns its value, which is a copy so that it does not keep the text alive.
func (p *parser) take() string {
	text := strings.Clone(p.token.Value())
	p.advance()
	return text
}

func (p *parser) name(what string) string {
	if !p.token.IsName() || p.token.Text == "``" {
		p.expected(what)
	}
	return p.take()
}

func (p *parser) columnName() string { return p.name("a column name") }

// columnNames reads one or more in parentheses.
func (p *parser) columnNames() (names []string) {
	p.expect("(")
	p.list(func() { names = append(names, p.columnName()) })
	p.expect(")")
	return names
}

func (p *parser) string(what string) string {
	if p.token.Kind != String {
		p.expected(what + " in quotes")
	}
	return p.take()
}

func (p *parser) nameOrString(what string) string {
	if p.token.Kind == String {
		return p.take()
	}
	return p.name(what)
}

func (p *parser) label() string {
	if p.token.Kind == Number {
		return p.take()
	}
	if p.token.Kind == String && p.token.Value() == "" {
		p.expected("a label")
	}
	return p.nameOrString("a label")
}

func (p *parser) integer(what string) int {
	n, err := strconv.Atoi(p.token.Text)
	if err != nil || n > math.MaxInt32 {
		p.expected(what)
	}
	p.advance()
	return n
}

// expression skips to the next comma or closing bracket that is outside any brackets, and returns the text.
func (p *parser) expression() string {
	start, depth := p.token.Pos, 0
	for !p.atEnd() {
		closes := p.isMark(')') || p.isMark(']') || p.isMark('}')
		if depth == 0 && (closes || p.isMark(',')) {
			break
		}
		if closes {
			depth--
		} else if p.isMark('(') || p.isMark('[') || p.isMark('{') {
			depth++
		}
		if depth > maxDepth {
			p.abort(problem.New(problem.TooLarge, "an expression nests more than %d deep", maxDepth))
		}
		p.advance()
	}
	switch {
	case p.token.Pos == start:
		p.expected("a value")
	case depth > 0:
		p.expected("a closing bracket")
	}
	return p.text[start:max(start, p.taken)]
}

// constant reads a string, a number with any sign, TRUE or FALSE, as text.
func (p *parser) constant(what string) string {
	switch {
	case p.token.Kind == String:
		return p.take()
	case p.accept("TRUE"):
		return "1"
	case p.accept("FALSE"):
		return "0"
	}
	sign := strings.TrimPrefix(p.acceptAny("-", "+"), "+")
	if p.token.Kind != Number {
		p.expected(what)
	}
	return sign + p.take()
}
