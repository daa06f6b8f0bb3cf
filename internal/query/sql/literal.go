package sql

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/table/value"
)

// literal reads a constant into v, appending its bytes to buffer. If it returns false, the caller rewinds.
func (p *parser) literal(v *value.Value, buffer *[]byte) bool {
	start := len(*buffer)
	negative := p.isMark('-')
	if negative || p.isMark('+') {
		if p.Advance(); p.Token.Kind != Number {
			return false
		}
	}
	switch p.Token.Kind {
	case Number:
		if n, small := smallInteger(p.Token.Text); small {
			if v.Kind, v.Int = value.Int, n; negative {
				v.Int = -n
			}
			p.Advance()
			return true
		}
		if negative {
			*buffer = append(*buffer, '-')
		}
		v.Kind, *buffer = value.Number, append(*buffer, p.Token.Text...)
		p.Advance()
	case Hex:
		v.Kind, *buffer = value.Text, p.Token.appendBytes(*buffer)
		p.Advance()
	case String:
		// Strings side by side are one.
		for v.Kind = value.Text; p.Token.Kind == String; p.Advance() {
			*buffer = p.Token.appendBytes(*buffer)
		}
	case Bits:
		n, err := strconv.ParseInt(p.Token.digits(), 2, 64)
		v.Kind, v.Int = value.Int, n
		p.Advance()
		return err == nil
	case Word:
		return p.wordLiteral(v, buffer)
	default:
		if !p.isMark('[') && !p.isMark('{') || !p.appendNested(buffer, 0) {
			return false
		}
		v.Kind = value.JSON
	}
	v.Bytes = (*buffer)[start:len(*buffer):len(*buffer)]
	return true
}

func smallInteger(text string) (n int64, ok bool) {
	const safeDigits = 18
	if len(text) > safeDigits {
		return 0, false
	}
	for i := range len(text) {
		if !isDigit(text[i]) {
			return 0, false
		}
		n = n*10 + int64(text[i]-'0')
	}
	return n, true
}

func (p *parser) wordLiteral(v *value.Value, buffer *[]byte) bool {
	switch {
	case p.Is("NULL"):
		v.Kind = value.Null
	case p.Is("DEFAULT"):
		v.Kind = value.Default
	case p.Is("TRUE"):
		v.Kind, v.Int = value.Bool, 1
	case p.Is("FALSE"):
		v.Kind, v.Int = value.Bool, 0
	case p.Is("DATE"), p.Is("TIMESTAMP"):
		p.Advance()
		return p.Token.Kind == String && p.literal(v, buffer)
	default:
		return false
	}
	p.Advance()
	return true
}

// appendNested reads [a, b], {key: a} or the struct {a, b}, made of constants, and appends it as JSON.
func (p *parser) appendNested(buffer *[]byte, depth int) bool {
	closer, keyed, start := p.Token.Text[0]+2, false, len(*buffer) // ASCII puts ] and } two after [ and {.
	p.Advance()
	if p.isMark('}') {
		keyed = true
	}
	*buffer = append(*buffer, '[')
	for first := true; !p.acceptMark(closer); first = false {
		if !first {
			if *buffer = append(*buffer, ','); !p.acceptMark(',') {
				return false
			}
		}
		element := len(*buffer)
		if !p.appendElement(buffer, depth) {
			return false
		}
		if keyed = keyed || first && closer == '}' && p.isMark(':'); !keyed {
			continue
		}
		key := (*buffer)[element:]
		if key[0] == '[' || key[0] == '{' || string(key) == "null" || !p.acceptMark(':') {
			return false
		}
		if key[0] != '"' {
			*buffer = appendJSONString((*buffer)[:element], bytes.Clone(key))
		}
		if *buffer = append(*buffer, ':'); !p.appendElement(buffer, depth) {
			return false
		}
	}
	if keyed {
		(*buffer)[start], *buffer = '{', append(*buffer, '}')
	} else {
		*buffer = append(*buffer, ']')
	}
	return true
}

func (p *parser) appendElement(buffer *[]byte, depth int) bool {
	if p.isMark('[') || p.isMark('{') {
		return depth < maxDepth && p.appendNested(buffer, depth+1)
	}
	var v value.Value
	start := len(*buffer)
	if !p.literal(&v, buffer) {
		return false
	}
	// The element's own bytes lie at the end of the buffer. Its JSON is built after them, then moved down.
	end := len(*buffer)
	switch v.Kind {
	case value.Null:
		*buffer = append(*buffer, "null"...)
	case value.Bool:
		*buffer = strconv.AppendBool(*buffer, v.Int != 0)
	case value.Int:
		*buffer = strconv.AppendInt(*buffer, v.Int, 10)
	case value.Number:
		*buffer = appendJSONNumber(*buffer, v.Bytes)
	case value.Text:
		*buffer = appendJSONString(*buffer, v.Bytes)
	default:
		return false
	}
	*buffer = append((*buffer)[:start], (*buffer)[end:]...)
	return true
}

// appendJSONNumber mends what SQL allows and JSON does not: 007, .5 and 5.
func appendJSONNumber(dst, number []byte) []byte {
	if number[0] == '-' {
		dst, number = append(dst, '-'), number[1:]
	}
	if number = bytes.TrimLeft(number, "0"); len(number) == 0 || !isDigit(number[0]) {
		dst = append(dst, '0')
	}
	for i, c := range number {
		if c != '.' || i+1 < len(number) && isDigit(number[i+1]) {
			dst = append(dst, c)
		}
	}
	return dst
}

// appendJSONString leaves bytes that are not UTF-8 as they are, for the conversion to report.
func appendJSONString(dst, text []byte) []byte {
	const hexDigits = "0123456789abcdef"
	dst = append(dst, '"')
	for _, c := range text {
		if short := strings.IndexByte("\"\\\n\r\t", c); short >= 0 {
			dst = append(dst, '\\', `"\nrt`[short])
		} else if c < ' ' {
			dst = append(dst, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&15])
		} else {
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
