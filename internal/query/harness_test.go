package query_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/value"
)

// The sizes of inline_max_bytes that put every load in a rowset, and none.
const (
	inRowsets = 0
	inline    = 1 << 20
)

// world is a real node and engine, with a session to create and fill the tables of the database d.
type world struct {
	dir        string
	node       *node.Node
	engine     *query.Engine
	session    *session.Session
	nodeConfig node.Config
	config     query.Config
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func newWorld(t testing.TB, inlineMaxBytes int64, config query.Config) *world {
	t.Helper()
	return newTunedWorld(t, config, func(c *node.Config) { c.InlineMaxBytes = inlineMaxBytes })
}

func newTunedWorld(t testing.TB, config query.Config, tune func(*node.Config)) *world {
	t.Helper()
	// DuckDB would read this name as a pattern, a partition and the end of a string.
	w := &world{dir: filepath.Join(t.TempDir(), "it's [a] k=1"), config: config}
	w.config.ScratchDir = filepath.Join(w.dir, "scratch")
	w.nodeConfig = node.DefaultConfig(w.dir)
	tune(&w.nodeConfig)
	w.start(t)
	t.Cleanup(func() { w.stop(t) })
	w.exec(t, "CREATE DATABASE d", "USE d")
	return w
}

func (w *world) start(t failer) {
	t.Helper()
	var err error
	w.node, err = node.Open(w.nodeConfig)
	must(t, err)
	w.engine, err = query.Open(w.node, w.config)
	must(t, err)
	accounts, err := account.Open(w.node)
	must(t, err)
	w.session = session.NewEngine(session.Config{
		Node: w.node, Query: w.engine, Accounts: accounts, Zone: time.UTC, Logger: slog.New(slog.DiscardHandler),
	}).Open("root", func() {})
}

func (w *world) stop(t failer) {
	t.Helper()
	w.session.Close()
	must(t, errors.Join(w.engine.Close(), w.node.Close(context.Background())))
}

func (w *world) restart(t failer) {
	t.Helper()
	w.stop(t)
	w.start(t)
	w.exec(t, "USE d")
}

func (w *world) exec(t failer, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		if _, err := w.session.Execute(context.Background(), statement); err != nil {
			t.Fatalf("%s: %v", statement, err)
		}
	}
}

func request(sql string, args ...value.Value) query.Request {
	return query.Request{
		SQL: sql, Args: args, Database: "d", User: "ann", ConnectionID: 7, Zone: time.FixedZone("+08:00", 8*3600),
		Variable: func(name string) (value.Value, error) { return text("value of " + name), nil },
	}
}

func text(s string) value.Value { return value.Value{Kind: value.Text, Bytes: []byte(s)} }

func printRow(columns []query.Column, row []value.Value) string {
	cells := make([]string, len(row))
	for i, cell := range row {
		if cells[i] = string(query.AppendText(nil, columns[i].Type, cell)); cell.Kind == value.Null {
			cells[i] = "NULL"
		}
	}
	return strings.Join(cells, "|")
}

func drain(rows query.Rows) (lines []string, err error) {
	defer rows.Close()
	for {
		row, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return lines, nil
		} else if err != nil {
			return nil, err
		}
		lines = append(lines, printRow(rows.Columns(), row))
	}
}

func printError(err error) string { return fmt.Sprintf("error %d %v", problem.CodeOf(err), err) }

// ask returns a result as "a|b; c|d", or an error as "error 1064 ...".
func (w *world) ask(r query.Request) string {
	rows, err := w.engine.Query(context.Background(), r)
	if err != nil {
		return printError(err)
	}
	lines, err := drain(rows)
	if err != nil {
		return printError(err)
	}
	return strings.Join(lines, "; ")
}

// matches lets an expected error give only the start of its message.
func matches(got, want string) bool {
	return got == want || strings.HasPrefix(want, "error ") && strings.HasPrefix(got, want)
}

func (w *world) expect(t *testing.T, r query.Request, want string) {
	t.Helper()
	if got := w.ask(r); !matches(got, want) {
		t.Errorf("%.200s\n got: %.500s\nwant: %s", r.SQL, got, want)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never happened that %s", what)
		}
	}
}
