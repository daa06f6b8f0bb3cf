package query_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/value"
)

const versionQuery = "SELECT %s FROM information_schema.table_versions WHERE table_name = 't'"

func TestAsOfReadsEarlierVersions(t *testing.T) {
	w := newWorld(t, inline, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT, v STRING) UNIQUE KEY(k)", "INSERT INTO t VALUES (1, 'a')")
	first := w.ask(request(fmt.Sprintf(versionQuery, "commit_time")))
	at, err := time.ParseInLocation(time.DateTime, first, request("").Zone)
	must(t, err)
	w.exec(t, "INSERT INTO t VALUES (1, 'b')", "ALTER TABLE t RENAME COLUMN v w", "TRUNCATE TABLE t", "INSERT INTO t VALUES (2, 'c')")
	for _, step := range [][2]string{
		{fmt.Sprintf(versionQuery, "oldest_version, version"), "0|5"},
		{"SELECT count(*) FROM t FOR VERSION AS OF 0", "0"},
		{"SELECT old.v, t.w FROM t FOR VERSION AS OF 2 old, t", "b|c"},
		{"SELECT w FROM d.t FOR VERSION AS OF 3", "b"},
		{"SELECT count(*) FROM t FOR VERSION AS OF 4", "0"},
		{"SELECT v FROM t FOR TIME AS OF '" + first + "'", "a"},
		{"SELECT v FROM t FOR TIME AS OF '" + at.UTC().Format(time.RFC3339Nano) + "'", "a"},
		{"SELECT count(*) FROM t FOR TIME AS OF '" + at.Add(-time.Microsecond).Format("2006-01-02 15:04:05.000000") + "'", "0"},
		{"SELECT w FROM t FOR TIME AS OF '2999-01-01'", "c"},
		{"SELECT w FROM t FOR VERSION AS OF 2", "error 1054"},
		{"SELECT * FROM t FOR VERSION AS OF 6", "error 1231 Table 'd.t' has no version 6: its newest is 5"},
		{"SELECT * FROM t FOR TIME AS OF '2001-01-01'", "error 1231 Table 'd.t' does not keep the state at 2001-01-01 00:00:00.000000+08:00: the oldest version kept is 0"},
		{"SELECT * FROM t FOR TIME AS OF 'noon'", "error 1366"},
		{"SELECT * FROM t FOR TIME AS OF NULL", "error 1366"},
		{"SELECT * FROM t FOR VERSION AS OF -1", "error "},
		{"SELECT * FROM t x FOR VERSION AS OF 1", "error 1064"},
		{"WITH c AS (SELECT 1) SELECT * FROM c FOR VERSION AS OF 1", "error 1235"},
		{"SELECT * FROM information_schema.tables FOR VERSION AS OF 1", "error 1235"},
	} {
		w.expect(t, request(step[0]), step[1])
	}
	const prepared = "SELECT * FROM t FOR VERSION AS OF ?"
	_, err = w.engine.Describe(t.Context(), request(prepared))
	must(t, err)
	w.expect(t, request(prepared, value.Value{Kind: value.Int, Int: 1}), "1|a")

	w.exec(t, `ALTER TABLE t SET ("history_retention_seconds" = "0")`)
	w.expect(t, request("SELECT * FROM t FOR VERSION AS OF 5"), "error 1231 Table 'd.t' does not keep version 5: the oldest version kept is 6")
	w.expect(t, request("SELECT * FROM t FOR VERSION AS OF 6"), "2|c")
}

func TestExpiredChangesAreCollapsedUnasked(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, `CREATE TABLE t (k INT, v INT) UNIQUE KEY(k) PROPERTIES ("history_retention_seconds" = "1")`,
		"INSERT INTO t VALUES (1, 1), (1, 2), (2, 1)", "INSERT INTO t (k, __DORIS_DELETE_SIGN__) VALUES (1, 1), (2, 1), (3, 1), (4, 1), (5, 1)")
	eventually(t, "no row is stored", func() bool { return w.node.Stats().Tables[0].Rows == 0 })
	w.expect(t, request("SELECT count(*) FROM t"), "0")
}

func TestExpiredRowsAreSortedByTheirDuplicateKey(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, `CREATE TABLE t (k INT, v INT) DUPLICATE KEY(k) PROPERTIES ("history_retention_seconds" = "0")`,
		"INSERT INTO t VALUES (2, 1), (1, 9), (2, 1), (1, 3)")
	eventually(t, "the rows are sorted", func() bool { return w.ask(request("SELECT * FROM t")) == "1|9; 1|3; 2|1; 2|1" })
}

