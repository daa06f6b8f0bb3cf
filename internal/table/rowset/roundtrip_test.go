package rowset

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/afero"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/internal/table/value/valuetest"
	"github.com/carpooldb/carpool/net"
)

func tableOf(def *schema.Table) *net.Table { return &net.Table{Schema: def.Encode()} }

func blockOf(def *schema.Table, rows ...[]string) net.Block {
	layout := block.NewLayout(def.Columns)
	data, cells := slices.Clone(layout.Header()), make([]value.Cell, len(def.Columns))
	for _, row := range rows {
		for i, text := range row {
			cells[i] = valuetest.Cell(def.Columns[i].Type, text)
		}
		data = layout.AppendRow(data, cells)
	}
	return net.Block{Rows: int64(len(rows)), Data: data}
}

// scan returns a rowset's rows as canonical text, and checks them against its statistics.
func scan(store *Store, rowset net.Rowset) (rows [][]string, err error) {
	stats, err := DecodeStats(rowset.Stats)
	if err != nil {
		return nil, err
	}
	nulls, reached := make([]int64, len(stats.Columns)), map[*string]bool{}
	err = store.Scan(&rowset, func(cells []value.Cell) error {
		row := make([]string, len(cells))
		for i, column := range stats.Columns {
			if row[i] = valuetest.Show(column.Type, cells[i]); cells[i].Null {
				nulls[i]++
			} else if column.Type.Kind <= schema.String {
				low, high := value.Compare(column.Type, *column.Min, row[i]), 1
				if column.Max != nil {
					high = value.Compare(column.Type, *column.Max, row[i])
				}
				if low > 0 || high < 0 {
					return fmt.Errorf("%q is outside the bounds of %s in %s", row[i], column.Name, rowset.Stats)
				}
				reached[column.Min] = reached[column.Min] || low == 0 || len(row[i]) > maxBoundBytes
				reached[column.Max] = reached[column.Max] || high == 0 || len(row[i]) > maxBoundBytes
			}
		}
		rows = append(rows, row)
		return nil
	})
	for i, column := range stats.Columns {
		if err == nil && (column.Nulls != nulls[i] || column.Min != nil && (!reached[column.Min] || !reached[column.Max])) {
			err = fmt.Errorf("the statistics of %s are not exact in %s", column.Name, rowset.Stats)
		}
	}
	return rows, err
}

// history is a table's parts, and what they should read as.
type history struct {
	store *Store
	def   *schema.Table
	parts []core.Part
	// rows has each part's rows, as texts by column ID.
	rows  [][]map[uint32]string
	names int
}

func (h *history) name() string { h.names++; return strconv.Itoa(h.names) }

func (h *history) alter(change func(def *schema.Table)) {
	def := *h.def
	def.Columns = slices.Clone(def.Columns)
	change(&def)
	h.def = &def
}

func (h *history) addColumn(t *rapid.T) {
	h.alter(func(def *schema.Table) {
		def.LastColumnID++
		column := schema.Column{ID: def.LastColumnID, Name: fmt.Sprint("c", def.LastColumnID), Type: valuetest.Type(t, schema.Struct)}
		backfill := valuetest.TextOrNull(t, column.Type)
		if backfill != valuetest.Null {
			column.Backfill = &backfill
		}
		def.Columns = slices.Insert(def.Columns, rapid.IntRange(0, len(def.Columns)).Draw(t, "place"), column)
		for _, row := range slices.Concat(h.rows...) {
			row[column.ID] = backfill
		}
	})
}

func (h *history) dropColumn(t *rapid.T) {
	if len(h.def.Columns) == 1 {
		t.Skip("the last column stays")
	}
	at := rapid.IntRange(0, len(h.def.Columns)-1).Draw(t, "column")
	h.alter(func(def *schema.Table) { def.Columns = slices.Delete(def.Columns, at, at+1) })
}

func (h *history) widenColumn(t *rapid.T) {
	h.alter(func(def *schema.Table) {
		column := &def.Columns[rapid.IntRange(0, len(def.Columns)-1).Draw(t, "column")]
		narrow := column.Type
		column.Type = valuetest.Wider(t, narrow)
		if column.Backfill != nil {
			column.Backfill = new(valuetest.Widened(*column.Backfill, narrow, column.Type))
		}
		for _, row := range slices.Concat(h.rows...) {
			if row[column.ID] != valuetest.Null {
				row[column.ID] = valuetest.Widened(row[column.ID], narrow, column.Type)
			}
		}
	})
}

