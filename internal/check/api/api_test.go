package api

import (
	"flag"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
)

const listPath = "testdata/api.txt"

var add = flag.Bool("add", false, "add new exports to "+listPath+"; nothing is ever taken out")

// exports lists, sorted, what another module could use of the packages in a tree.
func exports(t *testing.T, tree fs.FS) (lines []string) {
	t.Helper()
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if base := entry.Name(); entry.IsDir() && (base == "internal" || base == "testdata" || base[0] == '.') {
			return fs.SkipDir
		}
		if path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		source, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.SkipObjectResolution)
		if err == nil && file.Name.Name != "main" {
			lines = append(lines, describe(path.Dir(name), file)...)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

func TestThePublicPackagesExportExactlyWhatIsListed(t *testing.T) {
	data, err := os.ReadFile(listPath)
	if err != nil {
		t.Fatal(err)
	}
	listed := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' })
	exported := exports(t, os.DirFS("../../.."))
	for _, line := range listed {
		if !slices.Contains(exported, line) {
			t.Errorf("this is promised, and is gone or has changed:\n%s", line)
		}
	}
	for _, line := range exported {
		if *add {
			listed = append(listed, line)
		} else if !slices.Contains(listed, line) {
			t.Errorf("this is new; unexport it, or promise it for good with `go test ./internal/check/api -add`:\n%s", line)
		}
	}
	if *add && !t.Failed() {
		slices.Sort(listed)
		if err := os.WriteFile(listPath, []byte(strings.Join(slices.Compact(listed), "\n")+"\n"), 0o640); err != nil {
			t.Fatal(err)
		}
	}
}

func TestEachKindOfExportIsNoticed(t *testing.T) {
	got := exports(t, fstest.MapFS{
		"cmd/main.go":     {Data: []byte("package main; var Hidden int")},
		"p/internal/q.go": {Data: []byte("package q; var Hidden int")},
		"p/p_test.go":     {Data: []byte("package p; var Hidden int")},
		"p/p.go": {Data: []byte(`package p
			type Kind uint8
			const (first Kind = iota; Second)
			var ErrBad, errHidden = errors.New("bad"), errors.New("hidden")
			type Alias = Kind
			type Box[T any] struct { A, B T; hidden int; inner; *other.Outer }
			type Doer interface { io.Closer; Do(a, b int) (err error); sealed() }
			func (b *Box[T]) Each(visit func(item T), more ...int) {}
			func (b *Box[T]) hidden() {}
			type private struct { Hidden int }
			func (private) Hidden() {}
			func New[T any](a T) Box[T]`)},
	})
	want := []string{
		"p: Alias type = Kind",
		"p: Box type [T any] struct",
		"p: Box.A field T",
		"p: Box.B field T",
		"p: Box.Each method of *Box[T] func(func(T), ...int)",
		"p: Box embeds *other.Outer",
		"p: Doer type interface",
		"p: Doer embeds io.Closer",
		"p: Doer.Do method func(int, int) error",
		"p: Doer.sealed method func()",
		"p: ErrBad var from errors.New",
		"p: Kind type uint8",
		"p: New func [T any] func(T) Box[T]",
		"p: Second const Kind = 1",
		"p: Box embeds inner",
	}
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), got); diff != "" {
		t.Error(diff)
	}
}
