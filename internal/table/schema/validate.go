package schema

import "unicode/utf8"

// maxEncodedBytes bounds a schema, which every checkpoint of the catalog carries.
const maxEncodedBytes = 4 << 20

// validate checks the rules that tie a table's parts together. It runs after CREATE and after each ALTER.
func (t *Table) validate() error {
	visible, keys := 0, 0
	for i := range t.Columns {
		column := &t.Columns[i]
		if column.Hidden {
			continue
		}
		visible++
		if column.Key {
			keys++
		}
		if err := t.validateRole(column); err != nil {
			return err
		}
	}
	if visible == 0 {
		return invalid("a table needs at least one column")
	}
	if keys == 0 && t.Model != Duplicate {
		return invalid("a table of the %s model needs a key column", t.Model)
	}
	if t.Grouping().Backends > 1 && t.Model != Duplicate {
		return invalid("%s may be above 1 only in a DUPLICATE KEY table: the %s model depends on the order of loads", BackendsProperty, t.Model)
	}
	if column := t.ByID(t.SequenceColumn); column != nil {
		if kind := column.Type.Kind; column.Key || !kind.IsInteger() && !kind.IsTime() {
			return invalid("the sequence column '%s' must be an integer, DATE or DATETIME outside the key", column.Name)
		}
	}
	// The stored form is JSON, which would change such bytes.
	if !utf8.ValidString(t.CreateSQL("t")) {
		return invalid("a comment or a property of the table is not UTF-8")
	}
	if size := len(t.Encode()); size > maxEncodedBytes {
		return invalid("the table's definition takes %d bytes, and the limit is %d", size, maxEncodedBytes)
	}
	return nil
}

// validateRole checks that a column suits its role as a key or a value of the table's model.
func (t *Table) validateRole(column *Column) error {
	kind, aggregation := column.Type.Kind, column.Aggregation
	switch {
	case column.Key && (!kind.isOrdered() || t.Model != Duplicate && (kind == Float || kind == Double)):
		return invalid("column '%s' is %s, which cannot be part of the key", column.Name, column.Type)
	case aggregation != "" && t.Model != Aggregate:
		return invalid("column '%s' has %s, which needs an AGGREGATE KEY table", column.Name, aggregation)
	case aggregation != "" && column.Key:
		return invalid("the key column '%s' cannot have %s", column.Name, aggregation)
	case aggregation == "" && t.Model == Aggregate && !column.Key:
		return invalid("column '%s' needs one of SUM, MIN, MAX, REPLACE and REPLACE_IF_NOT_NULL, or a place in the key", column.Name)
	case aggregation == Sum && !kind.IsNumber(), (aggregation == Min || aggregation == Max) && !kind.isOrdered():
		return invalid("column '%s' is %s, which has no %s", column.Name, column.Type, aggregation)
	case aggregation == ReplaceIfNotNull && column.NotNull:
		return invalid("column '%s' has REPLACE_IF_NOT_NULL, so it cannot be NOT NULL", column.Name)
	}
	return nil
}
