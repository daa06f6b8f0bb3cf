package streamload

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/decode"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// maxExpressionBytes bounds an expression once the earlier ones that it names are written into it.
const maxExpressionBytes = 64 << 10

// expression is SQL text with its tokens. Its brackets match, so it is safe to put inside a pair.
type expression struct {
	text   string
	tokens []sql.Token
}

func parseExpression(text string) (expression, error) {
	if len(text) > maxExpressionBytes {
		return expression{}, problem.New(problem.TooLarge, "an expression is longer than the limit of %d KB", maxExpressionBytes>>10)
	}
	tokens, err := sql.Tokenize(text)
	if err != nil {
		return expression{}, err
	}
	if len(tokens) == 0 {
		return expression{}, problem.New(problem.Syntax, "Syntax error: an expression is missing")
	}
	depth := 0
	for _, token := range tokens {
		if depth += nesting(token); depth < 0 || token.Is(";") {
			return expression{}, sql.SyntaxError(text, token.Pos, "this does not belong in an expression")
		}
	}
	if depth > 0 {
		return expression{}, sql.SyntaxError(text, len(text), "a bracket is not closed")
	}
	// A comment at the end would swallow a closing bracket.
	return expression{text[:tokens[len(tokens)-1].End()], tokens}, nil
}

// checkGrammar does early what the query engine would, which sees the text only as a part of another and would count
// its positions there. A single token may be a field's name, whatever the word.
func (e expression) checkGrammar() error {
	if len(e.tokens) == 1 {
		return nil
	}
	return dialect.CheckSyntax(e.text, 0, len(e.text))
}

func nesting(token sql.Token) int {
	switch {
	case token.Is("("), token.Is("["), token.Is("{"):
		return 1
	case token.Is(")"), token.Is("]"), token.Is("}"):
		return -1
	}
	return 0
}

// nameAt returns the name that a token refers to, if it may be a field's and not a function's or a type's.
func (e expression) nameAt(i int) (string, bool) {
	if !e.tokens[i].IsName() || i+1 < len(e.tokens) && e.tokens[i+1].Is("(") || i > 0 && e.tokens[i-1].Is("as") {
		return "", false
	}
	return e.tokens[i].Value(), true
}

func (e expression) mentions(name string) bool {
	for i := range e.tokens {
		if found, ok := e.nameAt(i); ok && strings.EqualFold(found, name) {
			return true
		}
	}
	return false
}

// literal returns the value of an expression that is only a constant.
func (e expression) literal() (value.Value, bool) {
	first, last := e.tokens[0], e.tokens[len(e.tokens)-1]
	switch {
	case len(e.tokens) == 2 && first.Is("-") && last.Kind == sql.Number:
		return value.Value{Kind: value.Number, Bytes: []byte("-" + last.Text)}, true
	case len(e.tokens) > 1:
	case first.Kind == sql.Number:
		return value.Value{Kind: value.Number, Bytes: []byte(first.Text)}, true
	case first.Kind == sql.String:
		return value.Value{Kind: value.Text, Bytes: []byte(first.Value())}, true
	case first.Is("null"):
		return value.Value{Kind: value.Null}, true
	case first.Is("true"):
		return value.Value{Kind: value.Bool, Int: 1}, true
	case first.Is("false"):
		return value.Value{Kind: value.Bool}, true
	}
	return value.Value{}, false
}

// clock returns the digits after the second, for an expression that is only now() or its like.
func (e expression) clock() (digits int, ok bool) {
	name, rest := e.tokens[0], e.tokens[1:]
	switch {
	case !name.Is("now") && !name.Is("current_timestamp") && !name.Is("localtimestamp"):
	case len(rest) == 0:
		return 0, !name.Is("now")
	case len(rest) == 2:
		return 0, rest[0].Is("(")
	case len(rest) == 3 && rest[0].Is("("):
		digits, err := strconv.Atoi(rest[1].Text)
		return digits, err == nil && digits <= 6
	}
	return 0, false
}

// assignment is a "name = expression" of the header columns.
type assignment struct {
	name    string
	written expression
	// expression names only fields: the earlier assignments are written out in it.
	expression
}

// columnList is the header columns: the names of the body's fields, and the assignments.
type columnList struct {
	fields      []string
	assignments []assignment
}

func indexOf(names []string, name string) int {
	return slices.IndexFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

func (l *columnList) assigned(name string) int {
	return slices.IndexFunc(l.assignments, func(a assignment) bool { return strings.EqualFold(a.name, name) })
}

func parseColumns(text string) (columnList, error) {
	const maxItems = 4096
	var list columnList
	tokens, err := sql.Tokenize(text)
	for items := 0; err == nil && len(tokens) > 0; items++ {
		if items == maxItems {
			return list, problem.New(problem.TooLarge, "there are more than %d names", maxItems)
		}
		end := 0
		for depth := 0; end < len(tokens) && (depth > 0 || !tokens[end].Is(",")); end++ {
			depth += nesting(tokens[end])
		}
		if end == 0 {
			return list, sql.SyntaxError(text, tokens[0].Pos, "expected a name")
		}
		err = list.add(text, tokens[:end])
		tokens = tokens[min(end+1, len(tokens)):]
	}
	return list, err
}

func (l *columnList) add(text string, item []sql.Token) error {
	if !item[0].IsName() && item[0].Kind != sql.String {
		return sql.SyntaxError(text, item[0].Pos, "expected a name")
	}
	name := item[0].Value()
	if len(item) == 1 && indexOf(l.fields, name) >= 0 || len(item) > 1 && l.assigned(name) >= 0 {
		return problem.New(problem.DuplicateColumn, "%s is named twice", decode.Excerpt([]byte(name)))
	}
	if len(item) == 1 {
		l.fields = append(l.fields, name)
		return nil
	}
	if !item[1].Is("=") {
		return sql.SyntaxError(text, item[1].Pos, "expected a comma or =; put a name with spaces or signs in backticks")
	}
	return l.addAssignment(name, text[item[1].End():item[len(item)-1].End()])
}

func (l *columnList) addAssignment(name, text string) (err error) {
	a := assignment{name: name}
	if a.written, err = parseExpression(strings.TrimSpace(text)); err == nil {
		a.expression, err = l.expand(a.written)
	}
	// As written it may be wrong only in that an earlier assignment has a keyword for its name.
	if err == nil && a.checkGrammar() != nil {
		err = cmp.Or(a.written.checkGrammar(), a.checkGrammar())
	}
	if err != nil {
		return problem.New(problem.CodeOf(err), "in the expression for %s: %w", decode.Excerpt([]byte(name)), err)
	}
	l.assignments = append(l.assignments, a)
	return nil
}

// expand writes out the assignments so far where e names them, so that each may build on those before it.
func (l *columnList) expand(e expression) (expression, error) {
	var text strings.Builder
	copied := 0
	for i, token := range e.tokens {
		name, ok := e.nameAt(i)
		if at := l.assigned(name); ok && at >= 0 {
			if len(e.tokens) == 1 {
				return l.assignments[at].expression, nil
			}
			text.WriteString(e.text[copied:token.Pos] + "(" + l.assignments[at].text + ")")
			copied = token.End()
		}
		if text.Len() > maxExpressionBytes {
			return expression{}, errors.New("an expression grows too long once the names in it are written out")
		}
	}
	return parseExpression(text.String() + e.text[copied:])
}
