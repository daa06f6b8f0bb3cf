package net

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/gob"
	"encoding/hex"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	gotoken "go/token"
	"io"
	stdnet "net"
	"net/http/httptest"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/check/golden"
)

// scripted is a connection whose other side has said all that it will.
type scripted struct {
	stdnet.Conn
	said  io.Reader
	heard func([]byte)
}

func (c scripted) Read(buffer []byte) (int, error) { return c.said.Read(buffer) }
func (c scripted) SetDeadline(time.Time) error     { return nil }
func (c scripted) SetReadDeadline(time.Time) error { return nil }
func (c scripted) Write(data []byte) (int, error) {
	c.heard(slices.Clone(data))
	return len(data), nil
}

// writeFrames returns the frames that a link writes, one for each envelope.
func writeFrames(envelopes ...envelope) (frames [][]byte, err error) {
	var link *Link
	next := func() {
		if len(frames) == len(envelopes) {
			link.fail(io.EOF)
		} else {
			err = errors.Join(err, link.enqueue(envelopes[len(frames)]))
		}
	}
	link = newLink(context.Background(), scripted{heard: func(frame []byte) {
		if int(binary.BigEndian.Uint32(frame)) != len(frame)-4 {
			err = fmt.Errorf("a frame of %d bytes starts with %x", len(frame), frame[:4])
		}
		if len(frame) > 4 {
			frames = append(frames, frame)
			next()
		}
	}})
	next()
	failure := link.write()
	return frames, errors.Join(err, failure)
}

// readFrames returns the messages that a link receives.
func readFrames(frames ...[]byte) (received []Message, err error) {
	link := newLink(context.Background(), scripted{said: bytes.NewReader(slices.Concat(frames...))})
	err = link.read(func(_ *Link, messages []Message) { received = append(received, messages...) })
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return received, err
}

// declaredBodies finds the bodies in the source, so that one that is left out of bodies is seen too.
func declaredBodies(t *testing.T) (names []string) {
	paths, err := filepath.Glob("*.go")
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		file, err := parser.ParseFile(gotoken.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, declaration := range file.Decls {
			if method, ok := declaration.(*ast.FuncDecl); ok && method.Name.Name == "body" {
				names = append(names, method.Recv.List[0].Type.(*ast.StarExpr).X.(*ast.Ident).Name)
			}
		}
	}
	return names
}

func TestMessagesMatchTheirGoldenBytes(t *testing.T) {
	samples := golden.Open(t)
	writeFrame := func(e envelope) ([]byte, error) {
		frames, err := writeFrames(e)
		return slices.Concat(frames...), err
	}
	for _, body := range bodies {
		kind := reflect.TypeOf(body).Elem()
		golden.Check(samples, golden.Message[Message]{
			Name: kind.Name(), Value: Message{Body: reflect.New(kind).Interface().(Body)}, HeaderBytes: 4,
			Encode: func(message Message) ([]byte, error) { return writeFrame(envelope{Message: message}) },
			Decode: func(frame []byte) (Message, error) {
				received, err := readFrames(frame)
				if err != nil || len(received) != 1 {
					return Message{}, errors.Join(err, fmt.Errorf("%d messages were received", len(received)))
				}
				return received[0], nil
			},
		})
	}
	golden.Check(samples, golden.Message[envelope]{
		Name: "envelope", Value: envelope{Message: Message{Body: &Flushed{}}}, HeaderBytes: 4, Encode: writeFrame,
		Decode: func(frame []byte) (e envelope, err error) {
			err = gob.NewDecoder(bytes.NewReader(frame[4:])).Decode(&e)
			return e, err
		},
	})
	for _, name := range declaredBodies(t) {
		if !samples.Checked(name) {
			t.Errorf("%s is a body, but is not listed in bodies", name)
		}
	}
}

