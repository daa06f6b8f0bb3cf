package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const inThreeRanges = "PARTITION BY RANGE (k) (PARTITION low VALUES LESS THAN (10), PARTITION mid VALUES LESS THAN (20), " +
	"PARTITION high VALUES LESS THAN (30)) PROPERTIES (" + oneHour + ")"

// removals each follow an async load of the rows 1, 11 and 21, and leave these of them.
var removals = []struct{ statement, left string }{
	{"DELETE FROM d.t WHERE k % 20 = 1", "11,old"},
	{"TRUNCATE TABLE d.t PARTITION (low)", "11,old;21,old"},
	{"INSERT OVERWRITE TABLE d.t SELECT k + 1, v FROM d.t WHERE k < 20", "2,old;12,old"},
	{"INSERT OVERWRITE TABLE d.t PARTITION (*) VALUES (12, 'new')", "1,old;12,new;21,old"},
	{"ALTER TABLE d.t DROP PARTITION high", "1,old;11,old"},
}

func versionOf(t *testing.T, c testclient.Client) (version int) {
	t.Helper()
	if _, err := fmt.Sscan(c.Query(t, "SELECT version FROM information_schema.table_versions WHERE table_name = 't'"), &version); err != nil {
		t.Fatal(err)
	}
	return version
}

// expectRemoval checks the version that a removal made, and the one before it.
func expectRemoval(t *testing.T, c testclient.Client, version int, left string) {
	t.Helper()
	c.Expect(t, fmt.Sprintf("SELECT * FROM d.t FOR VERSION AS OF %d ORDER BY k", version-1), "1,old;11,old;21,old")
	c.Expect(t, fmt.Sprintf("SELECT * FROM d.t FOR VERSION AS OF %d ORDER BY k", version), left)
}

func TestARemovalKeepsItsPlaceAmongAsyncLoadsThroughAKill(t *testing.T) {
	t.Parallel()
	s := startWithTable(t, inThreeRanges)
	for _, removal := range removals {
		s.Exec(t, "TRUNCATE TABLE d.t")
		mustLoad(t, s, "1\told\n11\told\n21\told", "group_commit: async_mode")
		s.Exec(t, removal.statement)
		version := versionOf(t, s.Client)
		// It matches the statements too, and only the WAL has it.
		mustLoad(t, s, "1\tlater", "group_commit: async_mode")
		s.Restart(t)
		expectStored(t, s, "1,later;"+removal.left)
		expectRemoval(t, s.Client, version, removal.left)
	}
	_, err := s.Try("INSERT INTO d.t VALUES (21, 'dropped')")
	expectText(t, err, "no partition for this tuple")
}

func TestRemovalsReportTheirRowsToEachKindOfClient(t *testing.T) {
	t.Parallel()
	s := startWithTable(t, inThreeRanges)
	db := s.DB(t)
	for _, step := range []struct {
		statement string
		args      []any
		rows      int64
	}{
		{"INSERT OVERWRITE TABLE d.t VALUES (?, ?), (?, ?), (?, ?)", []any{1, "a", 2, "it's", 3, "it's"}, 3},
		{"DELETE FROM d.t WHERE v = ?", []any{"it's"}, 2},
		{"INSERT OVERWRITE TABLE d.t PARTITION (mid) SELECT k + ?, v FROM d.t", []any{10}, 1},
		{"DELETE FROM d.t WHERE k > 11", nil, 0},
	} {
		result, err := db.Exec(step.statement, step.args...)
		if err != nil {
			t.Fatalf("%s: %v", step.statement, err)
		}
		if rows, _ := result.RowsAffected(); rows != step.rows {
			t.Errorf("%s affected %d rows, want %d", step.statement, rows, step.rows)
		}
	}
	_, reply := s.Do(t, http.MethodPost, "/api/query/default_cluster/d",
		`{"stmt": "INSERT OVERWRITE TABLE t PARTITION (high) VALUES (21, 'b'), (22, 'c'); DELETE FROM t WHERE v < 'c'"}`)
	expectText(t, reply, `"affected_rows":3`)
	expectStored(t, s, "22,c")
}

