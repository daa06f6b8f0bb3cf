package sim

import (
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// network holds the links' state. With no fault, each delivers in order.
type network struct {
	links map[[2]net.NodeID]*link
}

type link struct{ cutUntil, lastArrival time.Duration }

func (w *world) link(from, to net.NodeID) *link {
	key := [2]net.NodeID{from, to}
	if w.network.links == nil {
		w.network.links = map[[2]net.NodeID]*link{}
	}
	if w.network.links[key] == nil {
		w.network.links[key] = &link{}
	}
	return w.network.links[key]
}

func (w *world) send(message net.Message) {
	sent := Step{Node: message.From, Kind: Sent, Message: message}
	if commit, ok := message.Body.(*net.Commit); ok {
		if w.observe != nil {
			sent.Loads = w.storage.loadsIn(core.Part{Blocks: commit.Blocks, Rowset: commit.Rowset})
		}
		if len(commit.Then) > 0 {
			w.probe("commit with followers")
		}
	}
	if lease, ok := message.Body.(*net.Leased); ok {
		w.checkLease(*lease)
	}
	w.step(sent)
	l := w.link(message.From, message.To)
	if w.faulty && l.cutUntil > w.now || w.fires(faultDrop, 0.15) {
		w.step(Step{Node: message.From, Kind: Dropped, Message: message})
		return
	}
	delay := 50*time.Microsecond + w.upTo(time.Millisecond)
	switch {
	case w.fires(faultDelay, 0.1):
		delay += w.upTo(500 * time.Millisecond)
	case w.fires(faultReorder, 0.5):
		delay += w.upTo(10 * time.Millisecond)
	default:
		l.lastArrival = max(l.lastArrival, w.now+delay)
		delay = l.lastArrival - w.now
	}
	w.deliver(message, delay)
	if w.fires(faultDuplicate, 0.2) {
		w.deliver(message, w.upTo(pick[time.Duration](w.random, 2, 300)*time.Millisecond))
	}
}

// deliver hands a message to whichever process is there when it arrives.
func (w *world) deliver(message net.Message, delay time.Duration) {
	w.after(delay, nil, func() {
		p := w.route(message.To).process
		switch {
		case p == nil || p.frontend == nil && p.backend == nil:
			w.step(Step{Node: message.To, Kind: Dropped, Message: message})
		case p.pausedUntil > w.now:
			w.deliver(message, p.pausedUntil-w.now)
		default:
			w.step(Step{Node: message.To, Kind: Delivered, Message: message})
			if p.frontend != nil {
				p.frontend.Receive(message)
			} else {
				p.backend.Receive(message)
			}
			p.settle()
		}
	})
}
