package mysql

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/internal/serve/session"
)

// fixture is a server with the table d.t, and a real driver's view of it.
type fixture struct {
	testclient.Client
	server *Server
	node   *node.Node
}

func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func startServer(t testing.TB, config Config) *fixture {
	t.Helper()
	n := must(node.Open(node.DefaultConfig(t.TempDir())))
	queries := must(query.Open(n, query.Config{ScratchDir: t.TempDir(), MemoryLimit: 256 << 20, Timeout: testclient.Patience}))
	config.Logger, config.Accounts = slog.New(slog.DiscardHandler), must(account.Open(n))
	config.Sessions = session.NewEngine(session.Config{Node: n, Query: queries, Accounts: config.Accounts, Zone: time.UTC, Logger: config.Logger})
	server, listener := NewServer(config), must(net.Listen("tcp", "127.0.0.1:0"))
	served := make(chan error)
	go func() { served <- server.Serve(listener) }()
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), testclient.Patience)
		defer cancel()
		for _, err := range []error{server.Shutdown(ctx), <-served, queries.Close(), n.Close(ctx)} {
			if err != nil {
				t.Error(err)
			}
		}
		if packets, statements := server.longPackets.used.Load(), server.statements.used.Load(); packets != 0 || statements != 0 {
			t.Errorf("%d bytes of packets and %d of statements were never given back", packets, statements)
		}
	})
	setup := config.Sessions.Open("root", func() {})
	defer setup.Close()
	must(setup.Execute(t.Context(), "CREATE DATABASE d"))
	must(setup.Execute(t.Context(), "CREATE TABLE d.t (k INT NOT NULL, v STRING)"))
	return &fixture{Client: testclient.New(listener.Addr().String(), "", ""), server: server, node: n}
}

// wire is a client that sends exactly the bytes that a test gives it.
type wire struct {
	t      testing.TB
	socket net.Conn
	out    writer
	// greeting is the server's first packet.
	greeting []byte
}

func (f *fixture) dial(t testing.TB) *wire {
	w := &wire{t: t, socket: must(net.Dial("tcp", f.MySQLAddr))}
	t.Cleanup(func() { w.socket.Close() })
	_ = w.socket.SetDeadline(time.Now().Add(testclient.Patience))
	w.greeting = w.read()
	return w
}

// login returns a client that is logged in as root, in the database d.
func (f *fixture) login(t testing.TB) *wire {
	t.Helper()
	w := f.dial(t)
	w.send(loginPacket("root", "d", protocol.AUTH_NATIVE_PASSWORD))
	w.expect("OK")
	return w
}

func loginPacket(user, database, plugin string) []byte {
	b := append(binary.LittleEndian.AppendUint32(nil, capabilities), make([]byte, tlsRequestBytes-4)...)
	return append(b, user+"\x00\x00"+database+"\x00"+plugin+"\x00"...)
}

func (w *wire) send(payload []byte) {
	w.out.end(append(w.out.begin(), payload...))
	if err := w.out.flush(w.socket); err != nil {
		w.t.Fatal(err)
	}
}

func (w *wire) command(command byte, payload string) *wire {
	w.out.sequence = 0
	w.send(append([]byte{command}, payload...))
	return w
}

func (w *wire) query(text string) *wire { return w.command(protocol.COM_QUERY, text) }

// read returns a packet, or nil if the server has closed the connection.
func (w *wire) read() []byte {
	w.t.Helper()
	header := make([]byte, headerBytes)
	if _, err := io.ReadFull(w.socket, header); err != nil {
		if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // never wrapped
			w.t.Fatal(err)
		}
		return nil
	}
	payload := make([]byte, frameLength(header))
	must(io.ReadFull(w.socket, payload))
	w.out.sequence = header[3] + 1
	return payload
}

func describe(payload []byte) string {
	f := fields{rest: payload}
	switch kind := byte(f.integer(1)); {
	case payload == nil:
		return "closed"
	case kind == protocol.OK_HEADER:
		return fmt.Sprintf("OK rows=%d id=%d status=%d warnings=%d %s", f.integer(1), f.integer(1), f.integer(2), f.integer(2), f.counted())
	case kind == protocol.ERR_HEADER:
		return fmt.Sprintf("ERROR %d %s %s", f.integer(2), f.bytes(6), f.terminated())
	case kind == protocol.EOF_HEADER:
		return "EOF"
	default:
		return string(payload)
	}
}

// expect reads a packet, whose description must hold all the parts.
func (w *wire) expect(parts ...string) *wire {
	w.t.Helper()
	got := describe(w.read())
	for _, part := range parts {
		if !strings.Contains(got, part) {
			w.t.Fatalf("got %q, want %q in it", got, part)
		}
	}
	return w
}

// prepare prepares a statement that has parameters and no result, and returns its id as sent.
func (w *wire) prepare(text string) string {
	w.t.Helper()
	reply := w.command(protocol.COM_STMT_PREPARE, text).read()
	if reply[0] != protocol.OK_HEADER {
		w.t.Fatal(describe(reply))
	}
	for describe(w.read()) != "EOF" {
	}
	return string(reply[1:5])
}

// bound is the end of an execution of up to eight parameters. Empty types are left out.
func bound(nulls byte, types, values string) string {
	if types == "" {
		return string([]byte{nulls, 0}) + values
	}
	return string([]byte{nulls, 1}) + types + values
}

const (
	noCursor     = "\x00\x01\x00\x00\x00"
	tinyAndText  = "\x01\x00\xfd\x00"
	insertTwo    = "INSERT INTO d.t VALUES (?, ?)"
	selectStored = "SELECT * FROM d.t ORDER BY 1, 2"
)

func (w *wire) execute(id, arguments string) *wire {
	return w.command(protocol.COM_STMT_EXECUTE, id+noCursor+arguments)
}

func frames(payloads ...string) []byte {
	var stream bytes.Buffer
	for _, payload := range payloads {
		var w writer
		w.end(append(w.begin(), payload...))
		_ = w.flush(&stream)
	}
	return stream.Bytes()
}
