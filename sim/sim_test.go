package sim

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/check/property"
)

var seedFlag = flag.Uint64("seed", 0, "run only this seed, and print its timeline with -v")

func mustPass(t interface {
	Helper()
	Fatalf(string, ...any)
}, scenario Scenario, report Report,
) {
	t.Helper()
	if report.Failure != nil || report.Undecided {
		t.Fatalf("failure=%v undecided=%v in %+v", report.Failure, report.Undecided, scenario)
	}
}

// skipForOneSeed keeps `go test ./sim -seed N` to that seed.
func skipForOneSeed(t *testing.T) {
	t.Helper()
	if *seedFlag != 0 {
		t.Skip("one seed was asked for")
	}
	t.Parallel()
}

func TestGuaranteesHoldForEachSeed(t *testing.T) {
	if *seedFlag != 0 {
		scenario := Generate(*seedFlag)
		mustPass(t, scenario, Run(scenario, func(step Step) { t.Log(step) }))
		return
	}
	t.Parallel()
	reached := map[string]int{}
	for seed := uint64(1); seed <= 1000; seed++ {
		scenario := Generate(seed)
		report := Run(scenario, nil)
		mustPass(t, scenario, report)
		for _, counts := range []map[string]int{report.Faults, report.Probes} {
			for name, count := range counts {
				reached[name] += count
			}
		}
	}
	for _, name := range append(FaultNames(), ProbeNames()...) {
		if reached[name] == 0 {
			t.Errorf("no seed reached %q", name)
		}
	}
}

// A change to the code shifts a scenario's schedule, so each also runs with the seeds after its own.
func TestScenariosOfPastBugsPass(t *testing.T) {
	skipForOneSeed(t)
	paths, _ := filepath.Glob("testdata/found/*.json")
	if len(paths) == 0 {
		t.Fatal("no scenarios found")
	}
	for _, path := range paths {
		var scenario Scenario
		data, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(data, &scenario)
		}
		if err != nil || scenario.Check() != nil {
			t.Fatalf("%s: %v %v", path, err, scenario.Check())
		}
		for range 40 {
			mustPass(t, scenario, Run(scenario, nil))
			scenario.Seed++
		}
	}
}

func TestASeedAlwaysTakesTheSameCourse(t *testing.T) {
	skipForOneSeed(t)
	hashes := map[uint64]bool{}
	for seed := uint64(1); seed <= 30; seed++ {
		var timelines [2]strings.Builder
		unobserved := Run(Generate(seed), nil)
		for i := range timelines {
			report := Run(Generate(seed), func(step Step) { timelines[i].WriteString(step.String()) })
			if report.Hash != unobserved.Hash {
				t.Fatalf("seed %d gave the hashes %x and %x", seed, report.Hash, unobserved.Hash)
			}
		}
		if timelines[0].String() != timelines[1].String() {
			t.Fatalf("seed %d gave two timelines", seed)
		}
		hashes[unobserved.Hash] = true
	}
	if len(hashes) != 30 {
		t.Errorf("30 seeds gave only %d hashes", len(hashes))
	}
}

// Generate picks from a few values for each limit. This covers those between and beyond.
func TestGuaranteesHoldForAnyLimits(t *testing.T) {
	skipForOneSeed(t)
	property.Check(t, func(t *rapid.T) {
		s := Generate(rapid.Uint64Range(1, 1<<20).Draw(t, "seed"))
		s.SegmentSize = rapid.IntRange(1, 3000).Draw(t, "segment size")
		s.SectorSize = rapid.IntRange(1, 600).Draw(t, "sector size")
		s.MemoryLimit = rapid.Int64Range(600, 5000).Draw(t, "memory limit")
		s.InlineMaxBytes = rapid.Int64Range(0, 2000).Draw(t, "inline limit")
		s.FoldBytes = rapid.Int64Range(1, 2000).Draw(t, "fold bytes")
		s.CheckpointBytes = rapid.Int64Range(1, 2000).Draw(t, "checkpoint bytes")
		s.LeaseSize = rapid.Uint64Range(1, 5).Draw(t, "lease size")
		s.WALDirs = rapid.IntRange(1, 4).Draw(t, "WAL directories")
		mustPass(t, s, Run(s, nil))
	})
}

func BenchmarkEventsOnOneCore(b *testing.B) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	events, seed := 0, uint64(0)
	for b.Loop() {
		seed++
		events += Run(Generate(seed), nil).Events
	}
	b.ReportMetric(float64(events)/b.Elapsed().Seconds(), "events/s")
}
