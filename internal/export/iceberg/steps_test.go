package iceberg

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const noHistory = `ALTER TABLE t SET ("history_retention_seconds" = "0")`

// insert adds the rows whose keys are from first to last.
func insert(first, last int) string {
	var rows []string
	for k := first; k <= last; k++ {
		rows = append(rows, fmt.Sprintf("(%d, 'v%d')", k, k))
	}
	return "INSERT INTO t (k, v) VALUES " + strings.Join(rows, ", ")
}

func (r *rig) table() *node.Table { return must(r.config.Node.Catalog().Table("d", "t")) }

func (r *rig) fold() {
	must(r.config.Node.BeginDeletion(r.Context(), r.table(), node.DeletionOptions{Fold: true})).Release()
}

func (r *rig) awaitParts(what string, reached func([]core.Part) bool) {
	r.Helper()
	testclient.Eventually(r.T, what, func() bool {
		histories, release, err := r.config.Node.Histories(r.table())
		if err != nil {
			r.Fatal(err)
		}
		defer release()
		return reached(histories[0].Parts)
	})
}

// compact adds a rowset for each key from first on, until the oldest ones are merged.
func (r *rig) compact(first int) {
	r.Helper()
	const rowsets = 24
	for k := range rowsets {
		r.do(insert(first+k, first+k))
	}
	r.awaitParts("a merge", func(parts []core.Part) bool { return len(parts) < rowsets })
}

func (r *rig) expectAllAppended() {
	r.Helper()
	if got, want := r.appended(), r.do("SELECT * FROM t"); !slices.Equal(got, want) {
		r.Errorf("the appends have %q, and the table has %q", got, want)
	}
}

func TestNewRowsAreAnAppendAlsoWhenAFoldJoinsThemToOldOnes(t *testing.T) {
	r := start(t, inline, duplicate)
	r.expectStep("append", insert(1, 2))
	r.do(insert(3, 4))
	r.fold()
	r.expectStep("append replace", insert(5, 5))
	r.fold()
	r.expectStep("replace")
	for k := range maxInlineFiles {
		r.expectStep("append", insert(10+k, 10+k))
	}
	r.expectStep("append replace", insert(20, 20))
	r.expectAllAppended()
}

func TestNewRowsAreAnAppendAlsoWhenCompactionJoinsThemToOldOnes(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	r.step(insert(1, 2), insert(3, 4))
	r.compact(5)
	r.expectStep("append replace")
	r.expectAllAppended()
}

func TestNewRowsAreAnAppendBesideAnAlterThatRewritesTheOldOnes(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	r.step(insert(1, 2))
	r.expectStep("overwrite append", insert(3, 3), "ALTER TABLE t ADD COLUMN n INT DEFAULT '7'")
	snapshots := r.scanAll()
	if got := snapshots[len(snapshots)-1].added; !slices.Equal(got, []string{"3|v3|7"}) {
		t.Errorf("the append has %q", got)
	}
}

func TestNewRowsThatWereSortedInAmongOldOnesAreAnOverwrite(t *testing.T) {
	r := start(t, inline, "CREATE TABLE t (k INT, v STRING) DUPLICATE KEY (k)"+published)
	r.step(insert(5, 6))
	r.do(insert(1, 2))
	r.fold()
	r.do(noHistory)
	r.awaitParts("sorting", func(parts []core.Part) bool { return parts[0].Collapsed })
	r.expectStep("overwrite")
}

func TestAStateOfFormat1IsCarriedOn(t *testing.T) {
	r := start(t, inRowsets, duplicate)
	before := r.step(insert(1, 2))
	// A state with no delete file and no interim snapshot has the fields of format 1.
	path := r.folder().path(pointerName)
	old := strings.Replace(string(must(os.ReadFile(path))), `{"format":2,`, `{"format":1,`, 1)
	if err := os.WriteFile(path, []byte(old), 0o600); err != nil || must(r.folder().load()).Format != 1 {
		t.Fatalf("%s: %v", old, err)
	}
	after := r.expectStep("delete", "DELETE FROM t WHERE k = 1")
	if after.Format != 2 || after.UUID != before.UUID || !slices.Equal(names(after.Files), names(before.Files)) {
		t.Errorf("%+v became %+v", before, after)
	}
}
