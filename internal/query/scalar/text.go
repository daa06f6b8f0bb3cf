package scalar

import (
	"strconv"

	"github.com/go-faster/jx"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// AppendText appends a cell of type t as MySQL prints it. NULL appends nothing.
func AppendText(dst []byte, t schema.Type, v value.Value) []byte {
	switch v.Kind {
	case value.Bool, value.Int:
		return strconv.AppendInt(dst, v.Int, 10)
	case value.Float:
		if t.Kind == schema.Float {
			return value.AppendFloat(dst, v.Float, 32)
		}
		return value.AppendFloat(dst, v.Float, 64)
	case value.Time:
		return value.AppendTime(dst, &t, v.Int)
	case value.Number, value.Text, value.JSON:
		return append(dst, v.Bytes...)
	default:
		return dst
	}
}

// AppendScaled appends an integer's digits, which may have a sign, with the last scale of them after a point.
func AppendScaled(dst, digits []byte, scale int) []byte {
	if scale == 0 {
		return append(dst, digits...)
	}
	if digits[0] == '-' {
		dst, digits = append(dst, '-'), digits[1:]
	}
	whole := len(digits) - scale
	if whole > 0 {
		return append(append(append(dst, digits[:whole]...), '.'), digits[whole:]...)
	}
	dst = append(dst, "0."...)
	for range -whole {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}

// AppendQuoted appends text as a JSON string.
func AppendQuoted(dst, text []byte) []byte {
	w := jx.Writer{Buf: dst}
	w.ByteStr(text)
	return w.Buf
}
