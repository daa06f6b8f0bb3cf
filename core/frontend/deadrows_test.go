package frontend_test

import (
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

// forgetful is a table that keeps no history.
var forgetful = net.Table{Retention: time.Microsecond}

func spanOf(length time.Duration) func(*frontend.Config) {
	return func(c *frontend.Config) { c.MergeSpan = func(*net.Table) time.Duration { return length } }
}

func TestARowsetIsPurgedWhenThatIsWorthIt(t *testing.T) {
	const never = time.Hour
	for name, c := range map[string]struct {
		dead, bytes int64
		span, after time.Duration
	}{
		"half is dead":                    {55, 5000, 0, 0},
		"less, once deletions have ended": {54, 5000, 0, checkpointAge},
		"a fifth":                         {22, 5000, 0, checkpointAge},
		"under a fifth":                   {21, 5000, 0, never},
		"any of a small one":              {1, 1000, 0, checkpointAge},
		"under a retention, nearly all":   {100, 5000, time.Hour, 0},
		"under a retention, most":         {99, 5000, time.Hour, checkpointAge},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, foldAt(1000, 1000), spanOf(c.span))
			table := s.create(forgetful)
			s.commitRows(table, 110, c.bytes)
			s.env.Run(1500 * time.Millisecond)
			s.env.Skew = 500 * time.Millisecond // The deletion is dated on a second, when tables are looked at.
			s.remove(table, mark(0, c.dead))
			s.env.Skew = 0
			s.env.Run(checkpointAge)
			coretest.Equal(t, "purged early", len(s.store.Merges) > 0, c.after == 0)
			s.env.Run(500 * time.Millisecond)
			coretest.Equal(t, "purged", s.history(table).Parts[0].Rows() == 110-c.dead, c.after != never)
		})
	}
}

func TestADeadRowsetGoesUnreadOnceHistoryHasPassedIt(t *testing.T) {
	s := newScript(t)
	table := s.create(net.Table{Retention: 2 * checkpointAge})
	s.commitRows(table, 10, 100)
	s.commitRows(table, 0, 100)
	s.remove(table, mark(0, 10))
	s.env.Run(2*checkpointAge - time.Second)
	s.expectParts(table, "1", "2")
	s.env.Run(2 * time.Second)
	s.expectParts(table, "2")
	coretest.Equal(t, "deletions remembered", s.history(table).Deletions, nil)
	coretest.Equal(t, "merges", s.store.Merges, nil)
	coretest.Equal(t, "files", len(s.store.Names()), 1)
}

func TestAPurgeKeepsTheDeadRowsThatHistoryNeeds(t *testing.T) {
	s := newScript(t)
	s.commitRows(1, 10, 100)
	s.commitRows(2, 10, 100)
	s.remove(2, mark(0, 9))
	s.remove(1, frontend.Removal{Masks: map[int]core.Mask{0: {Dead: 8, Expired: 5, Data: []byte("rows")}}})
	s.checkpoint()
	s.expectSeen(core.PartsMerged, 1)
	s.expectMasks(1, "v1-2: 3 of 0+5")
	s.expectMasks(2, "v2-2: 9 of 0+10")
	coretest.Equal(t, "files", len(s.store.Names()), 3)
}

func TestAForcedDeletionLeavesNoDeadRowOnTheDisk(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.Compaction.MinRowsets = 9 })
	for range 3 {
		s.commitRows(1, 100, 5000)
	}
	s.remove(1, mark(0, 1))
	forced := mark(2, 1)
	forced.Force = true
	s.remove(1, forced)
	s.env.Run(s.config.ExpiryInterval)
	s.expectMasks(1)
	s.expectSeen(core.PartsMerged, 2)
	coretest.Equal(t, "the horizon of the purge", s.env.Seen(core.PartsMerged)[0].Version, 5)
	s.remove(1, mark(1, 1))
	before := s.Published()
	s.restart()
	s.env.Run(time.Minute)
	coretest.Equal(t, "tables", s.Published(), before)
}

