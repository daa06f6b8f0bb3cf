package value

import (
	"strconv"
	"time"

	"github.com/carpooldb/carpool/internal/table/schema"
)

const (
	microsPerSecond = 1_000_000
	secondsPerDay   = 86_400
	microsPerDay    = secondsPerDay * microsPerSecond
	// Dates run from 0000-01-01 to 9999-12-31.
	firstMicros = -719_528 * microsPerDay
	lastMicros  = 2_932_897*microsPerDay - 1
)

// Tick returns the microseconds between the values of a DATETIME with this scale.
func Tick(scale int) int64 { return int64(powersOfTen[schema.MaxDateTimeScale-scale].low) }

// WallClock returns the Time value that a clock in zone shows at a moment. A nil zone is UTC.
func WallClock(moment time.Time, zone *time.Location) Value {
	offset := 0
	if zone != nil {
		_, offset = moment.In(zone).Zone()
	}
	return Value{Kind: Time, Int: moment.UnixMicro() + int64(offset)*microsPerSecond}
}

func (c *Converter) toTime(t *schema.Type, v *Value, cell *Cell) Fault {
	micros, fault := v.Int, OK
	var pastHalf bool // the digits after the microseconds are half of one or more
	switch v.Kind {
	case Time:
	case Text, Number:
		var usual bool
		if micros, usual = parseUsualTime(v.Bytes); !usual {
			micros, pastHalf, fault = c.parseTime(trim(v.Bytes))
		} else if t.Kind == schema.DateTime {
			cell.Int = micros // It needs no rounding.
			return OK
		}
	case Int:
		var room [20]byte
		micros, pastHalf, fault = c.parseTime(strconv.AppendInt(room[:0], v.Int, 10))
	case Float:
		var room [32]byte
		micros, pastHalf, fault = c.parseTime(strconv.AppendFloat(room[:0], v.Float, 'f', -1, 64))
	default:
		return notTime
	}
	if fault != OK {
		return fault
	}
	if micros < firstMicros || micros > lastMicros {
		return outOfRange
	}
	if t.Kind == schema.Date {
		cell.Int = (micros-firstMicros)/microsPerDay + firstMicros/microsPerDay
		return OK
	}
	tick := Tick(t.Scale)
	rest := (micros - firstMicros) % tick
	cell.Int = micros - rest
	// The last moment of 9999 is a common "never", and has nothing to round up to.
	if (2*rest >= tick || tick == 1 && pastHalf) && cell.Int+tick <= lastMicros {
		cell.Int += tick
	}
	return OK
}

// timeText is what is left to read of a date and time.
type timeText struct {
	text []byte
	at   int
	bad  bool
}

func (s *timeText) peek() byte {
	if s.at < len(s.text) {
		return s.text[s.at]
	}
	return 0
}

func (s *timeText) take(b byte) bool {
	found := s.peek() == b
	if found {
		s.at++
	}
	return found
}

func (s *timeText) digitsAhead() int { return skipDigits(s.text, s.at) - s.at }

func (s *timeText) number(fewest, most int) (n int) {
	start := s.at
	for ; s.at-start < most && isDigit(s.peek()); s.at++ {
		n = n*10 + int(s.text[s.at]-'0')
	}
	s.bad = s.bad || s.at-start < fewest
	return n
}

// date reads year, month and day. Joined tells that a time follows with no separator.
func (s *timeText) date() (year, month, day int, joined bool) {
	year = s.number(4, 4)
	if separator := s.peek(); separator == '-' || separator == '/' {
		s.at++
		month = s.number(1, 2)
		s.bad = !s.take(separator) || s.bad
		return year, month, s.number(1, 2), false
	}
	// Twelve digits could also be a time with a two-digit year, so only a likely century is believed.
	rest := s.digitsAhead()
	s.bad = s.bad || rest != 4 && rest != 10 && (rest != 8 || year < 1900 || year > 2099)
	return year, s.number(2, 2), s.number(2, 2), rest > 4
}

