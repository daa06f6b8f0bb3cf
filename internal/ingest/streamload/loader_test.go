package streamload

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// lastReply is a ResponseWriter that allocates nothing.
type lastReply struct {
	header http.Header
	body   []byte
}

func (r *lastReply) Header() http.Header             { return r.header }
func (r *lastReply) WriteHeader(int)                 {}
func (r *lastReply) SetReadDeadline(time.Time) error { return nil }

func (r *lastReply) Write(body []byte) (int, error) {
	r.body = append(r.body[:0], body...)
	return len(body), nil
}

func TestOneRowLoadAllocatesOnlyWhatStoringItsRowDoes(t *testing.T) {
	n, err := node.Open(node.DefaultConfig(t.TempDir()))
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close(context.Background())
	def := &schema.Table{Model: schema.Duplicate, LastColumnID: 3, Columns: []schema.Column{
		{ID: 1, Name: "k", Type: schema.Type{Kind: schema.Int}},
		{ID: 2, Name: "v", Type: textType},
		{ID: 3, Name: "at", Type: schema.Type{Kind: schema.DateTime}},
	}}
	if err := n.CreateDatabase("d"); err != nil {
		t.Fatal(err)
	}
	if err := n.CreateTable("d", "t", def); err != nil {
		t.Fatal(err)
	}
	table, _ := n.Catalog().Table("d", "t")
	bound, err := load.NewPlan(table, []string{"k"})
	if err != nil {
		t.Fatal(err)
	}
	writer, row := load.NewWriter(n), []value.Value{{Kind: value.Int}}
	bare := leastAllocations(func() {
		_ = writer.Begin(bound, load.Options{Mode: node.AsyncMode}) // Commit reports a failure of these two.
		_ = writer.Add(row)
		if _, err := writer.Commit(); err != nil {
			t.Fatal(err)
		}
	})
	// With no query engine, a load that left the fast path would panic.
	loader := New(Config{Node: n, Zone: time.UTC, Logger: slog.New(slog.DiscardHandler)})
	defer loader.Close()
	for format, text := range map[string]string{"csv": "1\tsome text\n", "json": `{"k":1,"v":"some text"}`} {
		body, reply := strings.NewReader(text), &lastReply{header: http.Header{}}
		request := httptest.NewRequest(http.MethodPut, "/", body)
		request.Body = io.NopCloser(body)
		request.Header = http.Header{"Format": {format}, "Group_commit": {"async_mode"}, "Columns": {"k, v, at = now()"}, "Accept": {"*/*"}}
		got := leastAllocations(func() {
			body.Reset(text)
			loader.Serve(reply, request, "d", "t", nil)
		})
		if got > bare || !strings.Contains(string(reply.body), `"NumberLoadedRows": 1,`) {
			t.Errorf("%s: %v allocations, where storing the row takes %v: %s", format, got, bare, reply.body)
		}
	}
}

// leastAllocations tries many times, because the race detector makes pools forget.
func leastAllocations(run func()) float64 {
	least := testing.AllocsPerRun(1, run)
	for range 20 {
		least = min(least, testing.AllocsPerRun(1, run))
	}
	return least
}
