package decode

import (
	"bytes"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/table/value"
)

func byName(names ...string) JSONOptions {
	var paths []Path
	for _, name := range names {
		paths = append(paths, KeyPath(name))
	}
	return JSONOptions{Fields: Select(paths), NoteUnusedKeys: true, Delimiter: []byte("\n")}
}

func mustPath(t testing.TB, text string) Path {
	path, err := ParsePath(text)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func byPath(t testing.TB, texts ...string) JSONOptions {
	var paths []Path
	for _, text := range texts {
		paths = append(paths, mustPath(t, text))
	}
	return JSONOptions{Fields: Select(paths), Delimiter: []byte("\n")}
}

func readJSON(options JSONOptions) func(io.Reader) string {
	return func(source io.Reader) string {
		var j JSON
		j.Reset(source, options)
		defer j.Release()
		return transcript(&j)
	}
}

func TestJSONGivesTheSameRowsWhereverItIsCut(t *testing.T) {
	const fail = "FAIL: Data format error: "
	plain := byName("k", "v")
	stripping, lines, texts, piped := plain, plain, plain, plain
	stripping.StripOuterArray, lines.ByLine, texts.NumbersAsText, piped.Delimiter = true, true, true, []byte("||")
	rooted := stripping
	rooted.Root = mustPath(t, "$.a[1].rows")
	for _, c := range []struct {
		name       string
		options    JSONOptions
		text, want string
	}{
		{"in a row and on lines", plain, "{\"k\":1}{\"v\":true}\r\n\n{\"k\":null},{\"k\":2}", "1 DEFAULT; DEFAULT true; NULL DEFAULT; 2 DEFAULT"},
		{"pretty", lines, "{\n  \"k\": 1,\n  \"v\": { \"a b\": [ 1,\n \"\\\" \" ] }\n}\n", `1 {"a b":[1,"\" "]}`},
		{"exact numbers", plain, `{"k":123456789012345678901234567890.10,"v":-1E+3}`, "123456789012345678901234567890.10 -1E+3"},
		{"numbers as text", texts, `{"k":1.50}`, "<1.50> DEFAULT"},
		{"escapes", plain, `{"\u006b":"\u00e9\ud83d\ude00\n\/","v":"\ud83d!"}`, "<é😀\n/> <\xed\xa0\xbd!>"},
		{"any case", plain, `{"V":"a"," K":1}`, "1 <a>"},
		{"the exact key wins", plain, `{"K":0,"k":1,"v":2,"V":0}`, "1 2"},
		{"own delimiter", piped, `{"k":"||"}||{"k":2}||`, "<||> DEFAULT; 2 DEFAULT"},
		{"array", stripping, ` [ {"k":1} , 7, {"k":2} ] [] [ ] {"k":3}`, "1 DEFAULT; BAD@1; 2 DEFAULT; 3 DEFAULT"},
		{"array not stripped", plain, `[{"k":1}]`, fail + "line 1: the JSON is an array; to load its elements as rows, send the header strip_outer_array: true"},
		{"array cut short", stripping, "[{\"k\":1},\n{\"k\":2}", "1 DEFAULT; 2 DEFAULT; " + fail + "line 2: invalid JSON: the text ends inside a value"},
		{"root", rooted, `{"x":[1],"A":[0,{"rows":[{"k":1},{"k":2}],"y":{}}],"z":1} {"a":1}`, "1 DEFAULT; 2 DEFAULT; BAD@1"},
		{"paths", byPath(t, "$.a.b[1]", `$."x.y"`, "$.a", "$['a'].none"), `{"a":{"B":[1,2]},"x.y":3}`, `2 3 {"B":[1,2]} DEFAULT`},
		{"arrays as rows", byPath(t, "$[1]", "$.[0]"), "[1,2]\n[3]", "2 1; DEFAULT 3"},
		{"no key matches", plain, "{\"k\":1}\n{\"data\":[]}", "1 DEFAULT; BAD@2"},
		{"invalid", plain, "{\"k\":1}\n{\"k\":01}", "1 DEFAULT; " + fail + `line 2: invalid JSON: expected a comma or }, found "1"`},
		{"invalid lines", lines, "{\"k\":1,\n{\"k\":2}\noops\n{\"k\":3}\n{\"k\":", "BAD@1; 2 DEFAULT; BAD@3; 3 DEFAULT; BAD@5"},
		{"invalid and pretty", lines, "{\n\"k\":x,\"v\":[\n{\"k\":2}\n]}", fail + `line 2: invalid JSON: expected a value, found "x"`},
		{"UTF-16", plain, "{\x00}\x00", fail + `line 1: invalid JSON: expected a key in double quotes, found "\x00"; ` +
			"for UTF-16 without a byte-order mark, send the header charset"},
		{"too deep", plain, `{"k":` + strings.Repeat("[", MaxDepth), fail + "line 1: JSON is nested more than 128 deep"},
	} {
		t.Run(c.name, func(t *testing.T) { checkEveryCut(t, c.text, c.want, readJSON(c.options)) })
	}
}

func TestJSONArrayUnderARootIsStreamed(t *testing.T) {
	options := byName("k")
	options.Root, options.StripOuterArray = KeyPath("rows"), true
	const element, count = `{"k":1},`, 200_000
	var j JSON
	j.Reset(io.MultiReader(strings.NewReader(`{"rows":[`), io.LimitReader(&endless{text: element}, int64(count*len(element))),
		strings.NewReader(`{"k":2}]}`)), options)
	rows := 0
	err := j.Each(func([]value.Value, error) error { rows++; return nil })
	if err != nil || rows != count+1 || cap(j.buffer) > wideBytes {
		t.Errorf("%d rows in a buffer of %d bytes: %v", rows, cap(j.buffer), err)
	}
}

func TestJSONWarnsOfWhatItLeftOut(t *testing.T) {
	for want, options := range map[string]JSONOptions{
		`ignored: "extra"`:       byName("k"),
		`no row has: "$.absent"`: byPath(t, "$.k", "$.absent"),
		`the key "k" twice`:      byName("k", "extra"),
	} {
		var j JSON
		j.Reset(strings.NewReader(`{"k":1,"extra":2} {"k":1,"k":2,"extra":3}`), options)
		if err := j.Each(discard); err != nil || !strings.Contains(strings.Join(j.Warnings(), "\n"), want) {
			t.Errorf("no warning with %s: %q, %v", want, j.Warnings(), err)
		}
	}
}

func TestPathsThatAreNotSupportedAreRefused(t *testing.T) {
	for _, text := range []string{"", "a.b", "$.a[*]", "$.*", "$..a", "$.a[-1]", "$.a[1", `$."a`, "$a"} {
		if path, err := ParsePath(text); err == nil {
			t.Errorf("%q was read as %s", text, path)
		}
	}
}

// FuzzJSON checks that cuts change nothing, and that the reader agrees with encoding/json on what a value means.
func FuzzJSON(f *testing.F) {
	f.Add(`{"k":1.5e3,"v":{"a":[true,"\u00e9\ud83d\ude00"]}}`, byte(0), uint(7))
	f.Add("{\"a\":[{\"K\":null}, {\"v\":[0]}]}\n[1]", byte(7), uint(3))
	f.Add(`"a\tb"`, byte(2), uint(1))
	fields, wrapped := byPath(f, "$.k", "$.v", "$.v.a[1]"), byPath(f, "$[0]")
	f.Fuzz(func(t *testing.T, text string, flags byte, cut uint) {
		options := fields
		options.StripOuterArray, options.ByLine = flags&1 != 0, flags&2 != 0
		if flags&4 != 0 {
			options.Root = KeyPath("a")
		}
		read := readJSON(options)
		whole := read(strings.NewReader(text))
		for _, source := range []io.Reader{cutAt(text, int(cut%uint(len(text)+1))), iotest.OneByteReader(strings.NewReader(text))} {
			if got := read(source); got != whole {
				t.Fatalf("whole %q, cut %q", whole, got)
			}
		}
		if strings.Count(text, "[")+strings.Count(text, "{") >= MaxDepth-1 {
			return
		}
		var compact bytes.Buffer
		if json.Compact(&compact, []byte(text)) != nil {
			return
		}
		got, want := readJSON(wrapped)(strings.NewReader("["+text+"]")), compact.String()
		var decoded string
		if want == "null" {
			want = "NULL"
		} else if json.Unmarshal([]byte(text), &decoded) == nil {
			want = "<" + decoded + ">"
		}
		// encoding/json mends text that is not Unicode, where this reader hands it on to be refused.
		if got != want && (utf8.ValidString(got) || !strings.Contains(want, replacement)) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func BenchmarkJSON(b *testing.B) {
	text := bytes.Repeat([]byte(`{"id":1234567,"ts":"2024-02-29 10:11:12","ip":"10.1.2.3",`+
		`"request":"GET /images/logo.png HTTP/1.1","status":200,"size":5120}`+"\n"), 10000)
	b.SetBytes(int64(len(text)))
	options := byName("id", "ts", "ip", "request", "status", "size")
	var j JSON
	for b.Loop() {
		j.Reset(bytes.NewReader(text), options)
		if err := j.Each(discard); err != nil {
			b.Fatal(err)
		}
	}
}
