package query

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/query/duck"
	"github.com/carpooldb/carpool/internal/table/value"
)

// lane bounds how many statements run at once, and how many wait.
type lane struct {
	turns   chan struct{}
	present atomic.Int64
	// do runs a statement's steps.
	do func(step func() error) error
}

func newLane(do func(func() error) error) *lane {
	return &lane{turns: make(chan struct{}, maxRunning), do: do}
}

func atOnce(step func() error) error { return step() }

// run is one statement's hold on the engine: its turn, its deadline, and whatever it must give back.
//
// When its context ends, it gives all that back by itself, so a client that stops reading pins nothing.
type run struct {
	engine     *Engine
	lane       *lane
	ctx        context.Context
	cancel     context.CancelCauseFunc
	connection *duck.Connection

	// mutex is held during each step.
	mutex    sync.Mutex
	cleanups []func()
	ended    chan struct{}
}

var errFinished = errors.New("the result is closed")

func (e *Engine) errTimeout() error {
	return problem.New(problem.Interrupted, "Query execution was interrupted: it passed the time limit of %v", e.config.Timeout)
}

// start waits for a turn in the lane. The caller must call finish.
func (e *Engine) start(ctx context.Context, l *lane) (*run, error) {
	e.mutex.Lock()
	if e.alive.Err() != nil {
		e.mutex.Unlock()
		return nil, errClosed
	}
	e.running.Add(1)
	e.mutex.Unlock()

	r := &run{engine: e, lane: l, ended: make(chan struct{})}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	timer := time.AfterFunc(e.config.Timeout, func() { r.cancel(e.errTimeout()) })
	detach := context.AfterFunc(e.alive, func() { r.cancel(errClosed) })
	r.onEnd(func() {
		timer.Stop()
		detach()
		l.present.Add(-1)
		e.running.Done()
	})
	if l.present.Add(1) > maxRunning+maxWaiting {
		r.cancel(problem.New(problem.Unavailable, "Queries are unavailable: %d are running and %d are waiting", maxRunning, maxWaiting))
	}
	select {
	case l.turns <- struct{}{}:
		r.onEnd(func() { <-l.turns })
	case <-r.ctx.Done():
	}
	if r.ctx.Err() != nil {
		r.end()
		return nil, r.reason()
	}
	return r, nil
}

// watch makes the end of the context interrupt the connection, and then end the run.
func (r *run) watch(connection *duck.Connection) {
	r.connection = connection
	context.AfterFunc(r.ctx, func() {
		// An interrupt that comes just before a statement starts is lost, so it is repeated.
		for !r.mutex.TryLock() {
			connection.Interrupt()
			time.Sleep(2 * time.Millisecond)
		}
		defer r.mutex.Unlock()
		r.end()
	})
}

// open starts a run on a connection of its own.
func (e *Engine) open(ctx context.Context, l *lane) (*run, error) {
	r, err := e.start(ctx, l)
	if err != nil {
		return nil, err
	}
	connection, err := e.database.Connect()
	if err != nil {
		r.end()
		return nil, err
	}
	r.onEnd(connection.Close)
	e.spill.adjust(connection)
	r.watch(connection)
	return r, nil
}

// onEnd adds a cleanup. They run last first.
func (r *run) onEnd(cleanup func()) { r.cleanups = append(r.cleanups, cleanup) }

func (r *run) end() {
	r.cancel(errFinished)
	for _, cleanup := range slices.Backward(r.cleanups) {
		cleanup()
	}
	close(r.ended)
}

// finish ends a watched run, and waits until it has given everything back.
func (r *run) finish() {
	r.cancel(errFinished)
	<-r.ended
}

// step does some work, during which nothing is given back.
func (r *run) step(work func() error) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.ctx.Err() != nil {
		return r.reason()
	}
	err := r.lane.do(work)
	// An interrupted stream can look like one that is complete.
	if err != nil && r.ctx.Err() != nil {
		return r.reason()
	}
	return err
}

func (r *run) reason() error { return interruption(r.ctx) }

// interruption tells a client why a context has ended.
func interruption(ctx context.Context) error {
	cause := context.Cause(ctx)
	if _, known := errors.AsType[*problem.Error](cause); known {
		return cause
	}
	return &problem.Error{Code: problem.Interrupted, Message: "Query execution was interrupted", Cause: cause}
}

func (r *run) sleep(length time.Duration) error {
	if length <= 0 {
		return nil
	}
	select {
	case <-time.After(length):
		return nil
	case <-r.ctx.Done():
		return r.reason()
	}
}

func (r *run) prepare(sql string) (*duck.Statement, error) {
	statement, err := r.connection.Prepare(sql)
	if err != nil {
		return nil, r.engine.explain(err)
	}
	r.onEnd(statement.Close)
	return statement, nil
}

// chunk runs a statement that has few rows.
func (r *run) chunk(sql string, args ...string) ([]value.Value, error) {
	statement, err := r.prepare(sql)
	if err != nil {
		return nil, err
	}
	cells, err := statement.Chunk(nil, args...)
	if err != nil {
		return nil, r.engine.explain(err)
	}
	return cells, nil
}

// stream is the Rows of a running query.
type stream struct {
	run     *run
	sql     string
	result  *duck.Result
	columns []Column
	// width counts the cells of a row. Those of a removal's query have no names, and so no columns.
	width int
	cells []value.Value
	err   error
}

func (s *stream) start(sql string, statement *dialect.Statement) error {
	prepared, err := s.run.prepare(sql)
	if err != nil {
		return err
	}
	if s.result, err = prepared.Stream(statement.Types); err != nil {
		return s.run.engine.explain(err)
	}
	s.run.onEnd(s.result.Close)
	types := s.result.Types()
	s.sql = sql
	s.columns = columnsOf(statement.Names, types)
	s.width = len(types)
	return nil
}

func (s *stream) Columns() []Column { return s.columns }

func (s *stream) Next() ([]value.Value, error) {
	for len(s.cells) == 0 {
		if s.err != nil {
			return nil, s.err
		}
		s.fetch()
	}
	row := s.cells[:s.width:s.width]
	s.cells = s.cells[s.width:]
	return row, nil
}

func (s *stream) fetch() {
	s.err = s.run.step(func() (err error) {
		s.cells, err = s.result.Fetch()
		if errors.Is(err, duck.ErrInterrupted) && s.run.ctx.Err() == nil {
			// The stream lost the cause. Working out every value again, without a stream, finds it.
			if _, cause := s.run.chunk("SELECT max(hash(COLUMNS(*))) FROM (" + s.sql + ")"); cause != nil {
				return cause
			}
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return s.run.engine.explain(err)
		}
		return err
	})
	if s.err != nil {
		s.run.finish()
	}
}

func (s *stream) Close() error {
	s.run.finish()
	return nil
}
