package mysql

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"time"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/value"
)

// parameters is what a prepared statement remembers of the values that a client binds to it.
type parameters struct {
	count int
	// types has a type and a flag byte for each parameter. Clients may send them only when they change.
	types []byte
	// longData holds the values that were sent ahead, by index.
	longData map[int][]byte
}

// binding decodes the values of one execution.
type binding struct {
	*parameters
	packet fields
	nulls  []byte
	// decoded counts the values so far.
	decoded int
	scratch []byte
}

// start reads what comes before the values.
func (b *binding) start(p *parameters, f fields) error {
	if b.parameters, b.decoded = p, 0; p.count > 0 {
		b.nulls = f.bytes(uint64(p.count+7) / 8)
		if f.integer(1) != 0 {
			p.types = append(p.types[:0], f.bytes(2*uint64(p.count))...)
		}
	}
	if b.packet = f; f.short {
		return errCutShort
	}
	if len(p.types) != 2*p.count {
		return problem.New(codeMalformed, "Malformed packet: the types of the statement's parameters are not known; prepare it again")
	}
	return nil
}

// fill decodes the next values. They point into the packet, the long data, and memory that the next call reuses.
func (b *binding) fill(arguments []value.Value) error {
	p, f, nulls, scratch := b.parameters, &b.packet, b.nulls, b.scratch[:0]
	for place := range arguments {
		i, argument := b.decoded+place, &arguments[place]
		if p.longData != nil {
			if data, sent := p.longData[i]; sent {
				*argument = text(data)
				continue
			}
		}
		if nulls[i>>3]>>(i&7)&1 != 0 {
			*argument = value.Value{}
			continue
		}
		start := len(scratch)
		switch kind := p.types[2*i]; kind {
		case protocol.MYSQL_TYPE_VARCHAR, protocol.MYSQL_TYPE_VAR_STRING, protocol.MYSQL_TYPE_STRING,
			protocol.MYSQL_TYPE_TINY_BLOB, protocol.MYSQL_TYPE_BLOB, protocol.MYSQL_TYPE_MEDIUM_BLOB,
			protocol.MYSQL_TYPE_LONG_BLOB, protocol.MYSQL_TYPE_JSON, protocol.MYSQL_TYPE_ENUM,
			protocol.MYSQL_TYPE_SET, protocol.MYSQL_TYPE_BIT:
			*argument = text(f.counted())
		case protocol.MYSQL_TYPE_LONGLONG, protocol.MYSQL_TYPE_LONG, protocol.MYSQL_TYPE_INT24,
			protocol.MYSQL_TYPE_SHORT, protocol.MYSQL_TYPE_YEAR, protocol.MYSQL_TYPE_TINY:
			width := integerWidth(kind)
			bits, unused := f.integer(width), 64-8*width
			switch {
			case p.types[2*i+1]&protocol.PARAM_UNSIGNED == 0:
				*argument = value.Value{Kind: value.Int, Int: int64(bits<<unused) >> unused}
			case bits <= math.MaxInt64:
				*argument = value.Value{Kind: value.Int, Int: int64(bits)}
			default:
				scratch = strconv.AppendUint(scratch, bits, 10)
				*argument = value.Value{Kind: value.Number, Bytes: scratch[start:]}
			}
		case protocol.MYSQL_TYPE_DOUBLE:
			*argument = value.Value{Kind: value.Float, Float: math.Float64frombits(f.integer(8))}
		case protocol.MYSQL_TYPE_FLOAT:
			*argument = value.Value{Kind: value.Float, Float: float64(math.Float32frombits(uint32(f.integer(4))))}
		case protocol.MYSQL_TYPE_DECIMAL, protocol.MYSQL_TYPE_NEWDECIMAL:
			*argument = decimal(f.counted())
		case protocol.MYSQL_TYPE_DATETIME, protocol.MYSQL_TYPE_TIMESTAMP, protocol.MYSQL_TYPE_DATE:
			*argument, scratch = decodeDateTime(f.bytes(f.integer(1)), kind == protocol.MYSQL_TYPE_DATE, scratch)
		case protocol.MYSQL_TYPE_TIME:
			scratch = appendDuration(scratch, f.bytes(f.integer(1)))
			*argument = text(scratch[start:])
		case protocol.MYSQL_TYPE_NULL:
			*argument = value.Value{}
		default:
			return problem.New(problem.NotSupported, "Parameter %d has MySQL type 0x%02x, which is not supported", i+1, kind)
		}
	}
	if b.decoded, b.scratch = b.decoded+len(arguments), scratch; f.short {
		return errCutShort
	}
	return nil
}

func text(data []byte) value.Value { return value.Value{Kind: value.Text, Bytes: data} }

// integerWidth is the bytes that an integer type takes in the binary protocol.
func integerWidth(kind byte) uint64 {
	switch kind {
	case protocol.MYSQL_TYPE_TINY:
		return 1
	case protocol.MYSQL_TYPE_SHORT, protocol.MYSQL_TYPE_YEAR:
		return 2
	case protocol.MYSQL_TYPE_LONG, protocol.MYSQL_TYPE_INT24:
		return 4
	default:
		return 8
	}
}

// decimal vouches only for what is a number. The rest stays text, which can never pass for SQL.
func decimal(data []byte) value.Value {
	if len(bytes.Trim(data, "0123456789+-.eE")) == 0 {
		if _, err := strconv.ParseFloat(string(data), 64); err == nil {
			return value.Value{Kind: value.Number, Bytes: data}
		}
	}
	return text(data)
}

// decodeDateTime reads a date and time, of which trailing zero fields may be left out. One that is not in
// the calendar becomes text, so that it is refused by name rather than rolled into the next month. So does
// a plain date, which must not gain a time of day in a string column.
func decodeDateTime(data []byte, dateOnly bool, scratch []byte) (value.Value, []byte) {
	f := fields{rest: data}
	year, month, day := int(f.integer(2)), time.Month(f.integer(1)), int(f.integer(1))
	hour, minute, second, micros := int(f.integer(1)), int(f.integer(1)), int(f.integer(1)), int(f.integer(4))
	moment := time.Date(year, month, day, hour, minute, second, 0, time.UTC)
	_, gotMonth, gotDay := moment.Date()
	start := len(scratch)
	switch {
	case year > 9999 || gotMonth != month || gotDay != day || hour > 23 || minute > 59 || second > 59 || micros > 999_999:
		scratch = fmt.Appendf(scratch, "%04d-%02d-%02d %02d:%02d:%02d.%06d", year, int(month), day, hour, minute, second, micros)
	case dateOnly:
		scratch = moment.AppendFormat(scratch, time.DateOnly)
	default:
		return value.Value{Kind: value.Time, Int: moment.UnixMicro() + int64(micros)}, scratch
	}
	return text(scratch[start:]), scratch
}

// appendDuration prints a TIME as MySQL does. No column has that type, so it can only be text.
func appendDuration(b, data []byte) []byte {
	f := fields{rest: data}
	if f.integer(1) != 0 {
		b = append(b, '-')
	}
	b = fmt.Appendf(b, "%02d:%02d:%02d", 24*f.integer(4)+f.integer(1), f.integer(1), f.integer(1))
	if micros := f.integer(4); micros != 0 {
		b = fmt.Appendf(b, ".%06d", micros)
	}
	return b
}
