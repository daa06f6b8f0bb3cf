package linearizability

import (
	"flag"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/model"
)

// TestMain gives rapid more cases than its default. The command line overrides that.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.checks", "3000"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func TestPruningAgreesWithTheModel(t *testing.T) {
	verdicts := map[Verdict]int{}
	property.Check(t, func(t *rapid.T) {
		w := workload{
			operations: rapid.IntRange(3, 9).Draw(t, "operations"),
			clients:    rapid.IntRange(1, 3).Draw(t, "clients"),
			truncates:  rapid.SampledFrom([]int{250, 100, 0}).Draw(t, "truncates"),
			unknown:    rapid.SampledFrom([]int{0, 100, 300}).Draw(t, "unknown"),
			reads:      350, flushes: 50,
		}
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), rapid.Uint64().Draw(t, "stream")))
		history := w.generate(random)
		table := history.tables["t"]
		if rapid.Bool().Draw(t, "unfinished") {
			table.operations = table.operations[:w.operations]
		}
		changes := rapid.SampledFrom([]int{1, 2, 3, 0}).Draw(t, "changes")
		for range changes {
			doctor(random, table.operations)
		}
		want := Illegal
		if porcupine.CheckOperations(model.Table(), model.Steps(table.operations)) {
			want = Ok
		}
		got := history.Check(DefaultBudget)
		verdicts[got.Verdict]++
		table.spread = true
		spread := history.Check(DefaultBudget)
		if got.Verdict != want || changes == 0 && want != Ok || want == Ok && spread.Verdict != Ok {
			var lines []string
			for _, o := range table.operations {
				lines = append(lines, describe(o))
			}
			t.Fatalf("the model says %s, Check %+v, and Check if spread %+v, of\n%s", want, got, spread, strings.Join(lines, "\n"))
		}
	})
	if verdicts[Ok] < verdicts[Illegal]/10 || verdicts[Illegal] < verdicts[Ok]/10 {
		t.Fatalf("the histories are too one-sided to compare much: %v", verdicts)
	}
}

func TestLegalHistoriesPassWellWithinTheBudget(t *testing.T) {
	stormy := workload{operations: 300, clients: 16, reads: 300, truncates: 100, unknown: 300}
	unread := workload{operations: 20_000, clients: 16, truncates: 1, unknown: 30}
	for w, seeds := range map[workload]uint64{simulated: 1000, stormy: 50, long: 1, unread: 1} {
		most := 0
		for seed := range seeds {
			result := w.generate(rand.New(rand.NewPCG(seed, 0))).Check(DefaultBudget / 2)
			if result.Verdict != Ok || result.Unverified != 0 {
				t.Fatalf("%+v, seed %d: %+v", w, seed, result)
			}
			most = max(most, result.steps)
		}
		t.Logf("%+v: at most %d steps", w, most)
	}
}

func TestDoctoredHistoriesGetAVerdict(t *testing.T) {
	illegal := 0
	for seed := range uint64(1000) {
		random := rand.New(rand.NewPCG(seed, 0))
		history := simulated.generate(random)
		doctor(random, history.tables["t"].operations)
		switch history.Check(DefaultBudget).Verdict {
		case Unknown:
			t.Fatalf("seed %d ran out of budget", seed)
		case Illegal:
			illegal++
		}
	}
	if illegal < 100 {
		t.Fatalf("only %d histories were found illegal", illegal)
	}
}

func TestStaleReadLateInALongHistoryIsFound(t *testing.T) {
	history := long.generate(rand.New(rand.NewPCG(1, 0)))
	history.Begin(0, "t", model.Input{Kind: model.Truncate}).End(model.Output{Outcome: model.Done})
	record(t, history, "w100001; r 100001; w100002; r 100001; r 100001 100002")
	if result := history.Check(DefaultBudget); result.Verdict != Illegal {
		t.Fatalf("got %+v", result)
	}
}

func BenchmarkCheck(b *testing.B) {
	for name, w := range map[string]workload{"simulated": simulated, "long": long} {
		b.Run(name, func(b *testing.B) {
			var histories []*Recorder
			for seed := range uint64(60_000 / w.operations) {
				histories = append(histories, w.generate(rand.New(rand.NewPCG(seed, 0))))
			}
			for i := 0; b.Loop(); i++ {
				if result := histories[i%len(histories)].Check(DefaultBudget); result.Verdict != Ok {
					b.Fatalf("%+v", result)
				}
			}
		})
	}
}

func TestLoadWithoutAStepStillCannotPrecedeItsCall(t *testing.T) {
	history := record(t, &Recorder{}, "w1; w3 unknown")
	read := history.Begin(1, "t", model.Input{Kind: model.Read})
	record(t, history, "t; w2")
	read.End(model.Output{Outcome: model.Done, Loads: []uint64{1, 2, 3}})
	if result := history.Check(DefaultBudget); result.Verdict != Illegal {
		t.Fatalf("one read saw loads from both sides of a truncate, and got %+v", result)
	}
}
