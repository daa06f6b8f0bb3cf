// Package feed reads a table's history as a run of changes.
package feed

import (
	"errors"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/value"
)

// ChangeKind says what a Change is.
type ChangeKind uint8

// A version is rows, or a TRUNCATE, or an ALTER, and then its end.
const (
	RowChange ChangeKind = iota
	TruncateChange
	AlterChange
	VersionEnd
)

// Change is one step of a table's history.
type Change struct {
	Kind    ChangeKind
	Version uint64
	Time    core.Time
	// Table is the definition that the version has. Before is the one that an ALTER replaced.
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
	f := &reader{History: h, store: n.Store(), visit: visit, current: start.Table, ended: since, deadline: time.Now().Add(changesPatience)}
	if err = f.run(); errors.Is(err, errPause) {
		err = nil
	}
	return h.Version, err
}

// reader is one call of Changes.
type reader struct {
	node.History
	store    *rowset.Store
	visit    func(Change) error
	current  *node.Table
	deadline time.Time
	// ended is the last version that is complete, and open the last that has begun.
	ended uint64
	open  frontend.Stamp
}

func (f *reader) run() error {
	for _, step := range f.Steps {
		if step.Version <= f.ended {
			continue
		}
		if err := f.rowsUpTo(step.Version - 1); err != nil {
			return err
		}
		if err := f.step(step); err != nil {
			return err
		}
	}
	if err := f.rowsUpTo(f.Version); err != nil {
		return err
	}
	f.open = frontend.Stamp{Version: f.Version, Time: f.Time}
	return f.end()
}

func (f *reader) rowsUpTo(last uint64) error {
	if last == f.ended {
		return nil
	}
	err := f.store.Read(f.current.Def, f.Kept(), f.ended, last, func(row []value.Cell, commit rowset.Commit) error {
		if commit.Version != f.open.Version {
			if err := f.end(); err != nil {
				return err
			}
			f.open = frontend.Stamp(commit)
		}
		return f.visit(Change{Kind: RowChange, Version: commit.Version, Time: commit.Time, Table: f.current, Row: row})
	})
	if err != nil {
		return err
	}
	return f.end()
}

func (f *reader) step(step frontend.Step) error {
	change := Change{Kind: TruncateChange, Version: step.Version, Time: step.Time, Table: f.current}
	if step.Before != nil {
		view, err := f.At(step.Version)
		if err != nil {
			return err
		}
		change.Kind, change.Before, change.Table, f.current = AlterChange, f.current, view.Table, view.Table
	}
	if err := f.visit(change); err != nil {
		return err
	}
	f.open = step.Stamp
	return f.end()
}

// end completes the open version, if there is one.
func (f *reader) end() error {
	if f.open.Version <= f.ended {
		return nil
	}
	f.ended = f.open.Version
	err := f.visit(Change{Kind: VersionEnd, Version: f.ended, Time: f.open.Time, Table: f.current})
	if err == nil && time.Now().After(f.deadline) {
		return errPause
	}
	return err
}
