package frontend_test

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func foldAt(table, all int64) func(*frontend.Config) {
	return func(c *frontend.Config) { c.FoldBytes, c.InlineLimit = table, all }
}

// slowMerges makes each take a second.
func (s *script) slowMerges() {
	s.store.Before = func(verb, _ string) error {
		if verb == "merge" {
			s.env.Spend(time.Second)
		}
		return nil
	}
}

// failStore fails the store's calls that start with a prefix, such as "merge t1", and lists the second of each.
func (s *script) failStore(prefix string) *[]int {
	tries := new([]int)
	s.store.Before = func(verb, name string) error {
		if !strings.HasPrefix(verb+" "+name, prefix) {
			return nil
		}
		*tries = append(*tries, int(s.env.Now()/time.Second))
		return syscall.EIO
	}
	return tries
}

func (s *script) commitRowsets(table net.TableID, count int) {
	s.Helper()
	for range count {
		s.commit(s.inRowset(table, 100))
	}
}

func TestATablesInlineRowsAreFoldedAtTheirSize(t *testing.T) {
	s := newScript(t, foldAt(200, 1000))
	s.commit(s.inline(1, 199))
	s.commit(s.inline(2, 100))
	s.commit(s.inline(2, 100))
	s.expectParts(1, "i1")
	s.expectParts(2, "1-2")
	s.expectSeen(core.PartsMerged, 1)
}

func TestInlineRowsThatCanGrowNoMoreAreFoldedAtOnce(t *testing.T) {
	s := newScript(t)
	s.commit(s.inline(1, 100))
	s.commit(s.inRowset(1, 100))
	s.expectParts(1, "1", "2")
	s.commit(s.inline(2, 100))
	s.truncate(2)
	s.expectParts(2, "1")
}

func TestTheFullestTableIsFoldedPastHalfOfTheInlineLimit(t *testing.T) {
	s := newScript(t, foldAt(1000, 1000))
	s.create(net.Table{})
	s.commit(s.inline(1, 200))
	s.commit(s.inline(2, 200))
	s.commit(s.inline(3, 100))
	s.expectSeen(core.PartsMerged, 0)
	s.commit(s.inline(3, overhead))
	s.expectParts(1, "1")
	s.expectSeen(core.PartsMerged, 1)
}

func TestOldInlineRowsAreFoldedInTurnsAlsoAfterARestart(t *testing.T) {
	s := newScript(t)
	s.create(net.Table{})
	s.commit(s.inline(2, 100))
	s.commit(s.inline(3, 100))
	s.restart()
	s.env.Run(checkpointAge)
	s.expectParts(2, "1")
	s.env.Run(checkpointAge/4 - 1)
	s.expectParts(3, "i1")
	s.env.Run(1)
	s.expectParts(3, "1")
}

func TestInlineCommitsPastTheLimitWaitForAFold(t *testing.T) {
	s := newScript(t, foldAt(1000, 1000))
	s.create(net.Table{})
	s.register(2)
	s.slowMerges()
	s.commit(s.inline(1, 1000))
	s.commit(s.inline(1, 100))
	s.commit(s.inRowset(3, 100))
	repeated := s.inline(1, 100)
	replaced := s.ask(1, repeated)
	held := []reply{s.ask(1, repeated), s.ask(1, s.inline(2, 100)), s.ask(2, s.inline(1, 100))}
	s.expectSeen(core.CommitHeld, 4)
	coretest.Equal(t, "an answer before the fold", held[0].body(), nil)
	s.env.Run(time.Second)
	for _, r := range held {
		coretest.Equal(t, "an answer after the fold", r.kind(), "*net.Committed")
	}
	coretest.Equal(t, "the answer to an older copy", replaced.body(), nil)
}

