package sql

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/carpooldb/carpool/internal/base/problem"
)

func TestTokenizeFollowsMySQL(t *testing.T) {
	marks := map[TokenKind]string{Word: "w", QuotedName: "q", String: "s", Hex: "x", Bits: "b", Number: "n", Param: "p", Variable: "v", Symbol: ""}
	for text, want := range map[string]string{
		"a.b, `c``d`":                         "w:a :. w:b :, q:c`d",
		`'it''s' "a\"b" 'a\nb\\' '\%\q'`:      "s:it's s:a\"b s:a\nb\\ s:\\%q",
		`_binary'a' _utf8mb4 "b" N'c' _x'd'`:  "s:a s:b s:c w:_x s:d",
		"X'4142' 0x43 _binary 0x44 0x141 x''": "x:AB x:C x:D x:\x01A x:",
		"b'101' 0b11 0b2":                     "b:101 b:11 w:0b2",
		"1 1.5 .5 5. 1e3 1E-3 1st t.1a 1e":    "n:1 n:1.5 n:.5 n:5. n:1e3 n:1E-3 w:1st w:t :. w:1a w:1e",
		"@a @@session.b @'c d' ?":             "v:@a v:@@session.b v:@'c d' p:?",
		"a<=>b->>c!=d":                        "w:a :<=> w:b :->> w:c :!= w:d",
		"a -- x\nb # y\nc /* z */ d --z\ne":   "w:a w:b w:c w:d w:e",
		"a--1 - --2":                          "w:a :- :- n:1 :- :- :- n:2",
		"/*!40101 SET x */ /*+ hint */":       "w:SET w:x",
		"\xef\xbb\xbfété a$b":                 "w:été w:a$b",
	} {
		tokens, err := Tokenize(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		}
		var got []string
		for _, token := range tokens {
			got = append(got, marks[token.Kind]+":"+token.Value())
			if text[token.Pos:token.End()] != token.Text {
				t.Errorf("%s: token %q has position %d", text, token.Text, token.Pos)
			}
		}
		if got := strings.Join(got, " "); got != want {
			t.Errorf("%s:\n got %q\nwant %q", text, got, want)
		}
	}
}

func TestTokenizeRefusesBrokenText(t *testing.T) {
	for _, text := range []string{"'a", `'a\'`, "`a", "/* a", "x'4'", "x'4g'", "b'2'", "@", "select $$", "a \\ b", "\x00"} {
		if _, err := Tokenize(text); problem.CodeOf(err) != problem.Syntax {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func TestTokenizeIsBounded(t *testing.T) {
	if _, err := Tokenize(strings.Repeat(",", maxTokens+1)); problem.CodeOf(err) != problem.TooLarge {
		t.Errorf("got %v", err)
	}
}

func TestSplitCutsOnlyAtRealSemicolons(t *testing.T) {
	got, err := Split("SET a = ';' ;; /* ; */ SELECT `;` -- ;\n; -- end")
	if diff := cmp.Diff([]string{"SET a = ';'", "/* ; */ SELECT `;` -- ;"}, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
	if _, err := Split("SELECT 1; SELECT '"); err == nil {
		t.Error("an open quote was accepted")
	}
}
