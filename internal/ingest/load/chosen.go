package load

import (
	"fmt"
	"maps"
	"slices"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// maxFilledPartitions bounds the names that a load notes. An automatic table could have one for each row.
const maxFilledPartitions = 4096

var errTooManyPartitions = problem.New(problem.TooLarge,
	"the rows go to more than %d partitions, which is too many for PARTITION (*)", maxFilledPartitions)

// choosePartitions returns the named partitions, as the table spells them. Nil means that all take rows.
func choosePartitions(plan *Plan, names []string) (map[string]bool, error) {
	def := plan.table.Def
	if err := def.CheckPartitions(plan.table.Name, names); err != nil {
		return nil, err
	}
	if len(names) == 0 || def.Partitioning == nil {
		return nil, nil
	}
	chosen := map[string]bool{}
	for _, name := range names {
		if at := def.DeclaredPartition(name); at >= 0 {
			chosen[def.Partitioning.Partitions[at].Name] = true
		} else {
			spelled, _ := def.ComputedName(name)
			chosen[spelled] = true
		}
	}
	return chosen, nil
}

// checkPartition refuses the converted row unless a partition of the load takes it.
func (w *Writer) checkPartition() *RowError {
	def := w.plan.table.Def
	if def.Partitioning.Auto && w.chosen == nil && !w.options.NotePartitions {
		return nil
	}
	name, found := w.findPartition()
	if found && (w.chosen == nil || w.chosen[name]) {
		w.noteFilled(name)
		return nil
	}
	where := ""
	if found {
		where = fmt.Sprintf("; it belongs in partition '%s', which the load does not name", name)
	}
	return &RowError{Cause: problem.New(problem.BadValue, "no partition for this tuple (%s)%s", w.plan.partitions.describe(def, w.cells), where)}
}

func (w *Writer) findPartition() (name string, found bool) {
	def := w.plan.table.Def
	if at := w.plan.partitions.find(w.cells); at >= 0 {
		return def.Partitioning.Partitions[at].Name, true
	}
	if !def.Partitioning.Auto {
		return "", false
	}
	computed, ok := def.ComputedPartition(w.plan.partitions.tuple(w.cells))
	return computed.Name, ok && def.DeclaredPartition(computed.Name) < 0
}

func (w *Writer) noteFilled(name string) {
	if !w.options.NotePartitions {
		return
	}
	if w.filled == nil {
		w.filled = map[string]bool{}
	}
	w.filled[name] = true
}

// FilledPartitions names the partitions that the open load has given a row. It needs Options.NotePartitions.
func (w *Writer) FilledPartitions() []string {
	if w.table.Def.Partitioning == nil && w.counts.Loaded > 0 {
		return []string{w.table.Name}
	}
	return slices.Sorted(maps.Keys(w.filled))
}