func TestATableThatCannotBeFoldedIsRefusedAndHoldsUpNoOther(t *testing.T) {
	s := newScript(t, foldAt(1000, 1000))
	tries := s.failStore("merge t1")
	s.commit(s.inline(1, 900))
	s.commit(s.inline(1, 100))
	coretest.Equal(t, "a commit at the table's limit", s.ask(1, s.inline(1, 100)).kind(), "*net.Unavailable")
	s.commit(s.group(1))
	s.commit(s.inline(2, 400))
	s.commit(s.inline(2, 100))
	s.expectParts(2, "i1", "i2")
	s.commit(s.inline(2, 100))
	s.expectParts(2, "1-3")
	s.env.Run(3 * retry)
	coretest.Equal(t, "tries", *tries, []int{0, 1, 2, 3})
	s.expectSeen(core.UpkeepFailed, 4)
	coretest.Equal(t, "rowsets", len(s.store.Names()), 1)
	s.store.Before = nil
	s.env.Run(retry)
	s.commit(s.inline(1, 100))
	s.expectParts(1, "1-2", "i4")
}

func TestAFailedFoldIsTriedAgainHoweverSmall(t *testing.T) {
	s := newScript(t, foldAt(1000, 1000))
	s.failStore("merge")
	s.commit(s.inline(1, 501))
	s.store.Before = nil
	s.env.Run(retry)
	s.expectParts(1, "1")
}

func TestACrowdedTableWaitsForCompaction(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	s.commit(s.inRowset(1, s.config.Compaction.FullBytes))
	s.commitRowsets(1, 4)
	s.commitRowsets(2, 4)
	held := []reply{s.ask(1, s.inRowset(1, 100)), s.ask(1, s.inline(2, 100))}
	for _, r := range held {
		coretest.Equal(t, "an answer before the merge", r.body(), nil)
		s.env.Run(time.Second)
		coretest.Equal(t, "an answer after the merge", r.kind(), "*net.Committed")
	}
	s.expectParts(2, "1-3", "4", "i5")
}

func TestACrowdedTableThatNoMergeCanHelpGoesOn(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.Compaction.FanIn = 9 })
	s.commitRowsets(1, 6)
	s.expectSeen(core.CommitHeld, 0)
}

func TestACrowdedTableIsRefusedWhileItsFoldFails(t *testing.T) {
	s := newScript(t)
	s.failStore("merge")
	s.commit(s.inline(1, 100))
	s.commitRowsets(1, 4)
	coretest.Equal(t, "answer", s.ask(1, s.inRowset(1, 100)).kind(), "*net.Unavailable")
}

func TestFailedCompactionBacksOffUnlessCommitsDependOnIt(t *testing.T) {
	for maxRowsets, want := range map[int][]int{100: {0, 1, 3, 7, 15}, 7: {0, 1, 2, 3, 4}} {
		s := newScript(t, func(c *frontend.Config) { c.Compaction.MaxRowsets = maxRowsets })
		tries := s.failStore("merge")
		s.commitRowsets(1, 7)
		s.env.Run(time.Minute)
		coretest.Equal(t, "tries", *tries, want)
	}
}

func TestRowsetsThatAFailedMergeWentPastAreTriedAgainLater(t *testing.T) {
	for keyed, want := range map[bool]string{false: "1-3", true: "c1-3"} {
		s := newScript(t, func(c *frontend.Config) {
			if keyed {
				c.Compaction.MinRowsets = 9
			}
		})
		table := s.create(net.Table{Keyed: keyed, Retention: time.Microsecond})
		s.failStore("merge")
		s.commitRowsets(table, 3)
		s.env.Run(checkpointAge - 1)
		s.store.Before = nil
		s.expectParts(table, "1", "2", "3")
		s.env.Run(1)
		s.expectParts(table, want)
	}
}

func TestAMergeWhoseTableGoesLeavesNothing(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	s.commitRowsets(1, 3)
	s.commitRowsets(2, 3)
	s.drop(1)
	s.env.Run(2 * time.Second)
	s.expectParts(2, "1-3")
	coretest.Equal(t, "rowsets", s.store.Names(), []string{s.history(2).Parts[0].Rowset.Name})
	s.expectSeen(core.UpkeepFailed, 0)
}

