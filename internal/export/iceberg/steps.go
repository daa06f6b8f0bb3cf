package iceberg

import (
	"cmp"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/value"
)

// A reader that follows a table goes by its snapshots' operations: an incremental scan takes the files of each append,
// and no others. So a publication gets from the old files to the new in steps, each a snapshot that does one thing.
// They are committed together, like an Iceberg transaction, and only the last is ever the current one.

type operation string

const (
	opAppend    operation = "append"
	opDelete    operation = "delete"
	opReplace   operation = "replace"
	opOverwrite operation = "overwrite"
)

// step makes files the table's contents, unless they are already.
func (p *publication) step(op operation, files []dataFile) error {
	same := func(a, b dataFile) bool { return a.Name == b.Name && a.Deletes.Name == b.Deletes.Name }
	if slices.EqualFunc(files, p.state.Files, same) {
		return nil
	}
	return p.addSnapshot(op, files)
}

// stepToMerged is for a keyed table, in whose one file new rows cannot be told from old.
func (p *publication) stepToMerged(files []dataFile) error {
	switch {
	case len(p.state.Files) == 0:
		return p.step(opAppend, files)
	case len(files) == 0:
		return p.step(opDelete, files)
	default:
		return p.step(opOverwrite, files)
	}
}

// stepToMirror is for the files of a DUPLICATE table's parts. Old rows go first, so that no snapshot has both them
// and those that overwrote them.
func (p *publication) stepToMirror(files []dataFile, parts []core.Part) error {
	s, since := p.state, p.state.current().Time
	if err := p.stepOldRows(files, since); err != nil {
		return err
	}
	added, complete, err := p.newRows(files, parts, since)
	if err != nil {
		return err
	}
	if err := p.step(opAppend, slices.Concat(s.Files, added)); err != nil {
		return err
	}
	if err := p.step(opDelete, afterDeletions(s.Files, files)); err != nil {
		return err
	}
	// What is left is merges and purges. They change the table only if rows have died in the files that they replace.
	if complete && liveRows(s.Files) == liveRows(files) {
		return p.step(opReplace, files)
	}
	return p.step(opOverwrite, files)
}

func (p *publication) stepOldRows(files []dataFile, since core.Time) error {
	if !slices.ContainsFunc(p.state.Files, func(f dataFile) bool { return !f.readsAs(p.columns) }) {
		return p.step(opDelete, afterDeletions(p.state.Files, files))
	}
	// Every step has the new schema, so none may keep a file that an ALTER has outdated.
	return p.step(opOverwrite, slices.DeleteFunc(slices.Clone(files), func(f dataFile) bool { return f.Origin.Last > since }))
}

// afterDeletions takes from the published files what can go without adding a data file: whole files that have no row
// in the wanted ones, and dead rows of those that stay.
func afterDeletions(published, wanted []dataFile) (files []dataFile) {
	for _, file := range published {
		// Both lists are in the order of commits.
		i, _ := slices.BinarySearchFunc(wanted, file.Origin.First, func(f dataFile, first core.Time) int { return cmp.Compare(f.Origin.Last, first) })
		if i == len(wanted) || wanted[i].Origin.First > file.Origin.Last {
			continue
		}
		if wanted[i].Name == file.Name && wanted[i].Deletes.Rows > file.Deletes.Rows {
			file.Deletes = wanted[i].Deletes
		}
		files = append(files, file)
	}
	return files
}

// newRows returns files that hold just the rows committed after a time. They are not complete if some of those rows
// have been sorted in among older ones, which loses their versions.
func (p *publication) newRows(files []dataFile, parts []core.Part, since core.Time) (added []dataFile, complete bool, err error) {
	complete = true
	for _, file := range files {
		if file.Origin.Last <= since {
			continue
		}
		if file.Origin.First > since {
			file.Deletes = deleteFile{}
			added = append(added, file)
			continue
		}
		later := slices.DeleteFunc(slices.Clone(parts), func(part core.Part) bool { return part.Time <= since || part.Time > file.Origin.Last })
		if later[0].Collapsed {
			complete = false
			continue
		}
		tail, err := p.writeTail(later, since)
		if err != nil {
			return nil, false, err
		}
		added = append(added, tail...)
	}
	return added, complete, nil
}

// writeTail writes the live rows that were committed after a time, for a file that has earlier rows too.
func (p *publication) writeTail(parts []core.Part, since core.Time) (_ []dataFile, err error) {
	store := p.config.Node.Store()
	var after uint64
	if parts[0].FirstTime <= since {
		after, err = store.VersionAt(parts[0], since)
		if err != nil {
			return nil, err
		}
	}
	return p.writeRows(origin{First: since + 1, Last: parts[len(parts)-1].Time}, func(add func([]value.Cell) error) error {
		return store.ReadLive(p.table.Def, parts, after, p.history.Version, func(row []value.Cell, _ rowset.Commit) error { return add(row) })
	})
}

func liveRows(files []dataFile) (rows int64) {
	for _, file := range files {
		rows += file.Rows - file.Deletes.Rows
	}
	return rows
}
