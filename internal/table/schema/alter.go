package schema

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// Change is one clause of ALTER TABLE.
type Change interface{ apply(*editor) error }

// Alter returns the table that the changes make of old, and any warnings. It leaves old as it is. No change
// needs stored rows to be rewritten.
func Alter(old *Table, changes []Change, values Values) (*Table, []string, error) {
	e := &editor{Table: old.clone(), values: values}
	for _, change := range changes {
		if err := change.apply(e); err != nil {
			return nil, nil, err
		}
	}
	if err := e.validate(); err != nil {
		return nil, nil, err
	}
	return e.Table, e.warnings, nil
}

// clone copies the parts that a change edits in place.
func (t *Table) clone() *Table {
	copied := *t
	copied.Columns, copied.Indexes = slices.Clone(t.Columns), slices.Clone(t.Indexes)
	copied.Properties = maps.Clone(t.Properties)
	if t.Partitioning != nil {
		copied.Partitioning = new(*t.Partitioning)
		copied.Partitioning.Partitions = slices.Clone(t.Partitioning.Partitions)
	}
	return &copied
}

// Place is FIRST, AFTER a column, or neither.
type Place struct {
	First bool
	After string
}

// insert puts a column in its place, or else at the position otherwise.
func (e *editor) insert(column Column, place Place, otherwise int) error {
	at := otherwise
	if place.First {
		at = 0
	} else if place.After != "" {
		after, err := e.position(place.After, "AFTER")
		if err != nil {
			return err
		}
		at = after + 1
	}
	e.Columns = slices.Insert(e.Columns, at, column)
	return nil
}

// AddColumn adds a column, which older rows read as its default.
type AddColumn struct {
	ColumnSpec
	Place
	IfNotExists bool
}

func (c AddColumn) apply(e *editor) error {
	if c.IfNotExists && e.Find(c.Name) >= 0 {
		e.warn("column '%s' already exists", c.Name)
		return nil
	}
	column, err := e.newColumn(c.Column)
	if err != nil {
		return err
	}
	column.Key = column.Key || e.Model == Aggregate && column.Aggregation == ""
	column.Backfill = column.Default
	if column.DefaultNow {
		now, err := e.values.Canonical(column.Type, truncateTime(e.values.Now, column.Type))
		if err != nil {
			return err
		}
		column.Backfill = &now
	}
	if column.NotNull && column.Backfill == nil {
		return invalid("the new column '%s' is NOT NULL, so it needs a DEFAULT for the rows that exist", column.Name)
	}
	if column.Aggregation == Sum && column.Backfill != nil && strings.Trim(*column.Backfill, "-0.") != "" {
		// Each stored row would add the default, and compaction changes how many rows are stored.
		return invalid("the default of the new SUM column '%s' must be zero", column.Name)
	}
	// As in Doris, a key column goes after the other keys, and any other after the visible columns.
	end := 0
	for i, other := range e.Columns {
		if other.Key || !column.Key && !other.Hidden {
			end = i + 1
		}
	}
	return e.insert(column, c.Place, end)
}

// truncateTime cuts a time's text to what t holds, so that it is not rounded into the future.
func truncateTime(text string, t Type) string {
	length := len("2006-01-02")
	if t.Kind == DateTime {
		length = len("2006-01-02 15:04:05.") + t.Scale
	}
	return strings.TrimSuffix(text[:min(length, len(text))], ".")
}

// DropColumn drops a column. Its ID is never used again, so its values cannot come back.
type DropColumn struct {
	Name     string
	IfExists bool
}

func (c DropColumn) apply(e *editor) error {
	at, err := e.position(c.Name, "DROP COLUMN")
	if err != nil {
		if c.IfExists {
			e.warn("column '%s' does not exist", c.Name)
			return nil
		}
		return err
	}
	column := e.Columns[at]
	switch {
	case column.Key && e.Model != Duplicate:
		return invalid("the key column '%s' cannot be dropped: rows with different keys would become one", column.Name)
	case column.ID == e.SequenceColumn:
		return invalid("the sequence column '%s' cannot be dropped", column.Name)
	case e.isPartitionColumn(column.ID):
		return invalid("the partition column '%s' cannot be dropped", column.Name)
	}
	if err := e.forgetExpiryColumn(column); err != nil {
		return err
	}
	e.Columns = slices.Delete(e.Columns, at, at+1)
	e.Indexes = slices.DeleteFunc(e.Indexes, func(index Index) bool { return slices.Contains(index.Columns, column.ID) })
	if e.Distribution != nil && slices.Contains(e.Distribution.Columns, column.ID) {
		e.Distribution = &Distribution{Buckets: e.Distribution.Buckets}
	}
	return nil
}

