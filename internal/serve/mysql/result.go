package mysql

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"
	"time"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/serve/session"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	utf8Collation   = 45 // utf8mb4_general_ci, which every client knows
	binaryCollation = 63
	nullCell        = 0xfb
	// anyDecimals says that a number has no fixed count of digits after its point.
	anyDecimals = 31
)

// rowFormat appends a row in the text or the binary protocol.
type rowFormat func(b []byte, columns []query.Column, row []value.Value) []byte

// sendRows streams a result set. The protocol lets an error take the place of any row.
func (c *connection) sendRows(result *session.Result, status uint16, appendRow rowFormat) error {
	rows := result.Rows
	defer rows.Close()
	// Most failures come with the first row, and clients report them best in place of the whole result.
	row, err := rows.Next()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	columns := rows.Columns()
	c.out.end(protocol.AppendLengthEncodedInteger(c.out.begin(), uint64(len(columns))))
	c.out.columns(columns, status)
	for ; err == nil; row, err = rows.Next() {
		c.out.end(appendRow(c.out.begin(), columns, row))
		if err := c.flushIfFull(); err != nil {
			return err
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	c.out.eof(status, result.Warnings)
	return nil
}

func (w *writer) columns(columns []query.Column, status uint16) {
	for _, column := range columns {
		w.end(appendColumn(w.begin(), "", column))
	}
	w.eof(status, 0)
}

// wireType is a column's type as MySQL clients know it.
type wireType struct {
	kind byte
	// width is the longest value in bytes. Clients derive a precision from it, and take a TINY of width 1
	// for a boolean.
	width, decimals int
	isText          bool
}

func wireTypeOf(t schema.Type) wireType {
	const bytesPerCharacter, longestVarchar, longestText = 4, 65533, math.MaxInt32
	point := min(t.Scale, 1)
	switch t.Kind {
	case schema.Boolean:
		return wireType{kind: protocol.MYSQL_TYPE_TINY, width: 1}
	case schema.TinyInt:
		return wireType{kind: protocol.MYSQL_TYPE_TINY, width: 4}
	case schema.SmallInt:
		return wireType{kind: protocol.MYSQL_TYPE_SHORT, width: 6}
	case schema.Int:
		return wireType{kind: protocol.MYSQL_TYPE_LONG, width: 11}
	case schema.BigInt:
		return wireType{kind: protocol.MYSQL_TYPE_LONGLONG, width: 20}
	case schema.LargeInt:
		return wireType{kind: protocol.MYSQL_TYPE_NEWDECIMAL, width: 40}
	case schema.Float:
		return wireType{kind: protocol.MYSQL_TYPE_FLOAT, width: 12, decimals: anyDecimals}
	case schema.Double:
		return wireType{kind: protocol.MYSQL_TYPE_DOUBLE, width: 22, decimals: anyDecimals}
	case schema.Decimal:
		return wireType{kind: protocol.MYSQL_TYPE_NEWDECIMAL, width: 1 + t.Precision + point, decimals: t.Scale}
	case schema.Date:
		return wireType{kind: protocol.MYSQL_TYPE_DATE, width: len(time.DateOnly)}
	case schema.DateTime:
		return wireType{kind: protocol.MYSQL_TYPE_DATETIME, width: len(time.DateTime) + point + t.Scale, decimals: t.Scale}
	case schema.Char:
		return wireType{kind: protocol.MYSQL_TYPE_STRING, width: bytesPerCharacter * t.Length, isText: true}
	case schema.Varchar:
		return wireType{kind: protocol.MYSQL_TYPE_VAR_STRING, width: bytesPerCharacter * cmp.Or(t.Length, longestVarchar), isText: true}
	case schema.JSON, schema.Variant:
		return wireType{kind: protocol.MYSQL_TYPE_JSON, width: longestText, isText: true}
	default:
		return wireType{kind: protocol.MYSQL_TYPE_VAR_STRING, width: longestText, isText: true}
	}
}

func appendColumn(b []byte, table string, column query.Column) []byte {
	for _, name := range [...]string{"def", "", table, table, column.Name, column.Name} {
		b = appendCounted(b, name)
	}
	t := wireTypeOf(column.Type)
	collation := uint16(binaryCollation)
	if t.isText {
		collation = utf8Collation
	}
	const fixedFieldsBytes = 12
	b = binary.LittleEndian.AppendUint16(append(b, fixedFieldsBytes), collation)
	b = binary.LittleEndian.AppendUint32(b, uint32(t.width))
	return append(b, t.kind, 0, 0, byte(t.decimals), 0, 0) // the zeros are flags and padding
}

func appendTextRow(b []byte, columns []query.Column, row []value.Value) []byte {
	for i, cell := range row {
		if cell.Kind == value.Null {
			b = append(b, nullCell)
		} else {
			b = appendTextCell(b, columns[i].Type, cell)
		}
	}
	return b
}

// appendTextCell prints the cell in place, and then puts its length before it.
func appendTextCell(b []byte, t schema.Type, cell value.Value) []byte {
	start := len(b)
	b = query.AppendText(append(b, 0), t, cell)
	var room [9]byte
	return slices.Replace(b, start, start+1, protocol.AppendLengthEncodedInteger(room[:0], uint64(len(b)-start-1))...)
}

func appendBinaryRow(b []byte, columns []query.Column, row []value.Value) []byte {
	const reservedBits = 2
	b = append(b, protocol.OK_HEADER)
	nulls := len(b)
	b = append(b, make([]byte, (len(row)+reservedBits+7)/8)...)
	for i, cell := range row {
		if cell.Kind == value.Null {
			b[nulls+(i+reservedBits)/8] |= 1 << ((i + reservedBits) % 8)
			continue
		}
		switch kind := wireTypeOf(columns[i].Type).kind; kind {
		case protocol.MYSQL_TYPE_TINY, protocol.MYSQL_TYPE_SHORT, protocol.MYSQL_TYPE_LONG, protocol.MYSQL_TYPE_LONGLONG:
			b = binary.LittleEndian.AppendUint64(b, uint64(cell.Int))[:len(b)+int(integerWidth(kind))]
		case protocol.MYSQL_TYPE_FLOAT:
			b = binary.LittleEndian.AppendUint32(b, math.Float32bits(float32(cell.Float)))
		case protocol.MYSQL_TYPE_DOUBLE:
			b = binary.LittleEndian.AppendUint64(b, math.Float64bits(cell.Float))
		case protocol.MYSQL_TYPE_DATE, protocol.MYSQL_TYPE_DATETIME:
			b = appendDateTime(b, time.UnixMicro(cell.Int).UTC())
		default:
			b = appendTextCell(b, columns[i].Type, cell)
		}
	}
	return b
}

// appendDateTime leaves out trailing fields that are zero, as MySQL does.
func appendDateTime(b []byte, moment time.Time) []byte {
	year, month, day := moment.Date()
	hour, minute, second := moment.Clock()
	micros := moment.Nanosecond() / 1000
	start := len(b)
	b = append(binary.LittleEndian.AppendUint16(append(b, 0), uint16(year)), byte(month), byte(day))
	if hour+minute+second+micros > 0 {
		b = append(b, byte(hour), byte(minute), byte(second))
	}
	if micros > 0 {
		b = binary.LittleEndian.AppendUint32(b, uint32(micros))
	}
	b[start] = byte(len(b) - start - 1)
	return b
}
