package monitor

import (
	"encoding/json"
	"errors"
	"log/slog"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/net"
)

// capture is a log whose lines a test takes without their times.
type capture struct{ strings.Builder }

func (c *capture) logger(level slog.Level) *slog.Logger {
	return slog.New(newHandler(c, "text", level))
}

func (c *capture) expect(t *testing.T, lines ...string) {
	t.Helper()
	got := regexp.MustCompile(`(?m)^\d{4}-\S+ `).ReplaceAllString(c.String(), "")
	if want := strings.Join(append(lines, ""), "\n"); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
	c.Reset()
}

func newJournal(log *capture, level slog.Level) (j *journal, write func(time.Duration)) {
	j = &journal{logger: log.logger(level), level: level, sums: map[topic]*sum{}}
	start := time.Now()
	return j, func(after time.Duration) {
		j.write(start.Add(after), false, func(id net.TableID) string { return []string{"", "d.t", "d.u"}[id] })
	}
}

func TestALineLeadsWithComponentTableAndTransaction(t *testing.T) {
	var log capture
	logger := log.logger(slog.LevelInfo).With(keyComponent, "sql")
	logger.Debug("hidden")
	logger.Info("load refused", "rows", 2, keyTxn, 12, keyTable, "d.t", slog.Group("client", "user", "ann"))
	log.expect(t, "INFO [sql] table=d.t txn=12 load refused rows=2 client.user=ann")
}

func TestUsersTextCannotForgeALine(t *testing.T) {
	var log capture
	log.logger(slog.LevelInfo).Warn("one\ntwo", keyTable, "a txn=1", "label", "x\n\x1b[2J\xff")
	log.expect(t, `WARN table="a txn=1" "one\ntwo" label="x\n\x1b[2J\xff"`)
}

func TestJSONLinesCarryTheSameFields(t *testing.T) {
	var output strings.Builder
	settings := config.Default()
	settings.LogFormat = "json"
	m := New(settings, nil, &output)
	m.Observe(core.Event{Kind: core.CommitFailed, Table: 3, Txn: 12, Err: errors.New("disk on fire")})
	m.Close()
	type line struct {
		Level, Component, Table, Msg, Error string
		Txn, Code                           int
	}
	var got line
	want := line{"WARN", "backend", "#3", "commit failed", "disk on fire", 12, codeCommitFailed}
	if err := json.Unmarshal([]byte(output.String()), &got); err != nil || got != want {
		t.Errorf("got %s (%v)", output.String(), err)
	}
	if kept := m.incidents.list(); len(kept) != 1 || kept[0].Table != "#3" || !strings.Contains(kept[0].Details, "disk on fire") {
		t.Errorf("the status page would show %+v", kept)
	}
}

func TestFrequentEventsAreSummedUp(t *testing.T) {
	var log capture
	j, write := newJournal(&log, slog.LevelInfo)
	sealed := func(table net.TableID) {
		j.add(&core.Event{Kind: core.GroupSealed, Table: table, Txn: 7, Count: 2, Bytes: 10, Detail: "interval"})
	}
	sealed(1)
	j.add(&core.Event{Kind: core.LoadJoined})
	write(0)
	log.expect(t, "INFO [backend] table=d.t txn=7 group sealed reason=interval loads=2 bytes=10")

	for range 500 {
		sealed(1)
		sealed(2)
		j.add(&core.Event{Kind: core.LoadFellBack, Table: 2, Bytes: 99, Block: net.Block{Data: []byte("a")}, Detail: "wal_full"})
	}
	write(time.Second)
	log.expect(t, "WARN [backend] table=d.u async load waits for its commit code=6004 times=500 reason=wal_full bytes=500")
	write(routine)
	log.expect(t, "INFO [backend] group sealed times=1000 reason=interval loads=2000 bytes=10000")
	write(3 * routine)
	if log.expect(t); len(j.sums) != 0 {
		t.Errorf("%d quiet topics are still held", len(j.sums))
	}
}

