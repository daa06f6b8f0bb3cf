// Package streamload is Doris's Stream Load: one HTTP request whose headers say how to read its body, and
// whose rows are stored whole or not at all.
//
// The headers become a plan, which is cached. A job then carries each row from a reader of package decode,
// through the plan's mapping, to a load.Writer. Rows take a detour through the query engine, in batches, only
// if the headers hold an expression. Nothing is submitted before the body's last byte is read.
package streamload

import (
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query"
)

// Config is what a Loader works with.
type Config struct {
	Node  *node.Node
	Query *query.Engine
	// Zone is for loads without the header timezone.
	Zone   *time.Location
	Logger *slog.Logger
	// ScratchDir takes the temporary copies of Parquet bodies.
	ScratchDir string
}

// Loader serves Stream Loads. Its caller checks logins and privileges.
type Loader struct {
	config     Config
	plans      planCache
	transforms transformPool
	errorLogs  errorLogs
	jobs       sync.Pool
}

// New returns a Loader, which must be closed before the query engine is.
func New(config Config) *Loader {
	l := &Loader{config: config, transforms: transformPool{engine: config.Query}}
	l.jobs.New = func() any {
		j := &job{Loader: l, writer: load.NewWriter(config.Node)}
		j.emit, j.emitCSV = j.take, j.takeCSV
		return j
	}
	return l
}

// Close releases the prepared expressions.
func (l *Loader) Close() { l.transforms.close() }

// A client that is not let in gets this long to finish sending, and any other at least drainGrace.
const (
	strangerGrace = time.Minute
	drainGrace    = 5 * time.Second
)

// Serve runs the load in r and replies. If denied is not nil, it is the reply, and nothing is loaded.
func (l *Loader) Serve(w http.ResponseWriter, r *http.Request, database, table string, denied error) {
	j := l.jobs.Get().(*job)
	j.attempt = attempt{started: time.Now(), body: body{source: r.Body, job: j}}
	control := http.NewResponseController(w)
	var err error
	j.warnings, err = j.headers.read(r.Header)
	if j.limit = defaultTimeout; denied != nil {
		err, j.limit = denied, strangerGrace
	}
	if err == nil {
		err = j.run(control, database, table, r.ContentLength)
	}
	reply := j.buildReply(r, err)
	unread, deadline := !j.body.ended && r.ContentLength != 0, j.deadline()
	header := w.Header()
	header["Content-Type"] = jsonType
	if unread {
		header.Set("Connection", "close")
		header.Set("Content-Length", strconv.Itoa(len(reply)))
		_ = control.EnableFullDuplex() // HTTP/2 has no need of it.
	}
	_, _ = w.Write(reply) // A client that has left cannot be told.
	j.release()
	l.jobs.Put(j)
	if unread {
		drain(control, r.Body, deadline)
	}
}

var jsonType = []string{"application/json; charset=utf-8"}

// drain sends the reply, and then lets the client finish its body. Many clients read nothing until they have
// sent everything, and closing on them would turn the reason for the failure into a broken pipe.
func drain(control *http.ResponseController, body io.Reader, deadline time.Time) {
	_ = control.SetReadDeadline(time.Now().Add(max(time.Until(deadline), drainGrace)))
	if control.Flush() == nil {
		_, _ = io.Copy(io.Discard, body)
	}
}
