package value

import (
	"bytes"
	"encoding/json"
	"math"
	"math/big"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func of(kind schema.Kind) schema.Type { return schema.Type{Kind: kind} }
func decimal(precision, scale int) schema.Type {
	return schema.Type{Kind: schema.Decimal, Precision: precision, Scale: scale}
}
func datetime(scale int) schema.Type { return schema.Type{Kind: schema.DateTime, Scale: scale} }
func varchar(length int) schema.Type { return schema.Type{Kind: schema.Varchar, Length: length} }
func array(element schema.Type) schema.Type {
	return schema.Type{Kind: schema.Array, Fields: []schema.Field{{Type: element}}}
}
func mapOf(key, item schema.Type) schema.Type {
	return schema.Type{Kind: schema.Map, Fields: []schema.Field{{Type: key}, {Type: item}}}
}
func text(s string) Value   { return Value{Kind: Text, Bytes: []byte(s)} }
func float(f float64) Value { return Value{Kind: Float, Float: f} }

var (
	integer = of(schema.Int)
	str     = of(schema.String)
	date    = of(schema.Date)
	person  = schema.Type{Kind: schema.Struct, Fields: []schema.Field{{Name: "id", Type: integer}, {Name: "name", Type: str}}}
	east8   = time.FixedZone("+08:00", 8*3600)
)

func TestValuesConvertToCanonicalText(t *testing.T) {
	for _, c := range []struct {
		to   schema.Type
		from Value
		want string
	}{
		{of(schema.Boolean), text("TRUE"), "1"},
		{of(schema.Boolean), text(" no "), "0"},
		{of(schema.Boolean), float(1), "1"},
		{of(schema.TinyInt), text("-128"), "-128"},
		{integer, text(" +0042 "), "42"},
		{integer, text("12.000"), "12"},
		{integer, text("1.5e3"), "1500"},
		{integer, text("0e999999999999"), "0"},
		{integer, float(7), "7"},
		{integer, Value{Kind: Bool, Int: 1}, "1"},
		{of(schema.BigInt), text("9007199254740993"), "9007199254740993"},
		{of(schema.BigInt), text("-9223372036854775808"), "-9223372036854775808"},
		{of(schema.BigInt), float(math.MinInt64), "-9223372036854775808"},
		{largeInt, text("170141183460469231731687303715884105727"), "170141183460469231731687303715884105727"},
		{largeInt, text("-170141183460469231731687303715884105728"), "-170141183460469231731687303715884105728"},
		{largeInt, float(1e30), "1" + strings.Repeat("0", 30)},
		{decimal(6, 2), text("7.5"), "7.50"},
		{decimal(6, 2), text("-.005"), "-0.01"},
		{decimal(6, 2), text("-0.0049"), "0.00"},
		{decimal(6, 2), text("5e-4"), "0.00"},
		{decimal(6, 2), float(2.675), "2.68"},
		{decimal(38, 38), text("." + strings.Repeat("9", 38)), "0." + strings.Repeat("9", 38)},
		{of(schema.Float), text("0.1"), "0.1"},
		{of(schema.Double), text("-0"), "0"},
		{of(schema.Double), text("1E300"), "1e300"},
		{date, text("2024-02-29"), "2024-02-29"},
		{date, text("2024/2/9"), "2024-02-09"},
		{date, text("20240229"), "2024-02-29"},
		{date, Value{Kind: Int, Int: 20240229}, "2024-02-29"},
		{date, text("1969-12-31 23:59:59.9999999"), "1969-12-31"},
		{date, text("2024-02-29T20:00:00Z"), "2024-03-01"},
		{date, text("0000-01-01"), "0000-01-01"},
		{datetime(0), text("2024-02-29"), "2024-02-29 00:00:00"},
		{datetime(0), text("2024/02/29 1:05"), "2024-02-29 01:05:00"},
		{datetime(0), text("20240229134500"), "2024-02-29 13:45:00"},
		{datetime(0), text("202402291345"), "2024-02-29 13:45:00"},
		{datetime(0), text("20240229T134500+0100"), "2024-02-29 20:45:00"},
		{datetime(0), text("2024-02-29T13:45-05:30"), "2024-03-01 03:15:00"},
		{datetime(0), text("2024-02-29 13:45:00 +08"), "2024-02-29 13:45:00"},
		{datetime(0), text("2024-07-01 12:00:00 America/New_York"), "2024-07-02 00:00:00"},
		{datetime(0), text("2024-02-29 12:05 AM"), "2024-02-29 00:05:00"},
		{datetime(0), text("2024-02-29 1:05:00 pm UTC"), "2024-02-29 21:05:00"},
		{datetime(0), text("2024-12-31 23:59:59.5"), "2025-01-01 00:00:00"},
		{datetime(0), text("9999-12-31 23:59:59.999"), "9999-12-31 23:59:59"},
		{datetime(3), text("1960-01-01 00:00:00.00049999"), "1960-01-01 00:00:00.000"},
		{datetime(6), text("2024-02-29 13:45:00.123456789"), "2024-02-29 13:45:00.123457"},
		{datetime(6), Value{Kind: Time, Int: 42}, "1970-01-01 00:00:00.000042"},
		{varchar(2), text("é"), "é"},
		{str, Value{Kind: Number, Bytes: []byte("1.50")}, "1.50"},
		{str, Value{Kind: JSON, Bytes: []byte(`{ "a" : [1, "b c"] }`)}, `{"a":[1,"b c"]}`},
		{str, Value{Kind: Time, Int: 1e6}, "1970-01-01 00:00:01"},
		{of(schema.JSON), text(` {"a": 12345678901234567890.10, "b": "\ud83d\ude00"} `), `{"a":12345678901234567890.10,"b":"\ud83d\ude00"}`},
		{of(schema.JSON), Value{Kind: Number, Bytes: []byte("-.50")}, "-0.50"},
		{of(schema.JSON), Value{Kind: Bool, Int: 1}, "true"},
		{of(schema.Variant), text("say \"hi\"\n"), `"say \"hi\"\n"`},
		{array(integer), text("[ ]"), "[]"},
		{array(integer), text(`[1, "2", NULL]`), "[1,2,null]"},
		{array(str), text(`['a,b', "c\"\u00e9", O'Hara, 'it\'s', "null", 'C:\dir']`), `["a,b","c\"é","O'Hara","it's","null","C:\\dir"]`},
		{array(str), text(`[{"a": "]"}, true]`), `["{\"a\": \"]\"}","true"]`},
		{array(array(decimal(4, 1))), text("[[1], [], [2.25, 3]]"), "[[1.0],[],[2.3,3.0]]"},
		{array(datetime(0)), text("[2024-02-29 13:45:00]"), `["2024-02-29 13:45:00"]`},
		{array(of(schema.Boolean)), text("[1, false]"), "[true,false]"},
		{array(of(schema.JSON)), text(`[{"a": 1}, "x", 2]`), `[{"a":1},"x",2]`},
		{mapOf(str, integer), text(`{"b": 1, 'a': 2, b: 3}`), `{"a":2,"b":3}`},
		{mapOf(integer, array(str)), text(`{01: ['x:y'], "2": null}`), `{"1":["x:y"],"2":null}`},
		{person, text(`{"NAME": "x", "id": 1}`), `{"id":1,"name":"x"}`},
		{person, text(`{"name": "x"}`), `{"id":null,"name":"x"}`},
		{person, text(`{1, 'x'}`), `{"id":1,"name":"x"}`},
		{person, text(`{}`), `{"id":null,"name":null}`},
		{array(person), Value{Kind: JSON, Bytes: []byte(`[[1,"a:b"],null]`)}, `[{"id":1,"name":"a:b"},null]`},
	} {
		if got, err := Canonical(c.to, c.from, east8); err != nil || got != c.want {
			t.Errorf("%s as %s: got %q, %v; want %q", appendPlain(nil, &c.from), c.to, got, err, c.want)
		}
	}
}

func TestRefusalsNameTheLikelyCause(t *testing.T) {
	for _, c := range []struct {
		to   schema.Type
		from Value
		want string
	}{
		{integer, text("abc"), "'abc' does not convert to int: it is not a number"},
		{integer, text(""), "empty"},
		{integer, text(`"1"`), "enclose"},
		{integer, text("NULL"), `\N`},
		{integer, text("1\x002\x00"), "UTF-16"},
		{integer, text("1.5"), "not a whole number"},
		{integer, float(1.5), "not a whole number"},
		{integer, text("2147483648"), "out of range"},
		{integer, text("1,234,567"), "thousands"},
		{of(schema.TinyInt), Value{Kind: Int, Int: 128}, "out of range"},
		{of(schema.BigInt), float(1 << 63), "out of range"},
		{largeInt, text("170141183460469231731687303715884105728"), "out of range"},
		{largeInt, text("1e999999999"), "out of range"},
		{decimal(4, 2), text("99.995"), "out of range"},
		{decimal(6, 2), text("7,5"), "decimal comma"},
		{decimal(6, 2), text("$7.50"), "currency"},
		{of(schema.Float), text("1e39"), "out of range"},
		{of(schema.Double), text("0x10"), "not a number"},
		{of(schema.Double), text("NaN"), "NaN and infinity"},
		{of(schema.Double), float(math.Inf(1)), "NaN and infinity"},
		{of(schema.Boolean), text("2"), "true, false"},
		{date, text("01/02/2024"), "day-first"},
		{date, text("29.02.2024 10:00"), "day-first"},
		{date, text("24-02-29"), "two-digit year"},
		{date, text("2023-02-29"), "no such date"},
		{date, text("0000-00-00"), "zero date"},
		{date, text("2024-02/29"), "write a date as"},
		{datetime(0), Value{Kind: Int, Int: 1709214300}, "from_unixtime"},
		{datetime(0), text("2024-02-29 24:00:00"), "no such date or time"},
		{datetime(0), text("2024-02-29 10:00:00 CST"), "may follow the time"},
		{datetime(0), text("9999-12-31 23:00:00Z"), "out of range"},
		{str, text("caf\xe9"), `'caf\xe9' does not convert to text: it is not valid UTF-8`},
		{of(schema.JSON), text("{'a': 1}"), "double quotes"},
		{of(schema.JSON), text(`{"a": 1} x`), "not valid JSON"},
		{of(schema.JSON), text(`"\ud83d"`), "half of a surrogate pair"},
		{of(schema.JSON), text(`["\\ud83d\ud83d\ude00"`), "not valid JSON"},
		{of(schema.Variant), text(`{"\ude00": 1}`), "half of a surrogate pair"},
		{array(str), Value{Kind: JSON, Bytes: []byte(`["\ud83d"]`)}, "half of a surrogate pair"},
		{str, text(strings.Repeat("é", 1000) + "\xed\xa0\xbd"), "half of a surrogate pair"},
		{str, text("\xb0\xed\xa0\xbd"), "another encoding"},
		{of(schema.JSON), text(strings.Repeat("[", 1e6)), "nested more than 100 deep"},
		{of(schema.Variant), text(`{"a":`), "not valid JSON"},
		{array(integer), text("1,2"), "write an ARRAY"},
		{array(integer), text("[1,]"), "write an ARRAY"},
		{array(str), text(`["a]`), "write an ARRAY"},
		{array(str), text(`[a],[b]`), "write an ARRAY"},
		{array(integer), text("[1,x]"), "one of its elements"},
		{mapOf(str, integer), text("{null:1}"), "cannot be NULL"},
		{person, text(`{"age":1}`), "fields"},
		{person, text(`{1}`), "fields"},
	} {
		got, err := Canonical(c.to, c.from, east8)
		if problem.CodeOf(err) != problem.BadValue || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40s as %s: got %q, %v; want an error with %q", appendPlain(nil, &c.from), c.to, got, err, c.want)
		}
	}
}

