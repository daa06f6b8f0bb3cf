//go:build strace

package syscalls

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/check/e2e"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// runTraced runs a command that writes under root, and checks that it syncs each file before it renames it.
func runTraced(t *testing.T, root string, arguments ...string) *History {
	t.Helper()
	trace := filepath.Join(t.TempDir(), "trace")
	if output, err := e2e.RunUnder(t, Command(trace, 0), arguments...); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	h := readTrace(t, trace, root)
	if err := h.RenamedWhenSynced(); err != nil {
		t.Error(err)
	}
	return h
}

func notALock(path string) bool { return filepath.Base(path) != "LOCK" }

func expectSynced(t *testing.T, h *History, when string, at Moment, matters func(path string) bool) {
	t.Helper()
	if err := h.Unsynced(at, matters); err != nil {
		t.Errorf("%s:\n%v", when, err)
	}
}

// mustGlob fails the test if nothing matches.
func mustGlob(t *testing.T, pattern ...string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(pattern...))
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s: %v", filepath.Join(pattern...), err)
	}
	return paths
}

// expectSeen makes sure that the trace has the making of the files, so that silence cannot pass.
func expectSeen(t *testing.T, h *History, paths []string) (last Moment) {
	t.Helper()
	for _, path := range paths {
		at, err := h.Named(path)
		if err != nil {
			t.Fatal(err)
		}
		last = max(last, at)
	}
	return last
}

// startWithHistory returns a server, and a time that falls inside a merged rowset, which a restore has to cut.
func startWithHistory(t *testing.T) (s *e2e.Server, moment string) {
	const rowsetsForAMerge = 25
	s = e2e.Start(t, "inline_max_bytes=0")
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT)")
	for k := range rowsetsForAMerge {
		s.Exec(t, fmt.Sprintf("INSERT INTO d.t VALUES (%d)", k))
		if k == 4 {
			moment = s.Query(t, "SELECT now(6)") + "Z"
		}
	}
	testclient.Eventually(t, "a merge", func() bool { return len(mustGlob(t, s.DataDir, "rowsets", "*")) < rowsetsForAMerge })
	return s, moment
}

func TestABackupLeavesNothingUnsynced(t *testing.T) {
	s, _ := startWithHistory(t)
	root := realTempDir(t)
	folder := filepath.Join(root, "new", "backups")
	backUp := func(flags ...string) *History {
		h := runTraced(t, root, append([]string{"backup", folder, "--server", s.HTTPAddr}, flags...)...)
		manifests := mustGlob(t, folder, "*.json")
		newest := manifests[len(manifests)-1:]
		expectSynced(t, h, "when the manifest is named", expectSeen(t, h, newest), func(path string) bool {
			return notALock(path) && !strings.HasPrefix(path, newest[0])
		})
		return h
	}
	h := backUp()
	expectSeen(t, h, mustGlob(t, folder, "files", "*"))
	expectSynced(t, h, "after the first backup", Exit, notALock)

	s.Exec(t, "INSERT INTO d.t VALUES (100)")
	expectSynced(t, backUp(), "after the second backup", Exit, notALock)

	s.Exec(t, "DROP TABLE d.t", "CREATE TABLE d.t (k INT)", "INSERT INTO d.t VALUES (1)")
	expectSynced(t, backUp("--keep", "1"), "after a backup that removes the others", Exit, notALock)
}

func TestARestoreLeavesNothingUnsynced(t *testing.T) {
	s, moment := startWithHistory(t)
	folder := t.TempDir()
	if output, err := e2e.Run(t, "backup", folder, "--server", s.HTTPAddr); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for name, flags := range map[string][]string{"whole": nil, "to a time": {"--as-of", moment}} {
		t.Run(name, func(t *testing.T) {
			root := realTempDir(t)
			dataDir := filepath.Join(root, "new", "data")
			h := runTraced(t, root, append([]string{"restore", folder, "--data-dir", dataDir}, flags...)...)
			expectSeen(t, h, mustGlob(t, dataDir, "rowsets", "*"))
			expectSeen(t, h, mustGlob(t, dataDir, "meta", "checkpoint-*"))
			expectSynced(t, h, "after the restore", Exit, notALock)

			guard := filepath.Join(dataDir, "RESTORING")
			finished, err := h.Removed(guard)
			if err != nil {
				t.Fatal(err)
			}
			expectSynced(t, h, "when a server is let in", finished, notALock)
			started := expectSeen(t, h, []string{filepath.Join(dataDir, "rowsets")})
			expectSynced(t, h, "when the copying starts", started, func(path string) bool { return path == guard })
		})
	}
}
