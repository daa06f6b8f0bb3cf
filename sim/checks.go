package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/linearizability"
	"github.com/carpooldb/carpool/net"
)

// The history is held to Durable, Once, Atomic, Ordered and Visible. The checks here cover what a history
// of whole loads cannot show: parts of loads, time, space, and who pays for whose fault.

func (w *world) checkHistory() {
	if w.report.Failure != nil {
		return
	}
	result := w.report.history.Check(linearizability.DefaultBudget / 10)
	w.report.Undecided = result.Verdict == linearizability.Unknown
	if v := result.Violation; v != nil {
		w.report.violation = v
		w.fail(v.Guarantee, "table %s: %s", v.Table, v.Reason)
	}
}

// checkedLoadsOf reads a view's rows, and checks that its files are there and that each load is whole.
func (w *world) checkedLoadsOf(view frontend.View) []uint64 {
	var rows, loads []uint64
	var keys keyCheck
	for _, part := range view.Parts {
		more, err := w.storage.rows(view.Table, part)
		if err != nil {
			w.fail("Durable", "version %d of t%d cannot be read: %v", view.Version, view.Table.ID, err)
		}
		for _, row := range more {
			if view.Truncated < row.Version && row.Version <= view.Version && !row.deadAt(view.Version) {
				rows = append(rows, row.load)
				keys.add(row)
			}
		}
	}
	if keys.stored != keys.loaded {
		w.fail("Durable", "by key, version %d of t%d has the loads %v, and should have %v", view.Version, view.Table.ID, keys.stored, keys.loaded)
	}
	for len(rows) > 0 {
		id := rows[0]
		if id == 0 || id > uint64(len(w.workload.loads)) || w.workload.loads[id-1].table.ID != view.Table.ID {
			w.fail("Atomic", "t%d holds rows of load %d, which nobody sent to it", view.Table.ID, id)
			break
		}
		count := w.workload.loads[id-1].rows
		if len(rows) < count || slices.ContainsFunc(rows[:count], func(row uint64) bool { return row != id }) {
			w.fail("Atomic", "version %d of t%d holds a part of load %d", view.Version, view.Table.ID, id)
			break
		}
		loads, rows = append(loads, id), rows[count:]
	}
	w.checkRemovals(view, loads)
	return loads
}

// keyCheck reads a table as a UNIQUE one: by the rows that are still stored, and by all that were loaded. Each key
// has the load of its last row, or 0 if that deletes it.
type keyCheck struct{ stored, loaded [keyCount]uint64 }

func (k *keyCheck) add(r row) {
	load := r.load
	if r.deletes() {
		load = 0
	}
	k.loaded[r.key()] = load
	if !r.dropped {
		k.stored[r.key()] = load
	}
}

// calmCommitTime is a generous bound on a commit, with all that may queue ahead of it, when nothing fails.
const calmCommitTime = 150 * time.Millisecond

// spared reports whether no fault of the scenario is aimed at a table.
func (w *world) spared(id net.TableID) bool { return w.calm() && (len(w.Faults) == 0 || id != 1) }

// checkReply is Isolated: other clients and other tables may do what they like, and a good load still
// succeeds, in time. It is also the part of Visible that says what a reply must wait for.
func (w *world) checkReply(id uint64, request backend.Load, result backend.Result, took time.Duration) {
	if result.Err == nil && !result.Committed && (request.Mode != backend.Async || request.TwoPhase) {
		w.fail("Visible", "load %d in %s was answered before its commit", id, request.Mode)
	}
	if _, resent := errors.AsType[*backend.LabelError](result.Err); resent || !w.spared(request.Table.ID) || errors.Is(result.Err, core.ErrNotFound) {
		return
	}
	if errors.Is(result.Err, core.ErrNotOwner) {
		return // The shell then sends the load on to the owner.
	}
	if result.Err != nil {
		w.fail("Isolated", "load %d failed through no fault of its own: %v", id, result.Err)
	}
	if took > maxInterval+2*calmCommitTime {
		w.fail("Isolated", "load %d waited %v through no fault of its own", id, took)
	}
}

// checkServed is Isolated for whatever a peer passes on: with no faults, it gets there.
func (w *world) checkServed(what string, t *net.Table, err error) {
	if err != nil && w.faulty && w.spared(t.ID) && !w.definitions.mayBeGone(t) {
		w.fail("Isolated", "%s failed through no fault of its own: %v", what, err)
	}
}

// checkEvent is the part of Visible that bounds how long an async load stays unseen.
func (w *world) checkEvent(p *process, event core.Event) {
	switch {
	case event.Kind == core.GroupSealed && w.spared(event.Table) && event.Elapsed > maxInterval:
		w.fail("Visible", "a group of t%d stayed open for %v", event.Table, event.Elapsed)
	case event.Kind == core.GroupCommitted && w.spared(event.Table) && event.Elapsed > calmCommitTime:
		w.fail("Visible", "a group of t%d took %v to commit", event.Table, event.Elapsed)
	case event.Kind == core.BackendFailed && p.up:
		w.fail("Live", "%s has stopped: %v", nodeName(p.machine.id), event.Err)
	}
}

// largestLoad bounds a load in memory or in the WAL, in either format.
const largestLoad = 400

