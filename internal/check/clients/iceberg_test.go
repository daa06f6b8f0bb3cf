//go:build clients

package clients

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/check/e2e"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func TestPyIceberg(t *testing.T) {
	readPublished(t, installed("python/bin/python"), "programs/with_pyiceberg.py")
}

func TestPyIcebergFollowsDeletions(t *testing.T) {
	server := startPublishing(t)
	server.Exec(t, `CREATE TABLE d.t (id INT NOT NULL, v STRING) PARTITION BY RANGE (id) (
		PARTITION low VALUES LESS THAN ("100"), PARTITION middle VALUES LESS THAN ("200"), PARTITION high VALUES LESS THAN MAXVALUE
	) PROPERTIES ("iceberg" = "true")`)
	check := func(statements ...string) {
		server.Exec(t, statements...)
		comparePublished(t, server, fmt.Sprintf("after %.60q", statements), []string{"t"}, installed("python/bin/python"), "programs/with_pyiceberg.py")
	}
	insert := func(first, count int) string {
		rows := make([]string, count)
		for i := range rows {
			rows[i] = fmt.Sprintf("(%d, 'value number %d')", first+i, first+i)
		}
		return "INSERT INTO d.t VALUES " + strings.Join(rows, ", ")
	}
	check(insert(0, 3000), insert(3000, 2))
	check("DELETE FROM d.t WHERE id % 3 = 1")
	check("ALTER TABLE d.t DROP PARTITION low")
	check("INSERT OVERWRITE TABLE d.t PARTITION (middle) VALUES (150, 'overwritten')")

	const rowsets = 24
	for i := range rowsets {
		server.Exec(t, insert(4000+300*i, 300))
	}
	testclient.Eventually(t, "compaction", func() bool { return explained(t, server, "t", "rowsets=[0-9]+/") < rowsets })
	check("DELETE FROM d.t WHERE id % 5 < 3")

	server.Exec(t, `ALTER TABLE d.t SET ("history_retention_seconds" = "0")`)
	testclient.Eventually(t, "a purge", func() bool { return currentSummary(t, server, "t")["total-delete-files"] == "0" })
	check()
	check("INSERT OVERWRITE TABLE d.t SELECT id, 'again' FROM d.t WHERE id < 500")
}

func TestPyIcebergFindsEveryNewRowByAnIncrementalScan(t *testing.T) {
	server := startPublishing(t)
	server.Exec(t, `CREATE TABLE d.t (id INT) PROPERTIES ("iceberg" = "true")`)
	// The ninth inline file is joined to earlier ones.
	const loads = 9
	for id := range loads {
		awaitPublished(t, server, "t")
		server.Exec(t, fmt.Sprintf("INSERT INTO d.t VALUES (%d)", id))
	}
	comparePublished(t, server, "after appends", []string{"t"}, installed("python/bin/python"), "programs/with_pyiceberg.py", "appends")
	if summary := currentSummary(t, server, "t"); summary["operation"] != "replace" {
		t.Errorf("no files were joined: %v", summary)
	}
}

func startPublishing(t *testing.T) *e2e.Server {
	server := e2e.Start(t, "root_password="+password, "iceberg_publish_interval_seconds=1", "inline_max_bytes=4KB")
	server.Exec(t, "CREATE DATABASE d")
	return server
}

// comparePublished runs a program that compares the tables with SELECT, once their newest versions are published.
func comparePublished(t *testing.T, server *e2e.Server, when string, tables []string, command ...string) {
	var want string
	for _, table := range tables {
		awaitPublished(t, server, table)
		want += table + " " + server.Query(t, "SELECT count(*) FROM d."+table) + "\n"
	}
	s := scene{T: t, server: server}
	s.host, s.port, _ = net.SplitHostPort(server.MySQLAddr)
	if got := s.run("", command...); got != want {
		t.Fatalf("%s, the program compared:\n%swant:\n%s", when, got, want)
	}
}

// publishedColumns adds the values whose Parquet form is easy to get wrong.
var publishedColumns = append([]column{
	{"cents", "DECIMAL(9,2)", "-0.05"},
	{"price", "DECIMAL(18,3)", "-123456789012345.678"},
	{"early", "DATETIME", "0001-01-01 00:00:01"},
	{"essay", "STRING", strings.Repeat("車", 100)},
	{"gaps", "ARRAY<ARRAY<STRING>>", `[[],null,["a\"\n",null,""]]`},
	{"deep", "MAP<DATE,ARRAY<STRUCT<z:DECIMAL(30,2),a:DATETIME(3),m:MAP<INT,BOOLEAN>>>>",
		`{"2024-02-29":[{"z":-1.5,"a":"2024-02-29 10:00:00.250","m":{"1":true,"2":null}},null,{"m":{}}],"1969-12-31":[]}`},
	{"mixed", "STRUCT<l:LARGEINT,f:FLOAT,d:DOUBLE,t:TINYINT,j:JSON>", `{"l":170141183460469231731687303715884105727,"f":0.25,"d":1e300,"t":-1,"j":{"a":[1]}}`},
}, columns...)

// publishedTables are in the catalog's order. Only flat's rowsets can be published in place.
var publishedTables = []struct{ name, model string }{
	{"flat", "DUPLICATE"}, {"latest", "UNIQUE"}, {"nested", "DUPLICATE"}, {"totals", "AGGREGATE"},
}

