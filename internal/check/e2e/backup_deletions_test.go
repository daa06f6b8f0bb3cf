package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// digest tells the states of d.t apart.
const digest = "SELECT count(*), sum(k), sum(length(v)), min(v), max(v) FROM d.t"

// scatteredRows have the keys from 0 up, and the values a to d at random. Deleting one value takes a mask too large
// for the commit log.
func scatteredRows() string {
	random := rand.New(rand.NewPCG(1, 2))
	var rows strings.Builder
	for k := range 60_000 {
		fmt.Fprintf(&rows, "%d\t%c\n", k, 'a'+random.IntN(4))
	}
	return rows.String()
}

func isMaskFile(content []byte) bool { return bytes.Contains(content, []byte("__carpool_mask__")) }

func TestARestoreGivesTheVersionBeforeBetweenAndAfterDeletions(t *testing.T) {
	for name, model := range map[string]string{"duplicate": "", "unique": "UNIQUE KEY (k)"} {
		t.Run(name, func(t *testing.T) {
			s := startWithTable(t, model+` PARTITION BY RANGE (k) (PARTITION low VALUES LESS THAN ("1000"), PARTITION high VALUES LESS THAN MAXVALUE)`, "inline_max_bytes=0")
			type state struct{ after, moment, digest string }
			var states []state
			note := func(after string) { states = append(states, state{after, serverTime(t, s), s.Query(t, digest)}) }
			mustLoad(t, s, scatteredRows())
			s.Exec(t, "INSERT INTO d.t VALUES (70000, 'alone')", "INSERT INTO d.t VALUES (2000, 'again'), (70001, 'pair')")
			note("the loads")
			for _, statement := range []string{
				"DELETE FROM d.t WHERE v = 'b'",
				"DELETE FROM d.t WHERE k IN (2000, 70000)",
				"ALTER TABLE d.t DROP PARTITION low",
				"INSERT OVERWRITE TABLE d.t VALUES (5000, 'new'), (5001, 'newer')",
				"DELETE FROM d.t WHERE k = 5000",
			} {
				s.Exec(t, statement)
				note(statement)
			}
			folder := t.TempDir()
			backUp(t, s, folder)

			for _, want := range states {
				restored, _ := restore(t, folder, "--as-of", want.moment)
				if got := restored.Query(t, digest); got != want.digest {
					t.Errorf("after %s: got %s, want %s", want.after, got, want.digest)
				}
				restored.Exec(t, "INSERT INTO d.t VALUES (80000, 'last')", "DELETE FROM d.t WHERE k < 80000")
				expectStored(t, restored, "80000,last")
				restored.Stop(t)
			}
			whole, _ := restore(t, folder)
			for _, want := range states {
				whole.Expect(t, digest+" FOR TIME AS OF '"+strings.TrimSuffix(want.moment, "Z")+"'", want.digest)
			}
		})
	}
}

func TestARestoreToATimeCutsAMergedRowsetWithEarlierAndLaterDeletions(t *testing.T) {
	const everything = "SELECT * FROM d.t ORDER BY 1, 2"
	s := startWithTable(t, "", "inline_max_bytes=0")
	insert := func(from, to int) {
		for k := from; k < to; k++ {
			s.Exec(t, fmt.Sprintf("INSERT INTO d.t VALUES (%d, 'a'), (%d, 'b')", k, k))
		}
	}
	insert(0, 5)
	s.Exec(t, "DELETE FROM d.t WHERE k = 1 OR k = 3 AND v = 'a'")
	moment, want := serverTime(t, s), s.Query(t, everything)
	s.Exec(t, "DELETE FROM d.t WHERE k >= 3")
	insert(5, 25)
	testclient.Eventually(t, "a merge", func() bool { return len(glob(t, s.DataDir, "rowsets", "*")) < 24 })
	folder := t.TempDir()
	backUp(t, s, folder)

	restored, _ := restore(t, folder, "--as-of", moment)
	restored.Expect(t, everything, want)
}

func TestTheFileOfAMaskIsBackedUpAndCheckedLikeARowset(t *testing.T) {
	s := startWithTable(t, "")
	mustLoad(t, s, scatteredRows())
	s.Exec(t, "DELETE FROM d.t WHERE v = 'b'")
	folder := t.TempDir()
	backUp(t, s, folder)
	var mask string
	for path, content := range readTree(t, folder) {
		if strings.HasSuffix(path, ".parquet") && isMaskFile(content) {
			mask = path
		}
	}
	if err := os.Truncate(mask, 100); err != nil {
		t.Fatalf("the backup's mask file: %v", err)
	}
	expectRefusal(t, mask+": the file is damaged", "restore", folder, "--verify-only")
	expectText(t, backUp(t, s, folder), "Warning: "+mask)
	restored, _ := restore(t, folder)
	restored.Expect(t, digest, s.Query(t, digest))
}
