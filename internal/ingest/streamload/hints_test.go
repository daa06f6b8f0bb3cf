package streamload_test

import "testing"

func TestFilesAsPeopleSaveThemLoadOrNameTheCause(t *testing.T) {
	const texts = "(a STRING, b STRING)"
	named := with(commas, withNames)
	runCases(t, []loadCase{
		{name: "mark before a quote", body: "\ufeff\"1\",\"a,b\"", headers: with(commas, quotes), rows: "1,a,b"},
		{name: "UTF-16", body: "\xff\xfe1\x00\t\x00\xe9\x00\r\x00\n\x00", rows: "1,é"},
		{name: "CRLF and blank lines", body: "\r\nk,v\r\n1,a\r\n\r\n  \r\n2,b\r\n", headers: named, rows: "1,a;2,b"},
		{name: "charset", body: "1\t\xd6\xd0", headers: with("charset: gbk"), rows: "1,中"},
		{name: "names in any case and order", body: "\ufeff V ,K\na,1", headers: named, rows: "1,a"},
		{name: "some of the names", body: "k\n1", headers: named, rows: "1,NULL"},
		{name: "only a header", body: "v,k\n", headers: named},
		{name: "index without a name", body: ",v,k\n0,a,1", headers: named, rows: "1,a", warns: "field 1 has no name"},
		{name: "title skipped", body: "Report\nv,k\na,1", headers: append(named, "skip_lines: 1"), rows: "1,a"},
		{name: "skip_lines meant for the header", body: "k,v\n1,a", headers: append(named, "skip_lines: 1"), rows: "1,a", warns: "skip_lines stopped"},
		{name: "columns outrank names", body: "x,y\na,1", headers: append(named, "columns: v, k"), rows: "1,a"},

		{name: "other encoding", body: "1\tcaf\xe9", fails: "charset"},
		{name: "UTF-16 without a mark", table: texts, body: "a\x00\t\x00b\x00\n\x00", fails: "charset: utf-16le"},
		{name: "commas", body: "1,a b", fails: "column_separator: ,"},
		{name: "semicolons", body: "k;v\n1;a", headers: named, fails: "column_separator: ;"},
		{name: "tabs", body: "1\ta", headers: with(commas), fails: `column_separator: \t`},
		{name: "carriage returns", body: "k,v\r1,a\r2,b\r", headers: named, fails: `line_delimiter: \r`},
		{name: "carriage returns skipped", body: "k,v\r1,a\r", headers: with(commas, "skip_lines: 1"), fails: `line_delimiter: \r`},
		{name: "header as a row", body: "k,v\n1,a", headers: with(commas), fails: withNames},
		{name: "header as a text row", table: texts, body: "A,B\nx,y", headers: with(commas), rows: "A,B;x,y", warns: withNames},
		{name: "title", table: texts, body: "Report,\n\na,b\nx,y", headers: named, fails: "skip_lines: 2"},
		{name: "no header after all", body: "1,a\n2,b", headers: named, rows: "2,b", warns: "if that line is data"},
		{name: "names elsewhere", table: texts, body: "b,c\nx,y", headers: named, rows: "x,y", warns: `"b" in other places`},
		{name: "joined files", table: texts, body: "a,b\nx,y\na,b\n", headers: named, rows: "a,b;x,y", warns: "repeats the header"},
		{name: "quotes", body: `1,"a"`, headers: with(commas), rows: `1,"a"`, warns: quotes},
		{name: "quotes around a comma", body: `1,"a,b"`, headers: with(commas), fails: quotes},
		{name: "backslashed quote", body: `1,"a\"b"`, headers: with(commas, quotes), fails: "escape"},
		{name: "padding", body: "1, a", headers: with(commas), rows: "1, a", warns: `column_separator: ,\x20`},
		{name: "padding beside quotes", table: "(a STRING, b STRING, c STRING)", body: `x, y, "z"`, headers: with(commas, quotes), rows: "x, y,z", warns: `,\x20`},
		{name: "carriage returns and quotes", body: "k,v\r1,\"a\"\r", headers: append(named, quotes), fails: `line_delimiter: \r`},
		{name: "carriage returns after quotes", body: "1,\"a\"\r2,\"b\"\r", headers: with(commas, quotes), fails: `line_delimiter: \r`},
		{name: "only the separator is blamed", table: "(a INT, b INT, c STRING)", body: "a;b;c\n1;2;x, y", headers: named, fails: "Likely cause: the fields of line 2"},
		{name: "separator in a value", body: "1,a\n2,b,c", headers: with(commas), fails: "a value that holds the separator"},
		{name: "NaN", body: `{"k":NaN}`, headers: with(asJSON), fails: "NaN and Infinity"},
		{name: "comma at the end", body: `{"k":1,}`, headers: with(asJSON), fails: "comma"},
		{name: "separator at the end", body: "1,a,", headers: with(commas), fails: "ends in a separator"},
		{name: "a spreadsheet's empty row", body: "1,a\n,\n", headers: with(commas), fails: "only separators"},
		{name: "day first", table: "(k INT, d DATE)", body: "1\t01/02/2024", rows: "1,NULL", warns: "ambiguous"},
		{name: "compressed", body: gzipped("1\ta"), fails: "compress_type: gz"},
		{name: "JSON as CSV", body: `{"k":1,"v":"a"}`, fails: asJSON},
		{name: "JSON as text CSV", table: texts, body: `{"a":1,"b":2}`, headers: with(commas), rows: `{"a":1,"b":2}`, warns: asJSON},
		{name: "CSV as JSON", body: "k,v\n1,a", headers: with(asJSON), fails: "Data format error"},
		{name: "array", body: `[{"k":1}]`, headers: with(asJSON), fails: "strip_outer_array"},
		{name: "wrapped rows", body: `{"rows":[{"k":1}]}`, headers: with(asJSON), fails: "json_root"},
		{name: "unknown key", body: `{"k":1,"value":"a"}`, headers: with(asJSON), rows: "1,NULL", warns: `"value"`},
	})
}
