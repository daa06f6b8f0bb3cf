package scalar

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"math"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/table/value"
)

var stringFunctions = map[string]*Function{
	"substring": total("sii>s", func(a []value.Value) value.Value {
		return Text(substring(a[0].Bytes, a[1].Int, a[2].Int))
	}),
	"locate":          total("ssi>i", locate),
	"split_part":      total("ssi>s", splitPart),
	"substring_index": total("ssi>s", substringIndex),
	"replace":         fallible("sss>s", replace),
	"repeat":          fallible("si>s", repeat),
	"lpad":            fallible("sis>s", func(a []value.Value) (value.Value, error) { return pad(a, true) }),
	"rpad":            fallible("sis>s", func(a []value.Value) (value.Value, error) { return pad(a, false) }),
	"regexp_replace":  fallible("sss>s", regexpReplace),
	"sha2":            total("si>s", sha2),
	"initcap":         total("s>s", initcap),
	"parse_url":       fallible("ss>s", parseURL),
	"ltrim": total("ss>s", func(a []value.Value) value.Value {
		return Text(trim(a[0].Bytes, a[1].Bytes, bytes.CutPrefix))
	}),
	"rtrim": total("ss>s", func(a []value.Value) value.Value {
		return Text(trim(a[0].Bytes, a[1].Bytes, bytes.CutSuffix))
	}),
	"ascii": total("s>i", func(a []value.Value) value.Value {
		if len(a[0].Bytes) == 0 {
			return Int(0)
		}
		return Int(int64(a[0].Bytes[0]))
	}),
	"crc32": total("s>i", func(a []value.Value) value.Value { return Int(int64(crc32.ChecksumIEEE(a[0].Bytes))) }),
	"unhex": total("s>s", func(a []value.Value) value.Value {
		return decoded(hex.DecodeString(strings.Repeat("0", len(a[0].Bytes)%2) + string(a[0].Bytes)))
	}),
	"from_base64": total("s>s", func(a []value.Value) value.Value {
		return decoded(base64.StdEncoding.AppendDecode(nil, a[0].Bytes))
	}),
	"url_decode": total("s>s", func(a []value.Value) value.Value {
		text, err := url.QueryUnescape(string(a[0].Bytes))
		return decoded([]byte(text), err)
	}),
	"inet_aton": total("s>i", func(a []value.Value) value.Value {
		address, err := netip.ParseAddr(string(a[0].Bytes))
		if err != nil || !address.Is4() {
			return null
		}
		return Int(int64(binary.BigEndian.Uint32(address.AsSlice())))
	}),
	"inet_ntoa": total("i>s", func(a []value.Value) value.Value {
		n := a[0].Int
		if n < 0 || n > math.MaxUint32 {
			return null
		}
		return Text(netip.AddrFrom4([4]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}).String())
	}),
}

func decoded(text []byte, err error) value.Value {
	if err != nil {
		return null
	}
	return Text(text)
}

// offsetOf returns the bytes that the first characters of text take.
func offsetOf(text []byte, characters int64) int {
	offset := 0
	for ; characters > 0 && offset < len(text); characters-- {
		_, size := utf8.DecodeRune(text[offset:])
		offset += size
	}
	return offset
}

func substring(text []byte, position, length int64) []byte {
	if position < 0 {
		position += int64(utf8.RuneCount(text)) + 1
	}
	if position <= 0 {
		return nil
	}
	text = text[offsetOf(text, position-1):]
	return text[:offsetOf(text, length)]
}

func locate(a []value.Value) value.Value {
	needle, text, position := a[0].Bytes, a[1].Bytes, a[2].Int
	if position < 1 || position-1 > int64(utf8.RuneCount(text)) {
		return Int(0)
	}
	text = text[offsetOf(text, position-1):]
	found := bytes.Index(text, needle)
	if found < 0 {
		return Int(0)
	}
	return Int(position + int64(utf8.RuneCount(text[:found])))
}

// separatorAt returns where the nth separator starts, counting from the end if n is negative, or -1.
func separatorAt(text, separator []byte, n int64) int {
	found, from, to := -1, 0, len(text)
	for ; n > 0; n-- {
		next := bytes.Index(text[from:], separator)
		if next < 0 {
			return -1
		}
		found = from + next
		from = found + len(separator)
	}
	for ; n < 0 && to >= 0; n++ {
		found = bytes.LastIndex(text[:to], separator)
		to = found
	}
	return found
}

func substringIndex(a []value.Value) value.Value {
	text, separator, n := a[0].Bytes, a[1].Bytes, a[2].Int
	if len(separator) == 0 || n == 0 {
		return Text("")
	}
	switch found := separatorAt(text, separator, n); {
	case found < 0:
		return Text(text)
	case n > 0:
		return Text(text[:found])
	default:
		return Text(text[found+len(separator):])
	}
}

// splitPart gives NULL for a part that is not there. As in Doris, a text without the separator has no parts.
func splitPart(a []value.Value) value.Value {
	text, separator, n := a[0].Bytes, a[1].Bytes, a[2].Int
	if len(separator) == 0 {
		return Text("")
	}
	count := int64(bytes.Count(text, separator)) + 1
	if n < 0 {
		n += count + 1
	}
	if count == 1 || n < 1 || n > count {
		return null
	}
	if n > 1 {
		text = text[separatorAt(text, separator, n-1)+len(separator):]
	}
	part, _, _ := bytes.Cut(text, separator)
	return Text(part)
}

