package frontend_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/check/coretest/frontendtest"
	"github.com/carpooldb/carpool/net"
)

const (
	retry         = time.Second
	silenceLimit  = 10 * time.Second
	checkpointAge = 100 * time.Second
	// overhead is what an inline block counts beside its rows.
	overhead = 64
)

// script is a frontend with database 1, its tables 1 and 2, and backend 1. The backends beat once a second and flush at
// once, unless a test says otherwise. Nothing becomes durable until the script runs.
type script struct {
	*testing.T
	*frontend.Frontend
	env    *coretest.Env
	disk   *coretest.Disk
	kv     *frontendtest.KV
	store  *coretest.Store
	config frontend.Config

	epochs map[net.NodeID]uint32
	// A silent backend sends nothing. A stuck one beats, and refuses to flush.
	silent, stuck map[net.NodeID]bool
	// serial numbers the requests, groups, transactions and rowsets.
	serial uint64
}

func shared(c *frontend.Config) { c.Shared = true }

func newScript(t *testing.T, changes ...func(*frontend.Config)) *script {
	s := newEmptyScript(t, changes...)
	s.restart()
	s.register(1)
	s.must(func(done func(error)) { s.CreateDatabase("d", done) })
	s.create(net.Table{})
	s.create(net.Table{})
	return s
}

func newEmptyScript(t *testing.T, changes ...func(*frontend.Config)) *script {
	s := &script{
		T: t, disk: coretest.NewDisk(), kv: &frontendtest.KV{}, store: &coretest.Store{},
		epochs: map[net.NodeID]uint32{}, silent: map[net.NodeID]bool{}, stuck: map[net.NodeID]bool{},
	}
	s.config = frontend.Config{
		Log:           log.Options{SettleDelay: time.Second, RetryDelay: retry, Window: 1, BatchBytes: 1 << 20},
		MaxEntryBytes: 1 << 20, Checkpoints: core.Dir(s.disk, "/meta"), Store: s.store,
		RetryInterval: retry, FlushSends: 2, SilenceLimit: silenceLimit, BalanceInterval: time.Hour,
		LabelKeep: time.Hour, LabelLimit: 100, PrecommitLimit: 100, CheckpointBytes: 1 << 20, CheckpointAge: checkpointAge,
		FoldBytes: 1 << 20, InlineLimit: 1 << 20, ExpiryInterval: time.Second,
		Compaction: frontend.Compaction{MinRowsets: 3, MaxRowsets: 4, FanIn: 3, SmallBytes: 1000, FullBytes: 10_000},
	}
	for _, change := range changes {
		change(&s.config)
	}
	return s
}

// boot kills the frontend, and makes the next. That has not started.
func (s *script) boot() {
	s.env = &coretest.Env{Receive: s.serve}
	s.config.Driver = log.Files(s.disk, "/log", 1<<12, 1)
	if s.config.Shared {
		s.config.Driver = log.Remote(s.kv, 1)
	}
	s.Frontend = frontend.New(s.env, s.config)
	s.env.After(time.Second, s.beat)
}

func (s *script) restart() {
	s.Helper()
	s.boot()
	s.must(s.Start)
}

func (s *script) beat() {
	for id := range net.NodeID(len(s.epochs) + 1) {
		if s.epochs[id] > 0 && !s.silent[id] {
			s.Receive(net.Message{From: id, Body: &net.Heartbeat{Epoch: s.epochs[id], CatalogVersion: 1 << 20}})
		}
	}
	s.env.After(time.Second, s.beat)
}

func (s *script) serve(message net.Message) {
	if _, ok := message.Body.(*net.Flush); ok && !s.silent[message.To] {
		var body net.Body = &net.Flushed{}
		if s.stuck[message.To] {
			body = &net.Unavailable{Reason: "stuck"}
		}
		s.Receive(net.Message{From: message.To, ID: message.ID, Body: body})
	}
}

// outcome is how a call ended, if it has.
type outcome struct {
	Done bool
	Err  error
}

func (s *script) begin(call func(done func(error))) *outcome {
	o := &outcome{}
	call(func(err error) {
		if o.Done {
			s.Errorf("a call ended with %v, and again with %v", o.Err, err)
		}
		*o = outcome{true, err}
	})
	return o
}

func (s *script) expect(want error, call func(done func(error))) {
	s.Helper()
	o := s.begin(call)
	s.env.Run(0)
	coretest.Equal(s, "outcome", *o, outcome{true, want})
}

