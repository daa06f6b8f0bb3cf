// Package jsonscan is the one reader of JSON's syntax, for loads, stored values and SQL functions.
//
// It builds no tree and converts no number, so every value can be handed on as it was written. It does not
// check that text is UTF-8.
package jsonscan

// Scanner checks JSON in a slice, and allocates nothing. Each method takes the offset of a token and returns
// the offset after it, or -1 if it fails. A depth is the number of arrays and objects around a value.
type Scanner struct {
	Data []byte
	// Partial is set if more bytes may follow Data.
	Partial bool
	// MaxDepth is how many arrays and objects may lie inside each other.
	MaxDepth int
	// Spaces counts the white space passed, so that a caller can tell whether a value held any.
	Spaces int
	// FailedAt is the offset of the byte that the last failure is about.
	FailedAt int
	expected string
}

// IsSpace reports whether a byte is JSON's white space.
func IsSpace(b byte) bool { return b == ' ' || b == '\n' || b == '\r' || b == '\t' }

// Token passes white space, and returns the next byte with its offset. At the end of Data the byte is 0.
func (s *Scanner) Token(at int) (byte, int) {
	for ; at < len(s.Data); at++ {
		if b := s.Data[at]; b > ' ' || !IsSpace(b) {
			return b, at
		}
		s.Spaces++
	}
	return 0, at
}

// Start passes white space, and fails if nothing comes after it.
func (s *Scanner) Start(at int) (first byte, start int) {
	first, start = s.Token(at)
	if start == len(s.Data) {
		return 0, s.fail(start, aValue)
	}
	return first, start
}

// plainInString marks the bytes that stand for themselves in a string.
var plainInString = func() (table [256]bool) {
	for b := ' '; b < 256; b++ {
		table[b] = b != '"' && b != '\\'
	}
	return table
}()

// Text passes a string, and reports whether it holds escapes.
func (s *Scanner) Text(at int) (end int, escaped bool) {
	data := s.Data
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

func (s *Scanner) digits(at int) int {
	from := at
	for at < len(s.Data) && s.Data[at]-'0' <= 9 {
		at++
	}
	if at == from {
		return s.fail(at, aDigit)
	}
	return at
}

// Number passes a number.
func (s *Scanner) Number(at int) int {
	data := s.Data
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
	if at == len(data) && s.Partial {
		return s.fail(at, "")
	}
	return at
}

func (s *Scanner) word(at int, word string) int {
	for i := range len(word) {
		if at+i >= len(s.Data) || s.Data[at+i] != word[i] {
			return s.fail(at+i, word)
		}
	}
	return at + len(word)
}

// Key passes an object's key and its colon. The key is returned without its quotes.
func (s *Scanner) Key(at int) (key []byte, escaped bool, end int) {
	b, at := s.Token(at)
	if b != '"' {
		return nil, false, s.fail(at, aKey)
	}
	if end, escaped = s.Text(at); end < 0 {
		return nil, false, -1
	}
	key = s.Data[at+1 : end-1]
	if b, end = s.Token(end); b != ':' {
		return nil, false, s.fail(end, "a colon")
	}
	return key, escaped, end + 1
}

// Open passes the bracket at the offset, and the closing one too if the object or array is empty.
func (s *Scanner) Open(at int, closing byte, depth int) (end int, more bool) {
	if depth >= s.MaxDepth {
		return s.fail(at, lessDepth), false
	}
	b, at := s.Token(at + 1)
	switch {
	case b == closing:
		return at + 1, false
	case at == len(s.Data):
		return s.fail(at, ""), false
	}
	return at, true
}

// After passes the comma or closing bracket after a member. It hands on a failure to read that member.
func (s *Scanner) After(at int, closing byte) (end int, more bool) {
	if at < 0 {
		return -1, false
	}
	b, at := s.Token(at)
	if b != ',' && b != closing {
		return s.fail(at, commaOr(closing)), false
	}
	return at + 1, b == ','
}

// Skip passes any value.
func (s *Scanner) Skip(at, depth int) int {
	b, at := s.Token(at)
	var more bool
	switch b {
	case '"':
		at, _ = s.Text(at)
	case '{':
		for at, more = s.Open(at, '}', depth); more; at, more = s.After(at, '}') {
			if _, _, at = s.Key(at); at >= 0 {
				at = s.Skip(at, depth+1)
			}
		}
	case '[':
		for at, more = s.Open(at, ']', depth); more; at, more = s.After(at, ']') {
			at = s.Skip(at, depth+1)
		}
	case 't':
		at = s.word(at, "true")
	case 'f':
		at = s.word(at, "false")
	case 'n':
		at = s.word(at, "null")
	case '-', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9':
		at = s.Number(at)
	default:
		at = s.fail(at, aValue)
	}
	return at
}

// Whole reports whether Data is one value, with nothing but white space around it.
func (s *Scanner) Whole() bool {
	end := s.Skip(0, 0)
	if end < 0 {
		return false
	}
	_, end = s.Token(end)
	if end < len(s.Data) {
		s.fail(end, "the end of the text")
		return false
	}
	return true
}
