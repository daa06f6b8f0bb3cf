package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func mustRun(t *testing.T, arguments ...string) string {
	t.Helper()
	output, err := Run(t, arguments...)
	if err != nil {
		t.Fatalf("carpool %s: %v\n%s", strings.Join(arguments, " "), err, output)
	}
	return output
}

func expectRefusal(t *testing.T, want string, arguments ...string) {
	t.Helper()
	if output, err := Run(t, arguments...); err == nil || !strings.Contains(output, want) || strings.Contains(output, "goroutine") {
		t.Errorf("carpool %s: got %v, want a failure with %q:\n%s", strings.Join(arguments, " "), err, want, output)
	}
}

func backUp(t *testing.T, s *Server, folder string, flags ...string) string {
	t.Helper()
	return mustRun(t, append([]string{"backup", folder, "--server", s.HTTPAddr}, flags...)...)
}

// restore starts a server on what a folder brings back.
func restore(t *testing.T, folder string, flags ...string) (s *Server, output string) {
	t.Helper()
	s = New(t, "inline_max_bytes=0")
	output = mustRun(t, append([]string{"restore", folder, "--data-dir", s.DataDir}, flags...)...)
	s.Restart(t)
	return s, output
}

func serverTime(t *testing.T, s *Server) string { return s.Query(t, "SELECT now(6)") + "Z" }

func expectLabel(t *testing.T, s *Server, label, state string) {
	t.Helper()
	_, reply := s.Do(t, http.MethodGet, "/api/d/get_load_state?label="+label, "")
	expectText(t, reply, `"data":"`+state+`"`)
}

func commitPrecommitted(t *testing.T, s *Server, label string) {
	t.Helper()
	_, reply := s.Do(t, http.MethodPut, "/api/d/_stream_load_2pc", "", "label: "+label, "txn_operation: commit")
	expectText(t, reply, `"status":"Success"`)
}

func glob(t *testing.T, pattern ...string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(pattern...))
	if err != nil {
		t.Fatal(err)
	}
	return paths
}

func TestABackupTakenUnderLoadHasEveryAcknowledgedLoadWholeAndOnce(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")", "inline_max_bytes=100")
	s.Exec(t, "CREATE USER reader IDENTIFIED BY 'secret'", "GRANT SELECT_PRIV ON d.* TO reader")
	mustLoad(t, s, "-1\tundecided", "label: undecided", "two_phase_commit: true")

	// Each writer numbers its loads, and every other one is too large to be inline.
	rowsIn := func(load int64) int { return 2 + 30*int(load%2) }
	acknowledged := make([]atomic.Int64, len(modes))
	stop := inBackground(t, len(modes), func(writer int) bool {
		load := acknowledged[writer].Load()
		body := strings.Repeat(fmt.Sprintf("%d\t%s\n", load, modes[writer]), rowsIn(load))
		reply, err := s.TryLoad(t.Context(), "d.t", strings.NewReader(body), "group_commit: "+modes[writer], fmt.Sprint("label: ", modes[writer], load))
		if err != nil || reply.Status != "Success" {
			t.Errorf("a load failed: %v %+v", err, reply)
			return false
		}
		acknowledged[writer].Add(1)
		return true
	})
	folder, before := t.TempDir(), make([]int64, len(modes))
	for round := range int64(3) {
		testclient.Eventually(t, "enough loads for merges", func() bool { return acknowledged[0].Load() > 40*(round+1) })
		for writer := range modes {
			before[writer] = acknowledged[writer].Load()
		}
		expectText(t, backUp(t, s, folder), "(100%)", "is complete")
	}
	stop()

	restored, output := restore(t, folder)
	expectText(t, output, "Checking", "Copying", "(100%)")
	for writer, mode := range modes {
		loads := restored.Exec(t, "SELECT k, count(*) FROM d.t WHERE v = '"+mode+"' GROUP BY k ORDER BY k")
		if int64(len(loads)) < before[writer] {
			t.Fatalf("%s: %d loads were acknowledged before the backup, and it has %d", mode, before[writer], len(loads))
		}
		for load, row := range loads {
			if want := fmt.Sprint([]int{load, rowsIn(int64(load))}); fmt.Sprint(row) != want {
				t.Fatalf("%s: got load and rows %v, want %s", mode, row, want)
			}
		}
		expectLabel(t, restored, fmt.Sprint(mode, len(loads)-1), "VISIBLE")
		expectLabel(t, restored, fmt.Sprint(mode, len(loads)), "UNKNOWN")
	}
	commitPrecommitted(t, restored, "undecided")
	restored.As("reader", "secret").Expect(t, "SELECT v FROM d.t WHERE k < 0", "undecided")
}

