package rowset

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// Cut stores the rows that ReadLive would visit in one part, as a merged rowset with the columns of def.
func (s *Store) Cut(name string, def *schema.Table, part core.Part, after, last uint64) (net.Rowset, error) {
	w, err := s.create(name, def, true)
	if err != nil {
		return net.Rowset{}, err
	}
	if err := s.ReadLive(def, []core.Part{part}, after, last, w.rows.add); err != nil {
		return net.Rowset{}, w.fail(err)
	}
	return w.Finish()
}

// Fits reports whether def can be the newest definition of the file's table: the file has no column that was
// added or widened after def.
func (s Stats) Fits(def *schema.Table) bool {
	return newAdapter(def).bind(s.storedColumns(), false) == nil
}

func (s Stats) storedColumns() []schema.Column {
	columns := make([]schema.Column, len(s.Columns))
	for i, column := range s.Columns {
		columns[i] = schema.Column{ID: column.ID, Type: column.Type}
	}
	return columns
}
