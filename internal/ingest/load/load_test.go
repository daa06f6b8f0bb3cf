package load

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

func TestTheInputTable(t *testing.T) {
	const filtered = ""
	f := newFixture(t)
	for i, c := range []struct {
		row             string
		lenient, strict string
		code            problem.Code
		message         string
	}{
		{row: `1|\N|\N`, lenient: `1|\N|\N`, strict: `1|\N|\N`},
		{row: "1|DEFAULT|DEFAULT", lenient: `1|\N|7`, strict: `1|\N|7`},
		{"1|a|x", `1|a|\N`, filtered, problem.BadValue, "'x' does not convert to int"},
		{"1|abcdé|2", "1|abcd|2", filtered, problem.TooLong, "'abcdé' is too long for varchar(5)"},
		{`\N|a|2`, filtered, filtered, problem.NullValue, "row 1: column 'k': the value is NULL"},
		{"DEFAULT|a|2", filtered, filtered, problem.NullValue, "no default"},
		{"x|a|2", filtered, filtered, problem.BadValue, "row 1: column 'k': 'x' does not convert"},
		{"1|a", filtered, filtered, problem.ValueCount, "2 values for 3 columns"},
		{"1|\xff|2", filtered, filtered, problem.BadValue, "UTF-8"},
	} {
		for strict, want := range map[bool]string{false: c.lenient, true: c.strict} {
			table := f.create(fmt.Sprint("t", i, strict), plainTable())
			result, err := f.load(table, nil, Options{Strict: strict}, c.row)
			got, said := strings.Join(f.rows(table), "\n"), strings.Join(result.Warnings, "\n")
			if err != nil {
				said = err.Error()
			}
			if got != want || (want == filtered) != (err != nil) || err != nil && problem.CodeOf(err) != c.code ||
				!strings.Contains(said, c.message) || c.message == "" && said != "" {
				t.Errorf("%q, strict %v: stored %q, with code %d and %q", c.row, strict, got, problem.CodeOf(err), said)
			}
		}
	}
}