func TestARestoreToJustBeforeATruncateBringsTheRowsBack(t *testing.T) {
	s := startWithTable(t, "")
	s.Exec(t, "CREATE TABLE d.dropped (k INT)", "CREATE TABLE d.still (k INT)", "INSERT INTO d.still VALUES (7)")
	mustLoad(t, s, "1\ta\n2\tb", "label: kept")
	mustLoad(t, s, "3\tc", "label: undecided", "two_phase_commit: true")
	moment := serverTime(t, s)
	s.Exec(t, "TRUNCATE TABLE d.t", "ALTER TABLE d.t RENAME COLUMN v TO w", "CREATE TABLE d.created (k INT)", "DROP TABLE d.dropped")
	mustLoad(t, s, "4\td", "label: undone")
	mustLoad(t, s, "5\te", "label: undone-undecided", "two_phase_commit: true")
	folder := t.TempDir()
	backUp(t, s, folder)

	whole, _ := restore(t, folder)
	whole.Expect(t, "SELECT k, w FROM d.t", "4,d")
	whole.Expect(t, "SELECT k, v FROM d.t FOR VERSION AS OF 1 ORDER BY k", "1,a;2,b")

	earlier, output := restore(t, folder, "--as-of", moment)
	expectText(t, output, `"d.created" is left out`, `"d.t" is as it was`)
	earlier.Expect(t, "SHOW TABLES FROM d", "still;t")
	earlier.Expect(t, "SELECT k, v FROM d.t ORDER BY k", "1,a;2,b")
	earlier.Expect(t, "SELECT count(*) FROM d.still FOR VERSION AS OF 0", "0")
	if _, err := earlier.Try("SELECT * FROM d.t FOR VERSION AS OF 4"); err == nil {
		t.Error("an undone version can be read")
	}
	if reply := earlier.Load(t, "d.t", "1\ta\n2\tb", "label: kept"); reply.Status != "Label Already Exists" {
		t.Errorf("a load from before the time was stored again: %+v", reply)
	}
	mustLoad(t, earlier, "4\td", "label: undone")
	mustLoad(t, earlier, "5\te", "label: undone-undecided")
	commitPrecommitted(t, earlier, "undecided")
	earlier.Restart(t)
	expectStored(t, earlier, "1,a;2,b;3,c;4,d;5,e")
}

