package decode

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

var commas = Dialect{Separator: []byte(","), Delimiter: []byte("\n"), Enclose: '"'}

func dialect(separator, delimiter string, enclose, escape byte) Dialect {
	return Dialect{Separator: []byte(separator), Delimiter: []byte(delimiter), Enclose: enclose, Escape: escape}
}

func readCSV(d Dialect) func(io.Reader) string {
	return func(source io.Reader) string {
		var c CSV
		c.Reset(source, d)
		defer c.Release()
		return transcript(&c)
	}
}

func TestCSVGivesTheSameRowsWhereverItIsCut(t *testing.T) {
	plain, escaping := dialect(",", "\n", 0, 0), dialect(",", "\n", '"', '\\')
	trimming, nulling := plain, commas
	trimming.TrimDoubleQuotes, nulling.EmptyAsNull = true, true
	for _, c := range []struct {
		name       string
		dialect    Dialect
		text, want string
	}{
		{"no final newline", plain, "1,a\n2,b", "<1> <a>; <2> <b>"},
		{"empty", plain, "", ""},
		{"CRLF and empty lines", commas, "\r\n1,a\r\n\r\n\n2,\"b\"\r\r\n\x1a", "<1> <a>; <2> <b>"},
		{"null and empty", plain, `\N,,\Nx,`, `NULL <> <\Nx> <>`},
		{"empty as null", nulling, `,""`, "NULL <>"},
		{"quotes without enclose", plain, `"a,b"`, `<"a> <b">`},
		{"trimmed quotes", trimming, `"a",",b"c`, `<a> <"> <b"c>`},
		{"newline and escaped quote", escaping, "1,\"a\n\\\"b\"\"\"\n2,c", "<1> <a\n\"b\">; <2> <c>"},
		{"escapes outside quotes", escaping, "a\\,b\\\nc,\\N,\\\\N,d\\", "<a,b\nc> NULL <\\N> <d\\>"},
		{"quoted null is text", commas, `"\N",\N`, `<\N> NULL`},
		{"a quoted empty field is a row", commas, "\"\"\n", "<>"},
		{"quote inside a bare field", commas, "5\" nail,x\n1,y", `<5" nail> <x>; <1> <y>`},
		{"spaces around quotes", commas, `1, "a,b" , c`, "<1> <a,b> < c>"},
		{"space as separator", dialect(" ", "\n", '"', 0), `1  "a b" c`, "<1> <> <a b> <c>"},
		{"escape equal to enclose", dialect(",", "\n", '"', '"'), `"a""b",c`, `<a"b> <c>`},
		{"text after a quote", commas, "\"a\nb\",1\n\"a\"b,2\n3,c", "<a\nb> <1>; BAD@3; <3> <c>"},
		{"open quote", commas, "1,a\n2,\"b\n3,c\n", "<1> <a>; FAIL: Data format error: line 2: a quote is never closed"},
		{"no overlap", dialect("||", "$$\n", 0, 0), "a|||b||||$$\nc$||d", "<a> <|b> <> <>; <c$> <d>"},
		{"long marks in quotes", dialect("||", "##", '\'', 0), "'a||b##'||c###d", "<a||b##> <c>; <#d>"},
		{"delimiter begins as separator", dialect("|", "|\n", '"', 0), "a|\"b\"|\nc|d|\n", "<a> <b>; <c> <d>"},
		{"newline after the last delimiter", dialect(",", ";", 0, 0), "1,a;2,b;\n", "<1> <a>; <2> <b>"},
	} {
		t.Run(c.name, func(t *testing.T) { checkEveryCut(t, c.text, c.want, readCSV(c.dialect)) })
	}
}

func TestCSVLineWithTooManyFieldsIsABadRow(t *testing.T) {
	if got := readCSV(commas)(strings.NewReader(strings.Repeat(",", MaxFields) + "\n1")); got != "BAD@1; <1>" {
		t.Errorf("got %.80s", got)
	}
}

func TestCSVDoesNotEmitALineThatAFailedReadCutShort(t *testing.T) {
	source := io.MultiReader(strings.NewReader("1,a\n2,b"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if got := readCSV(commas)(source); got != "<1> <a>; FAIL: unexpected EOF" {
		t.Errorf("got %s", got)
	}
}

// FuzzCSV checks that cuts change nothing, that plain text splits as bytes.Split does, and that any text
// comes back from being quoted.
func FuzzCSV(f *testing.F) {
	f.Add("1,\"a\n\\\"b\"\"\"\r\n2,c", ",", "\n", byte('"'), byte('\\'), uint(5))
	f.Add("a|||b||##c#", "||", "##", byte(0), byte(0), uint(2))
	f.Fuzz(func(t *testing.T, text, separator, delimiter string, enclose, escape byte, cut uint) {
		if separator == "" || delimiter == "" || len(text) >= MaxFields {
			return
		}
		read := readCSV(dialect(separator, delimiter, enclose, escape))
		whole := read(strings.NewReader(text))
		for _, source := range []io.Reader{cutAt(text, int(cut%uint(len(text)+1))), iotest.OneByteReader(strings.NewReader(text))} {
			if got := read(source); got != whole {
				t.Fatalf("whole %q, cut %q", whole, got)
			}
		}
		if !strings.ContainsAny(text, "\\\r\n\x1a") {
			var rows []string
			for line := range strings.SplitSeq(text, delimiter) {
				if line != "" {
					rows = append(rows, "<"+strings.ReplaceAll(line, separator, "> <")+">")
				}
			}
			got := readCSV(dialect(separator, delimiter, 0, 0))(strings.NewReader(text))
			if want := strings.Join(rows, "; "); got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		quoted := `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
		if got := readCSV(commas)(strings.NewReader(quoted + "," + quoted)); got != "<"+text+"> <"+text+">" {
			t.Fatalf("quoted text came back as %q", got)
		}
	})
}

func BenchmarkCSV(b *testing.B) {
	text := bytes.Repeat([]byte("1234567,2024-02-29 10:11:12,10.1.2.3,GET /images/logo.png HTTP/1.1,200,5120\n"), 10000)
	b.SetBytes(int64(len(text)))
	var c CSV
	for b.Loop() {
		c.Reset(bytes.NewReader(text), commas)
		if err := c.Each(discard); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkEmptyLines(b *testing.B) {
	text := bytes.Repeat([]byte("\n"), 1<<20)
	b.SetBytes(int64(len(text)))
	var c CSV
	for b.Loop() {
		c.Reset(bytes.NewReader(text), commas)
		if err := c.Each(discard); err != nil {
			b.Fatal(err)
		}
	}
}
