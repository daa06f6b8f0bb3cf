package jsonscan

import (
	"bytes"
	"unicode/utf16"
	"unicode/utf8"
)

var unescapes = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

// Escape reads the escape that text starts with. The length is 0 if it is not a valid one. A surrogate pair
// is one escape, and half of one is returned as it is.
func Escape(text []byte) (r rune, length int) {
	if len(text) > 1 && unescapes[text[1]] != 0 {
		return rune(unescapes[text[1]]), 2
	}
	r = codeUnit(text)
	if r < 0 {
		return 0, 0
	}
	if utf16.IsSurrogate(r) {
		if pair := utf16.DecodeRune(r, codeUnit(text[6:])); pair != utf8.RuneError {
			return pair, 12
		}
	}
	return r, 6
}

// codeUnit reads \uXXXX. It is negative for anything else.
func codeUnit(text []byte) rune {
	if len(text) < 6 || text[0] != '\\' || text[1] != 'u' {
		return -1
	}
	return hexDigit(text[2])<<12 | hexDigit(text[3])<<8 | hexDigit(text[4])<<4 | hexDigit(text[5])
}

func hexDigit(b byte) rune {
	switch {
	case b >= '0' && b <= '9':
		return rune(b - '0')
	case b|0x20 >= 'a' && b|0x20 <= 'f':
		return rune(b|0x20-'a') + 10
	}
	return -1
}

// AppendUnescaped decodes the inside of a valid string. Half a surrogate pair becomes the three bytes that UTF-8
// forbids for it, so that a load's row is refused with that reason, and not stored altered.
func AppendUnescaped(dst, text []byte) []byte { return appendUnescaped(dst, text, true) }

// Unescaped decodes the inside of a valid string, and may return text itself. Half a surrogate pair becomes U+FFFD.
func Unescaped(text []byte) []byte {
	if bytes.IndexByte(text, '\\') < 0 {
		return text
	}
	return appendUnescaped(make([]byte, 0, len(text)), text, false)
}

func appendUnescaped(dst, text []byte, keepHalves bool) []byte {
	for at := 0; at < len(text); {
		switch {
		case text[at] != '\\':
			dst = append(dst, text[at])
			at++
		case text[at+1] != 'u':
			dst = append(dst, unescapes[text[at+1]])
			at += 2
		default:
			r, length := Escape(text[at:])
			at += length
			if keepHalves && utf16.IsSurrogate(r) {
				dst = append(dst, 0xed, 0x80|byte(r>>6)&0x3f, 0x80|byte(r)&0x3f)
			} else {
				dst = utf8.AppendRune(dst, r)
			}
		}
	}
	return dst
}