func TestAPurgeThatWasDueIsTakenUpFromACheckpoint(t *testing.T) {
	s := newScript(t)
	table := s.create(forgetful)
	s.commitRows(table, 10, 100)
	s.failStore("merge")
	s.remove(table, frontend.Removal{Masks: map[int]core.Mask{0: {Dead: 8, Expired: 5, Data: []byte("rows")}}})
	s.env.Run(s.config.ExpiryInterval)
	s.expectSeen(core.UpkeepFailed, 1)
	coretest.Equal(t, "files after a failed purge", len(s.store.Names()), 1)
	s.checkpoint()
	s.store.Before = nil
	s.config.Store = struct{ core.Store }{s.store}
	s.restart()
	coretest.Says(t, s.env.Seen(core.UpkeepFailed)[0].Err, "knows nothing of masks")
	s.config.Store = s.store
	s.restart()
	s.expectMasks(table)
}

func TestNeitherPurgesNorDeletionsStarve(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	forced := mark(0, 1)
	forced.Force = true
	for table := range net.TableID(2) {
		s.commitRows(table+1, 100, 5000)
		s.remove(table+1, forced)
	}
	s.env.Run(s.config.ExpiryInterval)

	// The purge ends under a deletion, which then marks its rows. Table 2 gets the worker next.
	first := s.takeTurn(1)
	second := s.askTurn(1, frontend.DeletionOptions{})
	s.env.Run(2 * time.Second)
	s.expectSeen(core.PartsMerged, 0)
	_, err := s.finish(first, mark(0, 2))
	coretest.Equal(t, "error", err, nil)
	s.expectSeen(core.PartsMerged, 0)
	s.expectTurn(second, outcome{Done: true})
	third := s.askTurn(1, frontend.DeletionOptions{})
	s.env.Run(2 * time.Second)
	coretest.Equal(t, "purges begun while one would lose again", len(s.store.Merges), 2)

	second.release()
	s.env.Run(0)
	s.expectTurn(third, outcome{})
	s.env.Run(time.Second)
	s.expectTurn(third, outcome{Done: true})
	s.expectSeen(core.PartsMerged, 2)
	coretest.Equal(t, "files", len(s.store.Names()), 3)
}

func TestAPurgeThatEndsUnderADeletionOfOtherRowsIsKept(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	s.commitRows(1, 100, 5000)
	s.commitRows(1, 100, 5000)
	forced := mark(0, 1)
	forced.Force = true
	s.remove(1, forced)
	s.env.Run(s.config.ExpiryInterval)
	open := s.takeTurn(1)
	s.env.Run(time.Second)
	_, err := s.finish(open, mark(1, 2))
	coretest.Equal(t, "error", err, nil)
	s.expectMasks(1, "v4-4: 2 of 0+100")
	coretest.Equal(t, "merges", len(s.store.Merges), 1)
}

func TestADeletionThatComesAfterAPurgeHasLostWaitsForItsNextTry(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	s.commitRows(1, 100, 5000)
	forced := mark(0, 1)
	forced.Force = true
	s.remove(1, forced)
	s.env.Run(s.config.ExpiryInterval)
	s.remove(1, mark(0, 2))
	s.env.Run(time.Second)
	next := s.askTurn(1, frontend.DeletionOptions{})
	s.expectTurn(next, outcome{})
	s.env.Run(time.Second)
	s.expectTurn(next, outcome{Done: true})
}

// cancelling finds that the live rows of each rewrite cancel each other out.
type cancelling struct{ *coretest.Store }

func (c cancelling) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (net.Rowset, *core.Mask, error) {
	rowset, mask, err := c.Store.Rewrite(name, maskName, table, parts, past, horizon)
	rowset.Rows = mask.Dead
	return rowset, mask, err
}

func TestARewrittenRowsetGoesAtOnceIfHistoryHasPassedAllOfIt(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.Store = cancelling{c.Store.(*coretest.Store)} })
	s.slowMerges()
	table := s.create(net.Table{Retention: 1500 * time.Millisecond})
	s.commitRows(table, 10, 100)
	s.remove(table, frontend.Removal{Masks: map[int]core.Mask{0: {Dead: 8, Expired: 5, Data: []byte("rows")}}})
	s.env.Run(1500 * time.Millisecond)
	s.env.Skew = time.Minute
	s.commit(s.group(table))
	s.env.Run(time.Second)
	s.expectSeen(core.PartsMerged, 1)
	s.expectParts(table)
}

