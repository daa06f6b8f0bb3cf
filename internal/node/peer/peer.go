// Package peer is a process's life among the others: it finds the leader, keeps a replica of the catalog, takes
// calls to the frontend (call.go) and loads to their owner (forward.go), and keeps readers' rowsets (pin.go). A single
// process is a peer with no network.
//
// Like the core, it is single-threaded and deterministic, and runs in the core's events. So the simulator runs it too.
// A done callback is called once, perhaps before its method returns.
package peer

import (
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/net"
)

// Config sets up a peer.
type Config struct {
	Times
	// Store is where the rowset of a load that went nowhere is removed from.
	Store core.Store
	// TookCatalog hears of each newer catalog, and Noticed of the rest. Neither may call back.
	TookCatalog func(*net.Catalog)
	Noticed     func(Notice)
	// Shortage, if set, says why this process's disks can take no loads.
	Shortage func() error

	// Network is nil in a single process, which needs none of the fields below.
	Network Network
	// Frontends are the addresses to watch.
	Frontends []string
	// MayLead is set in a frontend.
	MayLead bool
	// Shared is the storage that all nodes must have in common.
	Shared core.Files
	// MaxServing bounds the calls of other nodes that are served at a time.
	MaxServing int
}

// Times are a peer's waits.
type Times struct {
	// Patience is how long a request waits for a leader or an owner. It must outlast an election, and a backend's silence.
	Patience time.Duration
	// Pause is the longest wait between two attempts, and the wait before a frontend is dialled again.
	Pause time.Duration
	// Decision bounds the wait for the frontend's answer.
	Decision time.Duration
	// Spread bounds the wait for the other nodes to hear of a definition.
	Spread time.Duration
	// PinLease is how long the leader keeps rowsets for a reader that it does not hear from.
	PinLease time.Duration
	// AwaitVersion bounds the call of that name.
	AwaitVersion time.Duration
}

// Notice is something for the log, or for a check.
type Notice struct {
	Kind NoticeKind
	// Address is the frontend's that it is about.
	Address string
	Term    uint64
	Err     error
}

// NoticeKind says what a Notice is.
type NoticeKind uint8

// The kinds of notice.
const (
	LeaderFound NoticeKind = iota // Address leads in Term
	OutOfReach                    // Address cannot be watched, for Err; once until it is heard again
	Refused                       // this node does not belong with Address, for Err
	PinLapsed                     // a reader's rowsets are no longer kept
)

// Backend is what a peer uses of its process's [backend.Backend].
type Backend interface {
	Receive(net.Message)
	Catalog() *net.Catalog
	Submit(backend.Load, func(backend.Result))
	Claim(net.DatabaseID, string) (net.LabelStatus, bool)
	Claims(net.DatabaseID) []net.LabelStatus
	NewRowsetName(net.TableID) string
	AbandonRowset(name string)
}

// Peer is the state machine.
type Peer struct {
	env    core.Env
	config Config

	// catalog is the newest durable one that the process has heard of, or nil. addresses are its members',
	// and those of former ones: a backend that has left must still be told of a rowset's name that is given up.
	catalog   *net.Catalog
	addresses map[net.NodeID]Addresses

	// leader is nil unless this process leads.
	leader       *Leader
	backendLinks map[net.NodeID]backendLink
	watchers     []*watcher
	spreads      []*spread

	// watches has one for each frontend.
	watches []*watch
	// storageMark is the last one that was found in the shared storage.
	storageMark string

	// id is 0, and backend nil, in a frontend.
	id               net.NodeID
	backend          Backend
	started, closing bool
	// lent holds the rowset names that other nodes have been given, each with the end of the watch on its link.
	lent    map[string]func()
	aborted recentLabels
	serving int
}

// New returns a peer, which begins to watch the frontends.
func New(env core.Env, config Config) *Peer {
	p := &Peer{env: env, config: config, backendLinks: map[net.NodeID]backendLink{}, lent: map[string]func(){}}
	for _, address := range config.Frontends {
		w := &watch{peer: p, address: address}
		p.watches = append(p.watches, w)
		w.dial()
	}
	return p
}

func (p *Peer) alone() bool { return p.config.Network == nil }

// SetBackend gives the peer a backend that is about to start.
func (p *Peer) SetBackend(id net.NodeID, b Backend) {
	p.id = id
	p.backend = b
}

// BackendStarted lets the backend be asked. Until it has read its WAL, it does not know which loads it holds.
func (p *Peer) BackendStarted() { p.started = true }

// BackendClosing has other nodes' loads turned away untouched, so that they wait for the next owner.
func (p *Peer) BackendClosing() { p.closing = true }

// Catalog returns the newest catalog that the process has heard of, or nil.
func (p *Peer) Catalog() *net.Catalog { return p.catalog }

// Settle takes up the catalog of the process's frontend or backend. It must run at the end of each event.
func (p *Peer) Settle() {
	if p.leader != nil {
		p.takeCatalog(p.leader.Catalog())
	} else if p.backend != nil {
		p.takeCatalog(p.backend.Catalog())
	}
}

// takeCatalog ignores a catalog that is no newer.
func (p *Peer) takeCatalog(catalog *net.Catalog) {
	if p.catalog != nil && p.catalog.Version >= catalog.Version {
		return
	}
	p.catalog = catalog
	if p.addresses == nil {
		p.addresses = map[net.NodeID]Addresses{}
	}
	for _, member := range catalog.Members {
		p.addresses[member.ID] = decodeAddresses(member.Address)
	}
	p.config.TookCatalog(catalog)
	p.tellWatchers()
}

// persist makes attempts until one succeeds or may not be repeated, or patience runs out. done gets the last result.
func persist[T any](p *Peer, attempt func(done func(T, error)), mayRepeat func(error) bool, done func(T, error)) {
	const doublings = 7
	deadline := p.env.Now() + p.config.Patience
	pause := p.config.Pause >> doublings
	var judge func(T, error)
	judge = func(result T, err error) {
		if err == nil || !mayRepeat(err) || p.env.Now() > deadline {
			done(result, err)
			return
		}
		pause = min(2*pause, p.config.Pause)
		p.env.After(pause, func() { attempt(judge) })
	}
	attempt(judge)
}
