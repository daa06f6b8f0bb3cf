package backend_test

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func twoWALs(c *backend.Config) {
	c.WALs = []backend.WAL{{Dir: "/a", Limit: 1 << 20}, {Dir: "/b", Limit: 1 << 20}}
}

// logged lists the table of each load that a WAL still holds.
func (s *script) logged(dir string) (tables []net.TableID) {
	s.Helper()
	_, err := log.Inspect(s.disk, dir, func(_ uint64, data []byte) error {
		record, err := backend.ParseRecord(data)
		tables = append(tables, record.Table)
		return err
	})
	coretest.Equal(s, "reading the WAL", err, nil)
	return tables
}

func (s *script) expectFallback(o *outcome, reason string) {
	s.Helper()
	s.expect(o, nil)
	coretest.Equal(s, "fallback", o.Fallback, reason)
	coretest.Equal(s, "committed", o.Committed, reason != "")
}

func TestALoadMayTakeFourFifthsOfTheRoomInAWAL(t *testing.T) {
	empty := newScript(t).Stats().WALs[0].Bytes
	for size, reason := range map[int]string{800: "", 801: "wal_full"} {
		s := newScript(t, func(c *backend.Config) { c.WALs[0].Limit = empty + 1000 })
		coretest.Equal(t, "fallback", s.write(1, backend.Async, size).Fallback, reason)
	}
}

func TestAWALLeavesTheDisksReserveAndNoticesRoomComingBack(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.DiskReserve = 1000 })
	s.disk.Free = 1200
	s.restart()
	s.env.Run(time.Minute)
	s.expectFallback(s.write(1, backend.Async, 201), "disk_short")
	s.expectSeen(core.LoadFellBack, 1)
	s.disk.Free++
	s.env.Run(s.config.Log.SettleDelay)
	s.expectFallback(s.write(1, backend.Async, 201), "")
}

func TestAsyncLoadsWaitForTheirCommitWhileTheWALFails(t *testing.T) {
	s := newScript(t)
	s.disk.Fail("sync")
	s.expectFallback(s.write(1, backend.Async, 100), "wal_failed")
	s.expectFallback(s.write(1, backend.Async, 101), "wal_failed")
	coretest.Equal(t, "failure", s.Stats().WALs[0].Failure, error(syscall.EIO))
	s.disk.Before = nil
	s.env.Run(retry)
	s.expectFallback(s.write(1, backend.Async, 102), "")
	s.restart()
	s.expectCommitted(1, 100, 101, 102)
}

func TestALoadThatFellBackWaitsForItsCommitEvenIfTheWALRecovers(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.CallSends = 10 })
	s.holding = true
	s.disk.Fail("sync")
	waiting := s.write(1, backend.Async, 100)
	s.env.Run(retry)
	s.disk.Before = nil
	s.env.Run(retry)
	s.expectSeen(core.LoadLogged, 1)
	s.expectSeen(core.LoadFellBack, 1)
	s.expectWaiting(waiting)
}

func TestSomeAsyncLoadsNeverUseTheWAL(t *testing.T) {
	s := newScript(t)
	streamed := backend.Load{Table: s.catalog.Tables[0], Mode: backend.Async, Rowset: &net.Rowset{Name: s.NewRowsetName(1)}}
	s.expectFallback(s.submit(streamed), "load_too_large")
	s.config.WaitForCommit = true
	s.restart()
	coretest.Equal(t, "committed", s.write(1, backend.Async, 100).Committed, true)
	coretest.Equal(t, "the WAL", s.logged("/wal"), nil)
}

func TestAGroupTakesTheRoomiestWALThatWorksAndStaysThere(t *testing.T) {
	s := newScript(t, twoWALs)
	s.write(1, backend.Async, 500)
	s.write(2, backend.Async, 100)
	s.write(1, backend.Async, 100)
	s.write(3, backend.Async, 100)
	coretest.Equal(t, "the first WAL", s.logged("/a"), []net.TableID{1, 1})
	coretest.Equal(t, "the second WAL", s.logged("/b"), []net.TableID{2, 3})

	for i, dir := range []string{"/a", "/b"} {
		s = newScript(t, twoWALs, func(c *backend.Config) { c.WALs[i].Limit *= 2 })
		s.disk.Fail("sync " + dir)
		s.expectFallback(s.write(1, backend.Async, 100), "wal_failed")
		s.expectFallback(s.write(1, backend.Async, 100), "")
	}
}

func TestAWALKeepsAllFromItsOldestUncommittedLoadOn(t *testing.T) {
	s := newScript(t)
	s.write(1, backend.Async, 100)
	s.write(2, backend.Async, 100)
	s.write(3, backend.Async, 100)
	s.write(1, backend.Sync, 100)
	s.write(3, backend.Sync, 100)
	s.env.Run(2 * time.Second)
	coretest.Equal(t, "the WAL", s.logged("/wal"), []net.TableID{2, 3})
	s.env.Run(interval)
	coretest.Equal(t, "the WAL", s.logged("/wal"), nil)
}

