package mask

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/net"
)

func encoded(t rapid.TB, layers Layers) []byte {
	data, err := layers.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func combine(rows int64, masks ...core.Mask) (*Deaths, error) {
	part := core.Part{Rowset: &net.Rowset{Rows: rows}, Masks: masks}
	return Combine(part, func(m core.Mask) (Layers, error) { return Decode(m.Data) })
}

func sealed(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clip(body), crc32.Checksum(body, castagnoli))
}

func sample() Layers {
	run := roaring64.New()
	run.AddRange(100, 70_000)
	return Layers{{3, roaring64.BitmapOf(1, 5, 1<<33)}, {0, run}}
}

func TestTheStoredFormStaysTheSame(t *testing.T) {
	want := sealed([]byte{
		1, 7, // the format and the version
		1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, // one bucket, whose upper bits are 0
		0x3a, 0x30, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 16, 0, 0, 0, 2, 0, 9, 0,
	})
	if got := encoded(t, Layers{{7, roaring64.BitmapOf(2, 9)}}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestDamageIsRefused(t *testing.T) {
	data := encoded(t, sample())
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 1 << (i % 8)
		for _, damaged := range [][]byte{flipped, data[:i]} {
			if _, err := Decode(damaged); !errors.Is(err, ErrDamaged) {
				t.Fatalf("at byte %d: %v", i, err)
			}
		}
	}
	if _, err := Decode(sealed([]byte{2})); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("a newer format gives %v", err)
	}
}

func TestNonsenseWithARightChecksumIsRefusedOrSound(t *testing.T) {
	data := encoded(t, sample())
	for i := range len(data) - checksumBytes {
		for changed := range 256 {
			body := slices.Clone(data[:len(data)-checksumBytes])
			body[i] = byte(changed)
			layers, _ := Decode(sealed(body))
			for _, layer := range layers {
				if !layer.Rows.Contains(layer.Rows.Maximum()) {
					t.Fatalf("byte %d as %d gives a bitmap without its own last row", i, changed)
				}
			}
		}
	}
}

func TestAMaskThatDisagreesWithItsCommitIsRefused(t *testing.T) {
	data := encoded(t, Layers{{4, roaring64.BitmapOf(2, 9)}})
	sound := core.Mask{Version: 4, Rows: 10, Dead: 2, Data: data}
	for name, masks := range map[string][]core.Mask{
		"count":   {{Version: 4, Rows: 10, Dead: 3, Data: data}},
		"row":     {{Version: 4, Rows: 9, Dead: 2, Data: data}},
		"version": {{Version: 3, Rows: 10, Dead: 2, Data: data}},
		"span":    {{Version: 4, Offset: 1, Rows: 10, Dead: 2, Data: data}},
		"twice":   {sound, sound},
	} {
		if _, err := combine(10, masks...); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestCombinedMasksDateEveryRow(t *testing.T) {
	const newest = 6
	property.Check(t, func(t *rapid.T) {
		var died []uint64 // for each row, or 0
		var masks []core.Mask
		for range rapid.IntRange(1, 3).Draw(t, "spans") {
			span := rapid.SliceOfN(rapid.Uint64Range(0, newest-1), 1, 20).Draw(t, "deaths")
			rows := Builder{}
			for row, version := range span {
				if version > 0 {
					rows.At(version % (newest - 1)).AddInt(row)
				}
			}
			m := core.Mask{Version: newest - 1, Offset: int64(len(died)), Rows: int64(len(span)), Dead: rows.Layers().Count()}
			whole := core.Mask{Version: newest, Offset: m.Offset, Rows: m.Rows, Dead: m.Rows - m.Dead}
			m.Data = encoded(t, rows.Layers())
			masks = append(masks, m)
			if rapid.Bool().Draw(t, "retired") {
				masks = append(masks, whole)
				for row := range span {
					if span[row] == 0 {
						span[row] = newest
					}
				}
			}
			died = append(died, span...)
		}
		deaths, err := combine(int64(len(died)), masks...)
		if err != nil {
			t.Fatal(err)
		}
		for version := uint64(1); version <= newest; version++ {
			by, at, dates := NewCursor(deaths.By(version)), deaths.At(version), deaths.Above(version)
			for row, death := range died {
				later := death
				if death <= version {
					later = 0
				}
				row := uint64(row)
				if (by.From(row) == row) != (death != later) || at.Contains(row) != (death == version) || dates.Of(row) != later {
					t.Fatalf("row %d died at %d, and reads otherwise at %d", row, death, version)
				}
			}
		}
	})
}

func TestANewMaskJoinsTheExpiredLayers(t *testing.T) {
	old := Layers{{2, roaring64.BitmapOf(0)}, {3, roaring64.BitmapOf(1)}, {5, roaring64.BitmapOf(2)}}
	deaths, err := combine(4, core.Mask{Version: 5, Rows: 4, Dead: 3, Data: encoded(t, old)})
	if err != nil {
		t.Fatal(err)
	}
	got, expired := deaths.With(roaring64.BitmapOf(3), 4)
	want := Layers{{3, roaring64.BitmapOf(0, 1)}, {5, roaring64.BitmapOf(2)}, {0, roaring64.BitmapOf(3)}}
	if expired != 2 || !slices.Equal(encoded(t, got), encoded(t, want)) {
		t.Errorf("got %v with %d expired", got, expired)
	}
}

func TestACursorMayJumpEitherWay(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		number := rapid.Custom(func(t *rapid.T) uint64 {
			return rapid.SampledFrom([]uint64{0, 65_520, 1<<32 - 16, 1 << 34}).Draw(t, "base") + rapid.Uint64Range(0, 32).Draw(t, "row")
		})
		rows := roaring64.BitmapOf(rapid.SliceOf(number).Draw(t, "rows")...)
		rows.RunOptimize()
		sorted := append(rows.ToArray(), End)
		cursor := NewCursor(rows)
		for _, row := range rapid.SliceOf(number).Draw(t, "asked") {
			at, _ := slices.BinarySearch(sorted, row)
			if got := cursor.From(row); got != sorted[at] {
				t.Fatalf("from %d: got %d, want %d", row, got, sorted[at])
			}
		}
	})
}
