package iceberg

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const duplicate = "CREATE TABLE t (k INT, v STRING)" + published

func TestNothingIsWrittenUntilATableAsks(t *testing.T) {
	r := start(t, inline, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1)")
	r.after(interval)
	if _, err := os.Stat(r.config.Warehouse); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the warehouse: %v", err)
	}
	r.step(`ALTER TABLE t SET ("iceberg" = "TRUE")`)
}

func TestARowsetIsLinkedOrElseCopied(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	isLink := func(file dataFile) bool {
		return os.SameFile(must(os.Stat(r.folder().path(file.Name))), must(os.Stat(r.config.Node.Store().Path(file.Origin.Rowset))))
	}
	if file := r.step("INSERT INTO t VALUES (1, 'a')").Files[0]; !isLink(file) {
		t.Errorf("%+v is not the rowset itself", file)
	}
	r.link = func(_, _ string) error { return syscall.EXDEV }
	if file := r.step("INSERT INTO t VALUES (2, 'b')").Files[1]; isLink(file) || !file.InPlace {
		t.Errorf("%+v is not a copy", file)
	}
}

func TestASchemaChangeRewritesOnlyWhatIcebergWouldMisread(t *testing.T) {
	for change, rewrites := range map[string]bool{
		"ADD COLUMN n INT":             false,
		"RENAME COLUMN v w":            false,
		"DROP COLUMN v":                false,
		"MODIFY COLUMN k BIGINT":       false,
		"ADD COLUMN n INT DEFAULT '7'": true,
		"MODIFY COLUMN k LARGEINT":     true,
		"MODIFY COLUMN k DOUBLE":       true,
	} {
		t.Run(change, func(t *testing.T) {
			r := start(t, inRowsets, duplicate)
			before := r.step("INSERT INTO t VALUES (1, 'a'), (NULL, NULL)")
			after := r.step("ALTER TABLE t " + change)
			if got := !slices.Equal(names(before.Files), names(after.Files)); got != rewrites {
				t.Errorf("rewritten: %t", got)
			}
			if old := r.read()[0]; !slices.Equal(old, []string{"1|a", "NULL|NULL"}) {
				t.Errorf("the older snapshot now has %q", old)
			}
			if again := r.step(); again.Metadata != after.Metadata {
				t.Error("an unchanged table was published again")
			}
		})
	}
}

func TestInlineRowsAreWrittenIncrementallyIntoFewFiles(t *testing.T) {
	r := start(t, inline, duplicate)
	const loads = 40
	written := map[string]int64{}
	for i := range loads {
		files := r.step(fmt.Sprintf("INSERT INTO t VALUES (%d, 'a')", i)).Files
		if len(files) > maxInlineFiles || i < maxInlineFiles && len(files) != i+1 {
			t.Fatalf("%d files after %d loads", len(files), i+1)
		}
		for _, file := range files {
			written[file.Name] = file.Rows
		}
		r.clock = r.clock.Add(retention)
	}
	var rows int64
	for _, count := range written {
		rows += count
	}
	if rows > 4*loads {
		t.Errorf("%d rows were written for %d", rows, loads)
	}
}

func TestTruncatedRowsGo(t *testing.T) {
	for _, limit := range []int64{inline, inRowsets} {
		r := start(t, limit, duplicate)
		r.step("INSERT INTO t VALUES (1, 'a')")
		r.step("INSERT INTO t VALUES (2, 'b')", "TRUNCATE TABLE t", "INSERT INTO t VALUES (3, 'c')")
		if s := r.step("TRUNCATE TABLE t"); s.current().Summary["operation"] != "delete" {
			t.Errorf("the summary is %v", s.current().Summary)
		}
	}
}

func TestKeyedTablesPublishMergedState(t *testing.T) {
	r := start(t, inRowsets, "CREATE TABLE t (k INT, v STRING) UNIQUE KEY (k)"+published)
	r.step("INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c')", "INSERT INTO t VALUES (1, 'new')")
	before := r.step("INSERT INTO t (k, __DORIS_DELETE_SIGN__) VALUES (2, 1)")
	if got := r.read()[1]; !slices.Equal(got, []string{"1|new", "3|c"}) {
		t.Errorf("the UNIQUE table has %q", got)
	}
	if r.step().Metadata != before.Metadata {
		t.Error("an unchanged table was published again")
	}
	r.step("DROP TABLE t", "CREATE TABLE t (k INT, total TINYINT SUM, most INT MAX) AGGREGATE KEY (k)"+published)
	r.step("INSERT INTO t VALUES (1, 100, 5)", "INSERT INTO t VALUES (1, 100, 2)")
	if got := r.read()[1]; !slices.Equal(got, []string{"1|200|5"}) {
		t.Errorf("the AGGREGATE table has %q", got)
	}
}