// commit adds an inline part. Its rows are picked from few or many values, to reach each encoding.
func (h *history) commit(t *rapid.T) {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	texts := make([][]string, rapid.SampledFrom([]int{1, 0, 3, 40, 150}).Draw(t, "rows"))
	for _, column := range h.def.Columns {
		choices := make([]string, rapid.SampledFrom([]int{1, 3, 30}).Draw(t, "choices"))
		for i := range choices {
			choices[i] = valuetest.TextOrNull(t, column.Type)
		}
		for i := range texts {
			texts[i] = append(texts[i], choices[random.IntN(len(choices))])
		}
	}
	version := uint64(h.names + 1)
	h.names++
	var rows []map[uint32]string
	for _, row := range texts {
		byID := map[uint32]string{TimeColumnID: fmt.Sprint(10 * version), VersionColumnID: fmt.Sprint(version)}
		for i, column := range h.def.Columns {
			byID[column.ID] = row[i]
		}
		rows = append(rows, byID)
	}
	half := len(texts) / 2
	blocks := []net.Block{blockOf(h.def, texts[:half]...), blockOf(h.def, texts[half:]...)}
	h.parts, h.rows = append(h.parts, core.Part{FirstVersion: version, Version: version, Time: core.Time(10 * version), Blocks: blocks}), append(h.rows, rows)
}

func (h *history) check(t *rapid.T, rowset net.Rowset, err error, rows []map[uint32]string, versioned bool) {
	if err != nil {
		t.Fatal(err)
	}
	var want [][]string
	for _, row := range rows {
		var texts []string
		for _, column := range h.def.Columns {
			texts = append(texts, row[column.ID])
		}
		if versioned {
			texts = append(texts, row[TimeColumnID], row[VersionColumnID])
		}
		want = append(want, texts)
	}
	if got, err := scan(h.store, rowset); err != nil || !slices.EqualFunc(want, got, slices.Equal) {
		t.Fatal(err, cmp.Diff(want, got))
	}
}

func (h *history) write(t *rapid.T) {
	i := slices.IndexFunc(h.parts, func(part core.Part) bool { return part.Rowset == nil })
	if i < 0 {
		t.Skip("nothing is inline")
	}
	var scratch bytes.Buffer
	stats, err := WriteScratch(&scratch, h.def, h.parts[i:i+1])
	rowset := net.Rowset{Name: h.name(), Rows: int64(len(h.rows[i])), Bytes: int64(scratch.Len()), Stats: stats}
	if err == nil {
		err = afero.WriteFile(h.store.disk, h.store.Path(rowset.Name), scratch.Bytes(), 0o600)
	}
	h.check(t, rowset, err, h.rows[i], true)

	rowset, err = h.store.Write(h.name(), tableOf(h.def), h.parts[i].Blocks)
	h.check(t, rowset, err, h.rows[i], false)
	h.parts[i].Blocks, h.parts[i].Rowset = nil, &rowset
}

func (h *history) merge(t *rapid.T) {
	if len(h.parts) == 0 {
		t.Skip("no parts")
	}
	from := rapid.IntRange(0, len(h.parts)-1).Draw(t, "from")
	to := rapid.IntRange(from+1, len(h.parts)).Draw(t, "to")
	rowset, err := h.store.Merge(h.name(), tableOf(h.def), h.parts[from:to], core.Past{})
	rows := slices.Concat(h.rows[from:to]...)
	h.check(t, rowset, err, rows, true)
	h.parts = slices.Replace(h.parts, from, to, core.Part{FirstVersion: h.parts[from].FirstVersion, Version: h.parts[to-1].Version, Rowset: &rowset})
	h.rows = slices.Replace(h.rows, from, to, rows)
}

func TestRowsSurviveWritesMergesAndSchemaChanges(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h := &history{store: newTestStore(t), def: &schema.Table{}}
		h.store.leastCopiedRows = rapid.SampledFrom([]int64{leastCopiedRows, 1, 20}).Draw(t, "least copied rows")
		for range 3 {
			h.addColumn(t)
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": h.addColumn, "drop": h.dropColumn, "widen": h.widenColumn, "commit": h.commit, "write": h.write, "merge": h.merge,
		})
	})
}

