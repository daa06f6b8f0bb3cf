package node

import (
	"context"

	"github.com/carpooldb/carpool/internal/node/peer"
)

// ask starts something at the peer, and waits for its result. The error is one that clients can be shown.
func ask[T any](ctx context.Context, n *Node, start func(done func(T, error))) (none T, _ error) {
	var result T
	err := n.loop.await(ctx, func(done func(error)) {
		start(func(value T, err error) {
			result = value
			done(err)
		})
	})
	if err != nil {
		return none, explain(err)
	}
	return result, nil
}

// call asks the leading frontend.
func call[Request, Reply any](ctx context.Context, n *Node, c *peer.Call[Request, Reply], request Request) (Reply, error) {
	return ask(ctx, n, func(done func(Reply, error)) { c.Ask(n.peer, request, done) })
}

// askPinned is ask for something that must be released, which any goroutine may then do.
func askPinned[T any](ctx context.Context, n *Node, start func(done func(peer.Pinned[T], error))) (peer.Pinned[T], error) {
	// These belong to the core's lock. The pin may come after its caller has stopped waiting.
	var unpin func()
	released := false
	unpinIfReleased := func() {
		if released && unpin != nil {
			unpin()
			unpin = nil
		}
	}
	pinned, err := ask(ctx, n, func(done func(peer.Pinned[T], error)) {
		start(func(pinned peer.Pinned[T], err error) {
			unpin = pinned.Release
			unpinIfReleased()
			done(pinned, err)
		})
	})
	pinned.Release = func() {
		n.loop.run(func() {
			released = true
			unpinIfReleased()
		})
	}
	if err != nil {
		pinned.Release()
	}
	return pinned, err
}
