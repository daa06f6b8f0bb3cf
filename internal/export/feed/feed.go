// Package feed reads a table's history as a run of changes.
package feed

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/value"
)

// ChangeKind says what a Change is.
type ChangeKind uint8

// A version has these in order, and may lack any but its end: a TRUNCATE or removed rows, added rows, and an ALTER.
const (
	TruncateChange ChangeKind = iota
	RemovalChange
	RowChange
	AlterChange
	VersionEnd
)

// Change is one step of a table's history.
type Change struct {
	Kind    ChangeKind
	Version uint64
	Time    core.Time
	// Table is the definition that the rows have, or that an ALTER made. Before is the one that an ALTER replaced.
	Table, Before *node.Table
	// Row has a cell for each column of Table, and is valid during the call.
	Row []value.Cell
}

// changesPatience is how long one call of Changes keeps rowsets from being removed, unless a version takes longer.
const changesPatience = 10 * time.Second

var errPause = errors.New("the rest is for another call")

// Changes visits, in commit order, what the versions above since did. It may stop at the end of any version, and
// returns the table's newest, so that the caller knows whether to go on. A version without rows may be left out.
func Changes(n *node.Node, table *node.Table, since uint64, visit func(Change) error) (newest uint64, err error) {
	histories, release, err := n.HistoriesSince(since, table)
	if err != nil {
		return 0, err
	}
	defer release()
	h := histories[0]
	start, err := h.At(since)
	if err != nil {
		return 0, err
	}
	f := &reader{
		History: h, kept: h.Kept(), store: n.Store(), visit: visit, current: start.Table,
		read: since, ended: since, deadline: time.Now().Add(changesPatience),
	}
	if err = f.run(); errors.Is(err, errPause) {
		err = nil
	}
	return h.Version, err
}

// reader is one call of Changes.
type reader struct {
	node.History
	kept     []core.Part
	store    *rowset.Store
	visit    func(Change) error
	current  *node.Table
	deadline time.Time
	// read is the last version whose added rows have been visited.
	read uint64
	// ended is the last version that is complete, and open the last that has begun.
	ended uint64
	open  frontend.Stamp
}

// landmark is a version that does more than add rows.
type landmark struct {
	frontend.Stamp
	truncates, removes, alters bool
	// seen is the newest version whose rows a removal judged.
	seen uint64
}

// landmarks lists those that are still to come, in order.
func (f *reader) landmarks() (all []landmark) {
	byVersion := map[uint64]landmark{}
	for _, step := range f.Steps {
		byVersion[step.Version] = landmark{Stamp: step.Stamp, truncates: step.Before == nil, alters: step.Before != nil}
	}
	for _, deletion := range f.Deletions {
		mark := byVersion[deletion.Version]
		mark.Stamp = deletion.Stamp
		mark.seen = deletion.Seen
		mark.removes = !mark.truncates
		byVersion[deletion.Version] = mark
	}
	for _, version := range slices.Sorted(maps.Keys(byVersion)) {
		if version > f.ended {
			all = append(all, byVersion[version])
		}
	}
	return all
}

func (f *reader) run() error {
	for _, mark := range f.landmarks() {
		if err := f.rowsUpTo(mark.Version - 1); err != nil {
			return err
		}
		if err := f.pass(mark); err != nil {
			return err
		}
	}
	if err := f.rowsUpTo(f.Version); err != nil {
		return err
	}
	if err := f.begin(frontend.Stamp{Version: f.Version, Time: f.Time}); err != nil {
		return err
	}
	return f.end()
}

// rowsUpTo visits added rows, and leaves their last version open.
func (f *reader) rowsUpTo(last uint64) error {
	if last == f.read {
		return nil
	}
	after := f.read
	f.read = last
	return f.store.Read(f.current.Def, f.kept, after, last, func(row []value.Cell, commit rowset.Commit) error {
		if err := f.begin(frontend.Stamp(commit)); err != nil {
			return err
		}
		return f.visit(f.change(RowChange, row))
	})
}

// pass leaves the landmark open. Unless an ALTER must follow them, its added rows are read with those of the next
// versions, which saves a scan of their file.
func (f *reader) pass(mark landmark) error {
	err := f.begin(mark.Stamp)
	if err == nil && mark.truncates {
		err = f.visit(f.change(TruncateChange, nil))
	}
	if err == nil && mark.removes {
		err = f.remove(mark)
	}
	if err == nil && mark.alters {
		err = f.alter(mark.Version)
	}
	return err
}

func (f *reader) alter(version uint64) error {
	if err := f.rowsUpTo(version); err != nil {
		return err
	}
	view, err := f.At(version)
	if err != nil {
		return err
	}
	before := f.current
	f.current = view.Table
	change := f.change(AlterChange, nil)
	change.Before = before
	return f.visit(change)
}

// change is one of the open version.
func (f *reader) change(kind ChangeKind, row []value.Cell) Change {
	return Change{Kind: kind, Version: f.open.Version, Time: f.open.Time, Table: f.current, Row: row}
}

// begin opens a version unless it is open, and ends the one before it.
func (f *reader) begin(version frontend.Stamp) error {
	if version.Version == f.open.Version {
		return nil
	}
	if err := f.end(); err != nil {
		return err
	}
	f.open = version
	return nil
}

// end completes the open version, if there is one.
func (f *reader) end() error {
	if f.open.Version <= f.ended {
		return nil
	}
	f.ended = f.open.Version
	err := f.visit(f.change(VersionEnd, nil))
	if err == nil && time.Now().After(f.deadline) {
		return errPause
	}
	return err
}
