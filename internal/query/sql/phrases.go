package sql

import (
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

const (
	// maxDepth bounds how deep brackets may nest.
	maxDepth = 200
	// maxItems bounds every list but an INSERT's rows.
	maxItems = 65535
)

// parser reads statements by recursive descent. It leaves an error in the cursor and goes on, so the grammar's
// functions need not check for one.
type parser struct{ Cursor }

func (p *parser) atEnd() bool { return p.Token.Kind == End || p.isMark(';') }

// unsupportedWord fails with error 1235, naming the next one or two words.
func (p *parser) unsupportedWord(prefix string) {
	if p.Token.Kind != Word || MayHoldPassword(p.text) {
		p.Expected("a keyword that is known after " + strings.TrimSpace(prefix))
		return
	}
	words := p.keyword()
	if next := p.Peek(1); next.Kind == Word && slices.ContainsFunc(secondWords, next.Is) {
		words += " " + strings.ToUpper(next.Text)
	}
	p.unsupported(prefix+excerpt(words), "")
}

// secondWords end the two-word names of things that Doris has, such as MATERIALIZED VIEW.
var secondWords = []string{"COLUMN", "GROUP", "INDEX", "KEY", "LOAD", "PARTITION", "POLICY", "ROLLUP", "TABLE", "VIEW"}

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
	p.Expect("(")
	p.list(func() {
		if !p.isMark(')') {
			item()
		}
	})
	if !p.acceptMark(')') {
		p.Expected("',' or ')'")
	}
}

// take consumes a token and returns its value, which is a copy so that it does not keep the text alive.
func (p *parser) take() string {
	return strings.Clone(p.Take().Value())
}

func (p *parser) name(what string) string {
	if !p.Token.IsName() || p.Token.Text == "``" {
		p.Expected(what)
	}
	return p.take()
}

func (p *parser) columnName() string { return p.name("a column name") }

// columnNames reads one or more in parentheses.
func (p *parser) columnNames() (names []string) {
	p.Expect("(")
	p.list(func() { names = append(names, p.columnName()) })
	p.Expect(")")
	return names
}

func (p *parser) string(what string) string {
	if p.Token.Kind != String {
		p.Expected(what + " in quotes")
	}
	return p.take()
}

func (p *parser) nameOrString(what string) string {
	if p.Token.Kind == String {
		return p.take()
	}
	return p.name(what)
}

func (p *parser) label() string {
	if p.Token.Kind == Number {
		return p.take()
	}
	if p.Token.Kind == String && p.Token.Value() == "" {
		p.Expected("a label")
	}
	return p.nameOrString("a label")
}

// expression skips to the next comma or closing bracket that is outside any brackets, and returns the text.
func (p *parser) expression() string {
	start, depth := p.Token.Pos, 0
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
		p.Advance()
	}
	switch {
	case p.Token.Pos == start:
		p.Expected("a value")
	case depth > 0:
		p.Expected("a closing bracket")
	}
	return p.Since(start)
}

// constant reads a string, a number with any sign, TRUE or FALSE, as text.
func (p *parser) constant(what string) string {
	switch {
	case p.Token.Kind == String:
		return p.take()
	case p.Accept("TRUE"):
		return "1"
	case p.Accept("FALSE"):
		return "0"
	}
	sign := strings.TrimPrefix(p.AcceptAny("-", "+"), "+")
	if p.Token.Kind != Number {
		p.Expected(what)
	}
	return sign + p.take()
}
