package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// The fixture stands for users' data. Once a release has written format 1, it is never written again: a change
// that fails here must learn to read the old files.
var writeFixture = flag.Bool("write-fixture", false, "replace testdata/format1 with what this build writes")

const fixtureDir = "testdata/format1"

const (
	everyType = `k INT, b BOOLEAN, t TINYINT, s SMALLINT, g BIGINT, l LARGEINT, f FLOAT, d DOUBLE, n DECIMAL(30, 2), day DATE,
		at DATETIME(6), c CHAR(2), v VARCHAR(9), x STRING, j JSON, w VARIANT, a ARRAY<INT>, m MAP<STRING, INT>, r STRUCT<p: INT>`
	// A row is written as it is read.
	everyValue = `1,-8,300,-9000000000,-170141183460469231731687303715884105728,1.5,-2.25,1234567890123456789012345678.90,2024-02-29,` +
		`2024-02-29 13:45:00.000001,ab,é,text,{"a":1},[true],[7],{"k":2},{"p":3}`
)

func TestFormat1StillOpens(t *testing.T) {
	if *writeFixture {
		writeFormat1(t)
	}
	t.Run("data directory", func(t *testing.T) {
		s := New(t)
		copyTree(t, filepath.Join(fixtureDir, "data"), s.DataDir)
		expectText(t, mustRun(t, "wal", "dump", "--data-dir", s.DataDir), "in-wal")
		s.Restart(t)
		s.Exec(t, "ADMIN FLUSH")
		expectCheckpointed(t, s)
		s.Expect(t, "SELECT * FROM d.types ORDER BY k", typedRows(1, 2, 3, 4))
		commitPrecommitted(t, s, "prepared-in-log")
		for _, label := range []string{"in-log", "in-wal"} {
			if reply := s.Load(t, "d.t", "0\tresent", "label: "+label); reply.ExistingJobStatus != "FINISHED" {
				t.Errorf("label %s: %+v", label, reply)
			}
		}
		mustLoad(t, s, "8\tnew", "group_commit: async_mode")
		s.Restart(t)
		expectStored(t, s, "1,folded;2,rowset;3,prepared;4,inline;5,prepared;6,pending;7,pending;8,new")
	})
	t.Run("backup", func(t *testing.T) {
		s, _ := restore(t, filepath.Join(fixtureDir, "backup"))
		expectCheckpointed(t, s)
		s.Expect(t, "SELECT * FROM d.types ORDER BY k", typedRows(1, 2))
		expectStored(t, s, "1,folded;2,rowset;3,prepared")
	})
}

// expectCheckpointed checks what both copies have. None of it ages by the calendar: labels and precommitted loads
// age by running time, and the one table whose past is read keeps that for 68 years.
func expectCheckpointed(t *testing.T, s *Server) {
	t.Helper()
	s.Expect(t, "SELECT * FROM d.latest", "1,newer,7")
	s.Expect(t, "SELECT * FROM d.latest FOR VERSION AS OF 1", "9,truncated")
	s.Expect(t, "SELECT * FROM d.totals", "1,5")
	expectLabel(t, s, "in-checkpoint", "VISIBLE")
	expectLabel(t, s, "aborted", "ABORTED")
	expectLabel(t, s, "prepared-in-checkpoint", "PRECOMMITTED")
	s.As("reader", "secret").Expect(t, "SELECT count(*) FROM d.t WHERE k = 3", "0")
	commitPrecommitted(t, s, "prepared-in-checkpoint")
	if _, err := s.As("reader", "secret").Try("SELECT * FROM d.totals"); testclient.ErrorCode(err) != 1142 {
		t.Errorf("a table that was not granted: %v", err)
	}
	if _, err := s.As("reader", "").Try("SELECT 1"); testclient.ErrorCode(err) != 1045 {
		t.Errorf("a login without the password: %v", err)
	}
}

func typedRows(keys ...int) string {
	var rows []string
	for _, k := range keys {
		rows = append(rows, fmt.Sprint(k, ",", everyValue))
	}
	return strings.Join(rows, ";")
}

func copyTree(t *testing.T, from, to string) {
	t.Helper()
	if err := os.CopyFS(to, os.DirFS(from)); err != nil {
		t.Fatal(err)
	}
}

// writeFormat1 takes over a minute, since it waits for the server's own checkpoint.
func writeFormat1(t *testing.T) {
	const properties = ` PROPERTIES (` + oneHour + `)`
	s := startWithTable(t, properties, "inline_max_bytes=0")
	loadTypes := func(k int, headers ...string) {
		if reply := s.Load(t, "d.types", typedRows(k), append(headers, "column_separator: ,", "strict_mode: true")...); reply.Status != "Success" {
			t.Fatalf("%+v", reply)
		}
	}
	s.Exec(t, "CREATE TABLE d.types ("+everyType+")"+properties)
	loadTypes(1)
	mustLoad(t, s, "2\trowset", "label: in-checkpoint")
	mustLoad(t, s, "3\tprepared", "label: prepared-in-checkpoint", "two_phase_commit: true")
	mustLoad(t, s, "0\taborted", "label: aborted", "two_phase_commit: true")
	s.Do(t, "PUT", "/api/d/_stream_load_2pc", "", "label: aborted", "txn_operation: abort")

	s.Settings = nil
	s.Restart(t)
	loadTypes(2)
	mustLoad(t, s, "1\tfolded")
	s.Exec(t, "CREATE USER reader IDENTIFIED BY 'secret'", "GRANT SELECT_PRIV ON d.t TO reader",
		"CREATE TABLE d.totals (k INT, n INT SUM) AGGREGATE KEY (k)", "INSERT INTO d.totals VALUES (1, 2), (1, 3)",
		`CREATE TABLE d.latest (k INT, v STRING) UNIQUE KEY (k) PROPERTIES ("history_retention_seconds" = "2147483647")`,
		"INSERT INTO d.latest VALUES (9, 'truncated')", "TRUNCATE TABLE d.latest", "INSERT INTO d.latest VALUES (1, 'older'), (1, 'newer')",
		"ALTER TABLE d.latest ADD COLUMN added INT DEFAULT 7")
	folder := t.TempDir()
	backUp(t, s, folder)
	time.Sleep(testclient.Patience / 2) // Eventually alone would give up just too soon.
	testclient.Eventually(t, "a checkpoint, and the folding of every table's inline rows", func() bool {
		return len(glob(t, s.DataDir, "meta", "checkpoint-*[0-9]")) > 0 && len(glob(t, s.DataDir, "rowsets", "t*-n0-*")) >= 5
	})

	loadTypes(3)
	mustLoad(t, s, "4\tinline", "label: in-log")
	mustLoad(t, s, "5\tprepared", "label: prepared-in-log", "two_phase_commit: true")
	loadTypes(4, "group_commit: async_mode")
	mustLoad(t, s, "6\tpending", "group_commit: async_mode", "label: in-wal")
	mustLoad(t, s, "7\tpending", "group_commit: async_mode")
	s.Expect(t, "SELECT max(k) FROM d.t", "4")
	s.Kill(t)

	if err := os.RemoveAll(fixtureDir); err != nil {
		t.Fatal(err)
	}
	copyTree(t, s.DataDir, filepath.Join(fixtureDir, "data"))
	copyTree(t, folder, filepath.Join(fixtureDir, "backup"))
	for _, temporary := range []string{"data/scratch", "data/spool", "data/LOCK", "data/wal/LOCK", "backup/LOCK"} {
		if err := os.RemoveAll(filepath.Join(fixtureDir, temporary)); err != nil {
			t.Fatal(err)
		}
	}
}
