package jsonscan

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

var failures = map[string]string{
	``:           "the text ends inside a value",
	`{"a":[1`:    "the text ends inside a value",
	`1 "a`:       `expected the end of the text, found "\""`,
	`[1 2]`:      `expected a comma or ], found "2"`,
	`{"a":01}`:   `expected a comma or }, found "1"`,
	`{"a" 1}`:    "expected a colon",
	`[1,]`:       "no comma may follow the last member",
	`{"a":1,}`:   "no comma may follow the last member",
	`{'a':1}`:    "JSON strings take double quotes",
	`[-Infinity`: "so write null",
	`// a`:       "JSON has no comments",
	`[1.e3]`:     "expected a digit",
	`[tru]`:      "expected true",
	`"\x"`:       "expected an escape",
	`"\u12g4"`:   "expected four hex digits",
	"\"a\nb\"":   "a control character in a string must be escaped",
	`[[{"a":[]`:  "nested more than 3 deep",
}

func TestAFailureNamesItsCause(t *testing.T) {
	for text, want := range failures {
		s := Scanner{Data: []byte(text), MaxDepth: 3}
		if s.Whole() {
			t.Errorf("%s was accepted", text)
		} else if got := s.Explain().Error(); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestEveryStartOfAValueIsShort(t *testing.T) {
	for _, text := range []string{`{"a": [true, -1.5e+3, "\u00e9\n", {}], "b": null}`, `120 `} {
		for length := range len(text) {
			s := Scanner{Data: []byte(text[:length]), Partial: true, MaxDepth: 3}
			if s.Skip(0, 0) >= 0 || !s.Short() {
				t.Errorf("%s is not short", s.Data)
			}
		}
	}
}

func TestHalfAPairIsKeptForLoadsAndReplacedForOthers(t *testing.T) {
	text := []byte(`\ud83d\ud83d\ude00\ude00\u0041`)
	if got := string(AppendUnescaped(nil, text)); got != "\xed\xa0\xbd😀\xed\xb8\x80A" {
		t.Errorf("AppendUnescaped gave %q", got)
	}
	if got := string(Unescaped(text)); got != "\ufffd😀\ufffdA" {
		t.Errorf("Unescaped gave %q", got)
	}
}

func TestARefusalAllocatesNothing(t *testing.T) {
	for text := range failures {
		data := []byte(text)
		if allocations := testing.AllocsPerRun(10, func() { Valid(data) }); allocations > 0 {
			t.Errorf("%s: %v allocations", text, allocations)
		}
	}
}

// FuzzScanner checks that the package agrees with encoding/json on what is valid, and on what it means.
func FuzzScanner(f *testing.F) {
	for text := range failures {
		f.Add([]byte(text))
	}
	f.Add([]byte(` { "a\u0062" : [ 1.5e3 , "\" \\" ] , "" : { } , "c" : null } `))
	f.Add([]byte(`[ true , [ -0 ] , "\ud83d\ude00\ud83d\/" ]`))
	f.Add([]byte(`"\b\f\n\r\t\u00E9\udc00"`))
	f.Fuzz(func(t *testing.T, text []byte) {
		valid := Valid(text)
		if valid != json.Valid(text) {
			t.Fatalf("Valid gave %v", valid)
		}
		document := bytes.Trim(text, " \t\r\n")
		if len(document) > 0 && (document[0] == '{' || document[0] == '[') {
			s := Of(document)
			end := s.Members(0, 0, func(_ []byte, at int) int { return s.Skip(at, 1) })
			if valid != (end == len(document)) {
				t.Fatalf("Members ended at %d", end)
			}
		}
		if !valid {
			return
		}
		var want bytes.Buffer
		if err := json.Compact(&want, text); err != nil {
			t.Fatal(err)
		}
		if got := AppendCompact(nil, text); !bytes.Equal(got, want.Bytes()) {
			t.Fatalf("AppendCompact gave %s", got)
		}
		// encoding/json alters text that is not UTF-8.
		if utf8.Valid(text) {
			checkMeaning(t, document)
		}
	})
}

// checkMeaning compares a string, or the members of an object or array, with what encoding/json reads.
func checkMeaning(t *testing.T, document []byte) {
	decoder := json.NewDecoder(bytes.NewReader(document))
	decoder.UseNumber()
	next := func() json.Token {
		token, err := decoder.Token()
		if err != nil {
			t.Fatal(err)
		}
		return token
	}
	var got, want []string
	switch first := next().(type) {
	case string:
		got = append(got, string(Unescaped(document[1:len(document)-1])))
		want = append(want, first)
	case json.Delim:
		for key, child := range Children(document) {
			got = append(got, string(key), string(child))
		}
		for decoder.More() {
			key := ""
			if first == '{' {
				key = next().(string)
			}
			var child json.RawMessage
			if err := decoder.Decode(&child); err != nil {
				t.Fatal(err)
			}
			want = append(want, key, string(child))
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}
