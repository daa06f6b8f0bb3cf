//go:build soak && linux

package e2e

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// smallDisk is a server on a file system of 48 MB, and the loads that it has been sent.
type smallDisk struct {
	*Server
	dir string

	mutex   sync.Mutex
	lastKey int
	// stored says for each table and key whether the load was acknowledged, and its row not removed since.
	stored map[string]map[int]bool
}

// Each table is there for one way to make room, but for kept.
var smallDiskTables = []string{"expired", "dropped", "truncated", "deleted", "history"}

func startOnSmallDisk(t *testing.T) *smallDisk {
	dir := smallFilesystem(t)
	d := &smallDisk{Server: Start(t, "data_dir="+filepath.Join(dir, "data")), dir: dir}
	d.createTables(t)
	return d
}

func (d *smallDisk) createTables(t *testing.T) {
	d.stored = map[string]map[int]bool{}
	d.Exec(t, "CREATE DATABASE d")
	for _, table := range append([]string{"kept"}, smallDiskTables...) {
		d.stored[table] = map[int]bool{}
		model := "DUPLICATE"
		if table == "history" {
			model = "UNIQUE"
		}
		d.Exec(t, "CREATE TABLE d."+table+" (k INT, at DATETIME, v STRING) "+model+" KEY (k)")
	}
}

