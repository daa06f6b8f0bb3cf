// Package block encodes a load's rows, as the WAL and inline commits store them.
//
// A block is a run of headers and rows. It starts with a header, which describes the rows up to the next one:
//
//	header  byte 2*version+1 | column count | for each column: ID, type
//	row     null bits: a 0, then one for each column, lowest bit first | the values that are not NULL
//
// The lowest bit of the first byte tells the two apart. Nothing counts the rows, so blocks can be joined, and
// a block can be cut after any row. A block names its own columns and types, so it stays readable whatever
// happens to its table. It has no checksum, since the log record around it has one. docs/formats.md gives
// the encoding of each type.
package block

import (
	"encoding/binary"
	"math"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const formatVersion = 1

// Layout is the columns of a header.
type Layout struct {
	// Columns have only ID and Type, when they were read from a block.
	Columns []schema.Column
	header  []byte
	codings []coding
}

// coding is how a column's values are written.
type coding struct {
	form form
	tick int64 // what an integer is divided by: 1, except in a DATETIME
}

type form uint8

const (
	varintForm form = iota
	ticksForm
	bytesForm
	wideForm
	float32Form
	float64Form
)

// NewLayout returns the layout of rows that have these columns.
func NewLayout(columns []schema.Column) *Layout {
	l := &Layout{Columns: columns, codings: make([]coding, len(columns))}
	l.header = binary.AppendUvarint([]byte{formatVersion<<1 | 1}, uint64(len(columns)))
	for i := range columns {
		l.header = appendType(binary.AppendUvarint(l.header, uint64(columns[i].ID)), &columns[i].Type)
		l.codings[i] = codingOf(&columns[i].Type)
	}
	return l
}

func codingOf(t *schema.Type) coding {
	switch {
	case t.Kind >= schema.Char:
		return coding{form: bytesForm}
	case t.Kind == schema.DateTime:
		return coding{form: ticksForm, tick: value.Tick(t.Scale)}
	case t.Kind == schema.LargeInt || t.Kind == schema.Decimal:
		return coding{form: wideForm}
	case t.Kind == schema.Float:
		return coding{form: float32Form}
	case t.Kind == schema.Double:
		return coding{form: float64Form}
	default:
		return coding{form: varintForm, tick: 1}
	}
}

func appendType(dst []byte, t *schema.Type) []byte {
	dst = append(dst, byte(t.Kind))
	switch t.Kind {
	case schema.Decimal:
		dst = append(dst, byte(t.Precision), byte(t.Scale))
	case schema.DateTime:
		dst = append(dst, byte(t.Scale))
	case schema.Char, schema.Varchar:
		dst = binary.AppendUvarint(dst, uint64(t.Length))
	case schema.Struct:
		dst = binary.AppendUvarint(dst, uint64(len(t.Fields)))
	}
	for i := range t.Fields {
		if name := t.Fields[i].Name; t.Kind == schema.Struct {
			dst = append(binary.AppendUvarint(dst, uint64(len(name))), name...)
		}
		dst = appendType(dst, &t.Fields[i].Type)
	}
	return dst
}

// Header returns the bytes that must come before the layout's rows. They are not to be changed.
func (l *Layout) Header() []byte { return l.header }

func (l *Layout) nullBytes() int { return len(l.codings)/8 + 1 }

// AppendRow appends a row, which has a cell for each column. It may overwrite the room behind the row.
func (l *Layout) AppendRow(dst []byte, row []value.Cell) []byte {
	start := len(dst)
	for range l.nullBytes() {
		dst = append(dst, 0)
	}
	row = row[:len(l.codings)]
	for i := range l.codings {
		cell, coding := &row[i], &l.codings[i]
		if cell.Null {
			dst[start+(i+1)>>3] |= 1 << ((i + 1) & 7)
			continue
		}
		switch coding.form {
		case varintForm:
			dst = appendVarint(dst, cell.Int)
		case ticksForm:
			dst = appendVarint(dst, cell.Int/coding.tick)
		case bytesForm:
			dst = append(binary.AppendUvarint(dst, uint64(len(cell.Bytes))), cell.Bytes...)
		case wideForm:
			dst = appendWide(dst, cell)
		case float32Form:
			dst = binary.LittleEndian.AppendUint32(dst, math.Float32bits(float32(cell.Float())))
		case float64Form:
			dst = binary.LittleEndian.AppendUint64(dst, uint64(cell.Int))
		}
	}
	return dst
}
