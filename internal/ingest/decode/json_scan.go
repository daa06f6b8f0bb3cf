package decode

import (
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// scanner checks JSON in a slice. Each method takes the offset of a token and returns the offset after it, or
// -1 with err set. The error is errShort if more bytes could mend it.
type scanner struct {
	data []byte
	// final is set when no bytes follow data.
	final bool
	err   error
	// failedAt is the offset of the byte that err is about.
	failedAt int
	// spaces counts the runs of white space passed, so that a caller can tell whether a value held any.
	spaces int
}

// What the scanner may have expected.
const (
	aValue = "a value"
	aKey   = "a key in double quotes"
	aDigit = "a digit"
)

var errDeep = fmt.Errorf("JSON is nested more than %d deep", MaxDepth)

func (s *scanner) fail(at int, expected string) int {
	s.failedAt = at
	if at >= len(s.data) {
		s.err = errShort
	} else {
		s.err = fmt.Errorf("invalid JSON: expected %s, found %q%s", expected, s.data[at:at+1], usualMistake(s.data[at], expected))
	}
	return -1
}

// usualMistake names what people write that stops the scanner at a byte.
func usualMistake(found byte, expected string) string {
	switch {
	case found == 0:
		return "; for UTF-16 without a byte-order mark, send the header charset"
	case found == '/' || found == '#':
		return "; JSON has no comments"
	case found == '\'':
		return "; JSON strings take double quotes"
	case (found == 'N' || found == 'I') && (expected == aValue || expected == aDigit):
		return "; JSON has no None, NaN and Infinity, so write null"
	case found == ']' && expected == aValue, found == '}' && expected == aKey:
		return "; no comma may follow the last member"
	}
	return ""
}

func isSpace(b byte) bool { return b == ' ' || b == '\n' || b == '\r' || b == '\t' }

// token passes white space, and returns the next byte with its offset. At the end of data the byte is 0.
func (s *scanner) token(at int) (byte, int) {
	for ; at < len(s.data); at++ {
		if b := s.data[at]; b > ' ' || !isSpace(b) {
			return b, at
		}
		s.spaces++
	}
	return 0, at
}

// plainInString marks the bytes that stand for themselves in a string.
var plainInString = func() (table [256]bool) {
	for b := ' '; b < 256; b++ {
		table[b] = b != '"' && b != '\\'
	}
	return table
}()

// text passes a string, and reports whether it holds escapes.
func (s *scanner) text(at int) (end int, escaped bool) {
	data := s.data
	for at++; ; at++ {
		for at < len(data) && plainInString[data[at]] {
			at++
		}
		if at >= len(data) || data[at] < ' ' {
			return s.fail(at, "a closing quote (a control character in a string must be escaped)"), false
		}
		if data[at] == '"' {
			return at + 1, escaped
		}
		escaped = true
		at++
		if at < len(data) && data[at] == 'u' {
			for range 4 {
				if at++; at >= len(data) || hexDigit(data[at]) < 0 {
					return s.fail(at, `four hex digits after \u`), false
				}
			}
		} else if at >= len(data) || unescapes[data[at]] == 0 {
			return s.fail(at, "an escape after the backslash"), false
		}
	}
}

var unescapes = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

func hexDigit(b byte) rune {
	switch {
	case b >= '0' && b <= '9':
		return rune(b - '0')
	case b|0x20 >= 'a' && b|0x20 <= 'f':
		return rune(b|0x20-'a') + 10
	}
	return -1
}

func hexRune(digits []byte) rune {
	return hexDigit(digits[0])<<12 | hexDigit(digits[1])<<8 | hexDigit(digits[2])<<4 | hexDigit(digits[3])
}

// appendUnescaped decodes the inside of a string that text has passed. Half a surrogate pair becomes the three
// bytes that UTF-8 forbids for it, so that its row is refused with that reason, and not stored altered.
func appendUnescaped(dst, text []byte) []byte {
	for at := 0; at < len(text); {
		switch {
		case text[at] != '\\':
			dst = append(dst, text[at])
			at++
		case text[at+1] != 'u':
			dst = append(dst, unescapes[text[at+1]])
			at += 2
		default:
			r := hexRune(text[at+2:])
			at += 6
			if utf16.IsSurrogate(r) && at+6 <= len(text) && text[at] == '\\' && text[at+1] == 'u' {
				if pair := utf16.DecodeRune(r, hexRune(text[at+2:])); pair != utf8.RuneError {
					r, at = pair, at+6
				}
			}
			if utf16.IsSurrogate(r) {
				dst = append(dst, 0xed, 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
			} else {
				dst = utf8.AppendRune(dst, r)
			}
		}
	}
	return dst
}

func (s *scanner) digits(at int) int {
	from := at
	for at < len(s.data) && s.data[at]-'0' <= 9 {
		at++
	}
	if at == from {
		return s.fail(at, aDigit)
	}
	return at
}

func (s *scanner) number(at int) int {
	data := s.data
	if data[at] == '-' {
		at++
	}
	if at < len(data) && data[at] == '0' {
		at++
	} else if at = s.digits(at); at < 0 {
		return -1
	}
	if at < len(data) && data[at] == '.' {
		if at = s.digits(at + 1); at < 0 {
			return -1
		}
	}
	if at < len(data) && data[at]|0x20 == 'e' {
		if at++; at < len(data) && (data[at] == '+' || data[at] == '-') {
			at++
		}
		at = s.digits(at)
	}
	if at == len(data) && !s.final {
		return s.fail(at, "")
	}
	return at
}

func (s *scanner) word(at int, word string) int {
	for i := range len(word) {
		if at+i >= len(s.data) || s.data[at+i] != word[i] {
			return s.fail(at+i, word)
		}
	}
	return at + len(word)
}

// key passes an object's key and its colon. The key is returned without its quotes.
func (s *scanner) key(at int) (key []byte, escaped bool, end int) {
	b, at := s.token(at)
	if b != '"' {
		return nil, false, s.fail(at, aKey)
	}
	if end, escaped = s.text(at); end < 0 {
		return nil, false, -1
	}
	key = s.data[at+1 : end-1]
	if b, end = s.token(end); b != ':' {
		return nil, false, s.fail(end, "a colon")
	}
	return key, escaped, end + 1
}

// open passes the bracket at the offset, and the closing one too if the object or array is empty.
func (s *scanner) open(at int, closing byte, depth int) (end int, more bool) {
	if depth >= MaxDepth {
		s.err, s.failedAt = errDeep, at
		return -1, false
	}
	b, at := s.token(at + 1)
	switch {
	case b == closing:
		return at + 1, false
	case at == len(s.data):
		return s.fail(at, ""), false
	}
	return at, true
}

// after passes the comma or closing bracket after a member. It hands on a failure to read that member.
func (s *scanner) after(at int, closing byte) (end int, more bool) {
	if at < 0 {
		return -1, false
	}
	b, at := s.token(at)
	if b != ',' && b != closing {
		return s.fail(at, "a comma or "+string(closing)), false
	}
	return at + 1, b == ','
}

// skip passes any value.
func (s *scanner) skip(at, depth int) int {
	b, at := s.token(at)
	var more bool
	switch b {
	case '"':
		at, _ = s.text(at)
	case '{':
		for at, more = s.open(at, '}', depth); more; at, more = s.after(at, '}') {
			if _, _, at = s.key(at); at >= 0 {
				at = s.skip(at, depth+1)
			}
		}
	case '[':
		for at, more = s.open(at, ']', depth); more; at, more = s.after(at, ']') {
			at = s.skip(at, depth+1)
		}
	case 't':
		at = s.word(at, "true")
	case 'f':
		at = s.word(at, "false")
	case 'n':
		at = s.word(at, "null")
	case '-', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9':
		at = s.number(at)
	default:
		at = s.fail(at, aValue)
	}
	return at
}

// appendCompact copies valid JSON without the white space between its tokens.
func appendCompact(dst, text []byte) []byte {
	inString := false
	for at := 0; at < len(text); at++ {
		b := text[at]
		switch b {
		case '\\':
			dst = append(dst, b)
			at++
		case '"':
			inString = !inString
		}
		if inString || !isSpace(b) {
			dst = append(dst, text[at])
		}
	}
	return dst
}