func columnsOf(table string) (kept []column) {
	for _, c := range publishedColumns {
		if table != "flat" || !strings.Contains(c.kind, "<") {
			kept = append(kept, c)
		}
	}
	return kept
}

// readPublished has a program compare each table model with SELECT, after each thing that can befall a table.
func readPublished(t *testing.T, command ...string) {
	server := startPublishing(t)
	nextID := 0
	// A load of one row is inline, and a long one is a rowset. Keyed tables get each key many times.
	load := func(rows int) {
		for _, table := range publishedTables {
			names, tuples := "id, hits", make([]string, rows)
			for i := range tuples {
				id := nextID + i
				if table.model != "DUPLICATE" {
					id %= 7
				}
				tuples[i] = fmt.Sprintf("%d, %d", id, (nextID+i)%100)
			}
			for _, c := range columnsOf(table.name) {
				names += ", " + c.name
				for i := range tuples {
					if (nextID+i)%5 == 4 {
						tuples[i] += ", NULL"
					} else {
						tuples[i] += ", " + schema.QuoteText(c.text)
					}
				}
			}
			server.Exec(t, fmt.Sprintf("INSERT INTO d.%s (%s) VALUES (%s)", table.name, names, strings.Join(tuples, "), (")))
		}
		nextID += rows
	}
	var tables []string
	for _, table := range publishedTables {
		tables = append(tables, table.name)
	}
	check := func(when string) { comparePublished(t, server, when, tables, command...) }
	alter := func(changes ...string) {
		for _, table := range publishedTables {
			for _, change := range changes {
				if table.model == "AGGREGATE" {
					change = strings.Replace(change, " /* aggregation */", " REPLACE", 1)
				}
				server.Exec(t, "ALTER TABLE d."+table.name+" "+change)
			}
		}
	}

	for _, table := range publishedTables {
		sum, replace := "", ""
		if table.model == "AGGREGATE" {
			sum, replace = " SUM", " REPLACE_IF_NOT_NULL"
		}
		definition := "id INT NOT NULL, hits TINYINT" + sum + ", spare INT" + replace
		for _, c := range columnsOf(table.name) {
			definition += ", " + c.name + " " + c.kind + replace
		}
		server.Exec(t, fmt.Sprintf(`CREATE TABLE d.%s (%s) %s KEY (id) PROPERTIES ("iceberg" = "true")`, table.name, definition, table.model))
	}
	load(40)
	load(1)
	server.Exec(t, "INSERT INTO d.latest (id, __DORIS_DELETE_SIGN__) VALUES (3, 1)")
	check("after writes")

	alter("MODIFY COLUMN medium BIGINT", "MODIFY COLUMN single DOUBLE", "MODIFY COLUMN cents DECIMAL(30,2)", "MODIFY COLUMN price DECIMAL(20,3)",
		"RENAME COLUMN spare renamed", "ADD COLUMN spare STRING /* aggregation */")
	load(1)
	check("after changes that Iceberg has")

	alter("MODIFY COLUMN big LARGEINT", "MODIFY COLUMN day DATETIME(3)", "MODIFY COLUMN small DECIMAL(9,1)", "MODIFY COLUMN amount DECIMAL(30,6)",
		"DROP COLUMN renamed", "ADD COLUMN filled INT /* aggregation */ DEFAULT '7'")
	load(1)
	check("after changes that it lacks")

	for _, table := range tables {
		server.Exec(t, "DELETE FROM d."+table+" WHERE id % 4 = 1")
	}
	check("after a DELETE")

	const rowsets = 30
	for range rowsets {
		load(20)
	}
	testclient.Eventually(t, "compaction", func() bool {
		return explained(t, server, "flat", "rowsets=[0-9]+/") < rowsets && explained(t, server, "nested", "rowsets=[0-9]+/") < rowsets
	})
	check("after compaction")

	server.Exec(t, "TRUNCATE TABLE d.nested")
	load(20)
	server.Restart(t)
	load(1)
	check("after a SIGKILL")
}

// explained returns the number that follows a pattern in the plan of a table's scan.
func explained(t *testing.T, server *e2e.Server, table, pattern string) (number int) {
	found := regexp.MustCompile(pattern + "([0-9]+)").FindStringSubmatch(server.Query(t, "EXPLAIN SELECT id FROM d."+table))
	if _, err := fmt.Sscan(found[1], &number); err != nil {
		t.Fatal(err)
	}
	return number
}

func awaitPublished(t *testing.T, server *e2e.Server, table string) {
	version := fmt.Sprint(explained(t, server, table, "version="))
	testclient.Eventually(t, "version "+version+" of "+table+" is published", func() bool {
		return currentSummary(t, server, table)["carpool.version"] == version
	})
}

// currentSummary is nil until the table is published.
func currentSummary(t *testing.T, server *e2e.Server, table string) map[string]string {
	var reply struct {
		Metadata struct {
			Snapshots []struct{ Summary map[string]string }
		}
	}
	status, body := server.Do(t, http.MethodGet, "/iceberg/v1/namespaces/d/tables/"+table, "")
	if status != http.StatusOK || json.Unmarshal([]byte(body), &reply) != nil {
		return nil
	}
	snapshots := reply.Metadata.Snapshots
	return snapshots[len(snapshots)-1].Summary
}
