package rowset

import (
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/internal/table/value/valuetest"
	"github.com/carpooldb/carpool/net"
)

var markerSign = strconv.Itoa(schema.MarkerSign)

func drawKeyedTable(t *rapid.T) *schema.Table {
	def := &schema.Table{Model: rapid.SampledFrom([]schema.Model{schema.Unique, schema.Aggregate}).Draw(t, "model")}
	add := func(c schema.Column) {
		def.LastColumnID++
		if c.ID = def.LastColumnID; c.Name == "" {
			c.Name = fmt.Sprint("c", c.ID)
		}
		def.Columns = append(def.Columns, c)
	}
	for range rapid.IntRange(1, 2).Draw(t, "keys") {
		add(schema.Column{Key: true, Type: valuetest.Type(t, schema.String)})
	}
	for range rapid.IntRange(1, 3).Draw(t, "values") {
		c := schema.Column{Type: valuetest.Type(t, schema.String)}
		if def.Model == schema.Aggregate {
			c.Aggregation = rapid.SampledFrom([]schema.Aggregation{schema.Min, schema.Max, schema.Replace, schema.ReplaceIfNotNull}).Draw(t, "aggregation")
			if kind := c.Type.Kind; (kind.IsInteger() || kind == schema.Decimal) && kind != schema.Boolean && rapid.IntRange(0, 3).Draw(t, "sum") < 3 {
				c.Aggregation = schema.Sum
			}
		}
		add(c)
	}
	if def.Model == schema.Unique {
		if rapid.Bool().Draw(t, "sequence") {
			def.SequenceColumn = def.LastColumnID
		}
		add(schema.Column{Name: schema.DeleteSign, Hidden: true, Type: schema.Type{Kind: schema.TinyInt}})
	}
	return def
}