var pastTables = []string{
	"(k INT, a TINYINT, f FLOAT, s VARCHAR(5), d DATE) DUPLICATE KEY(k)",
	"(k INT, a TINYINT, f FLOAT, s VARCHAR(5), d DATE) UNIQUE KEY(k)",
	`(k INT, a TINYINT, f FLOAT, s VARCHAR(5), d DATE) UNIQUE KEY(k) PROPERTIES ("function_column.sequence_col" = "d")`,
	"(k INT, a TINYINT SUM, f FLOAT SUM, s VARCHAR(5) REPLACE_IF_NOT_NULL, d DATE MIN) AGGREGATE KEY(k)",
}

func TestMergesChangeNothingThatAQuerySees(t *testing.T) {
	checkBriefly(t)
	w := newWorld(t, inRowsets, query.Config{})
	property.Check(t, func(r *rapid.T) {
		table := rapid.SampledFrom(pastTables).Draw(r, "table")
		w.exec(r, "DROP TABLE IF EXISTS t", "CREATE TABLE t "+table)
		read := func(clause string) string {
			rows := strings.Split(w.ask(request("SELECT * FROM t "+clause+" WHERE k <> 0")), "; ")
			if strings.HasPrefix(rows[0], "error") {
				r.Fatal(clause, rows)
			}
			slices.Sort(rows)
			return strings.Join(rows, "; ")
		}
		seen, horizon := []string{""}, 0
		change := func(statement string) {
			w.exec(r, statement)
			seen = append(seen, read(""))
		}
		others := []string{
			"ALTER TABLE t MODIFY COLUMN a INT", "ALTER TABLE t MODIFY COLUMN f DOUBLE", "ALTER TABLE t DROP COLUMN s",
			"ALTER TABLE t ADD COLUMN n INT DEFAULT '7'", "ALTER TABLE t MODIFY COLUMN k BIGINT", "TRUNCATE TABLE t", "expire", "expire", "expire",
		}
		values := map[string][]string{
			"k": {"0", "1", "2", "NULL"}, "a": {"100", "-128", "1", "NULL"}, "f": {"0.1", "1000.7", "-3", "NULL"},
			"s": {"'x'", "''", "NULL"}, "d": {"'2024-01-01'", "'2023-01-01'", "NULL"}, "__DORIS_DELETE_SIGN__": {"0", "0", "1"},
		}
		columns := []string{"k", "a", "f", "d", "s"}
		if strings.Contains(table, "UNIQUE") {
			columns = append(columns, "__DORIS_DELETE_SIGN__")
		}
		// The first ten rowsets are merged once there are 24.
		for inserts := 0; inserts < 24; inserts++ {
			if at := rapid.IntRange(0, 3*len(others)).Draw(r, "other"); at < len(others) && inserts < 12 {
				switch others[at] {
				case "expire":
					change(`ALTER TABLE t SET ("history_retention_seconds" = "0")`)
					horizon = len(seen) - 1
					others[at] = `ALTER TABLE t SET ("history_retention_seconds" = "3600")`
				case "ALTER TABLE t DROP COLUMN s":
					columns = slices.Delete(columns, 4, 5)
				case "ALTER TABLE t MODIFY COLUMN a INT":
					values["a"][0] = "100000"
				case "ALTER TABLE t MODIFY COLUMN k BIGINT":
					values["k"][2] = "5000000000"
				case "ALTER TABLE t MODIFY COLUMN f DOUBLE":
					values["f"] = []string{"0.5", "NULL"}
				case "TRUNCATE TABLE t":
					inserts = 0
				}
				change(others[at])
				others = slices.Delete(others, at, at+1)
			}
			rows := make([]string, 3)
			for i := range rows {
				var cells []string
				for _, column := range columns {
					cells = append(cells, rapid.SampledFrom(values[column]).Draw(r, column))
				}
				rows[i] = "(" + strings.Join(cells, ", ") + ")"
			}
			change("INSERT INTO t (" + strings.Join(columns, ", ") + ") VALUES " + strings.Join(rows, ", "))
		}
		eventually(t, "the rowsets are merged", func() bool { return w.node.Stats().Tables[0].Rowsets < 24 })
		for version := horizon; version < len(seen); version++ {
			if got := read(fmt.Sprint("FOR VERSION AS OF ", version)); got != seen[version] {
				r.Fatalf("version %d\n was %s\n is  %s", version, seen[version], got)
			}
		}
	})
}
