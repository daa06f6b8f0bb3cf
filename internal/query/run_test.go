package query_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	endlessRows = `SELECT number FROM numbers("number" = "1000000000000000")`
	endlessWork = `SELECT max(number % 7) FROM numbers("number" = "1000000000000000")`
)

func (w *world) open(t *testing.T, ctx context.Context, sql string) query.Rows {
	t.Helper()
	rows, err := w.engine.Query(ctx, request(sql))
	must(t, err)
	t.Cleanup(func() { must(t, rows.Close()) })
	return rows
}

func (w *world) scratchFiles(t *testing.T) (names []string) {
	entries, err := os.ReadDir(filepath.Join(w.dir, "scratch", "inline"))
	must(t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func TestArgumentsOfEveryKindAreBound(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k BIGINT)", "INSERT INTO t VALUES (1), (2), (3)")
	one := value.Value{Kind: value.Float, Float: 1}
	w.expect(t, request("SELECT ?, ?, ?, ?, ?, ?, '?' FROM t WHERE k > ? ORDER BY ?, k DESC LIMIT ?, ?",
		value.Value{}, value.Value{Kind: value.Bool, Int: 1}, value.Value{Kind: value.Number, Bytes: []byte("1.50")},
		value.Value{Kind: value.Time, Int: 42}, value.Value{Kind: value.JSON, Bytes: []byte("[1]")}, text("é"),
		one, value.Value{Kind: value.Int, Int: 99}, one, text("5"),
	), "NULL|1|1.50|1970-01-01 00:00:00.000042|[1]|é|?")
	columns, err := w.engine.Describe(context.Background(), request("SELECT k, ? FROM t WHERE k = ? LIMIT ?"))
	if must(t, err); fmt.Sprint(columns) != "[{k bigint} {? text}]" {
		t.Errorf("described as %v", columns)
	}
}

func TestRowsArriveBeforeTheQueryIsDone(t *testing.T) {
	rows := newWorld(t, inRowsets, query.Config{}).open(t, context.Background(), endlessRows)
	for i := range int64(300_000) {
		if row, err := rows.Next(); err != nil || row[0].Int != i {
			t.Fatalf("row %d is %v, %v", i, row, err)
		}
	}
}

func TestAnErrorLateInAResultIsNotItsEnd(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	// Which thread meets the error varies, and DuckDB reports the two cases differently.
	for range 10 {
		w.expect(t, request(`SELECT CAST(number + 2147283648 AS INT), number FROM numbers("number" = "500000")`), "error 1366 Type INT64 with value 2147483648")
	}
}

func TestTheTimeLimitEndsAQuery(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{Timeout: 50 * time.Millisecond})
	for _, sql := range []string{
		endlessWork, endlessRows + " WHERE number % 7 = 8", "SELECT sleep(1000)",
		"WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) SELECT max(n) FROM r",
	} {
		w.expect(t, request(sql), "error 1317 Query execution was interrupted: it passed the time limit of 50ms")
	}
}

func TestACancelledResultEndsInAnError(t *testing.T) {
	ctx, cancel := context.WithCancel(context.Background())
	rows := newWorld(t, inRowsets, query.Config{}).open(t, ctx, endlessRows)
	cancel()
	if _, err := drain(rows); problem.CodeOf(err) != problem.Interrupted || !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
}

func TestCloseInterruptsQueries(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	unread, busy := w.open(t, context.Background(), endlessRows), make(chan string)
	go func() { busy <- w.ask(request(endlessWork)) }()
	must(t, w.engine.Close())
	_, err := drain(unread)
	for _, got := range []string{<-busy, printError(err), w.ask(request(endlessWork))} {
		if !matches(got, "error 1205 Queries are unavailable") {
			t.Errorf("got %s", got)
		}
	}
}

func TestTheMemoryLimitRefusesOneQueryAndSparesTheNext(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{MemoryLimit: 32 << 20})
	w.expect(t, request(`SELECT size(collect_list(number)) FROM numbers("number" = "20000000")`), "error 1153 The query needs more than the 32 MiB")
	w.expect(t, request(`SELECT sum(number) FROM numbers("number" = "5")`), "10")
}