func TestRetiredRowsetsAreMergedOnlyWithEachOther(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	s.commitRowsets(2, 3)
	s.commitRowsets(1, 3)
	s.truncate(1)
	s.commitRowsets(1, 1)
	s.env.Run(2 * time.Second)
	s.expectParts(1, "1-3", "5")
	coretest.Equal(t, "the merge's past", s.store.Merges[1].Past, core.Past{})
}

func TestAMergeIsToldWhatItMustKeep(t *testing.T) {
	s := newScript(t, foldAt(100, 1000))
	first := s.history(1).Table
	s.commit(s.inline(1, 100))
	s.alter(1, net.Grouping{})
	s.commit(s.inline(1, 100))
	coretest.Equal(t, "the first merge", s.store.Merges[0].Past, core.Past{Oldest: true})
	coretest.Equal(t, "the second", s.store.Merges[1].Past, core.Past{Definitions: []*net.Table{first}})
}

func TestOnlyExpiredRowsOfKeyedTablesAreCollapsed(t *testing.T) {
	s := newScript(t)
	keyed := s.create(net.Table{Keyed: true, Retention: 16 * time.Second})
	plain := s.create(net.Table{Retention: 16 * time.Second})
	s.commitRowsets(keyed, 1)
	s.commitRowsets(plain, 1)
	s.env.Run(10 * time.Second)
	s.commitRowsets(keyed, 1)
	s.env.Run(10 * time.Second)
	s.expectParts(keyed, "c1", "2")
	s.expectParts(plain, "1")
	coretest.Equal(t, "the merge's past", s.store.Merges[0].Past, core.Past{Expired: true, Oldest: true})
	s.expectSeen(core.HistoryExpired, 2)
}

func TestAQuietTableIsCollapsedFurther(t *testing.T) {
	s := newScript(t)
	table := s.create(net.Table{Keyed: true, Retention: time.Microsecond})
	s.commit(s.inRowset(table, 5000))
	s.env.Run(1500 * time.Millisecond)
	s.env.Skew = 500 * time.Millisecond // The commit is dated on a second, when tables are looked at.
	s.commit(s.inRowset(table, 100))
	s.env.Skew = 0
	s.env.Run(checkpointAge)
	s.expectParts(table, "c1", "2")
	s.env.Run(500 * time.Millisecond)
	s.expectParts(table, "c1-2")
}

func TestCompactionAndCollapsingNeverTakeTheSameRowset(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.Compaction.MaxRowsets = 9 })
	table := s.create(net.Table{Keyed: true, Retention: time.Microsecond})
	s.store.Before = func(string, string) error {
		s.env.Spend(time.Minute)
		return nil
	}
	s.commitRowsets(table, 1)
	s.env.Run(2 * time.Second)
	s.commitRowsets(table, 3)
	other := s.create(net.Table{Keyed: true, Retention: time.Microsecond})
	s.commitRowsets(other, 3)
	s.env.Run(time.Minute)
	s.expectParts(table, "c1", "2-4")
}

func TestFailedRemovalsAndSweepsAreTriedAgain(t *testing.T) {
	s := newScript(t)
	s.commitRowsets(1, 2)
	tries := s.failStore("remove")
	s.drop(1)
	s.env.Run(2 * retry)
	coretest.Equal(t, "removals", *tries, []int{0, 1, 2})
	s.inRowset(2, 100)
	tries = s.failStore("list")
	s.register(1)
	coretest.Equal(t, "sweeps", *tries, []int{2})
	s.expectSeen(core.UpkeepFailed, 4)
	s.store.Before = nil
	s.env.Run(checkpointAge)
	coretest.Equal(t, "rowsets", s.store.Names(), nil)
}