func trim(text, affix []byte, cut func(text, affix []byte) ([]byte, bool)) []byte {
	for found := len(affix) > 0; found; {
		text, found = cut(text, affix)
	}
	return text
}

func replace(a []value.Value) (value.Value, error) {
	text, from, to := a[0].Bytes, a[1].Bytes, a[2].Bytes
	if len(from) == 0 {
		return a[0], nil
	}
	if len(to) > len(from) && len(text)+bytes.Count(text, from)*(len(to)-len(from)) > maxTextBytes {
		return null, errTooLong
	}
	return Text(bytes.ReplaceAll(text, from, to)), nil
}

func repeat(a []value.Value) (value.Value, error) {
	text, count := a[0].Bytes, a[1].Int
	if len(text) == 0 || count <= 0 {
		return Text(""), nil
	}
	if count > int64(maxTextBytes/len(text)) {
		return null, errTooLong
	}
	return Text(bytes.Repeat(text, int(count))), nil
}

func pad(a []value.Value, left bool) (value.Value, error) {
	text, length, filler := a[0].Bytes, a[1].Int, a[2].Bytes
	missing := length - int64(utf8.RuneCount(text))
	switch {
	case length < 0:
		return null, nil
	case missing <= 0:
		return Text(text[:offsetOf(text, length)]), nil
	case len(filler) == 0:
		return Text(""), nil
	case missing > maxTextBytes/utf8.UTFMax:
		return null, errTooLong
	}
	filler = bytes.Repeat(filler, int(missing)/utf8.RuneCount(filler)+1)
	filler = filler[:offsetOf(filler, missing)]
	if left {
		return Text(append(filler, text...)), nil
	}
	return Text(append(bytes.Clone(text), filler...)), nil
}

var patterns cache[*regexp.Regexp]

// regexpReplace replaces every match. In the replacement, \1 to \9 are the groups and \0 is the match.
func regexpReplace(a []value.Value) (value.Value, error) {
	pattern, err := patterns.get(a[1].Bytes, regexp.Compile)
	if err != nil {
		return null, err
	}
	const maxMatches = 1 << 18
	text, replacement := a[0].Bytes, a[2].Bytes
	matches := pattern.FindAllSubmatchIndex(text, maxMatches)
	if len(matches) == maxMatches {
		return null, fmt.Errorf("regexp_replace found over %d matches in one string", maxMatches-1)
	}
	var out []byte
	done := 0
	for _, match := range matches {
		out, done = append(out, text[done:match[0]]...), match[1]
		for i := 0; i < len(replacement); i++ {
			if len(out) > maxTextBytes {
				return null, errTooLong
			}
			if replacement[i] == '\\' && i+1 < len(replacement) {
				i++
				if group := 2 * int(replacement[i]-'0'); group < 20 {
					if group < len(match) && match[group] >= 0 {
						out = append(out, text[match[group]:match[group+1]]...)
					}
					continue
				}
			}
			out = append(out, replacement[i])
		}
	}
	return Text(append(out, text[done:]...)), nil
}

func initcap(a []value.Value) value.Value {
	inWord := false
	return Text(bytes.Map(func(r rune) rune {
		convert := unicode.ToUpper
		if inWord {
			convert = unicode.ToLower
		}
		inWord = unicode.IsLetter(r) || unicode.IsDigit(r)
		return convert(r)
	}, a[0].Bytes))
}

func parseURL(a []value.Value) (value.Value, error) {
	u, err := url.Parse(string(a[0].Bytes))
	if err != nil || u.Scheme == "" {
		return null, nil
	}
	var part string
	switch name := strings.ToUpper(string(a[1].Bytes)); name {
	case "PROTOCOL":
		part = u.Scheme
	case "HOST":
		part = u.Hostname()
	case "PORT":
		part = u.Port()
	case "AUTHORITY":
		part = strings.TrimPrefix(u.User.String()+"@"+u.Host, "@")
	case "USERINFO":
		part = u.User.String()
	case "PATH":
		return Text(u.EscapedPath()), nil
	case "FILE":
		return Text(strings.TrimSuffix(u.EscapedPath()+"?"+u.RawQuery, "?")), nil
	case "QUERY":
		part = u.RawQuery
	case "REF":
		part = u.EscapedFragment()
	default:
		return null, fmt.Errorf("parse_url knows no part %q", name)
	}
	if part == "" {
		return null, nil
	}
	return Text(part), nil
}

func sha2(a []value.Value) value.Value {
	switch text := a[0].Bytes; a[1].Int {
	case 224:
		return Text(fmt.Sprintf("%x", sha256.Sum224(text)))
	case 0, 256:
		return Text(fmt.Sprintf("%x", sha256.Sum256(text)))
	case 384:
		return Text(fmt.Sprintf("%x", sha512.Sum384(text)))
	case 512:
		return Text(fmt.Sprintf("%x", sha512.Sum512(text)))
	default:
		return null
	}
}