func TestAFloodOfDebugLinesIsBoundedAndCrowdsOutNoError(t *testing.T) {
	var log capture
	j, write := newJournal(&log, slog.LevelDebug)
	for range maxQueued + 5 {
		j.add(&core.Event{Kind: core.LoadJoined, Table: 1, Detail: "async_mode"})
	}
	j.add(&core.Event{Kind: core.BackendFailed, Err: errors.New("broken")})
	write(0)
	text := log.String()
	if strings.Count(text, "mode=async_mode") != maxQueued || !strings.Contains(text, "error=broken") || !strings.Contains(text, "dropped=5") {
		t.Errorf("the log ends:\n%s", text[len(text)-500:])
	}
}

func TestObservingALoadDoesNotAllocate(t *testing.T) {
	j, _ := newJournal(&capture{}, slog.LevelInfo)
	m := &Monitor{metrics: newMetrics(), journal: journal{level: j.level, sums: j.sums}}
	allocations := testing.AllocsPerRun(100, func() {
		for _, kind := range []core.EventKind{core.LoadJoined, core.LoadLogged, core.LogSynced, core.GroupSealed, core.GroupCommitted, core.WALReleased} {
			m.Observe(core.Event{Kind: kind, Table: 1, Count: 1})
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestAlertsFirePastTheirThresholdsAndThenOnlyRemind(t *testing.T) {
	var log capture
	a := alerts{logger: log.logger(slog.LevelInfo)}
	table := &node.Table{DatabaseName: "d", Table: &net.Table{Name: "t", Grouping: net.Grouping{Interval: time.Second}}}
	stats := func(past int) node.Stats {
		return node.Stats{
			Shortage: []error{nil, errors.New("full")}[past],
			WALs: []backend.WALStats{
				{WAL: backend.WAL{Dir: "wal", Limit: 100}, Bytes: 80 + int64(past)},
				{WAL: backend.WAL{Dir: "only replayed"}, Bytes: 48},
			},
			Tables: []node.TableStats{{Table: table, Pending: backend.TableStats{
				Failures: 3 + past, Failure: errors.New("broken"), Age: time.Duration(10+past) * time.Second,
			}}},
		}
	}
	fired := []string{
		"ERROR loads are stopped, since a disk is full code=6005 error=full",
		"ERROR the WAL is over 80% of its limit code=6003 dir=wal bytes=81 limit=100",
		"ERROR table=d.t commits keep failing code=5003 failures=4 error=broken",
		"WARN table=d.t a group is not committed after ten times its interval code=5005 age=11s interval=1s",
	}
	now := time.Now()
	a.check(now, stats(0))
	a.checkBacklog(largeBacklogGroups, largeBacklogBytes)
	log.expect(t)
	a.check(now, stats(1))
	a.check(now.Add(time.Second), stats(1))
	log.expect(t, fired...)
	a.check(now.Add(remindEvery), stats(1))
	log.expect(t, fired...)
	a.checkBacklog(1, largeBacklogBytes+1)
	log.expect(t, "ERROR a large backlog waits for replay code=5004 groups=1 bytes=1073741825")
}

func TestASampleAveragesItsOwnSecond(t *testing.T) {
	m, start := newMetrics(), time.Now()
	m.count(&core.Event{Kind: core.LogSynced, Elapsed: time.Hour})
	before := m.totals(start)
	m.count(&core.Event{Kind: core.LoadJoined, Block: net.Block{Rows: 100}})
	m.count(&core.Event{Kind: core.GroupCommitted, Count: 2, Elapsed: time.Millisecond})
	m.count(&core.Event{Kind: core.GroupCommitted, Count: 4, Elapsed: 3 * time.Millisecond})
	got := m.totals(start.Add(2 * time.Second)).since(before)
	if got.RowsPerSecond != 50 || *got.LoadsPerCommit != 3 || *got.CommitMs != 2 || got.SyncMs != nil {
		t.Errorf("got %+v", got)
	}
}