func TestARestoreToATimeCutsMergedRowsets(t *testing.T) {
	const everything, truncate = "SELECT * FROM d.t ORDER BY 1, 2", "TRUNCATE TABLE d.t"
	inserts := func(from, to int) (statements []string) {
		for n := from; n < to; n++ {
			statements = append(statements, fmt.Sprintf("INSERT INTO d.t VALUES (%d, %d, 'v')", n%4, n))
		}
		return statements
	}
	// The first ten rowsets are merged once there are 24, which is always after the time to restore.
	for _, c := range []struct {
		name, model   string
		before, after []string
	}{
		{"with later rows", "UNIQUE KEY (k)", inserts(0, 5), inserts(5, 25)},
		{"with rows that were truncated", "", slices.Concat(inserts(0, 2), []string{truncate}, inserts(2, 14)), append(inserts(14, 25), truncate)},
		{"under a later definition", "", inserts(0, 12), append([]string{
			"ALTER TABLE d.t MODIFY COLUMN n BIGINT, DROP COLUMN v, ADD COLUMN added STRING DEFAULT 'x'",
		}, inserts(12, 25)...)},
	} {
		t.Run(c.name, func(t *testing.T) {
			awaitMerge := func(s *Server) {
				testclient.Eventually(t, "a merge, and the removal of unused rowsets", func() bool {
					return len(glob(t, s.DataDir, "rowsets", "*")) < 24
				})
			}
			s := Start(t, "inline_max_bytes=0")
			s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, n INT, v STRING) "+c.model)
			s.Exec(t, c.before...)
			moment, want := serverTime(t, s), s.Query(t, everything)
			s.Exec(t, c.after...)
			awaitMerge(s)
			folder := t.TempDir()
			backUp(t, s, folder)

			restored, _ := restore(t, folder, "--as-of", moment)
			restored.Expect(t, everything, want)
			// Merges must go on, and a new column may take the id of an undone one.
			restored.Exec(t, inserts(100, 125)...)
			awaitMerge(restored)
			restored.Exec(t, "ALTER TABLE d.t ADD COLUMN other INT DEFAULT 5")
			restored.Expect(t, "SELECT min(other), max(other), min(v), max(n) FROM d.t", "5,5,v,124")
			if c.model == "" {
				restored.Expect(t, "SELECT k, n, v FROM d.t WHERE n < 100 ORDER BY 1, 2", want)
				// Iceberg publishes whole files, so no row may be only hidden.
				stored := "SELECT table_rows FROM information_schema.tables WHERE table_name = 't'"
				restored.Expect(t, stored, restored.Query(t, "SELECT count(*) FROM d.t"))
			}
		})
	}
}

func TestATimeThatIsNotKeptIsRefusedUnlessTheNearestWillDo(t *testing.T) {
	s := startWithTable(t, `PROPERTIES ("history_retention_seconds" = "0")`)
	moment := serverTime(t, s)
	mustLoad(t, s, "1\ta", "label: later")
	folder, dataDir := t.TempDir(), filepath.Join(t.TempDir(), "data")
	backUp(t, s, folder)
	expectRefusal(t, `"d.t" keeps no state before`, "restore", folder, "--data-dir", dataDir, "--as-of", moment)
	expectRefusal(t, "take a newer one", "restore", folder, "--data-dir", dataDir, "--as-of", serverTime(t, s))
	expectRefusal(t, "with its zone", "restore", folder, "--data-dir", dataDir, "--as-of", strings.TrimSuffix(moment, "Z"))
	restored, _ := restore(t, folder, "--as-of", moment, "--nearest")
	expectStored(t, restored, "1,a")
	expectLabel(t, restored, "later", "VISIBLE")
}

