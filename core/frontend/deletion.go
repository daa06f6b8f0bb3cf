package frontend

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// Rows are deleted in three steps. BeginDeletion gives a view of the table. The caller finds the rows in it, on any
// node, and writes masks. CommitDeletion (removal.go) makes those one version.
//
// A mask goes by row numbers, so these must hold from the first step to the last:
//
//   - A table has one open deletion at a time. So a new mask can take over the contents of the ones that it replaces.
//   - Loads go on. They add parts that the deletion does not know, and leaves alone.
//   - Merges that keep the rows' order go on. The deletion follows where each of its parts has got to.
//   - A merge that renumbers rows is recorded only between two deletions. If one has marked its rows meanwhile, it
//     runs again, and then the deletions wait. So neither starves.

// DeletionOptions say what a deletion's view must have.
type DeletionOptions struct {
	// Flush asks for every load that was acknowledged before the call.
	Flush bool
	// Fold has inline rows put into a rowset first, since only a rowset's rows can be marked. Those that come later
	// are left out of the view.
	Fold bool
	// Patience bounds the wait for the table's other deletions, and for merges.
	Patience time.Duration
}

// Deletion is one that has begun.
type Deletion struct {
	View    View
	Horizon uint64
	// Name is that of the rowset that it may add, and tells it from every other deletion.
	Name core.RowsetName
}

// MaskName is the name for the file of a mask, on the part at a place in the view.
func (d Deletion) MaskName(part int) string {
	name := d.Name
	name.Serial += 1 + uint64(part)
	return name.String()
}

// deletions are one table's. They are not stored: a new leader has none.
type deletions struct {
	open    *openDeletion
	waiting []*awaitedDeletion
	// finishRewrite is set while a merge that renumbers rows waits for the open deletion to end.
	finishRewrite func()
	// contended is set from when such a merge has lost to a deletion, until one succeeds.
	contended bool
}

type awaitedDeletion struct {
	fold bool
	// version is the table's at the call.
	version uint64
	cancel  func()
	done    func(Deletion, func(), error)
}

type openDeletion struct {
	Deletion
	// seen is the newest version whose rows are in the view.
	seen uint64
	// places says, for each part of the view, where its rows are now.
	places []place
}

// place is a stretch of the part that begins with firstVersion.
type place struct {
	firstVersion uint64
	offset       int64
}

// BeginDeletion waits for the table's turn. The deletion is open, and its files stay, until release is called, once.
func (f *Frontend) BeginDeletion(id net.TableID, options DeletionOptions, done func(d Deletion, release func(), err error)) {
	if _, able := f.config.Store.(core.Rewriter); !able {
		done(Deletion{}, nil, errCannotDelete)
		return
	}
	if !options.Flush {
		f.awaitTurn(id, options, done)
		return
	}
	f.Flush(id, func(err error) {
		if err != nil {
			done(Deletion{}, nil, err)
			return
		}
		f.awaitTurn(id, options, done)
	})
}

var (
	errCannotDelete = errors.New("the store knows nothing of masks")
	errNoTurn       = fmt.Errorf("%w: the table is busy with another deletion, or with a merge", core.ErrUnavailable)
)

func (f *Frontend) awaitTurn(id net.TableID, options DeletionOptions, done func(Deletion, func(), error)) {
	awaited := &awaitedDeletion{fold: options.Fold, done: done}
	if t := f.state.tables[id]; t != nil {
		awaited.version = t.newest.Version
	}
	all := f.deletionsOf(id)
	all.waiting = append(all.waiting, awaited)
	awaited.cancel = f.env.After(options.Patience, func() {
		all.waiting = slices.DeleteFunc(all.waiting, func(other *awaitedDeletion) bool { return other == awaited })
		done(Deletion{}, nil, errNoTurn)
		f.advanceDeletions(id)
	})
	f.advanceDeletions(id)
}

func (f *Frontend) deletionsOf(id net.TableID) *deletions {
	if f.deletions[id] == nil {
		f.deletions[id] = &deletions{}
	}
	return f.deletions[id]
}

