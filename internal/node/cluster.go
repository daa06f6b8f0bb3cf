package node

import (
	"context"
	"crypto/tls"
	"log/slog"
	"maps"
	stdnet "net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/wire"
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

	// OpenStorage gives the rowsets and the other files that all nodes share. It runs once the data directory is locked.
	OpenStorage func() (*rowset.Store, core.Files, error)

	// Log and Campaign are for frontends that share their commit log. Without them there is one frontend,
	// with the log in its data directory.
	Log log.KV
	// Campaign waits to be elected. The office lasts until lost is closed or resign is called.
	Campaign func(context.Context) (lost <-chan struct{}, resign func(), err error)

	Logger *slog.Logger
}

// membership is a node's life among the others.
type membership struct {
	Cluster
	node  *Node
	files core.Files
	tcp   *net.TCP
	// open ends when the node stops.
	open    context.Context
	close   context.CancelFunc
	running sync.WaitGroup
	// serving has a place for each call of another node that is under way.
	serving chan struct{}
	// refusal is why the node cannot join.
	refusal chan error

	// backends are the links that a frontend last heard each backend on. They belong to the core's lock, as do
	// started and closing, which are of this node's backend.
	backends         map[net.NodeID]*net.Link
	started, closing bool
	// remoteLeader is the newest of offices.
	remoteLeader atomic.Pointer[office]
	// marker is the last one that was found in the shared storage.
	marker atomic.Pointer[string]

	mutex sync.Mutex
	// changed is closed and replaced at each change of the catalog, of the leader or of what follows.
	changed chan struct{}
	// offices are the frontends that say they lead, by address.
	offices map[string]*office
	// watchers are the nodes that watch this frontend, with the catalog version that each is known to have.
	watchers map[*net.Link]uint64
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
	m := &membership{
		Cluster: cluster, node: n, serving: make(chan struct{}, maxServing), refusal: make(chan error, 1),
		backends: map[net.NodeID]*net.Link{}, changed: make(chan struct{}),
		offices: map[string]*office{}, watchers: map[*net.Link]uint64{},
	}
	m.open, m.close = context.WithCancel(context.Background())
	n.cluster, n.loop.remote = m, m.send
	m.tcp = net.ListenTCP(cluster.Listener, net.TCPConfig{
		Token: cluster.Token, TLS: cluster.TLS, Receive: m.receive,
		Broke: func(address string, err error) { m.Logger.Debug("a link ended", "peer", address, "error", err) },
	})
	if err := m.join(ctx); err != nil {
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
	if n.store, m.files, err = m.OpenStorage(); err != nil {
		return err
	}
	if m.Role == FrontendRole {
		if err := m.startFrontend(ctx); err != nil {
			return err
		}
	}
	for _, address := range m.Frontends {
		m.running.Go(func() { m.watch(address) })
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		select {
		case err := <-m.refusal:
			cancel(err)
		case <-ctx.Done():
		}
	}()
	if err := m.await(ctx, func() bool { return n.Catalog() != nil }); err != nil {
		return err
	}
	if err := n.Catalog().err; err != nil || m.Role == FrontendRole {
		return err
	}
	if n.wals, err = n.dir.ClaimWALs(); err != nil {
		return err
	}
	if err := n.startBackend(ctx); err != nil {
		return err
	}
	n.loop.run(func() { m.started = true })
	return nil
}

func (m *membership) stop() {
	m.close()
	m.tcp.Close()
	m.running.Wait()
}

// announce wakes those who await a change.
func (m *membership) announce() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	close(m.changed)
	m.changed = make(chan struct{})
}

// await returns once a condition holds. It is tested under the mutex, after each announce.
func (m *membership) await(ctx context.Context, holds func() bool) error {
	for {
		m.mutex.Lock()
		changed, done := m.changed, holds()
		m.mutex.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// send runs under the core's lock. What has no link is dropped: the core sends it again.
func (m *membership) send(message net.Message) {
	link := m.backends[message.To]
	if leading := m.remoteLeader.Load(); message.To == net.Frontend && leading != nil {
		link = leading.link
	}
	if link != nil {
		link.Send(message)
	}
}

// receive makes one event of a batch, so that forwarded loads share the lock and the WAL's next write.
func (m *membership) receive(link *net.Link, messages []net.Message) {
	n := m.node
	n.loop.run(func() {
		for _, message := range messages {
			switch body := message.Body.(type) {
			case *wire.Call:
				m.serve(link, message.ID, body)
			case *wire.Forward:
				m.takeForwarded(link, message.ID, body)
			default:
				m.deliver(link, message)
			}
		}
	})
}

func (m *membership) deliver(link *net.Link, message net.Message) {
	n := m.node
	if n.backend != nil && message.To == n.id {
		n.backend.Receive(message)
	} else if l := n.leader.Load(); l != nil && !l.env.isRetired && message.To == net.Frontend {
		if m.backends[message.From] != link {
			maps.DeleteFunc(m.backends, func(_ net.NodeID, old *net.Link) bool { return old.Context().Err() != nil })
			m.backends[message.From] = link
		}
		l.Receive(message)
	}
}

func (m *membership) rest(pause time.Duration) {
	select {
	case <-time.After(pause):
	case <-m.open.Done():
	}
}

// Role is what this process runs.
func (n *Node) Role() Role {
	if n.cluster == nil {
		return AllRoles
	}
	return n.cluster.Role
}
