package imports

import (
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
)

func TestTheModuleKeepsTheImportRules(t *testing.T) {
	files, err := readTree(os.DirFS("../../.."))
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range []string{"core", "sim", "internal/serve"} {
		if !slices.ContainsFunc(files, func(f file) bool { return under(f.path, folder) && len(f.inside) > 0 }) {
			t.Errorf("no import of %s was read in %s", module, folder)
		}
	}
	for _, violation := range violations(files) {
		t.Error(violation)
	}
}

// allowed is a made-up module that breaks no rule. It maps each file to its imports, in which ~ is the module.
var allowed = map[string]string{
	"cmd/carpool/a.go":                  "~internal/serve/server",
	"cmd/carpool-bench/a.go":            "~internal/check/bench",
	"core/a.go":                         "~fs ~net ~core/internal/codec sort",
	"core/a_test.go":                    "~sim ~internal/check/property",
	"linearizability/a.go":              "~model",
	"sim/a.go":                          "~core ~internal/node/peer ~sim/internal/disk",
	"sim/a_test.go":                     "~internal/query",
	"internal/base/problem/a.go":        "errors",
	"internal/base/problem/a_test.go":   "~internal/query ~internal/check/property",
	"internal/node/peer/a.go":           "~core ~internal/base/problem ~internal/node/datadir",
	"internal/query/duck/a.go":          "C ~internal/node",
	"internal/check/bench/a.go":         "~internal/check/property ~internal/serve/server ~sim",
	"internal/table/testdata/sample.go": "~internal/serve/server",
}

func violationsOf(t *testing.T, tree map[string]string) []string {
	root := fstest.MapFS{}
	for name, imports := range tree {
		// No build would include these files, and the rules must still see them.
		source := "//go:build never\n\npackage p\n"
		for imported := range strings.FieldsSeq(imports) {
			source += "import _ " + strconv.Quote(strings.Replace(imported, "~", module, 1)) + "\n"
		}
		root[name] = &fstest.MapFile{Data: []byte(source)}
	}
	files, err := readTree(root)
	if err != nil {
		t.Fatal(err)
	}
	return violations(files)
}

func TestEachRuleCanFail(t *testing.T) {
	if got := violationsOf(t, allowed); len(got) > 0 {
		t.Fatalf("the allowed tree gave %q", got)
	}
	for _, c := range []struct{ file, imports, want string }{
		{"internal/base/memory/b.go", "~internal/table/value", "only those before it"},
		{"internal/table/value/b.go", "~internal/node", "only those before it"},
		{"internal/node/b.go", "~internal/query/sql", "only those before it"},
		{"internal/query/b.go", "~internal/ingest/load", "only those before it"},
		{"internal/ingest/load/b.go", "~internal/export/backup", "only those before it"},
		{"internal/export/backup/b.go", "~internal/serve/session", "only those before it"},
		{"internal/serve/server/b.go", "~internal/check/property", "only tests and carpool-bench"},
		{"cmd/carpool/b.go", "~internal/check/bench", "only tests and carpool-bench"},
		{"internal/table/value/b.go", "~sim", "does not import its simulator"},
		{"core/log/b.go", "~internal/base/problem", "core imports only"},
		{"core/b.go", "~model", "core imports only"},
		{"fs/b.go", "~internal/base/problem", "nothing internal"},
		{"net/b.go", "~internal/base/problem", "nothing internal"},
		{"model/b.go", "~internal/base/problem", "nothing internal"},
		{"linearizability/b.go", "~internal/base/problem", "nothing internal"},
		{"internal/basement/b.go", "", "no known group"},
		{"internal/misc/b_test.go", "", "no known group"},
		{"internal/b.go", "", "no known group"},
		{"sim/b.go", "~internal/query/sql", "query engine: sim -> internal/query/sql"},
		{"sim/internal/disk/b.go", "~internal/query", "query engine: sim/internal/disk -> internal/query"},
		{"internal/node/datadir/b.go", "C", "cgo: sim -> internal/node/peer -> internal/node/datadir"},
		{"internal/base/problem/b.go", "github.com/duckdb/duckdb-go-bindings", "reaches cgo"},
	} {
		tree := maps.Clone(allowed)
		tree[c.file] = c.imports
		if got := violationsOf(t, tree); len(got) != 1 || !strings.Contains(got[0], c.want) {
			t.Errorf("%s imports %q: got %q, want one with %q", c.file, c.imports, got, c.want)
		}
	}
}

func TestTheSimulatorCannotReachTheQueryEngineThroughAnotherPackage(t *testing.T) {
	got := violationsOf(t, map[string]string{
		"sim/a.go":                    "~internal/export/backup",
		"internal/export/backup/a.go": "~internal/query",
	})
	want := []string{"the simulator reaches the query engine: sim -> internal/export/backup -> internal/query"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
