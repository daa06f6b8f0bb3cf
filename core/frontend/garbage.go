package frontend

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// garbage holds the rowsets that no table uses any more, until no reader does either.
type garbage struct {
	// generation grows each time that rowsets are discarded. A reader pins the one in which it began.
	generation uint64
	pins       map[uint64]int
	queue      []discarded
	removing   bool
	// serial counts the rowsets that this frontend has named. It has yet to record or discard those that it is writing.
	serial  uint64
	writing map[string]bool
	// settled is what each backend's last heartbeat said.
	settled map[net.NodeID]settled
}

func newGarbage() garbage {
	return garbage{pins: map[uint64]int{}, writing: map[string]bool{}, settled: map[net.NodeID]settled{}}
}

type discarded struct {
	name       string
	generation uint64
}

func (f *Frontend) pin() (unpin func()) {
	g := &f.garbage
	generation := g.generation
	g.pins[generation]++
	return func() {
		if g.pins[generation]--; g.pins[generation] == 0 {
			delete(g.pins, generation)
			f.removeGarbage()
		}
	}
}

// discard takes rowsets that no durable state names, nor ever will.
func (f *Frontend) discard(names []string) {
	if len(names) == 0 {
		return
	}
	g := &f.garbage
	for _, name := range names {
		g.queue = append(g.queue, discarded{name, g.generation})
	}
	g.generation++
	f.removeGarbage()
}

func (f *Frontend) removeGarbage() {
	g := &f.garbage
	if g.removing || len(g.queue) == 0 {
		return
	}
	next := g.queue[0]
	for oldest := range ordered.All(g.pins) {
		if oldest <= next.generation {
			return
		}
	}
	g.removing, g.queue = true, g.queue[1:]
	rest := func() {
		g.removing = false
		f.removeGarbage()
	}
	f.env.Do(func() error { return f.config.Store.Remove(next.name) }, func(err error) {
		if err != nil {
			g.queue = append(g.queue, next)
			f.upkeepFailed("removal of rowset "+next.name, err, rest)
			return
		}
		f.env.Observe(core.Event{Kind: core.RowsetRemoved, Detail: next.name})
		rest()
	})
}
