package httpapi_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/serve/server/servertest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const twoPartitions = ` PARTITION BY RANGE(k) (PARTITION low VALUES LESS THAN ("3"), PARTITION high VALUES [("3"), ("9")))`

func TestTheFeedListsRemovalsBeforeTheRestOfTheirVersion(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.p (k INT)"+twoPartitions, "INSERT INTO d.p VALUES (1), (1), (2), (5)", "DELETE FROM d.p WHERE k = 1",
		"INSERT OVERWRITE TABLE d.p PARTITION (high) VALUES (6)", "ALTER TABLE d.p DROP PARTITION low", "INSERT OVERWRITE TABLE d.p VALUES (7)")
	lines := []string{
		`{"version":2,"op":"delete","row":{"k":1}}`,
		`{"version":2,"op":"delete","row":{"k":1}}`,
		`{"version":2,"op":"commit"}`,
		`{"version":3,"op":"delete","row":{"k":5}}`,
		`{"version":3,"op":"insert","row":{"k":6}}`,
		`{"version":3,"op":"commit"}`,
		`{"version":4,"op":"delete","row":{"k":2}}`,
		`{"version":4,"op":"schema","columns":[{"name":"k","type":"int","was":"k"}]}`,
		`{"version":4,"op":"commit"}`,
		`{"version":5,"op":"truncate"}`,
		`{"version":5,"op":"insert","row":{"k":7}}`,
		`{"version":5,"op":"commit"}`,
		`{"version":5,"op":"end"}`,
	}
	for since, from := range map[string]int{"1": 0, "2": 3, "3": 6, "4": 9, "5": 12} {
		_, reply := s.Do(t, http.MethodGet, "/api/d/p/_changes?since="+since, "")
		if got, want := commitTime.ReplaceAllString(reply, ""), strings.Join(lines[from:], "\n")+"\n"; got != want {
			t.Errorf("since %s:\n%swant\n%s", since, got, want)
		}
	}
}

const newestVersion = "SELECT version FROM information_schema.table_versions WHERE table_name = 'r'"

type feedRow struct{ K, V int }

type feedLine struct {
	Version int
	Op      string
	Forget  bool
	Row     feedRow
}

// replica applies the feed of a table (k, v) as the docs say. With sequenced, v is the sequence column.
type replica struct {
	keyed, sequenced bool
	rows             []feedRow
	// greatest has the sequence of each key that is remembered, deleted or not.
	greatest map[int]int
}

func (r *replica) apply(t rapid.TB, line feedLine) {
	row := line.Row
	at := slices.IndexFunc(r.rows, func(other feedRow) bool { return other == row || r.keyed && other.K == row.K })
	switch line.Op {
	case "truncate":
		r.rows = nil
		clear(r.greatest)
		return
	case "insert":
		r.rows = append(r.rows, row)
		return
	case "aggregate":
		if at >= 0 {
			row.V += r.rows[at].V
		}
	case "upsert", "delete":
		if r.sequenced && !line.Forget && row.V < r.greatest[row.K] {
			return
		}
		r.greatest[row.K] = row.V
		if line.Forget {
			delete(r.greatest, row.K)
		}
	default:
		t.Fatalf("unexpected line %+v", line)
	}
	if at >= 0 {
		r.rows = slices.Delete(r.rows, at, at+1)
	} else if !r.keyed {
		t.Fatalf("the feed deletes %+v, which the table lacks", row)
	}
	if line.Op != "delete" {
		r.rows = append(r.rows, row)
	}
}

func (r *replica) String() string {
	var texts []string
	for _, row := range r.rows {
		texts = append(texts, fmt.Sprintf("%d,%d", row.K, row.V))
	}
	slices.Sort(texts)
	return strings.Join(texts, ";")
}

// randomChange returns statements for the table d.r.
func randomChange(t *rapid.T, unique bool) []string {
	rows := func(leastKey int) string {
		row := rapid.Custom(func(t *rapid.T) string {
			return fmt.Sprintf("(%d, %d)", rapid.IntRange(leastKey, 5).Draw(t, "k"), rapid.IntRange(1, 4).Draw(t, "v"))
		})
		return " VALUES " + strings.Join(rapid.SliceOfN(row, 1, 5).Draw(t, "rows"), ", ")
	}
	key := rapid.IntRange(0, 5).Draw(t, "key")
	switch rapid.SampledFrom([]string{"insert", "insert", "insert", "delete", "delete", "sign", "replace", "empty", "drop", "overwrite"}).Draw(t, "kind") {
	case "delete":
		return []string{fmt.Sprintf("DELETE FROM d.r WHERE k %% 3 = %d", key%3)}
	case "sign":
		if unique {
			return []string{fmt.Sprintf("INSERT INTO d.r (k, v, __DORIS_DELETE_SIGN__) VALUES (%d, 3, 1)", key)}
		}
	case "replace":
		return []string{"INSERT OVERWRITE TABLE d.r PARTITION (high)" + rows(3)}
	case "empty":
		return []string{"TRUNCATE TABLE d.r PARTITION (high)"}
	case "drop":
		return []string{"ALTER TABLE d.r DROP PARTITION low", `ALTER TABLE d.r ADD PARTITION low VALUES LESS THAN ("3")`}
	case "overwrite":
		return []string{"INSERT OVERWRITE TABLE d.r" + rows(0)}
	}
	return []string{"INSERT INTO d.r" + rows(0)}
}

