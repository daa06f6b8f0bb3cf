package sim

import (
	"cmp"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/net"
)

// standbyID names the second frontend's machine in steps. On the network both frontends are net.Frontend.
const standbyID net.NodeID = 1 << 20

// remoteStore stands for etcd. It never loses what it has applied, but a call to it may fail with its
// update lost, applied, or still on the way.
type remoteStore struct {
	world       *world
	term, floor uint64
	pairs       []log.Pair
}

var errRemote = fmt.Errorf("the remote store does not answer: %w", syscall.EIO)

func (r *remoteStore) fails() bool { return r.world.fires(faultRemoteError, 0.08) }

func (r *remoteStore) Head() (term, floor uint64, err error) {
	if r.fails() {
		return 0, 0, errRemote
	}
	return r.term, r.floor, nil
}

func (r *remoteStore) find(key uint64) (int, bool) {
	return slices.BinarySearchFunc(r.pairs, key, func(p log.Pair, key uint64) int { return cmp.Compare(p.Key, key) })
}

func (r *remoteStore) Scan(from uint64) ([]log.Pair, error) {
	if r.fails() {
		return nil, errRemote
	}
	const page = 8
	i, _ := r.find(from)
	return slices.Clone(r.pairs[i:min(i+page, len(r.pairs))]), nil
}

func (r *remoteStore) Apply(update log.Update) (bool, error) {
	if !r.fails() {
		return r.apply(update), nil
	}
	switch w := r.world; w.random.IntN(3) {
	case 0:
		r.apply(update)
	case 1:
		w.after(w.upTo(200*time.Millisecond), nil, func() {
			if r.apply(update) {
				w.probe("update landed late")
			}
		})
	}
	return false, errRemote
}

func (r *remoteStore) apply(update log.Update) bool {
	if update.IfTerm != r.term || update.SetFloor != 0 && update.SetFloor <= r.floor {
		return false
	}
	r.term, r.floor = cmp.Or(update.SetTerm, r.term), cmp.Or(update.SetFloor, r.floor)
	r.pairs = slices.DeleteFunc(r.pairs, func(p log.Pair) bool {
		return p.Key < update.SetFloor || update.DeleteFrom != 0 && p.Key >= update.DeleteFrom
	})
	if i, exists := r.find(update.Put.Key); exists {
		r.pairs[i] = update.Put
	} else if update.Put.Key != 0 {
		r.pairs = slices.Insert(r.pairs, i, update.Put)
	}
	return true
}

// termStore is the store as one process uses it. It notes the term that the process has taken.
type termStore struct {
	*remoteStore
	process *process
}

func (s termStore) Apply(update log.Update) (bool, error) {
	applied, err := s.remoteStore.Apply(update)
	if applied && update.SetTerm != 0 {
		s.process.term = update.SetTerm
	}
	return applied, err
}

func (w *world) otherFrontend(m *machine) *machine {
	if m.id == standbyID {
		return w.machines[0]
	}
	return w.machines[len(w.machines)-1]
}

// holdElections replaces a leader that is down or paused. Nobody tells the old one.
func (w *world) holdElections() {
	const lease = 30 * time.Millisecond
	if p := w.leader.process; p == nil || !p.promoted || p.pausedUntil > w.now {
		w.elect(pick(w.random, w.leader, w.otherFrontend(w.leader)))
		if w.fires(faultElection, 0.5) {
			w.elect(w.otherFrontend(w.leader)) // Both then start at once.
		}
	}
	w.after(lease, nil, w.holdElections)
}

func (w *world) elect(m *machine) {
	p := m.process
	if p == nil || p.frontend == nil || p.promoted {
		return
	}
	w.leader, p.promoted = m, true
	w.note(m.id, "is elected")
	w.after(0, p, p.takeOffice)
}

// route finds the machine behind an address. While faults are on, a sender may still believe in the old leader.
func (w *world) route(address net.NodeID) *machine {
	if address != net.Frontend {
		return w.machines[address]
	}
	if other := w.otherFrontend(w.leader); w.Remote > 0 && other.isUp() && w.faulty && w.chance(0.5) {
		return other
	}
	return w.leader
}
