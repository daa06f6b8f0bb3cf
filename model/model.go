// Package model is the sequential specification of one Carpool table.
//
// A table is a list of accepted loads, of which a prefix is visible. The prefix may grow at any time.
//
//   - A write appends its load, unless the load is in the list already.
//   - A read returns the visible loads that are not deleted.
//   - A flush, a truncate, and a write or a delete that is not async, wait for the loads accepted so far to be visible.
//   - A truncate then clears whatever is visible.
//   - A delete then removes its loads from a prefix that has been visible since. A load that overlaps it may stay.
//
// Other clients go on while an operation waits, so such an operation is two atomic steps within its call.
// As one step, a flush would promise too much: the loads accepted during it, or the earlier ones too soon.
//
// The model is written to be read, and is too slow for more than a dozen operations. Package
// linearizability reaches the same verdicts on long histories without deletes, and also checks versions.
package model

import (
	"maps"
	"slices"

	"github.com/anishathalye/porcupine"
)

// table is the state. A read returns accepted[cleared:visible], without the deleted ones.
type table struct {
	accepted         []uint64
	cleared, visible int
	deleted          []uint64    // Sorted.
	waiting          map[int]int // For each operation between its steps, the count of loads that it awaits.
}

// step is the whole of an operation, or one half of one that waits.
type step struct {
	Operation
	id     int
	second bool
}

func (o Operation) waits() bool {
	return o.Kind == Flush || o.Kind == Truncate || o.Kind == Delete || o.Kind == Write && o.Outcome == Done && !o.Async
}

// start returns the states that an operation's first step can lead to: none if it cannot happen now.
func (t table) start(s step) []any {
	switch s.Kind {
	case Read:
		return t.read(s.Loads)
	case Write:
		landed := slices.Contains(t.accepted, s.Load)
		if s.Outcome == Done && landed || s.Outcome == LabelExists && !landed {
			return nil
		}
		if !landed {
			t.accepted = append(slices.Clip(t.accepted), s.Load)
		}
	}
	if s.waits() {
		t.waiting = maps.Clone(t.waiting)
		t.waiting[s.id] = len(t.accepted)
		if s.Kind == Delete && s.Async {
			t.waiting[s.id] = t.visible
		}
	}
	return []any{t}
}

// read returns the states in which just these loads can be seen.
func (t table) read(loads []uint64) (next []any) {
	for ; t.visible <= len(t.accepted); t.visible++ {
		seen := slices.DeleteFunc(slices.Clone(t.accepted[t.cleared:t.visible]), func(load uint64) bool { return slices.Contains(t.deleted, load) })
		if slices.Equal(seen, loads) {
			next = append(next, t)
		}
	}
	return next
}

// remove returns the states after a delete that has seen the first loads, or more.
func (t table) remove(s step, seen int) (next []any) {
	for ; seen <= len(t.accepted); seen++ {
		matched := slices.DeleteFunc(slices.Clone(t.accepted[:seen]), func(load uint64) bool { return !s.Matches(load) })
		t.deleted = slices.Compact(slices.Sorted(slices.Values(slices.Concat(t.deleted, matched))))
		t.visible = max(t.visible, seen)
		next = append(next, t)
	}
	return next
}

// finish does likewise for the second step.
func (t table) finish(s step) []any {
	awaited, started := t.waiting[s.id]
	if !started {
		return nil
	}
	t.waiting = maps.Clone(t.waiting)
	delete(t.waiting, s.id)
	t.visible = max(t.visible, awaited)
	if s.Kind == Delete {
		return t.remove(s, awaited)
	}
	if s.Kind != Truncate {
		return []any{t}
	}
	var next []any
	for ; t.visible <= len(t.accepted); t.visible++ { // More may have become visible with nobody looking.
		t.cleared = t.visible
		next = append(next, t)
	}
	return next
}

// Table returns the specification as a porcupine model, for histories made by Steps.
func Table() porcupine.Model {
	specification := porcupine.NondeterministicModel{
		Init: func() []any { return []any{table{waiting: map[int]int{}}} },
		Step: func(state, input, _ any) []any {
			t, s := state.(table), input.(step)
			if s.second {
				return t.finish(s)
			}
			return t.start(s)
		},
		Equal: func(x, y any) bool {
			a, b := x.(table), y.(table)
			return a.cleared == b.cleared && a.visible == b.visible && slices.Equal(a.deleted, b.deleted) &&
				slices.Equal(a.accepted, b.accepted) && maps.Equal(a.waiting, b.waiting)
		},
	}
	return specification.ToModel()
}

// Steps turns one table's operations into a history for Table. An operation with an unknown outcome never
// returns, so it can come after all the others, which is the same as not happening.
func Steps(history []Operation) []porcupine.Operation {
	var steps []porcupine.Operation
	for id, o := range history {
		if o.Outcome == Refused || o.Kind == Read && o.Outcome != Done {
			continue
		}
		s := porcupine.Operation{ClientId: o.Client, Input: step{o, id, false}, Call: o.Call, Return: o.Deadline()}
		steps = append(steps, s)
		if o.waits() {
			s.Input = step{o, id, true}
			steps = append(steps, s)
		}
	}
	return steps
}
