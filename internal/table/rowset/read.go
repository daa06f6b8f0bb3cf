package rowset

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/internal/table/mask"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

var errDamaged = errors.New("the file is damaged: it does not have the checksum that was committed")

// Scan calls visit with each row of a rowset, in order, until it returns an error. A row has the columns that
// the rowset's Stats list, and is valid during the call. A damaged file yields no row.
func (s *Store) Scan(rowset *net.Rowset, visit func(row []value.Cell) error) error {
	return s.scanFrom(rowset, VersionColumnID, -1, nil, visit)
}

// scanFrom is Scan, but may leave out rows before the last one in which a column is at most from. The
// column's values must never fall. Unless only is nil, it has the numbers of the rows to visit.
func (s *Store) scanFrom(rowset *net.Rowset, column uint32, from int64, only *roaring64.Bitmap, visit func(row []value.Cell) error) error {
	nextWanted := func(row uint64) uint64 { return row }
	if only != nil {
		nextWanted = mask.NewCursor(only).From
	}
	return s.withFile(rowset, func(file *checkedFile) error {
		r := newFileReader(file)
		defer r.closeGroup()
		r.skip(column, from)
		for {
			wanted := nextWanted(uint64(r.passed))
			if wanted >= uint64(rowset.Rows) {
				return nil
			}
			if err := r.readRow(int64(wanted)); err != nil {
				return fmt.Errorf("read %s: %w", s.Path(rowset.Name), err)
			}
			if err := visit(r.row); err != nil {
				return err
			}
		}
	})
}

// checkedFile is an open rowset that has the checksum that was committed.
type checkedFile struct {
	*parquet.File
	stats Stats
}

func (s *Store) withFile(rowset *net.Rowset, use func(*checkedFile) error) error {
	release, err := s.pinOne(rowset)
	if err != nil {
		return err
	}
	defer release()
	source, err := s.disk.Open(s.Path(rowset.Name))
	if err != nil {
		return err
	}
	defer source.Close()
	file, err := check(source, rowset)
	if err != nil {
		return fmt.Errorf("read %s: %w", s.Path(rowset.Name), err)
	}
	return use(file)
}

func check(source io.ReaderAt, rowset *net.Rowset) (*checkedFile, error) {
	stats, err := DecodeStats(rowset.Stats)
	if err != nil {
		return nil, err
	}
	// Parquet's own checksums leave out page headers and the footer, and its reader believes them: one flipped bit
	// there can make it ask for all the memory there is.
	checksum := crc32.New(castagnoli)
	if _, err := io.Copy(checksum, io.NewSectionReader(source, 0, rowset.Bytes)); err != nil {
		return nil, err
	}
	if checksum.Sum32() != stats.Checksum {
		return nil, errDamaged
	}
	file, err := parquet.OpenFile(source, rowset.Bytes, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	return &checkedFile{file, stats}, err
}

// fileReader turns a file's columns back into rows.
type fileReader struct {
	groups  []parquet.RowGroup // those not yet begun
	left    int64              // rows in the current one
	passed  int64              // rows read or skipped
	cursors []cursor
	row     []value.Cell
	columns []ColumnStats
}

// cursor is a position in one column of a row group.
type cursor struct {
	columnType *schema.Type
	pages      parquet.Pages
	page       parquet.Page
	reader     parquet.ValueReader
	room       [64]parquet.Value
	values     []parquet.Value // read and not yet used
}

func newFileReader(file *checkedFile) *fileReader {
	columns := file.stats.Columns
	r := &fileReader{groups: file.RowGroups(), cursors: make([]cursor, len(columns)), row: make([]value.Cell, len(columns)), columns: columns}
	for i := range r.cursors {
		r.cursors[i].columnType = &columns[i].Type
	}
	return r
}

// skip drops the row groups that scanFrom may leave out.
func (r *fileReader) skip(column uint32, from int64) {
	position := slices.IndexFunc(r.columns, func(c ColumnStats) bool { return c.ID == column })
	for position >= 0 && len(r.groups) > 1 {
		least, _, known := r.groups[1].ColumnChunks()[position].(*parquet.FileColumnChunk).Bounds()
		if !known || least.Int64() > from {
			break
		}
		r.skipGroup()
	}
}

func (r *fileReader) skipGroup() {
	r.passed += r.groups[0].NumRows()
	r.groups = r.groups[1:]
}

// readRow moves on to the row with this number. It decodes none of the row groups in between.
func (r *fileReader) readRow(number int64) error {
	if number >= r.passed+r.left {
		r.passed += r.left
		r.left = 0
		for len(r.groups) > 0 && number >= r.passed+r.groups[0].NumRows() {
			r.skipGroup()
		}
	}
	for r.passed <= number {
		if err := r.next(); err != nil {
			return err
		}
	}
	return nil
}

func (r *fileReader) closeGroup() {
	for i := range r.cursors {
		if c := &r.cursors[i]; c.pages != nil {
			parquet.Release(c.page)
			_ = c.pages.Close()
			c.pages, c.page, c.reader, c.values = nil, nil, nil, nil
		}
	}
}

func (r *fileReader) next() error {
	for r.left <= 0 {
		if r.closeGroup(); len(r.groups) == 0 {
			return io.ErrUnexpectedEOF
		}
		for i, chunk := range r.groups[0].ColumnChunks() {
			r.cursors[i].pages = chunk.Pages()
		}
		r.left, r.groups = r.groups[0].NumRows(), r.groups[1:]
	}
	r.left--
	r.passed++
	for i := range r.cursors {
		if err := r.cursors[i].next(&r.row[i]); err != nil {
			return err
		}
	}
	return nil
}

func (c *cursor) fill() error {
	for {
		if c.reader != nil {
			n, err := c.reader.ReadValues(c.room[:])
			if c.values = c.room[:n]; n > 0 {
				return nil
			}
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
		}
		page, err := c.pages.ReadPage()
		if err != nil {
			return err
		}
		parquet.Release(c.page)
		c.page, c.reader = page, page.Values()
	}
}

func (c *cursor) next(cell *value.Cell) error {
	if len(c.values) == 0 {
		if err := c.fill(); err != nil {
			return err
		}
	}
	v := &c.values[0]
	c.values = c.values[1:]
	if cell.Null = v.IsNull(); cell.Null {
		return nil
	}
	switch v.Kind() {
	case parquet.Boolean:
		cell.Int = int64(v.Byte())
	case parquet.Int32:
		cell.Int = int64(v.Int32())
		cell.High = cell.Int >> 63
	case parquet.Int64:
		cell.Int = v.Int64()
		cell.High = cell.Int >> 63
	case parquet.Float:
		cell.SetFloat(float64(v.Float()))
	case parquet.Double:
		cell.SetFloat(v.Double())
	case parquet.FixedLenByteArray:
		var all [16]byte
		stored := v.ByteArray()
		for i := range all {
			all[i] = byte(int8(stored[0]) >> 7)
		}
		copy(all[16-len(stored):], stored)
		cell.High, cell.Int = int64(binary.BigEndian.Uint64(all[:])), int64(binary.BigEndian.Uint64(all[8:]))
	default:
		if cell.Bytes = v.ByteArray(); c.columnType.Kind == schema.LargeInt {
			var converter value.Converter
			digits := value.Value{Kind: value.Number, Bytes: cell.Bytes}
			if fault := converter.Convert(c.columnType, &digits, cell); fault != value.OK {
				return fault.Explain(c.columnType, &digits)
			}
		}
	}
	return nil
}
