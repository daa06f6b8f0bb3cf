package rowset

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"slices"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

const (
	// sortBytes of rows are sorted in memory at a time. cellBytes is what a cell takes there, beside its text.
	sortBytes = 16 << 20
	cellBytes = 48
	// runFanIn runs are merged at a time, with runChunkBytes of each in memory.
	runFanIn      = 64
	runChunkBytes = 64 << 10
)

// sorter collapses any number of rows in bounded memory. It sorts a batch at a time into a spooled run, and
// merges the runs. Only neighbours are merged, and ties go to the earlier, so a key's rows keep their order.
type sorter struct {
	*rules
	store *Store
	// expected is about how many rows there are in all.
	expected int64

	cells  []value.Cell // the batch, row after row
	places []place
	texts  []byte
	bytes  int
	runs   []*run
}

// place is where a row starts among the cells.
type place struct {
	prefix uint64
	start  int
}

func (s *Store) newSorter(rules *rules, parts []core.Part) *sorter {
	sorter := &sorter{rules: rules, store: s}
	for _, part := range parts {
		if part.Rowset != nil {
			sorter.expected += part.Rowset.Rows
		}
	}
	return sorter
}

// reserve makes room for a batch of rows like this one. Growing to that size would leave five times as much garbage.
func (s *sorter) reserve(row []value.Cell) {
	size := cellBytes * len(row)
	for _, cell := range row {
		size += len(cell.Bytes)
	}
	rows := int(min(s.expected, int64(s.store.sortBytes/size+1)))
	s.cells, s.places = make([]value.Cell, 0, rows*len(row)), make([]place, 0, rows)
}

func (s *sorter) add(row []value.Cell) error {
	if s.cells == nil {
		s.reserve(row)
	}
	s.places = append(s.places, place{s.prefix(row), len(s.cells)})
	for i, cell := range row {
		text := cell.Bytes
		if cell.Bytes = nil; !cell.Null && s.def.Columns[i].Type.Kind >= schema.Char {
			if len(text) > cap(s.texts)-len(s.texts) {
				s.texts = make([]byte, 0, max(runChunkBytes, len(text))) // Earlier cells keep the old one.
				s.bytes += cap(s.texts)
			}
			s.texts = append(s.texts, text...)
			cell.Bytes = s.texts[len(s.texts)-len(text):]
		}
		s.cells = append(s.cells, cell)
	}
	if s.bytes += cellBytes * len(row); s.bytes < s.store.sortBytes {
		return nil
	}
	return s.spill()
}

// prefix never falls as keys rise. It settles most comparisons without a visit to the rows.
func (s *sorter) prefix(row []value.Cell) uint64 {
	switch cell, kind := &row[s.keys[0]], s.def.Columns[s.keys[0]].Type.Kind; {
	case cell.Null:
	case kind >= schema.Char:
		var first [8]byte
		copy(first[:], cell.Bytes)
		return binary.BigEndian.Uint64(first[:])
	case kind <= schema.BigInt || kind.IsTime():
		return uint64(cell.Int) ^ 1<<63
	}
	return 0
}

// sortBatch empties the batch into a collapser.
func (s *sorter) sortBatch(to *collapser) error {
	width := len(s.def.Columns)
	slices.SortFunc(s.places, func(a, b place) int {
		if a.prefix != b.prefix {
			return cmp.Compare(a.prefix, b.prefix)
		}
		return cmp.Or(s.compare(s.cells[a.start:], s.cells[b.start:]), a.start-b.start)
	})
	for _, p := range s.places {
		if err := to.add(s.cells[p.start : p.start+width]); err != nil {
			return err
		}
	}
	clear(s.cells)
	s.cells, s.places, s.bytes = s.cells[:0], s.places[:0], 0
	return to.flush()
}

func (s *sorter) spill() error {
	err := s.addRun(0, s.sortBatch)
	for err == nil && len(s.runs) >= runFanIn && s.runs[len(s.runs)-runFanIn].level == s.runs[len(s.runs)-1].level {
		last := slices.Clone(s.runs[len(s.runs)-runFanIn:])
		s.runs = s.runs[:len(s.runs)-runFanIn]
		err = s.addRun(last[0].level+1, func(to *collapser) error { return s.mergeRuns(last, to) })
		closeRuns(last)
	}
	return err
}

