package streamload_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
)

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text)) // A buffer takes everything.
	_ = w.Close()
	return packed.String()
}

func TestHeadersShapeTheLoad(t *testing.T) {
	const three = `(k INT NOT NULL, v VARCHAR(20) DEFAULT "none", n INT)`
	const partitioned = smallTable + ` PARTITION BY RANGE(k) (PARTITION low VALUES LESS THAN ("10"), PARTITION high VALUES LESS THAN ("20"))`
	packed := gzipped("1\ta\n2\tb\n")
	runCases(t, []loadCase{
		{name: "empty body"},
		{name: "empty headers", body: "1\ta", headers: with("label: ", "columns: ", "format: ", "timeout: "), rows: "1,a"},
		{name: "hex marks", body: "1\x01\x02a\r\x032\x01\x02b", headers: with(`column_separator: \x01\x02`, `line_delimiter: \x0d03`), rows: "1,a;2,b"},
		{name: "escape", body: `1,"a\"b"`, headers: with(commas, quotes, `escape: \`), rows: `1,a"b`},
		{name: "trimmed quotes", body: `"1","a"`, headers: with(commas, "trim_double_quotes: TRUE"), rows: "1,a"},
		{name: "empty as null", body: "1,\n2,\\N", headers: with(commas, "empty_field_as_null: true"), rows: "1,NULL;2,NULL"},
		{name: "skipped lines", body: "a \"title\n\n1,a", headers: with(commas, quotes, "skip_lines: 2"), rows: "1,a"},
		{name: "names and types", body: "v,k\nstring,int\na,1", headers: with(commas, "format: csv_with_names_and_types"), rows: "1,a"},
		{name: "partitions", table: partitioned, body: "1\ta\n11\tb\n21\tc", headers: with("partitions: high", "max_filter_ratio: 1"), rows: "11,b"},
		{name: "no partition", table: partitioned, body: "21\tc", fails: "no partition for this tuple"},

		{name: "lenient", table: three, body: "1\t" + strings.Repeat("é", 11) + "\tx", rows: "1," + strings.Repeat("é", 10) + ",NULL", warns: "did not convert"},
		{name: "strict", table: three, body: "1\ta\tx", headers: with("strict_mode: true", "group_commit: async_mode"), fails: "'x'"},
		{name: "over the ratio", body: "1\ta\n\\N\tb", headers: with("max_filter_ratio: 0.1"), fails: "too many filtered rows"},
		{name: "retry words in data", body: "Connectimeout unavailable redirect\ta", fails: "Con-nectime-out"},

		{name: "missing keys and nulls", table: three, body: `{"K":1}{"k":2,"v":null}`, headers: with(asJSON), rows: "1,none,NULL;2,NULL,NULL"},
		{name: "exact numbers", table: "(k LARGEINT, n DECIMAL(38,20))", body: `{"k":123456789012345678901234567890,"n":0.12345678901234567891}`,
			headers: with(asJSON), rows: "123456789012345678901234567890,0.12345678901234567891"},
		{name: "numbers as strings", body: `{"k":1,"v":1.50}`, headers: with(asJSON, "num_as_string: true"), rows: "1,1.50"},
		{name: "paths", body: `{"r":[{"a":{"b":[7]},"c":"x"}]}`, rows: "7,x",
			headers: with(asJSON, "json_root: $.r", "strip_outer_array: true", `jsonpaths: ["$.c", "$.a.b[0]"]`, "columns: v, k")},
		{name: "a bad JSON line", body: "{\"k\":1}\n{oops\n{\"k\":2}", headers: with(asJSON, "read_json_by_line: true", "max_filter_ratio: 0.5"), rows: "1,NULL;2,NULL"},
		{name: "bad JSON", body: `[{"k":1},`, headers: with(asJSON, "strip_outer_array: true", "max_filter_ratio: 1"), fails: "Data format error"},
		{name: "too many paths", body: "{}", headers: with(asJSON, `jsonpaths: ["$.a","$.b","$.c"]`), fails: "3 paths for 2 columns"},

		{name: "compressed", body: packed, headers: with("compress_type: GZ"), rows: "1,a;2,b"},
		{name: "encoded", body: packed, headers: with("Content-Encoding: gzip"), rows: "1,a;2,b"},
		{name: "both, once", body: packed, headers: with("Content-Encoding: gzip", "compress_type: gz"), rows: "1,a;2,b"},
		{name: "cut in its trailer", body: packed[:len(packed)-2], headers: with("compress_type: gz", "max_filter_ratio: 1"), fails: "cut short"},

		{name: "bad format", headers: with("format: orc"), fails: `"orc" is not supported`},
		{name: "bad compression", headers: with("compress_type: lzo"), fails: "compress_type"},
		{name: "bad flag", headers: with("strict_mode: yes"), fails: "strict_mode must be true or false"},
		{name: "bad ratio", headers: with("max_filter_ratio: NaN"), fails: "max_filter_ratio"},
		{name: "bad time limit", headers: with("timeout: soon"), fails: "time-out must be"},
		{name: "bad zone", headers: with("timezone: Mars/Base"), fails: "timezone"},
		{name: "bad mode", headers: with("group_commit: fast"), fails: "group_commit"},
		{name: "bad label", headers: with(`label: a"b`), fails: "label"},
		{name: "bad enclose", headers: with("enclose: <>"), fails: "enclose must be one byte"},
		{name: "bad hex", headers: with(`column_separator: \xzz`), fails: "column_separator"},
		{name: "bad charset", headers: with("charset: klingon"), fails: "charset"},
		{name: "delete on a duplicate table", headers: with("merge_type: DELETE"), fails: "needs a UNIQUE table"},
		{name: "delete without merge", headers: with("delete: k = 1"), fails: "merge_type: MERGE"},
		{name: "partial update", body: "1\ta", headers: with("partial_columns: true"), fails: "partial_columns is not supported"},
		{name: "no partial update", body: "1\ta", headers: with("partial_columns: false"), rows: "1,a"},
		{name: "tuning header", body: "1\ta", headers: with("exec_mem_limit: 1"), rows: "1,a", warns: "exec_mem_limit"},
		{name: "mistyped header", body: "1\ta", headers: with("wehre: k > 1"), rows: "1,a", warns: "the header wehre is not supported"},
		{name: "a proxy's headers", body: "1\ta", headers: with("Via: 1.1 proxy", "X-Request-Id: 7", "Traceparent: 00"), rows: "1,a"},
		{name: "two phases in a group mode", body: "1\ta", headers: with("two_phase_commit: true", "group_commit: async_mode"), warns: "used off_mode, not async_mode"},
		{name: "misspelled header", body: "1\ta", headers: with("strict-mode: true"), rows: "1,a", warns: "it is spelled strict_mode"},
		{name: "another format's header", body: "1\ta", headers: with("json_root: $.a"), rows: "1,a", warns: "json_root has no effect"},
	})
}

func TestColumnsMapAndComputeValues(t *testing.T) {
	const dated = "(k INT, d DATE)"
	columns := func(list string, more ...string) []string { return append(more, commas, "columns: "+list) }
	runCases(t, []loadCase{
		{name: "order and scratch", body: "a,x,1", headers: columns("`V`, skipped, k"), rows: "1,a"},
		{name: "default", table: `(k INT, v INT DEFAULT "7")`, body: "1", headers: columns("k"), rows: "1,7"},
		{name: "constants", body: "x", headers: columns(`unused, k = -5, v = 'a,''b'`), rows: "-5,a,'b"},
		{name: "only assignments", body: "1,a", headers: columns("v = upper(v)"), rows: "1,A"},
		{name: "arithmetic on fields", body: "4,a\n5,b", headers: columns("a, b, k = a * 10 + 1, v = concat(b, ',', a)"), rows: "41,a,4;51,b,5"},
		{name: "on earlier assignments", body: "1", headers: columns("a, b = a + 1, k = b * 2, v = b"), rows: "4,2"},
		{name: "dates", table: dated, body: "1,29/02/2024", headers: columns("k, text, d = str_to_date(text, '%d/%m/%Y')"), rows: "1,2024-02-29"},
		{name: "from JSON", body: `{"id":3} {"id":4,"name":"x"}`, headers: columns("id, name, k = id + 1, v = ifnull(name, '?')", asJSON), rows: "4,?;5,x"},
		{name: "where compares by type", body: "9,a\n10,b", headers: with(commas, "where: k > 9 -- not nine"), rows: "10,b"},
		{name: "where sees assignments", body: "1,a\n2,b", headers: columns("k, v, k = k * 10", "where: k = 20"), rows: "20,b"},
		{name: "where sees defaults", table: `(k INT, v INT DEFAULT "7")`, body: `{"k":1}{"k":2,"v":8}`, headers: with(asJSON, "where: v = 7"), rows: "1,7"},
		{name: "where is not true of NULL", body: "1,\\N\n2,b", headers: with(commas, `where: v <> "a"`), rows: "2,b"},
		{name: "misspelled column", body: "1,a", headers: columns("k, vv"), rows: "1,NULL", warns: `"vv" are not columns`},
		{name: "misspelled target", body: "1", headers: columns("k, vv = 1"), fails: `"vv" is not a column`},
		{name: "no column", body: "1", headers: columns("a"), fails: "none of the table's columns"},
		{name: "twice", body: "1,2", headers: columns("k, K"), fails: "named twice"},
		{name: "syntax", body: "1", headers: columns("k, v = concat(k"), fails: "Syntax error"},
		{name: "syntax in where", headers: with("where: k > > 1"), fails: "header where: Syntax error at line 1, column 5, near '> 1'"},
		{name: "syntax after an assignment", headers: columns("k, x, y = x * 2, v = y y"), fails: `for "v": Syntax error at line 1, column 3, near 'y'`},
		{name: "a keyword as a field", body: "1,a", headers: columns("k, order, v = order"), rows: "1,a"},
		{name: "a keyword as an assignment", body: "1,2", headers: columns("k, x, order = x * 2, v = order + 1"), rows: "1,5"},
		{name: "unknown name", headers: columns("k, v = nothing + 1"), fails: "nothing"},
		{name: "out of its brackets", body: "1,a", headers: with(commas, "where: k) OR (1"), fails: "Syntax error"},
		{name: "another table", body: "1", headers: columns("k, v = (SELECT max(v) FROM d.t)"), fails: "columns"},
		{name: "a file", body: "1", headers: columns("k, v = (SELECT content FROM read_text('streamload_test.go'))"), fails: "columns"},
	})
}

func TestHalfASurrogatePairFiltersItsRowInAnyType(t *testing.T) {
	var cases []loadCase
	for kind, text := range map[string]string{"STRING": `"\ud83d"`, "JSON": `{"a":"\ud83d"}`, "VARIANT": `["\ud83d"]`, "ARRAY<STRING>": `["a","\ud83d"]`} {
		cases = append(cases, loadCase{
			name: kind, table: "(k INT, n INT, v " + kind + ")", body: `{"k":1,"v":` + text + "}", headers: with(asJSON), fails: "half of a surrogate pair",
		})
	}
	runCases(t, cases)
}

func TestExpressionsKeepOrderAcrossBatches(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.u (k INT, last INT, at DATETIME(3)) UNIQUE KEY(k)")
	var body strings.Builder
	for i := range 10_000 {
		if fmt.Fprintln(&body, i); i == 5000 {
			body.WriteString("too\tmany\n")
		}
	}
	reply := mustLoad(t, s, "d.u", body.String(), "columns: last, k = last % 3, at = now(3)", "where: k > 0", "max_filter_ratio: 0.01")
	if reply.NumberUnselectedRows != 3334 || !strings.HasPrefix(reply.FirstErrorMsg, "line 5002:") {
		t.Errorf("got %+v", reply)
	}
	expectRows(t, s, "SELECT k, last FROM d.u WHERE at > '2020-01-01' AND at <= now(6) ORDER BY k", "1,9997;2,9998")
}

func TestParquetLoadsByName(t *testing.T) {
	type row struct {
		Name string  `parquet:"V"`
		ID   int64   `parquet:"k"`
		List []int32 `parquet:"list,list"`
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, []row{{"a", 1, []int32{1, 2}}, {"b", 2, nil}}); err != nil {
		t.Fatal(err)
	}
	const format = "format: parquet"
	runCases(t, []loadCase{
		{name: "by name", body: file.String(), headers: with(format), rows: "1,a;2,b", warns: `ignored: "list"`},
		{name: "expressions", table: "(k INT, v STRING, n INT)", body: gzipped(file.String()), rows: "2,B,NULL", warns: "list",
			headers: with(format, "compress_type: gz", "columns: k, v, v = upper(v)", "where: k > 1")},
		{name: "cut short", body: file.String()[:file.Len()-1], headers: with(format), fails: "Data format error"},
		{name: "as CSV", body: file.String(), fails: "format: parquet"},
	})
}