func TestAPurgedRowsetStaysCollapsed(t *testing.T) {
	s := newScript(t)
	table := s.create(net.Table{Keyed: true, Retention: time.Microsecond})
	s.commitRows(table, 10, 100)
	s.env.Run(3 * time.Second)
	s.remove(table, mark(0, 5))
	s.env.Run(3 * time.Second)
	s.expectParts(table, "c1")
	s.expectMasks(table)
	coretest.Equal(t, "merges", len(s.store.Merges), 2)
}

func TestRowsetsOfDifferentSpansAreKeptApartUntilTheyAreOld(t *testing.T) {
	s := newScript(t, spanOf(10*time.Second), func(c *frontend.Config) { c.Compaction.MaxRowsets = 99 })
	s.env.Run(time.Second)
	s.commitRowsets(1, 2)
	s.env.Run(10 * time.Second)
	s.commitRowsets(1, 2)
	s.expectParts(1, "1", "2", "3", "4")
	s.commitRowsets(1, 1)
	s.expectParts(1, "1", "2", "3-5")
	s.env.Run(79 * time.Second)
	s.commit(s.group(1))
	s.expectParts(1, "1", "2", "3-5")
	s.env.Run(2 * time.Second)
	s.expectParts(1, "1-5")
}

func TestARowsetThatIsAboutToExpireIsNotSorted(t *testing.T) {
	for history, want := range map[time.Duration]string{25 * time.Second: "c1", 32 * time.Second: "1"} {
		s := newScript(t, spanOf(10*time.Second))
		table := s.create(net.Table{Keyed: true, Retention: history})
		s.commitRows(table, 10, 100)
		s.env.Run(79 * time.Second)
		s.expectParts(table, want)
		s.env.Run(5 * time.Second)
		s.expectParts(table, "c1")
	}
}

func TestALargeDeadRowsetIsNotCompacted(t *testing.T) {
	for bytes, want := range map[int64][]string{1000: {"1-4"}, 1001: {"1", "2", "4"}} {
		s := newScript(t)
		s.commitRows(1, 10, bytes)
		s.commitRows(1, 10, 1000)
		s.remove(1, mark(0, 0))
		s.commitRows(1, 10, 1000)
		s.expectParts(1, want...)
	}
}

func (s *script) readClock() (clock frontend.Clock) {
	s.ReadClock(func(found frontend.Clock, _ error) { clock = found })
	s.env.Run(0)
	return clock
}

func TestTheTrustedTimeFollowsOnlySmallJumpsOfTheClock(t *testing.T) {
	const downtime = 30 * time.Minute
	for name, c := range map[string]struct {
		between func(*script)
		jump    time.Duration
		trusted bool
	}{
		"drift":               {func(*script) {}, downtime / 30, true},
		"a jump":              {func(*script) {}, downtime/30 + time.Microsecond, false},
		"a jump back":         {func(*script) {}, -downtime, false},
		"downtime":            {(*script).restart, downtime, true},
		"too long a downtime": {(*script).restart, downtime + time.Microsecond, false},
		"with no retention":   {func(s *script) { s.must(s.ForgetClock) }, 2 * downtime, true},
	} {
		s := newScript(t, func(c *frontend.Config) { c.TrustedDowntime = downtime })
		s.must(s.ForgetClock)
		s.readClock()
		c.between(s)
		s.env.Skew = c.jump
		clock := s.readClock()
		coretest.Equal(t, name, clock.Trusted == clock.Wall, c.trusted)
		s.must(s.AcceptClock)
		coretest.Equal(t, "once accepted", s.readClock().Trusted, clock.Wall)
	}
}

func TestTheTrustedTimeIsForgottenOnlyOnceAndOutlastsACheckpoint(t *testing.T) {
	s := newScript(t)
	coretest.Equal(t, "with nothing to forget", s.begin(s.ForgetClock).Done, true)
	s.readClock()
	s.checkpoint()
	s.restart()
	s.env.Skew = time.Hour
	clock := s.readClock()
	coretest.Equal(t, "trusted", clock.Trusted == clock.Wall, false)
	s.expectAfterTheLog(func() *outcome { return s.begin(s.ForgetClock) })
}

func TestAJumpMayExpireATenthOfARetention(t *testing.T) {
	for wall, want := range map[core.Time]core.Time{1010: 1010, 1011: 1000} {
		now, heldBack := frontend.Clock{Wall: wall, Trusted: 1000}.For(100 * time.Microsecond)
		coretest.Equal(t, "time", now, want)
		coretest.Equal(t, "held back", heldBack, want != wall)
	}
}