func (t *Table) isPartitionColumn(id uint32) bool {
	return t.Partitioning != nil && slices.Contains(t.Partitioning.Columns, id)
}

// RenameColumn gives a column another name.
type RenameColumn struct{ From, To string }

func (c RenameColumn) apply(e *editor) error {
	at, err := e.position(c.From, "RENAME COLUMN")
	if err != nil {
		return err
	}
	column := &e.Columns[at]
	column.Name = "" // So that the new name may differ only in letter case.
	if err := e.checkFreeName(c.To); err != nil {
		return err
	}
	column.Name = c.To
	if column.ID == e.SequenceColumn {
		e.Properties[sequenceProperty] = c.To
	}
	if column.ID == e.Expiry.Column {
		e.Properties[expiryColumnProperty] = c.To
	}
	return nil
}

// ModifyColumn widens a column, or changes its default, comment or place. A Type with no Kind keeps the old.
type ModifyColumn struct {
	ColumnSpec
	Place
}

func (c ModifyColumn) apply(e *editor) error {
	at, err := e.position(c.Name, "MODIFY COLUMN")
	if err != nil {
		return err
	}
	column := e.Columns[at]
	if c.Key && !column.Key || c.Aggregation != "" && c.Aggregation != column.Aggregation {
		return problem.New(problem.NotSupported, "changing the key or the aggregation of column '%s' is not supported", column.Name)
	}
	if c.NotNull && !column.NotNull {
		return problem.New(problem.NotSupported, "making column '%s' NOT NULL is not supported: it may hold NULLs", column.Name)
	}
	if c.Type.Kind != 0 {
		if err := e.widen(&column, c.Type); err != nil {
			return err
		}
	}
	if c.HasNullability {
		column.NotNull = c.NotNull
	}
	if c.HasDefault {
		column.Default, column.DefaultNow = c.Default, c.DefaultNow
	}
	if c.HasComment {
		column.Comment = c.Comment
	}
	if err := e.checkTypeAndDefault(&column); err != nil {
		return err
	}
	e.Columns = slices.Delete(e.Columns, at, at+1)
	return e.insert(column, c.Place, at)
}

func (e *editor) widen(column *Column, wider Type) error {
	if err := wider.validate(); err != nil {
		return err
	}
	old := column.Type
	if !old.Widens(wider) {
		return problem.New(problem.NotSupported, "changing column '%s' from %s to %s is not supported: the new type must hold every old value exactly",
			column.Name, old, wider)
	}
	sameText := old.Kind.IsText() || wider.Kind.IsInteger() || old.String() == wider.String()
	if e.isPartitionColumn(column.ID) && !sameText {
		return problem.New(problem.NotSupported, "changing the partition column '%s' from %s to %s is not supported", column.Name, old, wider)
	}
	if column.ID == e.Expiry.Column && old.Kind != wider.Kind {
		e.warn("the dates in the %s '%s' become midnights, so their rows expire a day sooner", expiryColumnProperty, column.Name)
	}
	column.Type = wider
	if column.Backfill == nil || sameText {
		return nil
	}
	text := *column.Backfill
	if narrow, err := strconv.ParseFloat(text, 32); old.Kind == Float && err == nil {
		// Compaction may have stored the backfill as a FLOAT already, and all old rows must agree.
		text = strconv.FormatFloat(narrow, 'g', -1, 64)
	}
	text, err := e.values.Canonical(wider, text)
	column.Backfill = &text
	return err
}

// SetComment replaces the table's comment.
type SetComment string

func (c SetComment) apply(e *editor) error {
	e.Comment = string(c)
	return nil
}
