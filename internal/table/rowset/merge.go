package rowset

import (
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// Merge stores the parts' rows as the table's columns, each with its version and commit time. Expired rows are
// sorted by key and collapsed, and others keep their order. Only the footer takes more memory as the parts grow.
func (s *Store) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (net.Rowset, error) {
	defs, err := decodeAll(append(slices.Clip(past.Definitions), table))
	if err != nil {
		return net.Rowset{}, err
	}
	def := withDroppedColumns(defs)
	w, err := s.create(name, def, true)
	if err != nil {
		return net.Rowset{}, err
	}
	if past.Expired && def.HasKey() {
		read := func(visit Visitor) error { return s.read(def, parts, everyRow, false, visit) }
		err = s.newSorter(newRules(def, defs[0]), parts).sort(read, past.Oldest, w.rows.add)
	} else {
		err = s.appendInOrder(w.rows, parts)
	}
	if err != nil {
		return net.Rowset{}, w.fail(err)
	}
	return w.Finish()
}

// sort takes a DUPLICATE table's rows a stretch at a time. That is enough for a query to skip most row
// groups, and keeps the temporary files small. Other tables need all the rows of a key side by side.
func (s *sorter) sort(read func(Visitor) error, oldest bool, write Visitor) error {
	defer func() { closeRuns(s.runs) }()
	var last Commit
	// The rows all count as the last one's, so that versions and times never fall in the file.
	sorted := s.collapser(oldest, func(row []value.Cell) error { return write(row, last) })
	err := read(func(row []value.Cell, commit Commit) error {
		last = commit
		if err := s.add(row); err != nil || s.def.Model != schema.Duplicate || !s.fullStretch() {
			return err
		}
		return s.finish(sorted)
	})
	if err != nil {
		return err
	}
	return s.finish(sorted)
}

func (s *Store) appendInOrder(out *rowWriter, parts []core.Part) error {
	for {
		large := slices.IndexFunc(parts, func(part core.Part) bool { return s.canCopy(out, part) })
		if large < 0 {
			return s.read(out.def, parts, everyRow, false, out.add)
		}
		if err := s.read(out.def, parts[:large], everyRow, false, out.add); err != nil {
			return err
		}
		if err := s.copyRowset(out, parts[large]); err != nil {
			return err
		}
		parts = parts[large+1:]
	}
}

func decodeAll(tables []*net.Table) (defs []*schema.Table, err error) {
	defs = make([]*schema.Table, len(tables))
	for i, table := range tables {
		if defs[i], err = schema.Decode(table.Schema); err != nil {
			return nil, err
		}
	}
	return defs, nil
}

// withDroppedColumns returns the last definition, followed by the columns that only the others have.
func withDroppedColumns(defs []*schema.Table) *schema.Table {
	all := *defs[len(defs)-1]
	all.Columns = slices.Clip(all.Columns)
	for _, def := range slices.Backward(defs[:len(defs)-1]) {
		for _, column := range def.Columns {
			if all.ByID(column.ID) == nil {
				column.Name = freeName(&all, fmt.Sprintf("__carpool_dropped_%d__", column.ID))
				all.Columns = append(all.Columns, column)
			}
		}
	}
	return &all
}

func freeName(def *schema.Table, name string) string {
	for def.Find(name) >= 0 {
		name += "_"
	}
	return name
}
