package sql

import (
	"encoding/hex"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// TokenKind is the lexical class of a token.
type TokenKind uint8

// The lexical classes.
const (
	End        TokenKind = iota // the end of the text; Tokenize leaves it out
	Word                        // a keyword or an unquoted name
	QuotedName                  // `name`
	String                      // 'text' or "text", with any N or _charset prefix
	Hex                         // X'4142' or 0x4142, with any _charset prefix
	Bits                        // b'101' or 0b101
	Number                      // 12, 1.5, .5 or 1e3, without a sign
	Param                       // ?
	Variable                    // @name, @'name', @@name or @@scope.name
	Symbol                      // an operator or a punctuation mark
)

// Token is one token. Spaces and comments make none.
type Token struct {
	Kind TokenKind
	// Text is the token as written, and Pos is its offset in bytes.
	Text string
	Pos  int
}

// End returns the offset just after the token.
func (t Token) End() int { return t.Pos + len(t.Text) }

// Is reports whether the token is this keyword, in any letter case, or this symbol.
func (t Token) Is(text string) bool {
	return len(t.Text) == len(text) && (t.Kind == Word || t.Kind == Symbol) && strings.EqualFold(t.Text, text)
}

// IsName reports whether the token can be a name.
func (t Token) IsName() bool { return t.Kind == Word || t.Kind == QuotedName }

// Value returns a name or a string without its quotes and escapes, the bytes of a Hex token, the binary
// digits of a Bits token, and the text of any other.
func (t Token) Value() string {
	switch t.Kind {
	case QuotedName:
		return strings.ReplaceAll(t.Text[1:len(t.Text)-1], "``", "`")
	case String, Hex:
		return string(t.appendBytes(nil))
	case Bits:
		return t.digits()
	default:
		return t.Text
	}
}

// digits returns the inside of a Hex or Bits token.
func (t Token) digits() string {
	if quote := strings.IndexByte(t.Text, '\''); quote >= 0 {
		return t.Text[quote+1 : len(t.Text)-1]
	}
	return t.Text[strings.LastIndexAny(t.Text, " \t\r\n\f\v")+3:]
}

// appendBytes appends what a String or Hex token stands for.
func (t Token) appendBytes(dst []byte) []byte {
	if t.Kind == Hex {
		digits := t.digits()
		if len(digits)%2 == 1 {
			digits = "0" + digits
		}
		dst, _ = hex.AppendDecode(dst, []byte(digits)) // The lexer checked the digits.
		return dst
	}
	quote := t.Text[len(t.Text)-1]
	body := t.Text[strings.IndexByte(t.Text, quote)+1 : len(t.Text)-1]
	if strings.IndexByte(body, '\\') < 0 && strings.IndexByte(body, quote) < 0 {
		return append(dst, body...)
	}
	for i := 0; i < len(body); i++ {
		c := body[i]
		switch c {
		case quote:
			i++
		case '\\':
			i++
			c = body[i]
			if escape := strings.IndexByte("0bnrtZ", c); escape >= 0 {
				c = "\x00\b\n\r\t\x1a"[escape]
			} else if c == '%' || c == '_' {
				dst = append(dst, '\\') // Kept for LIKE, as MySQL does.
			}
		}
		dst = append(dst, c)
	}
	return dst
}

// Tokenize cuts text into tokens. The inside of a /*!50700 ... */ comment counts as text.
func Tokenize(text string) ([]Token, error) {
	count, err := CountTokens(text)
	if err != nil {
		return nil, err
	}
	tokens := make([]Token, count)
	l := lexer{text: text}
	for i := range tokens {
		tokens[i] = l.next()
	}
	return tokens, nil
}

// CountTokens fails for a text that is not made of tokens, or has too many.
func CountTokens(text string) (int, error) {
	l := lexer{text: text}
	count := 0
	for ; l.next().Kind != End; count++ {
		if count == maxTokens {
			return 0, problem.New(problem.TooLarge, "the statement has more than %d tokens", maxTokens)
		}
	}
	return count, l.err
}

// maxTokens bounds the memory of a slice or a tree of tokens, which is many times that of their text.
const maxTokens = 1 << 20

// Split cuts a text into its statements, without their semicolons. Empty statements are left out.
func Split(text string) ([]string, error) {
	var statements []string
	l := lexer{text: text}
	start, empty := 0, true
	for {
		token := l.next()
		if token.Kind != End && !token.Is(";") {
			empty = false
			continue
		}
		if l.err != nil {
			return nil, l.err
		}
		if !empty {
			statements = append(statements, strings.TrimSpace(text[start:token.Pos]))
		}
		if token.Kind == End {
			return statements, nil
		}
		start, empty = token.End(), true
	}
}