func (s *script) must(call func(done func(error))) {
	s.Helper()
	s.expect(nil, call)
}

// reply finds the answer to a request.
type reply struct {
	script *script
	id     uint64
}

func (r reply) body() net.Body {
	for _, message := range r.script.env.Sent {
		if message.ID == r.id {
			return message.Body
		}
	}
	return nil
}

// kind is the answer's type, or "<nil>".
func (r reply) kind() string { return fmt.Sprintf("%T", r.body()) }

func (s *script) send(from net.NodeID, body net.Body) reply {
	s.serial++
	r := reply{s, s.serial}
	s.Receive(net.Message{From: from, ID: r.id, Body: body})
	return r
}

func (s *script) ask(from net.NodeID, body net.Body) reply {
	r := s.send(from, body)
	s.env.Run(0)
	return r
}

func (s *script) register(id net.NodeID) {
	s.Helper()
	r := s.ask(id, &net.Register{Previous: s.epochs[id], Nonce: s.serial + 1})
	coretest.Equal(s, "registration", r.kind(), "*net.Registered")
	s.epochs[id]++
}

// create fills in a name, the first database and a long retention, unless they are given.
func (s *script) create(table net.Table) net.TableID {
	s.Helper()
	table.Name = fmt.Sprint("t", s.Catalog().LastTable+1)
	table.Database = max(table.Database, 1)
	if table.Retention == 0 {
		table.Retention = 24 * time.Hour
	}
	s.must(func(done func(error)) { s.CreateTable(table, done) })
	return s.Catalog().LastTable
}

// group is backend 1's next, with no rows yet.
func (s *script) group(table net.TableID, labels ...string) *net.Commit {
	s.serial++
	return &net.Commit{
		Epoch: s.epochs[1], Table: table, Mark: net.Mark{Epoch: s.epochs[1], Group: s.serial}, Txn: net.TxnID(s.serial), Labels: labels,
	}
}

// inline has a size that counts its overhead.
func (s *script) inline(table net.TableID, size int, labels ...string) *net.Commit {
	group := s.group(table, labels...)
	group.Blocks = []net.Block{{Rows: 1, Data: make([]byte, size-overhead)}}
	return group
}

func (s *script) inRowset(table net.TableID, bytes int64, labels ...string) *net.Commit {
	group := s.group(table, labels...)
	name := core.RowsetName{Table: table, Node: 1, Epoch: s.epochs[1], Serial: s.serial}.String()
	group.Rowset = &net.Rowset{Name: name, Rows: 1, Bytes: bytes}
	s.store.Add(name)
	return group
}

func (s *script) twoPhase(table net.TableID, label string) *net.Commit {
	group := s.inRowset(table, 100, label)
	group.TwoPhase = true
	return group
}

func (s *script) commit(group *net.Commit) *net.Commit {
	s.Helper()
	coretest.Equal(s, "the answer to a commit", s.ask(1, group).body(), net.Body(&net.Committed{Through: group.Mark}))
	return group
}

func (s *script) history(id net.TableID) frontend.History {
	for _, history := range s.Published() {
		if history.Table.ID == id {
			return history
		}
	}
	return frontend.History{}
}

// expectParts describes each kept part by its versions, with an "i" before an inline one and a "c" before a collapsed one.
func (s *script) expectParts(id net.TableID, want ...string) {
	s.Helper()
	coretest.Equal(s, fmt.Sprint("parts of table ", id, " at ", s.env.Now()), describe(s.history(id).Kept()), want)
}

func describe(parts []core.Part) (texts []string) {
	for _, part := range parts {
		text := fmt.Sprint(part.Version)
		if part.FirstVersion != part.Version {
			text = fmt.Sprint(part.FirstVersion, "-", text)
		}
		if part.Rowset == nil {
			text = "i" + text
		} else if part.Collapsed {
			text = "c" + text
		}
		texts = append(texts, text)
	}
	return texts
}

func (s *script) expectSeen(kind core.EventKind, count int) {
	s.Helper()
	coretest.Equal(s, fmt.Sprint(kind, " events at ", s.env.Now()), len(s.env.Seen(kind)), count)
}

// runAhead makes a change that is not yet durable.
func (s *script) runAhead() { s.send(1, &net.Lease{Count: 1}) }

// breakLog leaves the commit log failing.
func (s *script) breakLog() {
	s.disk.Fail("sync /log")
	s.runAhead()
	s.env.Run(0)
}
