package core_test

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

const module = "github.com/carpooldb/carpool/"

var allowedImports = []string{
	"bytes", "cmp", "encoding/binary", "errors", "fmt", "hash/crc32", "io", "io/fs", "iter", "maps", "math",
	"path/filepath", "slices", "strings", "syscall", "time", "github.com/spf13/afero", module + "fs", module + "net",
}

// allowedNames are all that core may use of the packages that also hold clocks, map order or the real disk.
var allowedNames = map[string][]string{
	"time":                   {"Duration"},
	"syscall":                {"EIO", "O_WRONLY"},
	"maps":                   {"Clone", "Copy"},
	"path/filepath":          {"Join"},
	"github.com/spf13/afero": {"File"},
	module + "fs":            {"Disk", "List", "MakeDir", "ReadFile", "TempSuffix", "WriteAtomic"},
}

// impurities lists what would make two runs of a package differ.
func impurities(t *testing.T, pattern string) (found []string) {
	t.Helper()
	mode := packages.NeedName | packages.NeedSyntax | packages.NeedTypes | packages.NeedTypesInfo | packages.NeedImports
	loaded, err := packages.Load(&packages.Config{Mode: mode}, pattern)
	if err != nil || len(loaded) == 0 || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("cannot load %s: %v", pattern, err)
	}
	for _, p := range loaded {
		if p.PkgPath == module+"core/internal/ordered" {
			continue // It sorts the keys that it takes from a map.
		}
		for _, file := range p.Syntax {
			for node := range ast.Preorder(file) {
				if what := impurity(p.TypesInfo, node); what != "" {
					found = append(found, what+" at "+p.Fset.Position(node.Pos()).String())
				}
			}
		}
	}
	return found
}

func impurity(info *types.Info, node ast.Node) string {
	switch node := node.(type) {
	case *ast.GoStmt:
		return "goroutine"
	case *ast.SelectStmt:
		return "select"
	case *ast.ChanType:
		return "channel"
	case *ast.RangeStmt:
		if _, isMap := info.TypeOf(node.X).Underlying().(*types.Map); isMap {
			return "map order"
		}
	case *ast.ImportSpec:
		if path := strings.Trim(node.Path.Value, `"`); !slices.Contains(allowedImports, path) && !strings.HasPrefix(path, module+"core") {
			return "import " + path
		}
	case *ast.SelectorExpr:
		name, _ := node.X.(*ast.Ident)
		if imported, ok := info.Uses[name].(*types.PkgName); ok {
			if allowed, limited := allowedNames[imported.Imported().Path()]; limited && !slices.Contains(allowed, node.Sel.Name) {
				return name.Name + "." + node.Sel.Name
			}
		}
	}
	return ""
}

func TestCoreIsDeterministic(t *testing.T) {
	for _, found := range impurities(t, "./...") {
		t.Error(found)
	}
}

// The peer runs in the core's events. It may sort a map's keys, which it cannot take from core/internal.
func TestThePeerIsDeterministic(t *testing.T) {
	excused := []string{
		"import encoding/gob", "import encoding/hex", "import net/url", "import " + module + "internal/base/problem",
		"import " + module + "internal/node/wire", "maps.Keys",
	}
	for _, found := range impurities(t, module+"internal/node/peer") {
		if what, _, _ := strings.Cut(found, " at "); !slices.Contains(excused, what) {
			t.Error(found)
		}
	}
}

func TestImpurityIsNoticed(t *testing.T) {
	found := strings.Join(impurities(t, "./testdata/impure"), "\n")
	for _, want := range []string{"goroutine", "select", "channel", "map order", "import os", "time.Now", "maps.Keys"} {
		if !strings.Contains(found, want+" at ") {
			t.Errorf("%q was not noticed in:\n%s", want, found)
		}
	}
}
