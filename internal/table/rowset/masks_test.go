package rowset

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/google/go-cmp/cmp"
	"github.com/spf13/afero"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/table/mask"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// maskedPart is a rowset of version 1, whose mask was committed by version 9.
func maskedPart(t rapid.TB, store *Store, name string, def *schema.Table, rows [][]string, dead mask.Builder, inlineBytes int) core.Part {
	stored, err := store.Write(name, tableOf(def), []net.Block{blockOf(def, rows...)})
	if err != nil {
		t.Fatal(err)
	}
	m, err := store.WriteMask(name+"-mask", dead.Layers(), inlineBytes)
	if err != nil {
		t.Fatal(err)
	}
	m.Version = 9
	m.Rows = stored.Rows
	return core.Part{FirstVersion: 1, Version: 1, Rowset: &stored, Masks: []core.Mask{m}}
}

func collect(def *schema.Table, rows *[][]string) Visitor {
	return func(cells []value.Cell, _ Commit) error {
		var row []string
		for i := range cells {
			row = append(row, string(value.AppendCanonical(nil, &def.Columns[i].Type, &cells[i])))
		}
		*rows = append(*rows, row)
		return nil
	}
}

func liveTexts(t rapid.TB, store *Store, def *schema.Table, parts []core.Part, version uint64) (rows [][]string) {
	if err := store.ReadLive(def, parts, 0, version, collect(def, &rows)); err != nil {
		t.Fatal(err)
	}
	return rows
}

func TestDeadRowsAreFoundAcrossRowGroups(t *testing.T) {
	const count = 2*groupRows + 3
	rows := make([][]string, count)
	for i := range rows {
		rows[i] = []string{strconv.Itoa(i), "a"}
	}
	dead := mask.Builder{}
	dead.At(2).AddMany([]uint64{0, 2 * groupRows})
	dead.At(3).AddRange(2, 2*groupRows)
	dead.At(0).Add(count - 1)
	store := newTestStore(t)
	part := maskedPart(t, store, "a", smallTable, rows, dead, 0)
	parts := []core.Part{part}

	for version, want := range map[uint64][][]string{2: {rows[0], rows[2*groupRows]}, 4: nil, 9: rows[count-1:]} {
		var got [][]string
		succeed(t, store.ReadRemoved(smallTable, parts, version, collect(smallTable, &got)))
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("removed at %d: %s", version, diff)
		}
	}
	want := [][]string{rows[1], rows[count-2], rows[count-1]}
	cut, err := store.Cut("cut", smallTable, part, 0, 8)
	succeed(t, err)
	for _, read := range []core.Part{part, {FirstVersion: 1, Version: 1, Rowset: &cut}} {
		if diff := cmp.Diff(want, liveTexts(t, store, smallTable, []core.Part{read}, 8)); diff != "" {
			t.Errorf("%s: %s", read.Rowset.Name, diff)
		}
	}
	if got, err := store.DeadRows(part, 2); err != nil || !got.Equals(roaring64.BitmapOf(0, 2*groupRows)) {
		t.Errorf("dead by 2: %v, %v", got, err)
	}
}

func TestADamagedMaskFileIsRefusedByName(t *testing.T) {
	store := newTestStore(t)
	part := maskedPart(t, store, "a", smallTable, [][]string{{"1", "a"}, {"2", "b"}}, mask.Builder{0: roaring64.BitmapOf(1)}, 0)
	expectRowsets(t, store, "a-mask", "a")
	path := store.Path("a-mask")
	data, err := afero.ReadFile(store.disk, path)
	succeed(t, err)
	for i := range data {
		damaged := slices.Clone(data)
		damaged[i] ^= 4
		succeed(t, afero.WriteFile(store.disk, path, damaged, 0o600))
		if _, err := store.DeadRows(part, 9); err == nil || !strings.Contains(err.Error(), path) {
			t.Fatalf("byte %d: %v", i, err)
		}
	}
}

