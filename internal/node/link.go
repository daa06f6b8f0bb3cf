package node

import (
	"context"
	"fmt"

	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

// This is the peer's network, on TCP. Questions and answers are encoded outside the core's lock.

// Dial implements peer.Network.
func (m *membership) Dial(address string, done func(peer.Link, error)) {
	if known := m.dialled[address]; known != nil && known.Context().Err() == nil {
		done(link{m, known}, nil)
		return
	}
	delete(m.dialled, address)
	var opened *net.Link
	m.node.loop.Do(func() (err error) {
		opened, err = m.tcp.Link(m.open, address)
		if err == nil {
			err = context.Cause(opened.Context())
		}
		return err
	}, func(err error) {
		if err != nil {
			done(nil, err)
			return
		}
		m.dialled[address] = opened
		done(link{m, opened}, nil)
	})
}

// link implements peer.Link.
type link struct {
	membership *membership
	*net.Link
}

func (l link) Ask(question peer.Question, done func(peer.Answer, error)) {
	var answer peer.Answer
	l.membership.node.loop.Do(func() error {
		request, err := question.Encode()
		if err != nil {
			return fmt.Errorf("%w: %w", net.ErrNotSent, err)
		}
		returned, err := answerAs[*wire.Returned](l.Call(l.membership.open, request))
		if err == nil {
			answer, err = question.DecodeAnswer(returned)
		}
		return err
	}, func(err error) { done(answer, err) })
}

// Forward takes no goroutine, since it is done for each load.
func (l link) Forward(load *wire.Forward, done func(*wire.Forwarded, error)) {
	err := l.Start(load, func(body net.Body, err error) {
		l.membership.node.loop.run(func() { done(answerAs[*wire.Forwarded](body, err)) })
	})
	if err != nil {
		done(nil, err)
	}
}

func answerAs[Answer net.Body](body net.Body, err error) (Answer, error) {
	answer, ok := body.(Answer)
	if err == nil && !ok {
		err = fmt.Errorf("another node answered with %T", body)
	}
	return answer, err
}

func (l link) WhenBroken(broke func()) (cancel func()) {
	cancelled := false
	stop := context.AfterFunc(l.Context(), func() {
		l.membership.node.loop.run(func() {
			if !cancelled {
				broke()
			}
		})
	})
	return func() {
		cancelled = true // The link may have broken already, and be waiting for the lock.
		stop()
	}
}

// receive makes one event of a batch, so that forwarded loads share the lock and the WAL's next write.
func (m *membership) receive(from *net.Link, messages []net.Message) {
	n, l := m.node, link{m, from}
	n.loop.run(func() {
		for _, message := range messages {
			switch body := message.Body.(type) {
			case *wire.Call:
				l.serve(message.ID, body)
			case *wire.Forward:
				n.peer.TakeForwarded(body, func(reply *wire.Forwarded) { from.Answer(message.ID, reply) })
			default:
				n.peer.Deliver(l, message)
			}
		}
	})
}

func (l link) serve(id uint64, request *wire.Call) {
	n := l.membership.node
	var question peer.Question
	var refusal *wire.Returned
	n.loop.Do(func() error {
		question, refusal = peer.DecodeQuestion(request)
		return nil
	}, func(error) {
		if refusal != nil {
			l.Answer(id, refusal)
			return
		}
		n.peer.Serve(l, question, func(answer peer.Answer) {
			n.loop.jobs.Go(func() { l.Answer(id, question.EncodeAnswer(answer)) })
		})
	})
}
