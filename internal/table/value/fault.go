package value

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// Fault is why a value did not convert. It is a number, so that a lenient load of many bad values pays for
// only the messages that it shows.
type Fault uint8

// The faults that callers tell apart. Any other means that the value does not convert.
const (
	OK Fault = iota
	TooLong
	NotUTF8
	notNumber
	notWhole
	notFinite
	outOfRange
	notBoolean
	notTime
	noSuchTime
	notZone
	notJSON
	tooDeep
	tooLarge
	notNested
	wrongFields
	nullKey
)

var reasons = [...]string{
	NotUTF8:     "it is not valid UTF-8, so the text is probably in another encoding; save it as UTF-8, or name the encoding in Stream Load's charset header",
	notNumber:   "it is not a number",
	notWhole:    "it is not a whole number",
	notFinite:   "NaN and infinity cannot be stored",
	outOfRange:  "it is out of range",
	notBoolean:  "write true, false, 1 or 0",
	notTime:     "write a date as 2024-02-29, or with a time as 2024-02-29 13:45:00",
	noSuchTime:  "there is no such date or time",
	notZone:     "only Z, an offset such as +08:00, or a zone such as Asia/Shanghai may follow the time",
	notJSON:     "it is not valid JSON",
	tooDeep:     fmt.Sprintf("it is nested more than %d deep", MaxJSONDepth),
	tooLarge:    fmt.Sprintf("it has more than %d bytes", MaxStringBytes),
	notNested:   `write an ARRAY as [1, 2], and a MAP or STRUCT as {"a": 1}`,
	wrongFields: "its fields are not those of the STRUCT",
	nullKey:     "the key of a MAP cannot be NULL",
}

// hints guess at why people send a value that does not convert. The first that matches is shown.
var hints = []struct {
	faults  []Fault
	pattern *regexp.Regexp
	text    string
}{
	{scalarFaults, regexp.MustCompile(`^$`), `it is empty; for NULL write \N, or set Stream Load's empty_field_as_null header`},
	{scalarFaults, regexp.MustCompile(`^["']|["']$`), "it has quotes around it; for a CSV file, set the enclose header"},
	{scalarFaults, regexp.MustCompile(`^(?i:null|none|nil|n/?a|#n/a|-)$`), `it seems to stand for NULL, which a CSV file writes as \N`},
	{scalarFaults, regexp.MustCompile(`^\x{FEFF}`), "it starts with a byte-order mark"},
	{scalarFaults, regexp.MustCompile(`\x00`), "it has zero bytes, so the text is probably in another encoding, such as UTF-16"},
	{numberFaults, regexp.MustCompile(`^(?i:[-+]?(nan|inf|infinity))$`), reasons[notFinite]},
	{numberFaults, regexp.MustCompile(`^[-+]?[1-9]\d{0,2},\d{3}$`), "it has a thousands separator or a decimal comma; write numbers as 1234.5"},
	{numberFaults, regexp.MustCompile(`^[-+]?(\d+|\d{1,3}([. ]\d{3})+),\d+$`), "it has a decimal comma; write numbers as 1234.5"},
	{numberFaults, regexp.MustCompile(`^[-+]?\d{1,3}([,.' _\x{A0}\x{202F}]\d{3})+(\.\d+)?$`), "it has thousands separators; write numbers as 1234.5"},
	{numberFaults, regexp.MustCompile(`^[-+]?\p{Sc} ?[-+\d.,]+$|^[-+\d.,]+ ?[\p{Sc}%]$`), "it has a currency or percent sign; send the number alone"},
	{timeFaults, regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.]\d{4}\b`), "day-first and month-first dates are ambiguous; write the year first, as in 2024-02-29, or read it with str_to_date"},
	{timeFaults, regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.]\d\d\b`), "a date with a two-digit year is ambiguous, and may be day-first or month-first; write it as 2024-02-29, or read it with str_to_date"},
	{timeFaults, regexp.MustCompile(`^0000-?00-?00`), "there is no zero date; send NULL in its place"},
	{timeFaults, regexp.MustCompile(`^1\d{9}(\d{3}){0,3}(\.\d+)?$`), "it looks like a Unix time; convert its seconds with from_unixtime"},
	{[]Fault{notJSON}, regexp.MustCompile(`^"[\[{]`), "it is not valid JSON and has quotes around it; for a CSV file, set the enclose header"},
	{[]Fault{notJSON}, regexp.MustCompile(`^[\[{\s]*'`), "it is not valid JSON, whose strings take double quotes"},
	{[]Fault{notJSON}, regexp.MustCompile(`^\pL`), "the text is read as a JSON document, so a string needs double quotes inside it; a VARIANT column takes plain text"},
}

var (
	numberFaults = []Fault{notNumber}
	timeFaults   = []Fault{notTime, noSuchTime}
	scalarFaults = []Fault{notNumber, notBoolean, notTime, notNested}
)

// Explain returns the error for a fault other than OK, naming the value, the type and the likely cause.
func (f Fault) Explain(t *schema.Type, v *Value) error {
	text := appendPlain(nil, &Value{Kind: v.Kind, Int: v.Int, Float: v.Float, Bytes: v.Bytes[:min(len(v.Bytes), 4*maxShownBytes)]})
	switch {
	case f == TooLong && t.Kind.IsNested():
		return problem.New(problem.TooLong, "%s has a string that is too long for %s", quote(text), t.String())
	case f == TooLong:
		return problem.New(problem.TooLong, "%s is too long for %s, which holds %d bytes", quote(text), t.String(), maxBytes(t))
	case f == NotUTF8 && (encodesHalfPair(v.Bytes) || t.Kind >= schema.JSON && EscapesHalfPair(v.Bytes)):
		return problem.New(problem.BadValue, "%s does not convert to %s: %w", quote(text), t.String(), ErrHalfPair)
	}
	return problem.New(problem.BadValue, "%s does not convert to %s: %s", quote(text), t.String(), f.reason(t, trim(text)))
}

func (f Fault) reason(t *schema.Type, text []byte) string {
	if t.Kind.IsNested() && f > NotUTF8 && f < tooLarge {
		return "one of its elements is wrong: " + reasons[f]
	}
	for _, hint := range hints {
		if slices.Contains(hint.faults, f) && hint.pattern.Match(text) {
			return hint.text
		}
	}
	return reasons[f]
}

const maxShownBytes = 80

// quote shows the start of a client's text, safely for a message or a log.
func quote(text []byte) string {
	shown := Cut(text, maxShownBytes)
	escaped := strconv.Quote(string(shown))
	escaped = strings.ReplaceAll(escaped[1:len(escaped)-1], `\"`, `"`)
	if len(shown) < len(text) {
		escaped += "..."
	}
	return "'" + escaped + "'"
}
