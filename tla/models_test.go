//go:build tlc

package tla

import (
	"flag"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
)

var large = flag.Bool("large", false, "also check the larger configuration")

// measured lists, for each specification, the configurations that between them must take every action.
// Measuring doubles a run's time.
var measured = map[string][]string{
	"Carpool": {"labels", "replay", "resend"}, "RemoteLog": {"safety"}, "Failover": {"safety"}, "Move": {"safety"},
	"Sweep": {"safety"}, "Delete": {"safety"},
}

// eachConfig checks the configurations of a module, in parallel.
func eachConfig(t *testing.T, module string, check func(t *testing.T, name string, j job)) {
	for _, config := range glob(t, filepath.Join("configs", module, "*.cfg")) {
		name := strings.TrimSuffix(filepath.Base(config), ".cfg")
		t.Run(module+"/"+name, func(t *testing.T) {
			t.Parallel()
			check(t, name, job{module: module, config: config})
		})
	}
}

func TestGuaranteesHoldAndEveryActionIsTaken(t *testing.T) {
	t.Parallel()
	for module, names := range measured {
		var mutex sync.Mutex
		var reports [][]string
		eachConfig(t, module, func(t *testing.T, name string, j job) {
			j.coverage = slices.Contains(names, name)
			if output := j.complete(t); j.coverage {
				missed := unreached(t, output)
				mutex.Lock()
				defer mutex.Unlock()
				reports = append(reports, missed)
			}
		})
		t.Cleanup(func() {
			if len(reports) < len(names) {
				t.Logf("the coverage of %s is not judged, since not all of %v ran to the end", module, names)
				return
			}
			for _, place := range reports[0] {
				if !slices.ContainsFunc(reports, func(missed []string) bool { return !slices.Contains(missed, place) }) {
					t.Errorf("no measured configuration of %s reaches %s", module, place)
				}
			}
		})
		for _, name := range names {
			glob(t, filepath.Join("configs", module, name+".cfg"))
		}
	}
}

var (
	actionCount = regexp.MustCompile(`^<(\w+) line .*>(?:: \d+:(\d+))?$`)
	zeroCount   = regexp.MustCompile(`^[ |]+(line .*): 0$`)
)

// unreached lists the actions that a run never took, and the parts of actions and invariants that it
// never evaluated.
func unreached(t *testing.T, output string) (places []string) {
	t.Helper()
	action := ""
	for line := range strings.SplitSeq(output, "\n") {
		if match := actionCount.FindStringSubmatch(line); match != nil {
			if action = match[1]; match[2] == "0" {
				places = append(places, action)
			}
		} else if match := zeroCount.FindStringSubmatch(line); match != nil {
			places = append(places, action+", at "+match[1])
		}
	}
	if action == "" {
		t.Fatalf("TLC printed no coverage:\n%s", output)
	}
	return places
}

var checkedLine = regexp.MustCompile(`(?m)^(?:INVARIANTS?|PROPERTY) (.+)$`)

// checked lists the invariants and properties in some configurations.
func checked(t *testing.T, configs ...string) (names []string) {
	t.Helper()
	for _, config := range configs {
		for _, match := range checkedLine.FindAllStringSubmatch(read(t, config), -1) {
			names = append(names, strings.Fields(match[1])...)
		}
	}
	return names
}

func TestBrokenVariantsGiveCounterexamples(t *testing.T) {
	t.Parallel()
	for module := range measured {
		broken := checked(t, glob(t, filepath.Join("configs", module+"Broken", "*.cfg"))...)
		for _, name := range checked(t, glob(t, filepath.Join("configs", module, "*.cfg"))...) {
			if !slices.Contains(broken, name) {
				t.Errorf("no variant of %s breaks %s", module, name)
			}
		}
		eachConfig(t, module+"Broken", func(t *testing.T, _ string, j job) {
			names := checked(t, j.config)
			if len(names) != 1 {
				t.Fatalf("a broken variant checks one guarantee, not %v", names)
			}
			want := " " + names[0] + " is violated"
			if names[0] == "Live" {
				want = "Temporal properties were violated"
			}
			j.brief = true
			if output := j.run(t); !strings.Contains(output, want) {
				t.Errorf("TLC found no counterexample to %s:\n%s", names[0], output)
			}
		})
	}
}

func TestLargeConfiguration(t *testing.T) {
	if !*large {
		t.Skip("run tla/check --large")
	}
	job{module: "Carpool", config: "configs/large/Carpool.cfg"}.complete(t)
}
