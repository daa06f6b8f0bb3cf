// Package dialect translates queries from the dialect of MySQL and Doris into DuckDB's.
//
// It parses the whole query, resolves every name and works out every type, then writes new SQL from the
// tree. Rewriting tokens would be shorter, but many meanings depend on types (a text compared with a number,
// DECIMAL division), and whatever was passed through would keep DuckDB's meaning, and DuckDB's reach. Here a
// user's text arrives only inside quotes, a function only if this package defines it, and a table only as a
// Scan for the caller to fill in.
package dialect

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// The limits on a statement.
const (
	maxDepth       = 200
	maxQueryDepth  = 32
	maxTables      = 1000
	maxCubeColumns = 10
	maxColumns     = 4096
	maxNameBytes   = 256
	// maxSQLBytes bounds the translation, and maxWorkBytes all the pieces that are built on the way to it.
	maxSQLBytes  = 4 << 20
	maxWorkBytes = 64 << 20
)

// Session is what a statement can learn about its surroundings.
type Session struct {
	Database, User string
	ConnectionID   uint32
	// Now is the statement's time, in the session's zone.
	Now time.Time
	// Table returns the columns of a table that the user may read, as they are or, with asOf, as they were.
	Table func(database, name string, asOf *AsOf) (*schema.Table, error)
	// Variable may be nil.
	Variable func(name string) (value.Value, error)
}

// Statement is a translated query.
type Statement struct {
	Explain bool
	// Params counts the ? marks. One that had no argument was read as NULL.
	Params int
	Names  []string
	Types  []schema.Type
	Scans  []*Scan
	// Row is the whole result, if the statement is a list of constants.
	Row []value.Value
	// Sleep is the sum of its SLEEP calls.
	Sleep time.Duration
	// ReadsClock is set if the translation depends on Session.Now.
	ReadsClock bool

	// template has each scan's number between two NULs, which occur nowhere else.
	template string
}

// Scan is one mention of a table.
type Scan struct {
	Database, Name string
	Def            *schema.Table
	// Used holds the IDs of the columns that the statement reads.
	Used map[uint32]bool

	// filter holds for every row of the table that can affect the result.
	filter *filter
	// alias is its name in the translation.
	alias string
}

// SQL returns the statement for DuckDB. For each of Scans, tables has a table or a query in parentheses, with
// the used columns under their names.
func (s *Statement) SQL(tables []string) string {
	parts := strings.Split(s.template, "\x00")
	for i := 1; i < len(parts); i += 2 {
		scan, _ := strconv.Atoi(parts[i])
		parts[i] = tables[scan]
	}
	return strings.Join(parts, "")
}

// Translate reads one SELECT, WITH or EXPLAIN statement.
func Translate(text string, args []value.Value, session Session) (_ *Statement, err error) {
	defer catch(&err)
	p := newParser(text, args)
	t := &translator{session: session}
	if t.Explain = p.AcceptAny("EXPLAIN", "DESC", "DESCRIBE") != ""; t.Explain && p.AcceptAny("VERBOSE", "ANALYZE") == "ANALYZE" {
		unsupported("EXPLAIN ANALYZE")
	}
	q := p.query()
	p.Finish()
	t.Params = p.Params()
	t.unbound = t.Params > len(args)
	result := t.query(q, &scope{}, nil)
	if result.constant && !t.Explain {
		for _, column := range result.columns {
			t.Row = append(t.Row, *column.constant)
		}
	}
	return t.finish(result.sql, result.columns), nil
}

// TranslateRow reads expressions over one row of inputs. The statement's only scan is the inputs, and it has
// one result row for each of theirs.
func TranslateRow(expressions []string, inputs *schema.Table, session Session) (_ *Statement, err error) {
	defer catch(&err)
	t := &translator{session: session, rowOnly: true}
	from := t.scan(&Scan{Def: inputs}, "")
	s := &scope{fields: from.fields, clause: "the expression"}
	var columns []field
	for _, text := range expressions {
		p := newParser(text, nil)
		n := p.expression()
		p.Finish()
		if p.Params() > 0 {
			fail(problem.Syntax, "Syntax error: a load's expression cannot have a ? mark")
		}
		columns = append(columns, field{name: text, expr: t.expression(n, s)})
	}
	return t.finish("SELECT "+selectList(columns)+" FROM "+from.sql, columns), nil
}

// CheckSyntax reads the expression in text[start:end]. An error has its position in the whole text.
func CheckSyntax(text string, start, end int) (err error) {
	defer catch(&err)
	p := newParser(text, nil)
	for p.Token.Pos < start {
		p.Advance()
	}
	if p.expression(); p.Token.Pos < end {
		p.Expected("an operator, or the end of the expression")
	}
	return nil
}

// translator holds the state of one translation.
type translator struct {
	Statement
	session Session
	// rowOnly forbids whatever looks past one row.
	rowOnly bool
	// unbound says that some ? mark has no argument.
	unbound bool
	// These count the names made up so far, the aggregate calls, and the bytes built.
	names, aggregates, work int
}

func (t *translator) finish(text string, columns []field) *Statement {
	t.spend(len(text))
	t.template = text
	for _, column := range columns {
		t.Names, t.Types = append(t.Names, column.name), append(t.Types, shown(column.typ))
	}
	return &t.Statement
}

// shown replaces the type of a bare NULL, which clients do not know.
func shown(t schema.Type) schema.Type {
	if t.Kind == 0 {
		return stringType
	}
	t.Fields = slices.Clone(t.Fields)
	for i := range t.Fields {
		t.Fields[i].Type = shown(t.Fields[i].Type)
	}
	return t
}

func (t *translator) newName(prefix string) string {
	t.names++
	return prefix + strconv.Itoa(t.names)
}

// spend accounts for a piece of SQL. Some translations repeat an argument, so nested ones grow exponentially.
func (t *translator) spend(bytes int) {
	if t.work += bytes; bytes > maxSQLBytes || t.work > maxWorkBytes {
		fail(problem.TooLarge, "The query is too large: its translation would be over %d MB", maxSQLBytes>>20)
	}
}

// refusal carries an error up the recursion, as a panic that never leaves the package.
type refusal struct{ err error }

func check(err error) {
	if err != nil {
		panic(refusal{err})
	}
}

func fail(code problem.Code, format string, args ...any) { check(problem.New(code, format, args...)) }
func unsupported(what string)                            { fail(problem.NotSupported, "%s is not supported", what) }

func catch(err *error) {
	switch cause := recover().(type) {
	case nil:
	case refusal:
		*err = cause.err
	default:
		panic(cause)
	}
}
