package block

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/internal/table/value/valuetest"
	"github.com/carpooldb/carpool/net"
)

func appendRow(block net.Block, layout *Layout, texts ...string) net.Block {
	row := make([]value.Cell, len(texts))
	for i, text := range texts {
		row[i] = valuetest.Cell(layout.Columns[i].Type, text)
	}
	return net.Block{Rows: block.Rows + 1, Data: layout.AppendRow(slices.Clip(block.Data), row)}
}

type shownRow struct {
	Columns []schema.Column
	Texts   []string
}

func readAll(block net.Block) (rows []shownRow, err error) {
	var r Reader
	for r.Reset(block); r.Next(); {
		row := shownRow{Columns: r.Layout().Columns}
		for i, cell := range r.Row() {
			row.Texts = append(row.Texts, valuetest.Show(row.Columns[i].Type, cell))
		}
		rows = append(rows, row)
	}
	return rows, r.Err()
}

func TestRowsReadBackUnderTheirOwnHeaders(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var block net.Block
		var want []shownRow
		for range rapid.IntRange(0, 3).Draw(t, "headers") {
			columns := make([]schema.Column, rapid.IntRange(1, 17).Draw(t, "columns"))
			for i := range columns {
				columns[i] = schema.Column{ID: rapid.Uint32Range(1, 1000).Draw(t, "id"), Type: valuetest.Type(t, schema.Struct)}
			}
			layout := NewLayout(columns)
			block.Data = append(block.Data, layout.Header()...)
			for range rapid.IntRange(0, 3).Draw(t, "rows") {
				row := shownRow{Columns: columns}
				for _, column := range columns {
					row.Texts = append(row.Texts, valuetest.TextOrNull(t, column.Type))
				}
				block, want = appendRow(block, layout, row.Texts...), append(want, row)
			}
		}
		got, err := readAll(block)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
	})
}

func sample() net.Block {
	layout := NewLayout([]schema.Column{
		{ID: 1, Type: schema.Type{Kind: schema.Int}},
		{ID: 2, Type: schema.Type{Kind: schema.Varchar, Length: 20}},
		{ID: 3, Type: schema.Type{Kind: schema.Decimal, Precision: 6, Scale: 2}},
		{ID: 4, Type: schema.Type{Kind: schema.DateTime, Scale: 3}},
		{ID: 5, Type: schema.Type{Kind: schema.Array, Fields: []schema.Field{{Type: schema.Type{Kind: schema.Date}}}}},
		{ID: 7, Type: schema.Type{Kind: schema.Float}},
	})
	return appendRow(net.Block{Data: layout.Header()}, layout, "-2", "hi", "7.50", "1970-01-01 00:00:00.003", valuetest.Null, "1")
}

func TestTheStoredFormatDoesNotChange(t *testing.T) {
	want := []byte{
		3, 6, 1, 4, 2, 13, 20, 3, 9, 6, 2, 4, 11, 3, 5, 17, 10, 7, 7,
		1 << 5, 3, 2, 'h', 'i', 0xdc, 0x0b, 6, 0, 0, 0x80, 0x3f,
	}
	if diff := cmp.Diff(want, sample().Data); diff != "" {
		t.Fatal(diff)
	}
}

func TestABlockCutAnywhereIsDamaged(t *testing.T) {
	block := sample()
	for length := range block.Data {
		if _, err := readAll(net.Block{Rows: 1, Data: block.Data[:length]}); !errors.Is(err, ErrDamaged) {
			t.Errorf("cut to %d bytes: got %v", length, err)
		}
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	block := sample()
	block.Data[0] += 2
	if _, err := readAll(block); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Fatalf("got %v", err)
	}
}

func TestBlocksWithTheSameHeaderAreReadWithoutAllocating(t *testing.T) {
	block, rows := sample(), 0
	var r Reader
	allocations := testing.AllocsPerRun(10, func() {
		for r.Reset(block); r.Next(); {
			rows++
		}
	})
	if allocations != 0 || rows != 11 {
		t.Fatalf("%v allocations a block, and %d rows", allocations, rows)
	}
}

// FuzzReader checks that any bytes give an error, or rows that can be written and read again.
func FuzzReader(f *testing.F) {
	f.Add(sample().Data, uint8(1))
	f.Add([]byte{3, 2, 1, 6, 2, 19, 1, 1, 'a', 8, 0, 0xff, 0xff, 1, 2, '{', '}'}, uint8(1))
	f.Fuzz(func(t *testing.T, data []byte, rows uint8) {
		var r, again Reader
		count := 0
		for r.Reset(net.Block{Rows: int64(rows), Data: data}); r.Next(); count++ {
			layout := r.Layout()
			again.Reset(net.Block{Rows: 1, Data: layout.AppendRow(slices.Clip(layout.Header()), r.Row())})
			if !again.Next() || again.Next() || again.Err() != nil {
				t.Fatalf("row %d does not read again: %v", count, again.Err())
			}
		}
		if r.Err() == nil && count != int(rows) {
			t.Fatalf("%d rows in place of %d, and no error", count, rows)
		}
	})
}
