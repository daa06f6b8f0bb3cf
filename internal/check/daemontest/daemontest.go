// Package daemontest runs another project's server on loopback for the length of a test.
package daemontest

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/loopback"
)

const startTimeout = 2 * time.Minute

// Addresses reserves loopback addresses for servers until the test ends.
func Addresses(t testing.TB, count int) []string {
	t.Helper()
	addresses, release, err := loopback.Reserve(count)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(release)
	return addresses
}

// Start runs a program, with none of the test's environment, and waits until readyURL answers 200. The program
// is killed by kill, or else when the test ends.
func Start(t testing.TB, readyURL, program string, arguments ...string) (kill func()) {
	t.Helper()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	command := exec.Command(program, arguments...)
	command.Env, command.Stdout, command.Stderr = []string{}, output, output
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	ended := make(chan struct{})
	go func() {
		_ = command.Wait()
		close(ended)
	}()
	kill = func() {
		_ = command.Process.Kill()
		<-ended
	}
	t.Cleanup(kill)
	for timeout := time.After(startTimeout); !answers(readyURL); {
		select {
		case <-time.After(50 * time.Millisecond):
			continue
		case <-ended:
		case <-timeout:
		}
		printed, _ := os.ReadFile(output.Name())
		t.Fatalf("%s did not come up:\n%s", program, printed)
	}
	return kill
}

func answers(url string) bool {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 10 * time.Second}
	reply, err := client.Get(url)
	if err != nil {
		return false
	}
	defer reply.Body.Close()
	return reply.StatusCode == http.StatusOK
}