func TestLargeRowsetsHaveBoundedRowGroups(t *testing.T) {
	store := newTestStore(t)
	rows := make([][]string, groupRows+5000)
	for i := range rows {
		rows[i] = []string{strconv.Itoa(i * 7919 % 1_000_003), "v"}
		if i > groupRows {
			rows[i][1] = strconv.Itoa(i) + strings.Repeat("x", groupBytes/2000)
		}
	}
	first, err := store.Write("first", tableOf(smallTable), []net.Block{blockOf(smallTable, rows...)})
	if err != nil {
		t.Fatal(err)
	}
	if writes := strings.Count(strings.Join(store.disk.(*testDisk).calls, " "), "write"); writes != 4 {
		t.Errorf("%d writes, want one for each of 4 row groups", writes)
	}
	merged, err := store.Merge("merged", tableOf(smallTable), []core.Part{{Version: 9, Rowset: &first}}, core.Past{})
	if err != nil {
		t.Fatal(err)
	}
	got, err := scan(store, merged)
	if err != nil || !slices.EqualFunc(rows, got, func(want, got []string) bool { return slices.Equal(append(want, "0", "9"), got) }) {
		t.Fatalf("the %d rows read back as %d others: %v", len(rows), len(got), err)
	}
}

func TestAFileIsTheSameOnAnyNumberOfCores(t *testing.T) {
	defer func(usual chan struct{}) { helpers = usual }(helpers)
	rows := make([][]string, 4*groupRows)
	var blocks []net.Block
	for i := range rows {
		if rows[i] = []string{strconv.Itoa(i * 7919 % 1_000_003), valuetest.Null}; i > groupRows && i%3 > 0 {
			rows[i][1] = strconv.Itoa(i / 10)
		}
		if i%1024 == 1023 {
			blocks = append(blocks, blockOf(smallTable, rows[i-1023:i+1]...))
		}
	}
	store, checksums := newTestStore(t), map[string]bool{}
	for _, count := range []int{0, 2} {
		helpers = make(chan struct{}, count)
		rowset, err := store.Write(strconv.Itoa(count), tableOf(smallTable), blocks)
		if err != nil {
			t.Fatal(err)
		}
		checksums[string(rowset.Stats)] = true
	}
	rowset, _ := store.Write("again", tableOf(smallTable), blocks)
	if got, err := scan(store, rowset); err != nil || !slices.EqualFunc(rows, got, slices.Equal) || len(checksums) != 1 {
		t.Fatalf("the %d rows read back as %d others, or the files differ: %v %v", len(rows), len(got), err, checksums)
	}
	blocks[len(blocks)/4].Rows++
	if _, err := store.Write("damaged", tableOf(smallTable), blocks); !errors.Is(err, block.ErrDamaged) {
		t.Errorf("a damaged block in another core's share gave %v", err)
	}
}

func TestTextsReadBackHoweverOftenTheyRepeat(t *testing.T) {
	const count = 3 * dictionarySample
	long := strings.Repeat("x", groupBytes/100)
	for name, text := range map[string]func(i int) string{
		"never":              strconv.Itoa,
		"often":              func(i int) string { return strconv.Itoa(i * 7919 % 1000) },
		"after the sample":   func(i int) string { return strconv.Itoa(min(i, dictionarySample+1)) },
		"only in the sample": func(i int) string { return strconv.Itoa(max(i, dictionarySample)) },
		"one long one": func(i int) string {
			if i%100 == 0 {
				return long
			}
			return strconv.Itoa(i)
		},
	} {
		rows, store := make([][]string, count), newTestStore(t)
		for i := range rows {
			rows[i] = []string{strconv.Itoa(i * 7919 % 500 << 16), text(i)}
		}
		rowset, err := store.Write("a", tableOf(smallTable), []net.Block{blockOf(smallTable, rows...)})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := scan(store, rowset); err != nil || !slices.EqualFunc(rows, got, slices.Equal) {
			t.Errorf("%s: the rows read back as %d others: %v", name, len(got), err)
		}
	}
}

// A reader has every copy of a value in memory, for up to a row group.
func TestALongValueCountsEachTimeThatItRepeats(t *testing.T) {
	store := newTestStore(t)
	rows := slices.Repeat([][]string{{"1", strings.Repeat("x", groupBytes/10)}}, 35)
	if _, err := store.Write("a", tableOf(smallTable), []net.Block{blockOf(smallTable, rows...)}); err != nil {
		t.Fatal(err)
	}
	if writes := strings.Count(strings.Join(store.disk.(*testDisk).calls, " "), "write"); writes != 4 {
		t.Errorf("%d writes, want one for each of 4 row groups", writes)
	}
}

func TestRepeatsCountLittleInAWideTableToo(t *testing.T) {
	wide, row := &schema.Table{}, []string{}
	for id := range uint32(1000) {
		column := schema.Column{ID: id + 1, Name: fmt.Sprint(id), Type: schema.Type{Kind: schema.String}}
		wide.Columns, row = append(wide.Columns, column), append(row, strings.Repeat("x", 200))
	}
	w := newRowWriter(io.Discard, wide, false)
	if err := w.addBlocks(Commit{}, slices.Repeat([]net.Block{blockOf(wide, row)}, 200)...); err != nil || w.file.rows != 200 {
		t.Errorf("the open row group has %d of the 200 rows: %v", w.file.rows, err)
	}
}

