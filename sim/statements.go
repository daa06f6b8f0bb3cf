package sim

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/model"
	"github.com/carpooldb/carpool/net"
)

// These are the requests that change the catalog or the cluster.

func hasTable(catalog *net.Catalog, id net.TableID) bool {
	_, exists := catalog.Find(id)
	return exists
}

// ask runs a statement at some node, and says what the client knows of its outcome.
func (w *world) ask(what string, done func(model.Outcome), statement func(*process, func(error))) {
	ending := func(outcome model.Outcome) func() { return func() { done(outcome) } }
	w.call(w.entry(), ending(model.Refused), ending(model.Unknown), func(p *process, call *call) {
		w.note(p.machine.id, "is asked to %s", what)
		statement(p, func(err error) {
			w.note(p.machine.id, "has tried to %s: error=%v", what, err)
			call.reply(ending(outcomeOfStatement(err)))
		})
	})
}

func outcomeOfStatement(err error) model.Outcome {
	switch {
	case err == nil:
		return model.Done
	case errors.Is(err, core.ErrUnknown):
		return model.Unknown
	}
	return model.Refused
}

// command is a statement that is one call to the leader.
func command[Request any](c *peer.Call[Request, peer.Nothing], request Request) func(*process, func(error)) {
	return func(p *process, done func(error)) {
		c.Ask(p.peer, request, func(_ peer.Nothing, err error) { done(err) })
	}
}

// define is ask for a change that the model of the catalog follows. With no faults, it holds on every node at its reply.
func (w *world) define(change string, done func(), statement func(*process, func(error))) {
	end, before := w.definitions.begin(change), w.definitions.version
	w.ask(change, func(outcome model.Outcome) {
		end(outcome)
		w.tables()
		done()
	}, func(p *process, reply func(error)) {
		statement(p, func(err error) {
			if err == nil && w.faulty && w.calm() && !w.allHaveCatalog(before+1) {
				w.fail("Visible", "%q was acknowledged before every node had heard of it", change)
			}
			reply(err)
		})
	})
}

func (w *world) grouping() net.Grouping {
	return net.Grouping{
		Interval: pick(w.random, 5*time.Millisecond, 40*time.Millisecond, maxInterval),
		Bytes:    pick[int64](w.random, 300, 1000, 1<<20), Adaptive: w.random.IntN(5) > 0,
	}
}

// A slot is a place for a table. Slots take the databases in turn, so the same name is used in each.

func (w *world) databaseName(slot int) string { return fmt.Sprint("db", slot%max(1, w.Databases)) }
func (w *world) tableName(slot int) string    { return fmt.Sprint("table", slot/max(1, w.Databases)) }

func (w *world) slotOf(t *net.Table) int {
	database, _ := strconv.Atoi(strings.TrimPrefix(w.definitions.databases[t.Database], "db"))
	table, _ := strconv.Atoi(strings.TrimPrefix(t.Name, "table"))
	return table*max(1, w.Databases) + database
}

func (w *world) createTables() {
	w.workload.busy++
	var create func(slot int)
	create = func(slot int) {
		if slot == w.Tables {
			w.workload.busy--
			return
		}
		w.create(slot, func() { create(slot + 1) })
	}
	create(0)
}

// create makes one try at a slot's table, and at its database if that seems to be missing.
func (w *world) create(slot int, done func()) {
	name := w.databaseName(slot)
	findDatabase := func() int {
		w.tables()
		return slices.IndexFunc(w.workload.catalog.Databases, func(d net.Database) bool { return d.Name == name })
	}
	createTable := func() {
		i := findDatabase()
		if i < 0 {
			done()
			return
		}
		table := net.Table{
			Database: w.workload.catalog.Databases[i].ID, Name: w.tableName(slot), Grouping: w.grouping(),
			Retention: w.Retention, Keyed: w.random.IntN(2) == 0, Schema: w.storage.format.schema(1),
		}
		if w.Spread && slot == w.Tables-1 {
			table.Grouping.Backends = w.Backends
		}
		w.define(definesTable(&table), done, command(peer.CreateTable, table))
	}
	if findDatabase() < 0 {
		w.define(createsDatabase(name), createTable, command(peer.CreateDatabase, name))
	} else {
		createTable()
	}
}

// createAgain is mostly refused, since the name is taken.
func (c *client) createAgain(t *net.Table) {
	slot := c.slotOf(t)
	if c.chance(0.5) {
		c.create(slot, c.next)
		return
	}
	name := c.databaseName(slot)
	c.define(createsDatabase(name), c.next, command(peer.CreateDatabase, name))
}

