package frontend_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

// expectPlacements takes each table's owners and, after a slash, the backends that drain it.
func (s *script) expectPlacements(want ...string) {
	s.Helper()
	var got []string
	for _, p := range s.Catalog().Placements {
		text := ""
		for _, owner := range p.Owners {
			text += fmt.Sprint(owner)
		}
		for _, backend := range p.Draining {
			text += fmt.Sprint("/", backend)
		}
		got = append(got, text)
	}
	coretest.Equal(s, fmt.Sprint("placements at ", s.env.Now()), got, want)
}

func (s *script) members() (ids []net.NodeID) {
	for _, member := range s.Catalog().Members {
		ids = append(ids, member.ID)
	}
	return ids
}

func (s *script) move(id net.TableID, to net.NodeID) {
	s.MoveTable(id, to)
	s.env.Run(0)
}

func TestNewTablesGoToTheLightestBackends(t *testing.T) {
	s := newScript(t)
	s.register(3)
	s.register(2)
	coretest.Equal(t, "members", s.members(), []net.NodeID{1, 2, 3})
	for range 5 {
		s.create(net.Table{})
	}
	s.create(net.Table{Grouping: net.Grouping{Backends: 2}})
	s.create(net.Table{Grouping: net.Grouping{Backends: 9}})
	s.expectPlacements("1", "1", "2", "3", "2", "3", "1", "23", "123")
}

func TestATableWaitsForTheFirstBackend(t *testing.T) {
	s := newEmptyScript(t)
	s.restart()
	s.must(func(done func(error)) { s.CreateDatabase("d", done) })
	s.create(net.Table{})
	s.expectPlacements("")
	s.env.Run(time.Minute)
	s.register(1)
	s.expectPlacements("1")
}

func TestATableMovesOnceItsOwnerHasDrained(t *testing.T) {
	s := newScript(t)
	s.register(2)
	s.register(3)
	s.stuck[1] = true
	s.move(1, 3)
	s.move(9, 3)
	s.env.Run(2 * retry)
	s.expectPlacements("/1", "1")
	for _, request := range coretest.Bodies[*net.Flush](s.env) {
		coretest.Equal(t, "the placement that the owner is sent", request.Catalog.Placement(1), s.Catalog().Placement(1))
	}
	coretest.Equal(t, "requests to drain", len(s.flushed()), 3)
	s.stuck[1] = false
	s.env.Run(retry)
	s.expectPlacements("3", "1")
	for _, kind := range []core.EventKind{core.TableDraining, core.TableDrained, core.TablePlaced} {
		s.expectSeen(kind, 1)
	}
	s.expectSeen(core.TableAbandoned, 0)
}

func TestASpreadTableGainsAndLosesOwnersWithoutAPause(t *testing.T) {
	s := newScript(t)
	s.register(2)
	s.register(3)
	s.alter(1, net.Grouping{Backends: 2})
	s.expectPlacements("12", "1")
	s.stuck[1], s.stuck[2] = true, true
	s.move(1, 1)
	s.expectPlacements("13/2", "1")
	s.alter(1, net.Grouping{})
	s.expectPlacements("1/2", "1")
	s.stuck[2] = false
	s.env.Run(retry)
	s.expectPlacements("1", "1")
}

func TestASilentBackendsTablesGoOnWithoutIt(t *testing.T) {
	s := newScript(t)
	s.register(2)
	undecided := s.commit(s.twoPhase(1, "a"))
	s.silent[1] = true
	s.env.Run(silenceLimit)
	s.ask(1, &net.Heartbeat{Epoch: 0})
	if silence, alive := s.Silence(1); silence != silenceLimit || !alive {
		t.Errorf("after %v, alive=%v", silence, alive)
	}
	s.env.Run(retry)
	s.expectPlacements("2/1", "2/1")
	s.expectSeen(core.TableAbandoned, 2)
	coretest.Equal(t, "a decision", s.decide(undecided.Txn, "", true), net.LabelPrecommitted)
	coretest.Equal(t, "backends asked to flush", s.flushed(), []net.NodeID{2})
	s.silent[1] = false
	s.env.Run(2 * retry)
	s.expectPlacements("2", "2")
}

func TestADecisionFlushesEveryHolderThatWasNotReplaced(t *testing.T) {
	for name, c := range map[string]struct {
		prepare func(*script)
		want    []net.NodeID
	}{
		"a silent owner": {func(s *script) { s.silent[1], s.silent[2] = true, true }, []net.NodeID{1}},
		"a silent one with no successor": {func(s *script) {
			s.move(1, 2)
			s.silent[1], s.silent[2] = true, true
		}, []net.NodeID{1}},
		"a live one that drains": {func(s *script) {
			s.alter(1, net.Grouping{Backends: 2})
			s.alter(1, net.Grouping{})
		}, []net.NodeID{1, 2}},
	} {
		s := newScript(t)
		s.register(2)
		s.commit(s.twoPhase(1, "a"))
		s.stuck[1], s.stuck[2] = true, true
		c.prepare(s)
		s.env.Run(2 * silenceLimit)
		s.flushed()
		s.Decide(1, 0, "a", true, func(net.LabelStatus, error) {})
		coretest.Equal(t, name, s.flushed(), c.want)
	}
}

