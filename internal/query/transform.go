package query

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/query/duck"
	"github.com/carpooldb/carpool/internal/table/value"
)

// transformRows is how many rows one run of a transform's statement takes: one of DuckDB's chunks.
const transformRows = 2048

// Transform evaluates a load's expressions over its rows. One goroutine uses it at a time.
type Transform struct {
	engine      *Engine
	expressions []string
	batch       *batch
	connection  *duck.Connection

	translated *dialect.Statement
	sql        string
	statement  *duck.Statement
}

// NewTransform checks and plans expressions over the inputs. They can read nothing else.
func (e *Engine) NewTransform(inputs []Column, expressions []string, zone *time.Location) (*Transform, error) {
	if len(expressions) == 0 {
		return nil, errors.New("a transform needs an expression")
	}
	r, err := e.start(context.Background(), e.transforms)
	if err != nil {
		return nil, err
	}
	t := &Transform{engine: e, expressions: slices.Clone(expressions)}
	if t.connection, err = e.database.Connect(); err != nil {
		r.end()
		return nil, err
	}
	t.batch = e.batches.add(definitionOf(inputs), cmp.Or(zone, time.UTC))
	r.watch(t.connection)
	err = r.step(func() error { return t.prepare(r) })
	if r.finish(); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// prepare plans the expressions as of now, unless that changes nothing.
func (t *Transform) prepare(r *run) error {
	translated, err := dialect.TranslateRow(t.expressions, t.batch.def, dialect.Session{Now: time.Now().In(t.batch.zone)})
	if err != nil {
		return err
	}
	sql := translated.SQL([]string{t.batch.sql(translated.Scans[0], transformRows)})
	if sql == t.sql {
		return nil
	}
	if err := r.guard(translated); err != nil {
		return err
	}
	statement, err := t.connection.Prepare(sql)
	if err != nil {
		return t.engine.explain(err)
	}
	if t.statement != nil {
		t.statement.Close()
	}
	t.translated, t.sql, t.statement = translated, sql, statement
	return nil
}

// Columns returns the type of each expression.
func (t *Transform) Columns() []Column { return columnsOf(t.translated.Names, t.translated.Types) }

// Apply calls emit for each row, in order, with its expressions' values or the error that they met. The
// values are cells as in Rows, and valid during the call. An input cell is converted to its column's type as
// a load would convert it, or to NULL. An error from emit ends Apply.
func (t *Transform) Apply(ctx context.Context, rows [][]value.Value, emit func(row int, out []value.Value, rowErr error) error) error {
	width := len(t.expressions)
	// A failure does not tell its row, so the batch is halved until it does, and then grows again.
	for done, size := 0, transformRows; done < len(rows); {
		size = min(size, len(rows)-done)
		cells, err := t.evaluate(ctx, rows[done:done+size])
		switch {
		case err == nil:
			for i := 0; i < size && err == nil; i++ {
				err = emit(done+i, cells[i*width:(i+1)*width:(i+1)*width], nil)
			}
			done, size = done+size, min(2*size, transformRows)
		case problem.CodeOf(err) != problem.BadValue:
		case size > 1:
			size, err = size/2, nil
		default:
			err = emit(done, nil, err)
			done++
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// evaluate gives its turn back before the caller emits, since emit may wait for the load's memory.
func (t *Transform) evaluate(ctx context.Context, rows [][]value.Value) (cells []value.Value, err error) {
	r, err := t.engine.start(ctx, t.engine.transforms)
	if err != nil {
		return nil, err
	}
	r.watch(t.connection)
	defer r.finish()
	err = r.step(func() error {
		if t.translated.ReadsClock {
			if err := t.prepare(r); err != nil {
				return err
			}
		}
		t.batch.rows = rows
		defer func() { t.batch.rows = nil }()
		if cells, err = t.statement.Chunk(t.translated.Types); err != nil {
			return t.engine.explain(err)
		}
		if len(cells) != len(rows)*len(t.expressions) {
			return problem.New(problem.General, "A load's expressions gave %d values for %d rows", len(cells), len(rows))
		}
		return nil
	})
	return cells, err
}

// Close frees the transform.
func (t *Transform) Close() {
	if t.statement != nil {
		t.statement.Close()
	}
	t.connection.Close()
	t.batch.remove()
}
