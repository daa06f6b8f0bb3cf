package session

import (
	"context"
	"errors"
	"io"
	"slices"
	"strconv"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// boundInsert is an INSERT with its table found and its privilege checked. Both hold while the catalog,
// which includes the grants, stays the same.
type boundInsert struct {
	*sql.Insert
	// database is where names without one are looked for.
	database string
	catalog  *node.Catalog
	table    *node.Table
	plan     *load.Plan
}

func (s *Session) bind(b *boundInsert) error {
	catalog := s.node.Catalog()
	if catalog == b.catalog {
		return nil
	}
	name, err := s.allow(account.Load, b.Table, b.database)
	if err != nil {
		return err
	}
	table, err := catalog.Table(name.Database, name.Name)
	if err != nil {
		return err
	}
	if table != b.table {
		plan, err := load.NewPlan(table, b.Columns)
		if err != nil {
			return err
		}
		b.table, b.plan = table, plan
	}
	b.catalog = catalog
	return nil
}

// checkWidth also lets () stand for a row of defaults.
func (b *boundInsert) checkWidth(row int64, values int) error {
	width := len(b.plan.Columns())
	if values == width || values == 0 && b.Columns == nil {
		return nil
	}
	return problem.New(problem.ValueCount, "Column count doesn't match value count at row %d: %d values for %d columns", row, values, width)
}

// insertText runs an INSERT that was not prepared. It keeps the last one's plan if that still fits.
func (s *Session) insertText(ctx context.Context, insert *sql.Insert, text string) error {
	b := &s.lastInsert
	if insert != b.Insert {
		if b.Insert == nil || insert.Table != b.Table || !slices.Equal(insert.Columns, b.Columns) {
			*b = boundInsert{database: s.database}
		}
		b.Insert = insert
	}
	if insert.Query != nil || len(insert.Head) > maxRecentBytes {
		// An idle session must not hold on to a long text.
		defer func() { *b = boundInsert{} }()
	}
	if insert.Query != nil {
		return s.insert(ctx, b, text, func(ctx context.Context) error { return s.copyQuery(ctx, b, nil) })
	}
	return s.insert(ctx, b, text, func(ctx context.Context) error { return s.feed.scan(ctx, nil) })
}

// insert stores the rows that addRows gives to s.feed: at once, or as part of the open transaction.
func (s *Session) insert(ctx context.Context, b *boundInsert, text string, addRows func(context.Context) error) error {
	if err := s.bind(b); err != nil {
		return err
	}
	if s.readOnly {
		return errReadOnly
	}
	s.feed.start(s, b, text)
	defer s.feed.release()
	if b.Overwrite {
		return s.overwrite(ctx, b, text, addRows)
	}
	if s.transaction != nil {
		return s.insertInTransaction(b, func() error { return addRows(ctx) })
	}
	if err := s.writer.Begin(b.plan, s.loadOptions(b, b.Label)); err != nil {
		return err
	}
	if err := addRows(ctx); err != nil {
		s.writer.Abort()
		return err
	}
	err := s.commitLoad()
	s.noteCommit(err)
	return err
}

// noteCommit lets a later ROLLBACK warn of a statement that has committed by itself.
func (s *Session) noteCommit(err error) {
	s.committed = s.committed || err == nil && !s.autocommit
}

func (s *Session) loadOptions(b *boundInsert, label string) load.Options {
	mode := s.mode
	if !s.hasMode {
		mode = load.ChooseMode(b.table, nil)
	}
	// The feed holds each statement to the session's filter ratio, so the load needs none.
	return load.Options{Mode: mode, Label: label, Strict: s.strict, MaxFilterRatio: 1, Zone: s.zone, Partitions: b.Partitions}
}

// commitLoad ends the writer's load, and words the reply as Doris does.
func (s *Session) commitLoad() error {
	result, err := s.writer.Commit()
	if err != nil {
		return err
	}
	s.warnAll(result.Warnings)
	status := "VISIBLE"
	if result.Grouped {
		status = "PREPARE"
	}
	info := result.AppendLabel(append(s.result.Info, "{'label':'"...))
	info = append(append(append(info, "', 'status':'"...), status...), "', 'txnId':'"...)
	info = strconv.AppendUint(info, uint64(result.Txn), 10)
	if result.Fallback != "" {
		info = append(append(info, "', 'fallback':'"...), result.Fallback...)
	}
	s.result.Affected, s.result.Info = uint64(result.Loaded), append(info, "'}"...)
	return nil
}

// copyQuery streams the rows of INSERT .. SELECT to the writer.
func (s *Session) copyQuery(ctx context.Context, b *boundInsert, args []value.Value) error {
	rows, err := s.query(ctx, b.Query, b.database, args)
	if err != nil {
		return err
	}
	defer rows.Close()
	columns := rows.Columns()
	if len(columns) != len(b.plan.Columns()) {
		return problem.New(problem.ValueCount, "Column count doesn't match value count: the SELECT gives %d values for %d columns", len(columns), len(b.plan.Columns()))
	}
	var row []value.Value
	var buffer []byte
	for {
		cells, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return s.feed.finish(ctx)
		}
		if err != nil {
			return err
		}
		row = append(row[:0], cells...)
		buffer = asInput(row, columns, buffer[:0])
		if err := s.feed.write(row); err != nil {
			return err
		}
	}
}
