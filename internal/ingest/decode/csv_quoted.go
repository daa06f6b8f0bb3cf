package decode

import (
	"bytes"

	"github.com/carpooldb/carpool/internal/table/value"
)

// cursor is a place in a record with quotes or escapes. Those can hide a delimiter, so end and next, which
// are as lineEnd gives them, move on whenever at passes them.
type cursor struct {
	data          []byte
	at, end, next int
}

func (c *CSV) moveTo(k *cursor, at int) (err error) {
	k.at = at
	if at > k.end {
		k.end, k.next, err = c.lineEnd(k.data, at)
	}
	return err
}

// splitQuoted is split for a record whose first line holds the enclose or escape byte.
func (c *CSV) splitQuoted(data []byte, end, next int) (int, error) {
	c.unescaped = c.unescaped[:0]
	k := cursor{data: data, end: end, next: next}
	for {
		var err error
		if first := c.afterSpaces(&k); c.dialect.Enclose != 0 && first < k.end && data[first] == c.dialect.Enclose {
			err = c.quotedField(&k, first+1)
		} else {
			err = c.bareField(&k)
		}
		if err != nil {
			return 0, err
		}
		if k.at == k.end {
			c.text = data[:k.end]
			return k.next, nil
		}
		k.at += len(c.dialect.Separator)
	}
}

// afterSpaces looks past the spaces that people type around a quoted field.
func (c *CSV) afterSpaces(k *cursor) int {
	at := k.at
	for at < k.end && k.data[at] == ' ' && !bytes.HasPrefix(k.data[at:k.end], c.dialect.Separator) {
		at++
	}
	return at
}

// fieldEnd finds the next separator on the line, or else the line's end.
func (c *CSV) fieldEnd(k *cursor) int {
	if at := bytes.Index(k.data[k.at:k.end], c.dialect.Separator); at >= 0 {
		return k.at + at
	}
	return k.end
}

// bareField reads a field without quotes, and stops at the separator or line end after it.
func (c *CSV) bareField(k *cursor) error {
	stop := c.fieldEnd(k)
	if field := k.data[k.at:stop]; !holds(field, c.dialect.Escape) || string(field) == `\N` {
		c.addBare(field)
		k.at = stop
		return nil
	}
	first := len(c.unescaped)
	for k.at < stop {
		at := k.at
		if k.data[at] == c.dialect.Escape && at+1 < len(k.data) {
			at++
		}
		c.unescaped = append(c.unescaped, k.data[at])
		if err := c.moveTo(k, at+1); err != nil {
			return err
		}
		if k.at > stop {
			stop = c.fieldEnd(k)
		}
	}
	c.add(value.Text, c.unescaped[first:])
	return nil
}

// quotedField reads a field whose text starts at from, and stops at the separator or line end after it.
func (c *CSV) quotedField(k *cursor, from int) error {
	data, enclose, escape := k.data, c.dialect.Enclose, c.dialect.Escape
	first, at := len(c.unescaped), from
	for {
		for at < len(data) && data[at] != enclose && (data[at] != escape || escape == 0) {
			at++
		}
		// A quote or escape means nothing until the byte after it is known.
		if at+1 >= len(data) && !c.ended {
			return errShort
		}
		if at >= len(data) || data[at] != enclose && at+1 == len(data) {
			return errOpenQuote
		}
		if data[at] == enclose && (at+1 == len(data) || data[at+1] != enclose) {
			break
		}
		c.unescaped = append(append(c.unescaped, data[from:at]...), data[at+1])
		at += 2
		from = at
	}
	field := data[from:at]
	if len(c.unescaped) > first {
		c.unescaped = append(c.unescaped, field...)
		field = c.unescaped[first:]
	}
	c.add(value.Text, field)
	if err := c.moveTo(k, at+1); err != nil {
		return err
	}
	k.at = c.afterSpaces(k)
	if stop := c.fieldEnd(k); stop != k.at {
		c.bad, k.at = errAfterQuote, stop
	}
	return nil
}
