package query_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/carpooldb/carpool/internal/query"
)

func TestStatisticsNeverRetireARowThatDoesNotMatch(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (s STRING)")
	long := "'" + strings.Repeat("z", 64)
	for _, c := range []struct{ values, where, count string }{
		{"('a'), (NULL)", "s = 'a'", "1"},
		{"('a'), (NULL)", "s <> 'b'", "1"},
		{"('a'), (NULL)", "s IS NULL", "1"},
		{"('a'), (NULL)", "s IS NOT NULL", "1"},
		{"('a'), ('b')", "s < 'b'", "1"},
		{"('a'), ('b')", "s > 'a'", "1"},
		{"('a'), ('b')", "s <> 'b'", "1"},
		{"('a'), ('b')", "s <> NULL", "0"},
		{"('a'), ('b')", "s >= 'a' AND upper(s) = 'B'", "1"},
		{"('a'), ('b')", "nullif(s >= 'a', s = 'a')", "1"},
		{"(" + long + "a'), (" + long + "b')", "s = " + long + "'", "0"},
		{"(" + long + "a'), (" + long + "b')", "s <= " + long + "a'", "1"},
		{"(" + long + "a'), (" + long + "b')", "s >= " + long + "b'", "1"},
	} {
		w.exec(t, "TRUNCATE TABLE t", "INSERT INTO t VALUES "+c.values)
		w.expectDeleted(t, "DELETE FROM t WHERE "+c.where, c.count)
	}
}

func TestAMarkerHidesKeysOfEveryType(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, `CREATE TABLE t (a BOOLEAN, b LARGEINT, c DECIMAL(30, 4), d DATE, e DATETIME(6), f CHAR(3), s BIGINT, v ARRAY<INT> NOT NULL)
		UNIQUE KEY(a, b, c, d, e, f) PROPERTIES ("function_column.sequence_col" = "s")`)
	const insert = `INSERT INTO t VALUES (NULL, NULL, NULL, NULL, NULL, NULL, %[1]d, '[1]'),
		(TRUE, -170141183460469231731687303715884105728, -0.0001, '0001-01-01', '9999-12-31 23:59:59.999999', 'é ', %[1]d, '[1]')`
	w.exec(t, fmt.Sprintf(insert, 5))
	w.expectDeleted(t, "DELETE FROM t WHERE v[1] = 1", "2")
	w.exec(t, fmt.Sprintf(insert, 4))
	w.expect(t, request("SELECT count(*) FROM t"), "0")
	w.exec(t, fmt.Sprintf(insert, 5))
	w.expect(t, request("SELECT count(*) FROM t"), "2")
}

func TestDeletesBesideLoadsAndMergesEachRemoveTheirRow(t *testing.T) {
	const loads, deleters = 24, 3
	merges := &mergeCounts{written: map[string][]string{}, committed: map[string]int{}}
	w := newTunedWorld(t, query.Config{}, merges.tune)
	w.exec(t, `CREATE TABLE t (k INT, load_number INT) DUPLICATE KEY(k) PROPERTIES ("history_retention_seconds" = "0")`)
	var group errgroup.Group
	for load := range loads {
		w.exec(t, fmt.Sprintf(`INSERT INTO t SELECT 9 - number, %d FROM numbers("number" = "%d")`, load, 10+load%2*40))
		for k := range deleters {
			group.Go(func() error {
				sql := fmt.Sprintf("DELETE FROM t WHERE k = %d AND load_number = %d", k, load)
				if got := w.remove(request(sql)); got != "1" {
					return fmt.Errorf("%s: %s", sql, got)
				}
				return nil
			})
		}
	}
	must(t, group.Wait())
	eventually(t, "rows are sorted", func() bool { return merges.count("sort") > 0 })
	w.expect(t, request("SELECT count(*), sum(k BETWEEN 0 AND 2) FROM t"), fmt.Sprint(loads*(30-deleters), "|0"))
}
