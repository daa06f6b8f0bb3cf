package jsonscan

import "iter"

// documentDepth is the limit of encoding/json too. It only keeps the stack small.
const documentDepth = 10000

// Of returns a scanner of a complete text, for callers that have no limit of their own on its depth.
func Of(text []byte) Scanner { return Scanner{Data: text, MaxDepth: documentDepth} }

// Valid reports whether text is one JSON value.
func Valid(text []byte) bool {
	s := Of(text)
	return s.Whole()
}

// Members passes the object or array whose bracket is at the offset. It calls visit with each member's decoded
// key, which is nil in an array, and the offset of its value. Visit passes that value, or returns -1 to stop.
func (s *Scanner) Members(at, depth int, visit func(key []byte, at int) int) int {
	closing := byte(']')
	if s.Data[at] == '{' {
		closing = '}'
	}
	at, more := s.Open(at, closing, depth)
	for more {
		var key []byte
		if closing == '}' {
			key, _, at = s.Key(at)
			if at < 0 {
				return -1
			}
		}
		_, at = s.Start(at)
		if at < 0 {
			return -1
		}
		at, more = s.After(visit(Unescaped(key), at), closing)
	}
	return at
}

// Children yields the keys and values of a valid object or array, which starts with its bracket.
func Children(parent []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, child []byte) bool) {
		s := Of(parent)
		s.Members(0, 0, func(key []byte, at int) int {
			end := s.Skip(at, 1)
			if end < 0 || !yield(key, parent[at:end]) {
				return -1
			}
			return end
		})
	}
}

// AppendCompact copies valid JSON without the white space between its tokens.
func AppendCompact(dst, text []byte) []byte {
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
		if inString || !IsSpace(b) {
			dst = append(dst, text[at])
		}
	}
	return dst
}
