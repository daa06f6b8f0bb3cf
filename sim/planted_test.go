//go:build planted

package sim

import (
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/carpooldb/carpool/internal/check/planted"
)

// searchedSeeds take about 20 s. A limit in time would make the result depend on the machine.
const searchedSeeds = 10_000

var failedLine = regexp.MustCompile(`(?m)^FAILED seed (\d+): (\w+): .*`)

func TestEachPlantedBugIsCaught(t *testing.T) {
	bugs, err := planted.All("..")
	if err != nil || len(bugs) < 15 {
		t.Fatalf("found %d planted bugs: %v", len(bugs), err)
	}
	for _, bug := range bugs {
		t.Run(bug.Name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			program, err := bug.Build(dir, "./cmd/carpool-sim")
			if err != nil {
				t.Fatal(err)
			}
			guarantee, seed := searchFor(t, program, dir, bug.CaughtBy)
			t.Logf("| `%s` | %s | %d |", bug.Name, guarantee, seed)
		})
	}
}

// searchFor goes on past a failure of any other check: a bug's side effects say nothing about the checks that it is there to prove.
func searchFor(t *testing.T, program, dir string, guarantees []string) (guarantee string, seed int) {
	for !slices.Contains(guarantees, guarantee) {
		left := strconv.Itoa(searchedSeeds - seed)
		output, _ := exec.Command(program, "run", "--from", strconv.Itoa(seed+1), "--seeds", left, "--shrink-runs", "0", "--failures", dir).CombinedOutput()
		failed := failedLine.FindStringSubmatch(string(output))
		if failed == nil {
			t.Fatalf("the bug broke none of %v:\n%.300s", guarantees, output)
		}
		seed, _ = strconv.Atoi(failed[1])
		guarantee = failed[2]
	}
	return guarantee, seed
}
