package retention

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	microsPerDay  = int64(24 * time.Hour / time.Microsecond)
	beginningless = math.MinInt64
	endless       = math.MaxInt64
)

// axis gives each value of a rule's column a place: an integer's is itself, and a time's is in microseconds.
type axis struct{ column *schema.Column }

// stretch runs from one place up to, and without, another.
type stretch struct{ from, to int64 }

func (a axis) name() string { return schema.QuoteName(a.column.Name) }

// first is the least place that stands for a time. An integer of fewer than eight digits is no yyyyMMdd.
func (a axis) first() int64 {
	if a.column.Type.Kind.IsInteger() {
		return 1000_01_01
	}
	return beginningless
}

// ofTime takes a wall-clock time. Unless the column is a DATETIME, that stands for its day.
func (a axis) ofTime(at time.Time) int64 {
	year, month, day := at.Date()
	switch a.column.Type.Kind {
	case schema.DateTime:
		return at.UnixMicro()
	case schema.Date:
		return time.Date(year, month, day, 0, 0, 0, 0, time.UTC).UnixMicro()
	default:
		return int64(year)*1_00_00 + int64(month)*1_00 + int64(day)
	}
}

// ofCell puts NULL after everything, since it never expires.
func (a axis) ofCell(cell *value.Cell) int64 {
	switch {
	case cell.Null:
		return endless
	case a.column.Type.Kind == schema.Date:
		return cell.Int * microsPerDay
	default:
		return cell.Int
	}
}

// ofText takes canonical text.
func (a axis) ofText(text string) (int64, error) {
	cell, err := value.Parse(&a.column.Type, text)
	return a.ofCell(&cell), err
}

func (a axis) literal(place int64) string {
	if a.column.Type.Kind.IsInteger() {
		return strconv.FormatInt(place, 10)
	}
	return schema.QuoteText(string(value.AppendTime(nil, &a.column.Type, place)))
}

// condition is true for the rows in the stretches, none of which may be endless. It is never empty, which to the
// engine would mean every row.
func (a axis) condition(stretches ...stretch) string {
	if len(stretches) == 0 {
		return "FALSE"
	}
	var choices []string
	for _, s := range stretches {
		choice := a.name() + " < " + a.literal(s.to)
		if s.from != beginningless {
			choice = a.name() + " >= " + a.literal(s.from) + " AND " + choice
		}
		choices = append(choices, choice)
	}
	return strings.Join(choices, " OR ")
}

// without returns what is left of the stretches outside a hole.
func without(stretches []stretch, hole stretch) (left []stretch) {
	for _, s := range stretches {
		if s.from < hole.from {
			left = append(left, stretch{s.from, min(s.to, hole.from)})
		}
		if s.to > hole.to {
			left = append(left, stretch{max(s.from, hole.to), s.to})
		}
	}
	return left
}

func (s stretch) overlaps(other stretch) bool { return s.from < other.to && other.from < s.to }
