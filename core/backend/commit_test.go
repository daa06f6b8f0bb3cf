package backend_test

import (
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func inlineUnder(bytes int64) func(*backend.Config) {
	return func(c *backend.Config) { c.InlineMaxBytes = bytes }
}

func TestOnlySmallGroupsRideInTheirCommit(t *testing.T) {
	s := newScript(t, inlineUnder(200))
	s.write(1, backend.Off, 199)
	s.write(1, backend.Off, 200)
	twoPhase := s.load(1, backend.Async, 100)
	twoPhase.Label, twoPhase.TwoPhase = "a", true
	s.submit(twoPhase)
	empty := s.load(1, backend.Off, 300)
	empty.Block.Rows = 0
	s.submit(empty)
	s.expectCommitted(1, 199)
	coretest.Equal(t, "rowsets", s.store.Names(), []string{"t1-n1-e1-1", "t1-n1-e1-2"})
	commits := coretest.Bodies[*net.Commit](s.env)
	coretest.Equal(t, "the two-phase commit", commits[2], &net.Commit{
		Epoch: 1, Table: 1, Mark: net.Mark{Epoch: 1, Group: 3}, Txn: 3, Labels: []string{"a"}, TwoPhase: true,
		Rowset: &net.Rowset{Name: "t1-n1-e1-2", Rows: 1, Bytes: 100 - overhead},
	})
	coretest.Equal(t, "the empty commit", commits[3], &net.Commit{Epoch: 1, Table: 1, Mark: net.Mark{Epoch: 1, Group: 4}, Txn: 4})
}

func TestTablesTakeTurnsToWriteRowsets(t *testing.T) {
	s := newScript(t, inlineUnder(0), func(c *backend.Config) { c.RowsetWriters = 2 })
	var starts []time.Duration
	s.store.Before = func(string, string) error {
		starts = append(starts, s.env.Now())
		s.env.Spend(time.Second)
		return nil
	}
	s.holding = true
	for table := range net.TableID(3) {
		s.write(table+1, backend.Off, 100)
	}
	s.env.Run(time.Second)
	coretest.Equal(t, "starts of the writes", starts, []time.Duration{0, 0, time.Second})
}

func TestACommitTakesAlongTheSmallGroupsBehindIt(t *testing.T) {
	for name, c := range map[string]struct {
		batch     int
		behind    []int
		followers int
	}{
		"up to the batch":          {3, []int{100, 100, 100}, 2},
		"up to four inline limits": {9, []int{160, 160, 160, 160, 160, overhead}, 5},
		"up to a rowset":           {9, []int{100, 200, 100}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, inlineUnder(200), func(config *backend.Config) { config.CommitBatch = c.batch })
			s.holding = true
			for _, size := range append([]int{100, 100}, c.behind...) {
				s.write(1, backend.Off, size)
			}
			s.release()
			coretest.Equal(t, "followers", len(s.held[0].Body.(*net.Commit).Then), c.followers)
			s.expectSeen(core.GroupSent, 2+c.followers)
			s.release()
			s.expectSeen(core.GroupCommitted, 2+c.followers)
		})
	}
}

func TestTheLoadsOfADroppedTableAreDiscarded(t *testing.T) {
	s := newScript(t)
	without := &net.Catalog{Version: 2, LastTable: 3}
	answerEach[*net.Commit](s, &net.TableGone{Catalog: without})
	s.write(1, backend.Async, 100)
	got := s.write(1, backend.Sync, 100)
	coretest.Equal(t, "reply", *got, outcome{true, backend.Result{Err: core.ErrNotFound, Grouped: true}})
	coretest.Equal(t, "catalog", s.Catalog(), without)
	s.expectSeen(core.GroupDiscarded, 1)
	s.expectAtRest()
}

func TestAGroupIsRebuiltWithoutItsResends(t *testing.T) {
	s := newScript(t)
	s.holding = true
	s.writeLabelled(1, backend.Async, "kept")
	s.write(1, backend.Async, 200)
	resend := s.writeLabelled(1, backend.Sync, "resent")
	holder := net.LabelStatus{Label: "resent", State: net.LabelVisible}
	answerEach[*net.Commit](s, &net.LabelsTaken{Holders: []net.LabelStatus{holder}})
	s.release()
	coretest.Equal(t, "holder", holderIn(resend), holder)
	coretest.Equal(t, "claims", s.Claims(1), []net.LabelStatus{{Label: "kept", State: net.LabelAccepted, Table: 1, Txn: 1}})
	_, claimed := s.Claim(1, "resent")
	coretest.Equal(t, "claimed", claimed, false)
	s.expectSeen(core.GroupRebuilt, 1)
	s.answer = nil
	s.release()
	s.expectCommitted(1, 100, 200)
	s.expectAtRest()
}

