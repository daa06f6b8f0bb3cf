package e2e

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestMain(m *testing.M) { Main(m) }

var modes = []string{"off_mode", "sync_mode", "async_mode"}

// oneHour keeps a group open, so that only the WAL can bring its rows through a restart.
const oneHour = `"group_commit_interval_ms" = "3600000"`

// startWithTable starts a server that has the table d.t, with the given clauses after its columns.
func startWithTable(t *testing.T, clauses string, settings ...string) *Server {
	t.Helper()
	s := Start(t, settings...)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT NOT NULL, v VARCHAR(20)) "+clauses)
	return s
}

// expectStored checks the whole of d.t once everything acknowledged is visible.
func expectStored(t *testing.T, s *Server, want string) {
	t.Helper()
	s.Exec(t, "ADMIN FLUSH")
	s.Expect(t, "SELECT * FROM d.t ORDER BY 1, 2", want)
}

func mustLoad(t *testing.T, s *Server, body string, headers ...string) testclient.LoadReply {
	t.Helper()
	reply := s.Load(t, "d.t", body, headers...)
	if reply.Status != "Success" {
		t.Fatalf("load %q: %+v", body, reply)
	}
	return reply
}

func expectText(t *testing.T, got any, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(fmt.Sprint(got), want) {
			t.Errorf("want %q in: %v", want, got)
		}
	}
}

// inBackground repeats step in each of several goroutines, until it returns false or stop is called.
func inBackground(t *testing.T, goroutines int, step func(goroutine int) bool) (stop func()) {
	var group sync.WaitGroup
	done := make(chan struct{})
	for goroutine := range goroutines {
		group.Go(func() {
			for step(goroutine) {
				select {
				case <-done:
					return
				default:
				}
			}
		})
	}
	stop = sync.OnceFunc(func() {
		close(done)
		group.Wait()
	})
	t.Cleanup(stop)
	return stop
}