func TestKeysMergeInLessMemoryThanTheTableTakes(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{MemoryLimit: 64 << 20})
	for name, model := range map[string]string{"u": "v STRING) UNIQUE KEY(k)", "g": "v STRING REPLACE) AGGREGATE KEY(k)"} {
		w.exec(t, "CREATE TABLE "+name+" (k INT, "+model)
		for range 10 {
			w.exec(t, "INSERT INTO "+name+` SELECT (SELECT count(*) FROM `+name+`) + number, lpad(number, 400, 'x') FROM numbers("number" = "20000")`)
		}
		w.expect(t, request("SELECT count(*), sum(length(v)) FROM "+name), "200000|80000000")
	}
}

func TestNumbersMergeInLessMemoryThanTheirKeysTake(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{MemoryLimit: 64 << 20})
	w.exec(t, "CREATE TABLE u (k INT, v BIGINT) UNIQUE KEY(k)", `INSERT INTO u SELECT number % 1500000, number FROM numbers("number" = "1600000")`)
	w.expect(t, request("SELECT count(*), min(v), max(v) FROM u"), "1500000|100000|1599999")
}

func TestSlowReadersTakeTurnsAndStallNothingElse(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1)")
	var held query.Rows
	for range query.MaxRunning {
		held = w.open(t, context.Background(), "SELECT k FROM t")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 50*time.Millisecond)
	defer cancel()
	if _, err := w.engine.Query(ctx, request("SELECT k FROM t")); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("one query too many got %v", err)
	}
	w.expect(t, request("SELECT upper('a')"), "A")
	must(t, held.Close())
	w.expect(t, request("SELECT k FROM t"), "1")
}

func TestAQueryKeepsItsSnapshotUntilItIsClosed(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1)", "INSERT INTO t VALUES (2)")
	rows := w.open(t, context.Background(), `SELECT number FROM numbers("number" = "300000") UNION ALL SELECT k FROM t`)
	w.exec(t, "INSERT INTO t VALUES (3)", "DROP TABLE t")
	lines, err := drain(rows)
	if must(t, err); !slices.Equal(lines[299_999:], []string{"299999", "1", "2"}) {
		t.Fatalf("the result ends in %v", lines[299_999:])
	}
	eventually(t, "the dropped table's files went", func() bool {
		names, err := w.node.Store().List()
		return err == nil && len(names) == 0
	})
}

func TestScratchFilesAreSharedAndThenRemoved(t *testing.T) {
	w := newWorld(t, inline, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1)")
	ctx, abandon := context.WithCancel(context.Background())
	w.open(t, ctx, "SELECT k FROM t")
	w.expect(t, request("SELECT a.k FROM t a, t b"), "1")
	first := w.scratchFiles(t)
	w.exec(t, "INSERT INTO t VALUES (2)")
	w.expect(t, request("SELECT sum(k) FROM t"), "3")
	if both := w.scratchFiles(t); len(first) != 1 || len(both) != 2 {
		t.Fatalf("one version has the files %v, and two have %v", first, both)
	}
	abandon()
	eventually(t, "the older file went", func() bool { return !slices.Contains(w.scratchFiles(t), first[0]) })

	must(t, w.engine.Close())
	left := filepath.Join(w.dir, "scratch", "inline", "left.parquet")
	must(t, errors.Join(os.MkdirAll(filepath.Dir(left), 0o700), os.WriteFile(left, nil, 0o600)))
	again, err := query.Open(w.node, query.Config{ScratchDir: filepath.Join(w.dir, "scratch")})
	must(t, err)
	defer again.Close()
	if names := w.scratchFiles(t); names != nil {
		t.Fatalf("a start left %v", names)
	}
}

func TestRowsKeepTheirOrderAcrossInlinePartsRowsetsAndLayouts(t *testing.T) {
	w := newWorld(t, 200, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT, v STRING)", "CREATE TABLE u (k INT, last INT, v STRING) UNIQUE KEY(k)")
	for i := range 8 {
		padding := strings.Repeat("x", i%2*1000)
		w.exec(t, fmt.Sprintf("INSERT INTO t (k, v) VALUES (%d, '%s')", i, padding), fmt.Sprintf("INSERT INTO u VALUES (1, %d, '%s')", i, padding))
		w.expect(t, request("SELECT last FROM u"), fmt.Sprint(i))
		switch i {
		case 3:
			w.exec(t, "ALTER TABLE t ADD COLUMN extra INT")
		case 5:
			w.exec(t, "ALTER TABLE t DROP COLUMN extra")
		}
	}
	w.expect(t, request("SELECT k FROM t"), "0; 1; 2; 3; 4; 5; 6; 7")
}

