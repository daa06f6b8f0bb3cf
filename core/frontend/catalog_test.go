package frontend_test

import (
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func (s *script) tableIDs() (ids []net.TableID) {
	for _, history := range s.Published() {
		ids = append(ids, history.Table.ID)
	}
	return ids
}

func (s *script) truncate(id net.TableID) {
	s.Helper()
	s.must(func(done func(error)) { s.TruncateTable(id, done) })
}

func (s *script) drop(id net.TableID) {
	s.Helper()
	s.must(func(done func(error)) { s.DropTable(id, done) })
}

func (s *script) alter(id net.TableID, grouping net.Grouping) {
	s.Helper()
	old := s.history(id).Table
	s.must(func(done func(error)) { s.AlterTable(old, grouping, old.Retention, nil, done) })
}

// flushed lists the backends that were asked to flush since it was last called.
func (s *script) flushed() (backends []net.NodeID) {
	for _, message := range s.env.Sent {
		if _, ok := message.Body.(*net.Flush); ok {
			backends = append(backends, message.To)
		}
	}
	s.env.Sent = nil
	return backends
}

func TestADefinitionThatDoesNotFitTheCatalogIsRefused(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.MaxEntryBytes = 166 })
	stale := s.Catalog().Tables[0]
	s.alter(1, net.Grouping{})
	before := s.Catalog()
	s.expect(core.ErrExists, func(done func(error)) { s.CreateDatabase("d", done) })
	s.expect(core.ErrExists, func(done func(error)) { s.CreateTable(net.Table{Database: 1, Name: "t2"}, done) })
	s.expect(core.ErrNotFound, func(done func(error)) { s.CreateTable(net.Table{Database: 2}, done) })
	s.expect(core.ErrNotFound, func(done func(error)) { s.DropDatabase(2, done) })
	s.expect(core.ErrNotFound, func(done func(error)) { s.DropTable(3, done) })
	s.expect(core.ErrNotFound, func(done func(error)) { s.TruncateTable(3, done) })
	s.expect(core.ErrNotFound, func(done func(error)) { s.AlterTable(&net.Table{ID: 3}, net.Grouping{}, 0, nil, done) })
	s.expect(core.ErrChanged, func(done func(error)) { s.AlterTable(stale, net.Grouping{}, 0, nil, done) })
	s.expect(core.ErrChanged, func(done func(error)) { s.SetAccounts([]byte("other"), nil, done) })
	s.expect(core.ErrTooLarge, func(done func(error)) { s.SetAccounts(nil, make([]byte, 101), done) })
	coretest.Equal(t, "catalog", s.Catalog(), before)

	s.must(func(done func(error)) { s.SetAccounts(nil, make([]byte, 100), done) })
	s.must(func(done func(error)) { s.CreateDatabase("e", done) })
	s.must(func(done func(error)) { s.CreateTable(net.Table{Database: 2, Name: "t2"}, done) })
}

func TestADroppedDatabaseTakesItsTablesLabelsAndRowsetsAlong(t *testing.T) {
	s := newScript(t)
	s.must(func(done func(error)) { s.CreateDatabase("e", done) })
	other := s.create(net.Table{Database: 2})
	kept := s.commit(s.twoPhase(other, "a"))
	s.commit(s.inRowset(1, 100, "a"))
	s.commit(s.inline(1, 100))
	s.commit(s.twoPhase(2, "b"))
	s.must(func(done func(error)) { s.DropDatabase(1, done) })
	for range 2 {
		coretest.Equal(t, "databases", s.Catalog().Databases, []net.Database{{ID: 2, Name: "e"}})
		coretest.Equal(t, "tables", s.tableIDs(), []net.TableID{other})
		coretest.Equal(t, "rowsets", s.store.Names(), []string{kept.Rowset.Name})
		coretest.Equal(t, "gauges", s.Stats(), frontend.Stats{LogBytes: s.Stats().LogBytes, Precommitted: 1})
		s.expect(core.ErrNotFound, func(done func(error)) { s.CreateTable(net.Table{Database: 1}, done) })
		s.restart()
	}
}

func TestRowsAreDiscardedOnlyAfterAFlush(t *testing.T) {
	s := newScript(t)
	s.commit(s.inRowset(1, 100))
	s.stuck[1] = true
	s.expect(core.ErrUnavailable, func(done func(error)) { s.TruncateTable(1, done) })
	s.expect(core.ErrUnavailable, func(done func(error)) { s.DropTable(1, done) })
	coretest.Equal(t, "version", s.history(1).Version, 1)
}

func TestAFlushAsksEachHolderOnceAndFailsIfAnyDoes(t *testing.T) {
	s := newScript(t)
	s.register(2)
	s.register(3)
	s.create(net.Table{})
	for id, want := range map[net.TableID][]net.NodeID{0: {1, 2}, 1: {1}, 3: {2}} {
		s.must(func(done func(error)) { s.Flush(id, done) })
		coretest.Equal(t, "backends asked", s.flushed(), want)
	}
	s.stuck[1] = true
	s.expect(core.ErrUnavailable, func(done func(error)) { s.Flush(0, done) })
}

