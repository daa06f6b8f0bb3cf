package net

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io"
	stdnet "net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"
)

const token = "a token for the tests"

func loopback(t *testing.T) stdnet.Listener {
	t.Helper()
	listener, err := stdnet.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

// request is a body of the kind that another package defines.
type request struct {
	embeddedBody
	Method  string
	Payload []byte
}

type embeddedBody interface{ Body }

func (r *request) Weight() int { return len(r.Payload) }

func init() { gob.Register(&request{}) }

// echo answers each call with its own body, except one to "hang up" or to "say too much".
type echo struct {
	*TCP
	address string
	broke   chan error
}

func startEcho(t *testing.T, token string, secure *tls.Config) echo {
	listener := loopback(t)
	e := echo{address: listener.Addr().String(), broke: make(chan error, 100)}
	e.TCP = ListenTCP(listener, TCPConfig{
		Token: token, TLS: secure, Broke: func(_ string, err error) { e.broke <- err },
		Receive: func(link *Link, messages []Message) {
			for _, message := range messages {
				if call, ok := message.Body.(*request); ok && call.Method == "hang up" {
					link.fail(io.EOF)
				} else if ok && call.Method == "say too much" {
					message.Body = &request{Payload: make([]byte, maxMessageBytes)}
				}
				link.Answer(message.ID, message.Body)
			}
		},
	})
	t.Cleanup(e.Close)
	return e
}

func (e echo) linkTo(t *testing.T, address string) *Link {
	t.Helper()
	link, err := e.Link(t.Context(), address)
	if err != nil {
		t.Fatal(err)
	}
	return link
}

// loopbackTLS borrows httptest's certificate for 127.0.0.1.
func loopbackTLS() *tls.Config {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	return &tls.Config{Certificates: server.TLS.Certificates, RootCAs: server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
}

func TestEveryBodyCrossesALink(t *testing.T) {
	catalog := &Catalog{Version: 2, Tables: []*Table{{ID: 1, Name: "\xff"}}, Placements: []Placement{{Owners: []NodeID{7}}}}
	samples := append([]Body{
		&request{Method: "m", Payload: []byte("p")},
		&Flush{Table: 1, Catalog: catalog},
		&Commit{Mark: Mark{1, 2}, Labels: []string{"a"}, Blocks: []Block{{3, bytes.Repeat([]byte("row"), fullFrameBytes)}}},
	}, bodies...)
	for name, secure := range map[string]*tls.Config{"plain": nil, "TLS": loopbackTLS()} {
		link := startEcho(t, token, secure).linkTo(t, startEcho(t, token, secure).address)
		var callers sync.WaitGroup
		for _, body := range samples {
			callers.Go(func() {
				if got, err := link.Call(t.Context(), body); err != nil || !reflect.DeepEqual(got, body) {
					t.Errorf("%s: %T came back changed, or with %v", name, body, err)
				}
			})
		}
		callers.Wait()
	}
}

func TestMismatchedNodesAreRefused(t *testing.T) {
	secure := loopbackTLS()
	for want, pair := range map[string][2]echo{
		"different cluster tokens": {startEcho(t, "another", nil), startEcho(t, token, nil)},
		"TLS handshake":            {startEcho(t, token, secure), startEcho(t, token, nil)},
		"certificate":              {startEcho(t, token, &tls.Config{}), startEcho(t, token, secure)},
	} {
		if _, err := pair[0].Link(t.Context(), pair[1].address); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

// impostor greets one dialer, and returns all that it was sent and the dialer's error.
func impostor(t *testing.T, greeting []byte) (heard []byte, err error) {
	listener := loopback(t)
	var listening sync.WaitGroup
	listening.Go(func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = conn.Write(greeting)
			heard, _ = io.ReadAll(conn)
		}
	})
	_, err = startEcho(t, token, nil).Link(t.Context(), listener.Addr().String())
	listening.Wait()
	return heard, err
}

func TestANewerProtocolIsRefusedByName(t *testing.T) {
	if _, err := impostor(t, hello(protocolVersion+1)); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "version 3") {
		t.Errorf("got %v", err)
	}
}

func TestAListenerMustProveTheTokenAndNeverHearsIt(t *testing.T) {
	heard, err := impostor(t, append(hello(protocolVersion), bytes.Repeat([]byte{1}, 32)...))
	if !errors.Is(err, ErrRefused) || len(heard) == 0 || bytes.Contains(heard, []byte(token)) {
		t.Errorf("it heard %q, and the dialer got %v", heard, err)
	}
}

func TestABrokenLinkFailsItsCallsAndIsReplaced(t *testing.T) {
	client, server := startEcho(t, token, nil), startEcho(t, token, nil)
	link := client.linkTo(t, server.address)
	if _, err := link.Call(t.Context(), &request{Payload: make([]byte, maxMessageBytes)}); !errors.Is(err, ErrNotSent) {
		t.Errorf("a call that is too large: %v", err)
	}
	if _, err := link.Call(t.Context(), &request{Method: "hang up"}); err == nil || errors.Is(err, ErrNotSent) {
		t.Errorf("a call that was sent: %v", err)
	}
	if _, err := link.Call(t.Context(), &request{}); !errors.Is(err, ErrNotSent) {
		t.Errorf("a call on the broken link: %v", err)
	}
	for client.linkTo(t, server.address) == link {
		time.Sleep(time.Millisecond)
	}
	if _, err := client.linkTo(t, server.address).Call(t.Context(), &request{}); err != nil {
		t.Error(err)
	}
}

func TestAnAnswerThatDoesNotFitFailsOnlyItsCall(t *testing.T) {
	link := startEcho(t, token, nil).linkTo(t, startEcho(t, token, nil).address)
	_, err := link.Call(t.Context(), &request{Method: "say too much"})
	if err == nil || errors.Is(err, ErrNotSent) || !strings.Contains(err.Error(), "does not fit") {
		t.Errorf("the call got %v", err)
	}
	if _, err := link.Call(t.Context(), &request{}); err != nil {
		t.Errorf("the next call got %v", err)
	}
}

func TestBadFramesEndALink(t *testing.T) {
	server := startEcho(t, token, nil)
	for want, frame := range map[string][]byte{
		"and may have": binary.BigEndian.AppendUint32(nil, maxFrameBytes+1),
		"is damaged":   {0, 0, 0, 3, 2, 0xff, 0xff},
	} {
		conn, err := stdnet.Dial("tcp", server.address)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		if err := handshake(conn, token, true); err != nil {
			t.Fatal(err)
		}
		if _, err := conn.Write(frame); err != nil {
			t.Fatal(err)
		}
		if err := <-server.broke; !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
