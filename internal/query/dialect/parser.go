package dialect

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// parser reads tokens into a tree, by recursive descent with no backtracking. An error leaves it by a panic.
type parser struct {
	sql.Cursor
	args                      []value.Value
	depth, queryDepth, tables int
	// noQueryBefore is an offset. It saves seesQuery from reading a long query again for each parenthesis around it.
	noQueryBefore int
}

func newParser(text string, args []value.Value) *parser {
	// This bounds the tree, and leaves the cursor no broken token to meet.
	_, err := sql.CountTokens(text)
	check(err)
	p := &parser{Cursor: sql.NewCursor(text, 0), args: args}
	p.OnError = check
	return p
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
	return p.Token.Kind == sql.QuotedName || p.Token.Kind == sql.Word && !reserved[strings.ToLower(p.Token.Text)]
}

func (p *parser) name() string {
	if !p.seesName() {
		p.Expected("a name")
	}
	return p.Take().Value()
}

func (p *parser) nameAfterDot() string {
	if !p.Token.IsName() {
		p.Expected("a name")
	}
	return p.Take().Value()
}

// list reads one or more items, separated by commas.
func list[T any](p *parser, item func() T) []T {
	items := []T{item()}
	for p.Accept(",") {
		items = append(items, item())
	}
	return items
}

// enclosed reads a list, which may be empty, and the brackets around it.
func enclosed[T any](p *parser, opening, closing string, item func() T) []T {
	p.Expect(opening)
	if p.Accept(closing) {
		return nil
	}
	items := list(p, item)
	p.Expect(closing)
	return items
}

func (p *parser) optionalNames() []string {
	if !p.Is("(") {
		return nil
	}
	return enclosed(p, "(", ")", p.name)
}

func (p *parser) alias() (name string, found bool) {
	written := p.Accept("AS")
	if p.Token.Kind == sql.String {
		return p.Take().Value(), true
	}
	if written || p.seesName() && (!p.Is("OFFSET") || p.Peek(1).Kind != sql.Number) {
		return p.name(), true
	}
	return "", false
}
