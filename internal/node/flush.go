package node

import (
	"context"

	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// Flush returns once all that was acknowledged is visible: in one table, or in all if table is nil.
func (n *Node) Flush(ctx context.Context, table *Table) error {
	var id net.TableID
	if table != nil {
		id = table.ID
	}
	_, err := call(ctx, n, peer.Flush, id)
	return err
}

// FlushOwn returns once all that this process's own backend has acknowledged is visible.
func (n *Node) FlushOwn(ctx context.Context) error {
	if n.backend == nil {
		return nil
	}
	return explain(n.loop.await(ctx, n.backend.Flush))
}
