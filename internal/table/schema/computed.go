package schema

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// An automatic or dynamic table stores no list of the partitions that Doris would make for it. A row that no
// declared partition takes is in a computed one, whose name follows from the row's values.

// NullPiece stands for NULL in the name of a computed partition.
const NullPiece = "X"

// nullPeriod is the partition of the rows whose time is NULL.
const nullPeriod = "p" + NullPiece

// Calendar returns the calendar that names the table's computed ranges, if it has one.
func (t *Table) Calendar() (Calendar, bool) {
	if calendar, ok := t.AutoCalendar(); ok {
		return calendar, true
	}
	return t.DynamicCalendar()
}

// ComputesLists reports whether each tuple that no declared partition takes is a partition of its own.
func (t *Table) ComputesLists() bool {
	return t.Partitioning != nil && t.Partitioning.List && t.Partitioning.Auto
}

// DeclaredPartition returns the position of the declared partition with this name, in any letter case, or -1.
// A declared partition hides a computed one of the same name.
func (t *Table) DeclaredPartition(name string) int {
	if t.Partitioning == nil {
		return -1
	}
	return slices.IndexFunc(t.Partitioning.Partitions, func(p Partition) bool { return strings.EqualFold(p.Name, name) })
}

var listName = regexp.MustCompile(`^p(\w*[0-9X]|\w{49}_[0-9a-f]+)$`)

// ComputedName returns the name of a computed partition as ComputedPartition spells it, if there can be one such.
func (t *Table) ComputedName(name string) (string, bool) {
	if t.ComputesLists() {
		return name, listName.MatchString(name)
	}
	calendar, ok := t.Calendar()
	if !ok {
		return "", false
	}
	if strings.EqualFold(name, nullPeriod) {
		return nullPeriod, true
	}
	period, ok := calendar.named(name)
	return period.Name, ok && period.Lower.Year() >= 0
}

// HasPartition reports whether a name is that of a declared partition or of a computed one, with rows or without.
func (t *Table) HasPartition(name string) bool {
	_, computed := t.ComputedName(name)
	return computed || t.DeclaredPartition(name) >= 0
}

// CheckPartitions fails unless the table has all these partitions. As in Doris, a table without PARTITION BY has
// one, under its own name.
func (t *Table) CheckPartitions(tableName string, names []string) error {
	for _, name := range names {
		switch {
		case t.Partitioning == nil && name != tableName:
			return problem.New(problem.General, "Unknown partition '%s': table '%s' is not partitioned", name, tableName)
		case t.Partitioning != nil && !t.HasPartition(name):
			return problem.New(problem.General, "Unknown partition '%s': table '%s' declares none of that name", name, tableName)
		}
	}
	return nil
}

// ComputedPartition returns the partition of a row that no declared one takes. The tuple is its partition
// columns in canonical text, with nil for NULL.
func (t *Table) ComputedPartition(tuple []*string) (Partition, bool) {
	if t.ComputesLists() {
		var pieces strings.Builder
		for _, text := range tuple {
			if text == nil {
				pieces.WriteString(NullPiece)
			} else {
				pieces.WriteString(ListPiece(*text))
			}
		}
		return Partition{Name: ListName(pieces.String()), Values: [][]*string{tuple}}, true
	}
	calendar, ok := t.Calendar()
	if !ok {
		return Partition{}, false
	}
	if tuple[0] == nil {
		return Partition{Name: nullPeriod, Values: [][]*string{tuple}}, true
	}
	at, ok := t.timeOf(*tuple[0])
	period := calendar.Period(at, 0)
	return t.PeriodPartition(period), ok && period.Lower.Year() >= 0
}

func (t *Table) firstPartitionKind() Kind { return t.ByID(t.Partitioning.Columns[0]).Type.Kind }

// timeOf reads a value of the partition column. An integer is yyyyMMdd, and one that is no date, such as
// 20240230, counts as the last date below it.
func (t *Table) timeOf(text string) (time.Time, bool) {
	if t.firstPartitionKind().IsTime() {
		layout := time.DateTime[:min(len(text), len(time.DateTime))]
		at, err := time.Parse(layout, text)
		return at, err == nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 || n > 9999_12_31 {
		return time.Time{}, false
	}
	year, month, day := n/1_00_00, time.Month(n/100%100), n%100
	switch {
	case month == 0:
		return midnight(year, time.January, 0), true
	case month > time.December:
		return midnight(year, time.December, 31), true
	}
	return midnight(year, month, min(day, midnight(year, month+1, 0).Day())), true
}

// PeriodPartition returns a period of the table's calendar as a range of its partition column.
func (t *Table) PeriodPartition(period Period) Partition {
	layout := time.DateTime
	switch kind := t.firstPartitionKind(); {
	case kind.IsInteger():
		layout = "20060102"
	case kind == Date && period.Upper.Sub(period.Lower) >= 24*time.Hour:
		layout = time.DateOnly
	}
	partition := Partition{Name: period.Name, Lower: []string{period.Lower.Format(layout)}}
	switch {
	case period.Upper.Year() <= 9999:
		partition.Upper = []string{period.Upper.Format(layout)}
	case t.firstPartitionKind().IsInteger():
		partition.Upper = []string{"99991232"} // An integer goes on where the dates end.
	}
	return partition
}

// ListPiece is what a value adds to the name of its list partition: itself, and its length as Java counts it.
func ListPiece(text string) string {
	return text + strconv.Itoa(len(utf16.Encode([]rune(text))))
}

// ListName makes the joined pieces of a tuple into Doris's name for its partition.
func ListName(pieces string) string {
	const mostKept = 50
	name := []byte("p")
	if strings.HasPrefix(pieces, "-") {
		name = append(name, '_')
	}
	for _, c := range pieces {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' {
			name = append(name, byte(c))
			continue
		}
		name = strconv.AppendInt(name, int64(c), 16)
		if utf16.RuneLen(c) == 2 {
			_, second := utf16.EncodeRune(c)
			name = strconv.AppendInt(name, int64(second), 16)
		}
	}
	if len(name) <= mostKept {
		return string(name)
	}
	var hash uint32 // Java's String.hashCode.
	for _, c := range name {
		hash = 31*hash + uint32(c)
	}
	return fmt.Sprintf("%s_%x", name[:mostKept], hash)
}
