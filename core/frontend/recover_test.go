package frontend_test

import (
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func (s *script) checkpoints() []string {
	names, _ := s.config.Checkpoints.List()
	return names
}

// checkpoint waits for one, and for the log to be truncated.
func (s *script) checkpoint() { s.env.Run(checkpointAge + 2*time.Second) }

func (s *script) startError() error {
	s.Helper()
	s.boot()
	o := s.begin(s.Start)
	s.env.Run(0)
	s.expectSeen(core.FrontendFailed, 1)
	return o.Err
}

func (s *script) expectRecovered(entries int) {
	s.Helper()
	coretest.Equal(s, "recovery", s.env.Seen(core.FrontendRecovered), []core.Event{{Kind: core.FrontendRecovered, Count: entries}})
	s.expectSeen(core.FrontendStarted, 1)
}

func TestACheckpointFollowsTheOldestEntryByItsAge(t *testing.T) {
	s := newScript(t)
	coretest.Equal(t, "write", afero.WriteFile(s.disk, "/meta/checkpoint-1", nil, 0o600), nil)
	s.env.Run(checkpointAge - 1)
	s.expectSeen(core.CheckpointWritten, 0)
	s.env.Run(1)
	s.expectSeen(core.CheckpointWritten, 1)
	s.env.Run(3 * checkpointAge)
	s.expectSeen(core.CheckpointWritten, 1)
	s.create(net.Table{})
	s.checkpoint()
	coretest.Equal(t, "files", s.checkpoints(), []string{"checkpoint-00000000000000000007", "checkpoint-1"})
	s.restart()
	s.expectRecovered(0)
}

func TestACheckpointFollowsItsBytesOfLogOrItsOwnSize(t *testing.T) {
	// The log counts a commit as 64 bytes, its rowset's statistics, and its rows and labels with their lengths.
	const limit = 1000
	s := newScript(t, func(c *frontend.Config) { c.CheckpointBytes = limit })
	s.checkpoint()
	s.commit(s.inline(1, limit-4-1))
	s.expectSeen(core.CheckpointWritten, 1)
	s.drop(1)
	s.expectSeen(core.CheckpointWritten, 2)

	withStats := s.inRowset(2, 100, "label")
	withStats.Rowset.Stats = make([]byte, limit-64-len("label")-2)
	s.commit(withStats)
	s.expectSeen(core.CheckpointWritten, 3)
	size := int(s.env.Seen(core.CheckpointWritten)[2].Bytes)
	s.commit(s.inline(2, size-4-1))
	s.expectSeen(core.CheckpointWritten, 3)
	s.commit(s.group(2))
	s.expectSeen(core.CheckpointWritten, 4)
}

func TestAFailedCheckpointReleasesNoLogAndIsTriedAgain(t *testing.T) {
	for _, call := range []string{"write /meta", "sync /meta", "open /meta", "remove /meta"} {
		s := newScript(t, func(c *frontend.Config) { c.CheckpointBytes = 1000 })
		s.checkpoint()
		s.disk.Fail(call)
		s.commit(s.inline(1, 1000))
		s.env.Run(2 * retry)
		s.expectSeen(core.UpkeepFailed, 3)
		s.expectSeen(core.CheckpointWritten, 1)
		s.disk.Before = nil
		s.env.Run(retry)
		s.expectSeen(core.CheckpointWritten, 2)
	}
}

func TestAnUnfinishedCheckpointIsPassedOverButADamagedOneStopsTheStart(t *testing.T) {
	s := newScript(t)
	s.checkpoint()
	const newer = "/meta/checkpoint-00000000000000000099"
	coretest.Equal(t, "write", afero.WriteFile(s.disk, newer+".tmp", []byte("CPCK"), 0o600), nil)
	s.restart()
	coretest.Equal(t, "tables", s.tableIDs(), []net.TableID{1, 2})
	coretest.Equal(t, "rename", s.disk.Rename(newer+".tmp", newer), nil)
	if err := s.startError(); err == nil || !strings.Contains(err.Error(), "checkpoint-00000000000000000099 is corrupt") {
		t.Errorf("the start gave %v", err)
	}
}

func TestAStartNeedsTheCheckpointAndTheLogThatGoTogether(t *testing.T) {
	for _, lost := range []string{"/log", "/meta"} {
		for _, later := range []int{0, 1} {
			s := newScript(t)
			s.checkpoint()
			s.commitRowsets(1, later)
			coretest.Equal(t, "removal", s.disk.RemoveAll(lost), nil)
			if _, ok := errors.AsType[*log.CorruptionError](s.startError()); !ok {
				t.Errorf("without %s, the start gave %v", lost, s.startError())
			}
		}
	}
}

func TestOnASharedLogAnOldCheckpointIsWorthAnotherTry(t *testing.T) {
	s := newScript(t, shared)
	s.checkpoint()
	coretest.Equal(t, "removal", s.disk.RemoveAll("/meta"), nil)
	coretest.Equal(t, "the start", s.startError(), core.ErrUnavailable)
}

func TestRowsetsWithNoCommitLogStopTheStart(t *testing.T) {
	s := newEmptyScript(t)
	s.failStore("list")
	coretest.Equal(t, "a start that cannot look", s.startError(), error(syscall.EIO))
	s.store.Before = nil
	s.store.Add("t1-n0-e0-1")
	if err := s.startError(); err == nil || !strings.Contains(err.Error(), "the commit log is missing") {
		t.Errorf("the start gave %v", err)
	}
}

// setUpEntries are what newScript writes to a shared log.
const setUpEntries = 6

// newStandby follows the script's frontend, by a clock of its own.
func (s *script) newStandby() *script {
	standby := *s
	standby.boot()
	standby.Follow()
	standby.env.Run(0)
	return &standby
}

func TestAStandbyKeepsUpUntilItTakesOver(t *testing.T) {
	s := newScript(t, shared)
	standby := s.newStandby()
	s.create(net.Table{})
	standby.env.Run(2 * retry)
	coretest.Equal(t, "progress", standby.env.Events, []core.Event{
		{Kind: core.StandbyCaughtUp, Count: setUpEntries}, {Kind: core.StandbyCaughtUp, Count: 1},
	})
	s.create(net.Table{})
	standby.must(standby.Start)
	coretest.Equal(t, "tables", standby.tableIDs(), []net.TableID{1, 2, 3, 4})
	standby.create(net.Table{})
	standby.env.Run(2 * retry)
	standby.expectSeen(core.StandbyCaughtUp, 2)
}

func TestAStandbyDoesNotReadACheckpointThatItHasReached(t *testing.T) {
	s := newScript(t, shared)
	standby := s.newStandby()
	s.checkpoint()
	s.disk.Calls = nil
	standby.must(standby.Start)
	standby.expectRecovered(setUpEntries)
	if slices.ContainsFunc(s.disk.Calls, func(call string) bool { return strings.HasPrefix(call, "read") }) {
		t.Errorf("the takeover made the calls %v", s.disk.Calls)
	}
}

func TestAStandbyThatFellBehindStartsFromTheCheckpoint(t *testing.T) {
	for _, looks := range []int{0, 1, 2} {
		s := newScript(t, shared)
		standby := s.newStandby()
		s.create(net.Table{})
		s.checkpoint()
		standby.env.Run(time.Duration(looks) * retry)
		standby.expectSeen(core.UpkeepFailed, min(looks, 1))
		standby.must(standby.Start)
		coretest.Equal(t, "tables", standby.tableIDs(), []net.TableID{1, 2, 3})
	}
}

func TestATakeoverWaitsForTheStandbysRead(t *testing.T) {
	s := newScript(t, shared)
	s.boot()
	s.slowLog()
	s.Follow()
	started := s.begin(s.Start)
	s.env.Run(0)
	s.expectSeen(core.FrontendRecovered, 0)
	s.env.Run(retry)
	coretest.Equal(t, "the start", *started, outcome{Done: true})
	s.expectRecovered(setUpEntries)
}

func TestAStartThatMeetsADamagedLogChangesNothingHoweverLongItLingers(t *testing.T) {
	s := newScript(t)
	s.env.Run(2 * time.Second)
	const segment = "/log/0000000001.log"
	data, _ := afero.ReadFile(s.disk, segment)
	data[100] ^= 1
	coretest.Equal(t, "write", afero.WriteFile(s.disk, segment, data, 0o600), nil)
	coretest.Says(t, s.startError(), segment+" is corrupt")
	s.env.Run(time.Minute)
	coretest.Says(t, s.startError(), segment+" is corrupt")
}

func TestACheckpointNeverReachesTheDiskBeforeTheLogThatItHolds(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.CheckpointBytes = 1000 })
	s.disk.Before = func(call string) error {
		if strings.HasPrefix(call, "sync /log") {
			s.env.Spend(time.Millisecond)
		}
		return nil
	}
	s.send(1, s.inline(1, 1000))
	s.send(1, s.inline(1, 100))
	s.env.Run(time.Millisecond)
	s.expectSeen(core.CheckpointWritten, 0)
	s.env.Run(time.Millisecond)
	s.expectSeen(core.CheckpointWritten, 1)
}
