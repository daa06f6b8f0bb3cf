// Package planted builds programs with a known bug in them, to show that the checks catch it. Each bug is
// a patch that only `go build -overlay` sees, so production code has no switch for it.
package planted

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// Bug is one patch. The text before its diff says what is wrong, and names the checks that may catch it.
type Bug struct {
	Name     string
	CaughtBy []string

	root, patch string
	files       []string
}

var (
	caughtByLine = regexp.MustCompile(`(?m)^Caught by: (.+)$`)
	fileLine     = regexp.MustCompile(`(?m)^\+\+\+ b/(\S+)$`)
)

// All reads the bugs of the repository at root.
func All(root string) (bugs []Bug, err error) {
	if root, err = filepath.Abs(root); err != nil {
		return nil, err
	}
	patches, err := filepath.Glob(filepath.Join(root, "sim", "testdata", "planted", "*.patch"))
	if err != nil {
		return nil, err
	}
	for _, patch := range patches {
		text, err := os.ReadFile(patch)
		if err != nil {
			return nil, err
		}
		caughtBy := caughtByLine.FindSubmatch(text)
		if caughtBy == nil {
			return nil, fmt.Errorf("%s has no line that starts with \"Caught by:\"", patch)
		}
		bug := Bug{
			Name: strings.TrimSuffix(filepath.Base(patch), ".patch"), CaughtBy: strings.Split(string(caughtBy[1]), ", "),
			root: root, patch: patch,
		}
		for _, file := range fileLine.FindAllSubmatch(text, -1) {
			bug.files = append(bug.files, string(file[1]))
		}
		bugs = append(bugs, bug)
	}
	return bugs, nil
}

// Build compiles a main package, such as ./cmd/carpool-sim, with the bug in it. It works in the empty
// directory dir, and returns the program's path.
func (b Bug) Build(dir, mainPackage string) (string, error) {
	replace := map[string]string{}
	for _, file := range b.files {
		original, patched := filepath.Join(b.root, file), filepath.Join(dir, file)
		source, err := os.ReadFile(original)
		if err == nil {
			err = os.MkdirAll(filepath.Dir(patched), 0o750)
		}
		if err == nil {
			err = os.WriteFile(patched, source, 0o640)
		}
		if err != nil {
			return "", err
		}
		replace[original] = patched
	}
	if err := run(dir, "git", "apply", b.patch); err != nil {
		return "", fmt.Errorf("the patch %s no longer fits the code: %w", b.Name, err)
	}
	overlay, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "program")
	encoded, err := json.Marshal(map[string]any{"Replace": replace})
	if err == nil {
		err = os.WriteFile(overlay, encoded, 0o640)
	}
	if err != nil {
		return "", err
	}
	return program, run(b.root, "go", "build", "-ldflags=-w", "-overlay", overlay, "-o", program, mainPackage)
}

func run(dir, name string, args ...string) error {
	command := exec.Command(name, args...)
	command.Dir = dir
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", name, err, output)
	}
	return nil
}