func TestLongStringsAreCutBetweenCharacters(t *testing.T) {
	for _, c := range []struct {
		to         schema.Type
		from, want string
	}{
		{varchar(4), "aé日", "aé"},
		{varchar(2), "日", ""},
		{array(varchar(2)), "[abc, d]", `["ab","d"]`},
	} {
		var cell Cell
		v := text(c.from)
		fault := new(Converter).Convert(&c.to, &v, &cell)
		if fault != TooLong || cell.Null || string(cell.Bytes) != c.want || problem.CodeOf(fault.Explain(&c.to, &v)) != problem.TooLong {
			t.Errorf("%q as %s: got %+v, fault %d; want %q", c.from, c.to, cell, fault, c.want)
		}
	}
}

func TestZonesAreNamesOrOffsets(t *testing.T) {
	for name, want := range map[string]string{
		"Asia/Shanghai": "Asia/Shanghai", "+8:00": "+08:00", "-0530": "-05:30", "UTC+8": "+08:00", "utc": "UTC", "system": "Local",
		"": "", "Mars/Olympus": "", "+15:00": "", "../zoneinfo/UTC": "", "Asia": "",
	} {
		zone, err := ParseZone(name)
		if (err == nil) != (want != "") || err == nil && zone.String() != want {
			t.Errorf("%q: got %v, %v; want %q", name, zone, err, want)
		}
	}
}