func (s *sorter) addRun(level int, fill func(*collapser) error) error {
	file, err := s.store.Spool()
	if err != nil {
		return err
	}
	r := &run{file: file, out: interruptible{s.store, file}, level: level, layout: block.NewLayout(s.def.Columns)}
	s.runs = append(s.runs, r)
	if err := fill(s.collapser(false, r.add)); err != nil {
		return err
	}
	err = r.writeChunk()
	r.chunk.Data = nil
	return err
}

func (s *sorter) mergeRuns(runs []*run, to *collapser) error {
	// queue has the runs that have rows left, by their next row and then by their place.
	var queue []int
	advance := func(place int) error {
		more, err := runs[place].next()
		if more {
			at, _ := slices.BinarySearchFunc(queue, place, func(a, b int) int {
				return cmp.Or(s.compare(runs[b].rows.Row(), runs[a].rows.Row()), b-a)
			})
			queue = slices.Insert(queue, at, place)
		}
		return err
	}
	for place, r := range runs {
		r.in = bufio.NewReader(io.NewSectionReader(r.file, 0, math.MaxInt64))
		if err := advance(place); err != nil {
			return err
		}
	}
	for len(queue) > 0 {
		least := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		if err := to.add(runs[least].rows.Row()); err != nil {
			return err
		}
		if err := advance(least); err != nil {
			return err
		}
	}
	return to.flush()
}

// fullStretch reports whether more runs could not be merged in one pass.
func (s *sorter) fullStretch() bool { return len(s.runs) >= runFanIn-1 }

// finish hands all the rows to a collapser, and leaves the sorter empty.
func (s *sorter) finish(to *collapser) error {
	if len(s.runs) == 0 {
		return s.sortBatch(to)
	}
	if len(s.cells) > 0 {
		if err := s.spill(); err != nil {
			return err
		}
	}
	runs := s.runs
	s.cells, s.places, s.runs = nil, nil, nil
	defer closeRuns(runs)
	return s.mergeRuns(runs, to)
}

func closeRuns(runs []*run) {
	for _, r := range runs {
		_ = r.file.Close() // Nothing in it is needed any more.
	}
}

// run is sorted rows in a spool, as blocks. Each follows a header of its rows, length and CRC32C, 4 bytes each.
type run struct {
	file   afero.File
	level  int
	chunk  net.Block
	chunks int // written and not yet read

	out    io.Writer
	layout *block.Layout
	in     *bufio.Reader
	rows   block.Reader
}

func (r *run) add(row []value.Cell) error {
	if r.chunk.Rows++; r.chunk.Rows == 1 {
		r.chunk.Data = append(r.chunk.Data[:0], r.layout.Header()...)
	}
	if r.chunk.Data = r.layout.AppendRow(r.chunk.Data, row); len(r.chunk.Data) < runChunkBytes {
		return nil
	}
	return r.writeChunk()
}

func (r *run) writeChunk() error {
	if r.chunk.Rows == 0 {
		return nil
	}
	header := [3]uint32{uint32(r.chunk.Rows), uint32(len(r.chunk.Data)), crc32.Checksum(r.chunk.Data, castagnoli)}
	r.chunk.Rows, r.chunks = 0, r.chunks+1
	if err := binary.Write(r.out, binary.LittleEndian, header); err != nil {
		return err
	}
	_, err := r.out.Write(r.chunk.Data)
	return err
}

func (r *run) next() (more bool, err error) {
	for !r.rows.Next() {
		if err := r.rows.Err(); err != nil || r.chunks == 0 {
			return false, err
		}
		var header [3]uint32
		if err := binary.Read(r.in, binary.LittleEndian, &header); err != nil {
			return false, err
		}
		data := slices.Grow(r.chunk.Data[:0], int(header[1]))[:header[1]]
		if _, err := io.ReadFull(r.in, data); err != nil {
			return false, err
		}
		if crc32.Checksum(data, castagnoli) != header[2] {
			return false, errors.New("a sort's temporary file is damaged")
		}
		r.chunk, r.chunks = net.Block{Rows: int64(header[0]), Data: data}, r.chunks-1
		r.rows.Reset(r.chunk)
	}
	return true, nil
}
