package frontend

import (
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// merges is the background work that replaces a run of a table's parts with one rowset:
//
//   - folding does that to inline parts;
//   - compaction to rowsets of about one size, which keeps them few;
//   - collapsing to expired rowsets, whose rows it sorts by key and makes fewer. Its worker also purges dead rows
//     (purge.go), and is the only one that gives rows new numbers.
//
// Each is slower than the one before. So each has its own worker, and commits never wait for a slower kind than
// they need. No two take the same part.
type merges struct {
	fold, compact, collapse worker
	// aged holds the version up to which a table's rows have been inline for long enough.
	aged map[net.TableID]uint64
	// held are commits that wait for a merge.
	held []net.Message
}

func newMerges() merges {
	return merges{fold: newWorker(), compact: newWorker(), collapse: newWorker()}
}

// claim is the versions of a table that a worker is merging.
type claim struct {
	table       net.TableID
	first, last uint64
}

func (c claim) overlaps(other claim) bool {
	return c.table == other.table && c.first <= other.last && other.first <= c.last
}

// claimed reports whether a worker is merging any of these versions.
func (m *merges) claimed(c claim) bool {
	return c.overlaps(m.fold.busy) || c.overlaps(m.compact.busy) || c.overlaps(m.collapse.busy)
}

type worker struct {
	// queue holds the tables to look at, each once.
	queue  []net.TableID
	queued map[net.TableID]bool
	// busy is zero while the worker is not.
	busy claim
	// failures holds the tables whose last merge failed. A resting one waits before its next try.
	failures map[net.TableID]error
	resting  map[net.TableID]bool
	// strikes counts the failures in a row.
	strikes map[net.TableID]int
	// avoid keeps the worker above the first rowset of a table's failed merge, so that an unreadable one does not
	// stop all later ones from being merged.
	avoid map[net.TableID]uint64
}

func newWorker() worker {
	return worker{
		queued: map[net.TableID]bool{}, failures: map[net.TableID]error{}, resting: map[net.TableID]bool{}, strikes: map[net.TableID]int{},
		avoid: map[net.TableID]uint64{},
	}
}

func (w *worker) idle() bool { return w.busy == claim{} }

func (w *worker) note(id net.TableID) {
	if !w.queued[id] && !w.resting[id] {
		w.queue = append(w.queue, id)
		w.queued[id] = true
	}
}

func (m *merges) note(id net.TableID) {
	m.fold.note(id)
	m.compact.note(id)
}

func (f *Frontend) mergeIfDue() {
	if !f.ready {
		return
	}
	if f.merges.fold.idle() && f.foldableBytes() > f.config.InlineLimit/2 {
		f.merges.fold.note(f.fullestTable())
	}
	f.work(&f.merges.fold, func(h History) ([]core.Part, bool) { return f.partsToFold(h), false })
	f.work(&f.merges.compact, func(h History) ([]core.Part, bool) { return f.compactIfRoom(h), false })
	f.work(&f.merges.collapse, f.partsToRenumber)
}

// restAfter has a table wait after a failed merge. It waits longer each time, since merges may be what fills
// the disk, unless commits depend on them.
func (f *Frontend) restAfter(w *worker, id net.TableID, first core.Part, err error) {
	const maxDoublings = 5
	wait := f.config.RetryInterval
	if first.Rowset != nil {
		w.avoid[id] = max(w.avoid[id], first.Version)
	}
	if w == &f.merges.collapse || w == &f.merges.compact && !f.crowded(f.state.tables[id]) {
		wait <<= min(w.strikes[id], maxDoublings)
	}
	w.failures[id] = err
	w.resting[id] = true
	w.strikes[id]++
	f.env.Observe(core.Event{Kind: core.UpkeepFailed, Detail: fmt.Sprintf("merge of table %d", id), Err: err})
	f.env.After(wait, func() {
		delete(w.resting, id)
		w.note(id)
		f.mergeIfDue()
		f.armAgeTimer() // That is what has an avoided part tried again.
	})
}

// retryAvoided is for faults that may have passed.
func (w *worker) retryAvoided() {
	for _, id := range ordered.Keys(w.avoid) {
		if w.failures[id] == nil {
			delete(w.avoid, id)
			w.note(id)
		}
	}
}

func (w *worker) forgetFailure(id net.TableID) {
	delete(w.failures, id)
	delete(w.strikes, id)
}

func leadingRowsets(parts []core.Part) []core.Part {
	if end := slices.IndexFunc(parts, func(p core.Part) bool { return p.Rowset == nil }); end >= 0 {
		return parts[:end]
	}
	return parts
}

// work starts the worker's next merge, of published parts.
func (f *Frontend) work(w *worker, choose func(History) (parts []core.Part, sorted bool)) {
	for w.idle() && len(w.queue) > 0 {
		id := w.queue[0]
		w.queue = w.queue[1:]
		delete(w.queued, id)
		var parts []core.Part
		var sorted bool
		h, published := f.published[id]
		if published && !w.resting[id] && f.state.tables[id] != nil {
			parts, sorted = choose(h)
		}
		if len(parts) > 0 {
			past := h.past(parts)
			past.Expired = sorted
			assert.That(!past.Expired || parts[len(parts)-1].Version <= h.Horizon.Version, "no version above the horizon is collapsed")
			f.merge(w, h, parts, past)
		} else if !w.resting[id] {
			w.forgetFailure(id)
		}
	}
}

// partsToRenumber chooses between collapsing, which purges too, and a purge alone.
func (f *Frontend) partsToRenumber(h History) (parts []core.Part, sorted bool) {
	if all := f.deletions[h.Table.ID]; all != nil && all.contended && all.open != nil {
		return nil, false // It would lose again. The deletion's end has the table looked at.
	}
	if h.Table.Keyed {
		parts = f.ifRoom(roomToSort, f.partsToCollapse(h))
	}
	if len(parts) > 0 {
		return parts, true
	}
	return f.partToPurge(h), false
}