func TestTheMaskCacheKeepsToItsLimit(t *testing.T) {
	store := newTestStore(t)
	store.masks = newMaskCache(2000)
	for i := range 10 {
		part := maskedPart(t, store, strconv.Itoa(i), smallTable, [][]string{{"1", "a"}}, mask.Builder{0: roaring64.BitmapOf(0)}, 0)
		_, err := store.Deaths(part)
		succeed(t, err)
		succeed(t, store.Remove(part.Masks[0].File.Name))
		_, err = store.Deaths(part)
		succeed(t, err)
	}
	if kept := store.masks.recent.Len(); kept != 3 {
		t.Errorf("it keeps %d masks in %d bytes", kept, store.masks.bytes)
	}
}

func TestARewriteChangesNoKeptVersion(t *testing.T) {
	number := schema.Type{Kind: schema.Int}
	property.Check(t, func(t *rapid.T) {
		def := &schema.Table{Model: rapid.SampledFrom([]schema.Model{schema.Duplicate, schema.Unique, schema.Aggregate}).Draw(t, "model"), LastColumnID: 3}
		def.Columns = []schema.Column{{ID: 1, Name: "k", Type: number, Key: true}, {ID: 2, Name: "v", Type: number}, {ID: 3, Name: schema.DeleteSign, Type: number}}
		if def.Model == schema.Aggregate {
			def.Columns[1].Aggregation = schema.Sum
			def.Columns[2] = schema.Column{ID: 3, Name: "w", Type: number, Aggregation: schema.Replace}
		}
		store := newTestStore(t)
		store.sortBytes = rapid.SampledFrom([]int{500, sortBytes}).Draw(t, "sort bytes")
		horizon := rapid.Uint64Range(1, 5).Draw(t, "horizon")
		var parts []core.Part
		var surviving int64
		for i := range rapid.IntRange(1, 3).Draw(t, "parts") {
			var rows [][]string
			dead := mask.Builder{}
			for row := range rapid.IntRange(1, 12).Draw(t, "rows") {
				rows = append(rows, []string{fmt.Sprint(rapid.IntRange(0, 3).Draw(t, "k")), fmt.Sprint(row), fmt.Sprint(rapid.IntRange(0, 1).Draw(t, "sign"))})
				death := rapid.SampledFrom([]uint64{0, 0, 2, 4, 6}).Draw(t, "death")
				if death > 0 {
					dead.At(death).AddInt(row)
				}
				if death == 0 || death > horizon {
					surviving++
				}
			}
			parts = append(parts, maskedPart(t, store, strconv.Itoa(i), def, rows, dead, InlineMaskBytes))
		}
		past := core.Past{Expired: rapid.Bool().Draw(t, "expired"), Oldest: true}
		stored, carried, err := store.Rewrite("new", "new-mask", tableOf(def), parts, past, horizon)
		if err != nil {
			t.Fatal(err)
		}
		if stored.Rows > surviving || stored.Rows < surviving && (!past.Expired || def.Model == schema.Duplicate) {
			t.Fatalf("it has %d rows, and %d were live at the horizon", stored.Rows, surviving)
		}
		rewritten := core.Part{FirstVersion: 1, Version: 1, Rowset: &stored}
		if carried != nil {
			carried.Version = 9
			carried.Rows = stored.Rows
			rewritten.Masks = []core.Mask{*carried}
		}
		read := func(version uint64, parts ...core.Part) any {
			rows := liveTexts(t, store, def, parts, version)
			if def.Model != schema.Duplicate {
				return mergeOnRead(def, rows)
			}
			if past.Expired {
				slices.SortStableFunc(rows, func(a, b []string) int { return strings.Compare(a[0], b[0]) })
			}
			return rows
		}
		for version := horizon; version <= 7; version++ {
			if diff := cmp.Diff(read(version, parts...), read(version, rewritten)); diff != "" {
				t.Fatalf("version %d: %s", version, diff)
			}
		}
	})
}
