package backend

import (
	"errors"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
)

var (
	errNoRoom  = errors.New("the load waited too long for memory or a transaction id")
	errDropped = fmt.Errorf("the table was dropped: %w", core.ErrNotFound)
)

// enqueue lets a load in at once, or has it wait its turn for memory and a transaction id.
func (b *Backend) enqueue(l *pending) {
	b.measureRoom(l)
	if l.noRoom != nil || len(b.admission) == 0 && b.needsNoWait(l) {
		b.joinOrRefuse(l)
		return
	}
	b.env.Observe(core.Event{Kind: core.LoadWaited, Backend: b.config.ID, Table: l.Table.ID, Bytes: l.size()})
	b.admission = append(b.admission, l)
	l.cancelTimeout = b.env.After(b.config.AdmissionTimeout, func() {
		b.admission = slices.DeleteFunc(b.admission, func(other *pending) bool { return other == l })
		b.refuse(l, unavailable(errNoRoom))
		b.admit()
	})
	b.admit()
}

// admit lets waiting loads in, in order, as far as there is room.
func (b *Backend) admit() {
	for len(b.admission) > 0 {
		l := b.admission[0]
		b.measureRoom(l)
		if !b.needsNoWait(l) {
			// Sealed groups free their memory by themselves. Open ones must be made to.
			if b.openBytes == 0 || b.openBytes+l.size() <= l.memoryLimit {
				return
			}
			b.sealLargest()
			continue
		}
		b.admission[0] = nil
		b.admission = b.admission[1:]
		l.cancelTimeout()
		b.joinOrRefuse(l)
	}
}

// measureRoom keeps the answer with the load, since the disks may change between one question and the next.
func (b *Backend) measureRoom(l *pending) {
	l.memoryLimit = b.config.MemoryLimit
	if b.config.Room != nil {
		limit, refusal := b.config.Room(l.size())
		l.memoryLimit = min(l.memoryLimit, limit)
		l.noRoom = refusal
	}
}

// needsNoWait lets a load larger than the whole limit in when memory is empty, so that it is not stuck for good.
func (b *Backend) needsNoWait(l *pending) bool {
	return b.refusal != nil || l.noRoom != nil || b.txns.available() && (b.memory == 0 || b.memory+l.size() <= l.memoryLimit)
}

func (b *Backend) joinOrRefuse(l *pending) {
	if b.refusal != nil {
		b.refuse(l, unavailable(b.refusal))
		return
	}
	i, exists := b.catalog.Find(l.Table.ID)
	if !exists && l.Table.ID <= b.catalog.LastTable {
		b.refuse(l, errDropped)
		return
	}
	if !exists || !slices.Contains(b.catalog.Placements[i].Owners, b.config.ID) {
		b.refuse(l, core.ErrNotOwner)
		return
	}
	if l.noRoom != nil {
		b.refuse(l, unavailable(l.noRoom))
		return
	}
	if t := b.tables[l.Table.ID]; t != nil && t.failures > 0 {
		// A failing table must leave WAL space and memory for the others.
		if t.bytes >= b.config.TableQuota || t.waitingBytes >= b.config.MemoryLimit/4 {
			b.hurry(t)
			b.refuse(l, unavailable(fmt.Errorf("the table has %d bytes waiting, because its commits fail: %w", t.bytes, t.failure)))
			return
		}
	}
	b.join(l)
}

// memoryFreed gives their turn to the tables and the loads that wait for memory.
func (b *Backend) memoryFreed() {
	b.resumeStalled()
	b.admit()
}
