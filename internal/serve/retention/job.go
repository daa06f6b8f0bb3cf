// Package retention removes the rows that a table's properties say have expired.
//
// One goroutine looks at the catalog and the clock at each period, and hands a pass to another, which visits the
// tables. So a slow table never keeps the leader from recording its time. visit.go and partitions.go
// say which rows are due, and progress.go how a table with none is passed over unread.
package retention

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// Period leaves room for a few passes within the minute in which a row must go.
const Period = 15 * time.Second

const (
	// tablePatience is how long a pass waits for one table. It then goes on, and leaves that table running.
	tablePatience = time.Second
	// maxRunning keeps most of the query engine's places for clients.
	maxRunning = 6
)

// Clock is the leader's. A *node.Node is one.
type Clock interface {
	ReadClock(context.Context) (frontend.Clock, error)
	AcceptClock(context.Context) error
	ForgetClock(context.Context) error
}

// Engine finds and removes rows. A *query.Engine is one.
type Engine interface {
	Query(context.Context, query.Request) (query.Rows, error)
	Remove(context.Context, query.Removal) (net.TxnID, error)
}

// Config is what a Job works with.
type Config struct {
	Node   *node.Node
	Engine Engine
	Clock  Clock
	// Zone is the server's, in which the values of DATE and DATETIME columns are read.
	Zone   *time.Location
	Period time.Duration
	Logger *slog.Logger
}

// Job expires rows while its node leads.
type Job struct {
	config  Config
	reports reports
	// tables belongs to the goroutine that plans passes.
	tables map[net.TableID]*watched
	places chan struct{}

	cancel  context.CancelFunc
	running sync.WaitGroup
}

// watched is one revision of a table.
type watched struct {
	table *node.Table
	rules []schema.ExpiryRule
	idle  []string
	// turn is held during a visit, by all revisions of the table. It guards progress, which has an entry for each rule.
	turn     *sync.Mutex
	progress []progress
}

// pass is the tables that have rules, and the time by which to judge them.
type pass struct {
	tables []*watched
	clock  frontend.Clock
}

func newJob(config Config) *Job {
	return &Job{
		config:  config,
		reports: reports{logger: config.Logger, failureLogged: map[string]time.Time{}},
		places:  make(chan struct{}, maxRunning),
	}
}

// Start begins the first pass at once.
func Start(config Config) *Job {
	j := newJob(config)
	ctx, cancel := context.WithCancel(context.Background())
	j.cancel = cancel
	passes := make(chan pass, 1)
	j.running.Go(func() { j.planPasses(ctx, passes) })
	j.running.Go(func() {
		for next := range passes {
			j.run(ctx, next)
		}
	})
	return j
}

// Stop abandons the work under way, and waits for it to end.
func (j *Job) Stop() {
	j.cancel()
	j.running.Wait()
}

func (j *Job) planPasses(ctx context.Context, passes chan pass) {
	defer close(passes)
	for ticks := time.Tick(j.config.Period); ctx.Err() == nil; {
		next, err := j.plan(ctx)
		if err != nil && ctx.Err() == nil {
			j.reports.failed("", err)
		}
		select {
		case <-passes: // One that has not begun is out of date.
		default:
		}
		passes <- next
		select {
		case <-ticks:
		case <-ctx.Done():
		}
	}
}

// plan returns an empty pass unless the node leads.
func (j *Job) plan(ctx context.Context) (pass, error) {
	tables := j.followCatalog()
	if n := j.config.Node; n.Role() != node.AllRoles && !n.Stats().Leading {
		j.reports.setHeldBack(nil, frontend.Clock{})
		return pass{}, nil
	}
	if len(tables) == 0 {
		j.reports.setHeldBack(nil, frontend.Clock{})
		return pass{}, j.config.Clock.ForgetClock(ctx)
	}
	clock, err := j.config.Clock.ReadClock(ctx)
	if err != nil {
		return pass{}, err
	}
	var heldBack []string
	for _, w := range tables {
		if w.heldBack(clock) {
			heldBack = append(heldBack, w.name())
		}
	}
	if len(heldBack) == 0 && clock.Wall != clock.Trusted {
		// Otherwise small jumps would add up, until they looked like a large one.
		err = j.config.Clock.AcceptClock(ctx)
	}
	j.reports.setHeldBack(heldBack, clock)
	return pass{tables, clock}, err
}

// followCatalog returns the tables that have rules.
func (j *Job) followCatalog() (expiring []*watched) {
	known := j.tables
	j.tables = map[net.TableID]*watched{}
	var idle []Notice
	for _, table := range j.config.Node.Catalog().AllTables() {
		w := known[table.ID]
		if w == nil || w.table.Revision != table.Revision {
			w = j.watch(table, w)
		}
		j.tables[table.ID] = w
		if len(w.rules) > 0 {
			expiring = append(expiring, w)
		}
		for _, reason := range w.idle {
			idle = append(idle, Notice{Level: slog.LevelWarn.String(), Table: w.name(), Message: reason})
		}
	}
	j.reports.setIdle(idle)
	return expiring
}

// watch starts afresh at each revision. before is the last one, or nil.
func (j *Job) watch(table *node.Table, before *watched) *watched {
	w := &watched{table: table, turn: new(sync.Mutex)}
	if before != nil {
		w.turn = before.turn
	}
	w.rules, w.idle = table.Def.ExpiryRules(value.ParseZone)
	for range w.rules {
		w.progress = append(w.progress, progress{least: endless})
	}
	for _, reason := range w.idle {
		j.config.Logger.Warn(reason, "table", w.name())
	}
	return w
}

func (w *watched) name() string { return w.table.DatabaseName + "." + w.table.Name }

func (w *watched) heldBack(clock frontend.Clock) bool {
	for _, rule := range w.rules {
		if _, held := clock.For(rule.Span()); held {
			return true
		}
	}
	return false
}

// run passes over a table that an earlier pass has left running.
func (j *Job) run(ctx context.Context, p pass) {
	for _, w := range p.tables {
		select {
		case j.places <- struct{}{}:
		case <-ctx.Done():
			return
		}
		if !w.turn.TryLock() {
			<-j.places
			continue
		}
		done := make(chan struct{})
		j.running.Go(func() {
			j.visit(ctx, w, p.clock)
			w.turn.Unlock()
			<-j.places
			close(done)
		})
		select {
		case <-done:
		case <-time.After(tablePatience):
		}
	}
}
