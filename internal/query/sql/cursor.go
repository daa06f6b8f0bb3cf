package sql

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// Cursor walks the tokens of a text, for the parser of statements here and that of queries in package dialect.
// It allocates nothing, and a copy of it is a bookmark. The first error stays, and turns every later token
// into End.
type Cursor struct {
	lexer
	// Token is the one that comes next.
	Token Token
	// OnError, if set, is called with an error of the grammar. It may panic, to leave a recursion at once.
	OnError func(error)
	// taken is the end of the last token consumed, and params is how many of those were ? marks.
	taken, params int
}

// NewCursor starts at an offset of text.
func NewCursor(text string, start int) Cursor {
	c := Cursor{lexer: lexer{text: text, pos: start}}
	c.Advance()
	return c
}

// Advance consumes a token.
func (c *Cursor) Advance() {
	if c.Token.Kind == Param {
		c.params++
	}
	c.taken = c.Token.End()
	c.Token = c.next()
}

// Take consumes a token and returns it.
func (c *Cursor) Take() Token {
	token := c.Token
	c.Advance()
	return token
}

// Peek returns the token that lies this many after Token. It reads them all, so for a long look ahead,
// advance a copy of the cursor.
func (c *Cursor) Peek(ahead int) Token {
	token := c.Token
	rest := c.lexer
	for range ahead {
		token = rest.next()
	}
	return token
}

// Params returns how many ? marks have been consumed.
func (c *Cursor) Params() int { return c.params }

// Since returns the text from an offset to the end of the last token consumed.
func (c *Cursor) Since(start int) string { return c.text[start:max(start, c.taken)] }

// Is reports whether this keyword or symbol comes next.
func (c *Cursor) Is(text string) bool { return c.Token.Is(text) }

// Sees reports whether all these keywords or symbols come next.
func (c *Cursor) Sees(texts ...string) bool {
	for i, text := range texts {
		if !c.Peek(i).Is(text) {
			return false
		}
	}
	return true
}

// Accept consumes these keywords or symbols if all of them come next.
func (c *Cursor) Accept(texts ...string) bool {
	if !c.Is(texts[0]) || !c.Sees(texts...) {
		return false
	}
	for range texts {
		c.Advance()
	}
	return true
}

// AcceptAny consumes one of these keywords or symbols, and returns it, or else "".
func (c *Cursor) AcceptAny(texts ...string) string {
	for _, text := range texts {
		if c.Is(text) {
			c.Advance()
			return text
		}
	}
	return ""
}

// isMark is a quicker Is, for one character.
func (c *Cursor) isMark(mark byte) bool { return len(c.Token.Text) == 1 && c.Token.Text[0] == mark }

func (c *Cursor) acceptMark(mark byte) bool {
	if !c.isMark(mark) {
		return false
	}
	c.Advance()
	return true
}

func (c *Cursor) keyword() string { return strings.ToUpper(c.Token.Text) }

// Expect consumes these keywords or symbols, and fails at the first that is missing.
func (c *Cursor) Expect(texts ...string) {
	for _, text := range texts {
		if !c.Accept(text) {
			c.Expected("'" + text + "'")
		}
	}
}

// Finish fails if anything but semicolons is left.
func (c *Cursor) Finish() {
	more := false
	for c.acceptMark(';') {
		more = true
	}
	switch {
	case c.Token.Kind == End:
	case more:
		c.Expected("one statement, but here starts another")
	default:
		c.Expected("the end of the statement")
	}
}

func (c *Cursor) integer(what string) int { return c.integerWithin(what, 0, math.MaxInt32) }

func (c *Cursor) integerWithin(what string, low, high int) int {
	n, err := strconv.Atoi(c.Token.Text)
	if err != nil || n < low || n > high {
		c.Expected(what)
	}
	c.Advance()
	return n
}

func (c *Cursor) abort(err error) {
	c.Token = c.stop(err)
	if c.OnError != nil {
		c.OnError(c.err)
	}
}

// Expected fails with a syntax error at the token that comes next.
func (c *Cursor) Expected(what string) {
	err := c.err
	if err == nil {
		err = SyntaxError(c.text, c.Token.Pos, "expected "+what)
	}
	c.abort(err)
}

func (c *Cursor) unsupported(what, advice string) {
	if advice != "" {
		advice = ": " + advice
	}
	c.abort(problem.New(problem.NotSupported, "%s is not supported%s", what, advice))
}

// refuse fails with error 1235 if one of these keywords comes next.
func (c *Cursor) refuse(prefix string, keywords ...string) {
	if slices.ContainsFunc(keywords, c.Is) {
		c.unsupported(prefix+c.keyword(), "")
	}
}
