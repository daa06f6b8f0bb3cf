package session

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/value"
)

const createT = "CREATE TABLE t (k INT NOT NULL, v VARCHAR(20))"

var modes = []string{"off_mode", "sync_mode", "async_mode"}

// client is a session on a real node, with methods that fail the test.
type client struct {
	*Session
	t   testing.TB
	dir string
	log *bytes.Buffer
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func openNode(t testing.TB, dir string, configure func(*node.Config)) *client {
	config := node.DefaultConfig(dir)
	configure(&config)
	n := must(node.Open(config))
	queries := must(query.Open(n, query.Config{ScratchDir: t.TempDir()}))
	t.Cleanup(func() {
		if err := errors.Join(queries.Close(), n.Close(context.Background())); err != nil {
			t.Error(err)
		}
	})
	c := &client{t: t, dir: dir, log: &bytes.Buffer{}}
	engine := NewEngine(Config{
		Node: n, Query: queries, Accounts: must(account.Open(n)), Logger: slog.New(slog.NewTextHandler(c.log, nil)),
		HTTPAddr: "127.0.0.1:8030", MySQLAddr: "127.0.0.1:9030",
	})
	c.Session = engine.Open(account.Root, nil)
	t.Cleanup(c.Close)
	return c
}

// start returns root's session in the new database d, after running the statements.
func start(t testing.TB, statements ...string) *client {
	t.Helper()
	c := openNode(t, t.TempDir(), func(*node.Config) {})
	c.do("CREATE DATABASE d", "USE d")
	c.do(statements...)
	return c
}

// as opens another session in d, whether or not the user may USE it.
func (c *client) as(user string) *client {
	other := &client{Session: c.engine.Open(user, nil), t: c.t, log: c.log}
	other.database = "d"
	c.t.Cleanup(other.Close)
	return other
}

// afterCrash starts a node on a copy of the files as they are now, which is what a kill would leave.
func (c *client) afterCrash() *client {
	dir := c.t.TempDir()
	err := os.CopyFS(dir, os.DirFS(c.dir))
	if errors.Is(err, os.ErrNotExist) {
		return c.afterCrash() // The node has released a segment meanwhile.
	}
	if err != nil {
		c.t.Fatal(err)
	}
	restarted := openNode(c.t, dir, func(*node.Config) {})
	restarted.do("USE d", "ADMIN FLUSH")
	return restarted
}

// render reads a result as text: cells joined by | and rows by ;.
func render(result *Result, err error) (string, error) {
	if err != nil || result.Rows == nil {
		return "", err
	}
	defer result.Rows.Close()
	var rows []string
	for {
		row, err := result.Rows.Next()
		if errors.Is(err, io.EOF) {
			return strings.Join(rows, ";"), nil
		}
		if err != nil {
			return "", err
		}
		cells := make([]string, len(row))
		for i, cell := range row {
			if cells[i] = string(query.AppendText(nil, result.Rows.Columns()[i].Type, cell)); cell.Kind == value.Null {
				cells[i] = "NULL"
			}
		}
		rows = append(rows, strings.Join(cells, "|"))
	}
}

func (c *client) try(text string) (string, error) { return render(c.Execute(c.t.Context(), text)) }

// do returns the last statement's rows.
func (c *client) do(statements ...string) (rows string) {
	c.t.Helper()
	for _, text := range statements {
		var err error
		if rows, err = c.try(text); err != nil {
			c.t.Fatalf("%.200s: %v", text, err)
		}
	}
	return rows
}

func (c *client) want(text, want string) {
	c.t.Helper()
	if got, err := c.try(text); got != want || err != nil {
		c.t.Errorf("%s:\n got %q, %v\nwant %q", text, got, err, want)
	}
}

// stored checks all of a table, once it is visible.
func (c *client) stored(table, want string) {
	c.t.Helper()
	c.do("ADMIN FLUSH")
	c.want("SELECT * FROM "+table+" ORDER BY 1", want)
}

func (c *client) fails(text string, code problem.Code, parts ...string) {
	c.t.Helper()
	_, err := c.try(text)
	c.wantError(text, err, code, parts...)
}

func (c *client) wantError(what string, err error, code problem.Code, parts ...string) {
	c.t.Helper()
	if !hasCode(err, code) {
		c.t.Errorf("%.200s: got %v (%d), want error %d", what, err, problem.CodeOf(err), code)
		return
	}
	c.contains(err.Error(), parts...)
}

func (c *client) contains(text string, parts ...string) {
	c.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			c.t.Errorf("%q lacks %q", text, part)
		}
	}
}

// warns runs a statement that must succeed, with warnings that have these parts, or else with none.
func (c *client) warns(text string, parts ...string) {
	c.t.Helper()
	c.do(text)
	count := c.result.Warnings
	warnings := c.do("SHOW WARNINGS")
	if (count == 0) != (len(parts) == 0) {
		c.t.Errorf("%s: %d warnings: %s", text, count, warnings)
	}
	c.contains(warnings, parts...)
}

func (c *client) prepared(text string) *Statement {
	c.t.Helper()
	statement, err := c.Prepare(text)
	if err != nil {
		c.t.Fatalf("%.200s: %v", text, err)
	}
	return statement
}

func (c *client) tryWith(statement *Statement, args ...any) (string, error) {
	values := make([]value.Value, len(args))
	for i, arg := range args {
		var ok bool
		if values[i], ok = arg.(value.Value); !ok {
			values[i] = valueOf(arg)
		}
	}
	return render(statement.Execute(c.t.Context(), values))
}

func (c *client) doWith(statement *Statement, args ...any) string {
	c.t.Helper()
	rows, err := c.tryWith(statement, args...)
	if err != nil {
		c.t.Fatalf("%.200s: %v", statement.text, err)
	}
	return rows
}
