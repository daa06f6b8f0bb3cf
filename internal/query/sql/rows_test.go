package sql

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/carpooldb/carpool/internal/table/value"
)

func scannerFor(t testing.TB, text string) (*RowScanner, *Insert) {
	t.Helper()
	statement, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	rows := &RowScanner{}
	rows.Reset(statement.(*Insert), text)
	return rows, statement.(*Insert)
}

func withBytes(kind value.Kind, text string) value.Value {
	return value.Value{Kind: kind, Bytes: []byte(text)}
}

var literals = map[string]value.Value{
	"NULL": {}, "default": {Kind: value.Default}, "True": {Kind: value.Bool, Int: 1},
	"- 007": {Kind: value.Int, Int: -7}, "+1": {Kind: value.Int, Int: 1}, "b'101'": {Kind: value.Int, Int: 5},
	"-9223372036854775809":        withBytes(value.Number, "-9223372036854775809"),
	"-1.50e3":                     withBytes(value.Number, "-1.50e3"),
	`'a''b' "\n"`:                 withBytes(value.Text, "a'b\n"),
	"_binary'é'":                  withBytes(value.Text, "é"),
	"N'é'":                        withBytes(value.Text, "é"),
	"DATE '2024-02-29'":           withBytes(value.Text, "2024-02-29"),
	"[]":                          withBytes(value.JSON, "[]"),
	"{}":                          withBytes(value.JSON, "{}"),
	`[[1, NULL], ['a"\0', true]]`: withBytes(value.JSON, `[[1,null],["a\"\u0000",true]]`),
	"[.5, -5., 00.10, 1.e2, 0e0]": withBytes(value.JSON, "[0.5,-5,0.10,1e2,0e0]"),
	"{'a': {1: [2], -3: 'x'}}":    withBytes(value.JSON, `{"a":{"1":[2],"-3":"x"}}`),
	"{1, 'a'}":                    withBytes(value.JSON, `[1,"a"]`),
}

func TestLiteralsNeedNoQueryEngine(t *testing.T) {
	for text, want := range literals {
		rows, _ := scannerFor(t, "INSERT INTO t VALUES ('before', "+text+", 'after')")
		if !rows.Next() || len(rows.Holes) > 0 && rows.Holes[0].Kind != Scientific {
			t.Errorf("%s: holes %v, error %v", text, rows.Holes, rows.Err())
		}
		row := []value.Value{withBytes(value.Text, "before"), want, withBytes(value.Text, "after")}
		if diff := cmp.Diff(row, rows.Values, cmpopts.EquateEmpty()); diff != "" {
			t.Errorf("%s: %s", text, diff)
		}
	}
}

func TestOtherValuesAreHoles(t *testing.T) {
	rows, _ := scannerFor(t, "INSERT INTO t VALUES (?, now(), 1), (CURRENT_TIMESTAMP(3), curdate( ), ? + f(?, ')'), 1 + 1, [?], now() - 1, now(9), ?);")
	for _, want := range [][]Hole{
		{{Kind: Argument}, {Kind: Now, Column: 1, FirstParam: 1}},
		{
			{Kind: Now, FirstParam: 1, Scale: 3},
			{Kind: Today, Column: 1, FirstParam: 1},
			{Kind: Expression, Column: 2, FirstParam: 1, Params: 2, Text: "? + f(?, ')')", Pos: 71},
			{Kind: Expression, Column: 3, FirstParam: 3, Text: "1 + 1", Pos: 86},
			{Kind: Expression, Column: 4, FirstParam: 3, Params: 1, Text: "[?]", Pos: 93},
			{Kind: Expression, Column: 5, FirstParam: 4, Text: "now() - 1", Pos: 98},
			{Kind: Expression, Column: 6, FirstParam: 4, Text: "now(9)", Pos: 109},
			{Kind: Argument, Column: 7, FirstParam: 4},
		},
	} {
		if !rows.Next() {
			t.Fatal(rows.Err())
		}
		if diff := cmp.Diff(want, rows.Holes); diff != "" {
			t.Error(diff)
		}
	}
	if rows.Next() || rows.Err() != nil || rows.Params() != 5 {
		t.Errorf("at the end: %d marks, error %v", rows.Params(), rows.Err())
	}
}

func TestHeadsMatchesOnlyTheSameInsert(t *testing.T) {
	_, insert := scannerFor(t, "INSERT INTO t VALUE (1)")
	for text, want := range map[string]bool{
		"INSERT INTO t VALUE(2), (3)": true, "INSERT INTO t VALUES (2)": false, "INSERT INTO u VALUE (2)": false, "INSERT INTO t VALUE": false,
	} {
		if insert.Heads(text) != want {
			t.Errorf("%s: want %v", text, want)
		}
	}
}

var manyRows = "INSERT INTO logs VALUES " + strings.Repeat(`(12345, '2024-02-29 10:30:00', "10.0.0.1", 'GET /it''s/a/path', -2.5, now()), `, 99) + "(?)"

func TestScanningRowsAllocatesNothing(t *testing.T) {
	rows, insert := scannerFor(t, manyRows)
	allocations := testing.AllocsPerRun(10, func() {
		for rows.Reset(insert, manyRows); rows.Next(); {
		}
	})
	if allocations > 0 || rows.Err() != nil {
		t.Errorf("%v allocations, error %v", allocations, rows.Err())
	}
}

func BenchmarkScanRows(b *testing.B) {
	rows, insert := scannerFor(b, manyRows)
	b.SetBytes(int64(len(manyRows)))
	for b.Loop() {
		for rows.Reset(insert, manyRows); rows.Next(); {
		}
	}
}
