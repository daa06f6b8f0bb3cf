package streamload

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// hintKind is a way in which a CSV file differs from what the headers say. Each is reported once.
type hintKind uint16

const (
	hintSeparator hintKind = 1 << iota
	hintLineEnd
	hintQuotes
	hintHeader
	hintNames
	hintTitle
	hintEmptyRow
	hintPadding
	hintEncoding
	hintFormat
)

// closeLookRows is how many rows get the checks that are too slow for every row.
const closeLookRows = 10

// inspection is what a load has noticed about its CSV. Hints are warnings, and go into the message of a
// load that fails.
type inspection struct {
	// headerLeft counts the header lines still to come. doubtfulHeader is set if most names in it were unknown.
	headerLeft     int
	doubtfulHeader bool
	inspected      int64
	hinted         hintKind
	hints          []string
}

func (i *inspection) hint(kind hintKind, format string, args ...any) {
	if i.hinted&kind == 0 {
		i.hinted |= kind
		i.hints = append(i.hints, fmt.Sprintf(format, args...))
	}
}

func (j *job) line() int64 {
	line, _ := j.csv.Position()
	return line
}

// inspect looks for signs that a row would load, or fail, for a reason that a header can mend.
func (j *job) inspect(fields []value.Value) error {
	j.inspected++
	first := fields[0].Bytes
	if j.inspected <= closeLookRows || len(first) == len(j.plan.fields[0]) && strings.EqualFold(string(first), j.plan.fields[0]) {
		if err := j.lookForHeader(fields); err != nil {
			return err
		}
	}
	if j.inspected == 1 {
		j.inspectFirst(fields)
	}
	if j.hinted&hintEmptyRow == 0 && len(first) == 0 && len(fields) > 1 && allBlank(fields) && j.onlySeparators() {
		j.hint(hintEmptyRow, "line %d has only separators, as a spreadsheet's empty row does, and counts as a row; "+
			"remove such lines, or drop them with the header where", j.line())
	}
	if j.hinted&(hintQuotes|hintFormat) == 0 && j.plan.dialect.Enclose == 0 {
		j.lookForQuotes(fields)
	}
	return nil
}

// onlySeparators tells empty fields from \N.
func (j *job) onlySeparators() bool {
	_, text := j.csv.Position()
	return !bytes.Contains(text, []byte(`\N`))
}

func (j *job) lookForQuotes(fields []value.Value) {
	for i := range fields {
		field := fields[i].Bytes
		if len(field) < 2 {
			continue
		}
		switch quote := field[0]; {
		case quote == '"' && !j.holdsJSON(i), quote == '\'' && field[len(field)-1] == quote:
			j.hint(hintQuotes, "line %d has a field in quotes, which count as text; to remove them send the header enclose: %c", j.line(), quote)
		case j.plan.dialect.TrimDoubleQuotes && bytes.Contains(field, []byte(`""`)) && !j.holdsJSON(i):
			j.hint(hintQuotes, `line %d has doubled quotes, which trim_double_quotes leaves; send the header enclose: "`, j.line())
		}
	}
}

func (j *job) holdsJSON(field int) bool {
	if field >= len(j.plan.fields) {
		return false
	}
	at := j.plan.def.Find(j.plan.fields[field])
	return at >= 0 && (j.plan.def.Columns[at].Type.Kind == schema.JSON || j.plan.def.Columns[at].Type.Kind == schema.Variant)
}

// lookForHeader notices a row that is mostly column names.
func (j *job) lookForHeader(fields []value.Value) error {
	others := 0
	for i := range fields {
		if !j.isName(fields[i].Bytes) {
			// Three in a row settle it, which keeps a one-row load into a wide table cheap.
			if others++; 2*others >= len(fields) || others == 3 && i == 2 {
				return nil
			}
		}
	}
	line := j.line()
	switch {
	case j.inspected <= closeLookRows && j.doubtfulHeader:
		j.hints = nil
		return problem.New(problem.BadValue, "Data format error: the column names are at line %d, below a title; "+
			"send the header skip_lines: %d", line, line-1)
	case j.plan.headerLines > 0 || j.inspected > closeLookRows:
		j.hint(hintHeader, "line %d repeats the header line, and counts as a row; load joined files one at a time", line)
	case j.inspected == 1:
		j.hint(hintHeader, "line %d looks like a header line, and counts as a row; send the header format: csv_with_names", line)
	default:
		j.hint(hintHeader, "line %d looks like a header line below a title, and counts as a row; "+
			"send the headers format: csv_with_names and skip_lines: %d", line, line-1)
	}
	return nil
}

