package retention

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// errAltered ends a visit, since what was due may be wanted now. The next pass has the new definition.
var errAltered = errors.New("the table was altered")

// visit applies each of a table's rules.
func (j *Job) visit(ctx context.Context, w *watched, clock frontend.Clock) {
	for i, rule := range w.rules {
		now, _ := clock.For(rule.Span())
		e := expiry{config: &j.config, table: w.table, rule: rule, axis: axis{rule.Column}, progress: &w.progress[i]}
		err := e.apply(ctx, time.UnixMicro(int64(now)).In(cmp.Or(rule.Zone, j.config.Zone)))
		dropped := j.config.Node.Catalog().ByID(w.table.ID) == nil
		if ctx.Err() != nil || dropped || errors.Is(err, errAltered) {
			return
		}
		if err != nil {
			j.reports.failed(w.name(), fmt.Errorf("%s: %w", rule.Kind, err))
		}
	}
}

// expiry is one rule at work on its table.
type expiry struct {
	config   *Config
	table    *node.Table
	rule     schema.ExpiryRule
	axis     axis
	progress *progress
}

func (e *expiry) apply(ctx context.Context, now time.Time) error {
	if err := e.noteNewRows(); err != nil {
		return err
	}
	switch e.rule.Kind {
	case schema.ByAge:
		return e.applyAge(ctx, now)
	case schema.ByPeriod:
		return e.applyPeriods(ctx, now)
	default:
		return e.applyCount(ctx, now)
	}
}

func (e *expiry) applyAge(ctx context.Context, now time.Time) error {
	limit := e.axis.ofTime(passedForGood(now.Add(-time.Duration(e.rule.Keep) * time.Second)))
	if e.progress.least >= limit {
		return nil
	}
	removed, err := e.remove(ctx, due{stretches: []stretch{{beginningless, limit}}})
	if err != nil {
		return err
	}
	e.progress.least = limit
	if removed {
		return nil
	}
	// The limit moves at every pass, and a file with values on both sides of it would be read each time.
	ahead := stretch{limit, limit + microsPerDay}
	next, err := e.selectTimes(ctx, "min("+e.axis.name()+")", e.axis.condition(ahead))
	if err != nil {
		return err
	}
	e.progress.least = ahead.to
	if len(next) > 0 {
		e.progress.least = next[0]
	}
	return nil
}

// passedForGood returns the wall-clock time below which every value has had its last turn. When summer time ends an
// hour comes twice, and a value does not say which one it means.
func passedForGood(at time.Time) time.Time {
	passed := wallClock(at)
	_, change := at.ZoneBounds()
	if repeated := wallClock(change); !change.IsZero() && repeated.Before(passed) {
		return repeated
	}
	return passed
}

// wallClock is a time as a DATETIME column holds it, to the second.
func wallClock(at time.Time) time.Time {
	_, offset := at.Zone()
	return time.Unix(at.Unix()+int64(offset), 0).UTC()
}

// remove commits nothing if no row and no declared partition is due.
func (e *expiry) remove(ctx context.Context, d due) (removed bool, err error) {
	if len(d.stretches) == 0 && len(d.declared) == 0 {
		return false, nil
	}
	txn, err := e.config.Engine.Remove(ctx, query.Removal{
		Database: e.table.DatabaseName, Table: e.table.Name, Unflushed: true,
		Plan: func(table *node.Table) (string, *schema.Table, error) {
			if table.ID != e.table.ID || table.Revision != e.table.Revision {
				return "", nil, errAltered
			}
			return e.plan(d)
		},
	})
	if err == nil && len(d.declared) > 0 {
		e.config.Logger.Info("partitions expired", "table", e.table.DatabaseName+"."+e.table.Name, "partitions", d.declared)
	}
	return txn != 0, err
}

// plan returns the condition of the rows that are due, and the definition without the partitions that are, if any.
func (e *expiry) plan(d due) (where string, def *schema.Table, err error) {
	where = e.axis.condition(d.stretches...)
	if len(d.declared) == 0 {
		return where, nil, nil
	}
	inDeclared, err := e.table.Def.PartitionCondition(e.table.Name, d.declared)
	if err != nil {
		return "", nil, err
	}
	var drops []schema.Change
	for _, name := range d.declared {
		drops = append(drops, schema.DropPartition{Name: name})
	}
	def, _, err = schema.Alter(e.table.Def, drops, schema.Values{})
	return where + " OR " + inDeclared, def, err
}

// selectTimes runs a query for one DATE or DATETIME, and returns its places on the axis, without NULLs.
func (e *expiry) selectTimes(ctx context.Context, what, where string) (places []int64, err error) {
	from := schema.QuoteName(e.table.DatabaseName) + "." + schema.QuoteName(e.table.Name)
	rows, err := e.config.Engine.Query(ctx, query.Request{SQL: "SELECT " + what + " FROM " + from + " WHERE " + where})
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for {
		row, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return places, nil
		}
		if err != nil {
			return nil, err
		}
		if row[0].Kind == value.Time {
			places = append(places, row[0].Int)
		}
	}
}
