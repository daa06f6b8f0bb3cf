package linearizability

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/carpooldb/carpool/model"
)

var deletesOdd = model.Input{Kind: model.Delete, Modulus: 2, Load: 1}

func judgeBoth(r *Recorder) (legal bool, result Result) {
	return porcupine.CheckOperations(model.Table(), model.Steps(r.table("t").operations)), r.Check(DefaultBudget)
}

func TestDeletesAreHeldToTheLoadsAroundThem(t *testing.T) {
	done := func(loads ...uint64) model.Output { return model.Output{Outcome: model.Done, Loads: loads} }
	async := func(id uint64) model.Operation {
		return model.Operation{Input: model.Input{Load: id, Async: true}, Output: done()}
	}
	sync := func(id uint64) model.Operation { return model.Operation{Input: model.Input{Load: id}, Output: done()} }
	read := func(loads ...uint64) model.Operation {
		return model.Operation{Input: model.Input{Kind: model.Read}, Output: done(loads...)}
	}
	remove := model.Operation{Input: deletesOdd, Output: done()}
	unknown := model.Operation{Input: deletesOdd}
	expire := remove
	expire.Async = true
	for name, c := range map[string]struct {
		history []model.Operation
		broken  string
	}{
		"it takes what it matches":         {[]model.Operation{async(1), async(2), remove, sync(3), read(2, 3)}, ""},
		"it overtakes a load":              {[]model.Operation{async(1), remove, read(1)}, "Ordered"},
		"it takes a later load":            {[]model.Operation{remove, sync(1), read()}, "Durable"},
		"it takes a load that it spares":   {[]model.Operation{sync(2), remove, read()}, "Durable"},
		"it may not have happened":         {[]model.Operation{sync(1), unknown, read(1), read()}, ""},
		"its rows come back":               {[]model.Operation{sync(1), unknown, read(), read(1)}, "Ordered"},
		"expiry does not wait for a load":  {[]model.Operation{async(1), expire, read(1)}, ""},
		"expiry takes what it can see":     {[]model.Operation{sync(1), expire, read(1)}, "Ordered"},
		"a matched load is stored twice":   {[]model.Operation{remove, sync(1), read(1, 1)}, "Once"},
		"it hides no disorder of the rest": {[]model.Operation{sync(2), sync(4), remove, read(4, 2)}, "Ordered"},
	} {
		r := &Recorder{}
		for _, o := range c.history {
			r.Begin(0, "t", o.Input).End(o.Output)
		}
		legal, result := judgeBoth(r)
		broken := ""
		if result.Violation != nil {
			broken = result.Violation.Guarantee
		}
		if legal != (c.broken == "") || broken != c.broken {
			t.Errorf("%s: the model says legal=%v, and Check says %q; want %q", name, legal, broken, c.broken)
		}
	}
}

// The histories are arbitrary. Check may miss a violation among the loads that deletes match, but only a few.
func TestCheckRefusesNoHistoryWithDeletesThatTheModelAllows(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	verdicts := map[[2]bool]int{}
	for range 5000 {
		r, loads := &Recorder{}, uint64(0)
		var open []func()
		for operations := 0; operations < 6 || len(open) > 0; {
			if len(open) > 0 && (operations == 6 || random.IntN(3) > 0) {
				i := random.IntN(len(open))
				open[i]()
				open = slices.Delete(open, i, i+1)
				continue
			}
			input, output := arbitraryOperation(random, &loads)
			call := r.Begin(operations, "t", input)
			open = append(open, func() { call.End(output) })
			operations++
		}
		legal, result := judgeBoth(r)
		if legal && result.Verdict != Ok {
			t.Fatalf("%v\nin the legal history %v", result.Violation, r.table("t").operations)
		}
		verdicts[[2]bool{legal, result.Verdict == Ok}]++
	}
	accepted, caught, missed := verdicts[[2]bool{true, true}], verdicts[[2]bool{false, false}], verdicts[[2]bool{false, true}]
	if accepted < 500 || caught < 10*missed {
		t.Errorf("%d histories are legal; of the others %d were caught and %d missed", accepted, caught, missed)
	}
}

func arbitraryOperation(random *rand.Rand, loads *uint64) (model.Input, model.Output) {
	output := model.Output{Outcome: []model.Outcome{model.Done, model.Done, model.Done, model.Unknown}[random.IntN(4)]}
	switch random.IntN(8) {
	case 0, 1:
		input := deletesOdd
		input.Async = random.IntN(3) == 0
		return input, output
	case 2, 3, 4:
		*loads++
		return model.Input{Load: *loads, Async: random.IntN(2) == 0}, output
	}
	for id := range *loads {
		if random.IntN(4) > 0 {
			output.Loads = append(output.Loads, id+1)
		}
	}
	return model.Input{Kind: model.Read}, output
}
