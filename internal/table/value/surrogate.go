package value

import (
	"bytes"
	"errors"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
)

// ErrHalfPair is why text with a lone UTF-16 surrogate is refused. No header mends it.
var ErrHalfPair = errors.New(`it has half of a surrogate pair, such as \ud83d alone, which is no character; ` +
	"the sender has probably cut a string in the middle of one")

// EscapesHalfPair reports whether JSON text has the escape of a surrogate without its other half.
func EscapesHalfPair(text []byte) bool {
	for {
		at := bytes.IndexByte(text, '\\')
		if at < 0 {
			return false
		}
		r, length := jsonscan.Escape(text[at:])
		if utf16.IsSurrogate(r) {
			return true
		}
		text = text[at+max(length, 1):]
	}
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
