package value

import (
	"math/bits"
	"strconv"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// uint128 is the magnitude of a LARGEINT or DECIMAL. math/big would allocate for each value.
type uint128 struct{ high, low uint64 }

var powersOfTen = func() (powers [schema.MaxDecimalPrecision + 1]uint128) {
	powers[0].low = 1
	for i := 1; i < len(powers); i++ {
		powers[i], _ = powers[i-1].multiplyAdd(10, 0)
	}
	return powers
}()

func (u uint128) multiplyAdd(factor, term uint64) (result uint128, fits bool) {
	carried, low := bits.Mul64(u.low, factor)
	overflow, high := bits.Mul64(u.high, factor)
	low, carry := bits.Add64(low, term, 0)
	high, carry = bits.Add64(high, carried, carry)
	return uint128{high, low}, overflow|carry == 0
}

func (u uint128) less(other uint128) bool {
	return u.high < other.high || u.high == other.high && u.low < other.low
}

// negated returns the two's complement.
func (u uint128) negated() uint128 {
	low, borrow := bits.Sub64(0, u.low, 0)
	high, _ := bits.Sub64(0, u.high, borrow)
	return uint128{high, low}
}

// appendDigits writes a magnitude of at most 2^127.
func (u uint128) appendDigits(dst []byte) []byte {
	if u.high == 0 {
		return strconv.AppendUint(dst, u.low, 10)
	}
	upper, lower := bits.Div64(u.high, u.low, 1e19)
	dst = append(strconv.AppendUint(dst, upper, 10), "0000000000000000000"...)
	for i := len(dst) - 1; lower > 0; i, lower = i-1, lower/10 {
		dst[i] += byte(lower % 10)
	}
	return dst
}

// appendWide writes a LARGEINT or DECIMAL cell with scale digits after the point.
func appendWide(dst []byte, cell *Cell, scale int) []byte {
	size := uint128{uint64(cell.High), uint64(cell.Int)}
	if cell.High < 0 {
		dst, size = append(dst, '-'), size.negated()
	}
	var room [40]byte
	digits := size.appendDigits(room[:0])
	point := max(len(digits)-scale, 0)
	if dst = append(dst, digits[:point]...); point == 0 {
		dst = append(dst, '0')
	}
	if scale > 0 {
		dst = append(dst, '.')
		for range scale - len(digits) {
			dst = append(dst, '0')
		}
	}
	return append(dst, digits[point:]...)
}
