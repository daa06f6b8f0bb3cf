package backend

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// table is one table's groups that are not yet committed.
type table struct {
	// definition is the newest revision seen, so it can describe every block here.
	definition *net.Table
	// sealed groups commit in this order. The open one follows them.
	sealed []*group
	open   *group
	bytes  int64
	// waitingBytes is the size of the loads that wait for a commit, and so cannot leave memory.
	waitingBytes int64
	// busy is set while the first sealed group has work in flight, waits for a turn, or backs off.
	busy bool

	// failures counts failed commits since the last good one.
	failures int
	failure  error
	// cancelBackOff is set while the table waits longer than RetryInterval.
	cancelBackOff func()
}

// group is the loads of one table that commit together. It is open, then sealed, then sent, and then finished.
//
// Say that an async load A and a sync load S join a group. Both are members; A is in unsynced too, and S in
// waiters. The WAL's fsync takes A out of unsynced and acknowledges it. The group is sealed, and its rowset cannot
// be written. Once the retries are spent, S is rolled back, since nothing durable knows of it. A was promised, so
// it stays; the group is evicted, and later read back from the WAL and sent under the same mark. Had the group been
// sent before it failed, S would have stayed too, and been told that its outcome is unknown.
//
// The invariants:
//
//  1. Loads join only the table's open group. Its mark is above those of the sealed ones, which are in order of
//     mark. The mark and the txn never change.
//  2. Only the first sealed group is read back, written as a rowset, or put at the head of a request, and the
//     table is busy meanwhile. Those behind it can only follow it in that request.
//  3. A load is acknowledged once its WAL entry is durable or its group is committed, and never before.
//  4. The group's WAL entries are all in one wal, and unsynced has those not yet durable, in that wal's order. A
//     commit may overtake the fsync, so a finished group can still have some.
//  5. A group that was sent, or that has WAL entries, finishes only on the frontend's answer, and holds its entries
//     until then. A load is rolled back only if it was neither appended nor sent. A group finishes once.
//  6. An evicted group is sealed, has a wal, and has no members, waiters or unsynced loads: all that it promised
//     can be read back. It keeps a request that was built before, and no new one is built until it is read back.
//  7. bytes counts in the table's bytes until the group finishes, in Backend.memory unless it is evicted, and in
//     Backend.openBytes while it is open.
//  8. Each of labels is in Backend.claims until the group finishes.
type group struct {
	backend  *Backend
	table    *table
	tableID  net.TableID
	mark     net.Mark
	txn      net.TxnID
	twoPhase bool

	// members are the loads, in order. They are nil while the group is evicted.
	members []member
	evicted bool
	// reloaded groups count against Config.Replayers.
	reloaded bool
	// inUse keeps the members in memory while they are read back or written out.
	inUse bool
	// rowset holds the rows of a streamed load, which is alone in its group.
	rowset *net.Rowset
	// named are the rowsets that any of its commits has named. They stay open until it ends.
	named []string
	loads int
	bytes int64
	// labels are claimed until the group ends. taken ones belong to loads that were dropped as resends.
	labels []string
	taken  map[string]bool

	// unsynced loads wait for the WAL, in its order. waiters wait for the commit.
	unsynced, waiters []*pending
	flushes           []*flush
	// urgent seals the group as soon as the table's previous commit is done.
	urgent bool

	// wal holds the group's async loads, among its entries from firstSeq to lastSeq.
	wal               *wal
	firstSeq, lastSeq uint64

	// request is the commit to send, once it is built. From the first send on, it may land at any time.
	request  *net.Commit
	sent     bool
	finished bool

	opened, sealed time.Duration
	cancelInterval func()
}

type member struct {
	block net.Block
	label string
	// appended loads were given to the WAL, and may be on its disk.
	appended bool
}

func (g *group) event(kind core.EventKind) core.Event {
	return core.Event{
		Kind: kind, Backend: g.backend.config.ID, Table: g.tableID, Mark: g.mark, Txn: g.txn,
		Count: g.loads, Bytes: g.bytes,
	}
}

func (g *group) observe(kind core.EventKind) { g.backend.env.Observe(g.event(kind)) }

func (g *group) observeLoad(kind core.EventKind, l *pending, detail string) {
	event := g.event(kind)
	event.Block, event.Detail = l.Block, detail
	g.backend.env.Observe(event)
}

// resize counts loads in or out of a group that is in memory.
func (g *group) resize(loads int, bytes int64) {
	g.loads += loads
	g.bytes += bytes
	g.table.bytes += bytes
	g.backend.memory += bytes
	if g == g.table.open {
		g.backend.openBytes += bytes
	}
}

// groups returns a copy of the table's groups, oldest first.
func (t *table) groups() []*group {
	groups := append([]*group(nil), t.sealed...)
	if t.open != nil {
		groups = append(groups, t.open)
	}
	return groups
}

// dropWaiters forgets the loads that waited for the group's commit, once each has had its reply.
func (g *group) dropWaiters() {
	for _, l := range g.waiters {
		g.table.waitingBytes -= l.size()
	}
	g.waiters = nil
}