func TestADamagedBackupIsRefusedWithTheFileNamed(t *testing.T) {
	s := startWithTable(t, "", "inline_max_bytes=0")
	mustLoad(t, s, "1\ta")
	folder, dataDir := t.TempDir(), filepath.Join(t.TempDir(), "data")
	backUp(t, s, folder)
	files := readTree(t, folder)
	delete(files, filepath.Join(folder, "LOCK"))
	if len(files) != 3 {
		t.Fatalf("want a manifest, a state and a rowset, got %d files", len(files))
	}
	write := func(path string, content []byte) {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for path, content := range files {
		flipped := slices.Clone(content)
		flipped[len(flipped)/2] ^= 1
		for _, damaged := range [][]byte{flipped, content[:len(content)/2]} {
			write(path, damaged)
			expectRefusal(t, path+": the file is damaged", "restore", folder, "--data-dir", dataDir)
		}
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
		want := path + ": the file is missing"
		if strings.HasSuffix(path, ".json") {
			want = "no finished backup"
		}
		expectRefusal(t, want, "restore", folder, "--verify-only")
		write(path, content)
	}
	if _, err := os.Stat(dataDir); err == nil {
		t.Error("a refused restore made the data directory")
	}
	expectRefusal(t, "is not empty", "restore", folder, "--data-dir", s.DataDir)

	// The next backup mends the folder's copy, and refuses a rowset that is damaged on the server.
	copied := glob(t, folder, "files", "*")[0]
	write(copied, []byte("damaged"))
	expectText(t, backUp(t, s, folder), "Warning: "+copied)
	expectText(t, mustRun(t, "restore", folder, "--verify-only"), "is sound")
	original := glob(t, s.DataDir, "rowsets", "*")[0]
	write(original, []byte("damaged"))
	expectRefusal(t, strings.TrimSuffix(filepath.Base(original), ".parquet")+": the file is damaged", "backup", t.TempDir(), "--server", s.HTTPAddr)
}

func TestARestoredServerIsApartFromTheOldOne(t *testing.T) {
	old, folder := startWithTable(t, "PROPERTIES ("+oneHour+")", "inline_max_bytes=0"), t.TempDir()
	mustLoad(t, old, "1\tboth")
	backUp(t, old, folder)
	restored, _ := restore(t, folder)
	twin, _ := restore(t, folder)

	// The twins give the same name to different rowsets.
	for k, s := range []*Server{restored, twin} {
		mustLoad(t, s, fmt.Sprint(k+2, "\tone"))
		expectText(t, backUp(t, s, folder), "2 rowsets, 1 of them new")
	}
	again, _ := restore(t, folder)
	expectStored(t, again, "1,both;3,one")
	expectText(t, backUp(t, restored, folder, "--keep", "1"), "0 of them new", "Removed 3 older backups")
	if left := readTree(t, folder); len(left) != 5 {
		t.Errorf("want a lock, a manifest, a state and two rowsets, got %d files", len(left))
	}
	again, _ = restore(t, folder)
	expectStored(t, again, "1,both;2,one")

	mustLoad(t, old, "9\told", "group_commit: async_mode")
	old.Kill(t)
	restored.Stop(t)
	restored.Settings = []string{"group_commit_wal_path=" + filepath.Join(old.DataDir, "wal")}
	restored.Launch(t)
	if restored.Await(t) == nil {
		t.Fatal("the restored server took the old one's WAL")
	}
	expectText(t, restored.Log, "of another data directory")
}

func TestABackupNeedsAnAdministrator(t *testing.T) {
	s := Start(t, "root_password=sesame")
	s.Exec(t, "CREATE USER reader", "GRANT SELECT_PRIV ON *.* TO reader")
	folder, passwordFile := t.TempDir(), filepath.Join(t.TempDir(), "password")
	expectRefusal(t, "Authentication failed", "backup", folder, "--server", s.HTTPAddr)
	expectRefusal(t, "ADMIN_PRIV", "backup", folder, "--server", s.HTTPAddr, "--user", "reader")
	expectRefusal(t, "must not hold a login", "backup", folder, "--server", "root:sesame@"+s.HTTPAddr)
	if err := os.WriteFile(passwordFile, []byte("sesame\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	backUp(t, s, folder, "--password-file", passwordFile)
}

func TestAClusterIsBackedUpThroughAnyNodeAndRestoredAsOneProcess(t *testing.T) {
	c := startCluster(t, 1, 2, "", "inline_max_bytes=0", "shared_dir="+t.TempDir())
	s := c.backends[0].Server
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v STRING) PROPERTIES ("+oneHour+")")
	mustLoad(t, s, "1\ta", "group_commit: async_mode", "label: first")
	for _, m := range c.all {
		folder := t.TempDir()
		backUp(t, m.Server, folder)
		restored, _ := restore(t, folder)
		mustLoad(t, restored, "2\tb", "group_commit: async_mode")
		expectStored(t, restored, "1,a;2,b")
		expectLabel(t, restored, "first", "VISIBLE")
	}
}
