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
	"slices"
	"strings"
)

// Bug is one patch. The text before its diff says what is wrong, and names the checks that may catch it.
type Bug struct {
	Name string
	// CaughtBy lists the simulator's guarantees, for a bug from All.
	CaughtBy []string
	// Test must fail, for a bug from ForTests.
	Test Test

	root, patch, text string
}

var fileLine = regexp.MustCompile(`(?m)^\+\+\+ b/(\S+)$`)

// All reads the bugs that the simulator must catch, in the repository at root.
func All(root string) ([]Bug, error) {
	bugs, err := read(root, "sim/testdata/planted")
	if err != nil {
		return nil, err
	}
	for i, bug := range bugs {
		guarantees := bug.field("Caught by")
		if guarantees == "" {
			return nil, fmt.Errorf("%s has no line that starts with \"Caught by:\"", bug.patch)
		}
		bugs[i].CaughtBy = strings.Split(guarantees, ", ")
	}
	return bugs, nil
}

func read(root, folder string) (bugs []Bug, err error) {
	root, err = filepath.Abs(root)
	if err != nil {
		return nil, err
	}
	patches, err := filepath.Glob(filepath.Join(root, folder, "*.patch"))
	if err != nil {
		return nil, err
	}
	for _, patch := range patches {
		text, err := os.ReadFile(patch)
		if err != nil {
			return nil, err
		}
		name := strings.TrimSuffix(filepath.Base(patch), ".patch")
		bugs = append(bugs, Bug{Name: name, root: root, patch: patch, text: string(text)})
	}
	return bugs, nil
}

// field returns the rest of the patch's line that starts with a name and a colon, or "" if there is none.
func (b Bug) field(name string) string {
	for line := range strings.Lines(b.text) {
		if value, found := strings.CutPrefix(line, name+":"); found {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// Build compiles a main package, such as ./cmd/carpool-sim, with the bug in it. It works in the empty
// directory dir, and returns the program's path.
func (b Bug) Build(dir, mainPackage string) (string, error) {
	overlay, err := b.writeOverlay(dir)
	if err != nil {
		return "", err
	}
	// Most bugs are found in the first few seeds, so compiling is most of the work.
	return b.link(overlay, mainPackage, "-gcflags=github.com/carpooldb/carpool/...=-l -dwarf=false")
}

// link puts the program beside the overlay.
func (b Bug) link(overlay, mainPackage string, flags ...string) (string, error) {
	program := filepath.Join(filepath.Dir(overlay), "program")
	arguments := slices.Concat([]string{"build", "-ldflags=-s -w", "-overlay", overlay, "-o", program}, flags, []string{mainPackage})
	_, err := run(b.root, "go", arguments...)
	return program, err
}

// writeOverlay puts patched copies of the bug's files in dir, and returns the path to give to -overlay.
func (b Bug) writeOverlay(dir string) (string, error) {
	replace := map[string]string{}
	for _, file := range fileLine.FindAllStringSubmatch(b.text, -1) {
		original := filepath.Join(b.root, file[1])
		patched := filepath.Join(dir, file[1])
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
	// A patch may do without context, so that it outlasts changes to the lines around it.
	if _, err := run(dir, "git", "apply", "--unidiff-zero", b.patch); err != nil {
		return "", fmt.Errorf("the patch %s no longer fits the code: %w", b.Name, err)
	}
	encoded, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return "", err
	}
	overlay := filepath.Join(dir, "overlay.json")
	return overlay, os.WriteFile(overlay, encoded, 0o640)
}

func run(dir, name string, args ...string) (string, error) {
	command := exec.Command(name, args...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", name, err, output)
	}
	return string(output), nil
}