// load sends one row of 30 KB that cannot be compressed much, and is an hour old.
func (d *smallDisk) load(t *testing.T, table, mode string) (refusal string) {
	d.mutex.Lock()
	d.lastKey++
	key := d.lastKey
	d.mutex.Unlock()
	noise := make([]byte, 22<<10)
	rand.Read(noise)
	row := fmt.Sprintf("%d\t%s\t%s", key, time.Now().Add(-time.Hour).Format(time.DateTime), base64.StdEncoding.EncodeToString(noise))
	reply, err := d.TryLoad(context.Background(), "d."+table, strings.NewReader(row), "group_commit: "+mode)
	if err != nil {
		t.Error(err)
		return err.Error()
	}
	if reply.Status != "Success" {
		return reply.Message
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.stored[table][key] = true
	return ""
}

// loadUntilRefused has four writers load a table, two of them async.
func (d *smallDisk) loadUntilRefused(t *testing.T, table string) {
	var writers sync.WaitGroup
	for _, mode := range []string{"sync_mode", "async_mode", "sync_mode", "async_mode"} {
		writers.Go(func() {
			refusal := ""
			for refusal == "" {
				refusal = d.load(t, table, mode)
			}
			for _, word := range []string{"unavailable", "loads are stopped", "DROP", "TRUNCATE", "DELETE", "FORCE", "retention"} {
				if !strings.Contains(refusal, word) {
					t.Errorf("a refusal in %s lacks %q: %s", mode, word, refusal)
					return
				}
			}
		})
	}
	writers.Wait()
	if t.Failed() {
		t.FailNow()
	}
}

// loadMegabytes ends on async loads, which are then only in the WAL.
func (d *smallDisk) loadMegabytes(t *testing.T, table string, megabytes int) {
	t.Helper()
	const loadsPerMegabyte = 46
	for i := range megabytes * loadsPerMegabyte {
		if refusal := d.load(t, table, []string{"sync_mode", "async_mode"}[i/23%2]); refusal != "" {
			t.Fatal(refusal)
		}
	}
}

func (d *smallDisk) awaitLoads(t *testing.T) {
	t.Helper()
	for _, mode := range modes {
		testclient.Eventually(t, "a load in "+mode, func() bool { return d.load(t, "kept", mode) == "" })
	}
}

// verify finds every acknowledged row once, and no other.
func (d *smallDisk) verify(t *testing.T) {
	t.Helper()
	d.Exec(t, "ADMIN FLUSH")
	for table, keys := range d.stored {
		sum := 0
		for key := range keys {
			sum += key
		}
		d.Expect(t, "SELECT concat(count(*), ' ', count(DISTINCT k), ' ', coalesce(sum(k), 0)) FROM d."+table,
			fmt.Sprint(len(keys), len(keys), sum))
	}
}

// remove makes room in the way that the table is there for.
func (d *smallDisk) remove(t *testing.T, table string) {
	t.Helper()
	switch table {
	case "dropped":
		d.Exec(t, "DROP TABLE d.dropped")
		delete(d.stored, table)
	case "truncated":
		d.Exec(t, "TRUNCATE TABLE d.truncated FORCE")
		clear(d.stored[table])
	case "deleted":
		// No rowset goes whole, so each must be written again.
		d.Exec(t, "DELETE FROM d.deleted WHERE k % 8 <> 0 FORCE")
		maps.DeleteFunc(d.stored[table], func(key int, _ bool) bool { return key%8 != 0 })
	case "history":
		d.Exec(t, "DELETE FROM d.history WHERE k % 8 <> 0")
		maps.DeleteFunc(d.stored[table], func(key int, _ bool) bool { return key%8 != 0 })
		d.Expect(t, "SELECT sign(data_free - 4 * data_length) FROM information_schema.tables WHERE table_name = 'history'", "1")
		d.Exec(t, `ALTER TABLE d.history SET ("history_retention_seconds" = "0")`)
	case "expired":
		d.Exec(t, "ADMIN FLUSH", `ALTER TABLE d.expired SET ("retention_column" = "at", "retention_seconds" = "60", "history_retention_seconds" = "0")`)
		clear(d.stored[table])
		testclient.Eventually(t, "the expiry", func() bool { return d.Query(t, "SELECT count(*) FROM d.expired") == "0" })
	}
}

// restarts has the server start on the disk as it is, after SIGKILL and after SIGTERM.
func (d *smallDisk) restarts(t *testing.T, meanwhile func()) {
	t.Helper()
	for _, end := range []func(testing.TB){d.Kill, d.Stop} {
		end(t)
		meanwhile()
		d.Restart(t)
		d.verify(t)
	}
}

func freeBytes(t *testing.T, dir string) int64 {
	var disk syscall.Statfs_t
	if err := syscall.Statfs(dir, &disk); err != nil {
		t.Error(err)
	}
	return int64(disk.Bavail) * int64(disk.Bsize) //nolint:unconvert // Its type differs between systems.
}

func (d *smallDisk) ballast(t *testing.T) int64 {
	info, err := os.Stat(filepath.Join(d.dir, "data", "RESERVE"))
	if err != nil {
		t.Fatal(err)
	}
	return info.Size()
}

// wholeBallast is three quarters of the reserve, which is a quarter of the disk.
const wholeBallast = 9 * megabyte

// fillByLoads goes on until the logs have no more to give back, so that loads stay stopped.
func (d *smallDisk) fillByLoads(t *testing.T, table string) {
	t.Helper()
	d.loadUntilRefused(t, table)
	d.restarts(t, func() {})
	testclient.Eventually(t, "a disk that stays full", func() bool {
		d.loadUntilRefused(t, table)
		d.Stop(t)
		d.Restart(t)
		return d.Metric(t, "carpool_loads_stopped") == 1
	})
}

func TestAFullDiskThatLoadsFilledCanBeEmptied(t *testing.T) {
	for _, table := range smallDiskTables {
		t.Run(table, func(t *testing.T) {
			t.Parallel()
			d := startOnSmallDisk(t)
			d.loadMegabytes(t, "kept", 1)
			d.fillByLoads(t, table)
			if ballast := d.ballast(t); ballast != wholeBallast {
				t.Errorf("loads have cut the ballast to %d bytes", ballast)
			}
			_, status := d.Do(t, "GET", "/status/data", "")
			expectText(t, status, `"stopped":true`, `"reserve":12582912`, "loads are stopped")
			live, _ := strconv.Atoi(d.Exec(t, "SHOW DATA FROM d."+table)[0][5])
			if left := d.Metric(t, "carpool_disk_left_bytes"); live < 25*megabyte || left > 13*megabyte {
				t.Errorf("loads have stopped with %d bytes in the table, and %.0f left", live, left)
			}
			_, err := d.Try("INSERT OVERWRITE TABLE d.kept SELECT * FROM d.kept")
			expectText(t, err, "unavailable", "in reserve")
			d.remove(t, table)
			d.awaitLoads(t)
			testclient.Eventually(t, "the room", func() bool { return freeBytes(t, d.dir) > 24*megabyte })
			d.loadMegabytes(t, "kept", 2)
			d.verify(t)
		})
	}
}

func TestAFullDiskThatAnotherProgramFilledCanBeEmptied(t *testing.T) {
	for _, table := range smallDiskTables {
		t.Run(table, func(t *testing.T) {
			t.Parallel()
			d := startOnSmallDisk(t)
			d.loadMegabytes(t, table, 16)
			d.loadMegabytes(t, "kept", 1)
			fill(t, d.dir)
			d.loadUntilRefused(t, "kept")
			// The logs may give back enough for loads to resume before the stop is reported.
			testclient.Eventually(t, "the stop to be logged", func() bool {
				fill(t, d.dir)
				return strings.Contains(d.Log.String(), "loads are stopped, since a disk is full")
			})
			d.restarts(t, func() { fill(t, d.dir) })
			fill(t, d.dir)
			d.remove(t, table)
			d.awaitLoads(t)
			testclient.Eventually(t, "a whole ballast", func() bool { return d.ballast(t) == wholeBallast })
			d.verify(t)
		})
	}
}

func TestAFullDiskFindsTheBallastWholeAfterASparseCopy(t *testing.T) {
	d := startOnSmallDisk(t)
	d.Stop(t)
	for _, length := range []int64{0, wholeBallast} {
		if err := os.Truncate(filepath.Join(d.dir, "data", "RESERVE"), length); err != nil {
			t.Fatal(err)
		}
	}
	d.Restart(t)
	d.restarts(t, func() { fill(t, d.dir) })
}

func TestAFullDiskKeepsItsReserveFromAFloodOfAsyncLoads(t *testing.T) {
	dir := smallFilesystem(t)
	d := &smallDisk{Server: Start(t, "data_dir="+filepath.Join(dir, "data"), "group_commit_wal_max_disk_limit=1GB"), dir: dir}
	d.createTables(t)
	var writers sync.WaitGroup
	for range 64 {
		writers.Go(func() {
			for d.load(t, "dropped", "async_mode") == "" {
			}
		})
	}
	writers.Wait()
	d.verify(t)
	if left := d.ballast(t) + freeBytes(t, dir); left < wholeBallast {
		t.Errorf("the loads have left only %d bytes", left)
	}
	d.remove(t, "dropped")
	d.awaitLoads(t)
}

// keepFilling takes whatever comes free, each millisecond, until stop is called and gives it all back.
func keepFilling(t *testing.T, dir string) (stop func()) {
	file, err := os.CreateTemp(dir, "greedy")
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var filler sync.WaitGroup
	filler.Go(func() {
		for chunk := make([]byte, 64<<10); ctx.Err() == nil; {
			if _, err := file.Write(chunk); err != nil {
				time.Sleep(time.Millisecond)
			}
		}
	})
	stop = sync.OnceFunc(func() {
		cancel()
		filler.Wait()
		file.Close()
		os.Remove(file.Name())
	})
	t.Cleanup(stop)
	return stop
}

func TestAFullDiskThatAnotherProgramKeepsFillingStillStartsAndDrops(t *testing.T) {
	d := startOnSmallDisk(t)
	d.loadMegabytes(t, "dropped", 1)
	d.loadMegabytes(t, "truncated", 1)
	d.loadMegabytes(t, "kept", 1)
	stop := keepFilling(t, d.dir)
	testclient.Eventually(t, "the stop", func() bool { return d.Metric(t, "carpool_loads_stopped") == 1 })
	for range 2 {
		d.restarts(t, func() {})
	}
	d.remove(t, "dropped")
	d.remove(t, "truncated")
	d.verify(t)
	t.Logf("%d bytes of the ballast are left", d.ballast(t))
	stop()
	d.awaitLoads(t)
	d.verify(t)
}

func TestAFullDiskKeepsItsReserveFromLargeLoadsAndQueries(t *testing.T) {
	dir := smallFilesystem(t)
	s := Start(t, "data_dir="+filepath.Join(dir, "data"), "query_memory_limit=32MB")
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v STRING)")
	var body, keys strings.Builder
	for k := range 3000 {
		noise := make([]byte, 16<<10)
		rand.Read(noise)
		fmt.Fprintf(&body, "%d\t%x\n", k, noise)
		fmt.Fprintf(&keys, "%d\tv\n", k)
	}
	for _, format := range []string{"csv", "parquet"} {
		reply := s.Load(t, "d.t", body.String(), "format: "+format)
		expectText(t, reply.Message, "unavailable", "in reserve")
	}
	if reply := s.Load(t, "d.t", keys.String()); reply.Status != "Success" {
		t.Fatalf("a load that fits: %+v", reply)
	}
	_, err := s.Try("SELECT count(DISTINCT md5(concat(a.k, '-', b.k))) FROM d.t a, d.t b")
	expectText(t, err, "temporary files", "the disk has no room for more")
	if strings.Contains(s.Log.String(), "no space left") {
		t.Error("the disk itself ran out")
	}
	s.Expect(t, "SELECT count(*) FROM d.t", "3000")
}

