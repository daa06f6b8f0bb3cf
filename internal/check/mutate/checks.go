package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/check/mutate/switches"
)

// checks are the programs that judge mutants, and what they did with none switched on.
type checks struct {
	work   string
	suites []*suite

	simulator string
	// tries is the most seeds that one mutant gets.
	tries    int
	seedCost time.Duration
	hashes   map[string]string
	// seedsReaching lists the seeds by mutant.
	seedsReaching map[int][]string
}

// suite is one package's tests.
type suite struct {
	dir, program string
	tests        []test
}

type test struct {
	name    string
	cost    time.Duration
	reaches []int
}

// unmutated runs a check that must pass, and returns the mutants that it reached.
func (c *checks) unmutated(dir string, args ...string) (outcome, []int, error) {
	file := filepath.Join(c.work, "reached")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		return outcome{}, nil, err
	}
	o, err := process{dir: dir, args: args, env: []string{switches.ReachedFile + "=" + file}, cpuLimit: time.Hour}.run(c.work)
	if err != nil {
		return o, nil, err
	}
	if o.failure != "" {
		return o, nil, fmt.Errorf("a check fails with no mutant: %s\n%s", o.failure, o.output[max(0, len(o.output)-4000):])
	}
	reached, err := os.ReadFile(file)
	return o, numbers(strings.Fields(string(reached))), err
}

func numbers(fields []string) (parsed []int) {
	for _, field := range fields {
		number, _ := strconv.Atoi(field)
		parsed = append(parsed, number)
	}
	return parsed
}

func (c *checks) surveyTests(skip *regexp.Regexp) error {
	for _, s := range c.suites {
		listed, _, err := c.unmutated(s.dir, s.program, "-test.list", "^(Test|Fuzz|Example)")
		if err != nil {
			return err
		}
		for _, name := range slices.DeleteFunc(strings.Fields(listed.output), skip.MatchString) {
			o, reached, err := c.unmutated(s.dir, s.program, "-test.run", "^"+name+"$")
			if err != nil {
				return err
			}
			s.tests = append(s.tests, test{name: name, cost: o.cpu, reaches: reached})
		}
	}
	return nil
}

func (c *checks) surveySeeds(count int) error {
	args := []string{c.simulator}
	for seed := range count {
		args = append(args, strconv.Itoa(seed+1))
	}
	o, _, err := c.unmutated("", args...)
	if err != nil {
		return err
	}
	c.seedCost = o.cpu / time.Duration(max(count, 1))
	c.hashes = map[string]string{}
	c.seedsReaching = map[int][]string{}
	for line := range strings.Lines(o.output) {
		fields := strings.Fields(line)
		c.hashes[fields[0]] = fields[1]
		for _, number := range numbers(fields[2:]) {
			c.seedsReaching[number] = append(c.seedsReaching[number], fields[0])
		}
	}
	return nil
}

// firstSeeds catch most of what any seed will, and keep the limit low for a mutant that runs away.
const firstSeeds = 8

// plan lists the runs that reach a mutant, with the likeliest and cheapest first.
func (c *checks) plan(m *mutant) []process {
	var own, others []process
	for _, s := range c.suites {
		if s.dir == m.dir {
			own = s.runsFor(m)
		} else {
			others = append(others, s.runsFor(m)...)
		}
	}
	seeds := c.seedsReaching[m.number]
	seeds = seeds[:min(len(seeds), c.tries)]
	first := min(len(seeds), firstSeeds)
	return slices.Concat(own, c.runsOf(seeds[:first]), others, c.runsOf(seeds[first:]))
}

func (s *suite) runsFor(m *mutant) []process {
	var names []string
	var cost time.Duration
	for _, t := range s.tests {
		if slices.Contains(t.reaches, m.number) {
			names = append(names, t.name)
			cost += t.cost
		}
	}
	if len(names) == 0 {
		return nil
	}
	args := []string{s.program, "-test.failfast", "-test.run", "^(" + strings.Join(names, "|") + ")$"}
	return []process{{dir: s.dir, args: args, cpuLimit: generous(cost)}}
}

func (c *checks) runsOf(seeds []string) []process {
	if len(seeds) == 0 {
		return nil
	}
	return []process{{args: append([]string{c.simulator}, seeds...), cpuLimit: generous(c.seedCost * time.Duration(len(seeds)))}}
}

func generous(cost time.Duration) time.Duration { return time.Second + 5*cost }

// verdict is what became of a mutant.
type verdict struct {
	Caught bool
	// Detail is the check that caught it, or a hint for whoever reads a survivor.
	Detail string
}

func (c *checks) judge(m *mutant) (verdict, error) {
	plan := c.plan(m)
	if len(plan) == 0 {
		return verdict{Detail: "no check reaches it"}, nil
	}
	seeds, changed := 0, 0
	for _, p := range plan {
		p.env = []string{fmt.Sprint(switches.Active, "=", m.number)}
		o, err := p.run(c.work)
		if errors.Is(err, errStalled) {
			return verdict{Detail: err.Error()}, nil
		}
		if err != nil || o.failure != "" {
			return verdict{Caught: err == nil, Detail: o.failure}, err
		}
		if p.args[0] != c.simulator {
			continue
		}
		for line := range strings.Lines(o.output) {
			fields := strings.Fields(line)
			seeds++
			if c.hashes[fields[0]] != fields[1] {
				changed++
			}
		}
	}
	// Any correct change may alter the course of a run, so this is a hint and no catch.
	return verdict{Detail: fmt.Sprintf("it alters the course of %d of %d seeds", changed, seeds)}, nil
}
