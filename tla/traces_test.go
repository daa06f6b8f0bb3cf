//go:build tlc

package tla

import (
	"fmt"
	"maps"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/check/planted"
	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/tla/internal/trace"
)

const accepted = "accepted"

var outcomeLine = regexp.MustCompile(`(?m)^"trace (.+): (accepted|rejected .*)"$`)

// validate returns TLC's verdict on each trace of a module, by name.
func validate(t *testing.T, module string) map[string]string {
	t.Helper()
	output := job{module: "CarpoolTrace", config: "configs/CarpoolTrace/traces.cfg", traces: module, brief: true}.complete(t)
	outcomes := map[string]string{}
	for _, match := range outcomeLine.FindAllStringSubmatch(output, -1) {
		outcomes[match[1]] = match[2]
	}
	if len(outcomes) == 0 {
		t.Fatalf("TLC judged no trace:\n%s", output)
	}
	return outcomes
}

// kinds lists a trace's actions, and the frontend's verdicts in it.
func kinds(tr trace.Trace) (found []string) {
	for _, step := range tr.Steps {
		found = append(found, step.Action)
		if verdict, ok := step.Fields["verdict"].(string); ok {
			found = append(found, verdict)
		}
		if groups, _ := step.Fields["groups"].(int); groups > 1 {
			found = append(found, "several groups")
		}
	}
	return found
}

var caseOfStep = regexp.MustCompile(`s\.action = "(.+?)"`)

// sample returns eventful traces, and as many more as it takes to have every kind of step. It goes by
// what is in them, so no seed needs choosing again when the simulator changes.
func sample(t *testing.T, eventful int) (traces []trace.Trace) {
	t.Helper()
	missing := []string{"new epoch", "fenced", "repeat", "resends", "commit", "several groups"}
	for _, match := range caseOfStep.FindAllStringSubmatch(read(t, "CarpoolTrace.tla"), -1) {
		missing = append(missing, match[1])
	}
	for seed := uint64(1); eventful > 0 || len(missing) > 0; seed++ {
		if seed > 5000 {
			t.Fatalf("the simulator gave %d eventful traces too few, and none with %q", eventful, missing)
		}
		recorded, failure := trace.Record(seed)
		if failure != nil {
			t.Fatalf("seed %d fails the simulator's own checks: %v", seed, failure)
		}
		for _, tr := range recorded {
			found, before := kinds(tr), len(missing)
			missing = slices.DeleteFunc(missing, func(kind string) bool { return slices.Contains(found, kind) })
			// A replay follows a crash.
			if eventful > 0 && tr.Replayed > 0 && tr.LostMessages > 0 {
				traces, eventful = append(traces, tr), eventful-1
			} else if len(missing) < before {
				traces = append(traces, tr)
			}
		}
	}
	return traces
}

func TestTracesOfTheCodeAreAccepted(t *testing.T) {
	t.Parallel()
	traces := sample(t, 60)
	outcomes, steps := validate(t, trace.Module(traces)), 0
	for _, tr := range traces {
		if steps += len(tr.Steps); outcomes[tr.Name] != accepted {
			t.Errorf("%s is %s; tla/README.md says how to look at it", tr.Name, outcomes[tr.Name])
		}
	}
	t.Logf("%d traces, with %d steps", len(traces), steps)
}

// A forgery changes one field of one step, or reports that the step does not suit it.
type forgery struct {
	name, action string
	change       func(trace.Fields) bool
}

func set(field string, value any) func(trace.Fields) bool {
	return func(fields trace.Fields) bool {
		fields[field] = value
		return true
	}
}

func changeRows(change func([]trace.Load) []trace.Load) func(trace.Fields) bool {
	return func(fields trace.Fields) bool {
		rows := fields["rows"].([]trace.Load)
		return len(rows) > 1 && set("rows", change(slices.Clone(rows)))(fields)
	}
}

var forgeries = []forgery{
	{"a read lacks a load", "read", changeRows(func(rows []trace.Load) []trace.Load { return rows[1:] })},
	{"a read has a load twice", "read", changeRows(func(rows []trace.Load) []trace.Load { return append(rows, rows[0]) })},
	{"a read is out of order", "read", changeRows(func(rows []trace.Load) []trace.Load { return append(rows[1:], rows[0]) })},
	{"a commit has the wrong version", "sync commit", set("version", 99)},
	{"a commit has the wrong mark", "sync commit", set("mark", net.Mark{Epoch: 1, Group: 99})},
	{"a group has the wrong size", "join", set("size", 99)},
	{"a restart has the wrong epoch", "recover", set("epoch", 1)},
	{"a repeat is committed", "judge", func(fields trace.Fields) bool {
		return fields["verdict"] == "repeat" && set("verdict", "commit")(fields)
	}},
	{"replay finds a load that was never logged", "recover", set("sizes", []any{[]any{net.Mark{Epoch: 1, Group: 99}, 1}})},
}

// apply returns the first trace that can be forged, up to the forged step.
func (f forgery) apply(t *testing.T, traces []trace.Trace) trace.Trace {
	t.Helper()
	for _, tr := range traces {
		for i, step := range tr.Steps {
			if step.Fields = maps.Clone(step.Fields); step.Action == f.action && f.change(step.Fields) {
				tr.Name, tr.Steps = f.name, append(tr.Steps[:i:i], step)
				return tr
			}
		}
	}
	t.Fatalf("no trace can be forged so that %s", f.name)
	return trace.Trace{}
}

func TestDoctoredTracesAreRejectedAtTheDoctoredStep(t *testing.T) {
	t.Parallel()
	honest := sample(t, 1)
	var doctored []trace.Trace
	for _, f := range forgeries {
		doctored = append(doctored, f.apply(t, honest))
	}
	outcomes := validate(t, trace.Module(doctored))
	for i, tr := range doctored {
		if want := fmt.Sprintf("rejected at step %d, %s", len(tr.Steps), forgeries[i].action); outcomes[tr.Name] != want {
			t.Errorf("the trace where %s is %s, and should be %s", tr.Name, outcomes[tr.Name], want)
		}
	}
}

// protocolBugs are planted bugs that break a rule of the specification.
var protocolBugs = []string{
	"commit-visible-before-it-is-durable", "labels-not-checked-at-commit", "load-joins-a-sealed-group",
	"marks-lost-by-a-checkpoint", "repeated-commit-applied-twice", "reply-before-fsync",
	"reply-from-state-that-is-not-durable", "sent-group-rolled-back", "wal-released-before-the-commit",
}

func TestTracesOfPlantedBugsAreRejected(t *testing.T) {
	t.Parallel()
	bugs, err := planted.All("..")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range protocolBugs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			i := slices.IndexFunc(bugs, func(bug planted.Bug) bool { return bug.Name == name })
			if i < 0 {
				t.Fatal("no such bug is planted")
			}
			program, err := bugs[i].Build(t.TempDir(), "./tla/internal/traces")
			if err != nil {
				t.Fatal(err)
			}
			module, err := exec.CommandContext(t.Context(), program, "-runs", "3", "-failing", "3000").Output()
			if err != nil {
				t.Fatalf("the bug gave no failing run: %v", err)
			}
			outcomes := validate(t, string(module))
			t.Log(outcomes)
			for _, outcome := range outcomes {
				// A run that fails is cut short, so a rejection at its end would prove nothing.
				if outcome != accepted && !strings.HasSuffix(outcome, ", end") {
					return
				}
			}
			t.Error("TLC objects to no step")
		})
	}
}
