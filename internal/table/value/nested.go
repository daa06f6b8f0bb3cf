package value

import (
	"bytes"
	"cmp"
	"slices"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/jsonscan"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// Nested values arrive as JSON or in Doris's looser text, where strings may have single quotes or none, and a
// STRUCT may leave out its names. One reader takes both, and writes normalised JSON to Converter.kept. It
// recurses by the type, so no input can make it go deep.

// member locates a MAP's entry in the output, or a STRUCT's field in the input.
type member struct{ start, keyEnd, end int }

// items walks what stands between a pair of brackets.
type items struct {
	text []byte
	at   int
}

func closer(open byte) byte { return open + (']' - '[') }

func openItems(text []byte, open byte) (list items, ok bool) {
	if len(text) < 2 || text[0] != open || text[len(text)-1] != closer(open) {
		return items{}, false
	}
	list.text = trim(text[1 : len(text)-1])
	if len(list.text) == 0 {
		list.at = 1
	}
	return list, true
}

func (l *items) more() bool { return l.at <= len(l.text) }

// next returns the text up to the next comma, or colon if asked, that is outside quotes and brackets, and
// which of them ended it. The item is empty if it is malformed.
func (l *items) next(stopAtColon bool) (item []byte, colon bool) {
	start, depth := l.at, 0
	atStart := true // A quote opens a string only where a value starts, so O'Hara needs no quotes.
	i := start
scan:
	for ; i < len(l.text); i++ {
		switch b := l.text[i]; {
		case isSpace(b):
		case atStart && (b == '"' || b == '\''):
			i = closingQuote(l.text, i)
			atStart = false
		case depth == 0 && (b == ',' || b == ':' && stopAtColon):
			colon = b == ':'
			break scan
		default:
			switch b {
			case '[', '{':
				depth++
			case ']', '}':
				if depth--; depth < 0 {
					break scan
				}
			}
			atStart = b == '[' || b == '{' || depth > 0 && (b == ',' || b == ':')
		}
	}
	if l.at = i + 1; depth != 0 || i > len(l.text) {
		return nil, false
	}
	return trim(l.text[start:i]), colon
}

// closingQuote finds the end of the string that opens at i, or returns len(text).
func closingQuote(text []byte, i int) int {
	quote := text[i]
	for i++; i < len(text) && text[i] != quote; i++ {
		if text[i] == '\\' {
			i++
		}
	}
	return min(i, len(text))
}

func (c *Converter) appendNested(t *schema.Type, text []byte) Fault {
	base := len(c.members)
	var fault Fault
	switch t.Kind {
	case schema.Array:
		fault = c.appendArray(&t.Fields[0].Type, text)
	case schema.Map:
		fault = c.appendMap(t, text)
	default:
		fault = c.appendStruct(t, text)
	}
	c.members = c.members[:base]
	return fault
}

func (c *Converter) appendArray(element *schema.Type, text []byte) (fault Fault) {
	list, ok := openItems(text, '[')
	if !ok {
		return notNested
	}
	c.kept = append(c.kept, '[')
	for list.more() && fault <= TooLong {
		item, _ := list.next(false)
		fault = max(fault, c.appendElement(element, item, false))
		if list.more() {
			c.kept = append(c.kept, ',')
		}
	}
	c.kept = append(c.kept, ']')
	return fault
}

func (c *Converter) appendMap(t *schema.Type, text []byte) (fault Fault) {
	list, ok := openItems(text, '{')
	if !ok {
		return notNested
	}
	c.kept = append(c.kept, '{')
	base, start := len(c.members), len(c.kept)
	for list.more() && fault <= TooLong {
		key, colon := list.next(true)
		if !colon {
			return notNested
		}
		entry := member{start: len(c.kept)}
		fault = max(fault, c.appendElement(&t.Fields[0].Type, key, true))
		entry.keyEnd = len(c.kept)
		c.kept = append(c.kept, ':')
		item, _ := list.next(false)
		fault = max(fault, c.appendElement(&t.Fields[1].Type, item, false))
		entry.end = len(c.kept)
		c.members = append(c.members, entry)
		if list.more() {
			c.kept = append(c.kept, ',')
		}
	}
	c.dropRepeatedKeys(start, c.members[base:])
	c.kept = append(c.kept, '}')
	return fault
}

// dropRepeatedKeys keeps the last entry of each key, among the entries written from start on.
func (c *Converter) dropRepeatedKeys(start int, entries []member) {
	byKey := func(a, b member) int { return bytes.Compare(c.kept[a.start:a.keyEnd], c.kept[b.start:b.keyEnd]) }
	slices.SortFunc(entries, func(a, b member) int { return cmp.Or(byKey(a, b), b.start-a.start) })
	distinct := slices.CompactFunc(entries, func(a, b member) bool { return byKey(a, b) == 0 })
	if len(distinct) == len(entries) {
		return
	}
	slices.SortFunc(distinct, func(a, b member) int { return a.start - b.start })
	out := c.kept[:start]
	for i, entry := range distinct {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, c.kept[entry.start:entry.end]...)
	}
	c.kept = out
}

