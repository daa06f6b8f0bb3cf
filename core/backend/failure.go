package backend

import (
	"fmt"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/core/internal/ordered"
)

// fail handles a failed step of the table's oldest group, and arranges the next try. Only disk work backs
// off: a message is cheap, and a frontend that returns must be found at once.
func (b *Backend) fail(t *table, err error, onDisk bool) {
	t.failures++
	t.failure = err
	event := t.sealed[0].event(core.CommitFailed)
	event.Count, event.Err = t.failures, err
	b.env.Observe(event)

	beyondRetries := t.failures - b.config.CommitRetries
	if beyondRetries > 0 {
		b.dismissWriters(t, err)
	}
	for _, g := range t.sealed {
		b.evictIfFailing(g)
	}
	if onDisk && beyondRetries > 0 && len(t.sealed) > 0 {
		t.cancelBackOff = b.env.After(b.backOff(beyondRetries-1), func() {
			t.cancelBackOff = nil
			b.resume(t)
		})
	} else {
		b.env.After(b.config.RetryInterval, func() { b.resume(t) })
	}
	b.memoryFreed()
}

func (b *Backend) backOff(doublings int) time.Duration {
	if doublings >= b.config.ReplayRetries {
		return b.config.ReplayMax
	}
	wait := b.config.ReplayInterval
	for ; doublings > 0 && wait < b.config.ReplayMax; doublings-- {
		wait *= 2
	}
	return min(wait, b.config.ReplayMax)
}

// hurry cuts a long back-off short, because someone now waits for the table.
func (b *Backend) hurry(t *table) {
	if t.cancelBackOff != nil {
		t.cancelBackOff()
		t.cancelBackOff = nil
		b.env.After(b.config.RetryInterval, func() { b.resume(t) })
	}
}

// dismissWriters gives an error to all who wait for the table. A load is rolled back if neither the WAL nor
// the frontend can have heard of it. Any other stays in its group, and its writer is told that it may land.
func (b *Backend) dismissWriters(t *table, cause error) {
	unknown := fmt.Errorf("%w: the commit keeps failing, and will be tried again: %w", core.ErrUnknown, cause)
	refused := unavailable(fmt.Errorf("the commit failed, and nothing was stored: %w", cause))
	for _, g := range t.groups() {
		for _, f := range g.flushes {
			f.finishOne(cause)
		}
		rolledBack := map[string]bool{}
		for _, l := range g.waiters {
			if g.sent || g.inUse || l.appended {
				l.reply(unknown, false)
				continue
			}
			g.observeLoad(core.LoadRolledBack, l, l.Label)
			rolledBack[l.Label] = true
			b.refuse(l, refused)
		}
		g.flushes = nil
		g.dropWaiters()
		if len(rolledBack) == 0 {
			continue
		}
		g.labels = slices.DeleteFunc(g.labels, func(label string) bool { return rolledBack[label] })
		g.dropMembers(func(m member) bool { return !m.appended })
		if g.loads == 0 {
			assert.That(g.wal == nil, "a group with WAL entries finishes only on the frontend's answer")
			g.observe(core.GroupDiscarded)
			b.finish(g, nil)
		}
	}
}

// halt stops a backend that must not go on. Its WAL is left for its successor.
func (b *Backend) halt(err error) {
	b.env.Observe(core.Event{Kind: core.BackendFailed, Backend: b.config.ID, Err: err})
	b.stopTaking(err)
	for _, t := range ordered.All(b.tables) {
		b.dismissWriters(t, err)
	}
}
