package peer

import (
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
)

// method is something that one process asks of another. Requests and replies cross the network, so they are plain
// data with exported fields. Those fields' names, and the method's, are part of the protocol between nodes.
type method[Request, Reply any] struct{ name string }

// handler is a method without its types.
type handler struct {
	serve          func(p *Peer, link Link, request any, done func(any, error))
	request, reply codec
}

// handlers are all declared before main runs.
var handlers = map[string]handler{}

// newMethod declares a method, in a package-level variable.
func newMethod[Request, Reply any](name string, serve func(*Peer, Link, Request, func(Reply, error))) method[Request, Reply] {
	if _, taken := handlers[name]; taken {
		panic("two methods are named " + name)
	}
	handlers[name] = handler{
		serve: func(p *Peer, link Link, request any, done func(any, error)) {
			serve(p, link, request.(Request), func(reply Reply, err error) { done(reply, err) })
		},
		request: codecOf[Request]{},
		reply:   codecOf[Reply]{},
	}
	return method[Request, Reply]{name}
}

func handlerOf(name string) (handler, error) {
	h, known := handlers[name]
	if !known {
		return h, problem.New(problem.NotSupported, "another node runs a release that has no %q", name)
	}
	return h, nil
}

func (m method[Request, Reply]) askOver(link Link, request Request, done func(Reply, error)) {
	link.Ask(Question{m.name, request}, func(answer Answer, err error) {
		var none Reply
		switch {
		case err != nil:
			done(none, linkFailure(err))
		case answer.Failure != nil:
			done(none, errorOf(answer.Failure))
		default:
			done(answer.Reply.(Reply), nil)
		}
	})
}

// Serve answers another process's question, which DecodeQuestion or a peer has made.
func (p *Peer) Serve(link Link, question Question, answer func(Answer)) {
	if p.serving >= p.config.MaxServing {
		err := fmt.Errorf("%w: another node is serving its limit of %d calls", core.ErrUnavailable, p.config.MaxServing)
		answer(Answer{Failure: failureOf(err)})
		return
	}
	p.serving++
	handlers[question.Method].serve(p, link, question.Request, func(reply any, err error) {
		p.serving--
		answer(Answer{reply, failureOf(err)})
	})
}
