package streamload

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/decode"
	"github.com/carpooldb/carpool/internal/table/value"
)

var errFieldCount = errors.New("the line has the wrong number of fields")

// takeCSV is take for rows of CSV, which may be a header or have any number of fields.
func (j *job) takeCSV(fields []value.Value, bad error) error {
	if j.headerLeft > 0 {
		return j.takeHeader(fields, bad)
	}
	if bad != nil {
		if _, text := j.csv.Position(); j.inspected+j.rejects.count == 0 && j.lineEndAdvice(text) != "" {
			j.hint(hintLineEnd, "%s", j.lineEndAdvice(text))
		}
		return j.take(nil, bad)
	}
	want := len(j.plan.fields)
	if len(fields) != want && j.lineIsBlank() {
		return nil
	}
	if err := j.inspect(fields); err != nil {
		return err
	}
	switch {
	case len(fields) == want:
	case j.rejects.full():
		bad = errFieldCount
	default:
		bad = fmt.Errorf("expected %d fields and found %d", want, len(fields))
		j.explainFieldCount(fields)
	}
	return j.take(fields, bad)
}

func (j *job) lineIsBlank() bool {
	_, text := j.csv.Position()
	return len(bytes.TrimSpace(text)) == 0
}

// skipLines passes the lines before the data or its header.
func (j *job) skipLines() error {
	for range j.plan.skipLines {
		var misread error
		skipped, err := j.csv.SkipLine(func(line []byte) bool {
			misread = j.checkLineEnds(line)
			return j.headerLeft > 0 && j.isHeaderLine(line)
		})
		if err = errors.Join(err, misread); err != nil || !skipped {
			return err
		}
	}
	return nil
}

// isHeaderLine keeps skip_lines from passing the header, after which the first row would be lost in its
// place. Doris ignores skip_lines in the formats that have a header, so its users may send both.
func (j *job) isHeaderLine(line []byte) bool {
	for name := range bytes.SplitSeq(line, j.plan.dialect.Separator) {
		if !j.isName(name) {
			return false
		}
	}
	j.warnings = append(j.warnings, "skip_lines stopped at the line of column names, which the format skips by itself")
	return true
}

// checkLineEnds refuses a line that is to be skipped if it seems to hold the rows too.
func (j *job) checkLineEnds(line []byte) error {
	if advice := j.lineEndAdvice(line); advice != "" {
		return problem.New(problem.BadValue, "Data format error: %s", advice)
	}
	return nil
}

// headerName is a name as people write it in a header.
func headerName(field []byte) []byte { return bytes.Trim(field, " \t\"'\ufeff\u00a0") }

// isName reports whether a field names a column, or a field of the header columns.
func (j *job) isName(field []byte) bool {
	const maxNameBytes = 1024
	if len(field) > maxNameBytes {
		return false
	}
	name := string(headerName(field))
	return name != "" && (j.plan.def.Find(name) >= 0 || indexOf(j.plan.fields, name) >= 0)
}

func (j *job) takeHeader(fields []value.Value, bad error) error {
	line, text := j.csv.Position()
	if bad != nil {
		return cmp.Or(j.checkLineEnds(text), problem.New(problem.BadValue, "Data format error: in the header at line %d: %w", line, bad))
	}
	if j.headerLeft < j.plan.headerLines {
		j.headerLeft--
		return nil // The types, which are the table's to say.
	}
	if allBlank(fields) {
		return nil
	}
	j.headerLeft--
	if slices.EqualFunc(fields, j.plan.fields, func(field value.Value, name string) bool { return string(field.Bytes) == name }) {
		return j.begin()
	}
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = string(headerName(field.Bytes))
	}
	if j.plan.namedFields || !j.mapsByName(names) {
		// A quoted name may hold a line end.
		if j.plan.dialect.Enclose == 0 || len(fields) != len(j.plan.fields) {
			if err := j.checkLineEnds(text); err != nil {
				return err
			}
		}
		j.notePositions(line, names)
		return j.begin()
	}
	if at := slices.Index(names, ""); at >= 0 {
		j.warnings = append(j.warnings, fmt.Sprintf("field %d has no name in the header line, and was dropped", at+1))
	}
	j.headers.headerLine = strings.Join(names, "\n")
	if err := j.choosePlan(); err != nil {
		return err
	}
	return j.begin()
}

// mapsByName reports whether a header's names are distinct columns. Some may be empty, as spreadsheets and
// data frames leave them, unless the fields can be the table's columns in their order.
func (j *job) mapsByName(names []string) bool {
	def, inOrder := j.plan.def, len(names) == len(j.plan.fields)
	seen := make([]bool, len(def.Columns))
	for i, name := range names {
		if name == "" {
			continue
		}
		at := def.Find(name)
		if at < 0 || seen[at] {
			return false
		}
		seen[at], inOrder = true, inOrder && strings.EqualFold(name, j.plan.fields[i])
	}
	return slices.Contains(seen, true) && !inOrder
}

// notePositions warns when fields are mapped by position and their header suggests otherwise.
func (j *job) notePositions(line int64, names []string) {
	fields := j.plan.fields
	var foreign, displaced []string
	for i, name := range names {
		if at := indexOf(fields, name); at < 0 {
			foreign = append(foreign, name)
		} else if at != i {
			displaced = append(displaced, name)
		}
	}
	j.doubtfulHeader = 2*len(foreign) > len(names)
	switch {
	case displaced != nil:
		j.hint(hintNames, "the fields were loaded by position as %s, but the header line has %s in other places; "+
			"list the fields in the file's order in the header columns", decode.List(fields), decode.List(displaced))
	case foreign == nil || j.plan.namedFields:
	case j.doubtfulHeader:
		j.hint(hintNames, "line %d was skipped as the header, but %s are not columns, so the fields were loaded by position; "+
			"name them in the header columns, or if that line is data use format: csv", line, decode.List(foreign))
	default:
		j.hint(hintNames, "the header line has names that are not columns, %s, so the fields were loaded by position; "+
			"list the file's fields in the header columns, with any name for one to drop", decode.List(foreign))
	}
}

func allBlank(fields []value.Value) bool {
	for i := range fields {
		if len(bytes.TrimSpace(fields[i].Bytes)) > 0 {
			return false
		}
	}
	return true
}
