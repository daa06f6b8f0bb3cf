package schema

import (
	"cmp"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// PartitioningSpec is a PARTITION BY clause.
type PartitioningSpec struct {
	List, Auto bool
	Names      []string
	// Unit is that of date_trunc, in lower case.
	Unit       string
	Partitions []AddPartition
}

// PartitionForm is the way in which a partition's values are written.
type PartitionForm uint8

// The forms, with the fields of AddPartition that each uses.
const (
	LessThan PartitionForm = iota // Upper
	Between                       // Lower and Upper
	Series                        // FROM Lower TO Upper INTERVAL Step Unit
	In                            // Values
)

// AddPartition adds a partition, or a series of them. Its values are as written.
type AddPartition struct {
	Partition
	Form        PartitionForm
	IfNotExists bool
	// HasOptions says that it came with properties or a distribution of its own, which have no effect.
	HasOptions bool
	Step       int
	// Unit is in lower case, and empty for integers.
	Unit string
}

func (e *editor) createPartitioning(spec *Spec) error {
	described := spec.Partitioning
	if described == nil {
		return nil
	}
	columns, err := e.ids(described.Names, "PARTITION BY")
	if err != nil {
		return err
	}
	for _, id := range columns {
		column := e.ByID(id)
		switch kind := column.Type.Kind; {
		case !column.Key && e.Model != Duplicate:
			return invalid("the partition column '%s' must be in the %s KEY", column.Name, e.Model)
		case described.Unit != "" && !kind.IsTime():
			return invalid("date_trunc needs a DATE or DATETIME, and column '%s' is %s", column.Name, column.Type)
		case kind.IsInteger() || kind.IsTime() || described.List && (kind.IsText() || kind == Boolean):
		default:
			return invalid("column '%s' is %s, which cannot be a partition column here", column.Name, column.Type)
		}
	}
	if described.Unit != "" && !slices.Contains(truncationUnits, described.Unit) {
		return invalid("the unit of date_trunc must be one of %s, not %q", strings.Join(truncationUnits, ", "), described.Unit)
	}
	e.Partitioning = &Partitioning{List: described.List, Columns: columns, Auto: described.Auto, Unit: described.Unit}
	for _, partition := range described.Partitions {
		if err := partition.apply(e); err != nil {
			return err
		}
	}
	return nil
}

var truncationUnits = []string{"year", "quarter", "month", "week", "day", "hour", "minute", "second"}

func (c AddPartition) apply(e *editor) error {
	if c.HasOptions {
		e.warn("the properties and the distribution of partition '%s' have no effect", c.Name)
	}
	switch p := e.Partitioning; {
	case p == nil:
		return invalid("the table has no PARTITION BY clause, so it cannot take a partition")
	case p.List && c.Form != In:
		return invalid("a LIST partition needs VALUES IN")
	case !p.List && c.Form == In:
		return invalid("a RANGE partition needs VALUES LESS THAN, VALUES [lower, upper) or FROM .. TO")
	case c.IfNotExists && e.DeclaredPartition(c.Name) >= 0:
		e.warn("partition '%s' already exists", c.Name)
		return nil
	case c.Form == In:
		return e.addList(c.Partition)
	}
	lower, err := e.bound(c.Lower)
	if err != nil {
		return err
	}
	upper, err := e.bound(c.Upper)
	if err != nil {
		return err
	}
	if c.Form == Series {
		return e.addSeries(lower, upper, c.Step, c.Unit)
	}
	return e.addRange(Partition{Name: c.Name, Lower: lower, Upper: upper}, c.Form == LessThan)
}

// DropPartition takes a partition's range or values out of the definition. A computed partition is not in it.
// The caller removes the rows.
type DropPartition struct {
	Name            string
	IfExists, Force bool
}

func (c DropPartition) apply(e *editor) error {
	switch at := e.DeclaredPartition(c.Name); {
	case e.Partitioning == nil:
		return invalid("the table has no PARTITION BY clause, so it has no partition to drop; TRUNCATE TABLE empties it")
	case at >= 0:
		e.Partitioning.Partitions = slices.Delete(e.Partitioning.Partitions, at, at+1)
		e.listed = nil
	case e.HasPartition(c.Name):
	case c.IfExists:
		e.warn("partition '%s' does not exist", c.Name)
	default:
		return invalid("Unknown partition '%s': the table declares none of that name", c.Name)
	}
	return nil
}

func (e *editor) checkRoomFor(name string) error {
	if len(e.Partitioning.Partitions) >= maxPartitions {
		return invalid("a table has at most %d partitions; AUTO PARTITION takes any row without them", maxPartitions)
	}
	if e.DeclaredPartition(name) >= 0 {
		return invalid("Duplicate partition name '%s'", name)
	}
	return CheckName("partition", name)
}

func (e *editor) partitionColumn(i int) *Column { return e.ByID(e.Partitioning.Columns[i]) }

func (e *editor) partitionValue(i int, text string) (string, error) {
	column := e.partitionColumn(i)
	canonical, err := e.values.Canonical(column.Type, text)
	if err != nil {
		return "", problem.New(problem.BadValue, "Invalid partition value for column '%s': %w", column.Name, err)
	}
	return canonical, nil
}

// bound returns a range's bound in canonical text.
func (e *editor) bound(texts []string) ([]string, error) {
	if columns := len(e.Partitioning.Columns); len(texts) > columns {
		return nil, invalid("a partition bound has %d values for %d columns", len(texts), columns)
	}
	var bound []string
	for i, text := range texts {
		canonical, err := e.partitionValue(i, text)
		if err != nil {
			return nil, err
		}
		bound = append(bound, canonical)
	}
	return bound, nil
}

// below reports whether the lower bound lies under the upper bound. A missing value is the least of its type.
func (e *editor) below(lower, upper []string) bool {
	if len(upper) == 0 {
		return true
	}
	for i := range min(len(lower), len(upper)) {
		if order := e.values.Compare(e.partitionColumn(i).Type, lower[i], upper[i]); order != 0 {
			return order < 0
		}
	}
	return len(lower) < len(upper)
}

// addRange puts a range in order. With fill, it starts where the range before it ends.
func (e *editor) addRange(added Partition, fill bool) error {
	if err := e.checkRoomFor(added.Name); err != nil {
		return err
	}
	ranges := e.Partitioning.Partitions
	// The first range that starts at or above the new one's end.
	at, _ := slices.BinarySearchFunc(ranges, added, func(other, added Partition) int {
		if e.below(other.Lower, added.Upper) {
			return -1
		}
		return 1
	})
	if at > 0 {
		before := ranges[at-1]
		if fill {
			added.Lower = before.Upper
		}
		if e.below(added.Lower, before.Upper) || fill && !e.below(added.Lower, added.Upper) {
			return invalid("partition '%s' overlaps partition '%s'", added.Name, before.Name)
		}
	}
	if !e.below(added.Lower, added.Upper) {
		return invalid("partition '%s' is empty: its lower bound is not below its upper bound", added.Name)
	}
	e.Partitioning.Partitions = slices.Insert(ranges, at, added)
	return nil
}

func (e *editor) addList(described Partition) error {
	if err := e.checkRoomFor(described.Name); err != nil {
		return err
	}
	added := Partition{Name: described.Name}
	for _, texts := range described.Values {
		if columns := len(e.Partitioning.Columns); len(texts) != columns {
			return invalid("partition '%s' has a tuple of %d values for %d columns", added.Name, len(texts), columns)
		}
		tuple := make([]*string, len(texts))
		for i, text := range texts {
			if text == nil {
				continue
			}
			canonical, err := e.partitionValue(i, *text)
			if err != nil {
				return err
			}
			tuple[i] = &canonical
		}
		added.Values = append(added.Values, tuple)
	}
	if e.listed == nil {
		e.listed = map[string]string{}
		for _, other := range e.Partitioning.Partitions {
			if err := e.claimValues(other); err != nil {
				return err
			}
		}
	}
	e.Partitioning.Partitions = append(e.Partitioning.Partitions, added)
	return e.claimValues(added)
}

// claimValues fails if another list partition takes one of this one's tuples, or both take all other rows.
func (e *editor) claimValues(partition Partition) error {
	tuples := partition.Values
	if len(tuples) == 0 {
		tuples = [][]*string{nil}
	}
	for _, tuple := range tuples {
		key := tupleSQL(tuple)
		if other, taken := e.listed[key]; taken {
			return invalid("partitions '%s' and '%s' both take (%s)", other, partition.Name, cmp.Or(key, "all other values"))
		}
		e.listed[key] = partition.Name
	}
	return nil
}
