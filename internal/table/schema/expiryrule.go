package schema

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// ExpiryKind is one of the ways in which rows expire. Its text is the property that turns it on.
type ExpiryKind string

// A table may have several, and a row goes when any of them says so.
const (
	ByAge            ExpiryKind = expirySecondsProperty
	ByPeriod         ExpiryKind = startProperty
	ByPartitionCount ExpiryKind = countProperty
)

// ExpiryRule is an expiry that is in effect.
type ExpiryRule struct {
	Kind ExpiryKind
	// Column is a DATE or DATETIME. With ByPeriod it may be an integer, which holds yyyyMMdd.
	Column *Column
	// Keep counts what stays: seconds, periods before the current one, or partitions that have ended.
	Keep int
	// Calendar is for all but ByAge.
	Calendar Calendar
	// Zone is nil for the server's.
	Zone *time.Location
	// Reserved are stretches of time whose partitions stay. They have no names.
	Reserved []Period
}

// ExpiryRules returns the rules in effect, and a sentence for each that the properties ask for in vain.
func (t *Table) ExpiryRules(parseZone func(name string) (*time.Location, error)) (rules []ExpiryRule, idle []string) {
	consider := func(kind ExpiryKind, keep, off int, complete func(*ExpiryRule) error) {
		text, given := t.Properties[string(kind)]
		if n, err := strconv.Atoi(text); !given || err == nil && n == off {
			return
		}
		rule := ExpiryRule{Kind: kind, Keep: keep}
		err := errors.New("it was set by a release in which rows never expired; to turn it on, set it again with ALTER TABLE")
		if keep > 0 {
			err = complete(&rule)
		}
		if err != nil {
			idle = append(idle, fmt.Sprintf("%s has no effect: %v", kind, err))
			return
		}
		rules = append(rules, rule)
	}
	consider(ByAge, t.Expiry.Seconds, 0, t.completeByAge)
	if _, timed := t.Properties[expirySecondsProperty]; !timed && t.Properties[expiryColumnProperty] != "" {
		idle = append(idle, fmt.Sprintf("%s has no effect: the table has no %s", expiryColumnProperty, expirySecondsProperty))
	}
	if t.dynamicIsOn() {
		consider(ByPeriod, t.Expiry.Periods, keepAllPeriods, func(rule *ExpiryRule) error { return t.completeByPeriod(rule, parseZone) })
	}
	consider(ByPartitionCount, t.Expiry.Partitions, 0, t.completeByPartitionCount)
	return rules, idle
}

func (t *Table) completeByAge(rule *ExpiryRule) error {
	rule.Column = t.ByID(t.Expiry.Column)
	if rule.Column == nil {
		return fmt.Errorf("set %s to a DATE or DATETIME column", expiryColumnProperty)
	}
	return nil
}

func (t *Table) completeByPeriod(rule *ExpiryRule, parseZone func(string) (*time.Location, error)) (err error) {
	p := t.Partitioning
	if p == nil || p.List || len(p.Columns) != 1 {
		return errors.New("it needs PARTITION BY RANGE on one column")
	}
	rule.Column = t.ByID(p.Columns[0])
	if kind := rule.Column.Type.Kind; !kind.IsTime() && kind != Int && kind != BigInt {
		return errors.New("the partition column must be a DATE or DATETIME, or an INT or BIGINT that holds yyyyMMdd")
	}
	var suits bool
	rule.Calendar, suits = t.DynamicCalendar()
	if !suits {
		return fmt.Errorf("it needs a %s of DAY, WEEK, MONTH or YEAR, or HOUR on a DATETIME, and any start_day_of_week "+
			"or start_day_of_month must be in range", unitProperty)
	}
	if name := t.Properties[zoneProperty]; name != "" {
		rule.Zone, err = parseZone(name)
		if err != nil {
			return fmt.Errorf("%s: %w", zoneProperty, err)
		}
	}
	rule.Reserved, err = parseReserved(t.Properties[reservedProperty])
	return err
}

func (t *Table) completeByPartitionCount(rule *ExpiryRule) error {
	var suits bool
	rule.Calendar, suits = t.AutoCalendar()
	if !suits || len(t.Partitioning.Columns) != 1 {
		return errors.New("it needs AUTO PARTITION BY RANGE (date_trunc(column, 'unit'))")
	}
	rule.Column = t.ByID(t.Partitioning.Columns[0])
	return nil
}

var reservedPair = regexp.MustCompile(`^\s*\[([^,\]]*),([^,\]]*)\]\s*,?`)

// parseReserved reads [first,last],... Both ends are included, and a day is included whole.
func parseReserved(text string) (periods []Period, err error) {
	if strings.EqualFold(text, "null") {
		return nil, nil
	}
	wrong := problem.New(problem.BadSetting,
		"%s must be NULL, or pairs such as [2020-06-01,2020-06-20],[2020-10-31 08:00:00,2020-10-31 12:00:00] with the earlier first, not %q",
		reservedProperty, text)
	for rest := strings.TrimSpace(text); rest != ""; {
		pair := reservedPair.FindStringSubmatch(rest)
		if pair == nil {
			return nil, wrong
		}
		first, firstErr := parseDayOrSecond(pair[1])
		last, lastErr := parseDayOrSecond(pair[2])
		if firstErr != nil || lastErr != nil || !first.Lower.Before(last.Upper) {
			return nil, wrong
		}
		periods = append(periods, Period{Lower: first.Lower, Upper: last.Upper})
		rest = rest[len(pair[0]):]
	}
	return periods, nil
}

func parseDayOrSecond(text string) (Period, error) {
	text = strings.TrimSpace(text)
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return Period{Lower: day, Upper: day.AddDate(0, 0, 1)}, nil
	}
	second, err := time.Parse(time.DateTime, text)
	return Period{Lower: second, Upper: second.Add(time.Second)}, err
}

// Span is about how long the rule keeps a row, up to a century.
func (r ExpiryRule) Span() time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	unit := time.Second
	if r.Kind != ByAge {
		sample := r.Calendar.Period(time.Unix(0, 0).UTC(), 0)
		unit = sample.Upper.Sub(sample.Lower)
	}
	return min(time.Duration(r.Keep), century/unit) * unit
}
