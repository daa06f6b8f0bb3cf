package peer

import (
	"errors"
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// Call is something to ask of the leading frontend, wherever it runs.
type Call[Request, Reply any] struct {
	remote method[Request, Reply]
	kind   callKind
	serve  func(l *Leader, request Request, done func(Reply, error))
}

type callKind uint8

const (
	// reads may be sent again if the answer is lost.
	reads callKind = iota
	// writes are sent at most once.
	writes
	// defines are writes that may change the catalog. They return once the other nodes have heard of it.
	defines
)

// Nothing is the request or the reply of a call that needs none.
type Nothing = struct{}

// newCall declares a call, in a package-level variable.
func newCall[Request, Reply any](name string, kind callKind, serve func(*Leader, Request, func(Reply, error))) *Call[Request, Reply] {
	c := &Call[Request, Reply]{kind: kind, serve: serve}
	c.remote = newMethod(name, func(p *Peer, _ Link, request Request, done func(Reply, error)) {
		c.askHere(p, request, done)
	})
	return c
}

// newCommand declares a call that has no reply but its error.
func newCommand[Request any](name string, kind callKind, serve func(*Leader, Request, func(error))) *Call[Request, Nothing] {
	return newCall(name, kind, func(l *Leader, request Request, done func(Nothing, error)) {
		serve(l, request, func(err error) { done(Nothing{}, err) })
	})
}

var errNoDecision = fmt.Errorf("%w: the commit log has not answered", core.ErrUnknown)

// Ask waits for a leader, and for its answer. Of an error's causes, only core's kinds are sure to survive the way.
func (c *Call[Request, Reply]) Ask(p *Peer, request Request, done func(Reply, error)) {
	late := false
	cancel := p.env.After(p.config.Decision, func() {
		var none Reply
		late = true
		done(none, errNoDecision)
	})
	attempt := func(done func(Reply, error)) { c.AskOnce(p, request, done) }
	persist(p, attempt, c.mayRepeat, func(reply Reply, err error) {
		if !late {
			cancel()
			done(reply, err)
		} else if pinned, ok := any(reply).(pinning); ok && err == nil {
			releasePin.AskOnce(p, pinned.pinID(), ignore)
		}
	})
}

func (c *Call[Request, Reply]) mayRepeat(err error) bool {
	if errors.Is(err, core.ErrUnknown) {
		return c.kind == reads
	}
	return errors.Is(err, errNotLeader) || errors.Is(err, net.ErrNotSent)
}

// AskOnce makes one attempt, with no limit in time.
func (c *Call[Request, Reply]) AskOnce(p *Peer, request Request, done func(Reply, error)) {
	link := p.linkToLeader()
	if p.leader == nil && link != nil {
		c.remote.askOver(link, request, done)
	} else {
		c.askHere(p, request, done)
	}
}

func (c *Call[Request, Reply]) askHere(p *Peer, request Request, done func(Reply, error)) {
	var none Reply
	if !p.Leading() {
		done(none, errNotLeader)
		return
	}
	answered := p.leader.owe(func(err error) { done(none, err) })
	c.serve(p.leader, request, func(reply Reply, err error) {
		if !answered() {
			return
		}
		p.Settle()
		if c.kind != defines {
			done(reply, err)
			return
		}
		// A refusal spreads too: its caller may have been acting on an old catalog.
		p.spreadCatalog(func() { done(reply, err) })
	})
}

func ignore[Reply any](Reply, error) {}
