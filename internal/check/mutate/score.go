package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
)

const (
	equivalent = "equivalent"
	harmless   = "harmless"
	// leastPercent of the mutants that change behaviour must be caught.
	leastPercent = 95
)

// parseSurvivors returns the class of each mutant in the list. An entry is a name, and below it a tab, the class, a
// colon and the reason.
func parseSurvivors(text string) (map[string]string, error) {
	classes := map[string]string{}
	lines := strings.Split(text, "\n")
	for i := 0; i < len(lines); i++ {
		name := lines[i]
		if name == "" || strings.HasPrefix(name, "#") {
			continue
		}
		i++
		if i == len(lines) {
			return nil, fmt.Errorf("line %d: %q has no reason", i, name)
		}
		class, reason, _ := strings.Cut(lines[i], ": ")
		if class != "\t"+equivalent && class != "\t"+harmless || strings.TrimSpace(reason) == "" {
			return nil, fmt.Errorf("line %d: want a tab, %q or %q, a colon and a reason", i+1, equivalent, harmless)
		}
		classes[name] = class[1:]
	}
	return classes, nil
}

// report lists the survivors that have no reason, and prints the score. It fails for any of those, and for a low score.
func report(out io.Writer, mutants []*mutant, verdicts map[string]verdict, classes map[string]string) error {
	caught, unexplained := 0, 0
	explained := map[string]int{}
	for _, m := range mutants {
		v, class := verdicts[m.name], classes[m.name]
		switch {
		case v.Caught && class != "":
			caught++
			fmt.Fprintf(out, "listed as %s, but caught by %s:\n%s\n", class, v.Detail, m.name)
		case v.Caught:
			caught++
		case class != "":
			explained[class]++
		default:
			unexplained++
			fmt.Fprintf(out, "%s\n\t%s at %s:%d; %s\n", m.name, m.id(), filepath.Base(m.at.Filename), m.at.Line, v.Detail)
		}
	}
	counted := len(mutants) - explained[equivalent]
	fmt.Fprintf(out, "%d mutants: %d caught, %d equivalent, %d harmless, %d unexplained\n",
		len(mutants), caught, explained[equivalent], explained[harmless], unexplained)
	if counted > 0 {
		fmt.Fprintf(out, "score: %d of %d, %.1f%%\n", caught, counted, 100*float64(caught)/float64(counted))
	}
	if unexplained > 0 {
		return errors.New("add a check for each survivor, or give its reason in " + survivorsFile)
	}
	if 100*caught < leastPercent*counted {
		return fmt.Errorf("the score is under %d%%", leastPercent)
	}
	return nil
}
