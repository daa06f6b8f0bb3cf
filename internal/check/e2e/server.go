package e2e

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// Server is a data directory, the carpool process that currently serves it, and a client logged in as root.
// Each start takes new ports and replaces Client, so other goroutines work on a copy of Client.
type Server struct {
	testclient.Client
	DataDir string
	// Settings are KEY=VALUE pairs for the next start.
	Settings []string
	// Wrapper comes before the binary on the command line of the next start. Its process must become the server's.
	Wrapper []string
	// Log is the output of every start so far.
	Log *testclient.Log

	process *process
}

type process struct {
	command *exec.Cmd
	// listening receives the two addresses.
	listening chan [2]string
	// exited is closed once err is set.
	exited chan struct{}
	err    error
	stdout strings.Builder
}

var listeningLine = regexp.MustCompile(`mysql=(\S+) http=(\S+)\n`)

// Write receives the standard output.
func (p *process) Write(text []byte) (int, error) {
	p.stdout.Write(text)
	if found := listeningLine.FindStringSubmatch(p.stdout.String()); found != nil {
		p.stdout.Reset()
		p.listening <- [2]string(found[1:])
	}
	return len(text), nil
}

// New prepares a server on a temporary directory, and does not start it. The test's end kills it.
func New(t testing.TB, settings ...string) *Server {
	s := &Server{DataDir: t.TempDir(), Settings: settings, Log: testclient.NewLog(t)}
	t.Cleanup(func() {
		s.Kill(t)
		expectNoRace(t, s.Log.String())
	})
	return s
}

// Start runs a new server on free loopback ports, and waits until it listens. Each setting is KEY=VALUE.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	s := New(t, settings...)
	s.Restart(t)
	return s
}

// Restart kills the process if there is one, starts another on the same data, and waits until it listens.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.Launch(t)
	if err := s.Await(t); err != nil {
		t.Fatal(err)
	}
}

// Launch is Restart without the wait.
func (s *Server) Launch(t testing.TB) {
	t.Helper()
	s.Kill(t)
	line := slices.Concat(s.Wrapper, []string{Binary(t), "serve"})
	for _, setting := range append(testclient.Isolation(s.DataDir), s.Settings...) {
		line = append(line, "--set", setting)
	}
	p := &process{
		command:   command(context.Background(), line[0], line[1:]...),
		listening: make(chan [2]string, 1),
		exited:    make(chan struct{}),
	}
	p.command.Stdout, p.command.Stderr = p, s.Log
	if err := p.command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		p.err = p.command.Wait()
		close(p.exited)
	}()
	s.process = p
}

// Await waits until the launched process listens. It returns an error if the process exits instead.
func (s *Server) Await(t testing.TB) error {
	t.Helper()
	select {
	case addresses := <-s.process.listening:
		password := s.Password
		for _, setting := range s.Settings {
			if given, ok := strings.CutPrefix(setting, "root_password="); ok {
				password = given
			}
		}
		s.Client = testclient.New(addresses[0], addresses[1], password)
	case <-s.process.exited:
		return fmt.Errorf("the server exited before it listened: %v", s.wait(t)) //nolint:errorlint // it may be nil
	case <-time.After(testclient.Patience):
		t.Fatal("the server neither listened nor exited")
	}
	return nil
}

// Pid is the id of the current process.
func (s *Server) Pid() int { return s.process.command.Process.Pid }

// Kill sends SIGKILL and waits for the exit. The test fails if the process had died by itself.
func (s *Server) Kill(t testing.TB) {
	t.Helper()
	if s.process == nil {
		return
	}
	// If it is gone already, its exit status says so.
	_ = s.process.command.Process.Kill()
	err := s.wait(t)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.Sys().(syscall.WaitStatus).Signal() != syscall.SIGKILL {
		t.Errorf("the server had exited by itself: %v", err)
	}
}

// Stop sends SIGTERM, and fails the test unless the process drains and exits with status 0.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	if err := s.terminate(t); err != nil {
		t.Fatalf("stop the server: %v", err)
	}
}

func (s *Server) terminate(t testing.TB) error {
	t.Helper()
	return errors.Join(s.process.command.Process.Signal(syscall.SIGTERM), s.wait(t))
}

func (s *Server) wait(t testing.TB) error {
	t.Helper()
	p := s.process
	select {
	case <-p.exited:
	case <-time.After(testclient.Patience):
		t.Fatal("the server did not exit")
	}
	if s.process = nil; s.HTTP != nil {
		s.HTTP.CloseIdleConnections()
	}
	return p.err
}
