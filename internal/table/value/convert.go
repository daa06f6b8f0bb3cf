package value

import (
	"bytes"
	"encoding/binary"
	"math"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// MaxStringBytes is the most that a STRING, JSON or nested value holds.
const MaxStringBytes = 16 << 20

// Cell is a value of a known column type. Which fields count depends on the type:
//
//	BOOLEAN to BIGINT   Int
//	LARGEINT, DECIMAL   High and Int, the halves of a 128-bit integer; a DECIMAL is scaled by 10^scale
//	FLOAT, DOUBLE       Int, the bits of a float64
//	DATE, DATETIME      Int, days or microseconds since 1970-01-01 00:00:00
//	the others          Bytes, which is borrowed
type Cell struct {
	Int, High int64
	Bytes     []byte
	Null      bool
}

// Float returns the number in a FLOAT or DOUBLE cell.
func (c *Cell) Float() float64 { return math.Float64frombits(uint64(c.Int)) }

// SetFloat sets the number in a FLOAT or DOUBLE cell.
func (c *Cell) SetFloat(f float64) { c.Int = int64(math.Float64bits(f)) }

// Converter turns values into cells without allocating. The zero Converter works, in UTC.
type Converter struct {
	// Zone is where a time with an offset is moved to. Nil is UTC.
	Zone *time.Location

	kept    []byte // what cells point into, until Reset
	element []byte // the unescaped string of one nested element
	members []member
}

// keptLimit is how much buffer a Converter keeps after a large value.
const keptLimit = 16 << 10

// Reset ends the life of the cells made so far, and reuses their memory.
func (c *Converter) Reset() {
	c.kept = c.kept[:0]
	if cap(c.kept) > keptLimit || cap(c.element) > keptLimit || cap(c.members) > keptLimit/64 {
		c.kept, c.element, c.members = nil, nil, nil
	}
}

// Convert sets cell to v as a value of type t. The cell is valid until Reset, and while v.Bytes is.
// Null and Default become NULL. After TooLong the cell holds the cut value, and after any other fault NULL.
func (c *Converter) Convert(t *schema.Type, v *Value, cell *Cell) Fault {
	if v.Kind <= Default {
		cell.Null = true
		return OK
	}
	var fault Fault
	switch t.Kind {
	case schema.TinyInt, schema.SmallInt, schema.Int, schema.BigInt:
		fault = toInteger(t.Kind, v, cell)
	case schema.Char, schema.Varchar, schema.String:
		fault = c.toText(t, v, cell)
	case schema.Date, schema.DateTime:
		fault = c.toTime(t, v, cell)
	case schema.Float, schema.Double:
		fault = toFloat(t.Kind, v, cell)
	case schema.LargeInt, schema.Decimal:
		fault = toWide(t, v, cell)
	case schema.Boolean:
		fault = toBoolean(v, cell)
	default:
		if fault = c.toDocument(t, v, cell); fault > NotUTF8 && EscapesHalfPair(v.Bytes) {
			fault = NotUTF8
		}
	}
	cell.Null = fault > TooLong
	return fault
}

func toBoolean(v *Value, cell *Cell) Fault {
	if v.Kind == Text {
		word := trim(v.Bytes)
		for i, known := range [...]string{"false", "true", "f", "t", "no", "yes", "n", "y", "off", "on"} {
			if isWord(word, known) {
				cell.Int = int64(i & 1)
				return OK
			}
		}
	}
	if toInteger(schema.TinyInt, v, cell) != OK || cell.Int&^1 != 0 {
		return notBoolean
	}
	return OK
}

func (c *Converter) toText(t *schema.Type, v *Value, cell *Cell) Fault {
	text := v.Bytes
	if v.Kind != Text && v.Kind != Number {
		start := len(c.kept)
		if v.Kind != JSON {
			c.kept = appendPlain(c.kept, v)
		} else if compact, fault := appendJSON(c.kept, text); fault == OK {
			c.kept = compact
		} else {
			c.kept = append(c.kept, text...)
		}
		text = c.kept[start:]
	}
	if !isShortASCII(text) && !utf8.Valid(text) {
		return NotUTF8
	}
	if limit := maxBytes(t); len(text) > limit {
		cell.Bytes = Cut(text, limit)
		return TooLong
	}
	cell.Bytes = text
	return OK
}

// isShortASCII settles most texts with fewer branches than utf8.Valid has for the last bytes.
func isShortASCII(text []byte) bool {
	if len(text) < 8 || len(text) > 256 {
		return false
	}
	all := binary.LittleEndian.Uint64(text[len(text)-8:])
	for ; len(text) > 16; text = text[16:] {
		all |= binary.LittleEndian.Uint64(text) | binary.LittleEndian.Uint64(text[8:])
	}
	if len(text) > 8 {
		all |= binary.LittleEndian.Uint64(text)
	}
	return all&0x8080808080808080 == 0
}

func maxBytes(t *schema.Type) int {
	if t.Length > 0 {
		return t.Length
	}
	return MaxStringBytes
}

// Cut returns the longest start of text that has at most limit bytes and ends between characters.
func Cut(text []byte, limit int) []byte {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return text[:limit]
}

// toDocument converts to the types that are stored as JSON text.
func (c *Converter) toDocument(t *schema.Type, v *Value, cell *Cell) Fault {
	start := len(c.kept)
	written := v.Kind == Text || v.Kind == JSON || v.Kind == Number
	var fault Fault
	switch {
	case written && !utf8.Valid(v.Bytes):
		return NotUTF8
	case t.Kind.IsNested() && written:
		fault = c.appendNested(t, trim(v.Bytes))
	case t.Kind.IsNested():
		return notNested
	case written:
		fault = c.appendDocument(t.Kind, v)
	case v.Kind == Time:
		c.kept = append(appendPlain(append(c.kept, '"'), v), '"')
	case v.Kind == Float && !isFinite(v.Float):
		return notFinite
	default:
		c.kept = appendPlain(c.kept, v)
	}
	if len(c.kept)-start > MaxStringBytes {
		fault = tooLarge
	}
	cell.Bytes = c.kept[start:]
	return fault
}

func (c *Converter) appendDocument(kind schema.Kind, v *Value) Fault {
	text := trim(v.Bytes)
	compact, fault := appendJSON(c.kept, text)
	switch {
	case fault == OK:
		c.kept = compact
	case v.Kind == Number:
		// SQL has numbers that JSON lacks, such as .5 and 007.
		n, ok := scanNumber(text)
		if !ok {
			return notNumber
		}
		c.kept = n.appendJSON(c.kept)
	case kind == schema.Variant && (len(text) == 0 || text[0] != '{' && text[0] != '['):
		c.kept = appendQuoted(c.kept, v.Bytes)
	default:
		return fault
	}
	return OK
}

// appendPlain appends a value as text, as it arrived.
func appendPlain(dst []byte, v *Value) []byte {
	switch v.Kind {
	case Null:
		return append(dst, "NULL"...)
	case Default:
		return append(dst, "DEFAULT"...)
	case Bool:
		return strconv.AppendBool(dst, v.Int != 0)
	case Int:
		return strconv.AppendInt(dst, v.Int, 10)
	case Float:
		return AppendFloat(dst, v.Float, 64)
	case Time:
		t := schema.Type{Kind: schema.DateTime}
		if v.Int%microsPerSecond != 0 {
			t.Scale = schema.MaxDateTimeScale
		}
		return AppendTime(dst, &t, v.Int)
	default:
		return append(dst, v.Bytes...)
	}
}

func isSpace(b byte) bool { return b <= ' ' && (b == ' ' || b == '\t' || b == '\n' || b == '\r') }
func isDigit(b byte) bool { return b-'0' <= 9 }

func skipSpace(text []byte, i int) int {
	for i < len(text) && isSpace(text[i]) {
		i++
	}
	return i
}

func trim(text []byte) []byte {
	for len(text) > 0 && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text[skipSpace(text, 0):]
}

// isWord compares in any letter case.
func isWord(text []byte, word string) bool {
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}
