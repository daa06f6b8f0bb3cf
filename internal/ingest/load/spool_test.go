package load

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func textTable() *schema.Table {
	def := plainTable()
	def.Columns[1].Type = schema.Type{Kind: schema.String}
	return def
}

// kilobytes returns that many rows of about a kilobyte.
func kilobytes(count, tag int) (rows []string) {
	for i := range count {
		rows = append(rows, fmt.Sprintf("%d|%s|%d", i, strings.Repeat("x", 1000), tag))
	}
	return rows
}

func TestALoadPastTheBufferFallsBackAndStaysWhole(t *testing.T) {
	f := newFixture(t)
	for size, fallback := range map[int]string{100: "", 1000: "load_too_large"} {
		table, rows := f.create(fmt.Sprint("t", size), textTable()), kilobytes(size, 0)
		result, err := f.load(table, nil, Options{Mode: node.AsyncMode}, rows...)
		if err != nil || result.Fallback != fallback || result.Visible != (fallback != "") || !slices.Equal(f.rows(table), rows) {
			t.Errorf("%d rows: %v, %+v", size, err, result)
		}
	}
}

func TestABadLastRowLeavesNothingOfALargeLoad(t *testing.T) {
	f := newFixture(t)
	table := f.create("t", plainTable())
	_, err := f.load(table, nil, Options{Strict: true}, append(slices.Repeat([]string{"1|abcde|2"}, 49_999), "1|a|x")...)
	files, _ := os.ReadDir(f.node.Store().Dir())
	if err == nil || !strings.Contains(err.Error(), "row 50000") || len(f.rows(table)) != 0 || len(files) != 0 || f.budget.used.Load() != 0 {
		t.Fatal(err, files, f.budget.used.Load())
	}
}

func TestStalledClientsNeitherPassTheBudgetNorHoldOthersUp(t *testing.T) {
	f := newFixture(t)
	table := f.create("t", textTable())
	var stalled []*Writer
	for range 20 {
		w := f.begin(table, nil, Options{})
		f.add(w, kilobytes(70, 0)...)
		stalled = append(stalled, w)
	}
	held := 0
	for _, w := range stalled {
		for _, piece := range w.spool.pieces {
			held += cap(piece.data)
		}
	}
	if held == 0 || int64(held) > f.budget.arrivingBytes {
		t.Errorf("they hold %d bytes", held)
	}
	rows := kilobytes(100, 1)
	if result, err := f.load(table, nil, Options{Mode: node.AsyncMode}, rows...); err != nil || result.Fallback != "" || !slices.Equal(f.rows(table), rows) {
		t.Errorf("the other load: %v, %+v", err, result)
	}
	for _, w := range stalled {
		w.Abort()
	}
	if used := f.budget.used.Load(); used != 0 {
		t.Errorf("%d bytes were not given back", used)
	}
}

func TestALoadThatCannotReachTheDiskFailsWhole(t *testing.T) {
	f := newFixture(t)
	table := f.create("t", textTable())
	f.must(os.Remove(f.node.Store().Dir()))
	w := f.begin(table, nil, Options{})
	for _, row := range kilobytes(300, 0) {
		_ = w.Add(parseRow(row)) // Even a caller that goes on must not commit a part.
	}
	f.must(os.Mkdir(f.node.Store().Dir(), 0o750))
	if _, err := w.Commit(); problem.CodeOf(err) != problem.Unavailable || len(f.rows(table)) != 0 || f.budget.used.Load() != 0 {
		t.Fatal(err, f.budget.used.Load())
	}
}

func TestATransactionKeepsItsRowsAcrossAnAlter(t *testing.T) {
	f := newFixture(t)
	w := f.begin(f.create("t", textTable()), nil, Options{})
	f.add(w, kilobytes(300, 0)...)
	f.must(f.node.AlterTable("db", "t", func(*schema.Table) (*schema.Table, error) {
		def := textTable()
		def.LastColumnID, def.Columns[1] = 4, schema.Column{ID: 4, Name: "w", Type: intType, Backfill: new("5")}
		return def, nil
	}))
	plan, err := NewPlan(f.table("t"), []string{"w", "k"})
	f.must(err)
	f.must(w.Switch(plan))
	f.add(w, "6|300")
	if other, _ := NewPlan(f.create("u", plainTable()), nil); problem.CodeOf(w.Switch(other)) != problem.NotSupported {
		t.Error("the transaction moved to another table")
	}
	_, err = w.Commit()
	if rows := f.rows(f.table("t")); err != nil || len(rows) != 301 || rows[0] != "0|5|0" || rows[300] != "300|6|7" {
		t.Fatal(err, len(rows))
	}
}

func TestSavepointsHoldAtAnySize(t *testing.T) {
	f, tables := newFixture(t), 0
	property.Check(t, func(t *rapid.T) {
		tables++
		table := f.create(fmt.Sprint("t", tables), textTable())
		w := f.begin(table, nil, Options{})
		var want []string
		for statement := range rapid.IntRange(0, 8).Draw(t, "statements") {
			point, rows := w.Savepoint(), kilobytes(rapid.SampledFrom([]int{1, 0, 20, 33, 70, 200}).Draw(t, "rows"), statement)
			for range rapid.IntRange(0, 2).Draw(t, "failures") {
				f.add(w, rows...)
				f.add(w, `\N|a|1`, "1|a|x")
				w.RollbackTo(point)
			}
			if rapid.Bool().Draw(t, "kept") {
				f.add(w, rows...)
				want = append(want, rows...)
			}
		}
		result, err := w.Commit()
		if err != nil || result.Total != int64(len(want)) || result.Warnings != nil || !slices.Equal(f.rows(table), want) || f.budget.used.Load() != 0 {
			t.Fatalf("%v, %+v; want %d rows; %d bytes still reserved", err, result, len(want), f.budget.used.Load())
		}
	})
}

func TestALargeLoadIntoATableThatWasDroppedSaysSo(t *testing.T) {
	f := newFixture(t)
	w := f.begin(f.create("t", textTable()), nil, Options{})
	for _, row := range kilobytes(1000, 0) {
		f.must(w.Add(parseRow(row)))
	}
	f.must(f.node.DropTable("db", "t"))
	if _, err := w.Commit(); problem.CodeOf(err) != problem.UnknownTable {
		t.Fatal(err)
	}
}
