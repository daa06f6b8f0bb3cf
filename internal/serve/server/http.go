package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/base/config"
)

// refusalSlots is how many connections past the limit are kept long enough to be told why. Any more are closed.
const refusalSlots = 64

// newHTTPServer bounds headers, idleness and connections. It sets no limit on a whole request, because a load
// may stay open for minutes.
func newHTTPServer(settings config.Settings, routes http.Handler, listener net.Listener, secure *tls.Config, logger *slog.Logger) (*http.Server, net.Listener) {
	gate := &gate{Listener: listener, limit: int64(settings.MaxHTTPConnections)}
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.ContentLength != 0 {
				// A default for bodies that stall. Stream Load replaces it with the load's own timeout.
				_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(settings.HTTPIdleTimeout))
			}
			if r.Context().Value(overLimit{}) != nil {
				gate.refuse(w, r)
				return
			}
			routes.ServeHTTP(w, r)
		}),
		ConnContext:       gate.enter,
		ConnState:         gate.leave,
		MaxHeaderBytes:    int(settings.MaxHeaderBytes),
		ReadHeaderTimeout: settings.HeaderTimeout,
		IdleTimeout:       settings.HTTPIdleTimeout,
		// These are mostly failed handshakes, which anyone can cause at will.
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelInfo),
	}
	if secure != nil {
		return server, tls.NewListener(gate, secure)
	}
	return server, gate
}

// gate counts a server's connections.
type gate struct {
	net.Listener
	limit int64
	open  atomic.Int64
}

// overLimit is the context key that marks a connection to refuse.
type overLimit struct{}

func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if err != nil || g.open.Load() < g.limit+refusalSlots {
			return conn, err
		}
		conn.Close()
	}
}

func (g *gate) enter(ctx context.Context, _ net.Conn) context.Context {
	if g.open.Add(1) > g.limit {
		return context.WithValue(ctx, overLimit{}, true)
	}
	return ctx
}

func (g *gate) leave(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed || state == http.StateHijacked {
		g.open.Add(-1)
	}
}

func (g *gate) refuse(w http.ResponseWriter, r *http.Request) {
	message := fmt.Sprintf("Server unavailable: it has its limit of %d HTTP connections (http_max_connections)", g.limit)
	w.Header().Set("Connection", "close")
	w.Header().Set("Content-Type", "application/json")
	if strings.HasSuffix(r.URL.Path, "/_stream_load") {
		// Doris's Kafka connector takes any other status code as no error.
		fmt.Fprintf(w, `{"Status":"Fail","Message":%q}`+"\n", message)
		return
	}
	w.WriteHeader(http.StatusServiceUnavailable)
	fmt.Fprintf(w, `{"status":"Fail","msg":%q}`+"\n", message)
}
