package peer_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/check/coretest/frontendtest"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

var times = peer.Times{
	Patience: 10 * time.Second, Pause: time.Second, Decision: time.Minute, Spread: 3 * time.Second,
	PinLease: 8 * time.Second, AwaitVersion: 5 * time.Second,
}

// script is a cluster on one clock: the frontend f, which leads, a standby g, and the backends b1 and b2, which are
// stand-ins. Database 1 has table 1 on b1, and table 2 on b2.
type script struct {
	*testing.T
	env        *coretest.Env
	kv         *frontendtest.KV
	store      *coretest.Store
	sharedDisk *coretest.Disk
	nodes      []*node
	term       uint64
	serial     uint64

	f, g, b1, b2 *node
}

// node is a process. It is its peer's environment, network and backend.
type node struct {
	core.Env
	*peer.Peer
	script  *script
	address string
	id      net.NodeID
	leader  *peer.Leader
	notices []peer.Notice
	links   map[string]*link
	// unreachable is what a dial of it gives.
	unreachable error
	stub        stubBackend
}

func newScript(t *testing.T) *script {
	s := newEmptyScript(t)
	s.f = s.add("f", 0)
	s.g = s.add("g", 0)
	s.b1 = s.add("b1", 1)
	s.b2 = s.add("b2", 2)
	s.elect(s.f)
	s.env.Run(times.Pause)
	for _, b := range []*node{s.b1, s.b2} {
		b.Peer.Send(net.Message{From: b.id, Body: &net.Register{Nonce: 1, Address: peer.Addresses{Cluster: b.address}.Encode()}})
		b.BackendStarted()
	}
	s.env.Run(0)
	mustAsk(s, peer.CreateDatabase, "d")
	s.create(net.Table{})
	s.create(net.Table{})
	return s
}

func newEmptyScript(t *testing.T) *script {
	s := &script{T: t, env: &coretest.Env{}, kv: &frontendtest.KV{}, store: &coretest.Store{}, sharedDisk: coretest.NewDisk()}
	s.env.AfterEach = func() {
		for _, n := range s.nodes {
			n.Settle()
		}
	}
	return s
}

// add starts a backend or, with an id of 0, a frontend.
func (s *script) add(address string, id net.NodeID, changes ...func(*peer.Config)) *node {
	n := &node{Env: s.env, script: s, address: address, id: id, links: map[string]*link{}}
	n.stub = stubBackend{node: n, claims: map[string]net.LabelStatus{}}
	config := peer.Config{
		Times: times, Store: s.store, TookCatalog: func(*net.Catalog) {}, Noticed: func(notice peer.Notice) { n.notices = append(n.notices, notice) },
		Network: n, Frontends: []string{"f", "g"}, MayLead: id == 0, Shared: core.Dir(s.sharedDisk, "/shared"), MaxServing: 100,
	}
	for _, change := range changes {
		change(&config)
	}
	n.Peer = peer.New(n, config)
	if id != 0 {
		n.SetBackend(id, &n.stub)
	}
	s.nodes = append(s.nodes, n)
	return n
}

func (n *node) Send(message net.Message) { n.Peer.Send(message) }

func (s *script) tryElect(n *node) *outcome[peer.Nothing] {
	config := frontendtest.Config(s.kv, s.store)
	config.Shared = true
	n.leader = n.NewLeader(config, func(err error) { n.notices = append(n.notices, peer.Notice{Kind: deposed, Err: err}) })
	s.term++
	o := &outcome[peer.Nothing]{t: s.T}
	n.leader.TakeOffice(func() uint64 { return s.term }, func(err error) { o.set(peer.Nothing{}, err) })
	s.env.Run(0)
	return o
}

// deposed is noted among a node's notices.
const deposed = peer.NoticeKind(99)

func (s *script) elect(n *node) {
	s.Helper()
	s.tryElect(n).expect(nil)
}

// outcome is how a call ended, if it has.
type outcome[T any] struct {
	t     *testing.T
	done  bool
	value T
	err   error
}

