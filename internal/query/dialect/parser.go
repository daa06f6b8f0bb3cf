package dialect

import (
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// parser reads tokens into a tree, by recursive descent with no backtracking.
type parser struct {
	text   string
	tokens []sql.Token
	next   int
	args   []value.Value
	// params counts the ? marks so far.
	params                    int
	depth, queryDepth, tables int
}

func newParser(text string, args []value.Value) *parser {
	tokens, err := sql.Tokenize(text)
	check(err)
	return &parser{text: text, tokens: tokens, args: args}
}

func (p *parser) peek(ahead int) sql.Token {
	if p.next+ahead < len(p.tokens) {
		return p.tokens[p.next+ahead]
	}
	return sql.Token{Pos: len(p.text)}
}

func (p *parser) take() sql.Token {
	token := p.peek(0)
	p.next++
	return token
}

// sees reports whether these keywords or symbols come next.
func (p *parser) sees(words ...string) bool {
	for i, word := range words {
		if !p.peek(i).Is(word) {
			return false
		}
	}
	return true
}

func (p *parser) accept(words ...string) bool {
	if !p.sees(words...) {
		return false
	}
	p.next += len(words)
	return true
}

// acceptOne takes whichever of the words comes next and returns it, or else returns "".
func (p *parser) acceptOne(words ...string) string {
	for _, word := range words {
		if p.accept(word) {
			return word
		}
	}
	return ""
}

func (p *parser) expect(words ...string) {
	if !p.accept(words...) {
		p.expected(strings.Join(words, " "))
	}
}

func (p *parser) expected(what string) {
	check(sql.SyntaxError(p.text, p.peek(0).Pos, "expected "+what))
}

func (p *parser) expectEnd() {
	for p.sees(";") {
		p.next++
	}
	if p.peek(0).Kind != sql.End {
		p.expected("the end of the statement")
	}
}

// descend counts one more level of recursion, until the function that it returns is called.
func descend(depth *int, limit int, what string) func() {
	if *depth++; *depth > limit {
		fail(problem.TooLarge, "The statement nests %s more than %d deep", what, limit)
	}
	return func() { *depth-- }
}

func words(text string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(text) {
		set[word] = true
	}
	return set
}

// reserved words are names only in backticks or after a dot.
var reserved = words(`all and as asc between by case collate cross desc distinct div else except exists false for from
	full group having in inner intersect interval into is join lateral left like limit lock minus mod natural not null on
	or order outer over partition qualify regexp right rlike select separator straight_join tablesample then true union
	use force ignore using when where window with xor`)

func (p *parser) seesName() bool {
	token := p.peek(0)
	return token.Kind == sql.QuotedName || token.Kind == sql.Word && !reserved[strings.ToLower(token.Text)]
}

func (p *parser) name() string {
	if !p.seesName() {
		p.expected("a name")
	}
	return p.take().Value()
}

func (p *parser) nameAfterDot() string {
	if !p.peek(0).IsName() {
		p.expected("a name")
	}
	return p.take().Value()
}

// list reads one or more items, separated by commas.
func list[T any](p *parser, item func() T) []T {
	items := []T{item()}
	for p.accept(",") {
		items = append(items, item())
	}
	return items
}

// enclosed reads a list, which may be empty, and the brackets around it.
func enclosed[T any](p *parser, opening, closing string, item func() T) []T {
	p.expect(opening)
	if p.accept(closing) {
		return nil
	}
	items := list(p, item)
	p.expect(closing)
	return items
}

func (p *parser) optionalNames() []string {
	if !p.sees("(") {
		return nil
	}
	return enclosed(p, "(", ")", p.name)
}

func (p *parser) alias() (name string, found bool) {
	written := p.accept("AS")
	if p.peek(0).Kind == sql.String {
		return p.take().Value(), true
	}
	if written || p.seesName() && (!p.sees("OFFSET") || p.peek(1).Kind != sql.Number) {
		return p.name(), true
	}
	return "", false
}

func (p *parser) integer(low, high int) int {
	n, err := strconv.Atoi(p.peek(0).Text)
	if err != nil || n < low || n > high {
		p.expected("a number from " + strconv.Itoa(low) + " to " + strconv.Itoa(high))
	}
	p.next++
	return n
}
