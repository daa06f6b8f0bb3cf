package value

import (
	"bytes"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxJSONDepth is how deep arrays and objects may lie inside a JSON value.
const MaxJSONDepth = 100

// appendJSON checks that text is one JSON value and appends it without white space. Numbers, escapes and the
// order of keys stay as written. Unlike encoding/json it refuses half a surrogate pair, which would fail
// every query that touched the value.
func appendJSON(dst, text []byte) ([]byte, Fault) {
	s := jsonScanner{text: text, out: dst}
	fault := s.value(0)
	if fault == OK && skipSpace(text, s.at) < len(text) {
		fault = notJSON
	}
	return s.out, fault
}

type jsonScanner struct {
	text, out []byte
	at        int
}

func (s *jsonScanner) peek() byte {
	if s.at = skipSpace(s.text, s.at); s.at < len(s.text) {
		return s.text[s.at]
	}
	return 0
}

func (s *jsonScanner) take(mark byte) bool {
	found := s.peek() == mark
	if found {
		s.out = append(s.out, mark)
		s.at++
	}
	return found
}

func (s *jsonScanner) value(depth int) Fault {
	var length int
	switch first := s.peek(); first {
	case '[', '{':
		return s.container(first, depth+1)
	case '"':
		length = jsonStringLength(s.text[s.at:])
	case 't', 'f', 'n':
		for _, word := range [...]string{"true", "false", "null"} {
			if bytes.HasPrefix(s.text[s.at:], []byte(word)) {
				length = len(word)
			}
		}
	default:
		length = jsonNumberLength(s.text[s.at:])
	}
	if length == 0 {
		return notJSON
	}
	s.out = append(s.out, s.text[s.at:s.at+length]...)
	s.at += length
	return OK
}

func (s *jsonScanner) container(open byte, depth int) Fault {
	if depth > MaxJSONDepth {
		return tooDeep
	}
	s.take(open)
	if s.take(closer(open)) {
		return OK
	}
	for {
		if open == '{' && (s.peek() != '"' || s.value(depth) != OK || !s.take(':')) {
			return notJSON
		}
		if fault := s.value(depth); fault != OK {
			return fault
		}
		if s.take(closer(open)) {
			return OK
		}
		if !s.take(',') {
			return notJSON
		}
	}
}

func closer(open byte) byte { return open + (']' - '[') }

// jsonStringLength measures the string that text starts with, or returns 0.
func jsonStringLength(text []byte) int {
	for i := 1; i < len(text) && text[i] >= ' '; i++ {
		switch text[i] {
		case '"':
			return i + 1
		case '\\':
			_, length := unescape(text[i:])
			if length == 0 {
				return 0
			}
			i += length - 1
		}
	}
	return 0
}

// jsonNumberLength measures the number that text starts with, or returns 0.
func jsonNumberLength(text []byte) int {
	start := 0
	if len(text) > 0 && text[0] == '-' {
		start = 1
	}
	i := skipDigits(text, start)
	if i == start || text[start] == '0' && i > start+1 {
		return 0
	}
	if i < len(text) && text[i] == '.' {
		if start, i = i+1, skipDigits(text, i+1); i == start {
			return 0
		}
	}
	if i < len(text) && text[i]|0x20 == 'e' {
		start, _ = skipSign(text, i+1)
		if i = skipDigits(text, start); i == start {
			return 0
		}
	}
	return i
}

const (
	escapeLetters = `"\bfnrt/`
	escapedBytes  = "\"\\\b\f\n\r\t/"
	hexDigits     = "0123456789abcdef"
)

// unescape reads the JSON escape that text starts with. The length is 0 if it is not a valid one.
func unescape(text []byte) (r rune, length int) {
	if len(text) > 1 {
		if i := strings.IndexByte(escapeLetters, text[1]); i >= 0 {
			return rune(escapedBytes[i]), 2
		}
	}
	switch r = codeUnit(text); {
	case r < 0:
		return 0, 0
	case !utf16.IsSurrogate(r):
		return r, 6
	}
	if r = utf16.DecodeRune(r, codeUnit(text[6:])); r == utf8.RuneError {
		return 0, 0
	}
	return r, 12
}

// codeUnit reads \uXXXX, or returns -1.
func codeUnit(text []byte) (r rune) {
	if len(text) < 6 || text[0] != '\\' || text[1] != 'u' {
		return -1
	}
	for _, b := range text[2:6] {
		digit := strings.IndexByte(hexDigits, b|0x20)
		if digit < 0 || b < '0' {
			return -1
		}
		r = r<<4 | rune(digit)
	}
	return r
}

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