func TestAReplicaBuiltFromTheFeedEqualsEveryVersion(t *testing.T) {
	s := start(t)
	definitions := []string{
		"(k INT, v INT)" + twoPartitions,
		"(k INT, v INT SUM) AGGREGATE KEY(k)" + twoPartitions,
		"(k INT, v INT) UNIQUE KEY(k)" + twoPartitions,
		"(k INT, v INT) UNIQUE KEY(k)" + twoPartitions + ` PROPERTIES ("function_column.sequence_col" = "v")`,
	}
	property.Check(t, func(r *rapid.T) {
		definition := rapid.SampledFrom(definitions).Draw(r, "table")
		statements := []string{"DROP TABLE IF EXISTS d.r", "CREATE TABLE d.r " + definition}
		for range 8 {
			statements = append(statements, randomChange(r, strings.Contains(definition, "UNIQUE"))...)
		}
		if _, err := s.Try(statements...); err != nil {
			r.Fatal(err)
		}
		copied := &replica{keyed: strings.Contains(definition, "KEY"), sequenced: strings.Contains(definition, "sequence"), greatest: map[int]int{}}
		expectReplicated(t, r, s, copied)
	})
}

// expectReplicated also checks the versions that the feed leaves out, in which nothing may have changed.
func expectReplicated(t *testing.T, r rapid.TB, s *servertest.Server, copied *replica) {
	_, reply := s.Do(t, http.MethodGet, "/api/d/r/_changes?since=0", "")
	states := []string{""} // by version
	var last feedLine
	for text := range strings.Lines(reply) {
		last = feedLine{}
		if err := json.Unmarshal([]byte(text), &last); err != nil {
			r.Fatal(err)
		}
		for len(states) < last.Version {
			states = append(states, copied.String())
		}
		if last.Op != "end" && last.Version != len(states) {
			r.Fatalf("a line comes after its version's commit:\n%s", reply)
		}
		switch last.Op {
		case "commit":
			states = append(states, copied.String())
		case "schema", "end":
		default:
			copied.apply(r, last)
		}
	}
	newest := s.Query(t, newestVersion)
	if last.Op != "end" || fmt.Sprint(len(states)-1) != newest {
		r.Fatalf("the feed does not end at version %s:\n%s", newest, reply)
	}
	for version := 1; version < len(states); version++ {
		if want := s.Query(t, fmt.Sprintf("SELECT k, v FROM d.r FOR VERSION AS OF %d ORDER BY 1, 2", version)); states[version] != want {
			r.Fatalf("at version %d the replica has %q and the table %q; the feed is\n%s", version, states[version], want, reply)
		}
	}
}

func TestTheFeedKeepsTheRowsThatOverlappedARemoval(t *testing.T) {
	s := start(t)
	for _, model := range []string{
		"v INT SUM) AGGREGATE KEY(k)",
		"v INT) UNIQUE KEY(k)",
		`v INT) UNIQUE KEY(k) PROPERTIES ("function_column.sequence_col" = "v")`,
	} {
		s.Exec(t, "DROP TABLE IF EXISTS d.r", "CREATE TABLE d.r (k INT, "+model)
		testclient.Eventually(t, "a load to land inside a DELETE", func() bool {
			// This first DELETE puts the rows into a rowset, so that the next needs one attempt.
			s.Exec(t, "INSERT INTO d.r VALUES (1, 2), (2, 2), (3, 2), (4, 2), (5, 2)", "DELETE FROM d.r WHERE k = 5")
			deleted := make(chan error)
			go func() {
				_, err := s.Try("DELETE FROM d.r WHERE k < 4 AND sleep(0.1) = 0")
				deleted <- err
			}()
			s.Exec(t, "SELECT sleep(0.03)", "INSERT INTO d.r VALUES (1, 1), (2, 2), (3, 3), (4, 4)")
			loaded := s.Query(t, newestVersion)
			if err := <-deleted; err != nil {
				t.Fatal(err)
			}
			return s.Query(t, newestVersion) != loaded && s.Query(t, "SELECT v FROM d.r WHERE k = 3") == "3"
		})
		expectReplicated(t, t, s, &replica{keyed: true, sequenced: strings.Contains(model, "sequence"), greatest: map[int]int{}})

		// A reader that resumes just before the removal gets the same lines for it.
		_, all := s.Do(t, http.MethodGet, "/api/d/r/_changes?since=0", "")
		before := s.Query(t, strings.Replace(newestVersion, "version", "version - 1", 1))
		if _, last := s.Do(t, http.MethodGet, "/api/d/r/_changes?since="+before, ""); !strings.HasSuffix(all, `Z"}`+"\n"+last) {
			t.Errorf("since %s the feed is\n%sand since 0\n%s", before, last, all)
		}
	}
}