func TestANewLeaderGivesEachBackendTimeToSpeak(t *testing.T) {
	s := newScript(t)
	s.register(2)
	s.silent[1] = true
	s.boot()
	s.env.Run(time.Minute)
	s.must(s.Start)
	s.env.Run(silenceLimit)
	s.expectPlacements("1", "1")
	s.env.Run(retry)
	s.expectPlacements("2/1", "2/1")
}

func TestADecommissionedBackendLeavesOnceItHoldsNothing(t *testing.T) {
	s := newScript(t)
	s.expect(core.ErrUnavailable, func(done func(error)) { s.Decommission(1, done) })
	s.expect(core.ErrNotFound, func(done func(error)) { s.Decommission(2, done) })
	s.expect(core.ErrNotFound, func(done func(error)) { s.DropBackend(2, done) })
	s.register(2)
	s.stuck[1] = true
	s.must(func(done func(error)) { s.Decommission(1, done) })
	s.register(1)
	s.create(net.Table{})
	s.expectPlacements("/1", "/1", "2")
	coretest.Equal(t, "members", s.Catalog().Members, []net.Member{{ID: 1, Leaving: true}, {ID: 2}})
	s.stuck[1] = false
	s.env.Run(retry)
	s.expectPlacements("2", "2", "2")
	coretest.Equal(t, "members", s.members(), []net.NodeID{2})
	s.expectSeen(core.BackendLeft, 1)

	s.silent[2] = true
	s.env.Run(2 * silenceLimit)
	s.expect(core.ErrNotFound, func(done func(error)) { s.Decommission(1, done) })
}

func TestADroppedBackendIsNotWaitedForAndStillCommitsOnce(t *testing.T) {
	s := newScript(t)
	s.register(2)
	group := s.commit(s.inline(1, 100))
	s.stuck[1] = true
	s.move(1, 2)
	s.must(func(done func(error)) { s.DropBackend(1, done) })
	s.expectPlacements("2", "2")
	coretest.Equal(t, "members", s.members(), []net.NodeID{2})
	s.commit(group)
	s.expectParts(1, "i1")
}

func TestATableIsMovedForBalanceOnlyIfThatClearlyHelps(t *testing.T) {
	// Tables 1 and 2 are on backend 1, and 3 and 4 on backend 2. A table weighs one more than its rows.
	for name, c := range map[string]struct {
		weights [4]int64
		want    []string
	}{
		"the table that evens out most": {[4]int64{70, 30, 10, 10}, []string{"1", "2", "2", "2"}},
		"off a later backend":           {[4]int64{10, 10, 30, 70}, []string{"1", "1", "1", "2"}},
		"the first of equals":           {[4]int64{50, 50, 1, 1}, []string{"2", "1", "2", "2"}},
		"a gain of a fifth":             {[4]int64{80, 20, 1, 1}, []string{"1", "1", "2", "2"}},
		"a little more":                 {[4]int64{21, 79, 1, 1}, []string{"2", "1", "2", "2"}},
		"already even":                  {[4]int64{50, 50, 50, 50}, []string{"1", "1", "2", "2"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, func(c *frontend.Config) { c.BalanceInterval = 5 * time.Second })
			s.register(2)
			s.create(net.Table{})
			s.create(net.Table{})
			for i, weight := range c.weights {
				if table := net.TableID(i + 1); i%2 == 0 {
					group := s.inline(table, 100)
					group.Blocks[0].Rows = weight - 1
					s.commit(group)
				} else {
					group := s.inRowset(table, 100)
					group.Rowset.Rows = weight - 1
					s.commit(group)
				}
			}
			s.env.Run(5 * time.Second)
			s.expectPlacements(c.want...)
		})
	}
}

func TestManyTablesArePlacedInEntriesOfBoundedSize(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.MaxEntryBytes = 128 })
	for range 4 {
		s.create(net.Table{})
	}
	s.register(2)
	before := s.Catalog().Version
	s.must(func(done func(error)) { s.DropBackend(1, done) })
	s.expectPlacements("2", "2", "2", "2", "2", "2")
	coretest.Equal(t, "changes, with two tables in each after the first", s.Catalog().Version-before, 4)
}

func TestANewLeadersFirstTableHasAnOwnerAtOnce(t *testing.T) {
	s := newScript(t)
	s.restart()
	s.create(net.Table{})
	s.expectPlacements("1", "1", "1")
}

func TestADrainFromBeforeABackendWasAnOwnerAgainProvesNothing(t *testing.T) {
	s := newScript(t)
	s.register(2)
	s.silent[2] = true
	for _, backends := range []int{2, 1, 2, 1} {
		s.alter(1, net.Grouping{Backends: backends})
	}
	first := slices.IndexFunc(s.env.Sent, func(message net.Message) bool {
		_, ok := message.Body.(*net.Flush)
		return ok
	})
	s.Receive(net.Message{From: 2, ID: s.env.Sent[first].ID, Body: &net.Flushed{}})
	s.env.Run(0)
	s.expectPlacements("1/2", "1")
}

func TestASilentBackendKeepsItsTablesWhileNoOtherCanTakeThem(t *testing.T) {
	s := newScript(t)
	s.register(2)
	s.create(net.Table{})
	s.stuck[1] = true
	s.must(func(done func(error)) { s.Decommission(1, done) })
	s.silent[2] = true
	s.env.Run(2 * silenceLimit)
	s.expectPlacements("/1", "/1", "2")
}
