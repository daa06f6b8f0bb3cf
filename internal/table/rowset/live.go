package rowset

import (
	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/mask"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// ReadLive is Read without the rows that are dead at version last.
func (s *Store) ReadLive(def *schema.Table, parts []core.Part, after, last uint64, visit Visitor) error {
	rows := newAdapter(def)
	for _, part := range parts {
		wanted := selection{first: after + 1, last: last}
		if part.GoneBy(last) || !wanted.overlaps(part) {
			continue
		}
		if len(part.Masks) > 0 {
			deaths, err := s.Deaths(part)
			if err != nil {
				return err
			}
			wanted.rows = liveRows(part, deaths, last)
		}
		if err := s.readPart(rows, part, wanted, true, visit); err != nil {
			return err
		}
	}
	return nil
}

func liveRows(part core.Part, deaths *mask.Deaths, version uint64) *roaring64.Bitmap {
	live := roaring64.New()
	live.AddRange(0, uint64(part.Rows()))
	live.AndNot(deaths.By(version))
	return live
}

// ReadRemoved is Read for the rows that died at just this version, which must be above the table's horizon. Each
// comes with the commit that added it.
func (s *Store) ReadRemoved(def *schema.Table, parts []core.Part, version uint64, visit Visitor) error {
	rows := newAdapter(def)
	for _, part := range parts {
		if len(part.Masks) == 0 || part.LastDeath() < version {
			continue
		}
		deaths, err := s.Deaths(part)
		if err != nil {
			return err
		}
		wanted := selection{last: version, rows: deaths.At(version)}
		if err := s.readPart(rows, part, wanted, true, visit); err != nil {
			return err
		}
	}
	return nil
}
