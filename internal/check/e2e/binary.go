// Package e2e builds the real carpool binary, and starts, kills and restarts it on loopback, for tests.
//
// A package that uses it needs
//
//	func TestMain(m *testing.M) { e2e.Main(m) }
package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// binaryVariable names the environment variable that holds the path of a prebuilt binary.
const binaryVariable = "CARPOOL_TEST_BINARY"

var buildDir string

// Main runs a package's tests, then removes the binary that they built.
func Main(m *testing.M) {
	defer func() { os.RemoveAll(buildDir) }()
	m.Run()
}

var build = sync.OnceValues(func() (path string, err error) {
	if prebuilt := os.Getenv(binaryVariable); prebuilt != "" {
		return exec.LookPath(prebuilt)
	}
	if buildDir, err = os.MkdirTemp("", "carpool-e2e-"); err != nil {
		return "", err
	}
	path = filepath.Join(buildDir, "carpool")
	// Leaving out the debug tables shortens the link.
	command := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", path, "github.com/carpooldb/carpool/cmd/carpool")
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return path, nil
})

// Binary returns the path of the carpool binary, which is built once for each test process.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatalf("build the carpool binary: %v", err)
	}
	return path
}

// command keeps the developer's own CARPOOL_ settings away from the binary.
func command(ctx context.Context, binary string, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, binary, arguments...)
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "CARPOOL_") })
	dieWithParent(command)
	return command
}

// Run runs a command that ends by itself, and returns all that it printed.
func Run(t testing.TB, arguments ...string) (output string, err error) {
	t.Helper()
	return RunUnder(t, nil, arguments...)
}

// RunUnder is Run with a wrapper, such as a tracer and its flags, before the binary on the command line.
func RunUnder(t testing.TB, wrapper []string, arguments ...string) (output string, err error) {
	t.Helper()
	line := slices.Concat(wrapper, []string{Binary(t)}, arguments)
	ctx, cancel := context.WithTimeout(t.Context(), testclient.Patience)
	defer cancel()
	printed, err := command(ctx, line[0], line[1:]...).CombinedOutput()
	if ctx.Err() != nil {
		t.Fatalf("carpool %s did not end; it printed:\n%s", strings.Join(arguments, " "), printed)
	}
	expectNoRace(t, string(printed))
	return string(printed), err
}

// expectNoRace fails the test if a binary that was built with -race has printed a report.
func expectNoRace(t testing.TB, printed string) {
	t.Helper()
	const shownBytes = 8 << 10
	if _, report, found := strings.Cut(printed, "WARNING: DATA RACE"); found {
		t.Errorf("carpool reported a data race:%.*s", shownBytes, report)
	}
}
