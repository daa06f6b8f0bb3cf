package frontend

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

func (f *Frontend) register(message net.Message, request *net.Register) {
	if f.refuseIfFailing(message) {
		return
	}
	backend, known := message.From, f.state.backends[message.From]
	if known.nonce != request.Nonce {
		if known.epoch != request.Previous {
			f.answer(message, &net.Fenced{Epoch: known.epoch})
			return
		}
		known = registration{epoch: known.epoch + 1, nonce: request.Nonce}
		f.record(&registered{backend, known, request.Address}, func() {
			f.env.Observe(core.Event{Kind: core.EpochDurable, Backend: backend, Mark: net.Mark{Epoch: known.epoch}})
			f.sweepOrphans()
		})
		f.env.Observe(core.Event{Kind: core.EpochGranted, Backend: backend, Mark: net.Mark{Epoch: known.epoch}})
		f.hear(backend)
		f.place()
	}
	reply := &net.Registered{Cluster: f.state.cluster, Epoch: known.epoch, Catalog: f.state.catalog, Marks: map[net.TableID]net.Mark{}}
	for id, t := range ordered.All(f.state.tables) {
		reply.Marks[id] = t.marks[backend]
	}
	f.answer(message, reply)
}

func (f *Frontend) heartbeat(backend net.NodeID, beat *net.Heartbeat) {
	if beat.Epoch == f.state.backends[backend].epoch {
		f.excuseSilence()
		f.hear(backend)
		f.garbage.settled[backend] = settled{beat.Epoch, beat.SettledRowsets}
	}
	if beat.CatalogVersion < f.catalog.Version {
		f.sendCatalog(backend)
	}
}

func (f *Frontend) hear(backend net.NodeID) {
	f.placer.heard[backend], f.placer.heardAny = f.env.Now(), f.env.Now()
}

// cutOff reports whether all backends are quiet, so that the fault may be this frontend's. The last to fall silent,
// and the first to be heard again, must not take the others' tables then: that would break their loads' order.
func (f *Frontend) cutOff() bool { return f.env.Now()-f.placer.heardAny > f.config.SilenceLimit/2 }

// excuseSilence ends a time of being cut off. A little of it still counts, so a dead backend is always found out.
func (f *Frontend) excuseSilence() {
	if !f.cutOff() {
		return
	}
	excused := f.env.Now() - f.placer.heardAny - f.config.SilenceLimit/5
	for _, member := range f.state.catalog.Members {
		f.placer.heard[member.ID] += excused
	}
}

func (f *Frontend) sendCatalog(backend net.NodeID) {
	f.env.Send(net.Message{From: net.Frontend, To: backend, Body: &net.CatalogChanged{Catalog: f.catalog}})
}

// Silence is how long ago a member last spoke, and whether it counts as alive.
func (f *Frontend) Silence(backend net.NodeID) (silence time.Duration, alive bool) {
	silence = f.env.Now() - f.placer.heard[backend]
	return silence, silence <= f.config.SilenceLimit
}

func (f *Frontend) alive(backend net.NodeID) bool {
	_, alive := f.Silence(backend)
	return alive
}

// Decommission has a backend give up its tables. It leaves the catalog once all its loads are committed.
func (f *Frontend) Decommission(backend net.NodeID, done func(error)) {
	f.define(done, func() (change, error) {
		others := f.weights()
		if delete(others, backend); len(others) == 0 {
			return nil, cmp.Or(f.checkMember(backend), fmt.Errorf("%w: no other backend can take its tables", core.ErrUnavailable))
		}
		return &leaving{backend}, f.checkMember(backend)
	})
}

// DropBackend gives up on a backend, so that nothing waits for its loads any more. If it does return, they
// still commit, even after a TRUNCATE.
func (f *Frontend) DropBackend(backend net.NodeID, done func(error)) {
	f.define(done, func() (change, error) { return &left{backend}, f.checkMember(backend) })
}

func (f *Frontend) checkMember(backend net.NodeID) error {
	if _, ok := f.state.member(backend); !ok {
		return core.ErrNotFound
	}
	return nil
}

func (f *Frontend) removeDrainedMembers() {
	for _, member := range f.state.catalog.Members {
		if member.Leaving && !slices.ContainsFunc(f.state.catalog.Placements, func(p net.Placement) bool {
			return slices.Contains(p.Holders(), member.ID)
		}) {
			f.record(&left{member.ID}, func() { f.env.Observe(core.Event{Kind: core.BackendLeft, Backend: member.ID}) })
		}
	}
}

func (f *Frontend) lease(message net.Message, request *net.Lease) {
	if f.refuseIfFailing(message) {
		return
	}
	grant := &net.Leased{First: f.state.nextTxn, End: f.state.nextTxn + net.TxnID(request.Count)}
	f.record(&leased{grant.End}, func() { f.rpc.Reply(message, grant) })
}
