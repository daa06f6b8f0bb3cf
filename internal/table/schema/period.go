package schema

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Calendar cuts time into the periods of an automatic or a dynamic table. Its times are wall-clock times, as
// the values of a DATETIME column are: it ignores the zone of those it is given, and returns its own in UTC.
type Calendar struct {
	// Unit is one of truncationUnits.
	Unit   string
	prefix string
	// layout formats the rest of a name. It is empty for the weeks of a dynamic table, which are numbered.
	layout string
	// firstDay starts a week, from 1 for Monday, or a month.
	firstDay int
}

// Period is one partition of a Calendar, named as Doris names it. It runs from Lower up to, and without, Upper.
type Period struct {
	Name         string
	Lower, Upper time.Time
}

// AutoCalendar returns the calendar of AUTO PARTITION BY RANGE (date_trunc(column, unit)), if the table has that.
func (t *Table) AutoCalendar() (Calendar, bool) {
	p := t.Partitioning
	if p == nil || p.List || !p.Auto || p.Dynamic || p.Unit == "" {
		return Calendar{}, false
	}
	return Calendar{Unit: p.Unit, prefix: "p", layout: "20060102150405", firstDay: 1}, true
}

var dynamicLayouts = map[string]string{"hour": "2006010215", "day": "20060102", "week": "", "month": "200601", "year": "2006"}

// DynamicCalendar returns the calendar that the dynamic_partition properties describe, whether or not they are
// enabled. There is none if they are wrong, or do not suit the table's partition columns.
func (t *Table) DynamicCalendar() (Calendar, bool) {
	p := t.Partitioning
	unit := strings.ToLower(t.Properties["dynamic_partition.time_unit"])
	layout, known := dynamicLayouts[unit]
	if !known || p == nil || p.List || len(p.Columns) != 1 {
		return Calendar{}, false
	}
	if unit == "hour" && t.ByID(p.Columns[0]).Type.Kind != DateTime {
		return Calendar{}, false
	}
	calendar := Calendar{Unit: unit, prefix: t.Properties["dynamic_partition.prefix"], layout: layout, firstDay: 1}
	lastChoice := map[string]int{"week": 7, "month": 28}[unit]
	text, given := t.Properties["dynamic_partition.start_day_of_"+unit]
	if given && lastChoice > 0 {
		day, err := strconv.Atoi(text)
		if err != nil || day < 1 || day > lastChoice {
			return Calendar{}, false
		}
		calendar.firstDay = day
	}
	return calendar, true
}

// Period returns the period that holds a time, or the one that lies offset periods after it.
func (c Calendar) Period(at time.Time, offset int) Period {
	lower := c.start(at, offset)
	return Period{Name: c.name(lower), Lower: lower, Upper: c.start(at, offset+1)}
}

func (c Calendar) start(at time.Time, offset int) time.Time {
	year, month, day := at.Date()
	hour, minute, second := at.Clock()
	switch c.Unit {
	case "second":
		return time.Date(year, month, day, hour, minute, second+offset, 0, time.UTC)
	case "minute":
		return time.Date(year, month, day, hour, minute+offset, 0, 0, time.UTC)
	case "hour":
		return time.Date(year, month, day, hour+offset, 0, 0, 0, time.UTC)
	case "day":
		return midnight(year, month, day+offset)
	case "week":
		sinceStart := (int(at.Weekday()) - c.firstDay + 7) % 7
		return midnight(year, month, day-sinceStart+7*offset)
	case "month":
		if day < c.firstDay {
			month--
		}
		return midnight(year, month+time.Month(offset), c.firstDay)
	case "quarter":
		return midnight(year, month-(month-1)%3+time.Month(3*offset), 1)
	default:
		return midnight(year+offset, time.January, 1)
	}
}

func midnight(year int, month time.Month, day int) time.Time {
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
}

func (c Calendar) name(lower time.Time) string {
	if c.layout != "" {
		return c.prefix + lower.Format(c.layout)
	}
	// Doris counts weeks as Java does in the United States: they start on Sunday, and the first has 1 January.
	newYear := midnight(lower.Year(), time.January, 1)
	week := (lower.YearDay()-1+int(newYear.Weekday()))/7 + 1
	return fmt.Sprintf("%s%04d_%02d", c.prefix, lower.Year(), week)
}

// named returns the period that has a name, in any letter case.
func (c Calendar) named(name string) (Period, bool) {
	rest := name[min(len(c.prefix), len(name)):]
	var near time.Time
	var err error
	if c.layout != "" {
		near, err = time.Parse(c.layout, rest)
	} else {
		var year, week int
		_, err = fmt.Sscanf(rest, "%4d_%2d", &year, &week)
		near = midnight(year, time.January, 1+7*(week-1))
	}
	if err != nil {
		return Period{}, false
	}
	// A month or a week may start after the day that its name gives.
	candidates := []Period{c.Period(near, 0), c.Period(near, 1)}
	at := slices.IndexFunc(candidates, func(p Period) bool { return strings.EqualFold(p.Name, name) })
	if at < 0 {
		return Period{}, false
	}
	return candidates[at], true
}
