package value

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
)

// MaxJSONDepth is how deep arrays and objects may lie inside a JSON value.
const MaxJSONDepth = 100

// appendJSON checks that text is one JSON value and appends it without white space. Numbers, escapes and the
// order of keys stay as written. Unlike encoding/json it refuses half a surrogate pair, which would fail
// every query that touched the value.
func appendJSON(dst, text []byte) ([]byte, Fault) {
	s := jsonscan.Scanner{Data: text, MaxDepth: MaxJSONDepth}
	valid := s.Whole()
	switch {
	case s.TooDeep():
		return dst, tooDeep
	case !valid || EscapesHalfPair(text):
		return dst, notJSON
	case s.Spaces > 0:
		return jsonscan.AppendCompact(dst, text), OK
	}
	return append(dst, text...), OK
}

const (
	escapeLetters = `"\bfnrt`
	escapedBytes  = "\"\\\b\f\n\r\t"
	hexDigits     = "0123456789abcdef"
)

// appendQuoted appends text as a JSON string.
func appendQuoted(dst, text []byte) []byte {
	dst = append(dst, '"')
	for _, b := range text {
		if b >= ' ' && b != '"' && b != '\\' {
			dst = append(dst, b)
		} else if i := strings.IndexByte(escapedBytes, b); i >= 0 {
			dst = append(dst, '\\', escapeLetters[i])
		} else {
			dst = append(dst, '\\', 'u', '0', '0', hexDigits[b>>4], hexDigits[b&15])
		}
	}
	return append(dst, '"')
}