func TestBackendsHearOfEachCatalogAndAgainIfTheyMissedIt(t *testing.T) {
	s := newScript(t)
	s.register(2)
	s.env.Sent = nil
	s.commit(s.inline(1, 100))
	s.create(net.Table{})
	s.ask(1, &net.Heartbeat{Epoch: 1, CatalogVersion: s.Catalog().Version})
	s.ask(2, &net.Heartbeat{Epoch: 1, CatalogVersion: s.Catalog().Version - 1})
	var told []net.NodeID
	for _, message := range s.env.Sent {
		if changed, ok := message.Body.(*net.CatalogChanged); ok && changed.Catalog == s.Catalog() {
			told = append(told, message.To)
		}
	}
	coretest.Equal(t, "backends told", told, []net.NodeID{1, 2, 2})
}

func TestARepeatedRegistrationTakesNoSecondEpoch(t *testing.T) {
	s := newScript(t)
	last := s.commit(s.inline(1, 100))
	s.env.Events = nil
	for range 2 {
		got := s.ask(1, &net.Register{Previous: 1, Nonce: 99}).body().(*net.Registered)
		coretest.Equal(t, "epoch", got.Epoch, 2)
		coretest.Equal(t, "marks", got.Marks, map[net.TableID]net.Mark{1: last.Mark, 2: {}})
	}
	s.expectSeen(core.EpochGranted, 1)
	s.expectSeen(core.EpochDurable, 1)
	coretest.Equal(t, "the old process's commit", s.ask(1, s.inline(1, 100)).body(), net.Body(&net.Fenced{Epoch: 2}))
	s.expectSeen(core.CommitFenced, 1)
}

func TestTransactionIDsAreNeverLeasedTwice(t *testing.T) {
	s := newScript(t)
	for _, want := range []net.Body{&net.Leased{First: 1, End: 11}, &net.Leased{First: 11, End: 21}} {
		coretest.Equal(t, "lease", s.ask(1, &net.Lease{Count: 10}).body(), want)
		s.restart()
	}
}

func TestARequestsGroupsAreTakenUpToTheFirstThatCannotBe(t *testing.T) {
	s := newScript(t)
	first := s.commit(s.inline(1, 100, "a"))
	second := s.inRowset(1, 100)
	resend := s.inline(1, 100, "a")
	first.Then = []*net.Commit{second, resend, s.inline(1, 100)}
	s.env.Events = nil
	r := s.send(1, first)
	coretest.Equal(t, "events before the log is written", s.env.Events, []core.Event{
		{Kind: core.CommitRepeated, Backend: 1, Table: 1, Mark: first.Mark, Txn: first.Txn},
		{Kind: core.CommitLogged, Backend: 1, Table: 1, Mark: second.Mark, Txn: second.Txn, Version: 2, Detail: second.Rowset.Name},
	})
	s.env.Run(0)
	coretest.Equal(t, "answer", r.body(), net.Body(&net.Committed{Through: second.Mark}))
	s.expectSeen(core.CommitVisible, 1)
	holders := []net.LabelStatus{{Label: "a", State: net.LabelVisible, Table: 1, Txn: first.Txn}}
	coretest.Equal(t, "answer to the resend", s.ask(1, resend).body(), net.Body(&net.LabelsTaken{Holders: holders}))
	s.expectSeen(core.CommitRefused, 1)
}

func TestAWaitForAVersionEndsOnceWithAChangeADropOrTheTime(t *testing.T) {
	s := newScript(t)
	s.commit(s.inline(1, 100))
	var woken []string
	await := func(name string, id net.TableID, version uint64) {
		s.AwaitVersion(id, version, time.Minute, func() { woken = append(woken, name) })
	}
	expect := func(names ...string) {
		t.Helper()
		coretest.Equal(t, "woken", woken, names)
		woken = nil
	}
	await("past", 1, 0)
	await("missing", 9, 0)
	await("next", 1, 1)
	await("later", 1, 2)
	await("never", 1, 9)
	await("dropped", 2, 0)
	expect("past", "missing")
	s.commit(s.inline(1, 100))
	expect("next")
	s.commit(s.inline(1, 100))
	s.drop(2)
	expect("later", "dropped")
	s.env.Run(time.Minute - 1)
	expect()
	s.env.Run(1)
	expect("never")
	s.drop(1)
	expect()
}

func TestARowsetStaysForTheReadersThatBeganBeforeItWasDropped(t *testing.T) {
	s := newScript(t)
	name := s.commit(s.inRowset(1, 100)).Rowset.Name
	var releases []func()
	read := func(id net.TableID) {
		s.Histories([]net.TableID{id}, func(_ []frontend.History, release func(), _ error) { releases = append(releases, release) })
	}
	read(1)
	read(1)
	s.drop(1)
	read(2)
	for _, release := range releases[:2] {
		coretest.Equal(t, "kept", slices.Contains(s.store.Names(), name), true)
		release()
		s.env.Run(0)
	}
	coretest.Equal(t, "rowsets", s.store.Names(), nil)
	s.expectSeen(core.RowsetRemoved, 1)
	s.expect(core.ErrNotFound, func(done func(error)) { reads["Histories"](s, done) })
}
