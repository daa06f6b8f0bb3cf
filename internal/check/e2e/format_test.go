package e2e

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// The fixture stands for users' data. A release has written it, so it never changes: a change that fails here
// must learn to read the old files.
const fixtureDir = "testdata/format1"

// fixtureSum is what this prints in fixtureDir: find * -type f | LC_ALL=C sort | xargs sha256sum | sha256sum
const fixtureSum = "52ca2b6b84614a53b1db599f0ee66dff00b7d8b615b0988711679a503d7aacd7"

// everyValue has a value of each type.
const everyValue = `1,-8,300,-9000000000,-170141183460469231731687303715884105728,1.5,-2.25,1234567890123456789012345678.90,2024-02-29,` +
	`2024-02-29 13:45:00.000001,ab,é,text,{"a":1},[true],[7],{"k":2},{"p":3}`

func TestTheFormat1FixtureIsAsItWasReleased(t *testing.T) {
	fixture := os.DirFS(fixtureDir)
	var paths []string
	err := fs.WalkDir(fixture, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	slices.Sort(paths)
	var listing []byte
	for _, path := range paths {
		contents, err := fs.ReadFile(fixture, path)
		if err != nil {
			t.Fatal(err)
		}
		listing = fmt.Appendf(listing, "%x  %s\n", sha256.Sum256(contents), path)
	}
	if sum := fmt.Sprintf("%x", sha256.Sum256(listing)); sum != fixtureSum {
		t.Errorf("%s has changed, and must be put back as it was. It now holds:\n%s", fixtureDir, listing)
	}
}

func TestFormat1StillOpens(t *testing.T) {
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
