package session

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Statement is a prepared statement of one session. Its names stay in the database that was current then.
type Statement struct {
	session *Session
	text    string
	// parsed is nil for all but INSERT and queries. The others are rare and their trees can be large, so they
	// are parsed again when they run.
	parsed  sql.Statement
	params  int
	columns []query.Column
	// insert holds the database for every statement, and the rest for an INSERT.
	insert boundInsert
	// runs are the rows of INSERT .. VALUES, or nil if they vary too much to be worth their memory.
	runs []run
	// onlyMarks says that there is one run, and that each of its values is a ? mark.
	onlyMarks bool
}

// run is a row that comes several times over, as in the batches that drivers write: (?, ?, now()), (?, ?, now()).
type run struct {
	values []value.Value
	// holes count their ? marks from the start of the row, which has params of them.
	holes         []sql.Hole
	params, times int
}

const (
	// maxRunValues bounds the runs after the first. Past it, each execution scans the text instead.
	maxRunValues = 128
	// Some drivers prepare a statement anew for each execution, so a session remembers a few.
	maxRecent, maxRecentBytes = 8, 64 << 10
)

// Prepare parses a statement and checks its names and privileges.
func (s *Session) Prepare(text string) (*Statement, error) {
	s.start(nil)
	st, err := s.prepare(text)
	if _, err := s.finish(err); err != nil {
		return nil, err
	}
	return st, nil
}

func (s *Session) prepare(text string) (*Statement, error) {
	if err := s.checkCharset(text, nil); err != nil {
		return nil, err
	}
	if st := s.recent[text]; st != nil {
		return st, s.bind(&st.insert)
	}
	st := &Statement{session: s, text: text, insert: boundInsert{database: s.database}}
	parsed, err := sql.Parse(text)
	switch parsed := parsed.(type) {
	case *sql.Insert:
		st.parsed = parsed
		return st, st.prepareInsert(parsed)
	case *sql.Delete:
		st.params, err = s.engine.config.Query.DescribeDelete(s.request(parsed.Text, s.database, nil), s.mayDelete(parsed))
	case *sql.Set:
		st.params = parsed.Params
	case *sql.Query:
		st.parsed, st.params = parsed, parsed.Params
		st.columns, err = s.engine.config.Query.Describe(context.Background(), s.request(parsed.Text, s.database, nil))
	}
	return st, err
}

func (st *Statement) prepareInsert(insert *sql.Insert) error {
	s := st.session
	st.insert.Insert = insert
	if err := s.bind(&st.insert); err != nil {
		return err
	}
	if insert.Query != nil {
		st.params = insert.Query.Params
		return nil
	}
	if err := st.readRuns(); err != nil {
		return err
	}
	if len(st.text) <= maxRecentBytes {
		if s.recent == nil || len(s.recent) == maxRecent {
			s.recent = map[string]*Statement{}
		}
		s.recent[st.text] = st
	}
	return nil
}

func (st *Statement) readRuns() error {
	rows := &st.session.feed.scanner
	defer rows.Release()
	budget, number := maxRunValues, int64(0)
	for rows.Reset(st.insert.Insert, st.text); rows.Next(); st.params = rows.Params() {
		number++
		if err := st.insert.checkWidth(number, len(rows.Values)); err != nil {
			return err
		}
		for i := range rows.Holes {
			rows.Holes[i].FirstParam -= st.params
		}
		if last := len(st.runs) - 1; last >= 0 {
			if slices.EqualFunc(st.runs[last].holes, rows.Holes, sameHole) && slices.EqualFunc(st.runs[last].values, rows.Values, sameLiteral) {
				st.runs[last].times++
				continue
			}
			budget -= len(rows.Values) + 1
		}
		if budget < 0 {
			st.runs = nil
			continue
		}
		st.runs = append(st.runs, run{cloneValues(rows.Values), slices.Clone(rows.Holes), rows.Params() - st.params, 1})
	}
	st.onlyMarks = len(st.runs) == 1 && st.params > 0 && len(st.runs[0].holes) == len(st.runs[0].values) &&
		!slices.ContainsFunc(st.runs[0].holes, func(h sql.Hole) bool { return h.Kind != sql.Argument })
	return rows.Err()
}

func sameHole(a, b sql.Hole) bool {
	a.Pos = b.Pos
	return a == b
}

func sameLiteral(a, b value.Value) bool {
	return a.Kind == b.Kind && a.Int == b.Int && bytes.Equal(a.Bytes, b.Bytes)
}

// Params returns the number of ? marks.
func (st *Statement) Params() int { return st.params }

// Columns describes a query's result as far as it is known before it runs. Other statements have none.
func (st *Statement) Columns() []query.Column { return st.columns }

// Execute runs the statement. It keeps no reference to args, except in the Rows of a query.
func (st *Statement) Execute(ctx context.Context, args []value.Value) (*Result, error) {
	s := st.session
	parsed, err := st.parsed, checkArguments(st.params, args)
	if parsed == nil && err == nil {
		parsed, err = sql.Parse(st.text)
	}
	if s.start(parsed); err == nil {
		err = s.checkCharset(st.text, args)
	}
	switch {
	case err != nil:
	case st.insert.Insert == nil:
		err = s.run(ctx, parsed, st.insert.database, args)
	default:
		err = s.insert(ctx, &st.insert, st.text, func(ctx context.Context) error { return st.addRows(ctx, args) })
	}
	return st.finish(err)
}

func (st *Statement) finish(err error) (*Result, error) {
	if st.session.auditPrepared {
		st.audit(err)
	}
	return st.session.finish(err)
}

// TakesRows reports whether the statement can run by ExecuteRows: an INSERT whose values are all ? marks, in a
// session whose text needs no check.
func (st *Statement) TakesRows() bool { return st.onlyMarks && st.session.charset == UTF8 }

// ExecuteRows is Execute with the arguments of one row at a time, which fill puts in place. All of a batch's at
// once would take several times its packet, for each connection, and fall out of the processor's cache.
func (st *Statement) ExecuteRows(ctx context.Context, fill func(row []value.Value) error) (*Result, error) {
	s, run := st.session, &st.runs[0]
	s.start(st.parsed)
	return st.finish(s.insert(ctx, &st.insert, st.text, func(ctx context.Context) error {
		s.feed.row = slices.Grow(s.feed.row[:0], run.params)[:run.params]
		for range run.times {
			if err := fill(s.feed.row); err != nil {
				return err
			}
			if err := s.feed.add(ctx, s.feed.row, nil, nil); err != nil {
				return err
			}
		}
		return s.feed.finish(ctx)
	}))
}

func (st *Statement) addRows(ctx context.Context, args []value.Value) error {
	s := st.session
	switch {
	case st.insert.Query != nil:
		return s.copyQuery(ctx, &st.insert, args)
	case st.runs == nil:
		return s.feed.scan(ctx, args)
	}
	for i := range st.runs {
		run := &st.runs[i]
		for range run.times {
			if err := s.feed.add(ctx, run.values, run.holes, args); err != nil {
				return err
			}
			args = args[run.params:]
		}
	}
	return s.feed.finish(ctx)
}

// audit logs an execution. It leaves out the arguments, and any text that could hold a password.
func (st *Statement) audit(err error) {
	s := st.session
	text := fmt.Sprintf("%.1000s", st.text)
	if sql.MayHoldPassword(st.text) {
		text = "(withheld)"
	}
	s.engine.config.Logger.Info("prepared statement executed",
		"user", s.user, "connection", s.id, "statement", text, "rows", s.result.Affected, "ok", err == nil)
}
