package retention

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// world is a real node and engine with the database d, and a job whose clock and passes the test drives.
type world struct {
	*testing.T
	node    *node.Node
	engine  *query.Engine
	session *session.Session
	job     *Job
	log     *testclient.Log
	clock   frontend.Clock
	// calls counts the job's queries and removals.
	calls atomic.Int64
	// beforeRemove, if set, may delay or fail a removal.
	beforeRemove func(ctx context.Context, table string) error
}

// inBothStorages runs a test with every load in a rowset, and with none.
func inBothStorages(t *testing.T, zone string, test func(*world)) {
	t.Run("rowsets", func(t *testing.T) { test(newWorld(t, zone, 0)) })
	t.Run("inline", func(t *testing.T) { test(newWorld(t, zone, 1<<20)) })
}

func newWorld(t *testing.T, zoneName string, inlineMaxBytes int64) *world {
	w := &world{T: t, log: testclient.NewLog(t)}
	zone, err := value.ParseZone(zoneName)
	w.must(err)
	config := node.DefaultConfig(t.TempDir())
	config.InlineMaxBytes = inlineMaxBytes
	w.node, err = node.Open(config)
	w.must(err)
	t.Cleanup(func() { w.must(w.node.Close(context.Background())) })
	w.engine, err = query.Open(w.node, query.Config{ScratchDir: filepath.Join(config.DataDir, "scratch")})
	w.must(err)
	t.Cleanup(func() { w.must(w.engine.Close()) })
	accounts, err := account.Open(w.node)
	w.must(err)
	logger := slog.New(slog.NewTextHandler(w.log, nil))
	w.session = session.NewEngine(session.Config{Node: w.node, Query: w.engine, Accounts: accounts, Zone: zone, Logger: logger}).Open("root", func() {})
	t.Cleanup(w.session.Close)
	w.job = newJob(Config{Node: w.node, Engine: w, Clock: w, Zone: zone, Period: time.Millisecond, Logger: logger})
	w.exec("CREATE DATABASE d", "USE d")
	return w
}

func (w *world) ReadClock(context.Context) (frontend.Clock, error) { return w.clock, nil }

func (w *world) AcceptClock(context.Context) error {
	w.clock.Trusted = w.clock.Wall
	return nil
}

func (w *world) ForgetClock(context.Context) error {
	w.clock.Trusted = 0
	return nil
}

func (w *world) Query(ctx context.Context, request query.Request) (query.Rows, error) {
	w.calls.Add(1)
	return w.engine.Query(ctx, request)
}

func (w *world) Remove(ctx context.Context, removal query.Removal) (net.TxnID, error) {
	w.calls.Add(1)
	if w.beforeRemove != nil {
		if err := w.beforeRemove(ctx, removal.Table); err != nil {
			return 0, err
		}
	}
	return w.engine.Remove(ctx, removal)
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) exec(statements ...string) {
	w.Helper()
	for _, statement := range statements {
		if _, err := w.session.Execute(w.Context(), statement); err != nil {
			w.Fatalf("%s: %v", statement, err)
		}
	}
}

// insert makes one load of one column's values.
func (w *world) insert(table string, values ...string) {
	w.Helper()
	w.exec("INSERT INTO " + table + " VALUES ('" + strings.Join(values, "'), ('") + "')")
}

func (w *world) utc(text string) core.Time {
	w.Helper()
	at, err := time.Parse(time.DateTime, text)
	w.must(err)
	return core.Time(at.UnixMicro())
}

func (w *world) pass() {
	w.Helper()
	next, err := w.job.plan(w.Context())
	w.must(err)
	w.job.run(w.Context(), next)
	w.job.running.Wait()
}

// passAt runs a pass that must not fail, at a trusted time in UTC.
func (w *world) passAt(text string) {
	w.Helper()
	w.clock = frontend.Clock{Wall: w.utc(text), Trusted: w.utc(text)}
	w.pass()
	if w.job.Status().Failures > 0 {
		w.Fatalf("the pass at %s failed", text)
	}
}

// idleAt runs a pass that must neither query nor remove.
func (w *world) idleAt(text string) {
	w.Helper()
	w.calls.Store(0)
	w.passAt(text)
	if calls := w.calls.Load(); calls > 0 {
		w.Errorf("the pass at %s made %d calls of the engine", text, calls)
	}
}

// firstColumn returns a table's first column in order, with commas between the values.
func (w *world) firstColumn(table string) string {
	w.Helper()
	rows, err := w.engine.Query(w.Context(), query.Request{SQL: "SELECT * FROM d." + table + " ORDER BY 1"})
	w.must(err)
	defer rows.Close()
	var cells []string
	for {
		row, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return strings.Join(cells, ",")
		}
		w.must(err)
		cell := "NULL"
		if row[0].Kind != value.Null {
			cell = string(query.AppendText(nil, rows.Columns()[0].Type, row[0]))
		}
		cells = append(cells, cell)
	}
}

func (w *world) expect(table, want string) {
	w.Helper()
	if got := w.firstColumn(table); got != want {
		w.Errorf("%s has %s, want %s", table, got, want)
	}
}

func (w *world) table(name string) *node.Table {
	w.Helper()
	table, err := w.node.Catalog().Table("d", name)
	w.must(err)
	return table
}

func (w *world) version(name string) uint64 {
	w.Helper()
	histories, err := w.node.Versions(w.table(name))
	w.must(err)
	return histories[0].Version
}

func (w *world) expectDeclared(table, want string) {
	w.Helper()
	var names []string
	for _, partition := range w.table(table).Def.Partitioning.Partitions {
		names = append(names, partition.Name)
	}
	if got := strings.Join(names, ","); got != want {
		w.Errorf("%s declares %s, want %s", table, got, want)
	}
}
