// Package valuetest draws column types and values for property tests.
package valuetest

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Type draws a type whose kind is at most last.
func Type(t *rapid.T, last schema.Kind) schema.Type {
	kinds := make([]schema.Kind, last)
	for i := range kinds {
		kinds[i] = schema.Kind(i + 1)
	}
	// A permutation is even, where rapid's integers lean towards the small.
	drawn := schema.Type{Kind: rapid.Permutation(kinds).Draw(t, "kind")[0]}
	switch drawn.Kind {
	case schema.Decimal:
		drawn.Precision = rapid.SampledFrom([]int{38, 19, 18, 10, 9, 1, 4, 21, 22, 30}).Draw(t, "precision")
		drawn.Scale = rapid.IntRange(0, drawn.Precision).Draw(t, "scale")
	case schema.DateTime:
		drawn.Scale = rapid.IntRange(0, schema.MaxDateTimeScale).Draw(t, "scale")
	case schema.Char, schema.Varchar:
		drawn.Length = rapid.IntRange(1, 200).Draw(t, "length")
	case schema.Array:
		drawn.Fields = []schema.Field{{Type: Type(t, schema.String)}}
	case schema.Map:
		drawn.Fields = []schema.Field{{Type: schema.Type{Kind: schema.String}}, {Type: Type(t, schema.String)}}
	case schema.Struct:
		drawn.Fields = []schema.Field{{Name: "a", Type: Type(t, schema.String)}, {Name: "b", Type: Type(t, schema.String)}}
	}
	return drawn
}

// Wider draws a type that a column of type narrow may be changed to, which may be the same.
func Wider(t *rapid.T, narrow schema.Type) schema.Type {
	for range 20 {
		if wider := Type(t, schema.String); narrow.Widens(wider) {
			return wider
		}
	}
	return narrow
}

// Text draws a value of a type, as canonical text.
func Text(t *rapid.T, of schema.Type) string {
	text, err := value.Canonical(of, value.Value{Kind: value.Text, Bytes: []byte(written(t, of))}, nil)
	if err != nil {
		t.Fatalf("a drawn value does not convert: %v", err)
	}
	return text
}

func written(t *rapid.T, of schema.Type) string {
	field := func(i int) []byte {
		quoted, _ := json.Marshal(written(t, of.Fields[i].Type))
		return quoted
	}
	switch of.Kind {
	case schema.Boolean:
		return strconv.FormatBool(rapid.Bool().Draw(t, "boolean"))
	case schema.TinyInt, schema.SmallInt, schema.Int, schema.BigInt:
		most := int64(math.MaxInt64) >> (64 - 8<<(of.Kind-schema.TinyInt))
		return strconv.FormatInt(rapid.Int64Range(-most-1, most).Draw(t, "integer"), 10)
	case schema.LargeInt:
		return rapid.StringMatching(`-?[0-9]{1,38}|-?[0-9]{38}|170141183460469231731687303715884105727|-170141183460469231731687303715884105728`).Draw(t, "integer")
	case schema.Float:
		return fmt.Sprint(rapid.Float32Range(-math.MaxFloat32, math.MaxFloat32).Draw(t, "float"))
	case schema.Double:
		return fmt.Sprint(rapid.Float64Range(-math.MaxFloat64, math.MaxFloat64).Draw(t, "double"))
	case schema.Decimal:
		digits := rapid.StringMatching(fmt.Sprintf(`-?([0-9]{1,%[1]d}|[0-9]{%[1]d})`, of.Precision)).Draw(t, "digits")
		return fmt.Sprintf("%se-%d", digits, of.Scale)
	case schema.Date, schema.DateTime:
		const year1, year10000 = -62_135_596_800e6, 253_402_300_800e6
		return time.UnixMicro(rapid.Int64Range(year1, year10000-1).Draw(t, "time")).UTC().Format("2006-01-02 15:04:05.000000")
	case schema.Char, schema.Varchar, schema.String:
		text := strings.Repeat(rapid.String().Draw(t, "text"), rapid.SampledFrom([]int{1, 1, 30}).Draw(t, "repeats"))
		if of.Length > 0 {
			return string(value.Cut([]byte(text), of.Length))
		}
		return text
	case schema.Array:
		return fmt.Sprintf("[%s,null,%s]", field(0), field(0))
	case schema.Map:
		return fmt.Sprintf("{%s:%s}", field(0), field(1))
	case schema.Struct:
		return fmt.Sprintf("{%s,%s}", field(0), field(1))
	default:
		return rapid.SampledFrom([]string{`{"a":[1,2.50,{"b":null}]}`, `[]`, `"é"`, `12345678901234567890`, `true`}).Draw(t, "json")
	}
}

// Widened returns what a canonical text of type from reads as in the wider type to. It works on the text alone,
// so that tests do not check the conversion against itself.
func Widened(text string, from, to schema.Type) string {
	switch {
	case from.Kind == schema.Float && to.Kind == schema.Double:
		number, _ := strconv.ParseFloat(text, 32)
		return string(value.AppendFloat(nil, number, 64))
	case from.Kind == schema.Date && to.Kind == schema.DateTime:
		text += " 00:00:00"
	}
	if from.Scale == 0 && to.Scale > 0 {
		text += "."
	}
	return text + strings.Repeat("0", to.Scale-from.Scale)
}

// Null stands for NULL among canonical texts. It is not UTF-8, so no value has it.
const Null = "\xffNULL"

// Cell returns the cell for a canonical text, or for Null.
func Cell(of schema.Type, text string) value.Cell {
	if text == Null {
		return value.Cell{Null: true}
	}
	cell, err := value.Parse(&of, text)
	if err != nil {
		panic(err)
	}
	return cell
}

// Show is the reverse of Cell.
func Show(of schema.Type, cell value.Cell) string {
	if cell.Null {
		return Null
	}
	return string(value.AppendCanonical(nil, &of, &cell))
}

// TextOrNull draws a canonical text, or now and then Null.
func TextOrNull(t *rapid.T, of schema.Type) string {
	if rapid.IntRange(0, 4).Draw(t, "null") == 4 {
		return Null
	}
	return Text(t, of)
}
