package rowset

import (
	"encoding/binary"
	"slices"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/format"
)

// encoder turns a column's values into page bodies. Its buffers serve one column after another.
type encoder struct {
	page, part []byte
	narrow     []int32
}

// Deltas are packed in runs of this many.
const fewestForDeltas = 32

var definitionLevels = rle.Encoding{BitWidth: 1}

// dictionaryPage returns the body of the dictionary page, valid until the next call.
func (e *encoder) dictionaryPage(c *column, cells []int32) []byte {
	e.page = e.page[:0]
	for _, i := range cells {
		e.page = c.appendPlain(e.page, int(i))
	}
	return e.page
}

// dataPage returns the body of the column's one data page, valid until the next call. Entries are nil unless
// the column has a dictionary.
func (e *encoder) dataPage(c *column, entries []int32) (body []byte, encoding format.Encoding, err error) {
	if e.part, err = definitionLevels.EncodeLevels(e.part[:0], c.present); err != nil {
		return nil, 0, err
	}
	e.page = append(binary.LittleEndian.AppendUint32(e.page[:0], uint32(len(e.part))), e.part...)
	e.part, encoding = e.part[:0], format.Plain
	switch count := c.count(); {
	case count == 0:
	case entries != nil:
		encoding = format.RLEDictionary
		e.part, err = parquet.RLEDictionary.EncodeInt32(e.part, entries)
	case c.physical == format.Boolean:
		e.part = append(e.part, make([]byte, (count+7)/8)...)
		for i, bit := range c.ints {
			e.part[i/8] |= byte(bit&1) << (i % 8)
		}
	case c.physical == format.Int64 && count >= fewestForDeltas:
		encoding = format.DeltaBinaryPacked
		e.part, err = parquet.DeltaBinaryPacked.EncodeInt64(e.part, c.ints)
	case c.physical == format.Int32 && count >= fewestForDeltas:
		e.narrow = e.narrow[:0]
		for _, n := range c.ints {
			e.narrow = append(e.narrow, int32(n))
		}
		encoding = format.DeltaBinaryPacked
		e.part, err = parquet.DeltaBinaryPacked.EncodeInt32(e.part, e.narrow)
	case c.isText:
		e.page = slices.Grow(e.page, c.plainBytes)
		for _, entry := range c.entries {
			e.page = c.appendPlain(e.page, int(entry))
		}
	default:
		e.page = slices.Grow(e.page, len(c.data)+8*count)
		for i := range count {
			e.page = c.appendPlain(e.page, i)
		}
	}
	e.page = append(e.page, e.part...)
	return e.page, encoding, err
}
