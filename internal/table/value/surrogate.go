package value

import (
	"errors"
	"unicode/utf16"
	"unicode/utf8"
)

// ErrHalfPair is why text with a lone UTF-16 surrogate is refused. No header mends it.
var ErrHalfPair = errors.New(`it has half of a surrogate pair, such as \ud83d alone, which is no character; ` +
	"the sender has probably cut a string in the middle of one")

// EscapesHalfPair reports whether JSON text has the escape of a surrogate without its other half.
func EscapesHalfPair(text []byte) bool {
	for i := 0; i < len(text); i++ {
		if text[i] != '\\' {
			continue
		}
		if _, length := unescape(text[i:]); length > 0 {
			i += length - 1
		} else if utf16.IsSurrogate(codeUnit(text[i:])) {
			return true
		}
	}
	return false
}

// encodesHalfPair reports whether the first bytes that are not UTF-8 stand for a surrogate.
func encodesHalfPair(text []byte) bool {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		if r == utf8.RuneError && size == 1 {
			return len(text) >= 3 && text[0] == 0xed && text[1]&0xe0 == 0xa0 && text[2]&0xc0 == 0x80
		}
		text = text[size:]
	}
	return false
}
