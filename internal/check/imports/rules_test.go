package imports

import (
	"fmt"
	"slices"
	"strings"
)

// groups are the folders directly under internal. Each imports only itself and those before it.
var groups = []string{"base", "table", "node", "query", "ingest", "export", "serve", "check"}

// under reports whether a path is one of the folders, or lies in one.
func under(path string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool {
		return strings.HasPrefix(path+"/", folder+"/")
	})
}

// rank is the place in groups of the one that a path lies in, or -1.
func rank(path string) int {
	return slices.IndexFunc(groups, func(group string) bool { return under(path, "internal/"+group) })
}

// violations describes all that breaks a rule. A test file may import anything.
func violations(files []file) []string {
	var found []string
	for _, f := range files {
		if under(f.path, "internal") && rank(f.path) < 0 {
			found = append(found, f.path+" is in no known group")
		}
		if f.isTest() {
			continue
		}
		for _, imported := range f.inside {
			if rule := brokenRule(f.folder(), imported); rule != "" {
				found = append(found, fmt.Sprintf("%s imports %s: %s", f.path, imported, rule))
			}
		}
	}
	return append(found, simulatorViolations(files)...)
}

// brokenRule returns the rule that forbids one package to import another, or "".
func brokenRule(from, to string) string {
	switch {
	case under(from, "core") && !under(to, "core", "fs", "net"):
		return "core imports only core, fs and net"
	case under(from, "fs", "net", "model", "linearizability") && under(to, "internal"):
		return "fs, net, model and linearizability import nothing internal"
	case under(to, "internal/check") && !under(from, "internal/check", "cmd/carpool-bench"):
		return "only tests and carpool-bench import check"
	case rank(from) >= 0 && rank(to) > rank(from):
		return "a group imports only those before it"
	case rank(from) >= 0 && under(to, "sim", "tla") && !under(from, "internal/check"):
		// The simulator imports several groups, so it would be a way around their order.
		return "the server does not import its simulator"
	}
	return ""
}

// simulatorViolations follows all that sim imports, directly or not. It must build quickly and without cgo.
func simulatorViolations(files []file) []string {
	var queue []string
	routes := map[string]string{}
	sources := map[string][]file{}
	for _, f := range files {
		if f.isTest() {
			continue
		}
		sources[f.folder()] = append(sources[f.folder()], f)
		if under(f.path, "sim") && routes[f.folder()] == "" {
			routes[f.folder()] = f.folder()
			queue = append(queue, f.folder())
		}
	}
	var found []string
	for ; len(queue) > 0; queue = queue[1:] {
		route := routes[queue[0]]
		for _, f := range sources[queue[0]] {
			if slices.ContainsFunc(f.outside, needsCgo) {
				found = append(found, "the simulator reaches cgo: "+route)
			}
			for _, imported := range f.inside {
				if under(imported, "internal/query") {
					found = append(found, "the simulator reaches the query engine: "+route+" -> "+imported)
				} else if routes[imported] == "" {
					routes[imported] = route + " -> " + imported
					queue = append(queue, imported)
				}
			}
		}
	}
	return found
}

// needsCgo knows DuckDB by name, because other modules' sources are not read.
func needsCgo(imported string) bool {
	return imported == "C" || under(imported, "github.com/duckdb")
}
