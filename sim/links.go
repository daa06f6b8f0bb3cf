package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

// Peers call each other over connections, which keep order, repeat nothing, and break for good. The core's own
// messages do not take them: they get the harsher network of network.go.

// endpoint is one process's end of a connection.
type endpoint struct {
	process *process
	other   *endpoint
	// A connection that is cut carries no more. Each end finds out later, and is then broken.
	cut, broken bool
	lastArrival time.Duration
	// waiting holds what is to run when it breaks.
	waiting []*func()
}

var errBroken = errors.New("the connection broke")

// Dial implements peer.Network. An address is a machine's name.
func (p *process) Dial(address string, done func(peer.Link, error)) {
	if known := p.dialled[address]; known != nil && !known.broken {
		done(known, nil)
		return
	}
	w := p.machine.world
	target := w.machines[slices.IndexFunc(w.machines, func(m *machine) bool { return nodeName(m.id) == address })]
	w.after(w.upTo(2*time.Millisecond), p, func() {
		if known := p.dialled[address]; known != nil && !known.broken {
			done(known, nil)
			return
		}
		other := target.process
		if other == nil || other.peer == nil || w.separated(p, other) {
			done(nil, fmt.Errorf("cannot reach %s", address))
			return
		}
		near, far := &endpoint{process: p}, &endpoint{process: other}
		near.other, far.other = far, near
		p.endpoints = append(p.endpoints, near)
		other.endpoints = append(other.endpoints, far)
		p.dialled[address] = near
		done(near, nil)
	})
}

// separated reports whether a connection would be silent for long enough to be given up.
func (w *world) separated(from, to *process) bool {
	cut := w.faulty && w.link(from.machine.address(), to.machine.address()).cutUntil > w.now
	return cut || to.pausedUntil > w.now+linkSilence
}

// address is the machine's on the core's network.
func (m *machine) address() net.NodeID {
	if m.isFrontend() {
		return net.Frontend
	}
	return m.id
}

// carry runs arrive at the other end, unless the connection is cut first.
func (e *endpoint) carry(arrive func()) {
	w := e.process.machine.world
	if w.separated(e.process, e.other.process) || w.fires(faultBrokenLink, 0.05) {
		e.sever(linkSilence)
	}
	delay := 50*time.Microsecond + w.upTo(time.Millisecond)
	if w.fires(faultDelay, 0.1) {
		delay += w.upTo(linkSilence)
	}
	e.lastArrival = max(e.lastArrival, w.now+delay)
	w.after(e.lastArrival-w.now, e.other.process, func() {
		if !e.cut {
			arrive()
		}
	})
}

// sever cuts the connection. Each end finds out within the time given.
func (e *endpoint) sever(within time.Duration) {
	if e.cut {
		return
	}
	w := e.process.machine.world
	for _, end := range []*endpoint{e, e.other} {
		end.cut = true
		w.after(w.upTo(within), end.process, end.breakNow)
	}
}

func (e *endpoint) breakNow() {
	e.broken = true
	for len(e.waiting) > 0 {
		run := *e.waiting[0]
		e.waiting = e.waiting[1:]
		run()
	}
}

func (e *endpoint) WhenBroken(broke func()) (cancel func()) {
	if e.broken {
		return e.process.After(0, broke)
	}
	e.waiting = append(e.waiting, &broke)
	return func() { e.waiting = slices.DeleteFunc(e.waiting, func(other *func()) bool { return other == &broke }) }
}

// exchange has the other end serve a request, and brings its reply back.
func exchange[Reply any](e *endpoint, serve func(reply func(Reply)), done func(Reply, error)) {
	var none Reply
	if e.broken {
		done(none, fmt.Errorf("%w: %w", net.ErrNotSent, errBroken))
		return
	}
	stopWaiting := e.WhenBroken(func() { done(none, errBroken) })
	e.carry(func() {
		serve(func(reply Reply) {
			e.other.carry(func() {
				stopWaiting()
				done(reply, nil)
			})
		})
	})
}

func (e *endpoint) Ask(question peer.Question, done func(peer.Answer, error)) {
	far := e.other
	exchange(e, func(reply func(peer.Answer)) { far.process.peer.Serve(far, question, reply) }, done)
}

func (e *endpoint) Forward(load *wire.Forward, done func(*wire.Forwarded, error)) {
	far := e.other
	e.process.machine.world.probe("load forwarded")
	exchange(e, func(reply func(*wire.Forwarded)) { far.process.peer.TakeForwarded(load, reply) }, done)
}

func (e *endpoint) Send(message net.Message) { e.process.Send(message) }
