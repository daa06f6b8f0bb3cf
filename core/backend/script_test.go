package backend_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

const (
	self     = net.NodeID(1)
	retry    = time.Second
	interval = 10 * time.Second
	// overhead is what a load counts beside its rows and label.
	overhead = 64
)

// script is a backend, and a frontend that agrees to everything unless a test says otherwise. Tables 1 and 2 are in
// database 1, and table 3 is in database 2.
type script struct {
	*testing.T
	*backend.Backend
	env    *coretest.Env
	disk   *coretest.Disk
	store  *coretest.Store
	config backend.Config

	// answer, if it returns a body, replaces the frontend's.
	answer func(request net.Body) net.Body
	// While holding is set, the frontend keeps the commits in held, unanswered.
	holding bool
	held    []net.Message

	catalog *net.Catalog
	cluster uint64
	epoch   uint32
	leased  net.TxnID
	marks   map[net.TableID]net.Mark
	// committed has the size of each load that came inline, by table.
	committed map[net.TableID][]int
}

func newScript(t *testing.T, changes ...func(*backend.Config)) *script {
	s := &script{
		T: t, disk: coretest.NewDisk(), store: &coretest.Store{}, cluster: 1, leased: 1,
		catalog: &net.Catalog{Version: 1, LastTable: 3}, marks: map[net.TableID]net.Mark{}, committed: map[net.TableID][]int{},
	}
	for i, database := range []net.DatabaseID{1, 1, 2} {
		grouping := net.Grouping{Interval: interval, Bytes: 1 << 20, Adaptive: true}
		s.catalog.Tables = append(s.catalog.Tables, &net.Table{ID: net.TableID(i + 1), Database: database, Revision: 1, Grouping: grouping})
		s.catalog.Placements = append(s.catalog.Placements, net.Placement{Owners: []net.NodeID{self}})
	}
	s.config = backend.Config{
		ID: self, Disk: s.disk, Store: s.store, WALs: []backend.WAL{{Dir: "/wal", Limit: 1 << 20}}, SegmentSize: 1 << 12,
		Log:         log.Options{SettleDelay: time.Second, RetryDelay: retry, Window: 1, BatchBytes: 1 << 20},
		MemoryLimit: 1 << 20, AdmissionTimeout: retry / 2, TableQuota: 1 << 20, InlineMaxBytes: 1 << 20,
		RowsetWriters: 1, Replayers: 1, CommitBatch: 1, LeaseSize: 1000, GroupLabels: 100, HeartbeatInterval: time.Minute,
		RetryInterval: retry, CallSends: 1, CommitRetries: 1, ReplayInterval: time.Minute, ReplayMax: time.Hour, ReplayRetries: 10,
	}
	for _, change := range changes {
		change(&s.config)
	}
	s.restart()
	return s
}

// outcome is how a call ended, if it has.
type outcome struct {
	Done bool
	backend.Result
}

func (o *outcome) set(err error) { o.Done, o.Err = true, err }

// boot kills the backend, and starts the next. That has yet to take its first step.
func (s *script) boot() *outcome {
	s.env = &coretest.Env{Receive: s.serve}
	s.held = nil
	s.Backend = backend.New(s.env, s.config)
	started := &outcome{}
	s.Start(started.set)
	return started
}

func (s *script) restart() {
	s.Helper()
	started := s.boot()
	s.env.Run(0)
	s.expect(started, nil)
}

func (s *script) serve(request net.Message) {
	if _, ok := request.Body.(*net.Commit); ok && s.holding {
		s.held = append(s.held, request)
		return
	}
	var reply net.Body
	if s.answer != nil {
		reply = s.answer(request.Body)
	}
	if reply == nil {
		reply = s.agree(request.Body)
	}
	if reply != nil {
		s.Receive(net.Message{From: net.Frontend, To: self, ID: request.ID, Body: reply})
	}
}

func (s *script) agree(request net.Body) net.Body {
	switch request := request.(type) {
	case *net.Register:
		if request.Previous != s.epoch {
			return &net.Fenced{Epoch: s.epoch}
		}
		s.epoch++
		return &net.Registered{Cluster: s.cluster, Epoch: s.epoch, Catalog: s.catalog, Marks: maps.Clone(s.marks)}
	case *net.Lease:
		s.leased += net.TxnID(request.Count)
		return &net.Leased{First: s.leased - net.TxnID(request.Count), End: s.leased}
	case *net.CheckLabel:
		return &net.LabelChecked{}
	case *net.Commit:
		for _, group := range append([]*net.Commit{request}, request.Then...) {
			s.marks[group.Table] = group.Mark
			for _, block := range group.Blocks {
				s.committed[group.Table] = append(s.committed[group.Table], len(block.Data)+overhead)
			}
		}
		return &net.Committed{Through: s.marks[request.Table]}
	}
	return nil
}