func TestAFencedBackendAnswersEveryoneAndFallsSilent(t *testing.T) {
	s := newScript(t)
	s.regroup(2, net.Grouping{Interval: interval, Bytes: 1000})
	unsent := s.write(2, backend.Sync, 100)
	answerEach[*net.Commit](s, &net.Fenced{Epoch: 2})
	s.expect(s.write(1, backend.Sync, 100), core.ErrUnknown)
	s.expect(unsent, core.ErrUnavailable)
	s.expect(s.write(3, backend.Async, 100), core.ErrUnavailable)
	if failures := s.env.Seen(core.BackendFailed); len(failures) != 1 || !strings.Contains(failures[0].Err.Error(), "started elsewhere") {
		t.Errorf("the backend reported %v", failures)
	}
	s.env.Sent = nil
	s.env.Run(time.Hour)
	coretest.Equal(t, "messages", s.env.Sent, nil)
}

func TestAFlushWaitsForAllThatItsTablesHeld(t *testing.T) {
	s := newScript(t)
	s.expect(s.flush(), nil)
	for table := range net.TableID(3) {
		s.write(table+1, backend.Async, 100)
	}
	s.holding = true
	newer := *s.catalog
	newer.Version++
	s.Receive(net.Message{Body: &net.Flush{Table: 2, Catalog: &newer}})
	coretest.Equal(t, "catalog", s.Catalog(), &newer)
	s.env.Run(0)
	s.expectSeals("t2 x1 flush")
	coretest.Equal(t, "replies", len(coretest.Bodies[*net.Flushed](s.env)), 0)
	s.write(2, backend.Async, 101)
	all := s.flush()
	s.release()
	coretest.Equal(t, "replies", len(coretest.Bodies[*net.Flushed](s.env)), 1)
	s.expectWaiting(all)
	s.release()
	s.expect(all, nil)
	s.expectAtRest()
}

func TestAFlushFailsWithItsCommit(t *testing.T) {
	s := newScript(t)
	s.refuseCommits()
	s.write(1, backend.Async, 100)
	s.Receive(net.Message{Body: &net.Flush{Catalog: s.catalog}})
	s.env.Run(retry)
	coretest.Equal(t, "replies", coretest.Bodies[*net.Unavailable](s.env), []*net.Unavailable{{Reason: "not now"}})
}

func TestCloseCommitsAllAndOnlyObservesAWALThatWillNotClose(t *testing.T) {
	for _, failures := range []int{0, 1} {
		s := newScript(t, twoWALs)
		s.write(1, backend.Async, 100)
		if failures > 0 {
			s.disk.Fail("close /b")
		}
		closed := &outcome{}
		s.Close(func(err error) {
			closed.set(err)
			coretest.Equal(t, "open files", s.disk.OpenFiles, 0)
		})
		s.env.Run(0)
		s.expect(closed, nil)
		s.expectCommitted(1, 100)
		s.expectSeen(core.LogFailed, failures)
	}
}

func TestCloseSaysSoIfItLeavesLoadsToTheNextStart(t *testing.T) {
	s := newScript(t)
	s.refuseCommits()
	s.write(1, backend.Async, 100)
	closed := &outcome{}
	s.Close(closed.set)
	s.env.Run(retry)
	if closed.Err == nil {
		t.Errorf("Close gave %+v", closed)
	}
	s.answer = nil
	s.restart()
	s.expectCommitted(1, 100)
}

func TestAnAnswerOfTheWrongKindIsAFailureThatNamesIt(t *testing.T) {
	s := newScript(t)
	answerEach[*net.CheckLabel](s, &net.Flushed{})
	coretest.Says(t, s.writeLabelled(1, backend.Sync, "a").Err, "answered with *net.Flushed")
	answerEach[*net.Commit](s, &net.Flushed{})
	sent := s.write(1, backend.Sync, 100)
	s.env.Run(retry)
	coretest.Says(t, sent.Err, "answered with *net.Flushed")
}

func TestAnAsyncLoadIsAnsweredByItsCommitIfThatComesFirst(t *testing.T) {
	s := newScript(t)
	s.disk.Before = func(string) error {
		s.env.Spend(time.Second)
		return nil
	}
	slow := s.write(1, backend.Async, 100)
	s.expectWaiting(slow)
	s.flush()
	coretest.Equal(t, "committed", slow.Committed, true)
	s.env.Run(time.Minute)
}
