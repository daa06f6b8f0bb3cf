package session

import (
	"context"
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

// track makes a statement visible to SHOW PROCESSLIST and KILL QUERY, until done is called.
func (s *Session) track(ctx context.Context, text string) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	running := &activity{text, time.Now(), cancel}
	s.running.Store(running)
	return ctx, func() {
		s.running.CompareAndSwap(running, nil)
		cancel(nil)
	}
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
