package rowset

import (
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/mask"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

var _ core.Rewriter = (*Store)(nil)

// deathColumn follows a row through a rewrite. It has the version at which the row died, or 0. No file has it, so
// it can borrow an ID.
var deathColumn = schema.Column{ID: VersionColumnID, Type: schema.Type{Kind: schema.BigInt}}

// Rewrite is Merge without the rows that died at or below horizon. The mask has the other dead rows, or is nil.
func (s *Store) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (net.Rowset, *core.Mask, error) {
	defs, err := decodeAll(append(slices.Clip(past.Definitions), table))
	if err != nil {
		return net.Rowset{}, nil, err
	}
	def := withDroppedColumns(defs)
	w, err := s.create(name, def, true)
	if err != nil {
		return net.Rowset{}, nil, err
	}
	dead := mask.Builder{}
	var written uint64
	write := func(row []value.Cell, commit Commit) error {
		if death := row[len(def.Columns)].Int; death != 0 {
			dead.At(uint64(death)).Add(written)
		}
		written++
		return w.rows.add(row[:len(def.Columns)], commit)
	}
	read := func(visit Visitor) error { return s.readDated(def, parts, horizon, visit) }
	if past.Expired && def.HasKey() {
		err = s.newSorter(datedRules(def, defs[0]), parts).sort(read, past.Oldest, write)
	} else {
		err = read(write)
	}
	if err != nil {
		return net.Rowset{}, nil, w.fail(err)
	}
	rowset, err := w.Finish()
	if err != nil || len(dead) == 0 {
		return rowset, nil, err
	}
	carried, err := s.WriteMask(maskName, dead.Layers(), InlineMaskBytes)
	if err != nil {
		_ = s.Remove(name) // If it stays, it is an orphan like those that a crash leaves.
		return net.Rowset{}, nil, err
	}
	return rowset, &carried, nil
}

// datedRules is newRules for rows that end with deathColumn.
func datedRules(def, oldest *schema.Table) *rules {
	dated := *def
	dated.Columns = append(slices.Clip(def.Columns), deathColumn)
	r := newRules(&dated, oldest)
	r.death = len(def.Columns)
	return r
}

// readDated visits the rows that are live at the horizon, with deathColumn after those of def.
func (s *Store) readDated(def *schema.Table, parts []core.Part, horizon uint64, visit Visitor) error {
	rows := newAdapter(def)
	var dated []value.Cell
	for _, part := range parts {
		deaths, err := s.Deaths(part)
		if err != nil {
			return err
		}
		wanted := everyRow
		wanted.rows = liveRows(part, deaths, horizon)
		numbers := wanted.rows.Iterator()
		dates := deaths.Above(horizon)
		err = s.readPart(rows, part, wanted, false, func(row []value.Cell, commit Commit) error {
			death := value.Cell{Int: int64(dates.Of(numbers.Next()))}
			dated = append(append(dated[:0], row...), death)
			return visit(dated, commit)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
