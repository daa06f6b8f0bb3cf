package session

import (
	"context"
	"errors"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
)

// activity is what other sessions may see of a session. Only statements that can run long are recorded, so
// that a plain INSERT pays nothing for it.
type activity struct {
	text    string
	started time.Time
	cancel  context.CancelCauseFunc
}

var errInterrupted = problem.New(problem.Interrupted, "Query execution was interrupted")

// trackedBy is the key under which a context names the session that tracks it.
type trackedBy struct{}

// track makes a statement visible to SHOW PROCESSLIST and KILL QUERY, until done is called. A query inside a
// tracked statement stays part of that one.
func (s *Session) track(ctx context.Context, text string) (_ context.Context, done func()) {
	if ctx.Value(trackedBy{}) == s {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, trackedBy{}, s))
	running := &activity{text, time.Now(), cancel}
	s.running.Store(running)
	return ctx, func() {
		s.running.CompareAndSwap(running, nil)
		cancel(nil)
	}
}

// explainKill words the error of a tracked statement that KILL has stopped.
func explainKill(ctx context.Context, err error) error {
	stopped := errors.Is(err, context.Canceled) || hasCode(err, problem.Interrupted)
	if stopped && errors.Is(context.Cause(ctx), errInterrupted) {
		return errInterrupted
	}
	return err
}

func (s *Session) kill(statement *sql.Kill) error {
	victim := s.engine.find(statement.ID)
	if victim == nil {
		return problem.New(codeUnknownSession, "Unknown thread id: %d", statement.ID)
	}
	if err := s.allowForSession(victim); err != nil {
		return err
	}
	if statement.QueryOnly {
		victim.interrupt()
	} else {
		victim.end()
	}
	return nil
}

// interrupt and end may be called from any goroutine.
func (s *Session) interrupt() {
	if running := s.running.Load(); running != nil {
		running.cancel(errInterrupted)
	}
}

func (s *Session) end() {
	if s.interrupt(); s.disconnect != nil {
		s.disconnect()
	}
}
