package backend

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/net"
)

// advance takes the next step towards committing the table's oldest group, unless one is under way.
func (b *Backend) advance(t *table) {
	if t.busy {
		return
	}
	if len(t.sealed) == 0 && t.open != nil && t.open.urgent {
		b.seal(t, "a waiting writer")
	}
	if len(t.sealed) == 0 {
		if t.open == nil {
			assert.That(t.bytes == 0 && t.waitingBytes == 0, "a table with no groups counts no bytes")
			delete(b.tables, t.definition.ID)
		}
		return
	}
	t.busy = true
	switch g := t.sealed[0]; {
	case g.request != nil:
		b.send(g)
	case g.evicted:
		b.reload(g)
	default:
		b.build(g)
	}
}

// resume follows each step that advance started.
func (b *Backend) resume(t *table) {
	assert.That(t.busy, "each step of a commit ends once")
	t.busy = false
	b.advance(t)
}

// needsRowset reports whether a rowset must be written before the group can be sent. A two-phase load may
// wait for days, and must not do so in the frontend's memory.
func (b *Backend) needsRowset(g *group) bool {
	return (g.bytes >= b.config.InlineMaxBytes || g.twoPhase) &&
		slices.ContainsFunc(g.members, func(m member) bool { return m.block.Rows > 0 })
}

// inlineRequest is the group's commit, with the rows of its members in it.
func (b *Backend) inlineRequest(g *group) *net.Commit {
	assert.That(g != g.table.open && !g.evicted, "a commit is built from a sealed group that is in memory")
	request := &net.Commit{
		Epoch: b.epoch, Table: g.tableID, Mark: g.mark, Txn: g.txn, TwoPhase: g.twoPhase, Rowset: g.rowset,
		Blocks: make([]net.Block, 0, len(g.members)),
	}
	for _, m := range g.members {
		if m.label != "" {
			request.Labels = append(request.Labels, m.label)
		}
		if m.block.Rows > 0 {
			request.Blocks = append(request.Blocks, m.block)
		}
	}
	return request
}

// build makes the group's commit, writing its rowset first unless the rows ride inline.
func (b *Backend) build(g *group) {
	switch {
	case !b.needsRowset(g):
		g.request = b.inlineRequest(g)
		b.send(g)
	case b.writing >= b.config.RowsetWriters:
		b.stalled = append(b.stalled, g.table)
	default:
		b.writeRowset(g)
	}
}

func (b *Backend) writeRowset(g *group) {
	t := g.table
	request := b.inlineRequest(g)
	name := b.NewRowsetName(g.tableID)
	definition := t.definition
	blocks := request.Blocks
	request.Blocks = nil
	request.Rowset = &net.Rowset{}
	b.writing++
	g.inUse = true
	b.env.Do(func() (err error) {
		*request.Rowset, err = b.config.Store.Write(name, definition, blocks)
		return err
	}, func(err error) {
		b.writing--
		g.inUse = false
		if err != nil {
			b.removeRowset(name)
			b.fail(t, fmt.Errorf("write rowset: %w", err), true)
		} else {
			g.request = request
			g.named = append(g.named, name)
			b.send(g)
		}
		b.resumeStalled()
	})
}

func (b *Backend) resumeStalled() {
	stalled := b.stalled
	b.stalled = nil
	for _, t := range stalled {
		b.resume(t)
	}
}

// withFollowers adds to the oldest group's commit the sealed groups behind it that need no disk work. A
// failing table sends one at a time, so that the writers of the others can still be told a plain no.
func (b *Backend) withFollowers(first *group) *net.Commit {
	t := first.table
	request := *first.request
	bytes := int64(0)
	for _, g := range t.sealed[1:min(len(t.sealed), b.config.CommitBatch)] {
		bytes += g.bytes
		if t.failures > 0 || g.evicted || bytes > 4*b.config.InlineMaxBytes || b.needsRowset(g) {
			break
		}
		if g.request == nil {
			g.request = b.inlineRequest(g)
		}
		request.Then = append(request.Then, g.request)
	}
	return &request
}

