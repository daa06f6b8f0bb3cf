package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// writeOverlay numbers the mutants, writes the files that hold them into work, and returns the path for `go -overlay`.
func (s *source) writeOverlay(work string, mutants []*mutant) (string, error) {
	byFile := map[string][]*mutant{}
	for i, m := range mutants {
		m.number = i + 1
		byFile[m.at.Filename] = append(byFile[m.at.Filename], m)
	}
	replace := map[string]string{}
	for file, inFile := range byFile {
		text, err := os.ReadFile(file)
		if err != nil {
			return "", err
		}
		replace[file] = filepath.Join(work, fmt.Sprint(len(replace), ".go"))
		if err := os.WriteFile(replace[file], rewrite(text, s.packageNameEnd[file], inFile), 0o600); err != nil {
			return "", err
		}
	}
	encoded, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return "", err
	}
	overlay := filepath.Join(work, "overlay.json")
	return overlay, os.WriteFile(overlay, encoded, 0o600)
}

// buildTests compiles the tests of the packages that have some.
func buildTests(work, overlay string, patterns []string) ([]*suite, error) {
	listed, err := goTool(append([]string{"list", "-f", "{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}} {{.Module.Path}}{{end}}"}, patterns...)...)
	if err != nil {
		return nil, err
	}
	var suites []*suite
	for line := range strings.Lines(listed) {
		path, module, _ := strings.Cut(strings.TrimSpace(line), " ")
		s := &suite{dir: strings.TrimPrefix(path, module+"/"), program: filepath.Join(work, fmt.Sprint(len(suites), ".test"))}
		if _, err := goTool("test", "-c", "-vet=off", "-overlay", overlay, "-ldflags=-s -w", "-o", s.program, path); err != nil {
			return nil, err
		}
		suites = append(suites, s)
	}
	return suites, nil
}

func buildProgram(work, overlay, mainPackage string) (string, error) {
	program := filepath.Join(work, filepath.Base(mainPackage))
	_, err := goTool("build", "-buildvcs=false", "-overlay", overlay, "-ldflags=-s -w", "-o", program, mainPackage)
	return program, err
}

func goTool(args ...string) (string, error) {
	var complaints strings.Builder
	command := exec.Command("go", args...)
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, &complaints)
	}
	return string(output), nil
}