func TestQueriesSeeWholeLoadsWhileTheTableChanges(t *testing.T) {
	w := newWorld(t, 60, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)")
	ctx, stop := context.WithCancel(context.Background())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for range 3 {
		readers.Go(func() {
			for ctx.Err() == nil {
				w.expect(t, request("SELECT ifnull(sum(k), 0), count(*) = (SELECT count(*) FROM t) FROM (SELECT * FROM t) s"), "0|1")
			}
		})
	}
	for i := range 20 {
		w.exec(t, "INSERT INTO t (k) VALUES (1), (-1)"+strings.Repeat(", (0)", i%2*30), fmt.Sprintf("ALTER TABLE t ADD COLUMN c%d INT", i))
	}
}

func TestTheDeepestAndLongestQueriesRun(t *testing.T) {
	w := newWorld(t, inRowsets, query.Config{})
	const one = ` FROM numbers("number" = "1")`
	w.expect(t, request("SELECT number"+strings.Repeat(" + 1", 195)+one), "195")
	w.expect(t, request("SELECT "+strings.Repeat("upper(", 95)+"number"+strings.Repeat(")", 95)+one), "0")
	w.expect(t, request("SELECT "+strings.Repeat("if(number, 1, ", 95)+"2"+strings.Repeat(")", 95)+one), "2")
	w.expect(t, request("SELECT * FROM "+strings.Repeat("(SELECT * FROM ", 30)+"(SELECT 1) s"+strings.Repeat(") s", 30)), "1")
	w.expect(t, request("SELECT count(*) FROM (SELECT 1"+strings.Repeat(" UNION ALL SELECT 1", 899)+") s"), "900")
	w.expect(t, request("SELECT number IN (0"+strings.Repeat(", 7", 20_000)+")"+one), "1")
	w.expect(t, request("SELECT number = 0"+strings.Repeat(" OR number = 7", 1500)+one), "1")
}

func BenchmarkGroupBy(b *testing.B) {
	w := newWorld(b, inRowsets, query.Config{})
	w.exec(b, "CREATE TABLE logs (id BIGINT, ts DATETIME, status INT, size INT)", `INSERT INTO logs
		SELECT number, from_unixtime(1700000000 + number DIV 10), 200 + number % 5, number % 9973 FROM numbers("number" = "10000000")`)
	names, err := w.node.Store().List()
	must(b, err)
	b.Run("Carpool", func(b *testing.B) {
		for b.Loop() {
			if got := w.ask(request("SELECT status, count(*), sum(size) FROM logs GROUP BY status ORDER BY 1")); !strings.HasPrefix(got, "200|2000000|") {
				b.Fatal(got)
			}
		}
	})
	b.Run("DuckDB", func(b *testing.B) {
		file := strings.NewReplacer("'", "''", "[", "[[]").Replace(w.node.Store().Path(names[0]))
		for b.Loop() {
			must(b, w.engine.ExecUnguarded("SELECT status, count(*), sum(size) FROM read_parquet('"+file+"') GROUP BY status ORDER BY 1"))
		}
	})
}

func TestInlineRowsAreReadWhenTheScratchDirectoryTakesNoFile(t *testing.T) {
	w := newWorld(t, inline, query.Config{})
	w.exec(t, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1), (2)")
	scratch := filepath.Join(w.dir, "scratch")
	must(t, os.Remove(filepath.Join(scratch, "inline")))
	w.expect(t, request("SELECT sum(k) FROM t"), "3")

	spare, err := os.Readlink(filepath.Join(scratch, "inline.spare"))
	must(t, err)
	if info, err := os.Stat(spare); err != nil || info.Mode().Perm() != 0o700 {
		t.Fatalf("the spare directory should be private: %v, %v", info, err)
	}
	// This start finds what a kill would leave.
	again, err := query.Open(w.node, query.Config{ScratchDir: scratch})
	must(t, err)
	defer again.Close()
	if _, err := os.Stat(spare); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a start left %s: %v", spare, err)
	}
}
