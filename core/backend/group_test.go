package backend_test

import (
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func TestAnAsyncLoadTakesEachStepInOrder(t *testing.T) {
	s := newScript(t)
	s.env.Events = nil
	got := s.write(1, backend.Async, 100)
	coretest.Equal(t, "reply", *got, outcome{true, backend.Result{Txn: 1, Mark: net.Mark{Epoch: 1, Group: 1}, Grouped: true}})
	s.env.Run(interval)
	var kinds []core.EventKind
	for _, event := range s.env.Events {
		kinds = append(kinds, event.Kind)
	}
	coretest.Equal(t, "steps", kinds, []core.EventKind{
		core.LoadJoined, core.LogSynced, core.LoadLogged, core.GroupSealed, core.GroupSent, core.GroupCommitted, core.WALReleased,
	})
	s.expectAtRest()
}

func TestTheIntervalCountsFromAGroupsFirstLoad(t *testing.T) {
	s := newScript(t)
	s.write(1, backend.Async, 100)
	s.env.Run(interval - 1)
	s.write(1, backend.Async, 101)
	s.expectSeals()
	s.env.Run(1)
	s.expectSeals("t1 x2 interval")
	s.expectCommitted(1, 100, 101)
}

func TestAGroupIsSealedAtItsBytesOrItsLabels(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.GroupLabels = 2 })
	s.regroup(1, net.Grouping{Interval: interval, Bytes: 200})
	for _, size := range []int{199, 100, 100, 100} {
		s.write(1, backend.Async, size)
	}
	s.writeLabelled(2, backend.Async, "a")
	s.write(2, backend.Async, 100)
	s.writeLabelled(2, backend.Async, "b")
	s.env.Run(2 * interval)
	s.expectSeals("t1 x2 bytes", "t1 x2 bytes", "t2 x3 labels")
}

func TestAWaitingWriterSealsItsGroupOnceThePreviousCommitIsDone(t *testing.T) {
	s := newScript(t)
	s.holding = true
	first := s.write(1, backend.Sync, 100)
	second := s.write(1, backend.Sync, 100)
	s.write(1, backend.Async, 100)
	s.expectSeals("t1 x1 a waiting writer")
	s.expectWaiting(first)
	s.release()
	coretest.Equal(t, "reply", first.Result, backend.Result{Txn: 1, Mark: net.Mark{Epoch: 1, Group: 1}, Grouped: true, Committed: true})
	s.expectSeals("t1 x1 a waiting writer", "t1 x2 a waiting writer")
	s.expectWaiting(second)
}

func TestALoadWithItsOwnTransactionSharesNoGroup(t *testing.T) {
	s := newScript(t)
	s.write(1, backend.Async, 100)
	got := s.write(1, backend.Off, 101)
	coretest.Equal(t, "reply", got.Result, backend.Result{Txn: 2, Mark: net.Mark{Epoch: 1, Group: 2}, Committed: true})
	s.expectSeals("t1 x1 a load with its own transaction", "t1 x1 its only load")
	s.expectCommitted(1, 100, 101)
}

func TestAnAlterAppliesToTheOpenGroup(t *testing.T) {
	for name, c := range map[string]struct {
		mode     backend.Mode
		grouping net.Grouping
		after    time.Duration
	}{
		"interval":         {backend.Sync, net.Grouping{Interval: interval / 2, Bytes: 101}, interval/2 - time.Second},
		"bytes":            {backend.Async, net.Grouping{Interval: interval, Bytes: 100}, 0},
		"a waiting writer": {backend.Sync, net.Grouping{Interval: interval, Bytes: 101, Adaptive: true}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			s.regroup(1, net.Grouping{Interval: interval, Bytes: 1000})
			s.write(1, c.mode, 100)
			s.env.Run(time.Second)
			s.regroup(1, c.grouping)
			s.env.Run(c.after)
			s.expectCommitted(1, 100)
			s.env.Run(2 * interval)
			s.expectSeals("t1 x1 " + name)
			coretest.Equal(t, "time open", s.env.Seen(core.GroupSealed)[0].Elapsed, time.Second+c.after)
		})
	}
}

func TestALongerIntervalHoldsForLoadsOfTheOlderRevisionToo(t *testing.T) {
	s := newScript(t)
	late := s.load(1, backend.Async, 100)
	s.write(1, backend.Async, 100)
	s.regroup(1, net.Grouping{Interval: 2 * interval, Bytes: 1000, Adaptive: true})
	s.submit(late)
	s.env.Run(2*interval - 1)
	s.expectSeals()
	s.env.Run(1)
	s.expectSeals("t1 x2 interval")
}

func TestALoadOfANewerRevisionBringsItsSettings(t *testing.T) {
	s := newScript(t)
	s.write(1, backend.Async, 100)
	load := s.load(1, backend.Async, 100)
	load.Table = &net.Table{ID: 1, Database: 1, Revision: 2, Grouping: net.Grouping{Interval: interval, Bytes: 200}}
	s.submit(load)
	s.expectSeals("t1 x2 bytes")
}

func TestTheLargestGroupIsSealedPastHalfOfMemory(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.MemoryLimit = 1000 })
	s.write(1, backend.Async, 100)
	s.write(2, backend.Async, 200)
	s.write(3, backend.Async, 200)
	s.expectSeals()
	s.write(1, backend.Async, overhead)
	s.expectSeals("t2 x1 memory pressure")
	s.expectCommitted(2, 200)
}

func TestTheOldestGroupsAreSealedPastHalfOfAWAL(t *testing.T) {
	measured := newScript(t)
	measured.write(2, backend.Async, 100)
	measured.write(1, backend.Async, 100)
	used := measured.Stats().WALs[0].Bytes

	for limit, seals := range map[int64][]string{
		2 * (used + 200): nil,
		2*(used+200) - 1: {"t2 x1 wal pressure"},
	} {
		s := newScript(t, func(c *backend.Config) { c.WALs[0].Limit = limit })
		s.write(2, backend.Async, 100)
		s.write(1, backend.Async, 100)
		s.holding = true
		s.write(1, backend.Async, 200)
		s.expectSeals(seals...)
		coretest.Equal(t, "commits", len(s.held), len(seals))
	}
}

func TestSealingGoesOnWhileTheWALStaysHalfFull(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.WALs[0].Limit = 2000 })
	s.write(2, backend.Async, 100)
	s.write(1, backend.Async, 1200)
	s.expectSeals("t2 x1 wal pressure", "t1 x1 wal pressure")
	s.expectAtRest()
}

func TestStatsDescribeWhatIsNotYetCommitted(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.CallSends = 10 })
	s.holding = true
	s.write(1, backend.Sync, 100)
	s.env.Run(time.Second)
	s.write(1, backend.Async, 200)
	s.write(2, backend.Async, 300)
	s.env.Run(time.Second)
	s.expectMemory(600)
	coretest.Equal(t, "tables", s.Stats().Tables, []backend.TableStats{
		{Table: 1, OpenLoads: 1, OpenBytes: 200, SealedGroups: 1, Bytes: 300, Age: 2 * time.Second},
		{Table: 2, OpenLoads: 1, OpenBytes: 300, Bytes: 300, Age: time.Second},
	})
}
