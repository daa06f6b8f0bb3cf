package session

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/value"
)

func TestPreparedRowsTakeTheirOwnArguments(t *testing.T) {
	c := start(t, createT)
	batch := c.prepared("INSERT INTO t VALUES (?, ?), (?, ?), (?, 'x'), (? + ?, upper(?)), (? + ?, upper(?)), (9, ?)")
	if len(batch.runs) != 4 || batch.Params() != 12 {
		t.Errorf("%d runs, %d marks", len(batch.runs), batch.Params())
	}
	c.doWith(batch, 1, "a", 2, nil, 3, 2, 2, "d", 2, 3, "e", "f")
	c.stored("t", "1|a;2|NULL;3|x;4|D;5|E;9|f")
	_, err := c.tryWith(batch, 1)
	c.wantError("too few arguments", err, codeWrongArguments)
}

func TestAPreparedInsertOfManyDifferentRowsKeepsNoCopyOfThem(t *testing.T) {
	c := start(t, createT)
	var rows []string
	var args []any
	for i := range maxRunValues {
		rows, args = append(rows, fmt.Sprintf("(%d, ?)", i)), append(args, fmt.Sprint(i))
	}
	insert := c.prepared("INSERT INTO t VALUES " + strings.Join(rows, ", "))
	if insert.runs != nil {
		t.Errorf("%d runs are kept", len(insert.runs))
	}
	c.doWith(insert, args...)
	c.want("SELECT count(*) FROM t WHERE concat(k) = v", fmt.Sprint(maxRunValues))
}

func TestPrepareReportsWhatItCanSee(t *testing.T) {
	c := start(t, createT)
	for text, code := range map[string]problem.Code{
		"INSERT INTO t VALUES (?, ?": problem.Syntax, "INSERT INTO u VALUES (?)": problem.UnknownTable,
		"INSERT INTO t (x) VALUES (?)": problem.UnknownColumn, "SELECT ? FROM u": problem.UnknownTable,
		"INSERT INTO t VALUES (?, ?), (?)": problem.ValueCount,
	} {
		_, err := c.Prepare(text)
		c.wantError(text, err, code)
	}
}

func TestAnyStatementCanBePrepared(t *testing.T) {
	c := start(t)
	c.doWith(c.prepared(createT))
	c.doWith(c.prepared("SET @a = ?, group_commit = ?"), 7, "sync_mode")
	insert, selection := c.prepared("INSERT INTO t VALUES (@a, ?)"), c.prepared("SELECT k, v, @@group_commit FROM t WHERE k = ?")
	c.do("USE mysql")
	c.doWith(insert, "é")
	if got := c.doWith(selection, 7); got != "7|é|sync_mode" || len(selection.Columns()) != 3 {
		t.Errorf("got %q with columns %v", got, selection.Columns())
	}
}

func TestTheAuditLogRecordsExecutionsWhenAsked(t *testing.T) {
	c := start(t, createT)
	insert := c.prepared("INSERT INTO t VALUES (?, ?)")
	c.doWith(insert, 1, "private")
	c.do("SET enable_prepared_stmt_audit_log = true")
	c.doWith(insert, 2, "private")
	if log := c.log.String(); strings.Count(log, "INSERT INTO t VALUES (?, ?)") != 1 || strings.Contains(log, "private") {
		t.Error(log)
	}
}

// quickInserts returns a session whose async inserts wait for no disk, and a statement with its arguments.
func quickInserts(t testing.TB) (*client, *Statement, []value.Value) {
	c := openNode(t, t.TempDir(), func(config *node.Config) { config.WALSyncInterval = true })
	c.do("CREATE DATABASE d", "USE d", "CREATE TABLE t (k INT, v VARCHAR(20), at DATETIME)", "SET group_commit = async_mode")
	return c, c.prepared("INSERT INTO t VALUES (?, ?, now())"), []value.Value{intValue(1), textValue("a")}
}

// Inside a transaction nothing is submitted, so these counts are the session's alone.
func TestRepeatingAnInsertAllocatesNothing(t *testing.T) {
	c, insert, args := quickInserts(t)
	c.do("BEGIN")
	ctx := t.Context()
	for name, run := range map[string]func(){
		"prepared":      func() { must(insert.Execute(ctx, args)) },
		"prepared anew": func() { must(must(c.Prepare(insert.text)).Execute(ctx, args)) },
		"text":          func() { must(c.Execute(ctx, "INSERT INTO t VALUES (1, 'a', now()), (2, 'b''', '2024-02-29')")) },
	} {
		if allocations := testing.AllocsPerRun(200, run); allocations > 0 {
			t.Errorf("%s: %v allocations", name, allocations)
		}
	}
}

func liveBytes() int64 {
	runtime.GC()
	runtime.GC() // The second empties the pools.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryStaysFlatOverAMillionExecutions(t *testing.T) {
	c, insert, args := quickInserts(t)
	const rounds, alone, together = 10, 1000, 99_000
	round := func() {
		// Most executions share a transaction, which spares the test a million writes to the disk.
		for i := range alone + together {
			if i == alone {
				c.do("BEGIN")
			}
			must(insert.Execute(t.Context(), args))
		}
		c.do("COMMIT", "ADMIN FLUSH")
	}
	round()
	before := liveBytes()
	for range rounds - 1 {
		round()
	}
	// A compaction may be under way, and gives its memory back when it ends. A leak would not.
	deadline := time.Now().Add(30 * time.Second)
	for grown := liveBytes() - before; grown > 4<<20; grown = liveBytes() - before {
		if time.Now().After(deadline) {
			t.Fatalf("memory grew by %d bytes", grown)
		}
	}
	c.want("SELECT count(*) FROM t", "1000000")
}

func BenchmarkPreparedInsert(b *testing.B) {
	_, insert, args := quickInserts(b)
	b.ReportAllocs()
	for b.Loop() {
		must(insert.Execute(b.Context(), args))
	}
}

func BenchmarkTextInsertOf100Rows(b *testing.B) {
	c, _, _ := quickInserts(b)
	text := "INSERT INTO t VALUES " + strings.Repeat("(12345, '10.0.0.1', '2024-02-29 10:30:00'), ", 99) + "(1, NULL, now())"
	b.ReportAllocs()
	for b.Loop() {
		must(c.Execute(b.Context(), text))
	}
}
