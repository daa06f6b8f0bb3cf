package main

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestEachKindOfMutantIsBuiltAndJudged(t *testing.T) {
	t.Chdir("../../..")
	const dir = "internal/check/mutate/testdata/sample"
	code, err := load("./" + dir)
	if err != nil {
		t.Fatal(err)
	}
	c := &checks{work: t.TempDir()}
	overlay, err := code.writeOverlay(c.work, code.mutants)
	if err != nil {
		t.Fatal(err)
	}
	c.suites, err = buildTests(c.work, overlay, []string{"./" + dir})
	if err != nil {
		t.Fatal(err)
	}
	if err := c.surveyTests(regexp.MustCompile("^$")); err != nil {
		t.Fatal(err)
	}
	caught := map[string]bool{}
	for _, m := range code.mutants {
		v, err := c.judge(m)
		if err != nil {
			t.Fatal(err)
		}
		caught[strings.TrimPrefix(m.name, dir+" ")] = v.Caught
	}
	want := map[string]bool{
		`sync: drop note("synced")`:                   true,
		`write: drop sync()`:                          true,
		`write: drop done(err)`:                       true,
		`store: drop write((func(error) literal))`:    true,
		`store: early (func(error) literal) in write`: true,
		`store: drop note("replied")`:                 true,
		`store: negate size >= 10`:                    false,
		`store: shift size >= 10`:                     false,
		`store: drop note("rolled")`:                  false,
		`drain: negate count != 0`:                    false,
		`unused: drop note("never")`:                  false,
	}
	if diff := cmp.Diff(want, caught); diff != "" {
		t.Error(diff)
	}
}

func TestARunawayIsEndedAndCountsAsAFailure(t *testing.T) {
	o, err := process{args: []string{"sh", "-c", "while :; do :; done"}, cpuLimit: time.Second}.run(t.TempDir())
	if err != nil || o.failure == "" {
		t.Errorf("got %+v, %v", o, err)
	}
}

func named(count int) (mutants []*mutant) {
	for i := range count {
		mutants = append(mutants, &mutant{name: fmt.Sprint("mutant ", i)})
	}
	return mutants
}

func TestASampleOutlastsChangesToTheCode(t *testing.T) {
	all := named(1000)
	drawn := sample(all, 1, 100)
	shared := func(other []*mutant) int {
		return len(slices.DeleteFunc(other, func(m *mutant) bool { return !slices.Contains(drawn, m) }))
	}
	if kept := shared(sample(all[10:], 1, 100)); len(drawn) != 100 || kept < 90 {
		t.Errorf("%d of %d stayed in the sample when 10 mutants went", kept, len(drawn))
	}
	if same := shared(sample(all, 2, 100)); same > 30 {
		t.Errorf("another seed drew %d of the same", same)
	}
}

func TestOnlyAHighScoreWithEverySurvivorExplainedPasses(t *testing.T) {
	for _, c := range []struct {
		classes []string
		passes  bool
	}{
		{nil, true},
		{[]string{""}, false},
		{[]string{harmless}, true},
		{[]string{harmless, equivalent}, false},
		{[]string{equivalent, equivalent, equivalent}, true},
	} {
		mutants := named(20)
		verdicts := map[string]verdict{}
		classes := map[string]string{}
		for i, m := range mutants {
			verdicts[m.name] = verdict{Caught: i >= len(c.classes)}
			if i < len(c.classes) {
				classes[m.name] = c.classes[i]
			}
		}
		if err := report(io.Discard, mutants, verdicts, classes); (err == nil) != c.passes {
			t.Errorf("20 mutants with the survivors %q gave: %v", c.classes, err)
		}
	}
}

func TestEachSurvivorNeedsAClassAndAReason(t *testing.T) {
	classes, err := parseSurvivors("# A comment.\n\nfs List: drop x()\n\tharmless: it only frees space\n")
	if err != nil || classes["fs List: drop x()"] != harmless || len(classes) != 1 {
		t.Errorf("got %v, %v", classes, err)
	}
	for _, text := range []string{"name", "name\n", "name\n\tharmless: \n", "name\n\tboring: it is\n"} {
		if _, err := parseSurvivors(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
