package sql

import "strings"

// lexer yields one token at a time and allocates nothing. A copy of it is a bookmark.
type lexer struct {
	text string
	pos  int
	// err is the first error. After it, every token is End.
	err error
	// versioned is true inside /*! ... */.
	versioned bool
}

// at returns the byte at i, or 0 outside the text.
func (l *lexer) at(i int) byte {
	if uint(i) < uint(len(l.text)) {
		return l.text[i]
	}
	return 0
}

func isDigit(c byte) bool    { return c-'0' < 10 }
func isHexDigit(c byte) bool { return isDigit(c) || c|0x20-'a' < 6 }
func isBit(c byte) bool      { return c-'0' < 2 }
func isSpace(c byte) bool    { return c == ' ' || c-'\t' < 5 }
func isWordByte(c byte) bool {
	return c|0x20-'a' < 26 || isDigit(c) || c == '_' || c == '$' || c >= 0x80
}

// span returns the end of the run of bytes in a class that starts at i.
func (l *lexer) span(i int, in func(byte) bool) int {
	for i < len(l.text) && in(l.text[i]) {
		i++
	}
	return i
}

func (l *lexer) emit(kind TokenKind, end int) Token {
	start := l.pos
	l.pos = end
	return Token{Kind: kind, Text: l.text[start:end], Pos: start}
}

func (l *lexer) fail(reason string) Token {
	return l.stop(SyntaxError(l.text, l.pos, reason))
}

// stop records err, unless there is an earlier one, and ends the text.
func (l *lexer) stop(err error) Token {
	if l.err == nil {
		l.err = err
	}
	l.pos = len(l.text)
	return Token{Pos: l.pos}
}

func (l *lexer) next() Token {
	for l.pos < len(l.text) {
		switch c := l.text[l.pos]; {
		case c == ',' || c == '(' || c == ')':
			return l.emit(Symbol, l.pos+1)
		case isSpace(c):
			l.pos++
		case isDigit(c):
			return l.number()
		case c == '\'' || c == '"':
			return l.quoted(String, l.pos)
		case c == '`':
			return l.quoted(QuotedName, l.pos)
		case c == 0xef && strings.HasPrefix(l.text[l.pos:], byteOrderMark):
			l.pos += len(byteOrderMark)
		case isWordByte(c) && c != '$':
			return l.word()
		case c == '?':
			return l.emit(Param, l.pos+1)
		case c == '@':
			return l.variable()
		case c == '.' && isDigit(l.at(l.pos+1)) && !isWordByte(l.at(l.pos-1)) && l.at(l.pos-1) != '`':
			return l.number()
		case !l.skipComment():
			return l.symbol()
		}
	}
	return Token{Pos: l.pos}
}

const byteOrderMark = "\xef\xbb\xbf"

func (l *lexer) skipComment() bool {
	rest := l.text[l.pos:]
	switch {
	case rest[0] == '#' || strings.HasPrefix(rest, "--") && l.dashesStartComment():
		line, _, _ := strings.Cut(rest, "\n")
		l.pos += len(line)
	case strings.HasPrefix(rest, "/*!"):
		l.pos, l.versioned = l.span(l.pos+3, isDigit), true
	case l.versioned && strings.HasPrefix(rest, "*/"):
		l.pos, l.versioned = l.pos+2, false
	case strings.HasPrefix(rest, "/*"):
		if end := strings.Index(rest[2:], "*/"); end >= 0 {
			l.pos += end + 4
		} else {
			l.fail("this comment is never closed")
		}
	default:
		return false
	}
	return true
}

// dashesStartComment accepts MySQL's "-- " and Doris's "--word", but never "--1": a client that fills in
// "a-?" with a negative number must not comment out the rest of its line.
func (l *lexer) dashesStartComment() bool {
	before, after := l.at(l.pos-1), l.at(l.pos+2)
	return after <= ' ' || (before <= ' ' || before == ',') && !isDigit(after) && after != '.'
}