func TestDecimalsAgreeWithExactArithmetic(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		precision := rapid.IntRange(1, 38).Draw(t, "precision")
		to := decimal(precision, rapid.IntRange(0, precision).Draw(t, "scale"))
		var texts [2]string
		var numbers [2]*big.Rat
		for i := range texts {
			written := rapid.StringMatching(`-?[0-9]{1,40}(\.[0-9]{1,40})?(e-?[0-9]{1,2})?`).Draw(t, "number")
			exact, _ := new(big.Rat).SetString(written)
			want := exact.FloatString(to.Scale) // Rounds half away from zero.
			digits := strings.TrimLeft(strings.ReplaceAll(want, ".", ""), "-0")
			if digits == "" {
				want = strings.TrimPrefix(want, "-")
			}
			got, err := Canonical(to, text(written), nil)
			if (err != nil) != (len(digits) > precision) || err == nil && got != want {
				t.Fatalf("got %q, %v; want %q", got, err, want)
			}
			if err != nil {
				return
			}
			texts[i] = got
			numbers[i], _ = new(big.Rat).SetString(got)
		}
		if got, want := Compare(to, texts[0], texts[1]), numbers[0].Cmp(numbers[1]); got != want {
			t.Fatalf("%q compare as %d, want %d", texts, got, want)
		}
	})
}

