package sim

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// Each process has a peer, as the server's does. Clients' requests go through it.

func (p *process) startPeer() {
	m := p.machine
	w := m.world
	config := peer.Config{
		Times: peerTimes, Store: p.store, TookCatalog: w.definitions.see, Noticed: p.notice, Shortage: p.rooms.guard.Shortage,
		Network: p, MayLead: m.isFrontend(), Shared: core.Dir(p.rooms.shared, sharedDir), MaxServing: 1000,
	}
	for _, other := range w.machines {
		if other.isFrontend() && other != m {
			config.Frontends = append(config.Frontends, nodeName(other.id))
		}
	}
	p.dialled = map[string]*endpoint{}
	p.peer = peer.New(p, config)
}

// allWatchTheLeader follows from allUp in the server, where a backend registers over the link that it watches on.
func (w *world) allWatchTheLeader() bool {
	return !slices.ContainsFunc(w.machines, func(m *machine) bool { return m != w.leader && !m.process.foundLeader })
}

func (p *process) notice(notice peer.Notice) {
	if notice.Kind == peer.LeaderFound {
		p.foundLeader = true
	}
	w := p.machine.world
	switch notice.Kind {
	case peer.Refused:
		w.fail("Live", "%s does not join %s: %v", nodeName(p.machine.id), notice.Address, notice.Err)
	case peer.PinLapsed:
		w.probe("pin lapsed")
		if !w.calm() {
			w.pinsLost++
		}
	}
}

// newFrontend gives the process an instance that has not started.
func (p *process) newFrontend() {
	p.leader = p.peer.NewLeader(p.machine.frontendConfig(p.store), func(error) {})
	p.frontend = p.leader.Frontend
}

func (p *process) takeOffice() {
	p.leader.TakeOffice(func() uint64 { return max(1, p.term) }, p.machine.started)
}

// standBy replaces a frontend that has been deposed, within its process.
func (p *process) standBy() {
	p.up, p.promoted = false, false
	p.newFrontend()
	p.frontend.Follow()
}

// serves reports whether the process takes clients' requests. A standby does, once it has a catalog.
func (p *process) serves() bool {
	standby := p.frontend != nil && !p.promoted && p.machine.world.Remote > 0
	return p.up || standby && p.peer.Catalog() != nil
}

// settle ends each event of a process.
func (p *process) settle() {
	if p != nil && p.peer != nil && !p.dead {
		p.peer.Settle()
	}
}

// tenure changes whenever the leader may have forgotten its readers. A query that spans that may fail. It must not be wrong.
func (w *world) tenure() uint64 { return w.remote.term + w.pinsLost }

// readingTime is how long a query keeps its snapshot. Some outlast several leases.
func (w *world) readingTime() time.Duration {
	return w.upTo(pick(w.random, time.Millisecond, time.Millisecond, time.Millisecond, 50*time.Millisecond, 50*time.Millisecond, 4*pinLease))
}

// watchedBackend shows each load that reaches a backend to the checks, from whichever node it comes.
type watchedBackend struct {
	*backend.Backend
	process *process
}

func (b watchedBackend) Submit(request backend.Load, done func(backend.Result)) {
	p := b.process
	w, node := p.machine.world, p.machine.id
	id, began := w.idOf(request), w.now
	w.step(Step{Node: node, Kind: Submitted, Load: id, Request: request})
	if w.givenUp[node] {
		w.doubt(id)
	}
	w.workload.reached[node] = append(w.workload.reached[node], id)
	b.Backend.Submit(request, func(result backend.Result) {
		w.step(Step{Node: node, Kind: Answered, Load: id, Request: request, Result: result})
		w.checkReply(id, request, result, w.now-began)
		done(result)
	})
	w.checkBounds(p)
}

func (w *world) idOf(request backend.Load) uint64 {
	if request.Rowset != nil {
		return w.workload.streamed[request.Rowset.Name]
	}
	return w.storage.loadsIn(core.Part{Blocks: []net.Block{request.Block}})[0]
}
