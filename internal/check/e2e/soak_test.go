//go:build soak && linux

package e2e

import (
	"database/sql"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

var soakDuration = flag.Duration("duration", 20*time.Minute, "how long each soak writes")

const (
	megabyte = 1 << 20
	// memoryBudget is what the process may use with default settings.
	memoryBudget = 512 * megabyte
)

// memory reads a size from the process's status: VmRSS is the resident size, and VmHWM its peak.
func memory(t *testing.T, s *Server, field string) int64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Pid()))
	_, rest, _ := strings.Cut(string(status), field+":")
	var kilobytes int64
	if _, scanErr := fmt.Sscan(rest, &kilobytes); err != nil || scanErr != nil {
		t.Fatal(err, scanErr)
	}
	return kilobytes << 10
}

func expectPeakWithinBudget(t *testing.T, s *Server) {
	t.Helper()
	peak := memory(t, s, "VmHWM")
	if t.Logf("peak memory: %d MB", peak/megabyte); peak > memoryBudget {
		t.Errorf("the peak is over %d MB", memoryBudget/megabyte)
	}
}

// second is what the soak measured in one second.
type second struct {
	loadsPerSecond, memory, log, wal, rowsets int64
	// upkeep counts the checkpoints and merges that ended in it.
	upkeep int64
	// clientLoad is the percentage of a core that the clients used. A stall of the server lowers it as much as the
	// rate. A machine that is slow for a while does not.
	clientLoad int64
}

func processorTime(t *testing.T) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func rate(s second) int64 { return s.loadsPerSecond }

func spread(seconds []second, field func(second) int64) (least, median, most int64) {
	values := make([]int64, len(seconds))
	for i, s := range seconds {
		values[i] = field(s)
	}
	slices.Sort(values)
	return values[0], values[len(values)/2], values[len(values)-1]
}

// soakTable counts each row as 1 in its column n. The count of a UNIQUE table's rows is not known.
type soakTable struct {
	name               string
	unique             bool
	sent, acknowledged atomic.Int64
}

func createSoakTables(t *testing.T, s *Server) []*soakTable {
	s.Exec(t, "CREATE DATABASE d")
	tables := make([]*soakTable, 50)
	for i := range tables {
		tables[i] = &soakTable{name: fmt.Sprintf("d.t%d", i), unique: i%10 == 1}
		definition := "(k BIGINT, n BIGINT, v VARCHAR(100)) DUPLICATE KEY (k)"
		switch i % 10 {
		case 1:
			definition = "(k BIGINT, n BIGINT, v VARCHAR(100)) UNIQUE KEY (k)"
		case 2:
			definition = "(k BIGINT, n BIGINT SUM, v VARCHAR(100) REPLACE) AGGREGATE KEY (k)"
		}
		// Rows are sorted and collapsed only once their history expires, which by default takes longer than the run.
		if i >= 30 {
			definition += ` PROPERTIES ("history_retention_seconds" = "60")`
		}
		s.Exec(t, "CREATE TABLE "+tables[i].name+" "+definition)
	}
	return tables
}

// write sends one load, mostly of one row. Without a pool it goes over HTTP.
func (table *soakTable) write(t *testing.T, client testclient.Client, pool *sql.DB, mode string) error {
	rows := make([]string, []int{1, 1, 1, 1, 1, 1, 10, 100}[rand.IntN(8)])
	for i := range rows {
		rows[i] = fmt.Sprintf("%d,1,'GET /items/%d HTTP/1.1'", rand.IntN(100_000), rand.Uint32())
	}
	table.sent.Add(int64(len(rows)))
	if pool != nil {
		if _, err := pool.Exec("INSERT INTO " + table.name + " VALUES (" + strings.Join(rows, "),(") + ")"); err != nil {
			return err
		}
	} else {
		body := strings.NewReader(strings.Join(rows, "\n"))
		if reply, err := client.TryLoad(t.Context(), table.name, body, "column_separator: ,", "group_commit: "+mode); err != nil {
			return err
		} else if reply.Status != "Success" {
			return fmt.Errorf("%+v", reply)
		}
	}
	table.acknowledged.Add(int64(len(rows)))
	return nil
}

