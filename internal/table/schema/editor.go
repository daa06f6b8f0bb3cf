package schema

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// Values is what the rules need to know about values, whose package is built on this one.
type Values struct {
	// Canonical converts text to a type and returns its canonical text.
	Canonical func(t Type, text string) (string, error)
	// Compare orders two canonical texts.
	Compare func(t Type, a, b string) int
	// Zone reads a time zone's name.
	Zone func(name string) (*time.Location, error)
	// Now is the current time as text, for the old rows of a new DEFAULT CURRENT_TIMESTAMP column.
	Now string
}

// editor holds a table that is not in the catalog yet. CREATE and ALTER share its checks.
type editor struct {
	*Table
	values   Values
	warnings []string
	// listed maps each tuple of a list partition to that partition's name. It is built on first use.
	listed map[string]string
}

func (e *editor) warn(format string, args ...any) {
	e.warnings = append(e.warnings, fmt.Sprintf(format, args...))
}

// newColumn checks a column by itself, and gives it an ID.
func (e *editor) newColumn(column Column) (Column, error) {
	if len(e.Columns) >= MaxColumns {
		return column, invalid("a table has at most %d columns", MaxColumns)
	}
	if err := e.checkFreeName(column.Name); err != nil {
		return column, err
	}
	e.LastColumnID++
	column.ID = e.LastColumnID
	return column, e.checkTypeAndDefault(&column)
}

func (e *editor) checkFreeName(name string) error {
	if strings.HasPrefix(strings.ToUpper(name), "__DORIS_") {
		return invalid("column names that start with __DORIS_ are reserved: '%s'", name)
	}
	if e.Find(name) >= 0 {
		return problem.New(problem.DuplicateColumn, "Duplicate column name '%s'", name)
	}
	return CheckName("column", name)
}

// checkTypeAndDefault also makes the default canonical.
func (e *editor) checkTypeAndDefault(column *Column) error {
	if err := column.Type.validate(); err != nil {
		return problem.New(problem.CodeOf(err), "column '%s': %w", column.Name, err)
	}
	if column.DefaultNow && !column.Type.Kind.IsTime() {
		return invalid("column '%s' is %s, and only DATE and DATETIME can default to the current time", column.Name, column.Type)
	}
	if column.Default != nil {
		text, err := e.values.Canonical(column.Type, *column.Default)
		if err != nil {
			return problem.New(problem.BadValue, "Invalid default value for column '%s': %w", column.Name, err)
		}
		column.Default = &text
	}
	return nil
}

// position finds a visible column; clause says who asks.
func (e *editor) position(name, clause string) (int, error) {
	at := e.Find(name)
	if at < 0 || e.Columns[at].Hidden {
		return 0, problem.New(problem.UnknownColumn, "Unknown column '%s' in %s", name, clause)
	}
	return at, nil
}

func (e *editor) ids(names []string, clause string) ([]uint32, error) {
	var ids []uint32
	for i, name := range names {
		at, err := e.position(name, clause)
		if err != nil {
			return nil, err
		}
		if containsFold(names[:i], name) {
			return nil, problem.New(problem.DuplicateColumn, "Duplicate column name '%s' in %s", name, clause)
		}
		ids = append(ids, e.Columns[at].ID)
	}
	return ids, nil
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

func invalid(format string, args ...any) error {
	return problem.New(problem.General, format, args...)
}
