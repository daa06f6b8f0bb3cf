package schema

import (
	"fmt"
	"math/big"
	"time"
)

// addSeries adds the ranges of FROM lower TO upper INTERVAL step unit, named as Doris names them. It ends
// at maxPartitions at the latest, since addRange then fails.
func (e *editor) addSeries(lower, upper []string, step int, unit string) error {
	const maxStep = 1_000_000 // Keeps date arithmetic far from an overflow.
	isTime := e.partitionColumn(0).Type.Kind.IsTime()
	switch {
	case len(e.Partitioning.Columns) != 1 || len(lower) != 1 || len(upper) != 1:
		return invalid("FROM .. TO needs one partition column, and one value on each side")
	case !e.below(lower, upper):
		return invalid("FROM (%s) must be below TO (%s)", lower[0], upper[0])
	case step < 1 || isTime && step > maxStep:
		return invalid("INTERVAL %d is out of range", step)
	case isTime:
		return e.addTimeSeries(lower[0], upper[0], step, unit)
	case unit != "":
		return invalid("the INTERVAL of an integer column takes no unit")
	}
	start, _ := new(big.Int).SetString(lower[0], 10)
	last, _ := new(big.Int).SetString(upper[0], 10)
	for start.Cmp(last) < 0 {
		end := new(big.Int).Add(start, big.NewInt(int64(step)))
		if end.Cmp(last) > 0 {
			end = last
		}
		name := fmt.Sprintf("p_%d_%d", start, end)
		if err := e.addRange(Partition{Name: name, Lower: []string{start.String()}, Upper: []string{end.String()}}, false); err != nil {
			return err
		}
		start = end
	}
	return nil
}

func (e *editor) addTimeSeries(lower, upper string, step int, unit string) error {
	t := e.partitionColumn(0).Type
	layout := time.DateTime
	if t.Kind == Date {
		layout = time.DateOnly
	}
	if unit == "" {
		unit = "day"
	}
	start, err := time.Parse(layout, lower)
	if err != nil {
		return err
	}
	last, err := time.Parse(layout, upper)
	if err != nil {
		return err
	}
	for start.Before(last) {
		name, end, known := period(start, step, unit)
		if !known || unit == "hour" && t.Kind == Date {
			return invalid("INTERVAL on a %s column cannot have the unit %q", t, unit)
		}
		next := upper
		if end.Before(last) {
			if next, err = e.partitionValue(0, end.Format(layout)); err != nil {
				return err
			}
		}
		if err := e.addRange(Partition{Name: "p_" + name, Lower: []string{lower}, Upper: []string{next}}, false); err != nil {
			return err
		}
		start, lower = end, next
	}
	return nil
}

// period names the calendar unit in which start lies, and returns the beginning of the one step units later.
func period(start time.Time, step int, unit string) (name string, end time.Time, known bool) {
	year, month, day := start.Date()
	hour := 0
	switch unit {
	case "year":
		name, year, month, day = start.Format("2006"), year+step, time.January, 1
	case "month":
		name, month, day = start.Format("200601"), month+time.Month(step), 1
	case "week":
		weekYear, week := start.ISOWeek()
		sinceMonday := (int(start.Weekday()) + 6) % 7
		name, day = fmt.Sprintf("%d_%02d", weekYear, week), day-sinceMonday+7*step
	case "day":
		name, day = start.Format("20060102"), day+step
	case "hour":
		name, hour = start.Format("2006010215"), start.Hour()+step
	default:
		return "", end, false
	}
	return name, time.Date(year, month, day, hour, 0, 0, 0, time.UTC), true
}
