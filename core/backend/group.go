package backend

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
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

// group is the loads of one table that commit together.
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
	block  net.Block
	label  string
	logged bool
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
	} else if reason := b.appendToWAL(l); reason != "" {
		b.fallBack(l, reason)
	}
	g.members = append(g.members, member{l.Block, l.Label, l.logged})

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
	g.waiters, g.table.waitingBytes = append(g.waiters, l), g.table.waitingBytes+l.size()
	g.urgent = g.urgent || g.table.definition.Grouping.Adaptive
	b.hurry(g.table)
}

// fallBack is await for a client that did not ask to wait, and so is not made to sit out the interval.
func (b *Backend) fallBack(l *pending, reason string) {
	l.fallback, l.group.urgent = reason, true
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
	g.stopInterval()
	b.openBytes -= g.bytes
	t.open, t.sealed, g.sealed = nil, append(t.sealed, g), b.env.Now()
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
