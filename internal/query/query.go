package query

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

var explainColumns = []Column{{Name: "Explain String", Type: textType}}

// Query starts a query, which runs until its rows are read or closed, or until ctx ends.
func (e *Engine) Query(ctx context.Context, request Request) (Rows, error) {
	for {
		p, err := e.translate(request)
		if err != nil {
			return nil, err
		}
		if p.Params != len(request.Args) {
			return nil, problem.New(problem.General, "The query has %d ? marks and got %d values", p.Params, len(request.Args))
		}
		if p.Row != nil && p.Sleep == 0 {
			return StaticRows(columnsOf(p.Names, p.Types), [][]value.Value{p.Row}), nil
		}
		if rows, err := e.run(ctx, p); !errors.Is(err, errAltered) {
			return rows, err
		}
	}
}

func (e *Engine) laneOf(p *plan) *lane {
	if len(p.Scans) == 0 {
		return e.tableless
	}
	return e.readers
}

func (e *Engine) run(ctx context.Context, p *plan) (rows Rows, err error) {
	r, err := e.open(ctx, e.laneOf(p))
	if err != nil {
		return nil, err
	}
	s := &stream{run: r}
	err = r.step(func() error {
		if err := r.guard(p.Statement); err != nil {
			return err
		}
		tables, notes, err := r.read(p)
		if err != nil {
			return err
		}
		if p.Explain {
			rows, err = r.explainPlan(p.SQL(tables), notes)
			return err
		}
		if err := r.sleep(p.Sleep); err != nil {
			return err
		}
		return s.start(p.SQL(tables), p.Statement)
	})
	if err != nil || p.Explain {
		r.finish()
		return rows, err
	}
	// An error in the first rows is then the query's own, and reaches the client before any column does.
	if s.fetch(); s.err != nil && !errors.Is(s.err, io.EOF) {
		return nil, s.err
	}
	return s, nil
}

// Describe returns a query's columns without running it. A ? mark with no argument counts as NULL.
func (e *Engine) Describe(ctx context.Context, request Request) ([]Column, error) {
	p, err := e.translate(request)
	switch {
	case err != nil:
		return nil, err
	case p.Explain:
		return explainColumns, nil
	case p.Row != nil || p.Params > len(request.Args):
		// Without its arguments, DuckDB could refuse a query that is sound with them.
		return columnsOf(p.Names, p.Types), nil
	}
	r, err := e.open(ctx, e.tableless)
	if err != nil {
		return nil, err
	}
	defer r.finish()
	var types []schema.Type
	err = r.step(func() error {
		if err := r.guard(p.Statement); err != nil {
			return err
		}
		tables := make([]string, len(p.Scans))
		for i, scan := range p.Scans {
			tables[i] = emptySQL(scan)
		}
		statement, err := r.prepare(p.SQL(tables))
		if err == nil {
			types, err = statement.Types(p.Types)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return columnsOf(p.Names, types), nil
}

func columnsOf(names []string, types []schema.Type) []Column {
	columns := make([]Column, len(names))
	for i, name := range names {
		columns[i] = Column{Name: name, Type: types[i]}
	}
	return columns
}

// explainPlan lists what is read of each table, and then DuckDB's plan.
func (r *run) explainPlan(sql string, notes []string) (Rows, error) {
	cells, err := r.chunk("EXPLAIN " + sql)
	if err != nil {
		return nil, err
	}
	var rows [][]value.Value
	drawing := strings.TrimSpace(r.engine.withoutPaths(string(cells[len(cells)-1].Bytes)))
	for _, line := range append(notes, strings.Split(drawing, "\n")...) {
		rows = append(rows, []value.Value{scalar.Text(strings.TrimRight(line, " "))})
	}
	return StaticRows(explainColumns, rows), nil
}
