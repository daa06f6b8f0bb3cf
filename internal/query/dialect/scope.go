package dialect

import (
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// field is a column that a name can refer to.
type field struct {
	database, table, name string
	expr
	// hidden leaves it out of *. A shadowed one is joined by USING, and needs its table's name.
	hidden, shadowed bool
}

// scope is what names mean at one place in a query. Column names match in any case; table names do not.
type scope struct {
	parent *scope
	// clause names the place, for errors.
	clause string
	fields []field
	// aliases are the select list, where the clause may use it. They yield to fields, unless aliasesFirst.
	aliases      []field
	aliasesFirst bool
	tables       map[string]*definedTable
	windows      map[string]*window
	// builtin is set in the body of a function that is defined in SQL.
	builtin bool
}

func (s scope) in(clause string) *scope {
	s.clause = clause
	return &s
}

func (f field) belongsTo(qualifier []string) bool {
	switch len(qualifier) {
	case 0:
		return !f.shadowed
	case 1:
		return f.table == qualifier[0]
	default:
		return len(qualifier) == 2 && f.database == qualifier[0] && f.table == qualifier[1]
	}
}

func find(fields []field, path []string, clause string) (found field, ok bool) {
	last := len(path) - 1
	for _, f := range fields {
		if strings.EqualFold(f.name, path[last]) && f.belongsTo(path[:last]) {
			if ok && f.sql != found.sql {
				fail(problem.General, "Column '%s' in %s is ambiguous", strings.Join(path, "."), clause)
			}
			found, ok = f, true
		}
	}
	return found, ok
}

func (s *scope) resolve(path []string) (field, bool) {
	for level := s; level != nil; level = level.parent {
		first, second := level.fields, level.aliases
		if level.aliasesFirst {
			first, second = second, first
		}
		if f, ok := find(first, path, s.clause); ok {
			return f, true
		}
		if f, ok := find(second, path, s.clause); ok {
			return f, true
		}
	}
	return field{}, false
}

// column resolves [[database.]table.]column[.member]...
func (t *translator) column(path []string, s *scope) expr {
	for level := s; level != nil; level = level.parent {
		t.spend((len(level.fields) + len(level.aliases)) / 4) // The search takes time, and nothing interrupts it.
	}
	for length := min(len(path), 3); length > 0; length-- {
		f, ok := s.resolve(path[:length])
		if !ok || length < len(path) && f.typ.Kind != schema.Struct && !isJSON(f.typ) {
			continue
		}
		e := f.use()
		for _, name := range path[length:] {
			e = t.member(e, name)
			t.spend(len(e.sql))
		}
		return e
	}
	fail(problem.UnknownColumn, "Unknown column '%s' in '%s'", strings.Join(path, "."), s.clause)
	return expr{}
}

func (f field) use() expr {
	if f.stored != nil {
		f.stored.scan.Used[f.stored.column.ID] = true
	}
	return f.expr
}

// star returns the columns of * or table.*.
func (s *scope) star(qualifier []string) []field {
	fields := slices.DeleteFunc(slices.Clone(s.fields), func(f field) bool { return f.hidden || !f.belongsTo(qualifier) })
	if len(fields) == 0 && len(qualifier) == 0 {
		fail(problem.General, "No tables used")
	} else if len(fields) == 0 {
		fail(problem.UnknownTable, "Unknown table '%s'", strings.Join(qualifier, "."))
	}
	for i, f := range fields {
		fields[i] = field{name: f.name, expr: f.use()}
	}
	return fields
}