// TestSoak fails on an error, a lost row, growth, or a stall. It compares rates only with others of the same run.
func TestSoak(t *testing.T) {
	const writers, readers = 48, 2
	s := Start(t)
	tables := createSoakTables(t, s)
	client, readPool := s.Client, s.DB(t)
	pools := make([]*sql.DB, writers)
	for i := 0; i < writers; i += 2 {
		pools[i] = s.DB(t, "group_commit="+modes[i%len(modes)])
	}
	var loads, queries atomic.Int64
	var killed atomic.Bool
	stop := inBackground(t, writers+readers, func(i int) bool {
		var err error
		if table := tables[rand.IntN(len(tables))]; i < writers {
			err = table.write(t, client, pools[i], modes[i%len(modes)])
			loads.Add(1)
		} else {
			_, err = testclient.Rows(readPool, "SELECT k % 10, count(*), sum(n) FROM "+table.name+" GROUP BY 1")
			queries.Add(1)
			time.Sleep(100 * time.Millisecond)
		}
		if err != nil && !killed.Load() {
			t.Errorf("client %d: %v", i, err)
		}
		return err == nil
	})

	var seconds []second
	var upkeep int64
	last, worked := time.Now(), processorTime(t)
	for range max(3, int(*soakDuration/time.Second)) {
		time.Sleep(time.Second)
		now := second{loadsPerSecond: int64(float64(loads.Swap(0)) / time.Since(last).Seconds())}
		now.clientLoad = int64(100 * (processorTime(t) - worked) / time.Since(last))
		last, worked = time.Now(), processorTime(t)
		now.memory, now.rowsets = memory(t, s, "VmRSS"), int64(s.Metric(t, "carpool_table_rowsets_max"))
		now.log, now.wal = int64(s.Metric(t, "carpool_commit_log_bytes")), int64(s.Metric(t, "group_commit_wal_size"))
		now.upkeep = int64(s.Metric(t, "carpool_checkpoints_total")+s.Metric(t, "carpool_merges_total")) - upkeep
		upkeep += now.upkeep
		if seconds = append(seconds, now); t.Failed() {
			return
		}
	}
	t.Logf("%d queries, %d checkpoints and merges", queries.Load(), upkeep)
	expectNoGrowth(t, seconds)
	expectNoStall(t, seconds)
	expectPeakWithinBudget(t, s)

	killed.Store(true)
	s.Kill(t)
	stop()
	started := time.Now()
	s.Restart(t)
	listening := time.Since(started)
	s.Exec(t, "ADMIN FLUSH")
	t.Logf("after SIGKILL: listening in %v, replayed in %v", listening.Round(time.Millisecond), time.Since(started).Round(time.Millisecond))
	for _, table := range tables {
		stored, err := strconv.ParseInt(s.Query(t, "SELECT sum(n) FROM "+table.name), 10, 64)
		if err != nil || stored > table.sent.Load() || !table.unique && stored < table.acknowledged.Load() {
			t.Errorf("%s has %d rows (%v), of %d acknowledged and %d sent", table.name, stored, err, table.acknowledged.Load(), table.sent.Load())
		}
	}
}

func expectNoGrowth(t *testing.T, seconds []second) {
	var memoryByThird []int64
	for third := range 3 {
		part := seconds[third*len(seconds)/3 : (third+1)*len(seconds)/3]
		_, loads, _ := spread(part, rate)
		_, resident, _ := spread(part, func(s second) int64 { return s.memory })
		_, _, log := spread(part, func(s second) int64 { return s.log })
		_, _, wal := spread(part, func(s second) int64 { return s.wal })
		_, _, rowsets := spread(part, func(s second) int64 { return s.rowsets })
		t.Logf("third %d: median %d loads/s and %d MB resident; at most %d MB of commit log, %d MB of WAL, %d rowsets a table",
			third+1, loads, resident/megabyte, log/megabyte, wal/megabyte, rowsets)
		if rowsets > 100 || log+wal > 1024*megabyte {
			t.Error("that is over 100 rowsets a table, or over 1 GB of logs")
		}
		memoryByThird = append(memoryByThird, resident)
	}
	// A short run is all warm-up.
	if len(seconds) >= 300 && memoryByThird[2] > memoryByThird[0]*5/4 {
		t.Error("memory grew by over a quarter from the first third to the last")
	}
}

// expectNoStall blames a slow second on any checkpoint or merge that ended in it or in the next.
func expectNoStall(t *testing.T, seconds []second) {
	worst, median, _ := spread(seconds, rate)
	t.Logf("the worst second has %d loads, %d%% of the median of %d", worst, 100*worst/max(median, 1), median)
	least, usual, _ := spread(seconds, func(s second) int64 { return s.clientLoad })
	t.Logf("the clients used a median of %d%% of a core, and at least %d%%", usual, least)
	for i, s := range seconds {
		if s.loadsPerSecond >= median/2 {
			continue
		}
		if upkeep := s.upkeep + seconds[min(i+1, len(seconds)-1)].upkeep; upkeep > 0 {
			t.Errorf("second %d has %d loads, under half the median, beside %d checkpoints and merges; the clients used %d%% of a core",
				i+1, s.loadsPerSecond, upkeep, s.clientLoad)
		} else {
			t.Logf("second %d has %d loads, under half the median, with no checkpoint or merge", i+1, s.loadsPerSecond)
		}
	}
}
