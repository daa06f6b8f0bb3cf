package peer

import (
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// backendCall is something to ask of a backend, wherever it runs. It must be safe to repeat.
type backendCall[Request, Reply any] struct {
	remote method[addressed[Request], Reply]
	// serve has no link if the backend's own process asks.
	serve func(*Peer, Link, Request) Reply
}

// addressed names the backend that a request is for. Another may have its address by now, and knows nothing of its loads.
type addressed[Request any] struct {
	Backend net.NodeID
	Request Request
}

func newBackendCall[Request, Reply any](name string, serve func(*Peer, Link, Request) Reply) *backendCall[Request, Reply] {
	c := &backendCall[Request, Reply]{serve: serve}
	c.remote = newMethod(name, c.askHere)
	return c
}

var errNotStarted = fmt.Errorf("%w: it is not running: %w", core.ErrUnavailable, core.ErrNotOwner)

func (c *backendCall[Request, Reply]) askHere(p *Peer, link Link, a addressed[Request], done func(Reply, error)) {
	if !p.started || a.Backend != p.id {
		var none Reply
		done(none, errNotStarted)
		return
	}
	done(c.serve(p, link, a.Request), nil)
}

func (c *backendCall[Request, Reply]) ask(p *Peer, id net.NodeID, request Request, done func(Reply, error)) {
	a := addressed[Request]{id, request}
	if id == p.id {
		c.askHere(p, nil, a, done)
		return
	}
	p.linkTo(id, func(link Link, err error) {
		if err != nil {
			var none Reply
			done(none, err)
			return
		}
		c.remote.askOver(link, a, done)
	})
}