func TestEveryNodeOfAClusterRemovesRows(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1, 2, "", "shared_dir="+t.TempDir())
	c.frontends[0].Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT NOT NULL, v VARCHAR(20)) "+inThreeRanges)
	for i, removal := range removals {
		remover := c.all[i%len(c.all)]
		remover.Exec(t, "TRUNCATE TABLE d.t")
		mustLoad(t, c.backends[i%2].Server, "1\told\n11\told\n21\told", "group_commit: async_mode")
		remover.Exec(t, removal.statement)
		version := versionOf(t, remover.Client)
		for _, m := range c.all {
			m.Expect(t, "SELECT * FROM d.t ORDER BY k", removal.left)
			expectRemoval(t, m.Client, version, removal.left)
		}
	}
	for _, m := range c.all {
		_, err := m.Try("INSERT INTO d.t VALUES (21, 'dropped')")
		expectText(t, err, "no partition for this tuple")
		m.Exec(t, "ADMIN ACCEPT CLOCK")
	}
}

// filesWith lists the files under dir that hold a text: among their bytes, or as a value if they are Parquet.
func filesWith(t *testing.T, dir, text string) (found []string) {
	t.Helper()
	vanished := false
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var data []byte
		if err == nil && entry.Type().IsRegular() {
			data, err = os.ReadFile(path)
		}
		if errors.Is(err, fs.ErrNotExist) {
			vanished = true
			return nil
		}
		if bytes.Contains(data, []byte(text)) || parquetHolds(t, data, text) {
			found = append(found, strings.TrimPrefix(path, dir+"/"))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	if vanished {
		return filesWith(t, dir, text) // Its contents may have moved to a file that the walk missed.
	}
	return found
}

func parquetHolds(t *testing.T, data []byte, text string) bool {
	const magic = "PAR1"
	if len(data) <= len(magic) || !bytes.HasSuffix(data, []byte(magic)) {
		return false
	}
	reader := parquet.NewReader(bytes.NewReader(data))
	defer reader.Close()
	rows := make([]parquet.Row, 1)
	for {
		n, err := reader.ReadRows(rows)
		if n > 0 && slices.ContainsFunc(rows[0], func(v parquet.Value) bool { return v.String() == text }) {
			return true
		}
		if errors.Is(err, io.EOF) {
			return false
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

// This follows "Erasing a row for good" in docs/deleting.md.
func TestARowThatIsErasedForGoodIsInNoFile(t *testing.T) {
	// As the largest value of its column, it is in the statistics too.
	const secret, kept = "zq7Xk2secret9Wv4", "kept"
	s := startWithTable(t, `PROPERTIES ("iceberg" = "true", `+oneHour+`)`,
		"iceberg_publish_interval_seconds=1", "iceberg_snapshot_retention_seconds=1")
	awaitIn := func(folder string) {
		t.Helper()
		testclient.Eventually(t, "the row to be in "+folder, func() bool { return len(filesWith(t, filepath.Join(s.DataDir, folder), secret)) > 0 })
	}
	mustLoad(t, s, strings.Repeat("1\t"+kept+"\n", 100)+"2\t"+secret+"\n3\tgone", "group_commit: async_mode")
	awaitIn("wal")
	s.Exec(t, "ADMIN FLUSH", "SELECT * FROM d.t")
	awaitIn("meta")
	awaitIn("scratch")
	s.Exec(t, "DELETE FROM d.t WHERE k = 3")
	awaitIn("rowsets")
	awaitIn("iceberg")
	s.Exec(t, "DELETE FROM d.t WHERE v = '"+secret+"' FORCE")

	// The commit log keeps the row until a checkpoint, a minute after the start. Other tests run meanwhile.
	t.Parallel()
	for deadline := time.Now().Add(3 * time.Minute); ; time.Sleep(250 * time.Millisecond) {
		files := filesWith(t, s.DataDir, secret)
		if len(files) == 0 {
			break
		}
		if time.Now().After(deadline) {
			t.Fatalf("the row is still in %v", files)
		}
	}
	if len(filesWith(t, filepath.Join(s.DataDir, "rowsets"), kept)) == 0 || strings.Contains(s.Log.String(), secret) {
		t.Error("the other rows are in no rowset, or the erased one is in the server's log")
	}
	s.Restart(t)
	s.Expect(t, "SELECT v, count(*) FROM d.t GROUP BY v", kept+",100")
}
