package node

import (
	"context"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// Backends lists the members in order of ID.
func (n *Node) Backends(ctx context.Context) ([]Backend, error) {
	return call(ctx, n, peer.ListMembers, peer.Nothing{})
}

// Decommission has a backend commit its loads and give up its tables. It returns once that has begun.
func (n *Node) Decommission(id net.NodeID) error { return n.onBackend(peer.Decommission, id) }

// DropBackend stops waiting for a backend's loads.
func (n *Node) DropBackend(id net.NodeID) error { return n.onBackend(peer.DropBackend, id) }

func (n *Node) onBackend(command *peer.Call[net.NodeID, peer.Nothing], id net.NodeID) error {
	if n.cluster == nil {
		return problem.New(problem.NotSupported, "this server is a single process, and cannot do without its backend")
	}
	return define(n, command, id, problem.New(problem.General, "there is no backend %d", id), nil)
}