func TestAFullDiskAnywhereInAClusterStopsLoadsUntilThereIsRoom(t *testing.T) {
	shared, frontendDisk, backendDisk := smallFilesystem(t), smallFilesystem(t), smallFilesystem(t)
	c := startCluster(t, 1, 1, "", "shared_dir="+shared)
	frontend, backend := c.frontends[0], c.backends[0]
	restart := func() {
		frontend.Restart(t)
		backend.Restart(t)
	}
	backend.moveTo(t, backendDisk)
	frontend.moveTo(t, frontendDisk)
	restart()
	d := &smallDisk{Server: backend.Server}
	d.createTables(t)

	for _, dir := range []string{frontendDisk, backendDisk} {
		d.loadMegabytes(t, "truncated", 1)
		free := fill(t, dir)
		testclient.Eventually(t, "the stop", func() bool { return d.Metric(t, "carpool_loads_stopped") == 1 })
		d.loadUntilRefused(t, "kept")
		restart()
		d.verify(t)
		d.remove(t, "truncated")
		free()
		d.awaitLoads(t)
	}

	d.loadUntilRefused(t, "dropped")
	fill(t, shared)
	restart()
	d.verify(t)
	d.remove(t, "dropped")
	d.awaitLoads(t)
	d.verify(t)
}

// moveTo stops the node, and copies its data directory without the ballast.
func (m *member) moveTo(t *testing.T, dir string) {
	m.Stop(t)
	if err := os.Remove(filepath.Join(m.DataDir, "RESERVE")); err != nil {
		t.Fatal(err)
	}
	if err := os.CopyFS(dir, os.DirFS(m.DataDir)); err != nil {
		t.Fatal(err)
	}
	m.DataDir = dir
}
