package node

import (
	"context"
	"crypto/tls"
	"log/slog"
	stdnet "net"
	"sync"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

// Role is what a process runs.
type Role = datadir.Role

// The roles.
const (
	AllRoles     = datadir.AllRoles
	FrontendRole = datadir.FrontendRole
	BackendRole  = datadir.BackendRole
)

// Cluster is what a node needs beyond its Config to be one of several processes.
type Cluster struct {
	// Role is FrontendRole or BackendRole.
	Role Role
	// Listener takes the other nodes' links. The node closes it.
	Listener stdnet.Listener
	// Addresses are how others reach a backend.
	Addresses Addresses
	// Frontends are the cluster addresses of all frontends. A frontend's own may be left out.
	Frontends []string
	Token     string
	TLS       *tls.Config

	// SharedDir is empty unless the storage is a directory.
	SharedDir string
	// OpenStorage gives the rowsets and the other files that all nodes share. It runs once the data directory is locked,
	// and is given the disk of SharedDir, or else that of the data directory.
	OpenStorage func(fs.Disk) (*rowset.Store, core.Files, error)

	// Log and Campaign are for frontends that share their commit log. Without them there is one frontend,
	// with the log in its data directory.
	Log log.KV
	// Campaign waits to be elected. The office lasts until lost is closed or resign is called.
	Campaign func(context.Context) (lost <-chan struct{}, resign func(), err error)

	Logger *slog.Logger
}

// membership is what a node of a cluster has beside its peer: the links, and the goroutines that wait for the outside.
type membership struct {
	Cluster
	node  *Node
	files core.Files
	tcp   *net.TCP
	// dialled holds the newest link to each address. It belongs to the core's lock.
	dialled map[string]*net.Link
	// open ends when the node stops.
	open    context.Context
	close   context.CancelFunc
	running sync.WaitGroup
	// joined yields nil once the node has a catalog, or else why it cannot join.
	joined chan error
}

// maxServing bounds the calls of other nodes that one process serves at a time.
const maxServing = 1 << 14

// Join is Open for a node of a cluster. It waits for a leader, for as long as ctx allows.
func Join(ctx context.Context, config Config, cluster Cluster) (_ *Node, err error) {
	n, err := newNode(config)
	if err != nil {
		cluster.Listener.Close()
		return nil, err
	}
	m := &membership{Cluster: cluster, node: n, dialled: map[string]*net.Link{}, joined: make(chan error, 1)}
	m.open, m.close = context.WithCancel(context.Background())
	n.cluster = m
	err = m.join(ctx)
	if err == nil {
		err = n.startGuard(ctx)
	}
	if err != nil {
		n.stop()
		return nil, err
	}
	return n, nil
}

func (m *membership) join(ctx context.Context) (err error) {
	n := m.node
	if err := n.claimDataDir(m.Role, m.Log != nil); err != nil {
		return err
	}
	if m.SharedDir != "" {
		if err := n.openSharedRoom(m.SharedDir); err != nil {
			return err
		}
	}
	n.store, m.files, err = m.OpenStorage(n.storeRoom)
	if err != nil {
		return err
	}
	n.loop.run(m.connect)
	if m.Role == FrontendRole {
		if err := m.startFrontend(ctx); err != nil {
			return err
		}
	}
	select {
	case err = <-m.joined:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	// One frontend may have refused it while another, or this one, has given it a catalog.
	if n.Catalog() == nil {
		return err
	}
	if err := n.Catalog().Err(); err != nil || m.Role == FrontendRole {
		return err
	}
	n.wals, err = n.dir.ClaimWALs()
	if err != nil {
		return err
	}
	return n.startBackend(ctx)
}

// connect is one event, so that no message arrives before there is a peer.
func (m *membership) connect() {
	n := m.node
	m.tcp = net.ListenTCP(m.Listener, net.TCPConfig{
		Token: m.Token, TLS: m.TLS, Receive: m.receive,
		Broke: func(address string, err error) { m.Logger.Debug("a link ended", "peer", address, "error", err) },
	})
	n.startPeer(peer.Config{
		TookCatalog: func(catalog *net.Catalog) {
			n.takeCatalog(catalog)
			m.endJoining(nil)
		},
		Noticed: m.notice, Network: m, Frontends: m.Frontends, MayLead: m.Role == FrontendRole, Shared: m.files, MaxServing: maxServing,
	})
	n.loop.remote = n.peer.Send
}

func (m *membership) endJoining(err error) {
	select {
	case m.joined <- err:
	default:
	}
}

// notice runs under the core's lock, as the log's other lines do.
func (m *membership) notice(notice peer.Notice) {
	if m.open.Err() != nil {
		return
	}
	switch notice.Kind {
	case peer.LeaderFound:
		m.Logger.Info("a frontend leads", "frontend", notice.Address, "term", notice.Term)
	case peer.OutOfReach:
		m.Logger.Warn("a frontend is out of reach", "frontend", notice.Address, "error", notice.Err)
	case peer.Refused:
		m.endJoining(notice.Err)
	case peer.PinLapsed:
		m.Logger.Warn("a reader has gone silent, and its rowsets are no longer kept")
	}
}

func (m *membership) stop() {
	m.close()
	if m.tcp != nil {
		m.tcp.Close()
	} else {
		m.Listener.Close()
	}
	m.running.Wait()
}

// Role is what this process runs.
func (n *Node) Role() Role {
	if n.cluster == nil {
		return AllRoles
	}
	return n.cluster.Role
}
