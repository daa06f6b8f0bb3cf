package feed

import (
	"encoding/binary"

	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// remove visits the rows that died at a version. In a table with keys, the reader drops the whole key of each. But a
// row that was loaded while the removal ran is still there, so it is visited again afterwards.
func (f *reader) remove(mark landmark) error {
	def := f.current.Def
	unseen, err := f.unseenKeys(mark)
	if err != nil {
		return err
	}
	restored := map[string]bool{}
	err = f.store.ReadRemoved(def, f.kept, mark.Version, func(row []value.Cell, _ rowset.Commit) error {
		if len(unseen) > 0 {
			if key := keyOf(def, row); unseen[key] {
				restored[key] = true
			}
		}
		return f.visit(f.change(RemovalChange, row))
	})
	if err != nil || len(restored) == 0 {
		return err
	}
	return f.restore(mark, restored)
}

// unseenKeys are those of the rows that were committed while the removal ran.
func (f *reader) unseenKeys(mark landmark) (map[string]bool, error) {
	def := f.current.Def
	keys := map[string]bool{}
	if def.Model == schema.Duplicate {
		return keys, nil
	}
	err := f.readUnseen(mark, func(row []value.Cell, _ rowset.Commit) error {
		keys[keyOf(def, row)] = true
		return nil
	})
	return keys, err
}

func (f *reader) readUnseen(mark landmark, visit rowset.Visitor) error {
	if mark.seen == mark.Version-1 {
		return nil
	}
	return f.store.ReadLive(f.current.Def, f.kept, mark.seen, mark.Version-1, visit)
}

// restore visits the version's delete markers first, since they lose a tie to the restored rows, and its other rows last.
func (f *reader) restore(mark landmark, keys map[string]bool) error {
	def := f.current.Def
	only := func(wanted func(row []value.Cell) bool) rowset.Visitor {
		return func(row []value.Cell, _ rowset.Commit) error {
			if !wanted(row) {
				return nil
			}
			return f.visit(f.change(RowChange, row))
		}
	}
	sign := def.Find(schema.DeleteSign)
	isMarker := func(row []value.Cell) bool { return rowset.IsMarker(row, sign) }
	if err := f.store.Read(def, f.kept, f.read, mark.Version, only(isMarker)); err != nil {
		return err
	}
	if err := f.readUnseen(mark, only(func(row []value.Cell) bool { return keys[keyOf(def, row)] })); err != nil {
		return err
	}
	after := f.read
	f.read = mark.Version
	return f.store.Read(def, f.kept, after, mark.Version, only(func(row []value.Cell) bool { return !isMarker(row) }))
}

// keyOf gives equal strings for equal keys only.
func keyOf(def *schema.Table, row []value.Cell) string {
	var key []byte
	for i := range def.Columns {
		c := &def.Columns[i]
		if !c.Key {
			continue
		}
		if row[i].Null {
			key = append(key, 0)
			continue
		}
		text := value.AppendCanonical(nil, &c.Type, &row[i])
		key = binary.AppendUvarint(key, uint64(len(text))+1)
		key = append(key, text...)
	}
	return string(key)
}
