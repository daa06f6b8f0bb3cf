package planted

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

// Test is a Go test that a bug must fail. A patch names it in these lines, of which the last may be left out:
//
//	Fails: ./internal/check/syscalls TestEachStatementIsSyncedBeforeItsReply
//	Saying: a regular expression, for what the test prints when it fails for this bug
//	Tags: strace
type Test struct {
	Package, Name, Tags string
	Saying              *regexp.Regexp
}

// These are the ways in which a test can fall short of catching its bug.
var (
	errNotBuilt    = errors.New("the code does not build")
	errNotRun      = errors.New("the test did not run")
	errPassed      = errors.New("the test passed")
	errTimedOut    = errors.New("the test timed out")
	errOtherReason = errors.New("the test failed for another reason")
)

const (
	testPatches = "internal/check/planted/testdata"
	// Tests that use the harness run the binary that this variable names.
	harness        = "/internal/check/e2e"
	binaryVariable = "CARPOOL_TEST_BINARY"
)

// ForTests reads the bugs that a Go test must catch, in the repository at root.
func ForTests(root string) ([]Bug, error) {
	bugs, err := read(root, testPatches)
	if err != nil {
		return nil, err
	}
	for i, bug := range bugs {
		fails := strings.Fields(bug.field("Fails"))
		if len(fails) != 2 || bug.field("Saying") == "" {
			return nil, fmt.Errorf("%s needs the lines \"Fails: PACKAGE TEST\" and \"Saying: PATTERN\"", bug.patch)
		}
		saying, err := regexp.Compile(bug.field("Saying"))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", bug.patch, err)
		}
		bugs[i].Test = Test{Package: fails[0], Name: fails[1], Tags: bug.field("Tags"), Saying: saying}
	}
	return bugs, nil
}

// Catch runs the bug's test with the bug in it, and in the carpool binary if the test starts that. It works in
// the empty directory dir. The timeout does not count the build. If the test fails as the patch says, Catch returns
// the line that says so. Anything else is an error.
func (b Bug) Catch(dir string, timeout time.Duration) (line string, err error) {
	overlay, err := b.writeOverlay(dir)
	if err != nil {
		return "", err
	}
	test, binary, err := b.buildTest(overlay)
	if err != nil {
		return "", fmt.Errorf("%w: %w", errNotBuilt, err)
	}
	command := exec.Command(test, "-test.v", "-test.run", "^"+b.Test.Name+"$", "-test.timeout", timeout.String())
	command.Dir = filepath.Join(b.root, b.Test.Package)
	command.Env = append(os.Environ(), binaryVariable+"="+binary)
	output, err := command.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		return "", fmt.Errorf("%w: %w", errNotRun, err)
	}
	line, err = b.Test.judge(string(output), err != nil)
	if err != nil {
		return "", fmt.Errorf("%w; it printed:\n%.4000s", err, output)
	}
	return line, nil
}

// buildTest returns the path of the test program, and that of the carpool binary if the test needs it.
func (b Bug) buildTest(overlay string) (test, binary string, err error) {
	test = filepath.Join(filepath.Dir(overlay), "test")
	_, err = run(b.root, "go", "test", "-c", "-vet=off", "-ldflags=-w", "-tags", b.Test.Tags, "-overlay", overlay, "-o", test, b.Test.Package)
	if err != nil {
		return "", "", err
	}
	imports, err := run(b.root, "go", "list", "-deps", "-test", "-tags", b.Test.Tags, b.Test.Package)
	if err == nil && strings.Contains(imports, harness) {
		binary, err = b.link(overlay, "./cmd/carpool")
	}
	return test, binary, err
}

func (t Test) judge(output string, failed bool) (line string, err error) {
	switch {
	case strings.Contains(output, "panic: test timed out"):
		return "", errTimedOut
	case !strings.Contains(output, "=== RUN   "+t.Name+"\n"), strings.Contains(output, "--- SKIP: "+t.Name+" "):
		return "", errNotRun
	case !failed:
		return "", errPassed
	}
	for line := range strings.Lines(output) {
		line = strings.TrimSpace(line)
		// These lines have the names of tests, whether those fail or not.
		isFrame := strings.HasPrefix(line, "=== ") || strings.HasPrefix(line, "--- ")
		if !isFrame && t.Saying.MatchString(line) {
			return line, nil
		}
	}
	return "", errOtherReason
}
