package peer_test

import (
	"errors"
	"slices"

	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

var (
	errBroken = errors.New("the link broke")
	errNoHost = errors.New("no such host")
)

// link is one end of a connection. Questions and answers cross it as bytes, and take no time.
type link struct {
	to   *node
	back *link
	// While it is held, what is sent from this end waits in queued.
	held   bool
	queued []func()
	broken bool
	// hooks run when it breaks.
	hooks []*func()
	// asked lists the methods.
	asked []string
}

func (n *node) Dial(address string, done func(peer.Link, error)) {
	n.After(0, func() {
		i := slices.IndexFunc(n.script.nodes, func(other *node) bool { return other.address == address })
		if i < 0 {
			done(nil, errNoHost)
			return
		}
		to := n.script.nodes[i]
		if to.unreachable != nil {
			done(nil, to.unreachable)
			return
		}
		if n.links[address] == nil || n.links[address].broken {
			l := &link{to: to, back: &link{to: n}}
			l.back.back = l
			n.links[address] = l
		}
		done(n.links[address], nil)
	})
}

func (l *link) carry(arrive func()) {
	if l.held {
		l.queued = append(l.queued, arrive)
		return
	}
	l.to.After(0, func() {
		if !l.broken {
			arrive()
		}
	})
}

func (l *link) resume() {
	l.held = false
	for _, arrive := range l.queued {
		l.carry(arrive)
	}
	l.queued = nil
	l.to.script.env.Run(0)
}

func (l *link) cut() {
	for _, end := range []*link{l, l.back} {
		end.broken = true
		for _, hook := range end.hooks {
			l.to.After(0, *hook)
		}
		end.hooks = nil
	}
	l.to.script.env.Run(0)
}

func (l *link) WhenBroken(broke func()) (cancel func()) {
	l.hooks = append(l.hooks, &broke)
	return func() { l.hooks = slices.DeleteFunc(l.hooks, func(hook *func()) bool { return hook == &broke }) }
}

func (l *link) Send(message net.Message) { l.carry(func() { l.to.Deliver(l.back, message) }) }

func exchange[T any](l *link, serve func(answer func(T)), done func(T, error)) {
	var none T
	if l.broken {
		l.to.After(0, func() { done(none, net.ErrNotSent) })
		return
	}
	cancel := l.WhenBroken(func() { done(none, errBroken) })
	l.carry(func() {
		serve(func(answer T) {
			l.back.carry(func() {
				cancel()
				done(answer, nil)
			})
		})
	})
}

func (l *link) Ask(question peer.Question, done func(peer.Answer, error)) {
	l.asked = append(l.asked, question.Method)
	call, err := question.Encode()
	coretest.Equal(l.to.script, "encoding a question", err, nil)
	exchange(l, func(answer func(peer.Answer)) {
		decoded, _ := peer.DecodeQuestion(call)
		l.to.Serve(l.back, decoded, func(served peer.Answer) {
			received, err := question.DecodeAnswer(decoded.EncodeAnswer(served))
			coretest.Equal(l.to.script, "decoding an answer", err, nil)
			answer(received)
		})
	}, done)
}

func (l *link) Forward(load *wire.Forward, done func(*wire.Forwarded, error)) {
	exchange(l, func(answer func(*wire.Forwarded)) { l.to.TakeForwarded(load, answer) }, done)
}

func (l *link) count(method string) int {
	return len(slices.DeleteFunc(slices.Clone(l.asked), func(asked string) bool { return asked != method }))
}
