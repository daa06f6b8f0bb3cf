package query

import (
	"context"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// Delete runs a DELETE statement, and counts the rows that it removes. mayDelete returns an error for a table that the
// user may not delete from. Nil grants every table.
func (e *Engine) Delete(ctx context.Context, request Request, mayDelete func(database, table string) error) (rows int64, err error) {
	rows, _, err = e.remove(ctx, true, func() (*removal, error) {
		r, err := e.planDelete(request, mayDelete)
		if err == nil && r.plan.Params != len(request.Args) {
			return nil, problem.New(problem.General, "The statement has %d ? marks and got %d values", r.plan.Params, len(request.Args))
		}
		return r, err
	})
	return rows, err
}

// DescribeDelete checks a DELETE statement without running it, and counts its ? marks.
func (e *Engine) DescribeDelete(request Request, mayDelete func(database, table string) error) (params int, err error) {
	r, err := e.planDelete(request, mayDelete)
	if err != nil {
		return 0, err
	}
	return r.plan.Params, nil
}

func (e *Engine) planDelete(request Request, mayDelete func(database, table string) error) (*removal, error) {
	p, session := e.newPlan(request)
	r := &removal{plan: p, isStatement: true}
	var err error
	r.condition, err = dialect.TranslateDelete(request.SQL, request.Args, session, func(database, name string) (*schema.Table, error) {
		if strings.EqualFold(database, informationSchema) {
			return nil, problem.New(problem.Denied, "DELETE denied: %s is read-only", informationSchema)
		}
		// This comes first, so that a user cannot learn which tables exist.
		if mayDelete != nil {
			if err := mayDelete(database, name); err != nil {
				return nil, err
			}
		}
		table, err := p.catalog.Table(database, name)
		if err != nil {
			return nil, err
		}
		r.table = table
		r.hidesValues = request.MayRead != nil && request.MayRead(database, name) != nil
		return p.addTable(table), nil
	})
	if err != nil {
		return nil, err
	}
	if column := r.condition.ValueColumn(); column != nil && r.table.Def.Model == schema.Aggregate {
		const format = "DELETE on an AGGREGATE table takes only key columns in its condition, and '%s' is not one"
		return nil, problem.New(problem.NotSupported, format, column.Name)
	}
	p.Statement = r.condition.Statement
	r.force = r.condition.Force
	return r, nil
}

// Removal takes rows out of a table, and may change more in the same version.
type Removal struct {
	Database, Table string
	// Plan runs for each attempt. where is a condition in UTC, or empty for the whole table. def is the table's new
	// definition, or nil.
	Plan func(*node.Table) (where string, def *schema.Table, err error)
	// Unflushed leaves alone the loads that are not yet visible. Force gives up the table's history.
	Unflushed, Force bool
	Label            string
	// Write, if set, writes rows to add, and finishes the rowset. It may be called again.
	Write func(*rowset.Writer) (net.Rowset, error)
}

// Remove commits a removal as one version. If that would change nothing, it commits nothing and returns 0.
func (e *Engine) Remove(ctx context.Context, asked Removal) (net.TxnID, error) {
	if err := node.CheckLabel(asked.Label); err != nil {
		return 0, err
	}
	_, txn, err := e.remove(ctx, !asked.Unflushed, func() (*removal, error) { return e.planRemoval(asked) })
	return txn, err
}

func (e *Engine) planRemoval(asked Removal) (*removal, error) {
	p, session := e.newPlan(Request{Database: asked.Database})
	table, err := p.catalog.Table(asked.Database, asked.Table)
	if err != nil {
		return nil, err
	}
	where, def, err := asked.Plan(table)
	if err != nil {
		return nil, err
	}
	r := &removal{table: table, plan: p, def: def, force: asked.Force, label: asked.Label, write: asked.Write}
	if where == "" && def == nil {
		return r, nil
	}
	if where == "" {
		where = "TRUE" // A version cannot both truncate and alter.
	}
	target := func(_, _ string) (*schema.Table, error) { return p.addTable(table), nil }
	r.condition, err = dialect.TranslateCondition(asked.Database, asked.Table, where, session, target)
	if err != nil {
		return nil, err
	}
	p.Statement = r.condition.Statement
	return r, nil
}