// checkBounds is Bounded, at the moment that a backend has just been given more.
func (w *world) checkBounds(p *process) {
	stats, name := p.backend.Stats(), nodeName(p.machine.id)
	// One group may be read back from the WAL on top of the limit.
	if limit := max(w.MemoryLimit, largestLoad); stats.Memory < 0 || stats.Memory > 2*limit {
		w.fail("Bounded", "%s holds %d bytes in memory, with a limit of %d", name, stats.Memory, limit)
	}
	for _, wal := range stats.WALs {
		// Headers and markers are written whatever the room.
		if wal.Bytes > wal.Limit+wal.Limit/2 {
			w.fail("Bounded", "%s holds %d bytes in %s, with a limit of %d", name, wal.Bytes, wal.Dir, wal.Limit)
		}
	}
	// Each WAL has a segment and a lock, and the data directory has a lock.
	if open := p.machine.disk.OpenFiles(); open > 2*w.WALDirs+1 {
		w.fail("Bounded", "%s has %d files open", name, open)
	}
}

// drained reports whether every node is up with nothing left to commit. Nobody flushes to get there.
func (w *world) drained() bool {
	return w.allUp() && w.placed() && !slices.ContainsFunc(w.backends, func(m *machine) bool {
		stats := m.process.backend.Stats()
		return len(stats.Tables) > 0 || stats.WaitingLoads > 0 || len(m.process.calls) > 0
	})
}

// placed reports whether every move has ended, with each table on some backend.
func (w *world) placed() bool {
	catalog := w.leader.process.frontend.Catalog()
	return !slices.ContainsFunc(catalog.Placements, func(p net.Placement) bool { return len(p.Owners) == 0 || len(p.Draining) > 0 })
}

// checkSpaceIsReleased is Bounded at rest: memory, logs and files must all shrink unaided.
func (w *world) checkSpaceIsReleased() {
	const lookEvery = 50 * time.Millisecond // A look reads every directory.
	for deadline := w.now + phaseLimit; w.report.Failure == nil; {
		excess := w.excess()
		if excess == "" {
			return
		}
		if w.now >= deadline {
			w.fail("Bounded", "%v after the last load, %s", phaseLimit, excess)
		}
		w.runFor(lookEvery, func() bool { return false })
	}
}

func (w *world) excess() string {
	const emptyLog = 200
	if !w.allUp() {
		return "a node is down"
	}
	f := w.leader.process.frontend
	if stats := f.Stats(); stats.InlineBytes > 0 || stats.LogBytes > emptyLog {
		return fmt.Sprintf("the frontend holds %d inline bytes, and %d of log", stats.InlineBytes, stats.LogBytes)
	}
	if len(w.remote.pairs) > w.Remote {
		return fmt.Sprintf("the remote log holds %d batches", len(w.remote.pairs))
	}
	for _, h := range f.Published() {
		if w.smallRowsetsInARow(h.Parts) > 2*maxRowsets {
			return fmt.Sprintf("t%d has %d rowsets", h.Table.ID, len(h.Parts))
		}
		if h.Horizon.Version < h.Version || len(h.Steps)+len(h.Retired)+len(h.Deletions) > 0 {
			return fmt.Sprintf("t%d keeps versions from %d, and %d retired parts", h.Table.ID, h.Horizon.Version, len(h.Retired))
		}
		if slices.ContainsFunc(h.Parts, func(part core.Part) bool { return w.keepsTooManyDead(h.Table.ID, part) }) {
			return fmt.Sprintf("t%d keeps dead rows", h.Table.ID)
		}
		if h.Table.Keyed && slices.ContainsFunc(h.Parts, func(part core.Part) bool { return !part.Collapsed }) {
			return fmt.Sprintf("t%d is not collapsed", h.Table.ID)
		}
	}
	// The disks come last, since they are slow to read, and this runs at every turn until history has expired.
	for _, m := range w.backends {
		if memory := m.process.backend.Stats().Memory; memory != 0 {
			return fmt.Sprintf("%s holds %d bytes in memory", nodeName(m.id), memory)
		}
		for _, dir := range m.walDirs() {
			if size, err := log.Size(m.disk, dir); size > 2*emptyLog || err != nil {
				return fmt.Sprintf("%s holds %d bytes in %s (error=%v)", nodeName(m.id), size, dir, err)
			}
			if unfinished, _ := afero.Glob(m.disk, dir+"/*.log"+fs.TempSuffix); len(unfinished) > 0 {
				return fmt.Sprintf("%s keeps %s", nodeName(m.id), unfinished[0])
			}
		}
	}
	return w.orphans()
}

// smallRowsetsInARow is the longest run of those that could be merged with each other.
func (w *world) smallRowsetsInARow(parts []core.Part) (longest int) {
	run := 0
	for _, part := range parts {
		run++
		if part.Rowset != nil && part.Rowset.Bytes >= w.fullBytes() {
			run = 0
		}
		longest = max(longest, run)
	}
	return longest
}

// orphans describes the files that belong to no table and to no precommit, if there are any.
func (w *world) orphans() string {
	p := w.leader.process
	names, err := p.store.List()
	for _, h := range p.frontend.Published() {
		for _, part := range h.Kept() {
			for _, file := range part.Files() {
				names = slices.DeleteFunc(names, func(name string) bool { return name == file.Name })
			}
		}
	}
	if precommitted := p.frontend.Stats().Precommitted; err != nil || len(names) != precommitted {
		return fmt.Sprintf("the rowsets %v belong to no table, and %d loads are precommitted (error=%v)", names, precommitted, err)
	}
	return ""
}

// checkNoOrphans is Bounded after a restart.
func (w *world) checkNoOrphans() {
	swept := func() bool { return w.allUp() && w.orphans() == "" }
	if w.report.Failure == nil && !w.runFor(phaseLimit, swept) {
		w.fail("Bounded", "after a restart, %s", w.orphans())
	}
}
