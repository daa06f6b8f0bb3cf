package query_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// remove runs a DELETE, and returns its count or its error.
func (w *world) remove(r query.Request) string {
	rows, err := w.engine.Delete(context.Background(), r, nil)
	if err != nil {
		return printError(err)
	}
	return fmt.Sprint(rows)
}

func (w *world) expectDeleted(t *testing.T, sql, want string) {
	t.Helper()
	if got := w.remove(request(sql)); !matches(got, want) {
		t.Errorf("%.200s\n got: %.500s\nwant: %s", sql, got, want)
	}
}

func (w *world) historyOf(t failer, name string) node.History {
	t.Helper()
	table, err := w.node.Catalog().Table("d", name)
	must(t, err)
	histories, release, err := w.node.Histories(table)
	must(t, err)
	release()
	return histories[0]
}

func TestDeleteInEveryModel(t *testing.T) {
	for storage, inlineMaxBytes := range map[string]int64{"inline": inline, "rowsets": inRowsets} {
		w := newWorld(t, inlineMaxBytes, query.Config{})
		for name, c := range map[string]struct{ columns, where, count, before, after, refilled string }{
			"duplicates": {"place INT) DUPLICATE KEY(k)", "place < 6", "3", "NULL|1; 1|5; 1|7; 2|3; 2|9", "1|7; 2|9", "1|7; 2|2; 2|9"},
			"latest":     {"place INT) UNIQUE KEY(k)", "place < 6", "2", "NULL|1; 1|7; 2|3", "1|7", "1|7; 2|2"},
			"texts":      {"place STRING) UNIQUE KEY(k)", "place < 6", "2", "NULL|1; 1|7; 2|3", "1|7", "1|7; 2|2"},
			"sequenced":  {`place INT) UNIQUE KEY(k) PROPERTIES ("function_column.sequence_col" = "place")`, "place <> 7", "2", "NULL|1; 1|7; 2|9", "1|7", "1|7"},
			"totals":     {"place INT SUM) AGGREGATE KEY(k)", "k = 2 OR k IS NULL", "2", "NULL|1; 1|12; 2|12", "1|12", "1|12; 2|2"},
			"greatest":   {"place STRING MAX) AGGREGATE KEY(k)", "NOT k <=> 1", "2", "NULL|1; 1|7; 2|9", "1|7", "1|7; 2|2"},
		} {
			t.Run(storage+"/"+name, func(t *testing.T) {
				w.exec(t, "CREATE TABLE "+name+" (k INT, "+c.columns)
				w.exec(t, "INSERT INTO "+name+" VALUES (1, 5), (2, 9), (NULL, 1)", "INSERT INTO "+name+" VALUES (1, 7), (2, 3)")
				before := w.historyOf(t, name).Version
				w.expectDeleted(t, "DELETE FROM "+name+" WHERE "+c.where, c.count)
				w.expectDeleted(t, "DELETE FROM "+name+" WHERE "+c.where, "0")
				w.exec(t, "INSERT INTO "+name+" VALUES (2, 2)")
				for i, want := range []string{c.before, c.after, c.refilled} {
					w.expect(t, request(fmt.Sprintf("SELECT * FROM %s FOR VERSION AS OF %d ORDER BY 1, 2", name, before+uint64(i))), want)
				}
				w.expect(t, request("SELECT * FROM "+name+" ORDER BY 1, 2"), c.refilled)
			})
		}
	}
}

