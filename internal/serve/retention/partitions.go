package retention

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// due is what a rule removes: the rows in some stretches, and some declared partitions with their rows.
type due struct {
	stretches []stretch
	declared  []string
}

// declared is a partition that the table's definition lists.
type declared struct {
	name string
	stretch
}

func (e *expiry) declaredPartitions() (all []declared, err error) {
	place := func(bound []string, otherwise int64) (int64, error) {
		if len(bound) == 0 {
			return otherwise, nil
		}
		return e.axis.ofText(bound[0])
	}
	for _, partition := range e.table.Def.Partitioning.Partitions {
		from, err := place(partition.Lower, beginningless)
		if err != nil {
			return nil, err
		}
		to, err := place(partition.Upper, endless)
		if err != nil {
			return nil, err
		}
		all = append(all, declared{partition.Name, stretch{from, to}})
	}
	return all, nil
}

// applyPeriods is dynamic_partition.start.
func (e *expiry) applyPeriods(ctx context.Context, now time.Time) error {
	oldestKept := e.wholePeriods(e.rule.Calendar.Period(now, -e.rule.Keep)).Lower
	if oldestKept.Year() < 1000 {
		return nil // A start this far back is meant to keep everything, and may be out of the column's range.
	}
	partitions, err := e.declaredPartitions()
	if err != nil {
		return err
	}
	d := e.dueBefore(e.axis.ofTime(oldestKept), partitions)
	limit := int64(beginningless)
	if len(d.stretches) > 0 {
		limit = d.stretches[len(d.stretches)-1].to
	}
	if e.progress.least >= limit && len(d.declared) == 0 {
		return nil
	}
	if _, err := e.remove(ctx, d); err != nil {
		return err
	}
	e.progress.least = max(e.progress.least, limit)
	return nil
}

// wholePeriods widens a stretch of time to the computed partitions that it touches.
func (e *expiry) wholePeriods(p schema.Period) schema.Period {
	calendars := []schema.Calendar{e.rule.Calendar}
	if auto, has := e.table.Def.AutoCalendar(); has {
		calendars = append(calendars, auto)
	}
	for _, calendar := range calendars {
		p.Lower = calendar.Period(p.Lower, 0).Lower
		p.Upper = calendar.Period(p.Upper.Add(-time.Second), 0).Upper
	}
	return p
}

// dueBefore returns the partitions, declared and computed, that lie wholly before a limit and touch no reserved period.
func (e *expiry) dueBefore(limit int64, partitions []declared) due {
	d := due{stretches: []stretch{{e.axis.first(), limit}}}
	var reserved []stretch
	for _, period := range e.rule.Reserved {
		whole := e.wholePeriods(period)
		d.stretches = without(d.stretches, stretch{e.axis.ofTime(whole.Lower), e.axis.ofTime(whole.Upper)})
		// It ends just past its last second, or past that second's day.
		reserved = append(reserved, stretch{e.axis.ofTime(period.Lower), e.axis.ofTime(period.Upper.Add(-time.Second)) + 1})
	}
	for _, partition := range partitions {
		if partition.to <= limit && !slices.ContainsFunc(reserved, partition.overlaps) {
			d.declared = append(d.declared, partition.name)
		} else {
			d.stretches = without(d.stretches, partition.stretch)
		}
	}
	return d
}

// applyCount is partition.retention_count. Which partitions exist takes a query, so it asks only when one has ended,
// or a row has arrived for one that had.
func (e *expiry) applyCount(ctx context.Context, now time.Time) error {
	partitions, err := e.declaredPartitions()
	if err != nil {
		return err
	}
	current := e.axis.ofTime(e.rule.Calendar.Period(now, 0).Lower)
	lastEnd := current
	computed := []stretch{{beginningless, current}}
	var starts []int64 // of the partitions that have ended
	for _, partition := range partitions {
		computed = without(computed, partition.stretch)
		if partition.to <= e.axis.ofTime(wallClock(now)) {
			starts = append(starts, partition.from)
			lastEnd = max(lastEnd, partition.to)
		}
	}
	if e.progress.least >= lastEnd {
		return nil
	}
	keep := e.rule.Keep
	filled, err := e.selectTimes(ctx, fmt.Sprintf("DISTINCT date_trunc(%s, '%s')", e.axis.name(), e.rule.Calendar.Unit),
		fmt.Sprintf("%s ORDER BY 1 DESC LIMIT %d", e.axis.condition(computed...), keep+1))
	if err != nil {
		return err
	}
	starts = append(starts, filled...)
	if len(starts) > keep {
		slices.Sort(starts)
		if _, err := e.remove(ctx, e.dueBefore(starts[len(starts)-keep], partitions)); err != nil {
			return err
		}
	}
	e.progress.least = lastEnd
	return nil
}
