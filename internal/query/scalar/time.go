package scalar

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// The first and last microsecond of the years 0 to 9999. A date outside them is NULL.
const (
	minMicros = -62167219200_000000
	maxMicros = 253402300799_999999
)

var timeFunctions = map[string]*Function{
	"to_datetime": total("si>t", func(a []value.Value) value.Value { return parseTime(a[0], zoneByID(a[1].Int)) }),
	"date_format": total("ts>s", func(a []value.Value) value.Value { return Text(formatTime(wall(a[0]), a[1].Bytes)) }),
	"str_to_date": total("ss>t", func(a []value.Value) value.Value { return scanTime(a[0].Bytes, a[1].Bytes) }),
	"datetime_text": total("ti>s", func(a []value.Value) value.Value {
		return Text(value.AppendTime(nil, &schema.Type{Kind: schema.DateTime, Scale: int(a[1].Int)}, a[0].Int))
	}),
	"round_time": total("ti>t", func(a []value.Value) value.Value {
		return Wall(wall(a[0]).Round(time.Duration(math.Pow10(9 - int(a[1].Int)))))
	}),
	// from_unix takes a count, the microseconds in its unit, and a zone.
	"from_unix": total("iii>t", func(a []value.Value) value.Value {
		if a[0].Int < 0 || a[0].Int > maxMicros/a[1].Int {
			return null
		}
		return Wall(time.UnixMicro(a[0].Int * a[1].Int).In(zoneByID(a[2].Int)))
	}),
	"to_unix": total("ti>i", func(a []value.Value) value.Value {
		return Int(max(0, instant(a[0], zoneByID(a[1].Int)).UnixMicro()))
	}),
	"convert_tz": total("tss>t", func(a []value.Value) value.Value {
		from, fromErr := namedZones.get(a[1].Bytes, value.ParseZone)
		to, toErr := namedZones.get(a[2].Bytes, value.ParseZone)
		if fromErr != nil || toErr != nil {
			return null
		}
		return Wall(instant(a[0], from).In(to))
	}),
	// add_micros takes a count and the length of its unit, so that a huge count gives NULL and no overflow.
	"add_micros": total("tii>t", func(a []value.Value) value.Value {
		if limit := (maxMicros - minMicros) / a[2].Int; a[1].Int > limit || a[1].Int < -limit {
			return null
		}
		return inRange(a[0].Int + a[1].Int*a[2].Int)
	}),
	"add_months":     total("tii>t", addMonths),
	"months_between": total("tt>i", func(a []value.Value) value.Value { return Int(monthsBetween(wall(a[0]), wall(a[1]))) }),
	"week": total("ti>i", func(a []value.Value) value.Value {
		_, number := week(wall(a[0]), a[1].Int)
		return Int(int64(number))
	}),
	"yearweek": total("ti>i", func(a []value.Value) value.Value {
		year, number := week(wall(a[0]), a[1].Int|weekOfAnyYear)
		return Int(int64(year*100 + number))
	}),
}

var namedZones cache[*time.Location]

// sessionZones numbers the time zones that sessions use, which are at most all there are.
var sessionZones struct {
	mutex sync.Mutex
	ids   map[zoneKey]int64
	all   atomic.Pointer[[]*time.Location]
}

// zoneKey has an offset, because a fixed zone may have any name.
type zoneKey struct {
	name   string
	offset int
}

// ZoneID returns the number by which functions take a time zone.
func ZoneID(zone *time.Location) int64 {
	_, offset := time.Unix(0, 0).In(zone).Zone()
	key, z := zoneKey{zone.String(), offset}, &sessionZones
	z.mutex.Lock()
	defer z.mutex.Unlock()
	if z.ids == nil {
		z.ids = map[zoneKey]int64{}
		z.all.Store(new([]*time.Location))
	}
	id, known := z.ids[key]
	if !known {
		id = int64(len(z.ids))
		z.ids[key] = id
		z.all.Store(new(append(*z.all.Load(), zone)))
	}
	return id
}

func zoneByID(id int64) *time.Location { return (*sessionZones.all.Load())[id] }

// Wall returns the date and time that t shows in its own zone.
func Wall(t time.Time) value.Value { return inRange(value.WallClock(t, t.Location()).Int) }

func inRange(micros int64) value.Value {
	if micros < minMicros || micros > maxMicros {
		return null
	}
	return Time(micros)
}

func wall(v value.Value) time.Time { return time.UnixMicro(v.Int).UTC() }

func instant(v value.Value, zone *time.Location) time.Time {
	t := wall(v)
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	return time.Date(year, month, day, hour, minute, second, t.Nanosecond(), zone)
}

// parseTime reads a date as a load would, so that a text means the same in a query as in a row.
func parseTime(text value.Value, zone *time.Location) value.Value {
	canonical, err := value.Canonical(schema.Type{Kind: schema.DateTime, Scale: 6}, text, zone)
	if err != nil {
		return null
	}
	return CanonicalTime(canonical)
}

// CanonicalTime reads the canonical text of a DATE or DATETIME.
func CanonicalTime(text string) value.Value {
	layout := time.DateTime
	if len(text) == len(time.DateOnly) {
		layout = time.DateOnly
	}
	t, err := time.Parse(layout, text)
	if err != nil {
		return null
	}
	return Time(t.UnixMicro())
}

func daysIn(year int, month time.Month) int {
	return time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
}

// addMonths stops at the end of a shorter month.
func addMonths(a []value.Value) value.Value {
	const maxMonths = 12 * 10000
	if a[1].Int > maxMonths || a[1].Int < -maxMonths {
		return null
	}
	t, months := wall(a[0]), int(a[1].Int*a[2].Int)
	year, month, day := t.Date()
	return Wall(t.AddDate(0, months, min(0, daysIn(year, month+time.Month(months))-day)))
}

// monthsBetween counts the whole months from one time to another.
func monthsBetween(from, to time.Time) int64 {
	if to.Before(from) {
		return -monthsBetween(to, from)
	}
	intoMonth := func(t time.Time) time.Duration {
		return t.Sub(time.Date(t.Year(), t.Month(), 1, 0, 0, 0, 0, time.UTC))
	}
	months := int64(to.Year()-from.Year())*12 + int64(to.Month()-from.Month())
	if intoMonth(to) < intoMonth(from) {
		months--
	}
	return months
}

// weekOfAnyYear is the bit of a week mode that gives the days before week 1 to the year before, not to week 0.
const weekOfAnyYear = 2

// week numbers a day's week in one of MySQL's eight modes.
func week(t time.Time, mode int64) (year, number int) {
	mondayFirst := mode&1 != 0
	needsFourDays := mondayFirst != (mode&4 != 0)
	weekOne := func(year int) time.Time {
		first := time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)
		intoWeek := int(first.Weekday())
		if mondayFirst {
			intoWeek = (intoWeek + 6) % 7
		}
		if intoWeek == 0 || needsFourDays && intoWeek <= 3 {
			return first.AddDate(0, 0, -intoWeek)
		}
		return first.AddDate(0, 0, 7-intoWeek)
	}
	year = t.Year()
	switch before, anyYear := t.Before(weekOne(year)), mode&weekOfAnyYear != 0; {
	case before && !anyYear:
		return year, 0
	case before:
		year--
	case anyYear && !t.Before(weekOne(year+1)):
		year++
	}
	return year, int(t.Sub(weekOne(year))/(7*24*time.Hour)) + 1
}
