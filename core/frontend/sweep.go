package frontend

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// An orphan is a rowset that no table uses, and that can never be committed: the process that named it has ended,
// or has said that it is settled. Crashes leave them, and so do refused commits, and removals that failed or that a
// power cut undid.

// settled says that a backend will commit none of an epoch's rowsets up to a serial.
type settled struct {
	epoch  uint32
	serial uint64
}

// reserveNames gives the first of some names, and keeps the sweep away from them all until releaseNames.
func (f *Frontend) reserveNames(id net.TableID, count int) core.RowsetName {
	g := &f.garbage
	first := core.RowsetName{Table: id, Node: net.Frontend, Epoch: f.state.epoch, Serial: g.serial + 1}
	g.serial += uint64(count)
	g.writing[first.Serial] = count
	return first
}

func (f *Frontend) releaseNames(first core.RowsetName) { delete(f.garbage.writing, first.Serial) }

func (g *garbage) isWriting(serial uint64) bool {
	for first, count := range ordered.All(g.writing) {
		if first <= serial && serial < first+uint64(count) {
			return true
		}
	}
	return false
}

// sweepOrphans follows each start of a node, and runs now and then. So one that fails is not tried again.
func (f *Frontend) sweepOrphans() {
	var names []string
	f.env.Do(func() (err error) {
		names, err = f.config.Store.List()
		return err
	}, func(err error) {
		if err != nil {
			f.env.Observe(core.Event{Kind: core.UpkeepFailed, Detail: "search for orphaned rowsets", Err: err})
			return
		}
		orphans := f.orphansAmong(names)
		if len(orphans) > 0 && f.unavailable() == nil {
			// A successor may have committed them.
			f.confirm(func() { f.discard(orphans) })
		}
	})
}

func (f *Frontend) orphansAmong(names []string) (orphans []string) {
	known := map[string]bool{}
	for _, rowset := range f.state.rowsets() {
		known[rowset.Name] = true
	}
	for _, name := range f.garbage.queued() {
		known[name] = true
	}
	for _, name := range names {
		if !known[name] && f.canNeverCommit(name) {
			orphans = append(orphans, name)
		}
	}
	return orphans
}

func (f *Frontend) canNeverCommit(name string) bool {
	origin, ours := core.ParseRowsetName(name)
	if !ours {
		return false
	}
	if origin.Node == net.Frontend {
		done := origin.Serial <= f.garbage.serial && !f.garbage.isWriting(origin.Serial)
		return origin.Epoch < f.state.epoch || origin.Epoch == f.state.epoch && done
	}
	said := f.garbage.settled[origin.Node]
	return origin.Epoch < f.state.backends[origin.Node].epoch || origin.Epoch == said.epoch && origin.Serial <= said.serial
}

// rowsets lists the files that tables and undecided loads use.
func (s *state) rowsets() (used []*net.Rowset) {
	for _, t := range ordered.All(s.tables) {
		for _, part := range t.parts {
			used = append(used, part.Files()...)
		}
	}
	for _, p := range s.prepared {
		if p.rowset != nil {
			used = append(used, p.rowset)
		}
	}
	return used
}
