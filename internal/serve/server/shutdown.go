package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// Shutdown closes the ports, lets the requests under way finish, and commits every acknowledged load. It takes
// no longer than ctx and shutdown_timeout_seconds allow; what is left then stays in the WAL for the next start.
// Only a call that is stuck in a local disk is waited for beyond that.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stop.Do(func() {
		close(s.stopping)
		s.stopErr = s.shutdown(ctx)
		s.monitor.Close()
	})
	return s.stopErr
}

// shutdown also undoes a start that failed part of the way.
func (s *Server) shutdown(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.settings.ShutdownTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, s.disconnect)()

	// Clients and readers get half the time, so that one that is stuck cannot use up the final commit's.
	deadline, _ := ctx.Deadline()
	firstHalf, cancelHalf := context.WithTimeout(ctx, time.Until(deadline)/2)
	defer cancelHalf()
	s.closePorts(firstHalf)
	var readersErr, drainErr error
	readersGone := make(chan struct{})
	go func() {
		readersErr = s.stopReaders()
		close(readersGone)
	}()
	select {
	case <-readersGone:
	case <-firstHalf.Done():
	}

	if s.node != nil {
		if err := s.node.Close(ctx); err != nil {
			drainErr = fmt.Errorf("the drain did not finish, so the next start replays the rest: %w", err)
		}
	}
	s.disconnect()
	<-readersGone
	return errors.Join(readersErr, drainErr)
}

// closePorts lets the requests under way finish, until ctx ends.
func (s *Server) closePorts(ctx context.Context) {
	if s.http == nil {
		for _, listener := range []net.Listener{s.mysqlListener, s.httpListener} {
			if listener != nil {
				listener.Close()
			}
		}
		return
	}
	s.logger("server").Info("draining")
	ctx, cancel := context.WithCancel(ctx)
	var flusher, ports sync.WaitGroup
	flusher.Go(func() { s.keepFlushing(ctx) })
	ports.Go(func() {
		if err := s.mysql.Shutdown(ctx); err != nil {
			s.logger("mysql").Warn("unfinished statements were cut off", "error", err)
		}
	})
	ports.Go(func() {
		if err := s.http.Shutdown(ctx); err != nil {
			s.logger("http").Warn("unfinished requests were cut off", "error", errors.Join(err, s.http.Close()))
		}
	})
	ports.Wait()
	cancel()
	flusher.Wait()
}

// keepFlushing answers the writers who would otherwise wait out their table's interval.
func (s *Server) keepFlushing(ctx context.Context) {
	const pause = 50 * time.Millisecond
	for {
		// Close reports whatever cannot be committed.
		_ = s.node.FlushOwn(ctx)
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// stopReaders ends expiry, the publisher and the queries, any of which may be waiting for a rowset from a bucket.
func (s *Server) stopReaders() error {
	if s.http != nil {
		s.retention.Stop()
		s.stopPublisher()
		s.api.Close()
	}
	if s.queries == nil {
		return nil
	}
	return s.queries.Close()
}