func TestTheFormsOfDelete(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE other (k INT)", "INSERT INTO other VALUES (2), (2), (3)", "CREATE TABLE nothing (k INT)")
	for name, key := range map[string]string{"plain": "DUPLICATE", "keyed": "UNIQUE"} {
		w.exec(t, "CREATE TABLE "+name+" (k INT, v INT) "+key+" KEY(k) PARTITION BY RANGE(k) (PARTITION low VALUES LESS THAN (3), PARTITION high VALUES LESS THAN (9))")
		for sql, left := range map[string]string{
			"DELETE FROM d.%s":                                                              "",
			"DELETE FROM %s AS x WHERE x.k = 1 FORCE;":                                      "2; 3; 4",
			"DELETE FROM %s PARTITION low":                                                  "3; 4",
			"DELETE FROM %s x PARTITIONS (low, high) WHERE v > 20":                          "1; 2",
			"DELETE FROM %s PARTITION (high) x WHERE x.k %% 2 = 0":                          "1; 2; 3",
			"DELETE FROM %s x USING other WHERE x.k = other.k":                              "1; 4",
			"DELETE FROM %s x USING nothing FORCE":                                          "1; 2; 3; 4",
			"DELETE FROM %s WHERE k NOT IN (SELECT k FROM other)":                           "2; 3",
			"DELETE FROM %[1]s WHERE v > (SELECT avg(v) FROM %[1]s)":                        "1; 2",
			"DELETE FROM %s x WHERE EXISTS (SELECT 1 FROM other WHERE k > x.k)":             "3; 4",
			"WITH %[1]s AS (SELECT 4 n) DELETE FROM %[1]s WHERE k IN (SELECT n FROM %[1]s)": "1; 2; 3",
		} {
			w.exec(t, "TRUNCATE TABLE "+name, "INSERT INTO "+name+" VALUES (1, 10), (2, 20), (3, 30), (4, 40)")
			w.expectDeleted(t, fmt.Sprintf(sql, name), fmt.Sprint(4-len(strings.Fields(left))))
			w.expect(t, request("SELECT k FROM "+name+" ORDER BY k"), left)
		}
	}
	bound := request("DELETE FROM other WHERE k = ? OR k = ?", text("3"), value.Value{})
	if got := w.remove(bound); got != "1" {
		t.Errorf("with arguments: %s", got)
	}
	if params, err := w.engine.DescribeDelete(request(bound.SQL), nil); params != 2 || err != nil {
		t.Errorf("described as %d marks, %v", params, err)
	}
}

func TestAWrongDeleteChangesNothing(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT, v INT)", "INSERT INTO t VALUES (1, 1), (2, 1000)", "CREATE TABLE secret (k INT)")
	w.exec(t, "CREATE TABLE totals (k INT, v INT SUM) AGGREGATE KEY(k)")
	version := w.historyOf(t, "t").Version
	for sql, want := range map[string]string{
		"DELETE FROM t WHERE":                                      "error 1064",
		"DELETE FROM t WHERE nope = 1":                             "error 1054 Unknown column 'nope'",
		"DELETE FROM t WHERE k = ?":                                "error 1105 The statement has 1 ? marks",
		"DELETE FROM t WHERE k > 0 OR count(*) > 1":                "error 1105",
		"DELETE FROM t WHERE CAST(v AS TINYINT) % 2 = 1":           "error 1366",
		"DELETE FROM t WHERE carpool_mask_live(1, 0, 0)":           "error 1235",
		"DELETE FROM t WHERE k = 1 LIMIT 1":                        "error 1235 DELETE with ORDER BY or LIMIT",
		"DELETE FROM t PARTITION nope":                             "error ",
		"DELETE FROM t FOR VERSION AS OF 1":                        "error 1064",
		"DELETE FROM t USING t JOIN totals ON t.k = totals.k":      "error 1105 Not unique table/alias: 't'",
		"DELETE FROM t WHERE k IN (SELECT k FROM secret)":          "error 1142 SELECT denied",
		"DELETE FROM t USING secret":                               "error 1142 SELECT denied",
		"DELETE FROM t; DELETE FROM t":                             "error 1064",
		"DELETE FROM nope":                                         "error 1146",
		"DELETE FROM information_schema.tables":                    "error 1142",
		"DELETE FROM totals WHERE v = 1":                           "error 1235 DELETE on an AGGREGATE table takes only key columns in its condition, and 'v'",
		"DELETE FROM t WHERE " + strings.Repeat("NOT ", 300) + "k": "error 1153",
	} {
		r := request(sql)
		r.MayRead = func(_, table string) error {
			if table == "secret" {
				return problem.New(problem.Denied, "SELECT denied")
			}
			return nil
		}
		if got := w.remove(r); !matches(got, want) {
			t.Errorf("%.100s\n got: %s\nwant: %s", sql, got, want)
		}
	}
	denied := problem.New(problem.Denied, "LOAD denied")
	for _, sql := range []string{"DELETE FROM t", "DELETE FROM nope"} {
		if _, err := w.engine.Delete(context.Background(), request(sql), func(_, _ string) error { return denied }); problem.CodeOf(err) != problem.Denied {
			t.Errorf("%s without the privilege: %v", sql, err)
		}
	}
	if err := w.engine.GuardSQL("SELECT carpool_mask_live(1, 0, 0)"); problem.CodeOf(err) != problem.Denied {
		t.Errorf("the guard says %v of the mask's function", err)
	}
	if now := w.historyOf(t, "t").Version; now != version {
		t.Errorf("the version went from %d to %d", version, now)
	}
}