func (c *Converter) appendStruct(t *schema.Type, text []byte) (fault Fault) {
	list, braces := openItems(text, '{')
	if !braces {
		var ok bool
		if list, ok = openItems(text, '['); !ok {
			return notNested
		}
	}
	base := len(c.members)
	for range t.Fields {
		c.members = append(c.members, member{})
	}
	if fault = c.locateFields(t, list, braces, c.members[base:]); fault != OK {
		return fault
	}
	c.kept = append(c.kept, '{')
	for i := range t.Fields {
		if i > 0 {
			c.kept = append(c.kept, ',')
		}
		c.kept = append(appendQuoted(c.kept, []byte(t.Fields[i].Name)), ':')
		if field := c.members[base+i]; field.end > 0 {
			fault = max(fault, c.appendElement(&t.Fields[i].Type, trim(list.text[field.start:field.end]), false))
		} else {
			c.kept = append(c.kept, "null"...)
		}
	}
	c.kept = append(c.kept, '}')
	return fault
}

// locateFields finds where each of a STRUCT's fields stands in list: by name, or else all by position.
func (c *Converter) locateFields(t *schema.Type, list items, braces bool, fields []member) Fault {
	first := list
	_, named := first.next(braces && list.more())
	count := 0
	for ; list.more(); count++ {
		field := count
		if named {
			item, colon := list.next(true)
			name, ok := c.readElement(item)
			if !colon || !ok {
				return notNested
			}
			field = slices.IndexFunc(t.Fields, func(f schema.Field) bool { return isWord(name.Bytes, f.Name) })
		}
		if field < 0 || field >= len(fields) {
			return wrongFields
		}
		start := list.at
		if item, _ := list.next(false); len(item) == 0 {
			return notNested
		}
		fields[field] = member{start: start, end: list.at - 1}
	}
	if !named && count > 0 && count < len(fields) {
		return wrongFields
	}
	return OK
}

// readElement reads a scalar item. Its Bytes are valid until the next call.
func (c *Converter) readElement(item []byte) (v Value, ok bool) {
	switch {
	case len(item) == 0:
		return v, false
	case isWord(item, "null"):
		return Value{Kind: Null, Bytes: item}, true
	case string(item) == "true":
		return Value{Kind: Bool, Int: 1, Bytes: item}, true
	case string(item) == "false":
		return Value{Kind: Bool, Bytes: item}, true
	case item[0] != '"' && item[0] != '\'':
		return Value{Kind: Text, Bytes: item}, true
	case closingQuote(item, 0) != len(item)-1:
		return v, false
	}
	text := item[1 : len(item)-1]
	if bytes.IndexByte(text, '\\') < 0 {
		return Value{Kind: Text, Bytes: text}, true
	}
	if item[0] == '"' && EscapesHalfPair(text) {
		return v, false // It would pass for a backslash and five letters.
	}
	c.element = c.element[:0]
	for i := 0; i < len(text); i++ {
		if text[i] == '\\' {
			if r, length := jsonscan.Escape(text[i:]); length > 0 && !utf16.IsSurrogate(r) {
				c.element = utf8.AppendRune(c.element, r)
				i += length - 1
				continue
			}
			if text[i+1] == '\'' {
				i++
			}
		}
		c.element = append(c.element, text[i])
	}
	return Value{Kind: Text, Bytes: c.element}, true
}

func (c *Converter) appendElement(t *schema.Type, item []byte, isKey bool) Fault {
	if len(c.kept) > 4*MaxStringBytes {
		return tooLarge // Field names and padding can make the output far longer than the input.
	}
	v, ok := c.readElement(item)
	switch {
	case !ok:
		return notNested
	case v.Kind == Null && isKey:
		return nullKey
	case v.Kind == Null:
		c.kept = append(c.kept, "null"...)
		return OK
	case t.Kind.IsNested():
		return c.appendNested(t, item)
	case t.Kind == schema.JSON || t.Kind == schema.Variant:
		if item[0] == '\'' {
			item = v.Bytes
		}
		return c.appendDocument(t.Kind, &Value{Kind: Text, Bytes: item})
	case t.Kind.IsText():
		v.Kind = Text // The cell must not point into the output.
	}
	var cell Cell
	fault := c.Convert(t, &v, &cell)
	switch {
	case cell.Null:
	case t.Kind.IsText():
		c.kept = appendQuoted(c.kept, cell.Bytes)
	case isKey || t.Kind.IsTime():
		c.kept = append(AppendCanonical(append(c.kept, '"'), t, &cell), '"')
	case t.Kind == schema.Boolean:
		c.kept = appendPlain(c.kept, &Value{Kind: Bool, Int: cell.Int})
	default:
		c.kept = AppendCanonical(c.kept, t, &cell)
	}
	return fault
}
