package load

import (
	"fmt"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// RowError is why a row was filtered. The load can go on.
type RowError struct {
	// Row counts from 1, in the load or in a transaction's statement.
	Row int64
	// Column is empty if the row is wrong as a whole.
	Column string
	// Cause has the problem code, and names the value.
	Cause error
}

func (e *RowError) Error() string { return fmt.Sprintf("row %d: %s", e.Row, e.Reason()) }
func (e *RowError) Unwrap() error { return e.Cause }

// Reason is the message without the row's number.
func (e *RowError) Reason() string {
	if e.Column == "" {
		return e.Cause.Error()
	}
	return fmt.Sprintf("column '%s': %v", e.Column, e.Cause)
}

// repair is a value that a lenient load stores as NULL, or cut.
type repair struct {
	column int
	fault  value.Fault
}

// convert fills w.cells from a client's row, and lists its repairs.
func (w *Writer) convert(row []value.Value) *RowError {
	plan, columns := w.plan, w.plan.table.Def.Columns
	if len(row) != len(plan.columns) {
		return &RowError{Cause: problem.New(problem.ValueCount,
			"Column count doesn't match value count: %d values for %d columns", len(row), len(plan.columns))}
	}
	w.converter.Reset()
	w.repairs = w.repairs[:0]
	var lacking *schema.Column
	for i, input := range plan.inputs {
		column, cell := &columns[i], &w.cells[i]
		if input < 0 || row[input].Kind == value.Default {
			if w.setDefault(i); cell.Null && column.NotNull && (lacking == nil || identifies(plan, column)) {
				lacking = column
			}
			continue
		}
		v := &row[input]
		if fault := w.converter.Convert(&column.Type, v, cell); fault != value.OK {
			if w.options.Strict || fault == value.NotUTF8 || cell.Null && column.NotNull {
				return &RowError{Column: column.Name, Cause: fault.Explain(&column.Type, v)}
			}
			w.repairs = append(w.repairs, repair{i, fault})
		} else if cell.Null && column.NotNull {
			return &RowError{Column: column.Name, Cause: problem.New(problem.NullValue, "the value is NULL, and the column cannot be null")}
		}
	}
	// A delete needs only to say which row it means.
	if lacking != nil && (identifies(plan, lacking) || plan.deleteSign < 0 || w.cells[plan.deleteSign].Int == 0) {
		return &RowError{Column: lacking.Name, Cause: problem.New(problem.NullValue, "it has no value and no default, and cannot be null")}
	}
	if plan.partitions == nil {
		return nil
	}
	return w.checkPartition()
}

func identifies(plan *Plan, column *schema.Column) bool {
	return column.Key || column.ID == plan.table.Def.SequenceColumn
}

func (w *Writer) setDefault(i int) {
	column := &w.plan.table.Def.Columns[i]
	if w.cells[i] = w.plan.defaults[i]; !column.DefaultNow {
		return
	}
	// The clock is read once for a statement, and cut, since rounding could reach into the future.
	if w.now.Kind == value.Null {
		w.now = value.WallClock(time.Now(), w.options.Zone)
	}
	now := value.Value{Kind: value.Time, Int: w.now.Int - w.now.Int%value.Tick(column.Type.Scale)}
	w.converter.Convert(&column.Type, &now, &w.cells[i])
}

// tally counts one kind of repair in one column. The tally after maxTallies counts all the others.
type tally struct {
	column uint32
	cut    bool
	count  int64
	first  *RowError
}

const maxTallies = 20

func (w *Writer) countRepairs(row []value.Value) {
	for _, repair := range w.repairs {
		column, cut := &w.plan.table.Def.Columns[repair.column], repair.fault == value.TooLong
		i := 0
		for i < min(len(w.tallies), maxTallies) && (w.tallies[i].column != column.ID || w.tallies[i].cut != cut) {
			i++
		}
		if i == len(w.tallies) {
			cause := repair.fault.Explain(&column.Type, &row[w.plan.inputs[repair.column]])
			w.tallies = append(w.tallies, tally{column: column.ID, cut: cut, first: &RowError{w.rowNumber(), column.Name, cause}})
		}
		w.tallies[i].count++
	}
}

func (w *Writer) warnings() (warnings []string) {
	if w.plan.warning != "" && w.counts.Loaded > 0 {
		warnings = append(warnings, w.plan.warning)
	}
	for i, t := range w.tallies {
		values := fmt.Sprintf("%d values", t.count)
		if t.count == 1 {
			values = "1 value"
		}
		what := fmt.Sprintf("column '%s': %s did not convert and became NULL", t.first.Column, values)
		switch {
		case i == maxTallies:
			what = fmt.Sprintf("column '%s' and others: %s cut or made NULL", t.first.Column, values)
		case t.cut:
			what = fmt.Sprintf("column '%s': %s cut to fit", t.first.Column, values)
		}
		warnings = append(warnings, fmt.Sprintf("%s; the first is in row %d: %v", what, t.first.Row, t.first.Cause))
	}
	return warnings
}
