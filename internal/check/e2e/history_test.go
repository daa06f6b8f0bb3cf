package e2e

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// replica is a table (k, v) rebuilt from its feed. It outlives the servers.
type replica struct {
	table string
	rows  []map[string]string
	names []string

	mutex sync.Mutex
	// texts has each version as textOf prints it, and times each one's commit time.
	texts, times []string
}

type feedLine struct {
	Version           int
	Op, Time, Message string
	Row               map[string]json.Number
	Columns           []struct{ Name, Was, Fill string }
}

func textOf(rows [][]string) string {
	lines := make([]string, len(rows))
	for i, row := range rows {
		lines[i] = strings.Join(row, " ")
	}
	slices.Sort(lines)
	return strings.Join(lines, ", ")
}

func (r *replica) version() int {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return len(r.texts) - 1
}

func (r *replica) apply(line feedLine) {
	row := map[string]string{}
	for name, number := range line.Row {
		row[name] = number.String()
	}
	sameKey := func(other map[string]string) bool { return other["k"] == row["k"] }
	switch line.Op {
	case "aggregate":
		if at := slices.IndexFunc(r.rows, sameKey); at >= 0 {
			before, _ := strconv.Atoi(r.rows[at]["v"])
			added, _ := strconv.Atoi(row["v"])
			row["v"] = strconv.Itoa(before + added)
		}
		fallthrough
	case "upsert":
		r.rows = append(slices.DeleteFunc(r.rows, sameKey), row)
	case "insert":
		r.rows = append(r.rows, row)
	case "delete":
		r.rows = slices.DeleteFunc(r.rows, sameKey)
	case "truncate":
		r.rows = nil
	case "schema":
		r.names = nil
		for _, column := range line.Columns {
			r.names = append(r.names, column.Name)
		}
		for _, row := range r.rows {
			old := maps.Clone(row)
			for _, column := range line.Columns {
				if row[column.Name] = column.Fill; column.Was != "" {
					row[column.Name] = old[column.Was]
				}
			}
		}
	}
}

func (r *replica) commit(t *testing.T, lines []feedLine) {
	last := lines[len(lines)-1]
	for _, line := range lines {
		if r.apply(line); line.Version != r.version()+1 {
			t.Errorf("%s: the feed has %+v after version %d", r.table, line, r.version())
		}
	}
	var rows [][]string
	for _, row := range r.rows {
		var cells []string
		for _, name := range r.names {
			cells = append(cells, row[name])
		}
		rows = append(rows, cells)
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.texts, r.times = append(r.texts, textOf(rows)), append(r.times, last.Time)
}

// consume reads the feed until it ends or breaks, and keeps only whole versions.
func (r *replica) consume(t *testing.T, c testclient.Client, follow bool) {
	ctx, cancel := context.WithTimeout(t.Context(), testclient.Patience)
	defer cancel()
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, c.URL(fmt.Sprintf("/api/d/%s/_changes?since=%d&follow=%t", r.table, r.version(), follow)), nil)
	request.SetBasicAuth(c.User, c.Password)
	response, err := c.HTTP.Do(request)
	if err != nil {
		return
	}
	defer response.Body.Close()
	var open []feedLine
	for lines := bufio.NewScanner(response.Body); lines.Scan() && bytes.HasSuffix(lines.Bytes(), []byte("}")); {
		var line feedLine
		if json.Unmarshal(lines.Bytes(), &line) != nil {
			return
		}
		if response.StatusCode != http.StatusOK || line.Op == "error" {
			t.Errorf("%s: %s", r.table, lines.Text())
		}
		if open = append(open, line); line.Op == "commit" {
			r.commit(t, open)
			open = nil
		}
	}
}

func (r *replica) change(random *rand.Rand) []string {
	mode := "SET group_commit = " + modes[random.IntN(len(modes))]
	switch choice := random.IntN(200); {
	case choice == 0:
		return []string{"TRUNCATE TABLE d." + r.table}
	case choice < 5 && r.table != "sums":
		return []string{fmt.Sprintf("ALTER TABLE d.%s ADD COLUMN IF NOT EXISTS extra INT DEFAULT '%d'", r.table, choice)}
	case choice < 10:
		return []string{"ALTER TABLE d." + r.table + " DROP COLUMN IF EXISTS extra"}
	case choice < 50 && r.table == "latest":
		return []string{mode, fmt.Sprintf("INSERT INTO d.latest (k, v, __DORIS_DELETE_SIGN__) VALUES (%d, 0, 1)", random.IntN(8))}
	}
	return []string{mode, fmt.Sprintf("INSERT INTO d.%s (k, v) VALUES (%d, %d), (%d, 1)", r.table, random.IntN(8), random.IntN(100), random.IntN(8))}
}