// answerEach has the frontend give one answer to all requests of a type.
func answerEach[T net.Body](s *script, reply net.Body) {
	s.answer = func(request net.Body) net.Body {
		if _, ok := request.(T); ok {
			return reply
		}
		return nil
	}
}

func (s *script) refuseCommits() { answerEach[*net.Commit](s, &net.Unavailable{Reason: "not now"}) }

// release answers the commits that are held now, and holds those that follow.
func (s *script) release() {
	held := s.held
	s.held, s.holding = nil, false
	for _, request := range held {
		s.serve(request)
	}
	s.holding = true
	s.env.Run(0)
}

// load has a size that counts its overhead.
func (s *script) load(table net.TableID, mode backend.Mode, size int) backend.Load {
	return backend.Load{Table: s.catalog.Tables[table-1], Mode: mode, Block: net.Block{Rows: 1, Data: make([]byte, size-overhead)}}
}

func (s *script) submit(load backend.Load) *outcome {
	s.Helper()
	o := &outcome{}
	s.Submit(load, func(result backend.Result) {
		if o.Done {
			s.Errorf("a load was answered with %+v, and then with %+v", o.Result, result)
		}
		o.Done, o.Result = true, result
	})
	s.env.Run(0)
	return o
}

func (s *script) write(table net.TableID, mode backend.Mode, size int) *outcome {
	return s.submit(s.load(table, mode, size))
}

func (s *script) writeLabelled(table net.TableID, mode backend.Mode, label string) *outcome {
	load := s.load(table, mode, 100)
	load.Label = label
	return s.submit(load)
}

func (s *script) flush() *outcome {
	flushed := &outcome{}
	s.Flush(flushed.set)
	s.env.Run(0)
	return flushed
}

// changeCatalog tells the backend of the catalog's next version.
func (s *script) changeCatalog(change func(*net.Catalog)) {
	next := *s.catalog
	next.Version++
	next.Tables, next.Placements = slices.Clone(next.Tables), slices.Clone(next.Placements)
	change(&next)
	s.catalog = &next
	s.Receive(net.Message{Body: &net.CatalogChanged{Catalog: s.catalog}})
	s.env.Run(0)
}

func (s *script) regroup(table net.TableID, grouping net.Grouping) {
	s.changeCatalog(func(c *net.Catalog) {
		altered := *c.Tables[table-1]
		altered.Revision++
		altered.Grouping = grouping
		c.Tables[table-1] = &altered
	})
}

func (s *script) expect(o *outcome, err error) {
	s.Helper()
	coretest.Equal(s, "answered", o.Done, true)
	coretest.Equal(s, "the answer", o.Err, err)
}

func (s *script) expectWaiting(o *outcome) {
	s.Helper()
	coretest.Equal(s, "the answer so far", *o, outcome{})
}

// expectSeals checks the table, the count of loads and the reason of each seal so far.
func (s *script) expectSeals(want ...string) {
	s.Helper()
	var got []string
	for _, event := range s.env.Seen(core.GroupSealed) {
		got = append(got, fmt.Sprintf("t%d x%d %s", event.Table, event.Count, event.Detail))
	}
	coretest.Equal(s, "seals", got, want)
}

func (s *script) expectCommitted(table net.TableID, sizes ...int) {
	s.Helper()
	coretest.Equal(s, "committed loads", s.committed[table], sizes)
}

func (s *script) expectSeen(kind core.EventKind, count int) {
	s.Helper()
	coretest.Equal(s, kind.String()+" events", len(s.env.Seen(kind)), count)
}

func (s *script) expectMemory(bytes int64) {
	s.Helper()
	coretest.Equal(s, "memory", s.Stats().Memory, bytes)
}

// expectAtRest checks that the backend holds nothing more.
func (s *script) expectAtRest() {
	s.Helper()
	s.expectMemory(0)
	coretest.Equal(s, "tables with groups", s.Stats().Tables, nil)
}
