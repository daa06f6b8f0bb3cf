package decode

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/carpooldb/carpool/internal/table/value"
)

// Dialect says how a CSV text is written.
type Dialect struct {
	// Separator ends a field and Delimiter a record. Neither is empty. Where they overlap, Delimiter wins.
	Separator, Delimiter []byte
	// Enclose quotes a field, and Escape makes the next byte literal. Zero means none.
	Enclose, Escape  byte
	TrimDoubleQuotes bool
	EmptyAsNull      bool
}

var (
	errAfterQuote = errors.New("text follows a closing quote; a quote inside a field must be doubled, " +
		"or follow the byte that the header escape names")
	errManyFields = fmt.Errorf("the line has more than %d fields; check line_delimiter", MaxFields)
	errOpenQuote  = errors.New("a quote is never closed")
)

// CSV splits delimited text. The zero value is ready for Reset, and can be reused after Release.
type CSV struct {
	window
	dialect Dialect
	// dropReturn is set when a carriage return before the delimiter is part of the line end.
	dropReturn bool
	row        []value.Value
	bad        error
	text       []byte
	textStart  int
	// unescaped holds the fields that are not a plain slice of the input.
	unescaped []byte
}

// Reset starts on a new input.
func (c *CSV) Reset(source io.Reader, dialect Dialect) {
	c.reset(source, dialect.Delimiter)
	if dialect.Escape == dialect.Enclose {
		dialect.Escape = 0 // a doubled quote is always understood
	}
	c.dialect = dialect
	c.dropReturn = string(dialect.Delimiter) == "\n" && bytes.IndexByte(dialect.Separator, '\r') < 0
}

// Release frees what the reader holds of its input.
func (c *CSV) Release() {
	c.release()
	clear(c.row[:cap(c.row)])
	c.text, c.unescaped = nil, trimmed(c.unescaped)
}

// Position implements Reader.
func (c *CSV) Position() (int64, []byte) { return c.lineAt(c.textStart), c.text }

// Warnings implements Reader. A CSV reader leaves nothing out.
func (c *CSV) Warnings() []string { return nil }

// SkipLine passes over one line, whatever quotes it holds, unless keep wants it. It reports whether it did.
func (c *CSV) SkipLine(keep func(line []byte) bool) (bool, error) {
	line, length, err := c.restOfLine()
	if err != nil || length == 0 || keep(line) {
		return false, err
	}
	c.start += length
	return true, nil
}

// Each implements Reader. Empty lines are not rows.
func (c *CSV) Each(emit Emit) error {
	for {
		c.skipEmptyLines()
		data := c.unread()
		if len(data) == 0 && c.ended {
			return nil
		}
		length, err := c.split(data)
		switch {
		case err == nil:
		case errors.Is(err, errShort):
			if err := c.fill(); err != nil {
				return err
			}
			continue
		default:
			return formatError("line %d: %w: %s", c.lineAt(c.start), err, Excerpt(data))
		}
		c.textStart = c.start
		c.start += length
		if len(c.text) == 0 || c.ended && length == len(c.text) && isFileEnd(c.text) {
			continue
		}
		if err := emit(c.row, c.bad); err != nil {
			return err
		}
	}
}

// skipEmptyLines spares them the work of a record, since a tiny compressed body can hold hundreds of millions.
func (c *CSV) skipEmptyLines() {
	data, delimiter := c.unread(), c.dialect.Delimiter
	for at := 0; at < len(data); {
		switch b := data[at]; {
		case b == '\r' && c.dropReturn:
			at++
		case b == delimiter[0] && (len(delimiter) == 1 || bytes.HasPrefix(data[at:], delimiter)):
			c.start += at + len(delimiter)
			data, at = data[at+len(delimiter):], 0
		default:
			return
		}
	}
}

// isFileEnd recognises what editors put after the last delimiter: a newline, or the DOS end-of-file byte.
func isFileEnd(text []byte) bool { return len(bytes.Trim(text, "\r\n\x1a")) == 0 }

// lineEnd finds the first delimiter at or after from. The line's text stops at end; the next starts at next.
func (c *CSV) lineEnd(data []byte, from int) (end, next int, err error) {
	if at := bytes.Index(data[from:], c.dialect.Delimiter); at >= 0 {
		end, next = from+at, from+at+len(c.dialect.Delimiter)
	} else if c.ended {
		end, next = len(data), len(data)
	} else {
		return 0, 0, errShort
	}
	for c.dropReturn && end > from && data[end-1] == '\r' {
		end--
	}
	return end, next, nil
}

// split reads the record at the start of data, and returns its length with its delimiter.
func (c *CSV) split(data []byte) (int, error) {
	end, next, err := c.lineEnd(data, 0)
	if err != nil {
		return 0, err
	}
	c.row, c.bad, c.text = c.row[:0], nil, data[:end]
	if holds(c.text, c.dialect.Enclose) || holds(c.text, c.dialect.Escape) {
		return c.splitQuoted(data, end, next)
	}
	line, separator := c.text, c.dialect.Separator
	for {
		at := bytes.IndexByte(line, separator[0])
		if at >= 0 && len(separator) > 1 {
			at = bytes.Index(line, separator)
		}
		if at < 0 {
			c.addBare(line)
			return next, nil
		}
		c.addBare(line[:at])
		line = line[at+len(separator):]
	}
}

func holds(text []byte, special byte) bool {
	return special != 0 && bytes.IndexByte(text, special) >= 0
}

// addBare adds a field that had no quotes or escapes.
func (c *CSV) addBare(field []byte) {
	switch n := len(field); {
	case n == 2 && field[0] == '\\' && field[1] == 'N', n == 0 && c.dialect.EmptyAsNull:
		c.add(value.Null, nil)
	case c.dialect.TrimDoubleQuotes && n >= 2 && field[0] == '"' && field[n-1] == '"':
		c.add(value.Text, field[1:n-1])
	default:
		c.add(value.Text, field)
	}
}

func (c *CSV) add(kind value.Kind, field []byte) {
	if len(c.row) == MaxFields {
		c.bad = errManyFields
		return
	}
	// A whole Value would be built on the stack and then copied, which stalls the processor.
	c.row = append(c.row, value.Value{})
	added := &c.row[len(c.row)-1]
	added.Kind, added.Bytes = kind, field
}