func TestASnapshotOutlivesCompactionUntilItExpires(t *testing.T) {
	r := start(t, inRowsets, duplicate, `ALTER TABLE t SET ("history_retention_seconds" = "0")`)
	first := r.step("INSERT INTO t VALUES (0, 'first')").Files[0]
	testclient.Eventually(t, "the first rowset is compacted away", func() bool {
		r.do("INSERT INTO t VALUES (1, 'more')")
		_, err := os.Stat(r.config.Node.Store().Path(first.Origin.Rowset))
		return err != nil
	})
	r.step()
	r.after(retention - interval)
	if old := r.read()[0]; !slices.Equal(old, []string{"0|first"}) {
		t.Errorf("the kept snapshot has %q", old)
	}
	r.after(2 * interval)
	if s := r.step(); s.Snapshots[0].Sequence == first.Sequence {
		t.Error("the first snapshot is still kept")
	}
	if _, err := os.Stat(r.folder().path(first.Name)); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the expired snapshot's file: %v", err)
	}
}

func TestWritesWaitForTheIntervalAndSchemaChangesDoNot(t *testing.T) {
	r := start(t, inline, duplicate)
	r.step()
	r.do("INSERT INTO t VALUES (1, 'a')", "CREATE TABLE other (k INT)")
	if r.after(interval - time.Second); len(r.read()) != 1 {
		t.Error("published before the interval was over")
	}
	if r.after(time.Second); len(r.read()) != 2 {
		t.Error("not published after the interval")
	}
	r.do("ALTER TABLE t ADD COLUMN n INT")
	if r.after(0); len(r.read()) != 3 {
		t.Error("a schema change waited")
	}
}

func TestDroppingATableOrItsPropertyRemovesOnlyItsFolder(t *testing.T) {
	for _, drop := range []string{"DROP TABLE t", "DROP DATABASE d", `ALTER TABLE t SET ("iceberg" = "false")`} {
		r := start(t, inRowsets, duplicate)
		r.step("INSERT INTO t VALUES (1, 'a')")
		if err := os.Mkdir(filepath.Join(r.config.Warehouse, "table-9-of-mine"), 0o750); err != nil {
			t.Fatal(err)
		}
		r.do(drop)
		r.restart(r.config)
		r.after(0)
		if left := must(fs.List(fs.OS(), r.config.Warehouse)); !slices.Equal(left, []string{"LOCK", "table-9-of-mine"}) {
			t.Errorf("after %s the warehouse has %q", drop, left)
		}
	}
}

func TestAMovedWarehouseIsPublishedAfresh(t *testing.T) {
	r := start(t, inline, duplicate)
	r.step("INSERT INTO t VALUES (1, 'a')")
	moved := r.config
	moved.Warehouse += "-moved"
	if err := os.Rename(r.config.Warehouse, moved.Warehouse); err != nil {
		t.Fatal(err)
	}
	r.restart(moved)
	r.step()
}

func TestAWarehouseThatMovesBackAfterAFailureIsWhole(t *testing.T) {
	r := start(t, inline, duplicate)
	r.step("INSERT INTO t VALUES (1, 'a')")
	home := r.config
	r.config.Warehouse, r.config.Disk = home.Warehouse+"-moved", fullDisk{fs.OS()}
	there := os.Rename(home.Warehouse, r.config.Warehouse)
	r.expectFailure("left for loads")
	if err := errors.Join(there, os.Rename(r.config.Warehouse, home.Warehouse)); err != nil {
		t.Fatal(err)
	}
	r.restart(home)
	r.step()
}

func TestAnUnreadablePointerIsNamedAndNothingIsRemoved(t *testing.T) {
	r := start(t, inline, duplicate)
	file := r.step("INSERT INTO t VALUES (1, 'a')").Files[0]
	for pointer, want := range map[string]string{`{"format": 3}`: "current.json has format 3", "{": "current.json is damaged"} {
		if err := os.WriteFile(r.folder().path(pointerName), []byte(pointer), 0o600); err != nil {
			t.Fatal(err)
		}
		r.expectFailure(want)
		must(os.Stat(r.folder().path(file.Name)))
	}
}

type fullDisk struct{ fs.Disk }

func (fullDisk) FreeSpace(string) (int64, error) { return spaceReserve - 1, nil }

func TestPublishingWaitsForSpaceAndForTheLock(t *testing.T) {
	r := start(t, inline, duplicate)
	r.step()
	r.do("INSERT INTO t VALUES (1, 'a')")
	r.config.Disk = fullDisk{fs.OS()}
	r.expectFailure("left for loads")
	r.expectNoLeftovers()
	r.config.Disk = fs.OS()
	lock := must(fs.OS().Lock(r.config.Warehouse))
	r.expectFailure("in use by another process")
	_ = lock.Close()
	r.step()
}

func TestAClusterWithoutAWarehouseSaysSo(t *testing.T) {
	r := start(t, inline, duplicate)
	r.config.Warehouse = ""
	r.expectFailure("set iceberg_warehouse")
}

func (r *rig) expectFailure(want string) {
	r.Helper()
	r.clock = r.clock.Add(interval)
	if err := r.round(r.Context()); err == nil || !strings.Contains(err.Error(), want) {
		r.Errorf("got %v, want %q", err, want)
	}
}
