package linearizability

import (
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/model"
)

// Pruning relies on reads being prefixes of each other, which deletes undo. So the loads that any delete matches are
// taken out of the history, and the rest is judged in full. Those loads get only the checks here: their order is not
// judged, nor that a delete takes all of them at once. That can hide a violation, and never invents one.

// splitDeletes returns the history without its deletes and their loads, and checks those.
func splitDeletes(operations []model.Operation) ([]model.Operation, *Violation) {
	var deletes []*model.Operation
	for i := range operations {
		if o := &operations[i]; o.Kind == model.Delete && o.Outcome != model.Refused {
			deletes = append(deletes, o)
		}
	}
	if len(deletes) == 0 {
		return operations, nil
	}
	matched := func(id uint64) bool {
		return slices.ContainsFunc(deletes, func(d *model.Operation) bool { return d.Matches(id) })
	}
	var all, rest []model.Operation
	for _, o := range operations {
		if o.Kind == model.Delete && !o.Async {
			o.Kind = model.Flush
		}
		all = append(all, o)
		if o.Kind != model.Write || !matched(o.Load) {
			o.Loads = slices.DeleteFunc(slices.Clone(o.Loads), matched)
			rest = append(rest, o)
		}
	}
	f, v := gather(all)
	if v != nil {
		return nil, v
	}
	for _, l := range f.loads {
		if matched(l.id) && l.write != nil {
			if v := f.checkDeletable(l, deletes); v != nil {
				return nil, v
			}
		}
	}
	return rest, nil
}

// checkDeletable holds a load to being there until something may have removed it, and to being gone once something has.
func (f *facts) checkDeletable(l *load, deletes []*model.Operation) *Violation {
	removers := slices.Clone(f.truncates)
	for _, d := range deletes {
		if d.Matches(l.id) {
			removers = append(removers, d)
		}
	}
	// gone is the first reply to show that it has been removed.
	var gone *model.Operation
	for _, remover := range removers {
		known := min(returnOf(l.ack), returnOf(l.read))
		if remover.Async {
			known = returnOf(l.shown)
		}
		if remover.Outcome == model.Done && known < remover.Call {
			gone = firstToReturn(gone, remover)
		}
	}
	for _, read := range f.reads {
		if slices.Contains(read.Loads, l.id) {
			if returnOf(gone) < read.Call {
				return violation("Ordered", fmt.Sprintf("load %d is read after it was removed", l.id), read, gone, l.write)
			}
		} else if returnOf(l.shown) < read.Call {
			mayHaveRemoved := func(o *model.Operation) bool { return o.Call < read.Return && l.write.Call < o.Deadline() }
			if !slices.ContainsFunc(removers, mayHaveRemoved) {
				return violation("Durable", fmt.Sprintf("a read lacks load %d, which nothing can have removed", l.id), read, l.write, l.shown)
			}
			gone = firstToReturn(gone, read)
		}
	}
	return nil
}