// clock reads a time of day, and returns it in tenths of a microsecond.
func (s *timeText) clock() (tenths int64, exists bool) {
	var hour, minute, second, fraction int
	var hasSeconds bool
	if hour = s.number(1, 2); s.take(':') {
		minute = s.number(1, 2)
		if hasSeconds = s.take(':'); hasSeconds {
			second = s.number(1, 2)
		}
	} else {
		minute = s.number(2, 2)
		if hasSeconds = isDigit(s.peek()); hasSeconds {
			second = s.number(2, 2)
		}
	}
	if hasSeconds && (s.take('.') || s.take(',')) {
		start := s.at
		fraction = s.number(1, 7)
		fraction *= int(powersOfTen[7-(s.at-start)].low)
		s.at = skipDigits(s.text, s.at)
	}
	exists = hour < 24 && minute < 60 && second < 60
	s.at = skipSpace(s.text, s.at)
	if rest := s.text[s.at:]; len(rest) == 2 || len(rest) > 2 && rest[2] == ' ' {
		if afternoon := isWord(rest[:2], "pm"); afternoon || isWord(rest[:2], "am") {
			exists = exists && hour >= 1 && hour <= 12
			if hour %= 12; afternoon {
				hour += 12
			}
			s.at = skipSpace(s.text, s.at+2)
		}
	}
	return int64(hour*3600+minute*60+second)*10*microsPerSecond + int64(fraction), exists
}

// offset reads the rest as +08, +0800 or +08:00, and returns seconds east of UTC.
func (s *timeText) offset() (seconds int, ok bool) {
	west := s.take('-')
	if !west && !s.take('+') {
		return 0, false
	}
	joined := s.digitsAhead() == 4
	hours, minutes := s.number(1, 2), 0
	if joined || s.take(':') {
		minutes = s.number(2, 2)
	}
	seconds = hours*3600 + minutes*60
	ok = !s.bad && s.at == len(s.text) && minutes < 60 && seconds <= 14*3600
	if west {
		seconds = -seconds
	}
	return seconds, ok
}

func (c *Converter) parseTime(text []byte) (micros int64, pastHalf bool, fault Fault) {
	s := timeText{text: text}
	year, month, day, hasClock := s.date()
	if !hasClock && s.at < len(text) {
		hasClock = s.take('T') || s.take('t') || s.take(' ')
		s.bad = s.bad || !hasClock
		s.at = skipSpace(text, s.at)
	}
	tenths, exists := int64(0), true
	if hasClock {
		tenths, exists = s.clock()
	}
	if s.bad {
		return 0, false, notTime
	}
	if !exists || month < 1 || month > 12 || day < 1 || day > daysInMonth(year, month) {
		return 0, false, noSuchTime
	}
	micros = daysSince1970(year, month, day)*microsPerDay + tenths/10
	if s.at < len(text) {
		micros, fault = c.moveToZone(micros, text[s.at:])
	}
	return micros, tenths%10 >= 5, fault
}

// moveToZone takes a clock reading in the zone that suffix names to the converter's zone.
func (c *Converter) moveToZone(micros int64, suffix []byte) (int64, Fault) {
	s := timeText{text: suffix}
	moment := time.UnixMicro(micros).UTC()
	if seconds, ok := s.offset(); ok {
		moment = moment.Add(-time.Duration(seconds) * time.Second)
	} else if !isUTC(suffix) {
		zone := regionZone(suffix)
		if zone == nil {
			return 0, notZone
		}
		year, month, day := moment.Date()
		hour, minute, second := moment.Clock()
		moment = time.Date(year, month, day, hour, minute, second, moment.Nanosecond(), zone)
	}
	return WallClock(moment, c.Zone).Int, OK
}

func daysInMonth(year, month int) int {
	if month != 2 {
		return 30 + (month+month/8)&1
	}
	if year%4 == 0 && (year%100 != 0 || year%400 == 0) {
		return 29
	}
	return 28
}

// daysSince1970 counts years from March, which puts the leap day last, and from -400, to stay positive.
func daysSince1970(year, month, day int) int64 {
	if year += 400; month <= 2 {
		year, month = year-1, month+12
	}
	const daysTo1970 = 865_566
	return int64(year*365 + year/4 - year/100 + year/400 + (153*(month-3)+2)/5 + day - daysTo1970)
}

// parseUsualTime is a shortcut for a valid 2024-02-29 13:45:00, which is what most clients send.
func parseUsualTime(text []byte) (micros int64, ok bool) {
	if len(text) != len(time.DateTime) || text[4] != '-' || text[7] != '-' || text[10] != ' ' || text[13] != ':' || text[16] != ':' {
		return 0, false
	}
	ok = true
	pair := func(at int) int {
		tens, ones := text[at]-'0', text[at+1]-'0'
		ok = ok && tens <= 9 && ones <= 9
		return int(tens)*10 + int(ones)
	}
	year, month, day, hour, minute, second := pair(0)*100+pair(2), pair(5), pair(8), pair(11), pair(14), pair(17)
	if !ok || month < 1 || month > 12 || day < 1 || day > daysInMonth(year, month) || hour > 23 || minute > 59 || second > 59 {
		return 0, false
	}
	return daysSince1970(year, month, day)*microsPerDay + int64(hour*3600+minute*60+second)*1e6, true
}