func (j *job) inspectFirst(fields []value.Value) {
	_, text := j.csv.Position()
	dialect := &j.plan.dialect
	if bytes.Count(text, []byte{0}) > len(text)/3 && dialect.Separator[0] != 0 {
		j.hint(hintEncoding, "the text is full of zero bytes, as UTF-16 is; send the header charset: utf-16le or utf-16be")
	} else if advice := j.lineEndAdvice(text); advice != "" && (dialect.Enclose == 0 || len(fields) != len(j.plan.fields)) {
		j.hint(hintLineEnd, "%s", advice)
	}
	if looksLikeJSON(text) && (len(fields) != len(j.plan.fields) || !jsonscan.Valid(fields[0].Bytes)) {
		j.hint(hintFormat, "the body looks like JSON; send the header format: json")
	}
	padded := 0
	for _, field := range fields[1:] {
		if len(field.Bytes) > 0 && field.Bytes[0] == ' ' {
			padded++
		}
	}
	// Not all of them: a quoted field has lost its space.
	if padded > 0 && 2*padded >= len(fields)-1 && len(fields) == len(j.plan.fields) {
		j.hint(hintPadding, `a space follows each separator, and is kept in strings; to drop it send the header column_separator: %s\x20`,
			spell(dialect.Separator))
	}
}

func looksLikeJSON(line []byte) bool {
	line = bytes.TrimSpace(line)
	return bytes.HasPrefix(line, []byte(`{"`)) || bytes.HasPrefix(line, []byte("[{")) || string(line) == "[" || string(line) == "{"
}

// lineEndAdvice notices line ends inside what the delimiter made one line.
func (j *job) lineEndAdvice(line []byte) string {
	inside := bytes.Trim(line, "\r\n\x00")
	switch delimiter := string(j.plan.dialect.Delimiter); {
	case delimiter == "\n" && bytes.IndexByte(inside, '\r') >= 0:
		return `the lines seem to end in a carriage return alone; send the header line_delimiter: \r`
	case (delimiter == "\r\n" || delimiter == "\r") && bytes.IndexByte(inside, '\n') >= 0:
		return "the lines seem to end in a newline; leave out the header line_delimiter"
	}
	return ""
}

// spell writes a separator as its header takes it.
func spell(mark []byte) string {
	if string(mark) == " " {
		return `\x20`
	}
	quoted := strconv.Quote(string(mark))
	return quoted[1 : len(quoted)-1]
}

const quotingAdvice = "a value that holds the separator or a line end needs quotes, and the header enclose"

var usualSeparators = []string{",", "\t", ";", "|", "\x01", " "}

// explainFieldCount guesses why a row has too few or too many fields.
func (j *job) explainFieldCount(fields []value.Value) {
	line, text := j.csv.Position()
	want, separator := len(j.plan.fields), j.plan.dialect.Separator
	likeliest, most := "", 0
	for _, other := range usualSeparators {
		count := bytes.Count(text, []byte(other))
		if other != string(separator) && most != want-1 && (count == want-1 || count > most && other != " ") {
			likeliest, most = other, count
		}
	}
	switch {
	case j.hinted&(hintFormat|hintLineEnd|hintEncoding|hintSeparator) != 0:
	case len(fields) == 1 && j.inspected == 1 && bytes.HasPrefix(text, []byte("sep=")):
		j.hint(hintTitle, "line %d is Excel's note of the separator; send the header skip_lines: %d", line, line)
	case len(fields) < want && most >= len(fields) && (most == want-1 && likeliest != " " || j.inspected == j.rejects.count+1):
		if j.inspected == 1 {
			j.hints = nil // Whatever else was noticed follows from this.
		}
		j.hint(hintSeparator, "the fields of line %d seem to be separated by %q, not %q; send the header column_separator: %s",
			line, likeliest, separator, spell([]byte(likeliest)))
	case len(fields) == 1 && j.inspected == 1:
		j.hint(hintTitle, "line %d may be a title; the header skip_lines passes such lines", line)
	case len(fields) == want+1 && len(fields[want].Bytes) == 0:
		j.hint(hintSeparator, "line %d ends in a separator; add a scratch name for the empty field to the header columns", line)
	case j.hinted&(hintQuotes|hintTitle) != 0:
	case j.inspected == 1:
		j.hint(hintNames, "if the file does not have the table's columns in their order, name its fields in the header columns; "+quotingAdvice)
	case j.rejects.count == 0:
		j.hint(hintNames, quotingAdvice)
	}
}
