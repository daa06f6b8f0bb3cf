package mysql

import (
	"errors"
	"io"
	"net"
	"syscall"
)

// commandsOverTCP is commands with one read for each. net.Conn.Read costs two: it tries before it waits,
// and a client that was just answered has sent nothing yet. Waiting first is safe only within one call of
// RawConn.Read, because each call forgets earlier readiness, so the whole loop runs inside one.
func (c *connection) commandsOverTCP(socket *net.TCPConn) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	replies := &directWriter{connection: c}
	waitErr := raw.Read(func(descriptor uintptr) (done bool) {
		for replies.descriptor = descriptor; c.dismissed.Load() == nil; {
			space := c.in.space()
			n, readErr := syscall.Read(int(descriptor), space)
			switch {
			case errors.Is(readErr, syscall.EAGAIN):
				return false
			case errors.Is(readErr, syscall.EINTR):
				continue
			case readErr != nil:
				err = readErr
				return true
			case n == 0:
				err = io.EOF
				return true
			}
			var answered bool
			if answered, err = c.received(n, replies); err != nil {
				return true
			}
			// A short read emptied the socket. It may have hidden the client's leaving, but then the
			// answer draws a reset, which wakes us.
			if answered && n < len(space) {
				return false
			}
		}
		return true
	})
	return errors.Join(err, waitErr)
}

// directWriter writes to the socket while commandsOverTCP keeps it open. The stream gets what has to wait for room,
// what fails, and all for a dismissed connection, whose deadline only the stream knows.
type directWriter struct {
	connection *connection
	descriptor uintptr
}

func (w *directWriter) Write(data []byte) (written int, err error) {
	if w.connection.dismissed.Load() == nil {
		if written = writeAtOnce(w.descriptor, data); written == len(data) {
			return written, nil
		}
	}
	rest, err := w.connection.stream.Write(data[written:])
	return written + rest, err
}
