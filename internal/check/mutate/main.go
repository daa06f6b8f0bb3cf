// Command mutate makes small mechanical changes to the code that keeps data safe, one at a time, and lists those that
// no check catches. Run it from the repository's root.
//
// A build for each mutant would take far longer than its checks. So the sources are rewritten once, with each mutant
// behind a switch (package switches), and only `go build -overlay` sees them. A run with none switched on must pass, and
// records which tests and seeds reach which mutants. Each mutant then gets just those, until one fails.
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

// scope is what is mutated. Its tests and the simulator's are the checks.
var scope = []string{"./core/...", "./fs", "./internal/node/datadir", "./internal/node/peer", "./internal/export/backup/folder"}

const (
	survivorsFile = "internal/check/mutate/survivors.txt"
	// slowTests take seconds each, mostly to run more seeds.
	slowTests = "ForEachSeed|ForAnyLimits|PastBugs|SameCourse|FiftyBackends|AtAnyDiskOperation|CoreIsDeterministic|ImpurityIsNoticed"
)

var (
	seed      = flag.Uint64("seed", 1, "which sample to draw")
	size      = flag.Int("sample", 400, "how many mutants to draw")
	only      = flag.String("only", "", "take every mutant whose id or name matches this `regexp`, and no sample")
	list      = flag.Bool("list", false, "print the mutants, and run nothing")
	seeds     = flag.Int("seeds", 1000, "how many of the simulator's seeds to survey")
	tries     = flag.Int("tries", 100, "the most seeds to run for a mutant, of those that reach it")
	skip      = flag.String("skip", slowTests, "leave out the tests that match this `regexp`")
	jobs      = flag.Int("jobs", runtime.GOMAXPROCS(0), "how many mutants to run at once")
	results   = flag.String("results", "", "save each mutant's verdict in this `file`")
	survivors = flag.Bool("survivors", false, "do not run again what the results file has as caught")
)

func main() {
	log.SetFlags(log.Ltime)
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	text, err := os.ReadFile(survivorsFile)
	if err != nil {
		return fmt.Errorf("run this from the repository's root: %w", err)
	}
	classes, err := parseSurvivors(string(text))
	if err != nil {
		return fmt.Errorf("%s: %w", survivorsFile, err)
	}
	code, err := load(scope...)
	if err != nil {
		return err
	}
	for name := range classes {
		if !slices.ContainsFunc(code.mutants, func(m *mutant) bool { return m.name == name }) {
			log.Printf("listed as a survivor, but no longer in the code: %s", name)
		}
	}
	chosen, err := choose(code.mutants)
	if err != nil {
		return err
	}
	if *list {
		for _, m := range chosen {
			fmt.Println(m.id(), m.name)
		}
		return nil
	}
	verdicts, err := earlierVerdicts()
	if err != nil {
		return err
	}
	pending := slices.DeleteFunc(slices.Clone(chosen), func(m *mutant) bool { return verdicts[m.name].Caught })
	log.Printf("chose %d of %d mutants, and will run %d", len(chosen), len(code.mutants), len(pending))
	if err := errors.Join(judgeAll(code, pending, verdicts), save(verdicts)); err != nil {
		return err
	}
	return report(os.Stdout, chosen, verdicts, classes)
}

func choose(all []*mutant) ([]*mutant, error) {
	if *only == "" {
		return sample(all, *seed, *size), nil
	}
	pattern, err := regexp.Compile(*only)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}
	chosen := slices.DeleteFunc(slices.Clone(all), func(m *mutant) bool { return !pattern.MatchString(m.id()) && !pattern.MatchString(m.name) })
	if len(chosen) == 0 {
		return nil, fmt.Errorf("no mutant matches %q", *only)
	}
	return chosen, nil
}

func earlierVerdicts() (map[string]verdict, error) {
	verdicts := map[string]verdict{}
	if !*survivors {
		return verdicts, nil
	}
	data, err := os.ReadFile(*results)
	if err != nil {
		return nil, fmt.Errorf("-survivors needs the -results of an earlier run: %w", err)
	}
	err = json.Unmarshal(data, &verdicts)
	return verdicts, err
}

func save(verdicts map[string]verdict) error {
	if *results == "" {
		return nil
	}
	data, err := json.MarshalIndent(verdicts, "", " ")
	if err != nil {
		return err
	}
	return os.WriteFile(*results, data, 0o600)
}

func judgeAll(code *source, mutants []*mutant, verdicts map[string]verdict) error {
	work, err := os.MkdirTemp("", "mutate")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	c, err := prepare(work, code, mutants)
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(max(*jobs, 1))
	for i, m := range mutants {
		if i%50 == 0 {
			log.Printf("at mutant %d of %d", i+1, len(mutants))
		}
		group.Go(func() error {
			v, err := c.judge(m)
			mu.Lock()
			defer mu.Unlock()
			verdicts[m.name] = v
			return err
		})
	}
	return group.Wait()
}

// prepare builds the checks with the mutants in them, and runs them with none switched on.
func prepare(work string, code *source, mutants []*mutant) (*checks, error) {
	skipped, err := regexp.Compile("^$|" + cmp.Or(*skip, "^$"))
	if err != nil {
		return nil, fmt.Errorf("-skip: %w", err)
	}
	overlay, err := code.writeOverlay(work, mutants)
	if err != nil {
		return nil, err
	}
	c := &checks{work: work, tries: *tries}
	c.simulator, err = buildProgram(work, overlay, "./internal/check/mutate/seeds")
	if err != nil {
		return nil, err
	}
	c.suites, err = buildTests(work, overlay, append([]string{"./sim"}, scope...))
	if err != nil {
		return nil, err
	}
	log.Print("built; running the checks with no mutant")
	if err := c.surveyTests(skipped); err != nil {
		return nil, err
	}
	return c, c.surveySeeds(*seeds)
}
