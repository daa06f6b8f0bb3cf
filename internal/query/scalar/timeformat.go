package scalar

import (
	"bytes"
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/table/value"
)

// javaFormats are the three formats that Doris also takes in Java's spelling.
var javaFormats = map[string][]byte{
	"yyyyMMdd": []byte("%Y%m%d"), "yyyy-MM-dd": []byte("%Y-%m-%d"), "yyyy-MM-dd HH:mm:ss": []byte("%Y-%m-%d %H:%i:%s"),
}

// PercentFormat returns a date format in MySQL's spelling.
func PercentFormat(format []byte) []byte {
	if len(format) > 0 && format[0] == 'y' && javaFormats[string(format)] != nil {
		return javaFormats[string(format)]
	}
	return format
}

func appendPadded(dst []byte, n, width int) []byte {
	for limit := 10; width > 1; width, limit = width-1, limit*10 {
		if n < limit {
			dst = append(dst, '0')
		}
	}
	return strconv.AppendInt(dst, int64(n), 10)
}

var (
	weekModes = map[byte]int64{'U': 0, 'u': 1, 'V': 2, 'v': 3, 'X': 2, 'x': 3}
	// textLayouts are the specifiers that the time package prints.
	textLayouts = map[byte]string{
		'a': "Mon", 'W': "Monday", 'b': "Jan", 'M': "January", 'p': "PM", 'r': "03:04:05 PM", 'T': time.TimeOnly,
		'h': "03", 'I': "03", 'l': "3", 'y': "06", 'j': "002", 'c': "1", 'e': "2",
	}
)

func formatTime(t time.Time, format []byte) []byte {
	format = PercentFormat(format)
	year, month, day := t.Date()
	out := make([]byte, 0, 32)
	for i := 0; i < len(format); i++ {
		if format[i] != '%' || i+1 == len(format) {
			out = append(out, format[i])
			continue
		}
		i++
		switch c := format[i]; c {
		case 'Y':
			out = appendPadded(out, year, 4)
		case 'm':
			out = appendPadded(out, int(month), 2)
		case 'd':
			out = appendPadded(out, day, 2)
		case 'H':
			out = appendPadded(out, t.Hour(), 2)
		case 'k':
			out = appendPadded(out, t.Hour(), 1)
		case 'i':
			out = appendPadded(out, t.Minute(), 2)
		case 's', 'S':
			out = appendPadded(out, t.Second(), 2)
		case 'f':
			out = appendPadded(out, t.Nanosecond()/1000, 6)
		case 'w':
			out = appendPadded(out, int(t.Weekday()), 1)
		case 'D':
			suffix := map[int]string{1: "st", 21: "st", 31: "st", 2: "nd", 22: "nd", 3: "rd", 23: "rd"}[day]
			out = append(appendPadded(out, day, 1), cmp.Or(suffix, "th")...)
		case 'U', 'u', 'V', 'v':
			_, number := week(t, weekModes[c])
			out = appendPadded(out, number, 2)
		case 'X', 'x':
			weekYear, _ := week(t, weekModes[c])
			out = appendPadded(out, weekYear, 4)
		default:
			if layout, known := textLayouts[c]; known {
				out = t.AppendFormat(out, layout)
			} else {
				out = append(out, c)
			}
		}
	}
	return out
}

// timeScanner reads a text by a format. Fields that the format lacks stay zero.
type timeScanner struct {
	text                                                    []byte
	year, month, day, yearDay, hour, minute, second, micros int
	hasYear, twelveHours, afternoon, failed                 bool
}

func scanTime(text, format []byte) value.Value {
	s := timeScanner{text: text}
	s.scan(PercentFormat(format))
	if s.twelveHours {
		s.failed = s.failed || s.hour < 1 || s.hour > 12
		if s.hour %= 12; s.afternoon {
			s.hour += 12
		}
	}
	if s.yearDay > 0 {
		date := time.Date(s.year, 1, s.yearDay, 0, 0, 0, 0, time.UTC)
		s.failed = s.failed || date.Year() != s.year
		s.month, s.day = int(date.Month()), date.Day()
	}
	month, day := time.Month(s.month), s.day
	if s.failed || !s.hasYear || month < 1 || month > 12 || day < 1 || day > daysIn(s.year, month) ||
		s.hour > 23 || s.minute > 59 || s.second > 59 {
		return null
	}
	return Wall(time.Date(s.year, month, day, s.hour, s.minute, s.second, s.micros*1000, time.UTC))
}

func (s *timeScanner) scan(format []byte) {
	for i := 0; i < len(format) && !s.failed; i++ {
		s.text = bytes.TrimLeft(s.text, " \t")
		switch c := format[i]; {
		case len(s.text) == 0:
			return
		case c == '%' && i+1 < len(format):
			i++
			s.field(format[i])
		case c != ' ' && c != '\t':
			s.word(string(format[i : i+1]))
		}
	}
}

func (s *timeScanner) field(specifier byte) {
	switch specifier {
	case 'Y', 'y':
		width, before := 4, len(s.text)
		if specifier == 'y' {
			width = 2
		}
		if s.year, s.hasYear = s.number(width), true; before-len(s.text) <= 2 {
			s.year = 1970 + (s.year+30)%100
		}
	case 'm', 'c':
		s.month = s.number(2)
	case 'd', 'e':
		s.day = s.number(2)
	case 'D':
		s.day = s.number(2)
		s.word("st", "nd", "rd", "th")
	case 'j':
		s.yearDay = s.number(3)
	case 'H', 'k':
		s.hour = s.number(2)
	case 'h', 'I', 'l':
		s.hour, s.twelveHours = s.number(2), true
	case 'i':
		s.minute = s.number(2)
	case 's', 'S':
		s.second = s.number(2)
	case 'f':
		before := len(s.text)
		s.micros = s.number(6)
		for range 6 - (before - len(s.text)) {
			s.micros *= 10
		}
	case 'p':
		s.afternoon = s.word("AM", "PM") == 1
		s.failed = s.failed || !s.twelveHours
	case 'T':
		s.scan([]byte("%H:%i:%s"))
	case 'r':
		s.scan([]byte("%h:%i:%s %p"))
	case 'M', 'b':
		s.month = s.word(monthNames...)%12 + 1
	case 'W', 'a':
		s.word(dayNames...)
	case '%':
		s.word("%")
	default:
		s.failed = true
	}
}

var (
	monthNames = strings.Fields(`January February March April May June July August September October November December
		Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec`)
	dayNames = strings.Fields("Monday Tuesday Wednesday Thursday Friday Saturday Sunday Mon Tue Wed Thu Fri Sat Sun")
)

func (s *timeScanner) number(width int) int {
	n, digits := 0, 0
	for ; digits < min(width, len(s.text)) && s.text[digits]-'0' <= 9; digits++ {
		n = n*10 + int(s.text[digits]-'0')
	}
	s.text, s.failed = s.text[digits:], s.failed || digits == 0
	return n
}

// word takes the first of the words that comes next, and returns its position.
func (s *timeScanner) word(words ...string) int {
	for i, word := range words {
		if len(s.text) >= len(word) && bytes.EqualFold(s.text[:len(word)], []byte(word)) {
			s.text = s.text[len(word):]
			return i
		}
	}
	s.failed = true
	return 0
}
