package rowset

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/parquet-go/parquet-go/format"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// A large rowset would come out of a merge much as it went in, so its row groups are copied as bytes. A row is
// then encoded about twice in its life, however many tiers it goes through, and a large merge takes little of
// the processor from the writers.

// A rowset is large from either of these on. A wide one needs more bytes, or its metadata alone would make it so.
const (
	leastCopiedRows           = groupRows / 2
	leastCopiedBytes          = 1 << 20
	leastCopiedBytesPerColumn = groupBytesPerColumn / 4
)

// canCopy reports whether a part is a large rowset with just the writer's columns.
func (s *Store) canCopy(out *rowWriter, part core.Part) bool {
	leastBytes := int64(max(leastCopiedBytes, leastCopiedBytesPerColumn*len(out.file.columns)))
	if part.Rowset == nil || part.Rowset.Rows < s.leastCopiedRows && part.Rowset.Bytes < leastBytes {
		return false
	}
	stats, err := DecodeStats(part.Rowset.Stats)
	if err != nil {
		return false // Reading it gives the error.
	}
	columns := out.file.columns
	if stats.Column(VersionColumnID) == nil {
		columns = columns[:len(out.def.Columns)]
	}
	return slices.EqualFunc(stats.Columns, columns, func(stored ColumnStats, c column) bool {
		_, _, bounded := stored.bounds()
		needsBounds := stored.Nulls < stats.Rows && stored.Type.Kind <= schema.String
		return stored.ID == c.stats.ID && stored.Type.String() == c.stats.Type.String() && bounded == needsBounds
	})
}

// copyRowset adds all rows of a part that canCopy accepts.
func (s *Store) copyRowset(out *rowWriter, part core.Part) error {
	return s.withFile(part.Rowset, func(file *checkedFile) error {
		f := out.file
		if err := f.endGroup(nil); err != nil {
			return err
		}
		for i := range file.stats.Columns {
			stored, c := &file.stats.Columns[i], &f.columns[i]
			c.stats.Nulls += stored.Nulls
			if least, greatest, bounded := stored.bounds(); bounded {
				c.widenBounds(least, greatest)
			}
		}
		for _, group := range file.Metadata().RowGroups {
			chunks, err := f.copyChunks(file, group)
			if err != nil {
				return fmt.Errorf("read %s: %w", s.Path(part.Rowset.Name), err)
			}
			if len(chunks) < len(f.columns) {
				for range f.rows {
					out.addStamp(commitOf(part))
				}
			}
			if err := f.endGroup(chunks); err != nil {
				return err
			}
		}
		return nil
	})
}

// copyChunks starts a row group with the chunks of another file's, and returns their metadata for endGroup.
func (f *fileWriter) copyChunks(from io.ReaderAt, group format.RowGroup) ([]format.ColumnChunk, error) {
	chunks := slices.Clone(group.Columns)
	for i := range chunks {
		chunk := &chunks[i].MetaData
		start, size := cmp.Or(chunk.DictionaryPageOffset, chunk.DataPageOffset), int(chunk.TotalCompressedSize)
		shift := f.offset() - start
		if chunk.DataPageOffset += shift; chunk.DictionaryPageOffset != 0 {
			chunk.DictionaryPageOffset += shift
		}
		chunk.PathInSchema = []string{f.columns[i].stats.Name}
		f.pending = slices.Grow(f.pending, size)[:len(f.pending)+size]
		if _, err := from.ReadAt(f.pending[len(f.pending)-size:], start); err != nil {
			return nil, err
		}
	}
	f.rows = int(group.NumRows)
	return chunks, nil
}

// bounds returns Min and Max as cells, if there are both.
func (c *ColumnStats) bounds() (least, greatest value.Cell, bounded bool) {
	if c.Min == nil || c.Max == nil {
		return least, greatest, false
	}
	if c.Type.Kind >= schema.Char {
		return value.Cell{Bytes: []byte(*c.Min)}, value.Cell{Bytes: []byte(*c.Max)}, true
	}
	least, leastErr := value.Parse(&c.Type, *c.Min)
	greatest, greatestErr := value.Parse(&c.Type, *c.Max)
	return least, greatest, leastErr == nil && greatestErr == nil
}