func TestADeleteHasATimeLimitAndCanBeKilled(t *testing.T) {
	const endless = `DELETE FROM t WHERE k < (SELECT sum(number % 7) FROM numbers("number" = "1000000000000"))`
	for want, config := range map[string]query.Config{"time limit": {Timeout: 200 * time.Millisecond}, "interrupted": {}} {
		w := newWorld(t, inRowsets, config)
		w.exec(t, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1)")
		ctx, kill := context.WithCancel(context.Background())
		if config.Timeout == 0 {
			time.AfterFunc(100*time.Millisecond, kill)
		}
		_, err := w.engine.Delete(ctx, request(endless), nil)
		kill()
		if problem.CodeOf(err) != problem.Interrupted || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if config.Timeout == 0 {
			w.expectDeleted(t, "DELETE FROM t", "1")
		}
	}
}

func TestADeadRowCannotFailAQuery(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT, v INT, s STRING)", "INSERT INTO t VALUES (1, 1, '1'), (2, 2000000000, '('), (3, 1, '1')")
	tests := []string{"CAST(v AS TINYINT) % 2 = 1", "'1' REGEXP s", "repeat('ab', v) = 'ab'", "json_parse(s) IS NOT NULL"}
	for _, test := range tests {
		w.expect(t, request("SELECT k FROM t WHERE "+test), "error ")
	}
	w.expectDeleted(t, "DELETE FROM t WHERE k = 2", "1")
	for _, test := range tests {
		w.expect(t, request("SELECT k FROM t WHERE "+test), "1; 3")
		w.expectDeleted(t, "DELETE FROM t WHERE NOT ("+test+")", "0")
	}
}

func TestLargeMasksAreFilesThatComeAndGo(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)", `INSERT INTO t SELECT number FROM numbers("number" = "130000")`)
	stored := func(want int) func() bool {
		return func() bool {
			names, err := w.node.Store().List()
			must(t, err)
			return len(names) == want
		}
	}
	w.expectDeleted(t, "DELETE FROM t WHERE k % 10 = 0", "13000")
	w.expectDeleted(t, "DELETE FROM t WHERE k % 5 = 0", "13000")
	eventually(t, "one mask's file has replaced the other", stored(2))

	w.exec(t, "INSERT INTO t WITH LABEL taken VALUES (-1)")
	_, err := w.engine.Remove(t.Context(), query.Removal{Database: "d", Table: "t", Label: "taken", Plan: rowsWhere("k % 2 = 0")})
	if problem.CodeOf(err) != problem.LabelUsed || !stored(3)() {
		t.Errorf("a refused removal gives %v, or leaves a file", err)
	}
	w.restart(t)
	for version, want := range map[int]string{1: "130000|0", 2: "117000|1", 3: "104000|1"} {
		w.expect(t, request(fmt.Sprint("SELECT count(*), min(k) FROM t FOR VERSION AS OF ", version)), want)
	}
	w.expect(t, request("SELECT count(*), sum(k % 5 = 0) FROM t WHERE k % 3 = 0"), "34667|0")
	w.expectDeleted(t, "DELETE FROM t WHERE k < 0 FORCE", "1")
	eventually(t, "only the purged rowset is left", func() bool { return stored(1)() && w.historyOf(t, "t").Parts[0].Rows() == 104000 })
	w.expect(t, request("SELECT count(*), sum(k % 5 = 0) FROM t"), "104000|0")
}