func (b *Backend) tableFor(definition *net.Table) *table {
	t := b.tables[definition.ID]
	if t == nil {
		t = &table{definition: definition}
		b.tables[definition.ID] = t
	}
	b.redefine(t, definition)
	return t
}

// redefine applies a newer revision's settings to the open group too.
func (b *Backend) redefine(t *table, definition *net.Table) {
	if definition.Revision <= t.definition.Revision {
		return
	}
	t.definition = definition
	if g := t.open; g != nil {
		g.urgent = g.urgent || definition.Grouping.Adaptive && len(g.waiters) > 0
		b.armInterval(g)
		if g.bytes >= definition.Grouping.Bytes {
			b.seal(t, "bytes")
		}
	}
}

// join adds an admitted load to its table's open group.
func (b *Backend) join(l *pending) {
	t := b.tableFor(l.Table)
	if l.alone() && t.open != nil {
		b.seal(t, "a load with its own transaction")
	}
	if t.open == nil {
		b.lastGroup++
		t.open = &group{
			backend: b, table: t, tableID: l.Table.ID, mark: net.Mark{Epoch: b.epoch, Group: b.lastGroup}, txn: b.takeTxn(),
			twoPhase: l.TwoPhase, rowset: l.Rowset, opened: b.env.Now(),
		}
	}
	g := t.open
	assert.That(g.loads == 0 || !l.alone(), "a load with its own transaction has its own group")
	l.group = g
	if l.Rowset != nil {
		g.named = append(g.named, l.Rowset.Name)
	}
	g.resize(1, l.size())
	if l.Label != "" {
		g.labels = append(g.labels, l.Label)
		b.claims[labelKey{l.Table.Database, l.Label}].Txn = g.txn
	}
	g.observeLoad(core.LoadJoined, l, l.Mode.String())

	if l.Mode != Async || l.TwoPhase || b.config.WaitForCommit {
		b.await(l)
	} else {
		refusal := b.appendToWAL(l)
		if refusal != "" {
			b.fallBack(l, refusal)
		}
	}
	g.members = append(g.members, member{l.Block, l.Label, l.appended})

	if l.alone() {
		b.seal(t, "its only load")
	} else if g.bytes >= t.definition.Grouping.Bytes {
		b.seal(t, "bytes")
	} else if len(g.labels) >= b.config.GroupLabels {
		b.seal(t, "labels")
	}
	b.advance(t)
	if t.open == g && g.cancelInterval == nil && !g.urgent {
		b.armInterval(g)
	}
	b.relievePressure(g.wal)
}

// await makes a load wait for its group's commit.
func (b *Backend) await(l *pending) {
	g := l.group
	g.waiters = append(g.waiters, l)
	g.table.waitingBytes += l.size()
	g.urgent = g.urgent || g.table.definition.Grouping.Adaptive
	b.hurry(g.table)
}

// fallBack is await for a client that did not ask to wait, and so is not made to sit out the interval.
func (b *Backend) fallBack(l *pending, reason string) {
	l.fallback = reason
	l.group.urgent = true
	l.group.observeLoad(core.LoadFellBack, l, reason)
	b.await(l)
}

func (b *Backend) armInterval(g *group) {
	g.stopInterval()
	t := g.table
	g.cancelInterval = b.env.After(max(0, g.opened+t.definition.Grouping.Interval-b.env.Now()), func() {
		b.seal(t, "interval")
		b.advance(t)
	})
}

func (g *group) stopInterval() {
	if g.cancelInterval != nil {
		g.cancelInterval()
		g.cancelInterval = nil
	}
}

// seal closes the open group. The caller then calls advance.
func (b *Backend) seal(t *table, reason string) {
	g := t.open
	assert.That(len(t.sealed) == 0 || t.sealed[len(t.sealed)-1].mark.Compare(g.mark) < 0, "a table's groups are in order of mark")
	g.stopInterval()
	b.openBytes -= g.bytes
	assert.That(b.openBytes >= 0, "the open groups count in openBytes")
	t.open = nil
	t.sealed = append(t.sealed, g)
	g.sealed = b.env.Now()
	event := g.event(core.GroupSealed)
	event.Detail, event.Elapsed = reason, g.sealed-g.opened
	b.env.Observe(event)
	b.evictIfFailing(g)
}

// relievePressure seals early past half of a limit, so that the other half is there while the commit runs.
func (b *Backend) relievePressure(w *wal) {
	if b.openBytes > b.config.MemoryLimit/2 {
		b.sealLargest()
	}
	if w != nil && w.log.Usage().Bytes > w.Limit/2 {
		if oldest := w.oldest(); oldest != nil && oldest == oldest.table.open {
			b.seal(oldest.table, "wal pressure")
			b.advance(oldest.table)
		}
	}
}

func (b *Backend) sealLargest() {
	var largest *table
	for _, t := range ordered.All(b.tables) {
		if t.open != nil && (largest == nil || t.open.bytes > largest.open.bytes) {
			largest = t
		}
	}
	b.seal(largest, "memory pressure")
	b.advance(largest)
}

func (g *group) dropMembers(drop func(member) bool) {
	g.members = slices.DeleteFunc(g.members, func(m member) bool {
		if !drop(m) {
			return false
		}
		g.resize(-1, -loadSize(m.block, m.label))
		return true
	})
}
