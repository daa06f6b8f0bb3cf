package decode

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
)

// JSONOptions says where the rows of a JSON text are.
type JSONOptions struct {
	// Root leads from each document to its row, or with StripOuterArray to its array of rows.
	Root            Path
	StripOuterArray bool
	// Fields leads from a row to its fields. One that is missing is value.Default.
	Fields *Selection
	// NoteUnusedKeys is for fields that are column names, not paths that the user chose.
	NoteUnusedKeys bool
	NumbersAsText  bool
	// ByLine makes a line of invalid JSON one bad row, where it would otherwise end the input.
	ByLine bool
	// Delimiter may stand between documents, as white space and commas always may. It is not empty.
	Delimiter []byte
}

// JSON reads a series of JSON documents. Only one row is in memory at a time: the arrays and objects around
// the rows are streamed. The zero value is ready for Reset, and can be reused after Release.
type JSON struct {
	window
	picker
	emit      Emit
	rowText   []byte
	textStart int
}

// Reset starts on a new input.
func (j *JSON) Reset(source io.Reader, options JSONOptions) {
	j.reset(source, options.Delimiter)
	j.prepare(options)
}

// Release frees what the reader holds of its input.
func (j *JSON) Release() {
	j.release()
	clear(j.row)
	j.emit, j.rowText, j.scanner.Data = nil, nil, nil
	j.rewritten, j.folded = trimmed(j.rewritten), trimmed(j.folded)
}

// Position implements Reader.
func (j *JSON) Position() (int64, []byte) { return j.lineAt(j.textStart), j.rowText }

// Each implements Reader.
func (j *JSON) Each(emit Emit) error {
	j.emit = emit
	for {
		if more, err := j.nextDocument(); !more {
			return err
		}
		found, err := j.descend(j.options.Root)
		if err == nil && !found {
			j.textStart, j.rowText = j.start, nil
			err = emit(nil, fmt.Errorf("the document that ends here has no json_root %s", j.options.Root))
		}
		if err != nil {
			return err
		}
	}
}

// nextDocument passes what lies between documents, and reports whether there is another.
func (j *JSON) nextDocument() (bool, error) {
	const recordSeparator, endOfFile = 0x1e, 0x1a
	for {
		data := j.unread()
		switch {
		case len(data) < max(len(j.newline), len(markUTF8)) && !j.ended:
			if err := j.fill(); err != nil {
				return false, err
			}
		case len(data) == 0:
			return false, nil
		case bytes.HasPrefix(data, j.newline):
			j.start += len(j.newline)
		case jsonscan.IsSpace(data[0]) || data[0] == ',' || data[0] == recordSeparator || data[0] == endOfFile:
			j.start++
		case bytes.HasPrefix(data, []byte(markUTF8)): // where files were joined
			j.start += len(markUTF8)
		default:
			return true, nil
		}
	}
}

// syntaxError is invalid JSON, as opposed to a failure to read the input.
type syntaxError struct {
	line  int64
	cause error
}

func (e *syntaxError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.cause) }

// step runs scan on the unread bytes, with more of them until it has enough, and consumes what it passed.
func (j *JSON) step(scan func() int) error {
	for {
		j.scanner.Data = j.unread()
		j.scanner.Partial = !j.ended
		if end := scan(); end >= 0 {
			j.start += end
			return nil
		}
		if j.ended || !j.scanner.Short() {
			return j.invalid()
		}
		if err := j.fill(); err != nil {
			return err
		}
	}
}

// invalid describes the scanner's failure.
func (j *JSON) invalid() error {
	s := &j.scanner
	cause := s.Explain()
	if !s.Short() && s.Data[s.FailedAt] == 0 {
		cause = fmt.Errorf("%w; for UTF-16 without a byte-order mark, send the header charset", cause)
	}
	line := j.lineAt(j.start) + int64(bytes.Count(s.Data[:s.FailedAt], j.newline))
	return formatError("%w", &syntaxError{line, cause})
}

// peek consumes white space and returns the byte after it.
func (j *JSON) peek() (first byte, err error) {
	err = j.step(func() (at int) {
		first, at = j.scanner.Start(0)
		return at
	})
	return first, err
}

// members calls visit at the start of each member of the object or array that comes next.
func (j *JSON) members(closing byte, visit func(index int) error) error {
	var more bool
	err := j.step(func() (end int) { end, more = j.scanner.Open(0, closing, 0); return end })
	for index := 0; err == nil && more; index++ {
		if err = visit(index); err == nil {
			err = j.step(func() (end int) { end, more = j.scanner.After(0, closing); return end })
		}
	}
	return err
}

func (j *JSON) skipValue() error { return j.step(func() int { return j.scanner.Skip(0, 0) }) }

// descend consumes one value, and emits the rows at the path inside it.
func (j *JSON) descend(path Path) (found bool, err error) {
	first, err := j.peek()
	if err != nil {
		return false, err
	}
	if len(path) == 0 {
		return true, j.rows(first)
	}
	opening, closing := byte('{'), byte('}')
	if path[0].Index >= 0 {
		opening, closing = '[', ']'
	}
	if first != opening {
		return false, j.skipValue()
	}
	entered := false
	err = j.members(closing, func(index int) (err error) {
		wanted := index == path[0].Index
		if opening == '{' {
			if wanted, err = j.nextKeyIs(path[0].Key); err != nil {
				return err
			}
		}
		if !wanted {
			return j.skipValue()
		}
		if entered {
			return formatError("line %d: json_root is ambiguous, as the key %q occurs twice", j.lineAt(j.start), path[0].Key)
		}
		entered = true
		found, err = j.descend(path[1:])
		return err
	})
	return found, err
}

func (j *JSON) nextKeyIs(name string) (same bool, err error) {
	err = j.step(func() int {
		key, _, end := j.scanner.Key(0)
		j.folded = jsonscan.AppendUnescaped(j.folded[:0], key)
		same = bytes.EqualFold(j.folded, []byte(name))
		return end
	})
	return same, err
}

// rows emits the value that comes next, or its elements.
func (j *JSON) rows(first byte) error {
	root := j.options.Fields.root
	switch {
	case first == '[' && j.options.StripOuterArray:
		return j.members(']', func(int) error {
			if _, err := j.peek(); err != nil {
				return err
			}
			return j.oneRow(false)
		})
	case first == '[' && root.elements == nil && root.fields == nil:
		return formatError("line %d: the JSON is an array; to load its elements as rows, "+
			"send the header strip_outer_array: true", j.lineAt(j.start))
	}
	return j.oneRow(j.options.ByLine && len(j.options.Root) == 0)
}

func (j *JSON) oneRow(ownLine bool) error {
	length := 0
	err := j.step(func() int { length = j.pickRow(); return length })
	if err != nil {
		if ownLine {
			return j.dropLine(err)
		}
		return err
	}
	j.textStart, j.rowText = j.start-length, j.scanner.Data[:length]
	if j.matched == 0 {
		return j.emit(nil, j.whyUnmatched(j.rowText))
	}
	return j.emit(j.row, nil)
}

// dropLine makes a bad row of the line on which invalid JSON began.
func (j *JSON) dropLine(failure error) error {
	invalid, ok := errors.AsType[*syntaxError](failure)
	if !ok {
		return failure
	}
	line, length, err := j.restOfLine()
	if err != nil {
		return err
	}
	// The later lines of a pretty-printed object are not rows, though some may look it.
	if string(bytes.TrimSpace(line)) == "{" {
		return failure
	}
	j.textStart, j.rowText = j.start, line
	j.start += length
	return j.emit(nil, invalid.cause)
}
