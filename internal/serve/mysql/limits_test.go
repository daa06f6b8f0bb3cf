package mysql

import (
	"context"
	"errors"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func (f *fixture) count(matches func(*connection) bool) (n int) {
	f.server.each(func(c *connection) {
		if matches(c) {
			n++
		}
	})
	return n
}

func (f *fixture) awaitNoConnections(t *testing.T) {
	testclient.Eventually(t, "the connections to end", func() bool { return f.count(func(*connection) bool { return true }) == 0 })
}

// startWaitingInsert returns a client whose INSERT runs until the table is flushed.
func (f *fixture) startWaitingInsert(t *testing.T) *wire {
	w := f.login(t)
	w.query(`ALTER TABLE t SET ("group_commit_adaptive" = "false", "group_commit_interval_ms" = "3600000")`).expect("OK")
	w.query("SET group_commit = sync_mode").expect("OK").query("INSERT INTO t VALUES (1, 'a')")
	testclient.Eventually(t, "the INSERT to be buffered", func() bool { return f.node.Stats().Memory > 0 })
	return w
}

func TestOneConnectionTooManyIsToldSo(t *testing.T) {
	f := startServer(t, Config{MaxConnections: 1})
	first := f.login(t)
	if got := describe(f.dial(t).greeting); !strings.Contains(got, "ERROR 1040") {
		t.Fatalf("got %q", got)
	}
	first.socket.Close()
	f.awaitNoConnections(t)
	f.login(t)
}

func TestAClientThatLeavesWithItsCommandIsNoticed(t *testing.T) {
	f := startServer(t, Config{})
	for range 50 {
		for _, command := range []byte{protocol.COM_PING, protocol.COM_STMT_CLOSE} {
			f.login(t).command(command, "\x01\x00\x00\x00").socket.Close()
		}
	}
	f.awaitNoConnections(t)
}

func TestAPacketOverTheLimitIsRefusedAndTheConnectionGoesOn(t *testing.T) {
	f := startServer(t, Config{MaxPacketBytes: 100_000})
	w := f.login(t)
	w.query("INSERT INTO t VALUES (1, '"+strings.Repeat("x", 100_000)+"')").expect("ERROR 1153", "100000 bytes")
	w.query("INSERT INTO t VALUES (2, '" + strings.Repeat("x", 99_000) + "')").expect("OK")
	id := w.prepare(insertTwo)
	w.execute(id, bound(2, tinyAndText, "\x03")).expect("OK")
	w.execute(id, bound(0, "\x08\x00\xfd\x00", strings.Repeat("x", 100_000))).expect("ERROR 1153")
	w.execute(id, bound(2, "", "\x04\x01\x00\x00\x00\x00\x00\x00")).expect("ERROR 1835")
	f.Expect(t, "SELECT k FROM d.t ORDER BY 1", "2;3")
}

func TestPreparedStatementsAreBounded(t *testing.T) {
	f := startServer(t, Config{})
	w := f.login(t)
	w.command(protocol.COM_STMT_PREPARE, insertTwo+strings.Repeat(",(?,?)", 1<<15)).expect("ERROR 1390")
	var id string
	for range maxStatements {
		id = w.prepare(insertTwo)
	}
	w.command(protocol.COM_STMT_PREPARE, insertTwo).expect("ERROR 1461", "This connection")
	w.command(protocol.COM_STMT_CLOSE, id).prepare(insertTwo)

	rest := statementMemory - int(f.server.statements.used.Load())
	f.server.statements.take(rest)
	defer f.server.statements.give(rest)
	f.login(t).command(protocol.COM_STMT_PREPARE, insertTwo).expect("ERROR 1461", "all connections")
}

func TestIdleClientsAreDismissedAndWaitingOnesAreNot(t *testing.T) {
	f := startServer(t, Config{IdleTimeout: 2 * time.Second})
	waiting := f.startWaitingInsert(t)
	f.login(t).expect("ERROR 4031", "idle").expect("closed")
	f.Exec(t, "ADMIN FLUSH")
	waiting.expect("OK rows=1").command(protocol.COM_PING, "").expect("OK")
}

func TestAClientThatStopsReadingIsCutOff(t *testing.T) {
	f := startServer(t, Config{IdleTimeout: 2 * time.Second})
	f.Exec(t, "INSERT INTO d.t VALUES (1, 'a')"+strings.Repeat(", (1, 'a')", 199))
	f.login(t).query("SELECT repeat(a.v, 1000) FROM t a, t b")
	f.awaitNoConnections(t)
}

func TestShutdownLetsARunningStatementAnswer(t *testing.T) {
	f := startServer(t, Config{})
	idle, waiting := f.login(t), f.startWaitingInsert(t)
	stopped := make(chan error)
	go func() { stopped <- f.server.Shutdown(context.Background()) }()
	idle.expect("ERROR 1053").expect("closed")
	if err := errors.Join(f.node.Flush(t.Context(), nil), <-stopped); err != nil {
		t.Fatal(err)
	}
	waiting.expect("OK rows=1")
}

func TestShutdownOutOfTimeClaimsNothingOfARunningStatement(t *testing.T) {
	f := startServer(t, Config{})
	waiting := f.startWaitingInsert(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := f.server.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	if err := f.node.Flush(t.Context(), nil); err != nil {
		t.Fatal(err)
	}
	waiting.expect("closed")
}

func TestAPanicEndsOnlyItsConnection(t *testing.T) {
	f := startServer(t, Config{})
	healthy := f.login(t)
	broken := NewServer(Config{Logger: f.server.config.Logger}) // it has no sessions to call
	client, socket := net.Pipe()
	broken.admit(socket)
	(&wire{t: t, socket: client}).expect("ERROR 1180", "Internal error").expect("closed")
	healthy.command(protocol.COM_PING, "").expect("OK")
}

func TestIdleConnectionsAreSmall(t *testing.T) {
	f := startServer(t, Config{})
	inUse := func() int64 {
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc + stats.StackInuse)
	}
	const clients = 200
	before := inUse()
	for range clients {
		w := f.login(t)
		w.execute(w.prepare(insertTwo), bound(0, tinyAndText, "\x01\x01a")).expect("OK")
	}
	if each := (inUse() - before) / clients; each > 64<<10 {
		t.Errorf("a connection takes %d bytes", each)
	}
}
