package streamload

import (
	"fmt"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/decode"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// origin is where a value comes from. Only fromExpression needs the query engine.
type origin uint8

const (
	fromConstant origin = iota
	fromField
	fromClock
	fromExpression
)

// source gives one value of each row.
type source struct {
	origin   origin
	constant value.Value
	// index is the field's, or the expression's; for the clock it is the digits after the second.
	index int
}

// mapping says how the fields of a body's row become a table's row.
type mapping struct {
	def *schema.Table
	columnList
	// namedFields is set if the header columns names the fields, and they are not simply the table's.
	namedFields bool
	// targets are the columns to load, each with its source.
	targets []string
	sources []source
	// identity is set if the fields are the targets, so that a row needs no copy.
	identity bool
	// derive computes the assignments. judge then computes where, and after it delete, if they are given.
	derive, judge       stage
	hasWhere, hasDelete bool
	warnings            []string
}

func badSetting(format string, args ...any) error {
	return problem.New(problem.BadSetting, format, args...)
}

func newMapping(def *schema.Table, s *shape, o *options) (*mapping, error) {
	list, err := parseColumns(s.columns)
	if err != nil {
		return nil, inHeader("columns", err)
	}
	m := &mapping{def: def, columnList: list, namedFields: len(list.fields) > 0}
	if err := m.completeFields(s, o); err != nil {
		return nil, err
	}
	if err := m.assignHidden(s); err != nil {
		return nil, err
	}
	for i, name := range m.fields {
		if def.Find(name) >= 0 && m.assigned(name) < 0 {
			m.addTarget(name, source{origin: fromField, index: i})
		}
	}
	for _, a := range m.assignments {
		if def.Find(a.name) >= 0 {
			m.addTarget(a.name, m.sourceOf(a.expression))
		}
	}
	if len(m.targets) == 0 {
		return nil, problem.New(problem.UnknownColumn, "the header columns names none of the table's columns, which are %s",
			decode.List(visibleNames(def)))
	}
	conditions, err := m.addConditions(s)
	if err != nil {
		return nil, err
	}
	m.identity = len(m.assignments) == 0 && len(m.targets) == len(m.fields)
	return m, m.checkScratchNames(conditions)
}

func visibleNames(def *schema.Table) (names []string) {
	for _, column := range def.Columns {
		if !column.Hidden {
			names = append(names, column.Name)
		}
	}
	return names
}

func (m *mapping) addTarget(name string, from source) {
	m.targets, m.sources = append(m.targets, name), append(m.sources, from)
}

// completeFields settles the names of the body's fields.
func (m *mapping) completeFields(s *shape, o *options) error {
	positional := o.format == formatCSV || o.jsonPaths != nil
	switch {
	case m.namedFields:
	case s.headerLine != "":
		m.fields = strings.Split(s.headerLine, "\n")
	default:
		m.fields = visibleNames(m.def)
	}
	for _, name := range splitNames(s.hiddenColumns) {
		switch at := m.def.Find(name); {
		case at < 0 || !m.def.Columns[at].Hidden:
			return problem.New(problem.UnknownColumn, "in the header hidden_columns: the table has no hidden column %s; "+
				"only UNIQUE tables have %s", decode.Excerpt([]byte(name)), schema.DeleteSign)
		case indexOf(m.fields, name) >= 0 || m.assigned(name) >= 0:
		case positional && (m.namedFields || s.headerLine != ""):
			m.warnings = append(m.warnings, fmt.Sprintf("the header hidden_columns has no effect, as %s is not among the named fields", name))
		default:
			m.fields = append(m.fields, name)
		}
	}
	if paths := len(o.jsonPaths); paths > len(m.fields) {
		return badSetting("the header jsonpaths has %d paths for %d columns; name a field for each in the header columns", paths, len(m.fields))
	} else if paths > 0 && paths < len(m.fields) {
		m.warnings = append(m.warnings, "jsonpaths has no path for these, which took their defaults: "+decode.List(m.fields[paths:]))
		m.fields = m.fields[:paths]
	}
	return nil
}

// assignHidden turns the headers of UNIQUE tables into assignments to their hidden columns.
func (m *mapping) assignHidden(s *shape) error {
	merge := strings.ToUpper(s.mergeType)
	switch {
	case merge != "" && merge != "APPEND" && merge != "MERGE" && merge != "DELETE":
		return badSetting("the header merge_type must be APPEND, DELETE or MERGE, not %s", decode.Excerpt([]byte(s.mergeType)))
	case (merge == "MERGE") != (s.delete != ""):
		return badSetting("the header delete and merge_type: MERGE need each other")
	case merge != "MERGE" && merge != "DELETE":
	case m.def.Model != schema.Unique:
		return badSetting("merge_type: %s needs a UNIQUE table", merge)
	default:
		// For MERGE this holds the sign's place, until the condition is known.
		if err := m.assign(schema.DeleteSign, "1"); err != nil {
			return inHeader("merge_type", err)
		}
	}
	column := m.def.ByID(m.def.SequenceColumn)
	switch name := strings.Trim(s.sequence, "`"); {
	case name == "":
		if column != nil && column.Hidden && !m.provides(column.Name) {
			return badSetting("the table has a sequence column: name the field that fills it in the header function_column.sequence_col")
		}
	case column == nil:
		return badSetting("the header function_column.sequence_col needs a UNIQUE table with a sequence column")
	case strings.EqualFold(name, column.Name):
	case !column.Hidden:
		return badSetting("the header function_column.sequence_col must name the table's sequence column, %s", column.Name)
	case !m.provides(name):
		return badSetting("the header function_column.sequence_col names %s, which is not a field", decode.Excerpt([]byte(name)))
	default:
		if err := m.assign(column.Name, schema.QuoteName(name)); err != nil {
			return inHeader("function_column.sequence_col", err)
		}
	}
	return nil
}

func (m *mapping) provides(name string) bool {
	return indexOf(m.fields, name) >= 0 || m.assigned(name) >= 0
}

func (m *mapping) assign(name, text string) error {
	if m.assigned(name) >= 0 {
		return badSetting("%s is also set in the header columns", name)
	}
	return m.addAssignment(name, text)
}

// sourceOf keeps a field, a constant or now() on the fast path, and hands anything else to the derive stage.
func (m *mapping) sourceOf(e expression) source {
	if constant, ok := e.literal(); ok {
		return source{constant: constant}
	}
	if name, ok := e.nameAt(0); ok && len(e.tokens) == 1 && indexOf(m.fields, name) >= 0 {
		return source{origin: fromField, index: indexOf(m.fields, name)}
	}
	if digits, ok := e.clock(); ok {
		return source{origin: fromClock, index: digits}
	}
	for i, name := range m.fields {
		if e.mentions(name) {
			m.derive.addInput(name, textType, source{origin: fromField, index: i})
		}
	}
	m.derive.expressions = append(m.derive.expressions, e.text)
	return source{origin: fromExpression, index: len(m.derive.expressions) - 1}
}

// addConditions sets up where and delete. They see a column as the table will, with its type and after any
// assignment to it, and a scratch field as text.
func (m *mapping) addConditions(s *shape) (conditions []expression, err error) {
	m.hasWhere, m.hasDelete = s.where != "", s.delete != ""
	for _, header := range [][2]string{{"where", s.where}, {"delete", s.delete}} {
		if header[1] == "" {
			continue
		}
		written, err := parseExpression(header[1])
		if err == nil {
			err = written.checkGrammar()
		}
		if err != nil {
			return nil, inHeader(header[0], err)
		}
		conditions = append(conditions, written)
		m.judge.expressions = append(m.judge.expressions, "CASE WHEN ("+written.text+") THEN 1 ELSE 0 END")
		m.addJudgeInputs(written)
	}
	return conditions, nil
}

func (m *mapping) addJudgeInputs(condition expression) {
	for _, column := range m.def.Columns {
		if !condition.mentions(column.Name) {
			continue
		}
		from := defaultOf(&column)
		if at := indexOf(m.targets, column.Name); at >= 0 {
			m.judge.addInputOr(column.Name, column.Type, m.sources[at], from)
		} else {
			m.judge.addInput(column.Name, column.Type, from)
		}
	}
	for _, a := range m.assignments {
		if m.def.Find(a.name) < 0 && condition.mentions(a.name) {
			m.judge.addInput(a.name, textType, m.sourceOf(a.expression))
		}
	}
	for i, name := range m.fields {
		if condition.mentions(name) {
			m.judge.addInput(name, textType, source{origin: fromField, index: i})
		}
	}
}

func defaultOf(column *schema.Column) source {
	switch {
	case column.DefaultNow:
		return source{origin: fromClock, index: column.Type.Scale}
	case column.Default != nil:
		return source{constant: value.Value{Kind: value.Text, Bytes: []byte(*column.Default)}}
	}
	return source{}
}

// checkScratchNames looks for a misspelled column, which would pass for a scratch name and lose its values.
func (m *mapping) checkScratchNames(conditions []expression) error {
	unused := func(name string) bool {
		return name != "" && m.def.Find(name) < 0 &&
			!slices.ContainsFunc(conditions, func(e expression) bool { return e.mentions(name) }) &&
			!slices.ContainsFunc(m.assignments, func(a assignment) bool { return a.written.mentions(name) })
	}
	for _, a := range m.assignments {
		if unused(a.name) {
			return problem.New(problem.UnknownColumn, "in the header columns: %s is not a column of the table, "+
				"and no later expression uses it", decode.Excerpt([]byte(a.name)))
		}
	}
	dropped := slices.DeleteFunc(slices.Clone(m.fields), func(name string) bool { return !unused(name) })
	unfilled := slices.DeleteFunc(visibleNames(m.def), func(name string) bool { return indexOf(m.targets, name) >= 0 })
	if len(dropped) > 0 && len(unfilled) > 0 {
		m.warnings = append(m.warnings, fmt.Sprintf("the fields %s are not columns and were dropped, while the columns %s took "+
			"their defaults; check the spelling in the header columns", decode.List(dropped), decode.List(unfilled)))
	}
	return nil
}
