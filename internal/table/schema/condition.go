package schema

import (
	"slices"
	"strings"
)

// PartitionCondition returns a condition, in Carpool's SQL, that is true exactly for the rows that a load puts in
// these partitions. For other rows it is false or NULL.
func (t *Table) PartitionCondition(tableName string, partitions []string) (where string, err error) {
	if err := t.CheckPartitions(tableName, partitions); err != nil {
		return "", err
	}
	if len(partitions) == 0 {
		return "FALSE", nil
	}
	if t.Partitioning == nil {
		return "TRUE", nil
	}
	named := make([]bool, len(t.Partitioning.Partitions))
	var computed []string
	for _, name := range partitions {
		if at := t.DeclaredPartition(name); at >= 0 {
			named[at] = true
		} else {
			spelled, _ := t.ComputedName(name)
			computed = append(computed, spelled)
		}
	}
	var declared []Partition
	for at, partition := range t.Partitioning.Partitions {
		if named[at] {
			declared = append(declared, partition)
		}
	}
	choices := t.inDeclared(declared)
	if len(computed) > 0 {
		choices = append(choices, allOf(append(t.outsideDeclared(), t.inComputed(computed))...))
	}
	return anyOf(choices...), nil
}

// inDeclared returns conditions of which one holds for each row of these partitions, which are in the table's order.
func (t *Table) inDeclared(partitions []Partition) (choices []string) {
	if !t.Partitioning.List {
		return mapSlice(joinRanges(partitions), t.inRange)
	}
	if slices.ContainsFunc(partitions, takesTheRest) {
		choices = append(choices, t.unlisted())
	}
	return append(choices, t.inLists(partitions)...)
}

// outsideDeclared returns conditions that all hold for a row that no declared partition takes.
func (t *Table) outsideDeclared() []string {
	declared := t.Partitioning.Partitions
	switch {
	case slices.ContainsFunc(declared, takesTheRest) && t.Partitioning.List:
		return []string{"FALSE"}
	case t.Partitioning.List:
		return []string{t.unlisted()}
	}
	return mapSlice(joinRanges(declared), func(p Partition) string {
		var sides []string
		if len(p.Lower) > 0 {
			sides = append(sides, t.under(p.Lower, 0))
		}
		if len(p.Upper) > 0 {
			sides = append(sides, t.atOrAbove(p.Upper, 0))
		}
		return anyOf(sides...)
	})
}

func (t *Table) inComputed(names []string) string {
	if t.ComputesLists() {
		// A name may be cut short, so the values cannot be read back from it.
		return "auto_partition_name('list', " + t.NamesSQL(t.Partitioning.Columns) + ") IN (" + strings.Join(mapSlice(names, QuoteText), ", ") + ")"
	}
	calendar, _ := t.Calendar()
	var choices []string
	var ranges []Partition
	for _, name := range slices.Sorted(slices.Values(names)) {
		if name == nullPeriod {
			choices = append(choices, t.partitionColumnSQL(0)+" IS NULL")
			continue
		}
		period, _ := calendar.named(name)
		ranges = append(ranges, t.PeriodPartition(period))
	}
	return anyOf(append(choices, mapSlice(joinRanges(ranges), t.inRange)...)...)
}

// joinRanges makes one range of each run in which a range starts where the one before it ends.
func joinRanges(ranges []Partition) (joined []Partition) {
	for _, next := range ranges {
		last := len(joined) - 1
		if last >= 0 && len(next.Lower) > 0 && slices.Equal(joined[last].Upper, next.Lower) {
			joined[last].Upper = next.Upper
		} else {
			joined = append(joined, next)
		}
	}
	return joined
}

func (t *Table) inRange(p Partition) string {
	var sides []string
	if len(p.Lower) > 0 {
		sides = append(sides, t.atOrAbove(p.Lower, 0))
	}
	if len(p.Upper) > 0 {
		sides = append(sides, t.under(p.Upper, 0))
	}
	return allOf(sides...)
}

// atOrAbove compares the partition columns, from the one given on, with a bound. NULL is below every value, and a
// row that matches a short bound is not below it.
func (t *Table) atOrAbove(bound []string, from int) string {
	column, text := t.partitionColumnSQL(from), QuoteText(bound[from])
	if from == len(bound)-1 {
		return column + " >= " + text
	}
	return anyOf(column+" > "+text, allOf(column+" = "+text, t.atOrAbove(bound, from+1)))
}

// under is the opposite of atOrAbove.
func (t *Table) under(bound []string, from int) string {
	column, text := t.partitionColumnSQL(from), QuoteText(bound[from])
	choices := []string{column + " < " + text, column + " IS NULL"}
	if from < len(bound)-1 {
		choices = append(choices, allOf(column+" = "+text, t.under(bound, from+1)))
	}
	return anyOf(choices...)
}

func takesTheRest(p Partition) bool { return len(p.Values) == 0 }

// inLists returns conditions of which one holds for each tuple that these partitions list.
func (t *Table) inLists(partitions []Partition) (choices []string) {
	var singles []string
	for _, partition := range partitions {
		for _, tuple := range partition.Values {
			if len(tuple) == 1 && tuple[0] != nil {
				singles = append(singles, QuoteText(*tuple[0]))
			} else {
				choices = append(choices, t.equals(tuple))
			}
		}
	}
	if len(singles) > 0 {
		choices = append(choices, t.partitionColumnSQL(0)+" IN ("+strings.Join(singles, ", ")+")")
	}
	return choices
}

func (t *Table) unlisted() string {
	return "(" + anyOf(t.inLists(t.Partitioning.Partitions)...) + ") IS NOT TRUE"
}

func (t *Table) equals(tuple []*string) string {
	tests := make([]string, len(tuple))
	for i, text := range tuple {
		if text == nil {
			tests[i] = t.partitionColumnSQL(i) + " IS NULL"
		} else {
			tests[i] = t.partitionColumnSQL(i) + " = " + QuoteText(*text)
		}
	}
	return allOf(tests...)
}

func (t *Table) partitionColumnSQL(i int) string {
	return QuoteName(t.ByID(t.Partitioning.Columns[i]).Name)
}

func anyOf(conditions ...string) string { return joinConditions(conditions, " OR ", "FALSE") }
func allOf(conditions ...string) string { return joinConditions(conditions, " AND ", "TRUE") }

func joinConditions(conditions []string, operator, ifNone string) string {
	switch len(conditions) {
	case 0:
		return ifNone
	case 1:
		return conditions[0]
	}
	return "(" + strings.Join(conditions, operator) + ")"
}