func (b *Backend) send(g *group) {
	t := g.table
	assert.That(t.busy && g == t.sealed[0], "a table's oldest group heads its one request")
	request := b.withFollowers(g)
	for _, sent := range t.sealed[:1+len(request.Then)] {
		sent.sent = true
		sent.observe(core.GroupSent)
	}
	b.call(request, func(reply net.Body, err error) {
		switch reply := reply.(type) {
		case *net.Committed:
			for len(t.sealed) > 0 && t.sealed[0].mark.Compare(reply.Through) <= 0 {
				event := t.sealed[0].event(core.GroupCommitted)
				event.Elapsed = b.env.Now() - t.sealed[0].sealed
				b.env.Observe(event)
				b.finish(t.sealed[0], nil)
			}
		case *net.TableGone:
			g.observe(core.GroupDiscarded)
			b.takeCatalog(reply.Catalog)
			b.finish(g, errDropped)
		case *net.LabelsTaken:
			b.dropResends(g, reply.Holders)
		case *net.Fenced:
			b.halt(fmt.Errorf("backend %d has been started elsewhere, with epoch %d", b.config.ID, reply.Epoch))
			return
		default:
			b.fail(t, cmp.Or(err, unexpected(reply)), false)
			return
		}
		t.failures, t.failure = 0, nil
		b.resume(t)
		b.memoryFreed()
	})
}

// finish ends a group whose fate is durable at the frontend, or that nothing durable knows of.
func (b *Backend) finish(g *group, err error) {
	assert.That(!g.finished, "a group finishes once")
	t := g.table
	for _, l := range g.waiters {
		l.reply(err, err == nil)
	}
	for _, l := range g.unsynced {
		l.reply(err, err == nil)
	}
	for _, label := range g.labels {
		delete(b.claims, labelKey{t.definition.Database, label})
	}
	for _, name := range g.named {
		b.settleRowset(name)
	}
	b.unload(g)
	t.bytes -= g.bytes
	switch g {
	case t.open:
		g.stopInterval()
		t.open = nil
	case t.sealed[0]:
		t.sealed[0] = nil
		t.sealed = t.sealed[1:]
	default:
		t.sealed = slices.DeleteFunc(t.sealed, func(other *group) bool { return other == g })
	}
	g.dropWaiters()
	g.finished = true
	g.request = nil
	g.labels = nil
	if g.wal != nil {
		g.observe(core.WALReleased)
		g.wal.release()
		b.relievePressure(g.wal)
	}
	for _, f := range g.flushes {
		f.finishOne(nil)
	}
}

// dropResends takes out of a group the loads that are stored already. The rest is built again, and is sent
// even if it is empty: the mark must pass it before its WAL entries can go.
//
// The refused rowset stays open until the group ends, since a late copy of its commit may still be in flight.
func (b *Backend) dropResends(g *group, holders []net.LabelStatus) {
	if g.taken == nil {
		g.taken = map[string]bool{}
	}
	errs := map[string]error{}
	for _, holder := range holders {
		g.taken[holder.Label] = true
		errs[holder.Label] = &LabelError{holder}
		delete(b.claims, labelKey{g.table.definition.Database, holder.Label})
	}
	for _, l := range slices.Concat(g.waiters, g.unsynced) {
		if g.taken[l.Label] {
			l.reply(errs[l.Label], false)
		}
	}
	g.labels = slices.DeleteFunc(g.labels, func(label string) bool { return g.taken[label] })
	g.dropMembers(func(m member) bool { return g.taken[m.label] })
	g.request = nil
	g.rowset = nil
	g.twoPhase = false
	event := g.event(core.GroupRebuilt)
	event.Count = len(holders)
	b.env.Observe(event)
}
