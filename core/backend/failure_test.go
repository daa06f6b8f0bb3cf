package backend_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

// failWrites makes each rowset fail, and lists the seconds at which one was tried.
func (s *script) failWrites() *[]int {
	tries := new([]int)
	s.store.Before = func(verb, _ string) error {
		if verb != "write" {
			return nil
		}
		*tries = append(*tries, int(s.env.Now()/time.Second))
		return syscall.EIO
	}
	return tries
}

// newStuckScript has an async load of 100 bytes in table 1, whose rowset has failed twice. The next try is a minute away.
func newStuckScript(t *testing.T, changes ...func(*backend.Config)) (*script, *[]int) {
	s := newScript(t, append(changes, inlineUnder(0))...)
	tries := s.failWrites()
	s.write(1, backend.Async, 100)
	s.flush()
	s.env.Run(retry)
	return s, tries
}

func TestFailedDiskWorkWaitsLongerEachTime(t *testing.T) {
	for _, c := range []struct {
		retries int
		longest time.Duration
		tries   []int
	}{
		{2, 1000 * time.Second, []int{0, 1, 61, 181, 1181}},
		{9, 200 * time.Second, []int{0, 1, 61, 181, 381, 581}},
	} {
		s, tries := newStuckScript(t, func(config *backend.Config) { config.ReplayRetries, config.ReplayMax = c.retries, c.longest })
		s.env.Run(time.Hour)
		coretest.Equal(t, "tries", (*tries)[:len(c.tries)], c.tries)
		coretest.Equal(t, "rowsets left behind", s.store.Names(), nil)
	}
}

func TestAFrontendThatRefusesIsAskedAgainAtTheSamePace(t *testing.T) {
	s := newScript(t)
	s.refuseCommits()
	sent := s.write(1, backend.Sync, 100)
	s.env.Run(retry - 1)
	s.expectWaiting(sent)
	s.env.Run(1)
	s.expect(sent, core.ErrUnknown)
	s.env.Run(8 * retry)
	s.expectSeen(core.CommitFailed, 10)
	s.answer = nil
	s.env.Run(retry)
	s.expectCommitted(1, 100)
	s.expectAtRest()
}

func TestWhoeverWaitsForATableCutsItsBackOffShort(t *testing.T) {
	for name, wait := range map[string]func(*script){
		"a writer":       func(s *script) { s.write(1, backend.Sync, 100) },
		"a flush":        func(s *script) { s.flush() },
		"a refused load": func(s *script) { s.write(1, backend.Async, 100); s.write(1, backend.Async, 100) },
	} {
		s, tries := newStuckScript(t, func(c *backend.Config) { c.TableQuota = 200 })
		wait(s)
		s.env.Run(2 * time.Minute)
		coretest.Equal(t, "tries after "+name, *tries, []int{0, 1, 2})
	}
}

func TestALoadThatNothingDurableKnowsOfIsRolledBack(t *testing.T) {
	s := newScript(t, inlineUnder(0))
	s.failWrites()
	s.writeLabelled(1, backend.Async, "logged")
	shared := s.writeLabelled(1, backend.Sync, "shared")
	alone := s.write(1, backend.Off, 100)
	open := s.write(1, backend.Sync, 100)
	s.env.Run(retry)
	for _, o := range []*outcome{shared, alone, open} {
		s.expect(o, core.ErrUnavailable)
	}
	s.expectSeen(core.LoadRolledBack, 3)
	s.expectMemory(0)
	s.expectSeen(core.GroupDiscarded, 2)
	coretest.Equal(t, "claims", len(s.Claims(1)), 1)
	s.store.Before = nil
	s.env.Run(time.Hour)
	commits := coretest.Bodies[*net.Commit](s.env)
	if len(commits) != 1 || commits[0].Rowset.Rows != 1 || len(commits[0].Labels) != 1 {
		t.Errorf("the commits were %+v", commits)
	}
	s.expectAtRest()
}

