package frontend

import (
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// garbage holds the files that no table uses any more, until no reader of their table does either.
type garbage struct {
	// generation grows each time that files are discarded. A reader pins the one in which it began.
	generation uint64
	// pins counts each table's readers, by generation.
	pins map[net.TableID]map[uint64]int
	// waiting files are pinned, or may be, and free ones are not. Both are in the order in which they were discarded.
	waiting  map[net.TableID][]discarded
	free     []string
	removing bool

	// serial counts the files that this frontend has named. writing holds the runs of serials, as first and count, that
	// it has yet to record or give up.
	serial  uint64
	writing map[uint64]int
	// settled is what each backend's last heartbeat said.
	settled map[net.NodeID]settled
}

func newGarbage() garbage {
	return garbage{
		pins: map[net.TableID]map[uint64]int{}, waiting: map[net.TableID][]discarded{},
		writing: map[uint64]int{}, settled: map[net.NodeID]settled{},
	}
}

type discarded struct {
	name       string
	generation uint64
}

// pin keeps the files that some tables have now.
func (f *Frontend) pin(tables ...net.TableID) (unpin func()) {
	g := &f.garbage
	generation := g.generation
	tables = slices.Clone(tables)
	for _, id := range tables {
		if g.pins[id] == nil {
			g.pins[id] = map[uint64]int{}
		}
		g.pins[id][generation]++
	}
	return func() {
		for _, id := range tables {
			g.unpin(id, generation)
		}
		f.removeGarbage()
	}
}

func (g *garbage) unpin(id net.TableID, generation uint64) {
	pins := g.pins[id]
	pins[generation]--
	if pins[generation] == 0 {
		delete(pins, generation)
	}
	if len(pins) == 0 {
		delete(g.pins, id)
	}
	g.freeUnpinned(id)
}

// freeUnpinned frees a table's files that were discarded before its oldest reader began.
func (g *garbage) freeUnpinned(id net.TableID) {
	waiting := g.waiting[id]
	if len(waiting) == 0 {
		return
	}
	pinned := ordered.Keys(g.pins[id])
	for len(waiting) > 0 && (len(pinned) == 0 || waiting[0].generation < pinned[0]) {
		g.free = append(g.free, waiting[0].name)
		waiting = waiting[1:]
	}
	g.waiting[id] = waiting
	if len(waiting) == 0 {
		delete(g.waiting, id)
	}
}

// discard takes files that no durable state names, nor ever will.
func (f *Frontend) discard(names []string) {
	if len(names) == 0 {
		return
	}
	g := &f.garbage
	for _, name := range names {
		origin, _ := core.ParseRowsetName(name)
		g.waiting[origin.Table] = append(g.waiting[origin.Table], discarded{name, g.generation})
		g.freeUnpinned(origin.Table)
	}
	g.generation++
	f.removeGarbage()
}

// queued names the files that are on their way out.
func (g *garbage) queued() []string {
	names := slices.Clone(g.free)
	for _, waiting := range ordered.All(g.waiting) {
		for _, file := range waiting {
			names = append(names, file.name)
		}
	}
	return names
}

func (f *Frontend) removeGarbage() {
	g := &f.garbage
	if g.removing || len(g.free) == 0 {
		return
	}
	name := g.free[0]
	g.free = g.free[1:]
	g.removing = true
	rest := func() {
		g.removing = false
		f.removeGarbage()
	}
	f.env.Do(func() error { return f.config.Store.Remove(name) }, func(err error) {
		if err != nil {
			g.free = append(g.free, name)
			f.upkeepFailed("removal of rowset "+name, err, rest)
			return
		}
		f.env.Observe(core.Event{Kind: core.RowsetRemoved, Detail: name})
		rest()
	})
}
