package sim

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/net"
)

// workload is what the clients share.
type workload struct {
	// busy counts the clients that have not finished.
	busy int
	// catalog is the newest that any client has seen.
	catalog *net.Catalog
	// loads holds every load made so far; a load's id is its place here, plus one.
	loads []*load
	// labels counts those made in each database, so that the same ones are used in all.
	labels map[net.DatabaseID]int
	// streamed gives the load in each rowset that a client has written.
	streamed map[string]uint64
	// reached lists the loads that each backend has been given.
	reached map[net.NodeID][]uint64
	// A client has been told that the accepted loads are safe. A dropped backend may hold the doubted ones, and the
	// lost ones were given up with a WAL.
	accepted, doubted, lost map[uint64]bool
}

func newWorkload() workload {
	return workload{
		labels: map[net.DatabaseID]int{}, streamed: map[string]uint64{}, reached: map[net.NodeID][]uint64{},
		accepted: map[uint64]bool{}, doubted: map[uint64]bool{}, lost: map[uint64]bool{},
	}
}

// client makes one request at a time.
type client struct {
	*world
	id        int
	remaining int
}

type requestKind struct {
	name      string
	maxWeight int
	make      func(*client, *net.Table)
}

var requestKinds []requestKind

func init() {
	requestKinds = []requestKind{
		{"async", 12, (*client).writeAsync},
		{"sync", 8, (*client).writeSync},
		{"off", 3, (*client).writeOff},
		{"streamed", 2, (*client).writeStreamed},
		{"abandoned", 1, (*client).abandonStream},
		{"vanishing", 2, (*client).writeAndVanish},
		{"resend", 3, (*client).resendOld},
		{"two-phase", 2, (*client).writeTwoPhase},
		{"read", 6, (*client).read},
		{"read-past", 6, (*client).readPast},
		{"flush", 1, (*client).flush},
		{"alter", 2, (*client).alter},
		{"truncate", 1, (*client).truncate},
		{"recreate", 1, (*client).recreate},
		{"move", 1, (*client).move},
		{"decommission", 1, (*client).decommission},
		{"backup", 2, (*client).backUp},
		{"create-again", 1, (*client).createAgain},
		{"grant", 1, (*client).grant},
		{"drop-backend", 1, (*client).dropBackend},
		{"status", 5, (*client).askStatus},
		{"follow", 1, (*client).follow},
		{"delete", 5, (*client).delete},
		{"clock", 1, (*client).readClock},
	}
}

func (w *world) startClients() {
	for id := range w.Clients {
		w.workload.busy++
		(&client{w, id, w.Requests}).next()
	}
}

// next makes the client's next request, after some thought. Each request ends by calling it.
func (c *client) next() {
	if c.remaining--; c.remaining < 0 || !c.faulty {
		c.workload.busy--
		return
	}
	c.after(c.upTo(c.Think), nil, func() {
		total := 0
		for _, kind := range requestKinds {
			total += c.Mix[kind.name]
		}
		choice, tables := c.random.IntN(total), c.tables()
		for _, kind := range requestKinds {
			if choice -= c.Mix[kind.name]; choice < 0 && len(tables) > 0 {
				kind.make(c, pick(c.random, tables...))
				return
			}
		}
		c.create(0, c.next)
	})
}

// tables is the frontend's list while it is up, and otherwise the last one seen.
func (w *world) tables() []*net.Table {
	if w.leader.isUp() {
		w.workload.catalog = w.leader.process.frontend.Catalog()
	}
	return w.workload.catalog.Tables
}

// call is a client's request to a process. It ends once: with its reply, or by being lost.
type call struct {
	world   *world
	process *process
	lost    func()
}

// entry is the node that a request for the frontend goes to.
func (w *world) entry() *machine {
	if w.chance(w.RelayShare) {
		return pick(w.random, w.machines...)
	}
	return w.route(net.Frontend)
}

// call runs request on a node, soon. If the node is down it calls unreachable; if the process dies before
// the reply, or the reply is lost, it calls lost.
func (w *world) call(m *machine, unreachable, lost func(), request func(*process, *call)) {
	p := m.process
	if p == nil || !p.serves() {
		w.after(w.upTo(40*time.Millisecond), nil, unreachable)
		return
	}
	c := &call{w, p, lost}
	p.calls = append(p.calls, c)
	w.after(w.upTo(time.Millisecond), p, func() {
		if p.serves() {
			request(p, c)
		} else {
			c.reply(unreachable)
		}
	})
}

// reply has the client run handle when the reply reaches it.
func (c *call) reply(handle func()) {
	if c.world.fires(faultLostReply, 0.15) {
		handle = c.lost
	}
	c.end(handle)
}

func (c *call) lose() { c.end(c.lost) }

func (c *call) end(then func()) {
	i := slices.Index(c.process.calls, c)
	if i < 0 {
		c.world.fail("Once", "%s answered one request twice", nodeName(c.process.machine.id))
		return
	}
	c.process.calls = slices.Delete(c.process.calls, i, i+1)
	c.world.after(c.world.upTo(time.Millisecond), nil, then)
}
