package peer

import (
	"errors"
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

// Network opens links. Its callbacks, and those of its links, run as events.
type Network interface {
	// Dial gives the link to an address, and opens a new one if the last has broken.
	Dial(address string, done func(Link, error))
}

// Link is a connection to another process. It never repeats a request, and once it breaks it stays broken.
// Two values are equal if they are of one connection.
type Link interface {
	// Send carries a message of the core, and may lose it.
	Send(net.Message)
	// Ask reaches the other side's Serve, and Forward its TakeForwarded. After any error but [net.ErrNotSent], the
	// request may or may not take effect.
	Ask(question Question, done func(Answer, error))
	Forward(load *wire.Forward, done func(*wire.Forwarded, error))
	// WhenBroken calls broke in a later event, once the link is broken, unless cancel is called first.
	WhenBroken(broke func()) (cancel func())
}

// Question asks another process to run a method. Neither side changes a Question or an Answer.
type Question struct {
	Method  string
	Request any
}

// Answer has a Reply or a Failure.
type Answer struct {
	Reply   any
	Failure *wire.Failure
}

// linkFailure says what a link's error means for the request.
func linkFailure(err error) error {
	if errors.Is(err, net.ErrNotSent) {
		return fmt.Errorf("%w: %w", core.ErrUnavailable, err)
	}
	return fmt.Errorf("%w: %w", core.ErrUnknown, err)
}

// linkTo dials a backend, and fails with ErrNotSent.
func (p *Peer) linkTo(id net.NodeID, done func(Link, error)) {
	dialled := func(link Link, err error) {
		if err != nil {
			err = fmt.Errorf("%w: %w: backend %d: %w", core.ErrUnavailable, net.ErrNotSent, id, err)
		}
		done(link, err)
	}
	addresses, known := p.addresses[id]
	if !known {
		dialled(nil, errors.New("it is not a member"))
		return
	}
	p.config.Network.Dial(addresses.Cluster, dialled)
}

// Send routes a message of the core to another process. What has no link is dropped: the core sends it again.
func (p *Peer) Send(message net.Message) {
	link := p.backendLinks[message.To].Link
	if message.To == net.Frontend {
		link = p.linkToLeader()
	}
	if link != nil {
		link.Send(message)
	}
}

// Deliver hands the core a message from another process.
func (p *Peer) Deliver(link Link, message net.Message) {
	switch {
	case p.backend != nil && message.To == p.id:
		p.backend.Receive(message)
	case p.Leading() && message.To == net.Frontend:
		p.noteBackendLink(message.From, link)
		p.leader.Receive(message)
	}
}

// backendLink is the link that the leader last heard a backend on. It is forgotten when it breaks.
type backendLink struct {
	Link
	stopWatching func()
}

func (p *Peer) noteBackendLink(id net.NodeID, link Link) {
	if p.backendLinks[id].Link == link {
		return
	}
	p.forgetBackendLink(id)
	p.backendLinks[id] = backendLink{link, link.WhenBroken(func() { delete(p.backendLinks, id) })}
}

func (p *Peer) forgetBackendLink(id net.NodeID) {
	if known, ok := p.backendLinks[id]; ok {
		known.stopWatching()
		delete(p.backendLinks, id)
	}
}
