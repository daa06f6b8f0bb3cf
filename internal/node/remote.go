package node

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

// method is something that one process asks of another.
type method[Request, Reply any] struct{ name string }

// handlers serve the methods, by name. They are all declared before main runs.
var handlers = map[string]func(*membership, *net.Link, []byte) ([]byte, error){}

// newMethod declares a method, in a package-level variable. serve may wait, until the link breaks.
func newMethod[Request, Reply any](name string, serve func(*membership, *net.Link, Request) (Reply, error)) method[Request, Reply] {
	if handlers[name] != nil {
		panic("two methods are named " + name)
	}
	handlers[name] = func(m *membership, link *net.Link, payload []byte) ([]byte, error) {
		request, err := decode[Request](payload)
		if err != nil {
			return nil, err
		}
		reply, err := serve(m, link, request)
		if err != nil {
			return nil, err
		}
		return encode(reply)
	}
	return method[Request, Reply]{name}
}

// payload lets gob carry any value, a nil pointer too.
type payload[T any] struct{ Value T }

func encode[T any](value T) ([]byte, error) {
	var encoded bytes.Buffer
	err := gob.NewEncoder(&encoded).Encode(payload[T]{value})
	return encoded.Bytes(), err
}

func decode[T any](encoded []byte) (T, error) {
	var decoded payload[T]
	err := gob.NewDecoder(bytes.NewReader(encoded)).Decode(&decoded)
	return decoded.Value, err
}

func (d method[Request, Reply]) call(ctx context.Context, link *net.Link, request Request) (none Reply, _ error) {
	encoded, err := encode(request)
	if err != nil {
		return none, err
	}
	returned, err := exchange[*wire.Returned](ctx, link, &wire.Call{Method: d.name, Payload: encoded})
	if err != nil {
		return none, err
	}
	if returned.Failure != nil {
		return none, errorOf(returned.Failure)
	}
	return decode[Reply](returned.Payload)
}

// exchange fails with ErrUnavailable if the request was not sent, and else with ErrUnknown.
func exchange[Answer net.Body](ctx context.Context, link *net.Link, request net.Body) (Answer, error) {
	body, err := link.Call(ctx, request)
	answer, ok := body.(Answer)
	switch {
	case errors.Is(err, net.ErrNotSent):
		err = fmt.Errorf("%w: %w", core.ErrUnavailable, err)
	case err != nil:
		err = fmt.Errorf("%w: %w", core.ErrUnknown, err)
	case !ok:
		err = fmt.Errorf("%w: another node answered with %T", core.ErrUnknown, body)
	}
	return answer, err
}

var errTooManyCalls = fmt.Errorf("%w: another node is serving its limit of %d calls", core.ErrUnavailable, maxServing)

// serve never waits.
func (m *membership) serve(link *net.Link, id uint64, request *wire.Call) {
	answer := func(reply []byte, err error) {
		link.Answer(id, &wire.Returned{Payload: reply, Failure: failureOf(err)})
	}
	handler := handlers[request.Method]
	if handler == nil {
		answer(nil, problem.New(problem.NotSupported, "another node runs a release that has no %q", request.Method))
		return
	}
	select {
	case m.serving <- struct{}{}:
		m.running.Go(func() {
			answer(handler(m, link, request.Payload))
			<-m.serving
		})
	default:
		answer(nil, errTooManyCalls)
	}
}

// patience is how long a request waits for a leader or an owner. It outlasts an election, or a backend's silence.
const patience = 15 * time.Second

// persist repeats an attempt for as long as it asks for that, within patience. It returns the last one's error.
func (m *membership) persist(ctx context.Context, attempt func() (again bool, err error)) error {
	const longestPause = 200 * time.Millisecond
	started := time.Now()
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, longestPause) {
		again, err := attempt()
		if !again || time.Since(started) > patience {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return err
		case <-m.open.Done():
			return err
		}
	}
}