// quoted reads a token that starts at l.pos and whose opening quote is at open.
func (l *lexer) quoted(kind TokenKind, open int) Token {
	text, quote := l.text, l.text[open]
	for i := open + 1; i < len(text); i++ {
		switch text[i] {
		case quote:
			if l.at(i+1) != quote {
				return l.emit(kind, i+1)
			}
			i++
		case '\\':
			if quote != '`' {
				i++
			}
		}
	}
	return l.fail("this quote is never closed")
}

func (l *lexer) word() Token {
	end := l.span(l.pos, isWordByte)
	word := l.text[l.pos:end]
	if len(word) == 1 && l.at(end) == '\'' {
		switch word[0] | 0x20 {
		case 'x':
			return l.quotedHex(end)
		case 'b':
			return l.quotedDigits(Bits, end, isBit)
		case 'n':
			return l.quoted(String, end)
		}
	}
	if word[0] == '_' && IsUTF8Charset(word[1:]) {
		start := l.span(end, isSpace)
		switch first, second := l.at(start), l.at(start+1); {
		case first == '\'' || first == '"':
			return l.quoted(String, start)
		case first|0x20 == 'x' && second == '\'':
			return l.quotedHex(start + 1)
		case first == '0' && second == 'x' && isHexDigit(l.at(start+2)):
			return l.emit(Hex, l.span(start+2, isHexDigit))
		}
	}
	return l.emit(Word, end)
}

// IsUTF8Charset reports whether text in the named character set can be taken as UTF-8.
func IsUTF8Charset(name string) bool {
	for _, known := range [...]string{"utf8mb4", "utf8", "utf8mb3", "utf-8", "binary", "ascii"} {
		if strings.EqualFold(name, known) {
			return true
		}
	}
	return false
}

func (l *lexer) quotedHex(open int) Token {
	if (l.span(open+1, isHexDigit)-open)%2 == 0 {
		return l.fail("expected pairs of hexadecimal digits")
	}
	return l.quotedDigits(Hex, open, isHexDigit)
}

func (l *lexer) quotedDigits(kind TokenKind, open int, digit func(byte) bool) Token {
	end := l.span(open+1, digit)
	if l.at(end) != '\'' {
		return l.fail("expected digits and a closing quote")
	}
	return l.emit(kind, end+1)
}

// number also reads names that start with a digit, such as 1st.
func (l *lexer) number() Token {
	end := l.span(l.pos, isDigit)
	if c := l.at(end); c != '.' && !isWordByte(c) {
		return l.emit(Number, end)
	}
	fraction := l.at(end) == '.'
	if fraction {
		end = l.span(end+1, isDigit)
	}
	if l.at(end)|0x20 == 'e' {
		digits := end + 1
		if c := l.at(digits); c == '+' || c == '-' {
			digits++
		}
		if isDigit(l.at(digits)) {
			return l.emit(Number, l.span(digits, isDigit))
		}
	}
	if fraction {
		return l.emit(Number, end)
	}
	end = l.span(end, isWordByte)
	switch word := l.text[l.pos:end]; {
	case len(word) > 2 && word[:2] == "0x" && l.span(l.pos+2, isHexDigit) == end:
		return l.emit(Hex, end)
	case len(word) > 2 && word[:2] == "0b" && l.span(l.pos+2, isBit) == end:
		return l.emit(Bits, end)
	}
	return l.emit(Word, end)
}

func (l *lexer) variable() Token {
	start := l.pos + 1
	switch l.at(start) {
	case '\'', '"', '`':
		return l.quoted(Variable, start)
	case '@':
		start++
	}
	end := l.span(start, func(c byte) bool { return isWordByte(c) || c == '.' })
	if end == start {
		return l.fail("expected a name after @")
	}
	return l.emit(Variable, end)
}

func (l *lexer) symbol() Token {
	rest := l.text[l.pos:]
	for _, long := range [...]string{"<=>", "->>", "<=", ">=", "<>", "!=", "<<", ">>", "&&", "||", ":=", "->"} {
		if rest[0] == long[0] && strings.HasPrefix(rest, long) {
			return l.emit(Symbol, l.pos+len(long))
		}
	}
	if strings.IndexByte("+-*/%=<>!~^&|.;:[]{}", rest[0]) < 0 {
		return l.fail("this character cannot start a token")
	}
	return l.emit(Symbol, l.pos+1)
}
