package schema

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// ComputedQuery returns a query, in Carpool's SQL, of tuples for ComputedPartition. They are in order, and lead to
// each computed partition that has rows, some more than once. It is empty if the table has no such partitions.
func (t *Table) ComputedQuery(database, table string) string {
	calendar, hasCalendar := t.Calendar()
	if !hasCalendar && !t.ComputesLists() {
		return ""
	}
	columns := t.NamesSQL(t.Partitioning.Columns)
	if hasCalendar && t.firstPartitionKind() == DateTime {
		unit := "day"
		if slices.Contains([]string{"hour", "minute", "second"}, calendar.Unit) {
			unit = calendar.Unit
		}
		columns = "date_trunc(" + columns + ", '" + unit + "')"
	}
	var positions []string
	for i := range t.Partitioning.Columns {
		positions = append(positions, strconv.Itoa(i+1))
	}
	return "SELECT DISTINCT " + columns + " FROM " + QuoteName(database) + "." + QuoteName(table) +
		" WHERE " + allOf(t.outsideDeclared()...) + " ORDER BY " + strings.Join(positions, ", ")
}

// DynamicPartitions returns, in order, the partitions that Doris would make for a dynamic table at this time. They
// leave out the periods that overlap a declared partition. now is in the server's zone.
func (t *Table) DynamicPartitions(now time.Time, values Values) (partitions []Partition) {
	calendar, ok := t.Calendar()
	if _, dynamic := t.DynamicCalendar(); !ok || !dynamic || !t.dynamicIsOn() || !t.Partitioning.Auto {
		return nil
	}
	if zone, err := values.Zone(t.Properties[zoneProperty]); err == nil && t.Properties[zoneProperty] != "" {
		now = now.In(zone)
	}
	e := &editor{Table: t, values: values}
	first, last := t.dynamicOffsets()
	for offset := first; offset <= last; offset++ {
		made := t.PeriodPartition(calendar.Period(now, offset))
		overlaps := func(p Partition) bool { return e.below(p.Lower, made.Upper) && e.below(made.Lower, p.Upper) }
		if !slices.ContainsFunc(t.Partitioning.Partitions, overlaps) {
			partitions = append(partitions, made)
		}
	}
	return partitions
}

// dynamicOffsets returns the first and the last period that Doris makes, where 0 is the present one.
func (t *Table) dynamicOffsets() (first, last int) {
	const mostMade = 500 // Doris's max_dynamic_partition_num.
	last = int(min(t.number(dynamicPrefix+"end", 0), mostMade))
	if !strings.EqualFold(t.Properties[dynamicPrefix+"create_history_partition"], "true") {
		return 0, last
	}
	past := int(min(t.number(dynamicPrefix+"history_partition_num", 0), mostMade))
	start, err := strconv.Atoi(t.Properties[startProperty])
	if err == nil && start < 0 && start > keepAllPeriods && (past == 0 || -start < past) {
		past = min(-start, mostMade)
	}
	return -past, last
}
