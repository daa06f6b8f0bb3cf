package iceberg

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
)

func TestADeletionAddsADeleteFileAndKeepsTheDataFile(t *testing.T) {
	for name, alter := range map[string]string{"in place": "ADD COLUMN n INT", "rewritten": "ADD COLUMN n INT DEFAULT '7'"} {
		t.Run(name, func(t *testing.T) {
			r := start(t, inRowsets, duplicate)
			before := r.step(insert(1, 2500), insert(3000, 3002), "ALTER TABLE t "+alter)
			first := r.expectStep("delete", "DELETE FROM t WHERE k % 2 = 1 AND k < 3000")
			second := r.expectStep("delete", "DELETE FROM t WHERE k = 3001")
			if second.Files[0].Deletes != first.Files[0].Deletes {
				t.Error("an unchanged mask was written again")
			}
			third := r.expectStep("delete", "DELETE FROM t WHERE k = 2")
			if summary := third.current().Summary; summary["added-position-deletes"] != "1251" || summary["removed-position-deletes"] != "1250" {
				t.Errorf("the summary is %v", summary)
			}
			if !slices.Equal(names(third.Files), names(before.Files)) || third.Files[0].InPlace != (name == "in place") {
				t.Errorf("%+v became %+v", before.Files, third.Files)
			}
			r.expectStep("")
			if old := r.read()[1]; len(old) != 1253 {
				t.Errorf("the first deletion's snapshot now has %d rows", len(old))
			}
		})
	}
}

func TestAFileThatIsRewrittenAfterADeletionKeepsItsPositions(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	r.expectStep("append delete", insert(1, 5), "DELETE FROM t WHERE k IN (1, 4)")
	r.expectStep("overwrite", "ALTER TABLE t MODIFY COLUMN k LARGEINT")
}

func TestARowsetWithNoLiveRowIsRemovedWithItsDeleteFile(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	r.step(insert(1, 3), insert(4, 6), "DELETE FROM t WHERE k = 2")
	s := r.expectStep("delete", "DELETE FROM t WHERE k <= 3")
	if summary := s.current().Summary; len(s.Files) != 1 || summary["total-delete-files"] != "0" || summary["removed-delete-files"] != "1" {
		t.Errorf("the summary is %v", summary)
	}
}

func TestRowsThatWerePublishedInlineAreDeletedFromTheirRowset(t *testing.T) {
	r := start(t, inline, duplicate)
	r.step(insert(1, 3))
	r.expectStep("append overwrite", insert(4, 6), "DELETE FROM t WHERE k IN (2, 5)")
	r.expectStep("delete", "DELETE FROM t WHERE k = 6")
}

func TestCompactionCarriesDeletionsOver(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	r.step(insert(1, 3), insert(4, 6), insert(7, 9), "DELETE FROM t WHERE k IN (2, 4, 5, 6, 9)")
	r.compact(10)
	if s := r.expectStep("append replace"); s.Files[0].Deletes.Rows != 5 {
		t.Errorf("the merged file is %+v", s.Files[0])
	}
}

func TestAnOverwriteIsOnePublicationThatNeverHasOldRowsBesideNew(t *testing.T) {
	for _, limit := range []int64{inline, inRowsets} {
		r := start(t, limit, duplicate)
		r.step(insert(1, 2))
		r.expectStep("delete append", insert(3, 3), "INSERT OVERWRITE TABLE t VALUES (4, 'v4')", insert(5, 5))
		if got := r.read(); len(got) != 2 || !slices.Equal(got[1], []string{"4|v4", "5|v5"}) {
			t.Errorf("the snapshots that were current have %q", got)
		}
	}
}

func TestAPurgedRowLeavesTheWarehouseWhenItsSnapshotsExpire(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	// The value is a bound of its file, so it is stored as plain text.
	erased := []byte("a secret")
	holders := func() (found []string) {
		for _, name := range must(fs.List(fs.OS(), r.folder().dir)) {
			if bytes.Contains(must(os.ReadFile(r.folder().path(name))), erased) {
				found = append(found, name)
			}
		}
		return found
	}
	masked := r.step("INSERT INTO t VALUES (1, 'a secret'), (2, 'kept')", "DELETE FROM t WHERE k = 1").Files[0]
	r.do(noHistory)
	r.awaitParts("a purge", func(parts []core.Part) bool { return parts[0].Rows() == 1 })
	if s := r.expectStep("replace"); s.Files[0].Deletes.Name != "" || !slices.Contains(holders(), masked.Name) {
		t.Errorf("after the purge the file is %+v, and the value is in %q", s.Files[0], holders())
	}
	r.after(retention)
	r.step()
	if left := holders(); len(left) > 0 {
		t.Errorf("the value is still in %q", left)
	}
}

func TestKeyedTablesFollowDeletions(t *testing.T) {
	for _, definition := range []string{"(k INT, v STRING) UNIQUE KEY (k)", "(k INT, v STRING REPLACE) AGGREGATE KEY (k)"} {
		r := start(t, inRowsets, "CREATE TABLE t "+definition+published)
		r.expectStep("append", insert(1, 3), insert(2, 4))
		if s := r.expectStep("overwrite", "DELETE FROM t WHERE k = 2"); s.Files[0].Rows != 3 {
			t.Errorf("the file is %+v", s.Files[0])
		}
		r.expectStep("delete", "DELETE FROM t WHERE k > 0")
	}
}