func textsOf(t rapid.TB, store *Store, def *schema.Table, parts []core.Part, after, last uint64) (rows [][]string) {
	err := store.Read(def, parts, after, last, func(cells []value.Cell, commit Commit) error {
		var row []string
		for i, cell := range cells {
			row = append(row, valuetest.Show(def.Columns[i].Type, cell))
		}
		rows = append(rows, append(row, fmt.Sprint(commit)))
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

// mergeOnRead is what a query makes of rows, with sums of any size.
func mergeOnRead(def *schema.Table, rows [][]string) map[string][]string {
	less := func(i int, a, b string) bool {
		return b != valuetest.Null && (a == valuetest.Null || value.Compare(def.Columns[i].Type, a, b) < 0)
	}
	keys := slices.IndexFunc(def.Columns, func(c schema.Column) bool { return !c.Key })
	byKey := map[string][]string{}
	for _, row := range rows {
		key, row := fmt.Sprintf("%q", row[:keys]), slices.Clone(row[:len(def.Columns)])
		old := byKey[key]
		if at := int(def.SequenceColumn) - 1; old != nil && at >= 0 {
			yields := row[len(row)-1] == markerSign && old[len(old)-1] != markerSign
			if less(at, row[at], old[at]) || yields && !less(at, old[at], row[at]) {
				continue
			}
		}
		for i, c := range def.Columns {
			if c.Aggregation == schema.Sum && row[i] != valuetest.Null {
				total, _ := new(big.Rat).SetString(row[i])
				if old != nil && old[i] != valuetest.Null {
					before, _ := new(big.Rat).SetString(old[i])
					total.Add(total, before)
				}
				row[i] = total.RatString()
			}
			if old != nil && c.Aggregation != "" && c.Aggregation != schema.Replace && (row[i] == valuetest.Null ||
				c.Aggregation == schema.Max && less(i, row[i], old[i]) || c.Aggregation == schema.Min && old[i] != valuetest.Null && less(i, old[i], row[i])) {
				row[i] = old[i]
			}
		}
		byKey[key] = row
	}
	maps.DeleteFunc(byKey, func(_ string, row []string) bool { return def.Model == schema.Unique && row[len(row)-1] != "0" })
	return byKey
}

func TestCollapsingChangesNoKeptVersion(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		def, store := drawKeyedTable(t), newTestStore(t)
		store.sortBytes = rapid.SampledFrom([]int{sortBytes, 1, 1000, 2 * runChunkBytes}).Draw(t, "sort bytes")
		store.leastCopiedRows = rapid.SampledFrom([]int64{leastCopiedRows, 1}).Draw(t, "least copied rows")
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		choices := make([][]string, len(def.Columns))
		for i, c := range def.Columns {
			if choices[i] = []string{"0", "0", "0", "1", markerSign}; !c.Hidden {
				choices[i] = []string{valuetest.TextOrNull(t, c.Type), valuetest.TextOrNull(t, c.Type), valuetest.Text(t, c.Type)}
			}
		}
		var original []core.Part
		const versions = 8
		for version := uint64(1); version <= versions; version++ {
			rows := make([][]string, 1+random.IntN(24))
			for i := range rows {
				for _, texts := range choices {
					rows[i] = append(rows[i], texts[random.IntN(len(texts))])
				}
			}
			original = append(original, core.Part{FirstVersion: version, Version: version, Time: core.Time(version), Blocks: []net.Block{blockOf(def, rows...)}})
		}
		parts, horizon := slices.Clone(original), uint64(0)
		for round := range 3 {
			horizon = rapid.Uint64Range(horizon, versions).Draw(t, "horizon")
			from := random.IntN(len(parts))
			to := from + 1 + random.IntN(len(parts)-from)
			merged, err := store.Merge(strconv.Itoa(round), tableOf(def), parts[from:to], core.Past{Expired: parts[to-1].Version <= horizon, Oldest: from == 0})
			if err != nil {
				t.Fatal(err)
			}
			parts = slices.Replace(parts, from, to, core.Part{FirstVersion: parts[from].FirstVersion, Version: parts[to-1].Version, Rowset: &merged})
			for version := horizon; version <= versions; version++ {
				want, got := mergeOnRead(def, textsOf(t, store, def, original, 0, version)), mergeOnRead(def, textsOf(t, store, def, parts, 0, version))
				if diff := cmp.Diff(want, got); diff != "" {
					t.Fatalf("version %d: %s", version, diff)
				}
			}
			if diff := cmp.Diff(textsOf(t, store, def, original, horizon, versions), textsOf(t, store, def, parts, horizon, versions)); diff != "" {
				t.Fatalf("the changes above the horizon: %s", diff)
			}
		}
	})
}

func TestCollapsingSortsAndLeavesTheFewestRows(t *testing.T) {
	table := func(model schema.Model, sequence uint32, second schema.Column) *schema.Table {
		second.ID, second.Name = 2, "v"
		def := &schema.Table{Model: model, SequenceColumn: sequence, Columns: []schema.Column{{ID: 1, Name: "k", Key: true, Type: schema.Type{Kind: schema.Int}}, second}}
		if model == schema.Unique {
			def.Columns = append(def.Columns, schema.Column{ID: 3, Name: schema.DeleteSign, Type: schema.Type{Kind: schema.TinyInt}})
		}
		return def
	}
	sum := func(t schema.Type) *schema.Table {
		return table(schema.Aggregate, 0, schema.Column{Type: t, Aggregation: schema.Sum})
	}
	number := schema.Column{Type: schema.Type{Kind: schema.Int}}
	const changes = "3 5 0; -1 5 0; 2 5 0; 3 4 0; 2 6 1"
	for name, test := range map[string]struct {
		def, before *schema.Table
		oldest      bool
		rows, want  string
	}{
		"the oldest rows need no markers": {def: table(schema.Unique, 0, number), oldest: true, rows: changes, want: "-1 5 0; 3 4 0"},
		"markers hide older parts":        {def: table(schema.Unique, 0, number), rows: changes, want: "-1 5 0; 2 6 1; 3 4 0"},
		"markers hide late rows":          {def: table(schema.Unique, 2, number), oldest: true, rows: changes, want: "-1 5 0; 2 6 1; 3 5 0"},
		"duplicates all stay, in order":   {def: table(schema.Duplicate, 0, number), oldest: true, rows: "3 5; -1 5; 3 4; -1 5", want: "-1 5; -1 5; 3 5; 3 4"},
		"without a key nothing moves":     {def: smallTable, oldest: true, rows: "3 a; -1 b; 2 c", want: "3 a; -1 b; 2 c"},
		"nothing is left":                 {def: table(schema.Unique, 0, number), oldest: true, rows: "1 1 0; 1 1 1"},
		"an integer overflows":            {def: sum(schema.Type{Kind: schema.TinyInt}), rows: "1 100; 1 27; 1 1; 1 2", want: "1 127; 1 3"},
		"a decimal overflows":             {def: sum(schema.Type{Kind: schema.Decimal, Precision: 2, Scale: 1}), rows: "1 -9.8; 1 -0.1; 1 -0.1", want: "1 -9.9; 1 -0.1"},
		"a double overflows":              {def: sum(schema.Type{Kind: schema.Double}), rows: "1 1e308; 1 1e308; 2 0.5; 2 0.25", want: "1 1e308; 1 1e308; 2 0.75"},
		"a float keeps its small change":  {def: sum(schema.Type{Kind: schema.Float}), rows: "1 16777216; 1 0.25; 1 0.25", want: "1 16777216; 1 0.5"},
		"a kept version has a narrow sum": {def: sum(number.Type), before: sum(schema.Type{Kind: schema.TinyInt}), rows: "2 100; 1 1; 2 100", want: "1 1; 2 100; 2 100"},
	} {
		var rows [][]string
		for row := range strings.SplitSeq(test.rows, "; ") {
			rows = append(rows, strings.Fields(row))
		}
		store, past := newTestStore(t), core.Past{Expired: true, Oldest: test.oldest}
		if test.before != nil {
			past.Definitions = []*net.Table{tableOf(test.before)}
		}
		merged, err := store.Merge("merged", tableOf(test.def), []core.Part{{Version: 1, Blocks: []net.Block{blockOf(test.def, rows...)}}}, past)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, row := range textsOf(t, store, test.def, []core.Part{{Version: 1, Rowset: &merged}}, 0, 1) {
			got = append(got, strings.Join(row[:len(row)-1], " "))
		}
		if strings.Join(got, "; ") != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

func TestDuplicatesAreSortedAStretchAtATime(t *testing.T) {
	def := &schema.Table{Model: schema.Duplicate, Columns: []schema.Column{{ID: 1, Name: "k", Key: true, Type: schema.Type{Kind: schema.Int}}}}
	store := newTestStore(t)
	store.sortBytes = 2 * cellBytes
	var rows, want [][]string
	for i := range 300 {
		rows = append(rows, []string{strconv.Itoa(1000 + i*7919%100)})
	}
	for stretch := range slices.Chunk(rows, 2*(runFanIn-1)) {
		want = append(want, slices.SortedFunc(slices.Values(stretch), slices.Compare)...)
	}
	merged, err := store.Merge("merged", tableOf(def), []core.Part{{Version: 1, Blocks: []net.Block{blockOf(def, rows...)}}}, core.Past{Expired: true})
	if err != nil {
		t.Fatal(err)
	}
	if got, err := scan(store, merged); err != nil || !slices.EqualFunc(want, got, func(want, got []string) bool { return want[0] == got[0] }) {
		t.Fatal(got, err)
	}
}

func TestAMergedFileReadsUnderAnEarlierDefinition(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		narrow, dropped := valuetest.Type(t, schema.Struct), valuetest.Type(t, schema.Struct)
		before := &schema.Table{LastColumnID: 2, Columns: []schema.Column{{ID: 1, Name: "a", Type: narrow}, {ID: 2, Name: "b", Type: dropped}}}
		after := &schema.Table{LastColumnID: 3, Columns: []schema.Column{{ID: 3, Name: "b", Type: narrow}, {ID: 1, Name: "c", Type: valuetest.Wider(t, narrow)}}}
		parts := []core.Part{
			{FirstVersion: 1, Version: 1, Blocks: []net.Block{blockOf(before, []string{valuetest.Text(t, narrow), valuetest.Text(t, dropped)})}},
			{FirstVersion: 3, Version: 3, Blocks: []net.Block{blockOf(after, []string{valuetest.Null, valuetest.Text(t, after.Columns[1].Type)})}},
		}
		store := newTestStore(t)
		merged, err := store.Merge("merged", tableOf(after), parts, core.Past{Definitions: []*net.Table{tableOf(before)}})
		if err != nil {
			t.Fatal(err)
		}
		got := textsOf(t, store, before, []core.Part{{FirstVersion: 1, Version: 3, Rowset: &merged}}, 0, 1)
		if diff := cmp.Diff(textsOf(t, store, before, parts, 0, 1), got); diff != "" {
			t.Fatal(diff)
		}
	})
}

func TestVersionsAndTimesAreFoundAcrossRowGroups(t *testing.T) {
	const versions, rowsEach = 5, groupRows / 2
	var parts []core.Part
	rows := blockOf(smallTable, slices.Repeat([][]string{{"1", "v"}}, rowsEach)...)
	for version := uint64(1); version <= versions; version++ {
		parts = append(parts, core.Part{FirstVersion: version, Version: version, Time: core.Time(10 * version), Blocks: []net.Block{rows}})
	}
	store := newTestStore(t)
	merged, err := store.Merge("merged", tableOf(smallTable), parts, core.Past{})
	if err != nil {
		t.Fatal(err)
	}
	part := core.Part{FirstVersion: 1, Version: versions, Rowset: &merged}
	for version := uint64(1); version <= versions; version++ {
		counts := map[uint64]int{}
		err := store.Read(smallTable, []core.Part{part}, version-1, version, func(_ []value.Cell, commit Commit) error {
			counts[commit.Version]++
			return nil
		})
		if err != nil || len(counts) != 1 || counts[version] != rowsEach {
			t.Errorf("version %d has the rows %v: %v", version, counts, err)
		}
		for at, want := range map[uint64]uint64{10 * version: version, 10*version - 1: version - 1} {
			if got, err := store.VersionAt(part, core.Time(at)); got != want || err != nil {
				t.Errorf("time %d leads to version %d: %v", at, got, err)
			}
		}
	}
}
