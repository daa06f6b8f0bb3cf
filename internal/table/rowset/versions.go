package rowset

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// errEnough ends a scan early.
var errEnough = errors.New("the rest of the file is not wanted")

// Read visits, in apply order, the parts' rows whose versions are above after, and up to last. They get the
// columns of def, which must be the definition of version last, or a later one. The rows are the changes as they
// are stored: those of one key are not merged, and dead ones are there too.
func (s *Store) Read(def *schema.Table, parts []core.Part, after, last uint64, visit Visitor) error {
	return s.read(def, parts, selection{first: after + 1, last: last}, true, visit)
}

// selection is some of a part's rows.
type selection struct {
	// Their versions are from first to last.
	first, last uint64
	// rows has their numbers in a rowset. Nil is all.
	rows *roaring64.Bitmap
}

var everyRow = selection{last: math.MaxUint64}

func (s selection) overlaps(part core.Part) bool {
	return part.Version >= s.first && part.FirstVersion <= s.last && (s.rows == nil || !s.rows.IsEmpty())
}

func (s *Store) read(def *schema.Table, parts []core.Part, wanted selection, later bool, visit Visitor) error {
	rows := newAdapter(def)
	for _, part := range parts {
		if err := s.readPart(rows, part, wanted, later, visit); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) readPart(rows *adapter, part core.Part, wanted selection, later bool, visit Visitor) error {
	switch {
	case !wanted.overlaps(part):
		return nil
	case part.Rowset == nil:
		return rows.passBlocks(part.Blocks, commitOf(part), visit)
	default:
		return s.readRowset(rows, part, wanted, later, visit)
	}
}

func commitOf(part core.Part) Commit { return Commit{part.Version, part.Time} }

func (s *Store) readRowset(rows *adapter, part core.Part, wanted selection, later bool, visit Visitor) error {
	stats, err := DecodeStats(part.Rowset.Stats)
	if err != nil {
		return err
	}
	columns := stats.storedColumns()
	if err := rows.bind(columns, later); err != nil {
		return fmt.Errorf("rowset %s: %w", part.Rowset.Name, err)
	}
	merged := slices.ContainsFunc(columns, func(c schema.Column) bool { return c.ID == VersionColumnID })
	err = s.scanFrom(part.Rowset, VersionColumnID, int64(wanted.first)-1, wanted.rows, func(row []value.Cell) error {
		commit := commitOf(part)
		if merged {
			commit = commitIn(row)
		}
		switch {
		case commit.Version < wanted.first:
			return nil
		case commit.Version > wanted.last:
			return errEnough
		}
		return rows.pass(row, commit, visit)
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// commitIn reads the last two columns of a merged file.
func commitIn(row []value.Cell) Commit {
	return Commit{uint64(row[len(row)-1].Int), core.Time(row[len(row)-2].Int)}
}

// VersionAt returns the last version in a merged part that was committed by a time, or 0.
func (s *Store) VersionAt(part core.Part, at core.Time) (version uint64, err error) {
	err = s.scanFrom(part.Rowset, TimeColumnID, int64(at), nil, func(row []value.Cell) error {
		commit := commitIn(row)
		if commit.Time > at {
			return errEnough
		}
		version = commit.Version
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return version, err
}