func rowsWhere(where string) func(*node.Table) (string, *schema.Table, error) {
	return func(*node.Table) (string, *schema.Table, error) { return where, nil, nil }
}

func TestARemovalThatAnAlterOvertakesBeginsAgain(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1), (2)")
	for _, c := range []struct {
		alters int
		left   string
	}{{100, "1; 2"}, {2, "9"}} {
		removal := query.Removal{Database: "d", Table: "t", Plan: rowsWhere("k < 3")}
		removal.Write = func(out *rowset.Writer) (net.Rowset, error) {
			if c.alters > 0 {
				c.alters--
				w.exec(t, fmt.Sprintf(`ALTER TABLE t SET ("history_retention_seconds" = "%d")`, 1000+c.alters))
			}
			return writeNumbers(out, []schema.Column{{ID: 1, Type: schema.Type{Kind: schema.Int}}}, []int{9})
		}
		_, err := w.engine.Remove(t.Context(), removal)
		if gaveUp := problem.CodeOf(err) == problem.Unavailable; gaveUp != (c.alters > 0) || !gaveUp && err != nil {
			t.Errorf("with %d ALTERs to come: %v", c.alters, err)
		}
		w.expect(t, request("SELECT k FROM t ORDER BY k"), c.left)
		names, err := w.node.Store().List()
		must(t, err)
		if len(names) != len(w.historyOf(t, "t").Kept()) {
			t.Errorf("the store has %v", names)
		}
	}
}

func TestRowsetsThatAllMatchOrCannotAreNotRead(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1), (2)", "INSERT INTO t VALUES (3), (4)", "INSERT INTO t VALUES (5), (6)")
	parts := w.historyOf(t, "t").Parts
	must(t, os.Remove(w.node.Store().Path(parts[0].Rowset.Name)))
	must(t, os.Remove(w.node.Store().Path(parts[2].Rowset.Name)))
	w.expectDeleted(t, "DELETE FROM t WHERE k < 4", "3")
	w.expect(t, request("SELECT k FROM t WHERE k < 5"), "4")
}

func TestForceLeavesNoMarker(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, `CREATE TABLE t (k VARCHAR(9), at DATETIME(3)) UNIQUE KEY(k) PROPERTIES ("function_column.sequence_col" = "at")`)
	w.exec(t, "INSERT INTO t VALUES ('ann', '2024-01-01 00:00:00.5'), ('bob', NULL), ('cy', NULL)")
	w.expectDeleted(t, "DELETE FROM t WHERE k = 'ann'", "1")
	w.exec(t, "INSERT INTO t VALUES ('ann', '2024-01-01 00:00:00.4')")
	w.expectDeleted(t, "DELETE FROM t WHERE k < 'c' FORCE", "1")
	eventually(t, "one row is left on disk", func() bool {
		parts := w.historyOf(t, "t").Kept()
		return len(parts) == 1 && parts[0].Rows() == 1
	})
	w.expect(t, request("SELECT k FROM t"), "cy")
}

