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
	for _, part := range view.Parts {
		more, err := w.storage.rows(view.Table, part)
		if err != nil {
			w.fail("Durable", "version %d of t%d cannot be read: %v", view.Version, view.Table.ID, err)
		}
		for _, row := range more {
			if view.Truncated < row.Version && row.Version <= view.Version {
				rows = append(rows, row.load)
			}
		}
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
	return loads
}

// calmCommitTime is a generous bound on a commit, with all that may queue ahead of it, when nothing fails.
const calmCommitTime = 150 * time.Millisecond

// spared reports whether no fault of the scenario is aimed at a table.
func (w *world) spared(id net.TableID) bool { return w.calm() && (len(w.Faults) == 0 || id != 1) }

// checkReply is Isolated: other clients and other tables may do what they like, and a good load still
// succeeds, in time. It is also the part of Visible that says what a reply must wait for.
func (w *world) checkReply(l *load, result backend.Result, took time.Duration) {
	if result.Err == nil && !result.Committed && (l.mode != backend.Async || l.twoPhase) {
		w.fail("Visible", "load %d in %s was answered before its commit", l.id, l.mode)
	}
	if _, resent := errors.AsType[*backend.LabelError](result.Err); resent || !w.spared(l.table.ID) || errors.Is(result.Err, core.ErrNotFound) {
		return
	}
	if errors.Is(result.Err, core.ErrNotOwner) {
		return // The shell then sends the load on to the owner.
	}
	if result.Err != nil {
		w.fail("Isolated", "load %d failed through no fault of its own: %v", l.id, result.Err)
	}
	if took > maxInterval+2*calmCommitTime {
		w.fail("Isolated", "load %d waited %v through no fault of its own", l.id, took)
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
	excess := ""
	if w.report.Failure == nil && !w.runFor(phaseLimit, func() bool { excess = w.excess(); return excess == "" }) {
		w.fail("Bounded", "%v after the last load, %s", phaseLimit, excess)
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
		if len(h.Parts) > 2*maxRowsets {
			return fmt.Sprintf("t%d has %d rowsets", h.Table.ID, len(h.Parts))
		}
		if h.Horizon.Version < h.Version || len(h.Steps)+len(h.Retired) > 0 {
			return fmt.Sprintf("t%d keeps versions from %d, and %d retired parts", h.Table.ID, h.Horizon.Version, len(h.Retired))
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
	return ""
}

// checkNoOrphans is Bounded after a restart of every node: each file belongs to a table or to a precommit.
func (w *world) checkNoOrphans() {
	if w.report.Failure != nil {
		return
	}
	p, orphans := w.leader.process, 0
	swept := w.runFor(phaseLimit, func() bool {
		names, err := p.store.List()
		orphans = len(names) - p.frontend.Stats().Precommitted
		for _, h := range p.frontend.Published() {
			orphans -= len(h.Parts)
		}
		return err == nil && orphans == 0
	})
	if !swept {
		w.fail("Bounded", "%d rowsets belong to no table", orphans)
	}
}
