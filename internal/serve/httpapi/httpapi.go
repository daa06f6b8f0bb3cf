// Package httpapi serves Doris's HTTP routes under /api/: Stream Load with its helpers and the query route,
// and beside them the change feed and backups. It decides who may do what; the loads themselves are package streamload's.
package httpapi

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/export/backup"
	"github.com/carpooldb/carpool/internal/ingest/streamload"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/session"
)

// Config is what the routes work with.
type Config struct {
	Node     *node.Node
	Query    *query.Engine
	Sessions *session.Engine
	Accounts *account.Store
	// Zone is for loads without the header timezone.
	Zone   *time.Location
	Logger *slog.Logger
	// ScratchDir is a directory for the temporary copies of Parquet bodies.
	ScratchDir string
}

// Handler serves the routes.
type Handler struct {
	config  Config
	loader  *streamload.Loader
	backups *backup.Source
	routes  *http.ServeMux
	// feeds counts the change feeds, which go on while feeding does.
	feeds    atomic.Int64
	feeding  context.Context
	endFeeds context.CancelFunc
}

// New returns a Handler, which must be closed before the query engine is.
func New(config Config) *Handler {
	h := &Handler{config: config, routes: http.NewServeMux(), backups: backup.NewSource(config.Node), loader: streamload.New(streamload.Config{
		Node: config.Node, Query: config.Query, Zone: config.Zone, Logger: config.Logger, ScratchDir: config.ScratchDir,
	})}
	h.feeding, h.endFeeds = context.WithCancel(context.Background())
	h.routes.HandleFunc("GET /api/{db}/{table}/_changes", h.changes)
	h.routes.HandleFunc("PUT /api/{db}/{table}/_stream_load", h.streamLoad)
	h.routes.HandleFunc("PUT /api/{db}/_stream_load_2pc", h.decide)
	h.routes.HandleFunc("PUT /api/{db}/{table}/_stream_load_2pc", h.decide)
	h.routes.HandleFunc("GET /api/{db}/get_load_state", h.answer(h.loadState))
	h.routes.HandleFunc("GET /api/{db}/{table}/_schema", h.answer(h.tableSchema))
	h.routes.HandleFunc("GET /api/backends", h.answer(h.backends))
	h.routes.HandleFunc("POST /api/query/default_cluster/{db}", h.query)
	h.routes.HandleFunc("POST /api/query/default_cluster/{$}", h.query)
	h.routes.HandleFunc("POST /api/query/default_cluster", h.query)
	h.routes.HandleFunc("POST /api/query/internal/{db}", h.query)
	h.routes.HandleFunc("POST "+backup.Route, h.sendBackup)
	// As in Doris these need no login: probes send none, and an error log's address is its secret.
	h.routes.HandleFunc("GET /api/health", h.health)
	h.routes.HandleFunc("GET /api/bootstrap", h.health)
	h.routes.HandleFunc("GET "+streamload.ErrorLogPath, h.errorLog)
	h.routes.HandleFunc("/", h.noRoute)
	return h
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.routes.ServeHTTP(w, r) }

// Close releases what the handler holds of the query engine.
func (h *Handler) Close() { h.loader.Close() }

// envelope is the reply of Doris's frontend routes. Code is 0 for success.
type envelope struct {
	Message string `json:"msg"`
	Code    int    `json:"code"`
	Data    any    `json:"data"`
	Count   int    `json:"count"`
}

const failureCode = 1

// answer makes a route that needs a login, and replies with an envelope.
func (h *Handler) answer(route func(r *http.Request, user string) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		user, err := h.login(r)
		var data any
		if err == nil {
			data, err = route(r, user)
		}
		if err != nil {
			writeFailure(w, err)
			return
		}
		writeJSON(w, http.StatusOK, envelope{Message: "success", Data: data})
	}
}

// writeFailure sends HTTP 200 as Doris does, unless the user is at fault: its clients read the envelope only
// then. There is no challenge with a 401, so that no browser learns a login for other sites to ride on.
func writeFailure(w http.ResponseWriter, err error) {
	status, code := http.StatusOK, failureCode
	switch problem.CodeOf(err) {
	case problem.LoginFailed:
		status, code = http.StatusUnauthorized, http.StatusUnauthorized
	case problem.Denied:
		status, code = http.StatusForbidden, http.StatusForbidden
	}
	writeJSON(w, status, envelope{Message: err.Error(), Code: code, Data: err.Error()})
}

func setContentType(w http.ResponseWriter, kind string) {
	w.Header().Set("Content-Type", kind+"; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}

func writeJSON(w http.ResponseWriter, status int, reply any) {
	setContentType(w, "application/json")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(reply) // A client that has left cannot be told.
}

// noRoute names what is not supported, and the right method if only that is wrong.
func (h *Handler) noRoute(w http.ResponseWriter, r *http.Request) {
	status, message := http.StatusNotFound, "the route "+r.Method+" "+r.URL.Path+" is not supported"
	for _, method := range []string{http.MethodPut, http.MethodPost, http.MethodGet} {
		other := *r
		other.Method = method
		if _, pattern := h.routes.Handler(&other); pattern != "/" {
			w.Header().Set("Allow", method)
			status, message = http.StatusMethodNotAllowed, message+"; use "+method
			break
		}
	}
	writeJSON(w, status, envelope{Message: message, Code: status, Data: message})
}