func TestWarningsCountOnlyStoredRowsAndShowTheFirst(t *testing.T) {
	f := newFixture(t)
	result, err := f.load(f.create("t", plainTable()), nil, Options{MaxFilterRatio: 1}, `\N|a|w`, "1|a|x", "2|toolong|y", "3|a|z")
	want := []string{
		"column 'n': 3 values did not convert and became NULL; the first is in row 2: 'x' does not convert to int: it is not a number",
		"column 'v': 1 value cut to fit; the first is in row 3: 'toolong' is too long for varchar(5), which holds 5 bytes",
	}
	if diff := cmp.Diff(want, result.Warnings); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func TestWarningsAreBounded(t *testing.T) {
	f, def := newFixture(t), &schema.Table{Model: schema.Duplicate}
	for i := range 100 {
		def.Columns = append(def.Columns, schema.Column{ID: uint32(i + 1), Name: fmt.Sprint("c", i), Type: intType})
	}
	result, err := f.load(f.create("t", def), nil, Options{}, strings.Repeat("x|", 99)+"x")
	if err != nil || len(result.Warnings) != maxTallies+1 || !strings.Contains(result.Warnings[maxTallies], "80 values") {
		t.Fatal(err, result.Warnings)
	}
}

func TestTheRatioCountsSelectedRows(t *testing.T) {
	f := newFixture(t)
	table := f.create("t", plainTable())
	for _, ratio := range []float64{0.29, 0.3} {
		w := f.begin(table, nil, Options{MaxFilterRatio: ratio, Label: "same"})
		for i := range 10 {
			if w.Unselect(); i < 3 {
				w.Filter(errors.New("bad line"))
			} else {
				f.add(w, "1|a|2")
			}
		}
		result, err := w.Commit()
		status, _ := f.node.LabelStatus("db", "same")
		if ratio < 0.3 {
			if err == nil || !strings.Contains(err.Error(), "too many filtered rows") || result.Loaded != 0 || status.State != net.LabelAborted {
				t.Errorf("over the ratio: %v, %+v, %+v", err, result, status)
			}
		} else if err != nil || result.Loaded != 7 {
			t.Errorf("at the ratio: %v, %+v", err, result)
		}
		if result.Total != 20 || result.Filtered != 3 || result.Unselected != 10 || len(f.rows(table)) != int(result.Loaded) {
			t.Errorf("the counts are %+v", result)
		}
	}
}

func TestPlansRefuseUnknownAndRepeatedColumns(t *testing.T) {
	table := newFixture(t).create("t", plainTable())
	for code, columns := range map[problem.Code][]string{problem.UnknownColumn: {"k", "nope"}, problem.DuplicateColumn: {"k", "K"}} {
		if _, err := NewPlan(table, columns); problem.CodeOf(err) != code {
			t.Errorf("%v: got %v", columns, err)
		}
	}
}

func TestTheRequestedModeOutranksTheTables(t *testing.T) {
	plain := &node.Table{Def: &schema.Table{}}
	async := &node.Table{Def: &schema.Table{Properties: map[string]string{schema.ModeProperty: "ASYNC_MODE"}}}
	got := []node.Mode{ChooseMode(plain, nil), ChooseMode(async, nil), ChooseMode(async, new(node.OffMode))}
	if want := []node.Mode{node.OffMode, node.AsyncMode, node.OffMode}; !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestCurrentTimestampIsOneReadingInTheClientsZone(t *testing.T) {
	f, def := newFixture(t), plainTable()
	def.Columns[1] = schema.Column{ID: 2, Name: "at", Type: schema.Type{Kind: schema.DateTime, Scale: 3}, DefaultNow: true}
	def.Columns[2] = schema.Column{ID: 3, Name: "day", Type: schema.Type{Kind: schema.Date}, DefaultNow: true}
	table, zone := f.create("t", def), time.FixedZone("", -11*3600)
	clock := func() string { return time.Now().In(zone).Format("2006-01-02 15:04:05.000") }
	before := clock()
	if _, err := f.load(table, []string{"k"}, Options{Zone: zone}, slices.Repeat([]string{"1"}, 5000)...); err != nil {
		t.Fatal(err)
	}
	rows := slices.Compact(f.rows(table))
	if row := strings.Split(rows[0], "|"); len(rows) != 1 || row[1] < before || row[1] > clock() || row[2] != row[1][:10] {
		t.Fatalf("got %q, at about %s", rows, before)
	}
}

func TestADeleteNeedsOnlyItsKey(t *testing.T) {
	f, def := newFixture(t), plainTable()
	def.Model, def.Columns[0].Key, def.Columns[1].NotNull = schema.Unique, true, true
	def.Columns[2] = schema.Column{ID: 3, Name: schema.DeleteSign, Type: schema.Type{Kind: schema.TinyInt}, Hidden: true, NotNull: true, Default: new("0")}
	table := f.create("t", def)
	if _, err := f.load(table, nil, Options{}, "1|a"); err != nil {
		t.Fatal(err)
	}
	result, err := f.load(table, []string{schema.DeleteSign, "k"}, Options{MaxFilterRatio: 1}, "1|1", "0|2", "1|DEFAULT", "x|3")
	if diff := cmp.Diff([]string{"1|a|0", `1|\N|1`}, f.rows(table)); err != nil || diff != "" || result.Filtered != 3 {
		t.Fatal(err, diff, result)
	}
}

func TestOnlyRowsWithAPartitionAreTaken(t *testing.T) {
	ranges := &schema.Partitioning{Columns: []uint32{3, 2}, Partitions: []schema.Partition{
		{Name: "low", Upper: []string{"10"}},
		{Name: "mid", Lower: []string{"20"}, Upper: []string{"30", "m"}},
		{Name: "high", Lower: []string{"100"}},
	}}
	list := &schema.Partitioning{List: true, Columns: []uint32{3}, Partitions: []schema.Partition{
		{Name: "a", Values: [][]*string{{new("30")}, {nil}}},
		{Name: "b", Values: [][]*string{{new("9")}}},
	}}
	withRest, auto := *list, *ranges
	withRest.Partitions, auto.Auto = append(slices.Clone(list.Partitions), schema.Partition{Name: "rest"}), true
	rows := []string{`0|a|\N`, "1|a|9", "2|a|10", `3|\N|20`, "4|l|30", "5|m|30", "6|a|100"}
	f := newFixture(t)
	for i, c := range []struct {
		partitioning *schema.Partitioning
		names        []string
		want         string
	}{
		{ranges, nil, "01346"}, {ranges, []string{"MID", "high"}, "346"}, {&auto, nil, "0123456"}, {&auto, []string{"low"}, "01"},
		{list, nil, "0145"}, {&withRest, nil, "0123456"}, {&withRest, []string{"rest"}, "236"},
	} {
		def := plainTable()
		def.Partitioning = c.partitioning
		table := f.create(fmt.Sprint("t", i), def)
		result, err := f.load(table, nil, Options{MaxFilterRatio: 1, Partitions: c.names}, rows...)
		got := ""
		for _, row := range f.rows(table) {
			got += row[:1]
		}
		if err != nil || got != c.want || result.Filtered > 0 && !strings.Contains(result.FirstError.Error(), "no partition for this tuple") {
			t.Errorf("case %d: took %s, want %s; %v; %v", i, got, c.want, err, result.FirstError)
		}
		plan, _ := NewPlan(table, nil)
		if err := NewWriter(f.node).Begin(plan, Options{Partitions: []string{"nope"}}); err == nil || !strings.Contains(err.Error(), "Unknown partition 'nope'") {
			t.Errorf("case %d: an unknown partition gave %v", i, err)
		}
	}
}

func TestAnEmptyLoadTakesItsLabel(t *testing.T) {
	f := newFixture(t)
	table := f.create("t", plainTable())
	if _, err := f.load(table, nil, Options{Label: "x"}); err != nil {
		t.Fatal(err)
	}
	if _, err := f.load(table, nil, Options{Label: "x"}, "1|a|2"); problem.CodeOf(err) != problem.LabelUsed || len(f.rows(table)) != 0 {
		t.Fatalf("got %v", err)
	}
}

func TestRowsCostNoAllocation(t *testing.T) {
	f, def := newFixture(t), plainTable()
	def.Partitioning = &schema.Partitioning{Columns: []uint32{1}, Partitions: []schema.Partition{{Name: "p", Upper: []string{"10"}}}}
	plan, err := NewPlan(f.create("t", def), nil)
	if err != nil {
		t.Fatal(err)
	}
	w, row := NewWriter(f.node), parseRow("1|abc|DEFAULT")
	allocations := testing.AllocsPerRun(10, func() {
		err = w.Begin(plan, Options{})
		for range 100 {
			if failed := w.Add(row); failed != nil {
				err = failed
			}
		}
	})
	if allocations != 0 || err != nil {
		t.Fatal(allocations, err)
	}
}

func BenchmarkAdd(b *testing.B) {
	f, def := newFixture(b), plainTable()
	def.Columns[1].Type.Length = 200
	def.Columns = append(def.Columns, schema.Column{ID: 4, Name: "ts", Type: schema.Type{Kind: schema.DateTime}})
	w := f.begin(f.create("t", def), nil, Options{})
	start, row := w.Savepoint(), parseRow("123456|GET /images/item_1234.gif HTTP/1.1|200|2024-02-29 13:45:00")
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if err := w.Add(row); err != nil {
			b.Fatal(err)
		}
		if i%100 == 0 {
			w.RollbackTo(start)
		}
	}
}

// parseRow reads fields separated by "|".
func parseRow(text string) (row []value.Value) {
	for field := range strings.SplitSeq(text, "|") {
		switch field {
		case `\N`:
			row = append(row, value.Value{Kind: value.Null})
		case "DEFAULT":
			row = append(row, value.Value{Kind: value.Default})
		default:
			row = append(row, value.Value{Kind: value.Text, Bytes: []byte(field)})
		}
	}
	return row
}
