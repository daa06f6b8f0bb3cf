// Package etcdtest starts a real, single etcd on loopback for a test.
package etcdtest

import (
	"os/exec"
	"testing"

	"github.com/carpooldb/carpool/internal/check/daemontest"
)

// Server is an etcd that ends with the test.
type Server struct {
	// Endpoint is the HOST:PORT for clients.
	Endpoint string

	t       testing.TB
	program string
	flags   []string
	kill    func()
}

// Start runs the etcd on the PATH, with any further flags, and waits until it serves.
func Start(t testing.TB, flags ...string) *Server {
	t.Helper()
	program, err := exec.LookPath("etcd")
	if err != nil {
		t.Fatalf("this test needs etcd, which Debian has as etcd-server: %v", err)
	}
	addresses := daemontest.Addresses(t, 2)
	s := &Server{Endpoint: addresses[0], t: t, program: program}
	clients, peers := "http://"+s.Endpoint, "http://"+addresses[1]
	s.flags = append([]string{
		"--name=test", "--data-dir=" + t.TempDir(),
		"--listen-client-urls=" + clients, "--advertise-client-urls=" + clients,
		"--listen-peer-urls=" + peers, "--initial-advertise-peer-urls=" + peers, "--initial-cluster=test=" + peers,
	}, flags...)
	s.Restart()
	return s
}

// Kill ends the process as a crash would.
func (s *Server) Kill() { s.kill() }

// Restart starts a killed server again, with the same data and ports.
func (s *Server) Restart() {
	s.t.Helper()
	s.kill = daemontest.Start(s.t, "http://"+s.Endpoint+"/health", s.program, s.flags...)
}
