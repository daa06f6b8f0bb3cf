package server

import (
	"context"
	"fmt"
	"time"
)

// Run is the life of a process that only serves: it starts a server, calls listening, and drains the server when
// ctx ends or the server fails.
func Run(ctx context.Context, c Config, listening func(*Server)) error {
	tuneRuntime(ctx, c.Settings)
	s, err := Start(ctx, c)
	if err != nil {
		return err
	}
	listening(s)
	select {
	case <-ctx.Done():
		return s.Shutdown(context.Background())
	case failure := <-s.failed:
		// A node that has failed commits nothing more, so the drain only lets the last replies out.
		brief, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		_ = s.Shutdown(brief) // The failure is the cause to show.
		return fmt.Errorf("%w\nAcknowledged loads stay on disk. Mend the cause and start the server again", failure)
	}
}