func TestTimesAgreeWithTheStandardLibrary(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		moment := time.UnixMicro(rapid.Int64Range(firstMicros+microsPerDay, lastMicros-microsPerDay).Draw(t, "micros"))
		sender := time.FixedZone("", rapid.IntRange(-840, 840).Draw(t, "minutes")*60)
		layout := rapid.SampledFrom([]string{time.RFC3339Nano, "2006/1/2 15:04:05.000000 -0700", "20060102150405.999999Z07:00"}).Draw(t, "layout")
		got, err := Canonical(datetime(6), text(moment.In(sender).Format(layout)), east8)
		if want := moment.In(east8).Format("2006-01-02 15:04:05.000000"); err != nil || got != want {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}

var samples = []struct {
	to   schema.Type
	from string
}{
	{of(schema.Boolean), "true"}, {of(schema.SmallInt), "-12345"}, {largeInt, "123456789012345678901234567890"},
	{of(schema.Float), "1e-3"}, {of(schema.Double), "-122.41942"}, {decimal(12, 4), "1234.56789"},
	{date, "2024/2/29"}, {datetime(0), "2024-02-29 13:45:00"}, {datetime(3), "2024-02-29T13:45:00.1234+01:00"},
	{varchar(30), "GET /images/café.png"}, {of(schema.JSON), `{"a": [1.5e3, "\u00e9", null]}`}, {of(schema.Variant), "plain"},
	{array(person), `[{"name": 'a\'b', id: 1}, [2, x]]`}, {mapOf(varchar(3), array(date)), `{"b": [20240229], a: [], b: null}`},
}

func TestConversionDoesNotAllocate(t *testing.T) {
	c := Converter{Zone: east8}
	for _, sample := range samples {
		v, cell := text(sample.from), Cell{}
		if n := testing.AllocsPerRun(10, func() { c.Reset(); c.Convert(&sample.to, &v, &cell) }); n != 0 || cell.Null {
			t.Errorf("%s: %v allocations, and null is %v", sample.to, n, cell.Null)
		}
	}
}

// FuzzConvert checks that what converts is valid, and that its canonical text is a fixed point.
func FuzzConvert(f *testing.F) {
	for i, sample := range samples {
		f.Add(uint8(i), []byte(sample.from))
	}
	f.Fuzz(func(t *testing.T, which uint8, input []byte) {
		to := samples[int(which)%len(samples)].to
		got, err := Canonical(to, Value{Kind: Text, Bytes: input}, east8)
		if err != nil {
			if !utf8.ValidString(err.Error()) || len(err.Error()) > 1000 {
				t.Fatalf("the message %q is not fit to show", err)
			}
			if to.Kind == schema.JSON && json.Valid(input) && utf8.Valid(input) && !bytes.Contains(input, []byte(`\u`)) && len(input) < 2*MaxJSONDepth {
				t.Fatalf("valid JSON was refused: %v", err)
			}
			return
		}
		if !utf8.ValidString(got) || to.Kind >= schema.JSON && !json.Valid([]byte(got)) {
			t.Fatalf("%q is not a valid %s", got, to)
		}
		if again, err := Canonical(to, text(got), nil); err != nil || again != got {
			t.Fatalf("%q converts again to %q, %v", got, again, err)
		}
	})
}

func TestABadByteIsFoundAnywhereInAText(t *testing.T) {
	for length := range 70 {
		for at := range length {
			text := bytes.Repeat([]byte("a"), length)
			text[at] = 0x80
			if fault := new(Converter).Convert(&schema.Type{Kind: schema.String}, &Value{Kind: Text, Bytes: text}, &Cell{}); fault != NotUTF8 {
				t.Fatalf("byte %d of %d: got %v", at, length, fault)
			}
		}
	}
}

func BenchmarkConvert(b *testing.B) {
	for _, sample := range samples {
		b.Run(sample.to.String(), func(b *testing.B) {
			c, v, cell := Converter{Zone: east8}, text(sample.from), Cell{}
			for b.Loop() {
				c.Reset()
				c.Convert(&sample.to, &v, &cell)
			}
		})
	}
}