func TestTheFeedAndEveryKeptVersionSurviveWritesCompactionAndRestarts(t *testing.T) {
	s := Start(t)
	s.Exec(t, "CREATE DATABASE d")
	var replicas []*replica
	for table, columns := range map[string]string{
		"events": "(k INT, v INT) DUPLICATE KEY(k)", "latest": "(k INT, v INT) UNIQUE KEY(k)", "sums": "(k INT, v INT SUM) AGGREGATE KEY(k)",
	} {
		s.Exec(t, "CREATE TABLE d."+table+columns+` PROPERTIES ("group_commit_interval_ms" = "5")`)
		replicas = append(replicas, &replica{table: table, names: []string{"k", "v"}, texts: []string{""}, times: []string{""}})
	}
	type tableVersion struct {
		table   string
		version int
	}
	// fresh is what queries saw of versions while they were the newest.
	fresh := map[tableVersion]string{}
	versionOf := func(c testclient.Client, table, column string) (int, error) {
		rows, err := c.Try("SELECT " + column + " FROM information_schema.table_versions WHERE table_name = '" + table + "'")
		if err != nil {
			return 0, err
		}
		return strconv.Atoi(rows[0][0])
	}
	for round := range 4 {
		client, goals := s.Client, map[*replica]int{}
		var stopping atomic.Bool
		var busy sync.WaitGroup
		for i, r := range replicas {
			// A feed that lagged in the last round has let the writers go far past its goal.
			goal := r.version() + 45
			goals[r] = goal
			busy.Go(func() { r.consume(t, client, true) })
			for writer := range 2 {
				busy.Go(func() {
					random := rand.New(rand.NewPCG(uint64(round), uint64(2*i+writer)))
					for !stopping.Load() && r.version() < goal+20 {
						if _, err := client.Try(r.change(random)...); err != nil && !stopping.Load() {
							t.Error(err)
							return
						}
					}
				})
			}
		}
		testclient.Eventually(t, "the replicas have moved on", func() bool {
			return t.Failed() || !slices.ContainsFunc(replicas, func(r *replica) bool { return r.version() < goals[r] })
		})
		if round%2 == 1 {
			testclient.Eventually(t, "rowsets are merged", func() bool { return s.Metric(t, "carpool_merges_total") > 0 })
		}
		stopping.Store(true)
		if round == 2 {
			s.Stop(t)
		}
		// Every other round makes a file for each commit, so that there is much to compact.
		s.Settings = []string{fmt.Sprint("inline_max_bytes=", round%2<<20)}
		s.Restart(t)
		busy.Wait()
		s.Exec(t, "ADMIN FLUSH")
		for _, r := range replicas {
			version, err := versionOf(s.Client, r.table, "version")
			if err != nil {
				t.Fatal(err)
			}
			fresh[tableVersion{r.table, version}] = textOf(s.Exec(t, "SELECT * FROM d."+r.table))
			if round == 0 {
				// What came so far expires, so that compaction collapses it under the versions that follow.
				for _, seconds := range []int{0, 3600} {
					r.consume(t, s.Client, false)
					s.Exec(t, fmt.Sprintf(`ALTER TABLE d.%s SET ("history_retention_seconds" = "%d")`, r.table, seconds))
					if seconds == 0 {
						r.commit(t, []feedLine{{Version: version + 1}})
					}
				}
			}
		}
	}
	for _, r := range replicas {
		r.consume(t, s.Client, false)
		oldest, err := versionOf(s.Client, r.table, "oldest_version")
		if _, known := fresh[tableVersion{r.table, r.version()}]; err != nil || !known {
			t.Fatalf("%s: the feed ends at version %d, which is not the newest: %v", r.table, r.version(), err)
		}
		db := s.DB(t)
		for version, want := range r.texts {
			if seen, ok := fresh[tableVersion{r.table, version}]; ok && seen != want {
				t.Fatalf("%s, version %d: the table had %s\nand the feed makes %s", r.table, version, seen, want)
			}
			if version <= oldest {
				continue
			}
			clause := fmt.Sprint("VERSION AS OF ", version)
			if version%2 == 0 {
				clause = "TIME AS OF '" + r.times[version] + "'"
			}
			if rows, err := testclient.Rows(db, "SELECT * FROM d."+r.table+" FOR "+clause); err != nil || textOf(rows) != want {
				t.Fatalf("%s, version %d, FOR %s: got %s, want %s: %v", r.table, version, clause, textOf(rows), want, err)
			}
		}
	}
}
