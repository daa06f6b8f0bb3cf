package decode

import (
	"io"
	"testing"
)

func TestTextBecomesUTF8WhereverItIsCut(t *testing.T) {
	for _, c := range []struct{ name, charset, text, want string }{
		{"empty", "", "", ""},
		{"only a mark", "", markUTF8, ""},
		{"UTF-8 mark", "", markUTF8 + "1,é and more", "1,é and more"},
		{"UTF-16LE mark", "", "\xff\xfe1\x00\xe9\x00\x3d\xd8\x00\xde\xfd\xff", "1é😀\ufffd"},
		{"UTF-16BE mark", "", "\xfe\xff\x001\x00\xe9", "1é"},
		{"UTF-32 mark", "", "\xff\xfe\x00\x00\xe9\x00\x00\x00", "é"},
		{"the mark outranks the header", "gbk", markUTF8 + "é", "é"},
		{"GBK", "GBK", "1,\xd6\xd0\xce\xc4", "1,中文"},
		{"Windows", "windows-1252", "\x80 caf\xe9", "€ café"},
		{"bad bytes stay invalid", "gbk", "a\xd6", "a\xff\xbf\xbd"},
		{"gzip by mistake", "", "\x1f\x8b\x08\x00", "Data format error: the body is not text: it is compressed with gzip; send the header compress_type: gz"},
	} {
		t.Run(c.name, func(t *testing.T) {
			charset, ok := ParseCharset(c.charset)
			if !ok {
				t.Fatal("unknown charset")
			}
			checkEveryCut(t, c.text, c.want, func(source io.Reader) string {
				r, err := new(Text).Open(source, charset)
				var text []byte
				if err == nil {
					text, err = io.ReadAll(r)
				}
				if err != nil {
					return err.Error()
				}
				return string(text)
			})
		})
	}
}

func TestUnknownCharsetIsRefused(t *testing.T) {
	for _, name := range []string{"klingon", "utf-7", "iso-2022-kr"} {
		if _, ok := ParseCharset(name); ok {
			t.Errorf("%s was accepted", name)
		}
	}
}
