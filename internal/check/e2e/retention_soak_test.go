//go:build soak && linux

package e2e

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	soakRetention = 2 * time.Minute
	// settling covers the retention, a minute for rows to go, and a minute for their history and their files.
	settling    = soakRetention + 2*time.Minute
	batchRows   = 1000
	batchPeriod = 100 * time.Millisecond
	// randomBytes of each row are random, so no file holds a row in fewer.
	randomBytes = 16
)

// expiringTable numbers its batches from 0. All rows of a batch have the same time.
type expiringTable struct {
	name  string
	mutex sync.Mutex
	// times are those of the batches that were acknowledged.
	times []time.Time
}

func (table *expiringTable) acknowledged() []time.Time {
	table.mutex.Lock()
	defer table.mutex.Unlock()
	return table.times
}

func (table *expiringTable) writeBatch(t *testing.T, s *Server) bool {
	batch := len(table.acknowledged())
	now := time.Now().UTC().Truncate(time.Millisecond)
	stamp := now.Format("2006-01-02 15:04:05.000")
	var body strings.Builder
	for range batchRows {
		fmt.Fprintf(&body, "%d\t%s\t%d\t%016x%016x\n", rand.IntN(100_000), stamp, batch, rand.Uint64(), rand.Uint64())
	}
	reply, err := s.TryLoad(t.Context(), table.name, strings.NewReader(body.String()), "group_commit: sync_mode")
	if err != nil || reply.Status != "Success" {
		t.Errorf("load into %s: %+v, %v", table.name, reply, err)
		return false
	}
	table.mutex.Lock()
	defer table.mutex.Unlock()
	table.times = append(table.times, now)
	return true
}

// check fails if a row went early, and returns for how long the most overdue one has been due.
func (table *expiringTable) check(t *testing.T, s *Server) (overdue time.Duration) {
	times := table.acknowledged()
	began := time.Now()
	counts := map[string]string{}
	for _, row := range s.Exec(t, "SELECT batch, count(*) FROM "+table.name+" GROUP BY 1") {
		counts[row[0]] = row[1]
	}
	ended := time.Now()
	for batch, at := range times {
		due := at.Add(soakRetention)
		count, present := counts[strconv.Itoa(batch)]
		if present {
			overdue = max(overdue, began.Sub(due))
		}
		if count != strconv.Itoa(batchRows) && (present || due.After(ended)) {
			t.Fatalf("batch %d of %s has %q rows, and is due in %v", batch, table.name, count, due.Sub(ended))
		}
	}
	return overdue
}

// level is what was measured at one moment.
type level struct {
	at                          time.Duration
	rows, disk, rowsets, memory int64
}

func diskUse(dir string) (bytes int64) {
	// Files come and go during the walk, and those that went take no room.
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil
		}
		if info, err := entry.Info(); err == nil && !info.IsDir() {
			bytes += info.Size()
		}
		return nil
	})
	return bytes
}

// TestRetentionSoak writes at a fixed rate to two tables with a retention. One keeps its rows in the order of their
// commits, and the other sorts them by a random key.
func TestRetentionSoak(t *testing.T) {
	if *soakDuration < settling+2*time.Minute {
		t.Skipf("nothing levels off in under %v", settling+2*time.Minute)
	}
	s := Start(t, "time_zone=UTC")
	s.Exec(t, "CREATE DATABASE d")
	tables := []*expiringTable{{name: "d.plain"}, {name: "d.sorted"}}
	for i, key := range []string{"", "DUPLICATE KEY (k)"} {
		s.Exec(t, fmt.Sprintf(`CREATE TABLE %s (k INT, ts DATETIME(3), batch INT, v CHAR(32)) %s PROPERTIES (
			"retention_column" = "ts", "retention_seconds" = "%.0f", "history_retention_seconds" = "10")`, tables[i].name, key, soakRetention.Seconds()))
	}
	started := time.Now()
	stop := inBackground(t, len(tables), func(i int) bool {
		time.Sleep(time.Until(started.Add(time.Duration(len(tables[i].acknowledged())) * batchPeriod)))
		return tables[i].writeBatch(t, s)
	})

	var levels []level
	var overdue time.Duration
	// The pause shares no factor with the job's period, so that the checks meet it in every phase.
	for ; time.Since(started) < *soakDuration && !t.Failed(); time.Sleep(7 * time.Second) {
		now := level{at: time.Since(started), disk: diskUse(s.DataDir), memory: memory(t, s, "VmRSS")}
		now.rowsets = diskUse(filepath.Join(s.DataDir, "rowsets"))
		for _, table := range tables {
			now.rows += int64(len(table.acknowledged())) * batchRows
		}
		for _, table := range tables {
			overdue = max(overdue, table.check(t, s))
		}
		levels = append(levels, now)
	}
	stop()
	if t.Failed() {
		return
	}
	t.Logf("no row went early, and the most overdue one was seen %v after it was due", overdue.Round(100*time.Millisecond))
	if overdue > time.Minute {
		t.Error("that is over a minute")
	}
	expectLevelled(t, levels)
	expectPeakWithinBudget(t, s)
	expectCheapExpiry(t, s, levels[len(levels)-1])
}

// expectLevelled compares the two halves of the time after settling.
func expectLevelled(t *testing.T, levels []level) {
	settled := levels[slices.IndexFunc(levels, func(l level) bool { return l.at >= settling }):]
	var means []level
	for _, half := range [][]level{settled[:len(settled)/2], settled[len(settled)/2:]} {
		first, last := half[0], half[len(half)-1]
		mean := level{rows: int64(float64(last.rows-first.rows) / (last.at - first.at).Seconds())}
		for _, l := range half {
			mean.disk += l.disk / int64(len(half))
			mean.rowsets += l.rowsets / int64(len(half))
			mean.memory += l.memory / int64(len(half))
		}
		t.Logf("%v to %v: %d rows/s, and a mean of %d MB on disk, %d MB of it in rowsets, and %d MB resident",
			first.at.Round(time.Second), last.at.Round(time.Second), mean.rows, mean.disk/megabyte, mean.rowsets/megabyte, mean.memory/megabyte)
		means = append(means, mean)
	}
	early, late := means[0], means[1]
	if early.rowsets == 0 || late.rowsets > early.rowsets*11/10 || late.disk > early.disk*11/10 {
		t.Error("the disk use grew by over a tenth, or no rowset was found")
	}
	if late.memory > early.memory*5/4 {
		t.Error("the memory grew by over a quarter")
	}
	if late.rows < early.rows*9/10 {
		t.Error("the rate fell by over a tenth")
	}
}

// expectCheapExpiry counts only the random bytes as freed, which is too few.
func expectCheapExpiry(t *testing.T, s *Server, last level) {
	freed := last.rows*randomBytes - last.rowsets - int64(s.Metric(t, "carpool_inline_bytes"))
	rewritten := int64(s.Metric(t, "carpool_purge_written_bytes_total"))
	t.Logf("of %d rows, expiry freed at least %d MB and rewrote %.1f MB; all merges wrote %.0f MB",
		last.rows, freed/megabyte, float64(rewritten)/megabyte, s.Metric(t, "carpool_merge_written_bytes_total")/megabyte)
	if rewritten*10 >= freed {
		t.Error("that is a tenth or more")
	}
	if failures := s.Metric(t, "carpool_retention_failures_total"); failures > 0 {
		t.Errorf("expiry failed %v times", failures)
	}
}
