package mysql

import (
	"context"
	"errors"
	"io"
	"net"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/value"
)

// connection is one client. Other goroutines may only dismiss it, kill it and look at its activity.
type connection struct {
	server *Server
	// socket is the connection as accepted, and stream is the same or TLS over it.
	socket, stream net.Conn
	in             reader
	out            writer
	activity       activity
	// dismissed holds the reason to take no more commands.
	dismissed atomic.Pointer[error]
	ctx       context.Context
	cancel    context.CancelFunc

	session         *session.Session
	multiStatements bool
	// A client that tracks the session is told when the database differs from trackedDatabase.
	tracksSession   bool
	trackedDatabase string

	statements      map[uint32]*statement
	lastStatementID uint32
	// longDataBytes is what the statements hold of values sent ahead of their execution.
	longDataBytes int
	// Every execution reuses the memory of these.
	binding   binding
	arguments []value.Value
}

func newConnection(server *Server, socket net.Conn) *connection {
	c := &connection{server: server, socket: socket, stream: socket, statements: map[uint32]*statement{}}
	c.in = reader{limit: server.config.MaxPacketBytes, memory: &server.longPackets}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// serve runs the connection to its end.
func (c *connection) serve() {
	logger := c.server.config.Logger
	defer func() {
		if cause := recover(); cause != nil {
			logger.Error("a MySQL connection panicked", "client", c.socket.RemoteAddr().String(), "panic", cause, "stack", string(debug.Stack()))
			c.farewell(problem.New(problem.OutcomeUnknown, "Internal error: the statement's outcome is unknown; see the server's log"))
		}
	}()
	err := c.login()
	if err == nil {
		err = c.commands()
		c.out.sequence = 1 // whatever follows reads as the reply to the client's next command
	}
	if reason := c.dismissed.Load(); reason != nil {
		err = *reason
	}
	if _, ours := errors.AsType[*problem.Error](err); ours {
		c.farewell(err)
	}
	logger.Debug("a MySQL client left", "client", c.socket.RemoteAddr().String(), "reason", err)
}

func (c *connection) close() {
	c.cancel()
	c.in.release()
	c.closeStatements()
	if c.session != nil {
		c.session.Close()
	}
	c.stream.Close()
}

// dismiss lets a running statement answer, and then ends the connection.
func (c *connection) dismiss(reason error) {
	c.dismissed.CompareAndSwap(nil, &reason)
	_ = c.socket.SetReadDeadline(time.Now())
}

// kill ends the connection without waiting for its statement. It does not close the socket, since Close
// would wait for the command loop, which may be the caller.
func (c *connection) kill() {
	c.dismissed.Store(&errKilled)
	c.cancel()
	_ = c.socket.SetDeadline(time.Now())
}

// farewell tells the client, if it still listens, why the connection ends.
func (c *connection) farewell(reason error) {
	_ = c.socket.SetWriteDeadline(time.Now().Add(farewellTimeout))
	c.out.discard()
	c.out.error(reason)
	_ = c.out.flush(c.stream)
}

// commands reads and answers commands, and returns why it stopped.
func (c *connection) commands() error {
	if plain, ok := c.stream.(*net.TCPConn); ok {
		return c.commandsOverTCP(plain)
	}
	for c.dismissed.Load() == nil {
		n, err := c.stream.Read(c.in.space())
		if err != nil {
			return err
		}
		if _, err := c.received(n, c.stream); err != nil {
			return err
		}
	}
	return nil
}

// received runs the commands that n more bytes complete, and reports whether it answered any.
func (c *connection) received(n int, replies io.Writer) (answered bool, err error) {
	c.in.filled(n)
	for c.dismissed.Load() == nil {
		next, complete := c.in.next()
		if !complete {
			break
		}
		c.out.sequence = next.sequence + 1
		c.activity.toggle()
		err := c.dispatch(next)
		c.activity.toggle()
		if c.in.release() {
			c.binding, c.arguments = binding{}, nil // they point into the long packet
		}
		if err != nil {
			return false, err
		}
		if c.out.pending() > 0 {
			if err := c.out.flush(replies); err != nil {
				return false, err
			}
			answered = true
		}
	}
	return answered, nil
}
