// Package node runs the core in a real process, and turns its callbacks into blocking calls that any
// goroutine may make. Its errors are for clients to see.
//
// A load comes in at Submit (submit.go), and becomes an event of the core under the loop's lock (loop.go).
//
// A Node has the same methods in every role. In a cluster (cluster.go) it keeps a replica of the catalog
// (watch.go), passes the frontend's calls to the leader (call.go), and loads to their owner (forward.go).
package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

// Node is a frontend, a backend, or both.
type Node struct {
	config Config
	disk   fs.Disk
	dir    *datadir.Dir
	loop   *loop
	store  *rowset.Store
	// leader is nil unless this process leads.
	leader atomic.Pointer[leader]
	// cluster is nil in a single process.
	cluster *membership
	// backend is nil, and id is 0, in a frontend.
	id      net.NodeID
	backend *backend.Backend
	wals    *datadir.WALs
	failed  chan error

	catalog atomic.Pointer[Catalog]
	aborted recentLabels
	waiters sync.Pool
	closing sync.Once
}

func newNode(config Config) (_ *Node, err error) {
	if config, err = config.resolve(); err != nil {
		return nil, err
	}
	n := &Node{config: config, disk: fs.OS(), failed: make(chan error, 1)}
	n.loop = newLoop(n.observe, n.publishCatalog)
	return n, nil
}

// Open locks the directories and recovers. Loads that the WAL held commit in the background, ahead of new ones.
func Open(config Config) (*Node, error) {
	n, err := newNode(config)
	if err != nil {
		return nil, err
	}
	if err := n.open(); err != nil {
		n.stop()
		return nil, err
	}
	return n, nil
}

func (n *Node) open() error {
	if err := n.claimDataDir(AllRoles, false); err != nil {
		return err
	}
	var err error
	if n.wals, err = n.dir.ClaimWALs(); err != nil {
		return err
	}
	if n.store, err = rowset.Open(n.disk, datadir.RowsetDir(n.config.DataDir)); err != nil {
		return err
	}
	l := n.newLeader(n.config.frontend(n.disk, n.store))
	n.leader.Store(l)
	n.loop.transport.Listen(net.Frontend, l.Receive)
	if err := n.loop.await(context.Background(), l.Start); err != nil {
		return err
	}
	if err := n.Catalog().err; err != nil {
		return err
	}
	return n.startBackend(context.Background())
}

// startBackend gives up if the commit log fails, since the backend itself would wait for ever.
func (n *Node) startBackend(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	config := n.config.backend(n.id, n.disk, n.store, n.wals.Claimed)
	if n.cluster != nil {
		config.Address, config.GroupLabels = n.cluster.Addresses.encode(), remoteGroupLabels
		config.InlineMaxBytes = min(config.InlineMaxBytes, remoteInlineBytes)
	}
	defer n.loop.run(func() { n.loop.observe = n.observe })
	return n.loop.await(ctx, func(done func(error)) {
		n.loop.observe = func(event core.Event) {
			if event.Kind == core.LogFailed {
				cancel(event.Err)
			}
			n.observe(event)
		}
		n.backend = backend.New(n.loop, config)
		n.loop.transport.Listen(n.id, n.backend.Receive)
		n.wals.Start(n.loop, n.backend, done)
	})
}

func (n *Node) claimDataDir(role Role, sharedLog bool) error {
	dir, err := datadir.Claim(n.config.Directories(), role, sharedLog)
	if err != nil {
		return err
	}
	n.dir = dir
	n.id = dir.Backend
	return nil
}

func (n *Node) observe(event core.Event) {
	if event.Kind == core.FrontendFailed && n.sharesLog() {
		return // It is replaced by a standby, which is logged.
	}
	if event.Kind == core.BackendFailed || event.Kind == core.FrontendFailed {
		select {
		case n.failed <- event.Err:
		default:
		}
	}
	if n.config.Observe != nil {
		n.config.Observe(event)
	}
}

func (n *Node) sharesLog() bool { return n.cluster != nil && n.cluster.Log != nil }

// Failed yields an error if the node cannot go on.
func (n *Node) Failed() <-chan error { return n.failed }

// Close commits all that was acknowledged, then stops. If it fails or ctx ends first, the WAL keeps the rest.
func (n *Node) Close(ctx context.Context) (err error) {
	n.closing.Do(func() {
		defer n.stop()
		if n.backend != nil {
			err = n.closeBackend(ctx)
		}
		if l := n.leader.Load(); l != nil && !n.sharesLog() {
			err = errors.Join(err, n.loop.await(ctx, l.Close))
		}
	})
	return err
}

func (n *Node) closeBackend(ctx context.Context) error {
	return n.loop.await(ctx, func(done func(error)) {
		if n.cluster != nil {
			n.cluster.closing = true
		}
		n.wals.Close(n.loop, n.backend, done)
	})
}

func (n *Node) stop() {
	if n.cluster != nil {
		n.cluster.stop()
	}
	if n.store != nil {
		n.store.Interrupt()
	}
	n.loop.stop()
	if n.dir != nil {
		n.dir.Release()
	}
}

// Store returns the rowset store.
func (n *Node) Store() *rowset.Store { return n.store }

// SetMemoryLimit changes Config.MemoryLimit.
func (n *Node) SetMemoryLimit(limit int64) {
	if n.backend != nil {
		n.loop.run(func() { n.backend.SetMemoryLimit(limit) })
	}
}