func TestRowsetsThatAreLargeOnlyByTheirWidthAreJoined(t *testing.T) {
	wide, row := &schema.Table{}, []string{}
	for id := range uint32(schema.MaxColumns) {
		column := schema.Column{ID: id + 1, Name: fmt.Sprintf("%064d", id), Type: schema.Type{Kind: schema.Int}}
		wide.Columns, row = append(wide.Columns, column), append(row, "1")
	}
	store := newTestStore(t)
	one, err := store.Write("one", tableOf(wide), []net.Block{blockOf(wide, row)})
	if err != nil || one.Bytes < leastCopiedBytes {
		t.Fatalf("one row takes %d bytes: %v", one.Bytes, err)
	}
	merged, err := store.Merge("merged", tableOf(wide), slices.Repeat([]core.Part{{Version: 1, Rowset: &one}}, 4), core.Past{})
	if err != nil || merged.Bytes > one.Bytes*5/4 {
		t.Errorf("four rows take %d bytes, and one %d: %v", merged.Bytes, one.Bytes, err)
	}
}

func TestALargeRowsetIsMergedAsItsBytes(t *testing.T) {
	store := newTestStore(t)
	store.leastCopiedRows = 1000
	large, err := store.Write("large", tableOf(logsTable), logBlocks(1000, 100))
	if err != nil {
		t.Fatal(err)
	}
	few := logBlocks(3, 1)
	parts := []core.Part{{Version: 1, Blocks: few}, {Version: 2, Rowset: &large}, {Version: 3, Blocks: few}}
	if _, err := store.Merge("merged", tableOf(logsTable), parts, core.Past{}); err != nil {
		t.Fatal(err)
	}
	source, _ := afero.ReadFile(store.disk, store.Path("large"))
	merged, _ := afero.ReadFile(store.disk, store.Path("merged"))
	if pages := source[len(magic) : len(source)*3/4]; !bytes.Contains(merged, pages) {
		t.Error("its pages were encoded again")
	}
}

// parquet-go takes a column's compression from its first row group.
func TestATinyLastRowGroupReadsBack(t *testing.T) {
	store := newTestStore(t)
	rows := slices.Repeat([][]string{{"1", "v"}}, groupRows+1)
	rowset, err := store.Write("a", tableOf(smallTable), []net.Block{blockOf(smallTable, rows...)})
	if err != nil {
		t.Fatal(err)
	}
	if got, err := scan(store, rowset); err != nil || len(got) != len(rows) {
		t.Fatalf("the %d rows read back as %d: %v", len(rows), len(got), err)
	}
}

// Long values that repeat make many small groups, and merges that copy them add them up.
func TestMoreRowGroupsThanParquetCanNumberReadBack(t *testing.T) {
	store := newTestStore(t)
	w, err := store.Create("a", smallTable)
	if err != nil {
		t.Fatal(err)
	}
	w.rows.file.byteLimit = 1
	rows := slices.Repeat([][]string{{"1", "v"}}, math.MaxInt16+2)
	if err := w.Append(blockOf(smallTable, rows...)); err != nil {
		t.Fatal(err)
	}
	rowset, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := scan(store, rowset); err != nil || len(got) != len(rows) {
		t.Fatalf("the %d rows read back as %d: %v", len(rows), len(got), err)
	}
}

func TestTheVersionColumnTakesAFreeName(t *testing.T) {
	def := &schema.Table{Columns: []schema.Column{{ID: 1, Name: "__CARPOOL_version__", Type: schema.Type{Kind: schema.Int}}}}
	encoded, err := WriteScratch(new(bytes.Buffer), def, nil)
	if err != nil {
		t.Fatal(err)
	}
	if stats, err := DecodeStats(encoded); err != nil || stats.Column(VersionColumnID).Name != "__carpool_version___" {
		t.Fatalf("got %s, %v", encoded, err)
	}
}

func TestRowsNewerThanTheDefinitionAreRefused(t *testing.T) {
	changes := map[string]schema.Column{
		"newer than the table": {ID: 3, Type: schema.Type{Kind: schema.String}},
		"does not widen":       {ID: 2, Type: schema.Type{Kind: schema.BigInt}},
	}
	for _, want := range slices.Sorted(maps.Keys(changes)) {
		newer := &schema.Table{Columns: []schema.Column{smallTable.Columns[0], changes[want]}}
		_, err := newTestStore(t).Write("a", tableOf(smallTable), []net.Block{blockOf(newer, []string{"1", "2"})})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
