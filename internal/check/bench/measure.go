package bench

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// patience is how much longer than its duration a run may take before it is given up.
const patience = 10 * time.Minute

// trial is one run of one workload on one server, in a database of its own.
type trial struct {
	target   *target
	workload Workload
	db       *sql.DB
	http     *http.Client
	database string
	tables   []string
	// lastID is the id of the latest row, and so the count of rows sent.
	lastID atomic.Int64
}

func measure(ctx context.Context, t *target, w Workload, duration time.Duration, pool *rowPool) (_ sample, err error) {
	ctx, cancel := context.WithTimeout(ctx, duration+patience)
	defer cancel()
	r := &trial{target: t, workload: w, database: "bench_" + strings.ToLower(rand.Text()[:8])}
	r.http = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: w.Clients}}
	defer r.http.CloseIdleConnections()
	if r.db, err = t.open(t.mode(w)); err != nil {
		return nil, err
	}
	defer r.db.Close()
	if err := r.execute(ctx, "CREATE "+t.dialect.namespace+" "+r.database); err != nil {
		return nil, err
	}
	defer func() {
		// Also after an interrupt: the server may be someone's own.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		err = errors.Join(err, r.execute(ctx, fmt.Sprintf(t.dialect.drop, r.database), t.dialect.tidy))
	}()
	for i := range w.Tables {
		r.tables = append(r.tables, fmt.Sprintf("%s.logs_%d", r.database, i))
		if err := r.execute(ctx, "CREATE TABLE "+r.tables[i]+" "+fmt.Sprintf(tableColumns, t.dialect.dateTime)); err != nil {
			return nil, err
		}
	}
	return r.run(ctx, duration, pool)
}

func (r *trial) run(ctx context.Context, duration time.Duration, pool *rowPool) (sample, error) {
	clients := make([]*client, r.workload.Clients)
	defer func() {
		for _, c := range clients {
			if c != nil && ctx.Err() == nil { // else one may be stuck in a call, which Close would wait for
				c.close()
			}
		}
	}()
	for i := range clients {
		clients[i] = &client{trial: r, rows: newRowSource(pool, r.workload.Protocol), table: i}
		if err := clients[i].connect(ctx); err != nil {
			return nil, err
		}
	}
	before, err := r.counters(ctx)
	if err != nil {
		return nil, err
	}

	began := time.Now()
	latencies, err := r.write(ctx, clients, began.Add(duration))
	if err != nil {
		return nil, err
	}
	if err := r.execute(ctx, r.target.dialect.flush); err != nil {
		return nil, err
	}
	elapsed := time.Since(began)

	after, err := r.counters(ctx)
	if err != nil {
		return nil, err
	}
	s := perLoad(before, after)
	rows := int64(len(latencies) * r.workload.Rows)
	s[rowsPerSecond] = float64(rows) / elapsed.Seconds()
	s[medianLatency], s[tailLatency] = quantile(latencies, 0.5), quantile(latencies, 0.99)
	if r.target.name == ceilingName {
		return s, nil
	}
	return s, r.inspect(ctx, s, rows, began)
}

// write runs the clients, and returns the milliseconds that each request took.
func (r *trial) write(ctx context.Context, clients []*client, deadline time.Time) ([]float64, error) {
	count, total := int64(r.workload.Rows), int64(r.workload.TotalRows)
	latencies := make([][]float64, len(clients))
	group, running := errgroup.WithContext(ctx)
	for i, c := range clients {
		group.Go(func() error {
			for now := time.Now(); running.Err() == nil; {
				firstID := r.lastID.Add(count) - count + 1
				if total > 0 && firstID > total {
					break
				}
				c.rows.setTime(now)
				c.fill(firstID)
				sent := time.Now()
				if err := c.send(); err != nil {
					return err
				}
				now = time.Now()
				latencies[i] = append(latencies[i], now.Sub(sent).Seconds()*1000)
				if total == 0 && now.After(deadline) {
					break
				}
			}
			return nil
		})
	}
	done := make(chan error, 1)
	go func() { done <- group.Wait() }()
	select {
	case err := <-done:
		return slices.Concat(latencies...), err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// inspect checks that the acknowledged rows are there, and adds what storing and reading them costs.
func (r *trial) inspect(ctx context.Context, s sample, acknowledged int64, began time.Time) error {
	var found int64
	for _, table := range r.tables {
		var count int64
		if err := r.db.QueryRowContext(ctx, "SELECT count(*) FROM "+table).Scan(&count); err != nil {
			return err
		}
		found += count
	}
	if found != acknowledged {
		return fmt.Errorf("the server acknowledged %d rows, and SELECT finds %d", acknowledged, found)
	}
	if err := r.addDiskUse(ctx, s, found, began); err != nil || !r.workload.GroupBy {
		return err
	}
	times := make([]float64, 3)
	for i := range times {
		asked := time.Now()
		if err := r.groupBy(ctx); err != nil {
			return err
		}
		times[i] = time.Since(asked).Seconds() * 1000
	}
	s[groupByTime] = quantile(times, 0.5)
	return nil
}

func (r *trial) groupBy(ctx context.Context) error {
	rows, err := r.db.QueryContext(ctx, "SELECT status, count(*), sum(size) FROM "+r.tables[0]+" GROUP BY status")
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
	}
	return rows.Err()
}

// execute runs the statements that are not empty.
func (r *trial) execute(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if statement == "" {
			continue
		}
		if _, err := r.db.ExecContext(ctx, statement); err != nil {
			return fmt.Errorf("%s: %w", statement, err)
		}
	}
	return nil
}

// quantile sorts values, which must not be empty, and interpolates between the two nearest.
func quantile(values []float64, share float64) float64 {
	slices.Sort(values)
	whole, fraction := math.Modf(share * float64(len(values)-1))
	below, above := values[int(whole)], values[min(int(whole)+1, len(values)-1)]
	return below + fraction*(above-below)
}