// A condition in the select list is worked out for each row, so it gives the right answer.
func TestDeleteRemovesJustWhatSelectFinds(t *testing.T) {
	checkBriefly(t)
	w := newWorld(t, inRowsets, query.Config{})
	tables, retired := 0, 0
	property.Check(t, func(t *rapid.T) {
		tables++
		name := fmt.Sprint("t", tables)
		fillRandomTable(t, w, name)
		for range 6 {
			where := strings.ReplaceAll(randomCondition(t, 1), "b.", "a.")
			list := "SELECT k, s, day, n, f, late FROM "
			const order = " ORDER BY 1, 2, 3, 4, 5, 6"
			judged := "(SELECT *, " + where + " AS goes FROM " + name + " a) judged WHERE goes IS "
			count := w.ask(request("SELECT count(*) FROM " + judged + "TRUE"))
			left := w.ask(request(list + judged + "NOT TRUE" + order))
			got := w.remove(request("DELETE FROM " + name + " a WHERE " + where))
			if strings.Contains(got, "AGGREGATE table takes only key") {
				continue
			}
			if now := w.ask(request(list + name + order)); got != count || now != left || strings.HasPrefix(now, "error") {
				t.Fatalf("%s\n got: %s, leaving %s\nwant: %s, leaving %s", where, got, now, count, left)
			}
		}
		for _, part := range w.historyOf(t, name).Parts {
			if slices.ContainsFunc(part.Masks, core.Mask.Whole) {
				retired++
			}
		}
		w.exec(t, "DROP TABLE "+name)
	})
	if retired == 0 {
		t.Error("no rowset was retired whole")
	}
}

func TestAMarkerExpiresWithTheRowThatItDeleted(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, `CREATE TABLE t (k INT, n INT, day DATE) UNIQUE KEY(k)
		PROPERTIES ("function_column.sequence_col" = "n", "retention_column" = "day", "retention_seconds" = "60")`)
	w.exec(t, "INSERT INTO t VALUES (1, 5, '2020-01-01'), (2, 5, '2030-01-01')")
	w.expectDeleted(t, "DELETE FROM t WHERE k > 0", "2")
	_, err := w.engine.Remove(t.Context(), query.Removal{Database: "d", Table: "t", Plan: rowsWhere("day < '2025-01-01'")})
	must(t, err)
	w.exec(t, "INSERT INTO t VALUES (1, 4, '2030-01-01'), (2, 4, '2030-01-01')")
	w.expect(t, request("SELECT k FROM t"), "1")
}

func TestAMarkerYieldsToARowOfTheSameSequence(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, `CREATE TABLE t (k INT, n INT, note STRING) UNIQUE KEY(k)
		PROPERTIES ("function_column.sequence_col" = "n", "history_retention_seconds" = "0")`)
	eventually(t, "a load lands inside a DELETE", func() bool {
		w.exec(t, "INSERT INTO t VALUES (1, 5, 'old')")
		deleted := make(chan string)
		go func() { deleted <- w.remove(request("DELETE FROM t WHERE note = 'old' AND sleep(0.1) = 0")) }()
		w.expect(t, request("SELECT sleep(0.03)"), "0")
		w.exec(t, "INSERT INTO t VALUES (1, 5, 'new')")
		loaded := w.historyOf(t, "t").Version
		count := <-deleted
		w.expect(t, request("SELECT note FROM t"), "new")
		return count == "1" && w.historyOf(t, "t").Version > loaded
	})
}

func TestAnErrorQuotesNoValueToAUserWhoMayNotRead(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (note STRING)", "INSERT INTO t VALUES ('(secret')")
	r := request("DELETE FROM t WHERE 'a' REGEXP note")
	if got := w.remove(r); !strings.Contains(got, "secret") {
		t.Errorf("a user who may read got %s", got)
	}
	r.MayRead = func(_, _ string) error { return problem.New(problem.Denied, "denied") }
	if got := w.remove(r); strings.Contains(got, "secret") || !strings.Contains(got, "SELECT_PRIV") {
		t.Errorf("a user who may not read got %s", got)
	}
}