func TestASweepTakesOnlyWhatCanNeverBeCommitted(t *testing.T) {
	s := newScript(t)
	used := s.commit(s.inRowset(1, 100)).Rowset.Name
	undecided := s.commit(s.twoPhase(1, "a")).Rowset.Name
	s.inRowset(1, 100)
	s.store.Add("notes.txt")
	s.store.Add("t1-n0-e1-9")
	s.store.Add("t1-n1-e2-9")
	s.register(1)
	coretest.Equal(t, "after the backend's restart", s.store.Names(), []string{"notes.txt", "t1-n0-e1-9", used, undecided, "t1-n1-e2-9"})
	s.restart()
	coretest.Equal(t, "after the frontend's", s.store.Names(), []string{"notes.txt", used, undecided, "t1-n1-e2-9"})
}

func TestASweepTakesWhatALiveBackendHasSettled(t *testing.T) {
	s := newScript(t)
	for _, name := range []string{"t1-n1-e1-5", "t1-n1-e1-6", "t1-n1-e2-1"} {
		s.store.Add(name)
	}
	s.silent[1] = true
	s.ask(1, &net.Heartbeat{Epoch: 1, SettledRowsets: 5})
	s.env.Run(checkpointAge)
	coretest.Equal(t, "rowsets", s.store.Names(), []string{"t1-n1-e1-6", "t1-n1-e2-1"})
}

func TestAStartTakesUpTheMergesThatWereDue(t *testing.T) {
	s := newScript(t)
	s.failStore("merge")
	s.commitRowsets(1, 3)
	s.store.Before = nil
	s.restart()
	s.expectParts(1, "1-3")
}

func TestAFailedCompactionIsTriedAgainHoweverLongItsTableIsIdle(t *testing.T) {
	s := newScript(t)
	s.failStore("merge")
	s.commitRowsets(1, 3)
	s.env.Run(5 * checkpointAge)
	s.store.Before = nil
	s.env.Run(2 * checkpointAge)
	s.expectParts(1, "1-3")
}

func TestAMergeThatSucceedsEndsItsTablesFailure(t *testing.T) {
	s := newScript(t, foldAt(1000, 1000))
	s.failStore("merge")
	s.commit(s.inline(1, 600))
	s.slowMerges()
	s.env.Run(retry)
	s.commit(s.inline(1, 100))
	s.env.Run(3 * time.Second)
	s.expectParts(1, "1", "i2")
}

func TestTheBackOffStartsOverOnceCompactionHasWorked(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.Compaction.MaxRowsets = 100 })
	s.failStore("merge")
	s.commitRowsets(1, 4)
	s.store.Before = nil
	s.env.Run(retry)
	s.expectParts(1, "1", "2-4")
	tries := s.failStore("merge")
	s.commitRowsets(1, 3)
	s.env.Run(time.Minute)
	coretest.Equal(t, "tries", *tries, []int{1, 2})
}

func TestCompactionGetsTheRowsetsOfACollapseThatFailed(t *testing.T) {
	s := newScript(t)
	table := s.create(net.Table{Keyed: true, Retention: time.Microsecond})
	s.store.Before = func(string, string) error {
		s.store.Before = nil
		s.env.Spend(time.Minute)
		return syscall.EIO
	}
	s.commitRowsets(table, 1)
	s.env.Run(2 * time.Second)
	s.commitRowsets(table, 2)
	s.env.Run(time.Minute)
	coretest.Equal(t, "the next merge", describe(s.store.Merges[1].Parts), []string{"1", "2", "3"})
}

func TestASweepSparesTheFrontendsOwnRowsetOnlyWhileItIsWritten(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	s.commitRowsets(1, 3)
	s.register(1)
	s.env.Run(time.Second)
	merged := s.history(1).Parts[0].Rowset.Name
	coretest.Equal(t, "rowsets", s.store.Names(), []string{merged})
	s.drop(1)
	s.store.Add(merged) // A power cut has undone its removal.
	s.register(1)
	coretest.Equal(t, "rowsets", s.store.Names(), nil)
}

func TestAStoreThatKnowsNoMasksStillCollapses(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.Store = struct{ core.Store }{c.Store} })
	table := s.create(net.Table{Keyed: true, Retention: time.Microsecond})
	s.commitRowsets(table, 1)
	s.env.Run(3 * time.Second)
	s.expectParts(table, "c1")
}
