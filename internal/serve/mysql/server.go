// Package mysql serves the MySQL client protocol. It turns packets into calls on a session and results
// into packets; what a statement means is the session's business.
//
// The protocol's constants and password check come from go-mysql. Its server package is not used, because
// it needs passwords in the clear, picks its own connection ids, and puts no bound on a packet.
package mysql

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/serve/session"
)

// The limits that apply where Config leaves a zero.
const (
	DefaultMaxConnections = 4096
	DefaultMaxPacketBytes = 64 << 20
	DefaultIdleTimeout    = 8 * time.Hour
)

const (
	defaultLoginTimeout = 10 * time.Second
	// farewellTimeout bounds the writing of the error that ends a connection.
	farewellTimeout = time.Second
	// largestPacketsAtOnce sizes the memory that all connections share for long packets.
	largestPacketsAtOnce = 2
	minLongPacketMemory  = 128 << 20
	// statementMemory bounds the text of all connections' prepared statements.
	statementMemory = 64 << 20
)

// Config says what a Server serves, and within which limits.
type Config struct {
	Sessions *session.Engine
	Accounts *account.Store
	// TLS, if not nil, is offered to clients.
	TLS            *tls.Config
	Logger         *slog.Logger
	MaxConnections int
	// MaxPacketBytes bounds a statement, and the values bound to a prepared one.
	MaxPacketBytes int
	// IdleTimeout is how long a client may neither send a command nor read a result.
	IdleTimeout  time.Duration
	LoginTimeout time.Duration
}

// Server accepts MySQL clients and runs a goroutine for each.
type Server struct {
	config      Config
	started     time.Time
	longPackets budget
	statements  budget
	// stopping ends when Shutdown is called.
	stopping context.Context
	stop     context.CancelFunc

	mutex       sync.Mutex
	connections map[*connection]struct{}
	running     sync.WaitGroup
}

// NewServer returns a server that is ready to Serve.
func NewServer(config Config) *Server {
	config.Logger = cmp.Or(config.Logger, slog.Default())
	config.MaxConnections = cmp.Or(config.MaxConnections, DefaultMaxConnections)
	config.MaxPacketBytes = cmp.Or(config.MaxPacketBytes, DefaultMaxPacketBytes)
	config.IdleTimeout = cmp.Or(config.IdleTimeout, DefaultIdleTimeout)
	config.LoginTimeout = cmp.Or(config.LoginTimeout, defaultLoginTimeout)
	s := &Server{config: config, started: time.Now(), connections: map[*connection]struct{}{}}
	s.longPackets.limit = max(largestPacketsAtOnce*config.MaxPacketBytes, minLongPacketMemory)
	s.statements.limit = statementMemory
	s.stopping, s.stop = context.WithCancel(context.Background())
	return s
}

// Serve accepts clients until Shutdown, and then closes the listener and returns nil. Call it once.
func (s *Server) Serve(listener net.Listener) error {
	defer listener.Close()
	defer context.AfterFunc(s.stopping, func() { listener.Close() })()
	go s.expireIdle()
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			s.admit(socket)
		case s.stopping.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Running out of file descriptors passes when other clients leave.
			s.config.Logger.Warn("cannot accept a MySQL client", "error", err)
			time.Sleep(250 * time.Millisecond)
		}
	}
}

func (s *Server) admit(socket net.Conn) {
	c := newConnection(s, socket)
	if err := s.register(c); err != nil {
		// A few bytes fit a new socket's buffer, so this does not hold up the accept loop.
		c.farewell(err)
		c.close()
		return
	}
	go func() {
		defer s.running.Done()
		defer c.close()
		defer s.unregister(c)
		c.serve()
	}()
}

func (s *Server) register(c *connection) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.stopping.Err() != nil {
		return errShutdown
	}
	if len(s.connections) >= s.config.MaxConnections {
		return problem.New(problem.TooManyConnections, "Too many connections: the limit is %d", s.config.MaxConnections)
	}
	s.connections[c] = struct{}{}
	s.running.Add(1)
	return nil
}

func (s *Server) unregister(c *connection) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	delete(s.connections, c)
}

func (s *Server) each(visit func(*connection)) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for c := range s.connections {
		visit(c)
	}
}

// appendStatistics appends the line that a client's status command shows.
func (s *Server) appendStatistics(b []byte) []byte {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return fmt.Appendf(b, "Uptime: %.0f  Threads: %d", time.Since(s.started).Seconds(), len(s.connections))
}

// Shutdown stops taking clients and commands, and waits for running statements to answer. If ctx ends
// first, it cancels them, cuts their connections and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stop()
	s.each(func(c *connection) { c.dismiss(errShutdown) })
	done := make(chan struct{})
	go func() {
		s.running.Wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		s.each((*connection).kill)
		return ctx.Err()
	}
}

// expireIdle watches the connections from outside, which spares each command a timer.
func (s *Server) expireIdle() {
	const looksPerTimeout = 8
	ticker := time.NewTicker(max(s.config.IdleTimeout/looksPerTimeout, time.Millisecond))
	defer ticker.Stop()
	reason := problem.New(codeIdle, "The server closed this connection, which was idle for over %v", s.config.IdleTimeout)
	for {
		select {
		case <-s.stopping.Done():
			return
		case <-ticker.C:
		}
		s.each(func(c *connection) {
			switch looks := c.activity.look(); {
			case looks > 2*looksPerTimeout: // stuck in a write, which a dismissal lets finish
				c.kill()
			case looks >= looksPerTimeout:
				c.dismiss(reason)
			}
		})
	}
}

// activity tells the server's watcher whether a connection is waiting for its client.
type activity struct {
	// steps is odd while the server works for the client.
	steps atomic.Uint64
	// The watcher owns the rest.
	seen      uint64
	idleLooks int
}

// toggle marks the start or the end of the server's work.
func (a *activity) toggle() { a.steps.Add(1) }

// look returns how many looks in a row have found the connection in the same wait.
func (a *activity) look() int {
	if steps := a.steps.Load(); steps != a.seen || steps%2 == 1 {
		a.seen, a.idleLooks = steps, 0
	} else {
		a.idleLooks++
	}
	return a.idleLooks
}

// budget is a number of bytes that connections share.
type budget struct {
	limit int
	used  atomic.Int64
}

func (b *budget) take(bytes int) bool {
	if b.used.Add(int64(bytes)) > int64(b.limit) {
		b.give(bytes)
		return false
	}
	return true
}

func (b *budget) give(bytes int) { b.used.Add(-int64(bytes)) }
