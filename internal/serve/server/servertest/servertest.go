// Package servertest runs a whole server inside a test's process.
package servertest

import (
	"context"
	"testing"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/serve/server"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// Server is a running server with a client logged in as root.
type Server struct {
	testclient.Client
	DataDir string
	Log     *testclient.Log
	running *server.Server
}

// Start runs a server on free loopback ports and a temporary directory, until the test ends. Each setting is
// KEY=VALUE; pass data_dir to start again on a stopped server's data.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	parsed, warnings, err := config.Load(config.Sources{Set: append(testclient.Isolation(t.TempDir()), settings...)})
	if err != nil || len(warnings) > 0 {
		t.Fatalf("settings: %v %v", err, warnings)
	}
	s := &Server{DataDir: parsed.DataDir, Log: testclient.NewLog(t)}
	if s.running, err = server.Start(t.Context(), server.Config{Settings: parsed, Log: s.Log}); err != nil {
		t.Fatalf("start the server: %v", err)
	}
	s.Client = testclient.New(s.running.MySQLAddr(), s.running.HTTPAddr(), parsed.RootPassword)
	t.Cleanup(func() { s.Stop(t) })
	return s
}

// Stop drains the server. A second call does nothing more.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	s.HTTP.CloseIdleConnections()
	if err := s.running.Shutdown(context.Background()); err != nil {
		t.Errorf("stop the server: %v", err)
	}
}
