package value

import (
	"math"
	"strconv"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// number is a decimal number as it was written.
type number struct {
	negative        bool
	whole, fraction []byte
	exponent        int
}

// maxExponent is far past any type's range, and past the digits that a value can have.
const maxExponent = 1 << 30

func skipDigits(text []byte, i int) int {
	for i < len(text) && isDigit(text[i]) {
		i++
	}
	return i
}

func skipSign(text []byte, i int) (next int, negative bool) {
	if i < len(text) && (text[i] == '-' || text[i] == '+') {
		return i + 1, text[i] == '-'
	}
	return i, false
}

func scanNumber(text []byte) (n number, ok bool) {
	start, negative := skipSign(text, 0)
	i := skipDigits(text, start)
	n.negative, n.whole = negative, text[start:i]
	if i < len(text) && text[i] == '.' {
		start, i = i+1, skipDigits(text, i+1)
		n.fraction = text[start:i]
	}
	if i < len(text) && text[i]|0x20 == 'e' {
		start, negative = skipSign(text, i+1)
		if i = skipDigits(text, start); i == start {
			return n, false
		}
		for _, digit := range text[start:i] {
			n.exponent = min(n.exponent*10+int(digit-'0'), maxExponent)
		}
		if negative {
			n.exponent = -n.exponent
		}
	}
	return n, i == len(text) && len(n.whole)+len(n.fraction) > 0
}

// scaled returns the magnitude times 10^scale, rounded half away from zero, and whether that was exact.
func (n *number) scaled(scale int) (size uint128, exact, fits bool) {
	left := len(n.whole) + n.exponent + scale // digits before the point
	exact, fits = true, true
	roundUp := false
	for _, digits := range [...][]byte{n.whole, n.fraction} {
		for _, digit := range digits {
			if left > 0 {
				if size, fits = size.multiplyAdd(10, uint64(digit-'0')); !fits {
					return size, exact, false
				}
			} else if digit != '0' {
				exact = false
				roundUp = roundUp || left == 0 && digit >= '5'
			}
			left--
		}
	}
	for ; left > 0 && fits && size != (uint128{}); left-- {
		size, fits = size.multiplyAdd(10, 0)
	}
	if roundUp {
		size, fits = size.multiplyAdd(1, 1)
	}
	return size, exact, fits
}

func (n *number) appendJSON(dst []byte) []byte {
	if n.negative {
		dst = append(dst, '-')
	}
	whole := n.whole
	for len(whole) > 0 && whole[0] == '0' {
		whole = whole[1:]
	}
	if dst = append(dst, whole...); len(whole) == 0 {
		dst = append(dst, '0')
	}
	if len(n.fraction) > 0 {
		dst = append(append(dst, '.'), n.fraction...)
	}
	if n.exponent != 0 {
		dst = strconv.AppendInt(append(dst, 'e'), int64(n.exponent), 10)
	}
	return dst
}

// shortInteger reads the usual integer: a minus sign or none, and too few digits to overflow.
func shortInteger(text []byte) (n int64, ok bool) {
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		text = text[1:]
	}
	if len(text) == 0 || len(text) > 18 {
		return 0, false
	}
	for _, digit := range text {
		if !isDigit(digit) {
			return 0, false
		}
		n = n*10 + int64(digit-'0')
	}
	if negative {
		n = -n
	}
	return n, true
}

var largeInt = schema.Type{Kind: schema.LargeInt}

func toInteger(kind schema.Kind, v *Value, cell *Cell) Fault {
	n, ok := v.Int, v.Kind == Int || v.Kind == Bool
	if v.Kind == Text || v.Kind == Number {
		n, ok = shortInteger(v.Bytes)
	}
	if !ok {
		if fault := toWide(&largeInt, v, cell); fault != OK {
			return fault
		}
		if n = cell.Int; cell.High != n>>63 {
			return outOfRange
		}
	}
	if unused := 64 - 8<<(kind-schema.TinyInt); n<<unused>>unused != n {
		return outOfRange
	}
	cell.Int = n
	return OK
}

// toWide converts to LARGEINT or DECIMAL.
func toWide(t *schema.Type, v *Value, cell *Cell) Fault {
	var room [32]byte
	text := v.Bytes
	switch v.Kind {
	case Text, Number:
	case Int, Bool:
		text = strconv.AppendInt(room[:0], v.Int, 10)
	case Float:
		switch f := v.Float; {
		case !isFinite(f):
			return notFinite
		case f == math.Trunc(f) && f >= math.MinInt64 && f < math.MaxInt64:
			text = strconv.AppendInt(room[:0], int64(f), 10)
		default:
			// The shortest digits are what the sender wrote: 2.675, and not 2.67499999999999982.
			text = strconv.AppendFloat(room[:0], f, 'e', -1, 64)
		}
	default:
		return notNumber
	}
	n, ok := scanNumber(trim(text))
	if !ok {
		return notNumber
	}
	size, exact, fits := n.scaled(t.Scale)
	switch {
	case !fits, t.Kind == schema.Decimal && !size.less(powersOfTen[t.Precision]):
		return outOfRange
	case t.Kind == schema.LargeInt && !exact:
		return notWhole
	case size.high >= 1<<63 && (!n.negative || size != uint128{high: 1 << 63}):
		return outOfRange
	}
	if n.negative {
		size = size.negated()
	}
	cell.High, cell.Int = int64(size.high), int64(size.low)
	return OK
}

func toFloat(kind schema.Kind, v *Value, cell *Cell) Fault {
	var f float64
	switch v.Kind {
	case Int, Bool:
		if f = float64(v.Int); kind == schema.Float {
			f = float64(float32(v.Int)) // Rounding twice could give another number than the digits would.
		}
	case Float:
		if f = v.Float; !isFinite(f) {
			return notFinite
		}
		if kind == schema.Float {
			f = float64(float32(f))
		}
	case Text, Number:
		text := trim(v.Bytes)
		if _, ok := scanNumber(text); !ok {
			return notNumber
		}
		var err error
		if f, err = strconv.ParseFloat(string(text), floatBits(kind)); err != nil {
			return outOfRange
		}
	default:
		return notNumber
	}
	if !isFinite(f) {
		return outOfRange
	}
	if f == 0 {
		f = 0 // There is one zero, so that equal keys have equal bits.
	}
	cell.SetFloat(f)
	return OK
}

func floatBits(kind schema.Kind) int {
	if kind == schema.Float {
		return 32
	}
	return 64
}

func isFinite(f float64) bool { return math.Abs(f) <= math.MaxFloat64 }
