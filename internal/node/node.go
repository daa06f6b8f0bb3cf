// Package node runs the core in a real process, and turns its callbacks into blocking calls that any
// goroutine may make. Its errors are for clients to see.
//
// A load comes in at Submit (submit.go), and becomes an event of the core under the loop's lock (loop.go).
//
// A Node has the same methods in every role. What they ask of other processes is decided by package peer, and in a
// cluster (cluster.go) travels over TCP (link.go).
package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/node/catalog"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

// These are what a node's methods take and give.
type (
	Table     = catalog.Table
	Catalog   = catalog.Catalog
	Addresses = peer.Addresses
	Backend   = peer.Member
)

// Node is a frontend, a backend, or both.
type Node struct {
	config Config
	dir    *datadir.Dir
	loop   *loop
	store  *rowset.Store
	// disk is the data directory's, and storeRoom the rowsets'. guard watches both, and belongs to the loop.
	disk, storeRoom *datadir.Room
	guard           datadir.Guard
	// peer and its leader belong to the loop. leader is set only if the commit log is this process's own.
	peer   *peer.Peer
	leader *peer.Leader
	// cluster is nil in a single process.
	cluster *membership
	// backend is nil, and id is 0, in a frontend.
	id      net.NodeID
	backend *backend.Backend
	wals    *datadir.WALs
	failed  chan error

	catalog atomic.Pointer[Catalog]
	waiters sync.Pool
	closing sync.Once
}

func newNode(config Config) (_ *Node, err error) {
	if config, err = config.resolve(); err != nil {
		return nil, err
	}
	n := &Node{config: config, failed: make(chan error, 1)}
	n.loop = newLoop(n.observe)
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
	n.loop.run(func() { n.startPeer(peer.Config{TookCatalog: n.takeCatalog, Noticed: func(peer.Notice) {}}) })
	if err := n.startOwnFrontend(context.Background()); err != nil {
		return err
	}
	if err := n.Catalog().Err(); err != nil {
		return err
	}
	if err := n.startBackend(context.Background()); err != nil {
		return err
	}
	return n.startGuard(context.Background())
}

// startPeer runs under the core's lock.
func (n *Node) startPeer(config peer.Config) {
	config.Times = peerTimes
	config.Store = n.store
	config.Shortage = n.guard.Shortage
	n.peer = peer.New(n.loop, config)
	n.loop.settle = n.peer.Settle
}

// startOwnFrontend starts one whose commit log is in the data directory, so that no other can depose it.
func (n *Node) startOwnFrontend(ctx context.Context) error {
	return n.loop.await(ctx, func(done func(error)) {
		n.leader = n.peer.NewLeader(n.frontendConfig(), func(error) {})
		n.loop.transport.Listen(net.Frontend, n.leader.Receive)
		n.leader.TakeOffice(func() uint64 { return 1 }, done)
	})
}

// startBackend gives up if the commit log fails, since the backend itself would wait for ever.
func (n *Node) startBackend(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	config := n.backendConfig()
	if n.cluster != nil {
		config.Address, config.GroupLabels = n.cluster.Addresses.Encode(), remoteGroupLabels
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
		n.peer.SetBackend(n.id, n.backend)
		n.wals.Start(n.loop, n.backend, func(err error) {
			if err == nil {
				n.peer.BackendStarted()
			}
			done(err)
		})
	})
}

func (n *Node) claimDataDir(role Role, sharedLog bool) error {
	dir, err := datadir.Claim(n.config.Directories(), role, sharedLog)
	if err != nil {
		return err
	}
	n.dir = dir
	n.id = dir.Backend
	n.disk, err = n.openRoom(n.config.DataDir, "the data directory")
	if err != nil {
		return err
	}
	n.storeRoom = n.disk
	dir.KeepRoom(n.disk)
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
		if n.leader != nil {
			err = errors.Join(err, n.loop.await(ctx, n.leader.Close))
		}
	})
	return err
}

func (n *Node) closeBackend(ctx context.Context) error {
	return n.loop.await(ctx, func(done func(error)) {
		n.peer.BackendClosing()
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

// Catalog returns the present catalog. Compare pointers to learn whether it has changed.
func (n *Node) Catalog() *Catalog { return n.catalog.Load() }

func (n *Node) takeCatalog(source *net.Catalog) { n.catalog.Store(catalog.New(n.Catalog(), source)) }

// Store returns the rowset store.
func (n *Node) Store() *rowset.Store { return n.store }

// SetMemoryLimit changes Config.MemoryLimit.
func (n *Node) SetMemoryLimit(limit int64) {
	if n.backend != nil {
		n.loop.run(func() { n.backend.SetMemoryLimit(limit) })
	}
}
