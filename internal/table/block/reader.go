package block

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// ErrDamaged is the cause of the error for bytes that are not a block.
var ErrDamaged = errors.New("damaged block")

// Reader walks the rows of one block after another. A block with the header of the one before costs a
// comparison and no allocation, since a group is often very many blocks of one row.
type Reader struct {
	block  net.Block
	at     int
	rows   int64
	err    error
	layout *Layout
	row    []value.Cell
}

// Reset starts on a block.
func (r *Reader) Reset(block net.Block) { r.block, r.at, r.rows, r.err = block, 0, 0, nil }

// Layout describes the current row. The pointer changes only when the header does.
func (r *Reader) Layout() *Layout { return r.layout }

// Row returns the current row, which the caller may change. It is valid until Next, and borrows from the block.
func (r *Reader) Row() []value.Cell { return r.row }

// Err returns why Next stopped, or nil at the end of a sound block.
func (r *Reader) Err() error { return r.err }

// Next moves to the next row, and reports whether there is one.
func (r *Reader) Next() bool {
	data := r.block.Data
	for r.err == nil && r.at < len(data) && data[r.at]&1 == 1 {
		if r.layout != nil && bytes.HasPrefix(data[r.at:], r.layout.header) {
			r.at += len(r.layout.header)
		} else {
			r.readHeader()
		}
	}
	switch {
	case r.err != nil:
	case r.at == len(data):
		if r.rows != r.block.Rows {
			r.fail(fmt.Sprintf("it has %d rows in place of %d", r.rows, r.block.Rows))
		}
	case r.at == 0:
		r.fail("it has no header")
	default:
		r.readRow()
		r.rows++
		return r.err == nil
	}
	return false
}

// fail keeps the first error. The reads that follow return zeros.
func (r *Reader) fail(reason string) {
	if r.err == nil {
		r.err = fmt.Errorf("%w at byte %d: %s", ErrDamaged, r.at, reason)
	}
	r.at = len(r.block.Data)
}

// readRow keeps its place in a local, and calls nothing for the usual values: all rows pass through it.
func (r *Reader) readRow() {
	nulls := r.take(uint64(r.layout.nullBytes()))
	if r.err != nil {
		return
	}
	data, at, row := r.block.Data, r.at, r.row[:len(r.layout.codings)]
	for i := range r.layout.codings {
		cell, coding := &row[i], &r.layout.codings[i]
		if cell.Null = nulls[(i+1)>>3]>>((i+1)&7)&1 == 1; cell.Null {
			continue
		}
		if coding.form > bytesForm {
			r.at = at
			r.readFixedOrWide(coding.form, cell)
			at = r.at
			continue
		}
		var n uint64
		var length int
		if coding.form == bytesForm && at < len(data) && data[at] < 0x80 {
			n, length = uint64(data[at]), 1
		} else if len(data)-at >= 8 {
			n, length = shortUvarint(binary.LittleEndian.Uint64(data[at:]))
		}
		if at += length; length == 0 {
			r.at = at
			n = r.uvarint()
			at = r.at
		}
		if coding.form != bytesForm {
			cell.Int = unzigzag(n) * coding.tick
		} else if n <= uint64(len(data)-at) {
			end := at + int(n)
			cell.Bytes, at = data[at:end:end], end
		} else {
			r.at = at
			r.fail("it is cut short")
			return
		}
	}
	r.at = at
}

func (r *Reader) readFixedOrWide(form form, cell *value.Cell) {
	switch form {
	case float32Form:
		if data := r.take(4); r.err == nil {
			cell.SetFloat(float64(math.Float32frombits(binary.LittleEndian.Uint32(data))))
		}
	case float64Form:
		if data := r.take(8); r.err == nil {
			cell.Int = int64(binary.LittleEndian.Uint64(data))
		}
	default:
		r.readWide(cell)
	}
}

func (r *Reader) take(length uint64) []byte {
	rest := r.block.Data[r.at:]
	if length > uint64(len(rest)) {
		r.fail("it is cut short")
		return nil
	}
	r.at += int(length)
	return rest[:length:length]
}

func (r *Reader) uvarint() uint64 {
	n, length := binary.Uvarint(r.block.Data[r.at:])
	if length <= 0 {
		r.fail("a number is cut short or too long")
		return 0
	}
	r.at += length
	return n
}

func (r *Reader) readWide(cell *value.Cell) {
	var high, low uint64
	for i, b := range r.block.Data[r.at:] {
		digits, shift := uint64(b&0x7f), uint(7*i)
		if shift == 126 && b > 3 {
			break
		}
		if low |= digits << shift; shift < 64 {
			high |= digits >> (64 - shift)
		} else {
			high |= digits << (shift - 64)
		}
		if b < 0x80 {
			sign := -(low & 1)
			cell.High, cell.Int = int64(high>>1^sign), int64((high<<63|low>>1)^sign)
			r.at += i + 1
			return
		}
	}
	r.fail("a number is cut short or too long")
}

func (r *Reader) bounded(what string, least, most uint64) int {
	n := r.uvarint()
	if n < least || n > most {
		r.fail(fmt.Sprintf("%s is %d", what, n))
		return 0
	}
	return int(n)
}

func (r *Reader) readHeader() {
	switch version := r.take(1)[0] >> 1; {
	case version > formatVersion:
		r.err = fmt.Errorf("block has format %d, and this release reads up to %d", version, formatVersion)
		return
	case version == 0:
		r.fail("its format is 0")
	}
	var columns []schema.Column
	// Hidden columns come on top of those that a user may declare.
	for count := r.bounded("the column count", 1, 2*schema.MaxColumns); len(columns) < count && r.err == nil; {
		id := uint32(r.bounded("a column ID", 0, math.MaxInt32))
		columns = append(columns, schema.Column{ID: id, Type: r.readType(0)})
	}
	if r.err == nil {
		r.layout, r.row = NewLayout(columns), make([]value.Cell, len(columns))
	}
}

func (r *Reader) readType(depth int) schema.Type {
	// The bound only protects the stack, so it leaves the schema's own limit room to grow.
	if depth > 4*schema.MaxNesting {
		r.fail("a type is nested too deep")
	}
	t := schema.Type{Kind: schema.Kind(r.bounded("a type", uint64(schema.Boolean), uint64(schema.Struct)))}
	fields := 0
	switch t.Kind {
	case schema.Decimal:
		t.Precision = r.bounded("a precision", 1, schema.MaxDecimalPrecision)
		t.Scale = r.bounded("a scale", 0, uint64(t.Precision))
	case schema.DateTime:
		t.Scale = r.bounded("a scale", 0, schema.MaxDateTimeScale)
	case schema.Char, schema.Varchar:
		t.Length = r.bounded("a length", 0, value.MaxStringBytes)
	case schema.Array:
		fields = 1
	case schema.Map:
		fields = 2
	case schema.Struct:
		fields = r.bounded("a field count", 0, schema.MaxColumns)
	}
	for len(t.Fields) < fields && r.err == nil {
		var field schema.Field
		if t.Kind == schema.Struct {
			field.Name = string(r.take(r.uvarint()))
		}
		field.Type = r.readType(depth + 1)
		t.Fields = append(t.Fields, field)
	}
	return t
}