func TestARestartReplaysWhatIsNeitherCommittedNorDropped(t *testing.T) {
	s := newScript(t)
	s.writeLabelled(1, backend.Async, "a")
	s.write(1, backend.Async, 200)
	s.write(2, backend.Async, 100)
	s.write(3, backend.Async, 100)
	s.write(2, backend.Sync, 100)
	s.changeCatalog(func(c *net.Catalog) { c.Tables = c.Tables[:2] })
	s.holding = true
	s.restart()
	coretest.Equal(t, "start", s.env.Seen(core.BackendStarted), []core.Event{
		{Kind: core.BackendStarted, Backend: self, Mark: net.Mark{Epoch: 2}, Count: 1, Bytes: 301},
	})
	coretest.Equal(t, "skipped", s.env.Seen(core.GroupSkipped), []core.Event{{Kind: core.GroupSkipped, Backend: self, Count: 2}})
	s.expectSeen(core.GroupRecovered, 1)
	coretest.Equal(t, "claims", s.Claims(1), []net.LabelStatus{{Label: "a", State: net.LabelAccepted, Table: 1, Txn: 1}})
	coretest.Equal(t, "tables", s.Stats().Tables, []backend.TableStats{{Table: 1, SealedGroups: 1, ReplayGroups: 1, Bytes: 301}})
	s.release()
	s.expectCommitted(1, 100, 200)
}

func TestAStartWithNothingToReplayStillReleasesTheWAL(t *testing.T) {
	s := newScript(t)
	s.expectSeen(core.GroupSkipped, 0)
	s.write(1, backend.Async, 100)
	s.flush()
	s.restart()
	s.expectSeen(core.GroupSkipped, 1)
	s.env.Run(2 * time.Second)
	coretest.Equal(t, "the WAL", s.logged("/wal"), nil)
}

func TestAReplayHoldsOnlyItsShareOfMemory(t *testing.T) {
	for name, c := range map[string]struct {
		memory    int64
		replayers int
		// reloads have begun, and sent groups are in memory, before the first commit ends.
		reloads, sent int
	}{
		"all fit in half":        {1800, 1, 0, 3},
		"one is read back":       {1799, 1, 1, 3},
		"one replayer":           {599, 1, 1, 1},
		"two replayers":          {600, 2, 1, 2},
		"two read back at once":  {900, 2, 2, 3},
		"one larger than memory": {200, 1, 1, 1},
		"the second must wait":   {1199, 1, 1, 2},
		"no room for a second":   {599, 2, 1, 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			for table := range net.TableID(3) {
				s.write(table+1, backend.Async, 100)
				s.write(table+1, backend.Async, 200)
			}
			s.config.MemoryLimit, s.config.Replayers = c.memory, c.replayers
			s.holding = true
			s.restart()
			s.expectSeen(core.GroupReloaded, c.reloads)
			s.expectMemory(300 * int64(c.sent))
			for range 3 {
				s.release()
			}
			for table := range net.TableID(3) {
				s.expectCommitted(table+1, 100, 200)
			}
			s.expectAtRest()
		})
	}
}

func TestAWALThatCannotBeOursStopsTheStart(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*script)
		want   string
	}{
		"another cluster": {func(s *script) { s.cluster++ }, "another data directory"},
		"a later epoch":   {func(s *script) { s.epoch-- }, "another data directory"},
		"a later table":   {func(s *script) { s.catalog = &net.Catalog{Version: 1, LastTable: 2} }, "another data directory"},
		"a second copy":   {func(s *script) { s.config.WALs = append(s.config.WALs, s.config.WALs[0]) }, "holds the same loads"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			s.write(3, backend.Async, 100)
			c.change(s)
			started := s.boot()
			s.env.Run(0)
			if started.Err == nil || !strings.Contains(started.Err.Error(), c.want) {
				t.Fatalf("the start gave %+v", started)
			}
			s.expectSeen(core.BackendFailed, 1)
			s.expectCommitted(3)
		})
	}
}

func TestAStartWaitsForTheFrontendAndAnswersNoFlushMeanwhile(t *testing.T) {
	s := newScript(t)
	answerEach[*net.Register](s, &net.Unavailable{})
	started := s.boot()
	s.env.Run(2 * retry)
	coretest.Equal(t, "requests", len(coretest.Bodies[*net.Register](s.env)), 3)
	answerEach[*net.Lease](s, &net.Unavailable{})
	s.env.Run(retry + s.config.HeartbeatInterval)
	s.Receive(net.Message{Body: &net.Flush{Catalog: s.catalog}})
	s.expect(s.write(1, backend.Async, 100), core.ErrUnavailable)
	s.expectWaiting(started)
	coretest.Equal(t, "flushes", coretest.Bodies[*net.Flushed](s.env), nil)
	s.answer = nil
	s.env.Run(s.config.HeartbeatInterval)
	s.expect(started, nil)
	beat := &net.Heartbeat{Epoch: 2, CatalogVersion: 1}
	coretest.Equal(t, "heartbeats", coretest.Bodies[*net.Heartbeat](s.env), []*net.Heartbeat{beat, beat, beat})
}

func TestAReplayCommitsATablesGroupsInOrderWhicheverWALsTheyAreIn(t *testing.T) {
	s := newScript(t, twoWALs)
	s.regroup(1, net.Grouping{Interval: interval, Bytes: 1})
	s.holding = true
	for _, size := range []int{100, 200, 300} {
		s.write(1, backend.Async, size)
	}
	coretest.Equal(t, "loads in the second WAL", len(s.logged("/b")), 1)
	s.holding = false
	s.restart()
	s.expectCommitted(1, 100, 200, 300)
}

func TestARecordThatIsCutShortOrOfANewerFormatIsAnError(t *testing.T) {
	whole := []byte{1, 1, 1, 1, 1, 1, 1, 1, 'a', 1, 'b'}
	record, err := backend.ParseRecord(whole)
	if err != nil || record.Label != "a" || string(record.Block.Data) != "b" {
		t.Fatalf("got %+v, %v", record, err)
	}
	for _, data := range [][]byte{whole[:len(whole)-1], append([]byte{2}, whole[1:]...)} {
		if _, err := backend.ParseRecord(data); err == nil {
			t.Errorf("%v was taken for a record", data)
		}
	}
}
