package iceberg

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	interval  = time.Minute
	retention = time.Hour
	published = ` PROPERTIES ("iceberg" = "true")`
)

func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

// rig is a node with the database d, and a publisher whose clock and rounds the test drives.
type rig struct {
	*testing.T
	*Publisher
	accounts *account.Store
	session  *session.Session
	clock    time.Time
}

// Whether a rig's loads are committed as rowsets or as inline parts.
const inRowsets, inline = 0, 1 << 20

func start(t *testing.T, inlineMaxBytes int64, statements ...string) *rig {
	config := node.DefaultConfig(t.TempDir())
	config.InlineMaxBytes = inlineMaxBytes
	n := must(node.Open(config))
	queries := must(query.Open(n, query.Config{ScratchDir: t.TempDir()}))
	r := &rig{T: t, accounts: must(account.Open(n)), clock: time.Now()}
	logger := slog.New(slog.DiscardHandler)
	r.session = session.NewEngine(session.Config{Node: n, Query: queries, Accounts: r.accounts, Logger: logger}).Open(account.Root, nil)
	t.Cleanup(func() {
		r.session.Close()
		if err := errors.Join(queries.Close(), n.Close(context.Background())); err != nil {
			t.Error(err)
		}
	})
	r.restart(Config{
		Node: n, Query: queries, Disk: fs.OS(), Logger: logger,
		Warehouse: filepath.Join(t.TempDir(), "iceberg"), Interval: interval, Retention: retention,
	})
	r.do(append([]string{"CREATE DATABASE d", "USE d"}, statements...)...)
	return r
}

func (r *rig) restart(config Config) {
	r.Publisher = NewPublisher(config)
	r.now = func() time.Time { return r.clock }
}

// do returns the last statement's rows, sorted.
func (r *rig) do(statements ...string) (rows []string) {
	r.Helper()
	for _, text := range statements {
		result, err := r.session.Execute(r.Context(), text)
		if err != nil {
			r.Fatalf("%s: %v", text, err)
		}
		if rows = nil; result.Rows == nil {
			continue
		}
		for row, err := result.Rows.Next(); !errors.Is(err, io.EOF); row, err = result.Rows.Next() {
			cells := make([]string, len(must(row, err)))
			for i, cell := range row {
				if cells[i] = string(query.AppendText(nil, result.Rows.Columns()[i].Type, cell)); cell.Kind == value.Null {
					cells[i] = "NULL"
				}
			}
			rows = append(rows, strings.Join(cells, "|"))
		}
		_ = result.Rows.Close()
	}
	slices.Sort(rows)
	return rows
}

// after runs a round once some time has passed.
func (r *rig) after(wait time.Duration) {
	r.Helper()
	r.clock = r.clock.Add(wait)
	if err := r.round(r.Context()); err != nil {
		r.Fatal(err)
	}
}

// step runs statements, publishes, and checks that d.t reads as SELECT has it.
func (r *rig) step(statements ...string) *state {
	r.Helper()
	r.do(statements...)
	r.after(interval)
	snapshots := r.scanAll()
	if got, want := snapshots[len(snapshots)-1].rows, r.do("SELECT * FROM t"); !slices.Equal(got, want) {
		r.Fatalf("after %q, Iceberg has %q and SELECT gives %q", statements, got, want)
	}
	r.expectTrueOperations(snapshots)
	r.expectNoLeftovers()
	return must(r.folder().load())
}

func (r *rig) folder() folder {
	return r.folderOf(must(r.config.Node.Catalog().Table("d", "t")).ID)
}

func (r *rig) expectNoLeftovers() {
	r.Helper()
	needed := must(r.folder().load()).needed()
	for _, name := range must(fs.List(fs.OS(), r.folder().dir)) {
		if !needed[name] {
			r.Errorf("%s was left behind", name)
		}
	}
}

func names(files []dataFile) (all []string) {
	for _, file := range files {
		all = append(all, file.Name)
	}
	return all
}
