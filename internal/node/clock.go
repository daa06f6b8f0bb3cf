package node

import (
	"context"

	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node/peer"
)

// ReadClock gives the leader's time of day, and the one that it trusts. It writes to the commit log, and must be
// called several times a minute while any table has a retention.
func (n *Node) ReadClock(ctx context.Context) (frontend.Clock, error) {
	return call(ctx, n, peer.ReadClock, peer.Nothing{})
}

// AcceptClock has the leader trust its time of day, wherever that has jumped to.
func (n *Node) AcceptClock(ctx context.Context) error {
	_, err := call(ctx, n, peer.AcceptClock, peer.Nothing{})
	return err
}

// ForgetClock takes the place of ReadClock while no table has a retention.
func (n *Node) ForgetClock(ctx context.Context) error {
	_, err := call(ctx, n, peer.ForgetClock, peer.Nothing{})
	return err
}