func (c *client) alter(t *net.Table) {
	next := *t
	next.Revision++
	next.Grouping = c.grouping()
	next.Grouping.Backends = t.Grouping.Backends
	next.Retention = pick(c.random, c.Retention, c.Retention, c.Retention, c.Retention/2, 0)
	next.Schema = c.storage.format.schema(next.Revision)
	alteration := peer.Alteration{Old: t, Grouping: next.Grouping, Retention: next.Retention, Schema: next.Schema}
	c.define(definesTable(&next), c.next, command(peer.AlterTable, alteration))
}

// recreate is rare even when it is in the mix, since it ends a table's history.
func (c *client) recreate(t *net.Table) {
	if c.chance(0.75) {
		c.read(t)
		return
	}
	change, drop := dropsTable(t.ID), command(peer.DropTable, t.ID)
	if c.chance(0.4) {
		change, drop = dropsDatabase(t.Database), command(peer.DropDatabase, t.Database)
	}
	c.define(change, func() {
		if least, _ := c.definitions.count(dropsTable(t.ID)); least > 0 {
			c.probe("table dropped")
		}
		if least, _ := c.definitions.count(dropsDatabase(t.Database)); least > 0 {
			c.probe("database dropped")
		}
		c.create(c.slotOf(t), c.next)
	}, drop)
}

// grant adds a word to the accounts that its node knows, as the server adds a user.
func (c *client) grant(*net.Table) {
	word := fmt.Sprintf("u%d.%d", c.id, c.remaining)
	c.define(grantsPrefix+word, c.next, func(p *process, done func(error)) {
		old := p.peer.Catalog().Accounts
		change := peer.AccountsChange{Old: old, New: fmt.Appendf(nil, "%s %s", old, word)}
		command(peer.SetAccounts, change)(p, done)
	})
}

func (c *client) goOn(model.Outcome) { c.next() }

func (c *client) move(t *net.Table) {
	to := pick(c.random, c.backends...).id
	c.ask(fmt.Sprintf("move t%d to %s", t.ID, nodeName(to)), c.goOn, func(p *process, done func(error)) {
		if p.peer.Leading() {
			p.frontend.MoveTable(t.ID, to)
		}
		done(nil)
	})
}

// decommission is rare, since a backend that has left comes back only by a restart.
func (c *client) decommission(t *net.Table) {
	if c.chance(0.8) {
		c.read(t)
		return
	}
	id := pick(c.random, c.backends...).id
	c.ask("decommission "+nodeName(id), c.goOn, command(peer.Decommission, id))
}

// dropBackend gives up on one that may well be alive, or return. That is an operator's answer to faults.
func (c *client) dropBackend(t *net.Table) {
	if c.calm() || c.Backends == 1 || c.chance(0.7) {
		c.read(t)
		return
	}
	id := pick(c.random, c.backends...).id
	c.givenUp[id] = true
	for _, load := range c.workload.reached[id] {
		c.doubt(load)
	}
	c.ask("drop "+nodeName(id), func(outcome model.Outcome) {
		if outcome == model.Done {
			c.probe("backend dropped")
		}
		c.next()
	}, command(peer.DropBackend, id))
}

// doubt frees a load that a dropped backend may hold from Ordered, and from flushes. It must still land in the end.
func (w *world) doubt(id uint64) {
	l := w.workload.loads[id-1]
	w.workload.doubted[id] = true
	w.markUnordered(l.table.ID)
	w.report.history.Forgive(historyName(l.table.ID), id)
}

// endDoubts runs once every backend has drained, and holds the doubted loads to the history again.
func (w *world) endDoubts() {
	c := &client{world: w, id: w.Clients}
	for _, l := range w.workload.loads {
		if w.workload.doubted[l.id] && w.workload.accepted[l.id] && !w.workload.lost[l.id] {
			c.begin(l)(model.LabelExists)
		}
	}
}

// keepAMember is the operator restarting a backend, and so letting it join again, if all have been dropped.
func (w *world) keepAMember() {
	if w.leader.isUp() && w.backends[0].isUp() {
		members := w.leader.process.frontend.Catalog().Members
		if !slices.ContainsFunc(members, func(m net.Member) bool { return !m.Leaving }) {
			w.rejoin(members)
		}
	}
	w.after(maxInterval, nil, w.keepAMember)
}

// rejoin needs a backend that has left altogether: one that is leaving stays so across a restart.
func (w *world) rejoin(members []net.Member) {
	for _, m := range w.backends {
		if !slices.ContainsFunc(members, func(member net.Member) bool { return member.ID == m.id }) {
			m.crash(false)
			return
		}
	}
}