func (o *outcome[T]) set(value T, err error) {
	if o.done {
		o.t.Errorf("a call ended with %v, and again with %v", o.err, err)
	}
	o.done, o.value, o.err = true, value, err
}

func (o *outcome[T]) expect(err error) T {
	o.t.Helper()
	coretest.Equal(o.t, "answered", o.done, true)
	coretest.Equal(o.t, "error", o.err, err)
	return o.value
}

func (o *outcome[T]) expectWaiting() {
	o.t.Helper()
	coretest.Equal(o.t, fmt.Sprint("answered, with ", o.err), o.done, false)
}

// begin makes a call, and takes the steps that need no time.
func begin[T any](s *script, call func(done func(T, error))) *outcome[T] {
	o := &outcome[T]{t: s.T}
	call(o.set)
	s.env.Run(0)
	return o
}

// ask is from b1.
func ask[Request, Reply any](s *script, call *peer.Call[Request, Reply], request Request) *outcome[Reply] {
	return begin(s, func(done func(Reply, error)) { call.Ask(s.b1.Peer, request, done) })
}

func mustAsk[Request, Reply any](s *script, call *peer.Call[Request, Reply], request Request) Reply {
	s.Helper()
	return ask(s, call, request).expect(nil)
}

func (s *script) create(table net.Table) *net.Table {
	s.Helper()
	table.Name = fmt.Sprint("t", s.b1.Catalog().LastTable+1)
	table.Database = max(table.Database, 1)
	mustAsk(s, peer.CreateTable, table)
	return s.table(s.b1.Catalog().LastTable)
}

func (s *script) table(id net.TableID) *net.Table {
	i, _ := s.b1.Catalog().Find(id)
	return s.b1.Catalog().Tables[i]
}

// commit fills in the next mark of b1's, and its number as the transaction.
func (s *script) commit(group net.Commit) net.Commit {
	s.serial++
	group.Epoch, group.Mark, group.Txn = 1, net.Mark{Epoch: 1, Group: s.serial}, net.TxnID(s.serial)
	if group.Rowset != nil {
		s.store.Add(group.Rowset.Name)
	}
	s.b1.Peer.Send(net.Message{From: 1, Body: &group})
	s.env.Run(0)
	return group
}

// stubBackend notes what it is given. It flushes at once, unless it is stuck.
type stubBackend struct {
	node     *node
	catalog  *net.Catalog
	stuck    bool
	received []net.Body
	// refusal is the answer to each load.
	refusal   error
	loads     []backend.Load
	claims    map[string]net.LabelStatus
	abandoned []string
	names     uint64
}

func (b *stubBackend) Receive(message net.Message) {
	b.received = append(b.received, message.Body)
	switch body := message.Body.(type) {
	case *net.CatalogChanged:
		b.catalog = body.Catalog
	case *net.Flush:
		if !b.stuck {
			b.node.Send(net.Message{From: b.node.id, ID: message.ID, Body: &net.Flushed{}})
		}
	}
}

func (b *stubBackend) Catalog() *net.Catalog { return cmp.Or(b.catalog, &net.Catalog{}) }

func (b *stubBackend) Submit(load backend.Load, done func(backend.Result)) {
	b.loads = append(b.loads, load)
	done(backend.Result{Err: b.refusal, Txn: 7})
}

func (b *stubBackend) Claim(_ net.DatabaseID, label string) (net.LabelStatus, bool) {
	claim, held := b.claims[label]
	return claim, held
}

func (b *stubBackend) Claims(net.DatabaseID) (claims []net.LabelStatus) {
	for _, label := range slices.Sorted(maps.Keys(b.claims)) {
		claims = append(claims, b.claims[label])
	}
	return claims
}

func (b *stubBackend) NewRowsetName(table net.TableID) string {
	b.names++
	return core.RowsetName{Table: table, Node: b.node.id, Epoch: 1, Serial: b.names}.String()
}

func (b *stubBackend) AbandonRowset(name string) { b.abandoned = append(b.abandoned, name) }
