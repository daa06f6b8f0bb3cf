package query_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

var textInputs = []query.Column{{Name: "k", Type: schema.Type{Kind: schema.String}}, {Name: "v", Type: schema.Type{Kind: schema.String}}}

func newTransform(t *testing.T, inputs []query.Column, expressions ...string) *query.Transform {
	t.Helper()
	transform, err := newWorld(t, inRowsets, query.Config{}).engine.NewTransform(inputs, expressions, time.FixedZone("+01:00", 3600))
	must(t, err)
	t.Cleanup(transform.Close)
	return transform
}

func apply(t *testing.T, transform *query.Transform, rows ...[]value.Value) (lines []string) {
	t.Helper()
	must(t, transform.Apply(context.Background(), rows, func(row int, out []value.Value, rowErr error) error {
		if row != len(lines) {
			t.Fatalf("row %d came in place %d", row, len(lines))
		}
		if lines = append(lines, printRow(transform.Columns(), out)); rowErr != nil {
			lines[row] = printError(rowErr)
		}
		return nil
	}))
	return lines
}

func TestTextInputsActAsNumbersAndDates(t *testing.T) {
	transform := newTransform(t, textInputs, "K > 5", "k + 1", "k = 9007199254740993", "from_unixtime(k * 1000 / 1000)", "year(v)", "concat(k, v)")
	got := strings.Join(apply(t, transform,
		[]value.Value{text("10"), text("2024-02-29")},
		[]value.Value{{Kind: value.Int, Int: 4}, {}},
		[]value.Value{text("x"), {Kind: value.Number, Bytes: []byte("1.50")}},
		[]value.Value{text("9007199254740992"), {Kind: value.Default}},
	), "; ")
	const want = "1|11|0|1970-01-01 01:00:10|2024|102024-02-29; 0|5|0|1970-01-01 01:00:04|NULL|NULL; NULL|NULL|NULL|NULL|NULL|x1.50; " +
		"1|9.007199254740992e15|0|NULL|NULL|NULL"
	if got != want {
		t.Fatalf(" got %s\nwant %s", got, want)
	}
}

func TestTypedInputsConvertAsInALoad(t *testing.T) {
	inputs := []query.Column{{Name: "k", Type: schema.Type{Kind: schema.BigInt}}, {Name: "at", Type: schema.Type{Kind: schema.DateTime}}}
	got := apply(t, newTransform(t, inputs, "k + 1", "at"),
		[]value.Value{text("9007199254740993"), text("2024/02/29 00:00:00Z")}, []value.Value{text("x"), text("")})
	if want := "9007199254740994|2024-02-29 01:00:00; NULL|NULL"; strings.Join(got, "; ") != want {
		t.Fatalf("got %q, want %s", got, want)
	}
}

func TestARowWhoseExpressionFailsFailsAlone(t *testing.T) {
	bad := map[int]string{0: "{", 1: "{", 2047: "\xff", 2048: "{", 4999: "{"}
	rows := make([][]value.Value, 5000)
	for i := range rows {
		if rows[i] = []value.Value{text(strconv.Itoa(i)), {}}; bad[i] != "" {
			rows[i][0] = text(bad[i])
		}
	}
	lines := apply(t, newTransform(t, textInputs, "json_parse(k)"), rows...)
	if len(lines) != len(rows) {
		t.Fatalf("%d rows came back", len(lines))
	}
	for i, line := range lines {
		if bad[i] == "" && line != strconv.Itoa(i) || bad[i] != "" && !matches(line, "error 1366") {
			t.Fatalf("row %d is %s", i, line)
		}
	}
}

func TestAReusedTransformReadsTheClockAgain(t *testing.T) {
	transform := newTransform(t, nil, "now(6)", "uuid()")
	first := apply(t, transform, nil, nil)
	if len(first) != 2 || first[0] == first[1] {
		t.Fatalf("two rows got %q", first)
	}
	const timeLength = len("2024-01-01 00:00:00.000000")
	eventually(t, "the time moved on", func() bool { return apply(t, transform, nil)[0][:timeLength] > first[0][:timeLength] })
}

func TestApplyStopsAtAnErrorFromEmitOrItsContext(t *testing.T) {
	transform, rows, full := newTransform(t, nil, "1"), make([][]value.Value, 3), errors.New("full")
	calls := 0
	refuse := func(int, []value.Value, error) error { calls++; return full }
	ctx, cancel := context.WithCancel(context.Background())
	if err := transform.Apply(ctx, rows, refuse); !errors.Is(err, full) || calls != 1 {
		t.Fatalf("got %v after %d calls", err, calls)
	}
	cancel()
	if err := transform.Apply(ctx, rows, refuse); problem.CodeOf(err) != problem.Interrupted {
		t.Fatalf("got %v", err)
	}
}

func TestATransformSeesOneRowAndNoTable(t *testing.T) {
	w, _ := withSecret(t)
	for expression, want := range map[string]string{
		"(SELECT s FROM d.secret)":    "error 1235 A subquery",
		"k IN (SELECT 1)":             "error 1235 A subquery",
		"sum(k)":                      "error 1235 The aggregate function",
		"lag(k) OVER ()":              "error 1235 The aggregate function",
		"k FROM d.secret":             "error 1064",
		"k, v":                        "error 1064",
		"?":                           "error 1064",
		"other":                       "error 1054 Unknown column 'other'",
		"@@version":                   "error 1193",
		"sleep(1)":                    "error 1366",
		"carpool_batch_cell(1, 0, 0)": "error 1235",
	} {
		if _, err := w.engine.NewTransform(textInputs, []string{expression}, nil); err == nil || !matches(printError(err), want) {
			t.Errorf("%s: got %v, want %s", expression, err, want)
		}
	}
}