func TestFramesCarryOneGobStream(t *testing.T) {
	sent := []Message{{ID: 1, Body: &Fenced{Epoch: 2}}, {ID: 3, Body: &Fenced{Epoch: 4}}}
	frames, err := writeFrames(envelope{Message: sent[0]}, envelope{Message: sent[1]})
	if err != nil {
		t.Fatal(err)
	}
	stream := slices.Concat(frames[0][4:], frames[1][4:])
	decoder := gob.NewDecoder(bytes.NewReader(stream))
	for _, want := range sent {
		var got envelope
		err := decoder.Decode(&got)
		if err != nil || !reflect.DeepEqual(got.Message, want) {
			t.Errorf("%+v was written as %+v, with the error %v", want, got.Message, err)
		}
	}
	for name, frames := range map[string][][]byte{
		"around an empty frame": {frames[0], {0, 0, 0, 0}, frames[1]},
		"in one frame":          {binary.BigEndian.AppendUint32(nil, uint32(len(stream))), stream},
	} {
		received, err := readFrames(frames...)
		if err != nil || !reflect.DeepEqual(received, sent) {
			t.Errorf("two messages %s were read as %+v, with the error %v", name, received, err)
		}
	}
}

// The handshake of protocol version 2, under the tests' token.
const (
	dialerHello   = "CARPOOL\n\x00\x00\x00\x02dddddddddddddddddddddddddddddddd"
	listenerHello = "CARPOOL\n\x00\x00\x00\x02llllllllllllllllllllllllllllllll"
	dialerProof   = "c18dd1cad368aa108426a2f39209208398fa2da0a1b29e7a2016972bb3d538c0"
	listenerProof = "3f17d9e8d7c18c7931cb6aada026b6636a7484a14f04d9972af84d66441b1d21"
)

func TestTheHandshakeMatchesItsGoldenBytes(t *testing.T) {
	defer func(random io.Reader) { rand.Reader = random }(rand.Reader)
	said := func(hello, proof string) string {
		decoded, err := hex.DecodeString(proof)
		if err != nil {
			t.Fatal(err)
		}
		return hello + string(decoded)
	}
	dialer, listener := said(dialerHello, dialerProof), said(listenerHello, listenerProof)
	zeros := strings.Repeat("00", 32)
	for name, side := range map[string]struct {
		dials       bool
		hears, says string
		err         error
	}{
		"the dialer":                      {true, listener, dialer, nil},
		"the listener":                    {false, dialer, listener, nil},
		"version 1, which knows no masks": {false, strings.Replace(dialerHello, "\x02", "\x01", 1), listenerHello, ErrRefused},
		"a refusal":                       {false, said(dialerHello, zeros), said(listenerHello, zeros), ErrRefused},
	} {
		rand.Reader = strings.NewReader(side.says[12:44]) // The nonce.
		var got []byte
		conn := scripted{said: strings.NewReader(side.hears), heard: func(data []byte) { got = append(got, data...) }}
		err := handshake(conn, token, side.dials)
		if !errors.Is(err, side.err) || string(got) != side.says {
			t.Errorf("%s said %q, with the error %v; want %q", name, got, err, side.says)
		}
	}
}

// No two TLS sessions have the same bytes, so this spells out what a dialer does.
func TestADialerIsAcceptedUnderTLS(t *testing.T) {
	must := func(_ any, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	certified := httptest.NewTLSServer(nil)
	defer certified.Close()
	near, far := stdnet.Pipe()
	defer near.Close()
	verdict := make(chan error, 1)
	go func() {
		defer far.Close()
		verdict <- handshake(tls.Server(far, certified.TLS), token, false)
	}()
	conn := tls.Client(near, &tls.Config{InsecureSkipVerify: true})
	theirs := make([]byte, len(listenerHello))
	must(io.ReadFull(conn, theirs))
	must(io.WriteString(conn, dialerHello))
	state := conn.ConnectionState()
	session, err := state.ExportKeyingMaterial("EXPORTER-carpool-cluster", nil, 32)
	must(session, err)
	mac := hmac.New(sha256.New, []byte(token))
	mac.Write(slices.Concat([]byte("dialer"+dialerHello), theirs, session))
	must(conn.Write(mac.Sum(nil)))
	must(io.ReadFull(conn, make([]byte, 32)))
	must(nil, <-verdict)
}