// advanceDeletions opens a table's next deletion, if it can. It follows whatever one may be waiting for.
func (f *Frontend) advanceDeletions(id net.TableID) {
	all := f.deletions[id]
	if all == nil {
		return
	}
	for all.open == nil && len(all.waiting) > 0 {
		next := all.waiting[0]
		ready, err := f.mayOpen(id, next)
		if !ready {
			// The fold may be of rows that no commit is going to follow.
			f.merges.fold.note(id)
			f.mergeIfDue()
			return
		}
		all.waiting = all.waiting[1:]
		next.cancel()
		if err != nil {
			f.refuseDeletion(next, err)
		} else {
			f.openDeletion(id, next)
		}
	}
	if all.open == nil && !all.contended && f.deletions[id] == all {
		delete(f.deletions, id)
	}
}

// forgetDeletions refuses those that wait for a table which has been dropped.
func (f *Frontend) forgetDeletions(id net.TableID) {
	if all := f.deletions[id]; all != nil {
		all.contended = false
		f.advanceDeletions(id)
	}
}

// mayOpen reports whether a deletion's wait is over, and why it fails if it does.
func (f *Frontend) mayOpen(id net.TableID, next *awaitedDeletion) (bool, error) {
	if err := f.unavailable(); err != nil {
		return true, err
	}
	t := f.state.tables[id]
	if t == nil {
		return true, core.ErrNotFound
	}
	if f.deletions[id].contended && f.merges.collapse.busy.table == id {
		return false, nil
	}
	inline := firstInlineRun(t.history().Parts)
	if !next.fold || len(inline) == 0 || inline[0].Version > next.version {
		return true, nil
	}
	if err := f.merges.fold.failures[id]; err != nil {
		return true, fmt.Errorf("%w: the table's newest rows cannot be put into a rowset: %w", core.ErrUnavailable, err)
	}
	return false, nil
}

func (f *Frontend) refuseDeletion(next *awaitedDeletion, err error) {
	if f.unavailable() != nil {
		next.done(Deletion{}, nil, err)
		return
	}
	f.confirm(func() { next.done(Deletion{}, nil, err) })
}

// awaitsFold reports whether a deletion waits for the fold of a version.
func (f *Frontend) awaitsFold(id net.TableID, version uint64) bool {
	all := f.deletions[id]
	return all != nil && slices.ContainsFunc(all.waiting, func(d *awaitedDeletion) bool { return d.fold && version <= d.version })
}

// openDeletion takes its view from the state, so that it can follow each merge that is recorded from now on.
func (f *Frontend) openDeletion(id net.TableID, next *awaitedDeletion) {
	h := f.state.tables[id].history()
	seen := h.Version
	if rowsets := leadingRowsets(h.Parts); next.fold && len(rowsets) < len(h.Parts) {
		seen = h.Parts[len(rowsets)].FirstVersion - 1
		h.Parts = rowsets
	}
	d := &openDeletion{Deletion: Deletion{View: h.View, Horizon: h.Horizon.Version}, seen: seen}
	d.Name = f.reserveNames(id, 1+len(h.Parts))
	for _, part := range h.Parts {
		d.places = append(d.places, place{firstVersion: part.FirstVersion})
	}
	f.deletions[id].open = d
	unpin := f.pin(id)
	release := func() {
		f.endDeletion(d)
		unpin()
	}
	f.confirm(func() { next.done(d.Deletion, release, nil) })
}

// endDeletion lets the table's merges go first, and then its next deletion.
func (f *Frontend) endDeletion(d *openDeletion) {
	id := d.Name.Table
	all := f.deletions[id]
	if all == nil || all.open != d {
		return
	}
	all.open = nil
	f.releaseNames(d.Name)
	if finish := all.finishRewrite; finish != nil {
		all.finishRewrite = nil
		finish()
	}
	f.merges.collapse.note(id)
	f.mergeIfDue()
	f.advanceDeletions(id)
}

// follow notes that some parts have become one, with their rows in the same order.
func (d *openDeletion) follow(merged []core.Part) {
	offsets := map[uint64]int64{}
	var rows int64
	for _, part := range merged {
		offsets[part.FirstVersion] = rows
		rows += part.Rows()
	}
	for i, p := range d.places {
		if offset, moved := offsets[p.firstVersion]; moved {
			d.places[i] = place{merged[0].FirstVersion, offset + p.offset}
		}
	}
}
