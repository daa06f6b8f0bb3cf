package block

import (
	"encoding/binary"
	"math/bits"

	"github.com/carpooldb/carpool/internal/table/value"
)

// These are the varints of encoding/binary. Up to eight bytes are handled as one word, with no loop: the
// processor cannot predict where one over a column's values would end.

// continued has the bit that says, in each byte, that another follows.
const continued = 0x8080808080808080

func appendVarint(dst []byte, signed int64) []byte {
	n := uint64(signed<<1 ^ signed>>63)
	if n >= 1<<56 || cap(dst)-len(dst) < 8 {
		return binary.AppendUvarint(dst, n)
	}
	length := (bits.Len64(n|1) + 6) / 7
	n = n&0xfffffff | n>>28<<32
	n = n&0x00003fff00003fff | n&0x0fffc0000fffc000<<2
	n = n&0x007f007f007f007f | n&0x3f803f803f803f80<<1
	binary.LittleEndian.PutUint64(dst[len(dst):cap(dst)], n|continued>>8>>(64-8*length))
	return dst[:len(dst)+length]
}

// shortUvarint reads the number that a word starts with. If that is longer than the word, the length is 0.
func shortUvarint(word uint64) (n uint64, length int) {
	lasts := ^word & continued
	n = word & (lasts ^ (lasts - 1)) &^ continued
	n = n&0x007f007f007f007f | n&0x7f007f007f007f00>>1
	n = n&0x00003fff00003fff | n&0x3fff00003fff0000>>2
	return n&0xfffffff | n>>32<<28, bits.Len64(lasts&-lasts) >> 3
}

func unzigzag(n uint64) int64 { return int64(n>>1) ^ -int64(n&1) }

// appendWide writes a zigzag varint of 128 bits.
func appendWide(dst []byte, cell *value.Cell) []byte {
	sign := uint64(cell.High >> 63)
	high, low := (uint64(cell.High)<<1|uint64(cell.Int)>>63)^sign, uint64(cell.Int)<<1^sign
	for high != 0 {
		dst = append(dst, byte(low)|0x80)
		high, low = high>>7, high<<57|low>>7
	}
	return binary.AppendUvarint(dst, low)
}
