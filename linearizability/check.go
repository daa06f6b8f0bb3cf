package linearizability

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/model"
)

// Verdict is the judgement on a history.
type Verdict string

// The verdicts. Unknown means that the budget ran out, and is not a pass.
const (
	Ok      Verdict = "Ok"
	Illegal Verdict = "Illegal"
	Unknown Verdict = "Unknown"
)

// DefaultBudget suits histories of up to some tens of thousands of operations on a table.
const DefaultBudget = 50_000_000

// Result is what Check found.
type Result struct {
	Verdict Verdict
	// Violation is set if the verdict is Illegal.
	Violation *Violation
	// steps is the budget spent, over all tables.
	steps int
	// Unverified counts the acknowledged loads that the history is too short to hold to Durable: no read
	// began after they had to be visible.
	Unverified int
}

// Violation is a broken guarantee.
type Violation struct {
	Guarantee string // Durable, Once, Atomic, Ordered or Visible.
	Table     string
	Reason    string
	// operations are those that show it, starting with the one that is hardest to explain.
	operations []model.Operation
}

func (v *Violation) Error() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s is violated in table %s: %s", v.Guarantee, v.Table, v.Reason)
	for _, o := range v.operations {
		text.WriteString("\n  " + describe(o))
	}
	return text.String()
}

func describe(o model.Operation) string {
	if o.Return == model.Never {
		return fmt.Sprintf("client %d, from event %d: %v", o.Client, o.Call, o)
	}
	return fmt.Sprintf("client %d, events %d to %d: %v", o.Client, o.Call, o.Return, o)
}

// violation skips operations that are nil or repeated.
func violation(guarantee, reason string, operations ...*model.Operation) *Violation {
	v := &Violation{Guarantee: guarantee, Reason: reason}
	for i, o := range operations {
		if o != nil && !slices.Contains(operations[:i], o) {
			v.operations = append(v.operations, *o)
		}
	}
	return v
}

// Check judges the history so far, table by table in the order of their names, and stops at the first
// violation. Each table gets the direct checks and then, unless it is spread, porcupine.
//
// The budget bounds the model steps tried for each table, so the verdict does not depend on the machine.
// A step that porcupine must remember counts for several, which holds memory to about 16 bytes a step.
func (r *Recorder) Check(budget int) Result {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	result := Result{Verdict: Ok}
	for _, name := range slices.Sorted(maps.Keys(r.tables)) {
		if v := r.tables[name].check(budget, &result); v != nil {
			v.Table = name
			result.Verdict, result.Violation = Illegal, v
			break
		}
	}
	return result
}

func (t *table) check(budget int, result *Result) *Violation {
	operations, v := splitDeletes(t.operations)
	if v != nil {
		return v
	}
	f, v := gather(operations)
	if v != nil {
		return v
	}
	result.Unverified += f.unverified()
	if v := f.checkDirectly(t.spread); v != nil || t.spread {
		return v
	}
	p, v := prune(f)
	if v != nil {
		return v
	}
	return p.search(budget, result)
}
