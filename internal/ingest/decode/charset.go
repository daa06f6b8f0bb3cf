package decode

import (
	"bytes"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	markUTF8    = "\xef\xbb\xbf"
	replacement = "\ufffd"
	// notUTF8 stands in for text that could not be decoded. The row that holds it is refused later.
	notUTF8 = 0xff
)

// Charset is a text encoding. Nil is UTF-8.
type Charset = encoding.Encoding

// ParseCharset finds a charset by any of its usual names.
func ParseCharset(name string) (Charset, bool) {
	switch name = strings.ToLower(name); name {
	case "", "utf-8", "utf8", "utf8mb4", "utf-8-sig":
		return nil, true
	case "cp932":
		name = "shift_jis"
	case "cp936":
		name = "gbk"
	case "latin-1":
		name = "latin1"
	}
	charset, err := htmlindex.Get(name)
	if err != nil {
		charset, err = ianaindex.IANA.Encoding(name)
	}
	return charset, err == nil && charset != nil && charset != encoding.Replacement
}

// marks are the byte-order marks. UTF-32's come first, since one begins with UTF-16's.
var marks = []struct {
	bytes   string
	charset Charset
}{
	{markUTF8, nil},
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// signatures are the first bytes of files that get sent as text by mistake.
var signatures = []struct{ bytes, advice string }{
	{"\x1f\x8b\x08", "compressed with gzip; send the header compress_type: gz"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd; send the header compress_type: zstd"},
	{"\x04\x22\x4d\x18", "compressed with lz4; send the header compress_type: lz4"},
	{"BZh91AY&", "compressed with bzip2; send the header compress_type: bz2"},
	{"PAR1\x15", "a Parquet file; send the header format: parquet"},
	{"PK\x03\x04", "a zip archive or an Excel workbook; unpack it, or save it as CSV"},
	{"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook; save it as CSV"},
}

// Text reads a body as UTF-8 with no byte-order mark. The zero value is ready for Open, and can be reused.
type Text struct {
	source io.Reader
	first  [8]byte
	// head is what Open read ahead, and ended is set if that was everything.
	head  []byte
	ended bool
}

// Open starts on a body in the given charset. A byte-order mark outranks the charset.
func (t *Text) Open(source io.Reader, charset Charset) (io.Reader, error) {
	*t = Text{source: source}
	for len(t.head) < len(t.first) && !t.ended {
		n, err := source.Read(t.first[len(t.head):])
		t.head, t.ended = t.first[:len(t.head)+n], err == io.EOF
		if err != nil && !t.ended {
			return nil, err
		}
	}
	for _, signature := range signatures {
		if t.startsWith(signature.bytes) {
			return nil, formatError("the body is not text: it is %s", signature.advice)
		}
	}
	for _, mark := range marks {
		if t.startsWith(mark.bytes) {
			t.head, charset = t.head[len(mark.bytes):], mark.charset
			break
		}
	}
	if charset == nil {
		return t, nil
	}
	// The error only says that the charset has no replacement character of its own.
	genuine, _ := charset.NewEncoder().Bytes([]byte(replacement))
	return transform.NewReader(t, strictDecoder{charset.NewDecoder(), genuine}), nil
}

func (t *Text) startsWith(prefix string) bool {
	return len(t.head) >= len(prefix) && string(t.head[:len(prefix)]) == prefix
}

func (t *Text) Read(p []byte) (int, error) {
	n := copy(p, t.head)
	switch t.head = t.head[n:]; {
	case len(t.head) > 0:
		return n, nil
	case t.ended:
		return n, io.EOF
	}
	more, err := t.source.Read(p[n:])
	return n + more, err
}

// strictDecoder undoes a decoder's habit of passing off bad bytes as the replacement character.
type strictDecoder struct {
	transform.Transformer
	// genuine is that character in the source's charset, if it has it.
	genuine []byte
}

func (d strictDecoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	written, read, err = d.Transformer.Transform(dst, src, atEOF)
	out, made := dst[:written], []byte(replacement)
	if len(d.genuine) > 0 && bytes.Count(out, made) <= bytes.Count(src[:read], d.genuine) {
		return written, read, err
	}
	for at := bytes.Index(out, made); at >= 0; at = bytes.Index(out, made) {
		out[at] = notUTF8
		out = out[at:]
	}
	return written, read, err
}