func TestAnOpenGroupThatIsRolledBackLeavesNoTimerOrBackOff(t *testing.T) {
	s := newScript(t, inlineUnder(0))
	s.regroup(1, net.Grouping{Interval: interval, Bytes: 1000})
	s.failWrites()
	s.write(1, backend.Off, 100)
	open := s.write(1, backend.Sync, 100)
	s.env.Run(2 * retry)
	s.expect(open, core.ErrUnavailable)
	s.expectAtRest()
	s.env.Run(interval)
	s.expectSeals("t1 x1 its only load")
}

func TestAFailingTableIsRefusedAtItsShareOfTheWALOrOfMemory(t *testing.T) {
	s, _ := newStuckScript(t, func(c *backend.Config) { c.TableQuota = 300 })
	s.expect(s.write(1, backend.Async, 200), nil)
	s.expect(s.write(1, backend.Async, 100), syscall.EIO)
	s.expect(s.write(2, backend.Async, 400), nil)
	s.expect(s.write(2, backend.Async, 400), nil)

	s, _ = newStuckScript(t, func(c *backend.Config) { c.MemoryLimit = 1200 })
	for range 2 {
		s.expectWaiting(s.write(1, backend.Sync, 300))
		s.expect(s.write(1, backend.Sync, 100), syscall.EIO)
		s.env.Run(retry)
	}
}

func TestAFailingTablesGroupsLeaveMemoryAndComeBackWhole(t *testing.T) {
	s, _ := newStuckScript(t)
	s.expectMemory(0)
	s.regroup(1, net.Grouping{Interval: interval, Bytes: 500})
	s.write(1, backend.Async, 200)
	s.write(2, backend.Async, overhead)
	s.expectMemory(200 + overhead)
	s.write(1, backend.Async, 300)
	s.expectMemory(overhead)
	s.write(1, backend.Async, 400)
	s.store.Before = nil
	s.env.Run(interval)
	coretest.Equal(t, "tables", s.Stats().Tables, []backend.TableStats{
		{Table: 1, SealedGroups: 3, ReplayGroups: 3, Bytes: 1000, Age: retry + interval, Failures: 2, Failure: s.Stats().Tables[0].Failure},
	})
	s.expectMemory(0)
	s.expectSeen(core.GroupEvicted, 4)
	s.env.Run(time.Minute)
	s.expectSeen(core.GroupReloaded, 4)
	var bytes []int64
	for _, commit := range coretest.Bodies[*net.Commit](s.env)[1:] {
		bytes = append(bytes, commit.Rowset.Bytes+commit.Rowset.Rows*overhead)
	}
	coretest.Equal(t, "sizes of the groups", bytes, []int64{100, 500, 400})
	s.expectAtRest()
}

func TestAnEvictionLetsWaitingLoadsIn(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.MemoryLimit = 1000 })
	s.holding = true
	s.write(1, backend.Async, 900)
	waiting := s.write(2, backend.Async, 200)
	s.refuseCommits()
	s.release()
	s.expect(waiting, nil)

	// This group is sealed before its load is durable, and can leave only then.
	s.disk.Before = func(string) error {
		s.env.Spend(time.Millisecond)
		return nil
	}
	s.write(1, backend.Async, 700)
	waiting = s.write(2, backend.Async, 200)
	s.env.Run(100 * time.Millisecond)
	s.expect(waiting, nil)
}

func TestAGroupThatCannotBeReadBackIsTriedAgain(t *testing.T) {
	s, _ := newStuckScript(t)
	s.store.Before = nil
	s.disk.Fail("read")
	s.env.Run(time.Minute)
	coretest.Equal(t, "failure", s.Stats().Tables[0].Failure, error(syscall.EIO))
	s.expectSeen(core.CommitFailed, 3)
	s.expectSeen(core.GroupEvicted, 2)
	s.expectMemory(0)
	s.disk.Before = nil
	s.env.Run(2 * time.Minute)
	s.expectSeen(core.GroupCommitted, 1)
	s.expectAtRest()
}

func TestAFailingTableSendsOneGroupAtATime(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.CommitBatch = 9 })
	s.refuseCommits()
	first := s.write(1, backend.Off, 100)
	second := s.write(1, backend.Off, 100)
	s.env.Run(retry)
	s.expect(first, core.ErrUnknown)
	s.expect(second, core.ErrUnavailable)
}
