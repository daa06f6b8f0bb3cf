package linearizability

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/carpooldb/carpool/model"
)

// record plays operations on table "t", one after another: w1 and a1 write load 1, visibly and async;
// "r 1 2 v5" reads two loads at version 5; f flushes; t truncates. A last word gives another outcome.
func record(t *testing.T, history *Recorder, script string) *Recorder {
	t.Helper()
	number := func(word string) uint64 {
		n, err := strconv.ParseUint(word, 10, 64)
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	kinds := map[byte]model.Kind{'r': model.Read, 'f': model.Flush, 't': model.Truncate}
	outcomes := map[string]model.Outcome{"unknown": model.Unknown, "exists": model.LabelExists, "refused": model.Refused}
	for line := range strings.SplitSeq(script, ";") {
		words := strings.Fields(line)
		input, output := model.Input{Kind: kinds[words[0][0]], Async: words[0][0] == 'a'}, model.Output{Outcome: model.Done}
		if input.Kind == model.Write {
			input.Load = number(words[0][1:])
		}
		for _, word := range words[1:] {
			if outcome, ok := outcomes[word]; ok {
				output.Outcome = outcome
			} else if word[0] == 'v' {
				output.Version = number(word[1:])
			} else {
				output.Loads = append(output.Loads, number(word))
			}
		}
		history.Begin(0, "t", input).End(output)
	}
	return history
}

func TestViolationsNameTheirGuarantee(t *testing.T) {
	for _, c := range []struct{ script, ordered, spread string }{
		{"a1; r; w2; r 1 2", "", ""},
		{"a1; a2; f; r 2", "Durable", "Durable"},
		{"a1 unknown; a1 exists; f; r", "Durable", "Durable"},
		{"a1 refused; a1 exists", "Durable", "Durable"},
		{"a1 unknown; r 1; r", "Durable", "Durable"},
		{"w1; t; w2; r", "Durable", "Durable"},
		{"w1; t refused; r", "Durable", "Durable"},
		{"w1; t; r", "", ""},
		{"w1; t unknown; r 1; w2; r", "", ""},
		{"w1; t unknown; r; w2; r", "Visible", ""},
		{"w1; r 1 1", "Once", "Once"},
		{"w1; r 1; r 1 1", "Once", "Once"},
		{"w1; t; w1", "Once", "Once"},
		{"w1 unknown; r 1; w1", "Once", "Once"},
		{"w1 unknown; w1; r 1", "", ""},
		{"w1 refused; r 1", "Atomic", "Atomic"},
		{"w1 refused; r 1; w1", "Atomic", "Atomic"},
		{"r 1", "Atomic", "Atomic"},
		{"a1; a2; r 2 1", "Ordered", ""},
		{"w1 unknown; w2; r 2; r 2 1", "", ""},
		{"w1; w2 unknown; w3 unknown; r 1 2 3; r 1 3 2", "Ordered", ""},
		{"w1 unknown; w2 unknown; r 1 2; r 2 1", "Ordered", ""},
		{"a1; t; r 1", "Ordered", "Ordered"},
		{"w1; r; r 1", "Visible", "Visible"},
		{"a1; a2; a3; r 1 3", "Visible", ""},
		{"a1; a2; r 1 2; r 1; r 1 2", "Visible", "Visible"},
		{"w1; r 1 v3; r 1 v2", "Visible", "Visible"},
		{"a1; r v2; r 1 v2", "Visible", "Visible"},
		{"a1; r v1; r 1 v2; r 1; r 1 v2; r 1 v3", "", ""},
	} {
		history := record(t, &Recorder{}, c.script)
		for _, want := range []string{c.ordered, c.spread} {
			result := history.Check(DefaultBudget)
			if want == "" && result.Verdict != Ok || want != "" && (result.Verdict != Illegal || result.Violation.Guarantee != want) {
				t.Errorf("%s (spread: %v): got %+v, want %q", c.script, history.tables["t"].spread, result, want)
			}
			history.Spread("t")
		}
	}
}

func TestForgivingALoadExcusesOnlyItsAcceptance(t *testing.T) {
	for _, c := range []struct {
		before, after string
		want          Verdict
	}{
		{"a1; a1 exists; a2", "f; r 2", Ok},
		{"a1; a2", "f; r 1 2", Ok},
		{"a1", "a1; f; r 1", Ok},
		{"a1; a2", "f; r 1", Illegal},
		{"a1", "a1; f; r", Illegal},
		{"w1", "f; r", Illegal},
		{"a1; r 1", "f; r", Illegal},
	} {
		history := record(t, &Recorder{}, c.before)
		history.Forgive("t", 1)
		if got := record(t, history, c.after).Check(DefaultBudget); got.Verdict != c.want {
			t.Errorf("%s, forgiven, %s: got %+v", c.before, c.after, got)
		}
	}
}

func TestForgivingCoversAReplyOnItsWay(t *testing.T) {
	history := &Recorder{}
	call := history.Begin(1, "t", model.Input{Load: 1, Async: true})
	history.Forgive("t", 1)
	call.End(model.Output{Outcome: model.Done})
	if result := record(t, history, "f; r").Check(DefaultBudget); result.Verdict != Ok {
		t.Fatalf("got %+v", result)
	}
}

func TestTablesAreJudgedApart(t *testing.T) {
	history := record(t, &Recorder{}, "w1; r 1")
	history.Begin(0, "u", model.Input{Kind: model.Read}).End(model.Output{Outcome: model.Done, Loads: []uint64{1}})
	if v := history.Check(DefaultBudget).Violation; v == nil || v.Table != "u" {
		t.Fatalf("got %v", v)
	}
}

func TestCallThatNeverEndsMayLand(t *testing.T) {
	history := &Recorder{}
	history.Begin(1, "t", model.Input{Load: 1})
	if result := record(t, history, "f; r; r 1").Check(DefaultBudget); result.Verdict != Ok {
		t.Fatalf("got %+v", result)
	}
}

func TestLoadsThatNoReadVouchesForAreCounted(t *testing.T) {
	result := record(t, &Recorder{}, "w1; a2; r 1; w3; w4 unknown").Check(DefaultBudget)
	if result.Verdict != Ok || result.Unverified != 2 {
		t.Fatalf("got %+v", result)
	}
}

func TestBudgetIsCountedInSteps(t *testing.T) {
	history := simulated.generate(rand.New(rand.NewPCG(1, 0)))
	full := history.Check(DefaultBudget)
	if exact := history.Check(full.steps); full.Verdict != Ok || exact != full {
		t.Fatalf("got %+v and then %+v", full, exact)
	}
	if half := history.Check(full.steps / 2); half.Verdict != Unknown {
		t.Fatalf("half the budget gave %+v", half)
	}
}

func TestRecordsFromManyGoroutines(t *testing.T) {
	var history Recorder
	var mutex sync.Mutex
	var table []uint64
	var clients sync.WaitGroup
	for client := range 8 {
		clients.Go(func() {
			defer history.Note("clients", "running")()
			for i := range 100 {
				input := model.Input{Kind: model.Kind(i % 2), Load: uint64(client*100 + i)}
				call, output := history.Begin(client, "t", input), model.Output{Outcome: model.Done}
				mutex.Lock()
				if input.Kind == model.Write {
					table = append(table, input.Load)
				} else {
					output.Loads = slices.Clip(table)
				}
				mutex.Unlock()
				call.End(output)
			}
		})
	}
	clients.Wait()
	if result := history.Check(DefaultBudget); result.Verdict != Ok || len(history.tables["t"].operations) != 800 {
		t.Fatalf("got %+v", result)
	}
}

func TestDrawingShowsTheViolationAndTheNotesNearIt(t *testing.T) {
	history := &Recorder{}
	history.Note("backend 1", "long ago")()
	history.Note("network", "lasting partition")
	record(t, history, strings.Repeat("f;", drawnEvents)+"a1")
	history.Note("backend 1", "power cut <script>")()
	history.Begin(1, "t", model.Input{Load: 2, Label: "<script>"})
	v := record(t, history, "f; r").Check(DefaultBudget).Violation
	var page strings.Builder
	if err := history.WriteHTML(&page, v); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{
		"a read lacks load 1": true, "async write 1": true, "power cut": true, "lasting partition": true,
		"long ago": false, "cut <script>": false,
	} {
		if strings.Contains(page.String(), text) != want {
			t.Errorf("the page has %q: %v", text, !want)
		}
	}
	if history.WriteHTML(&page, nil) == nil {
		t.Error("drew a violation that does not exist")
	}
}
