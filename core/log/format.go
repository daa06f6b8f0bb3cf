package log

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// A segment file is a header, then records, then perhaps zeros or a stop. Numbers are little-endian.
//
//	header  0 magic | 4 format | 8 number | 12 salt | 16 previous | 20 previous end
//	        24 first seq (8) | 32 floor (8) | 40 initial end | 44 CRC32C of the above
//
//	record  0 CRC32C of the rest, XOR salt | 4 length | 8 segment | 12 durable | 16 seq (8) | 24 payload
//
// "durable" is the offset up to which the segment was known to be durable when the record was written.
// A record with no payload is a floor record: it vouches for what precedes it, and its seq is the log's floor.
// One whose seq is 0 is a stop: what follows is left from an earlier use of the file.
// The salt keeps a client's row from passing as a record when recovery searches past damage.
const (
	magic            = "CPLG"
	formatVersion    = 1
	headerSize       = 48
	recordHeaderSize = 24
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	le         = binary.LittleEndian
)

// CorruptionError is damage to bytes that were known to be durable.
type CorruptionError struct {
	File   string
	offset int
	Reason string
}

func (e *CorruptionError) Error() string {
	return fmt.Sprintf("%s is corrupt at offset %d: %s", e.File, e.offset, e.Reason)
}

type header struct {
	number, salt uint32
	// The log runs through segment previous, up to offset previousEnd, and then through this one.
	// Anything else in or after that segment is disowned.
	previous, previousEnd uint32
	firstSeq, floor       uint64
	// initialEnd is the length that was durable before the file had its name.
	initialEnd uint32
}

func (h header) put(dst []byte) {
	copy(dst, magic)
	for i, field := range []uint32{formatVersion, h.number, h.salt, h.previous, h.previousEnd} {
		le.PutUint32(dst[4+4*i:], field)
	}
	le.PutUint64(dst[24:], h.firstSeq)
	le.PutUint64(dst[32:], h.floor)
	le.PutUint32(dst[40:], h.initialEnd)
	le.PutUint32(dst[44:], crc32.Checksum(dst[:44], castagnoli))
}

func parseHeader(path string, number uint32, data []byte) (header, error) {
	if len(data) < headerSize || string(data[:4]) != magic ||
		le.Uint32(data[44:]) != crc32.Checksum(data[:44], castagnoli) {
		return header{}, &CorruptionError{path, 0, "the segment header is damaged"}
	}
	if format := le.Uint32(data[4:]); format > formatVersion {
		return header{}, fmt.Errorf("%s has log format %d, and this release reads up to %d", path, format, formatVersion)
	}
	h := header{
		number: le.Uint32(data[8:]), salt: le.Uint32(data[12:]),
		previous: le.Uint32(data[16:]), previousEnd: le.Uint32(data[20:]),
		firstSeq: le.Uint64(data[24:]), floor: le.Uint64(data[32:]), initialEnd: le.Uint32(data[40:]),
	}
	if h.number != number || h.previous >= number {
		return header{}, &CorruptionError{path, 8, fmt.Sprintf("the file holds segment %d", h.number)}
	}
	return h, nil
}

type record struct {
	offset  int
	durable int
	seq     uint64
	payload []byte
}

func (r record) isFloorRecord() bool { return len(r.payload) == 0 }

func (r record) size() int { return recordHeaderSize + len(r.payload) }

// seal fills in the head of a record whose payload is in place.
func (h header) seal(framed []byte, seq uint64, durable int) {
	le.PutUint32(framed[4:], uint32(len(framed)-recordHeaderSize))
	le.PutUint32(framed[8:], h.number)
	le.PutUint32(framed[12:], uint32(durable))
	le.PutUint64(framed[16:], seq)
	le.PutUint32(framed, crc32.Checksum(framed[4:], castagnoli)^h.salt)
}

func (h header) appendRecord(dst []byte, seq uint64, durable int, payload []byte) []byte {
	start := len(dst)
	dst = append(append(dst, make([]byte, recordHeaderSize)...), payload...)
	h.seal(dst[start:], seq, durable)
	return dst
}

const stopSeq = 0 // Entries, and so floors, start at 1.

func (h header) appendStop(dst []byte) []byte { return h.appendRecord(dst, stopSeq, 0, nil) }

// cutAtStop leaves out the last stop at or after offset, and all that follows. If a record follows it, a later
// batch was torn, and nothing says where that ends.
func (h header) cutAtStop(data []byte, offset int) []byte {
	if at := bytes.LastIndex(data[min(offset, len(data)):], h.appendStop(nil)); at >= 0 && len(h.search(data, offset+at)) == 0 {
		return data[:offset+at]
	}
	return data
}

// recordAt returns the record at offset, if a whole and undamaged one is there. A stop is none.
func (h header) recordAt(data []byte, offset int) (record, bool) {
	if len(data)-offset < recordHeaderSize {
		return record{}, false
	}
	framed := data[offset:]
	length := int(le.Uint32(framed[4:]))
	if le.Uint32(framed[8:]) != h.number || length > len(framed)-recordHeaderSize || le.Uint64(framed[16:]) == stopSeq {
		return record{}, false
	}
	framed = framed[:recordHeaderSize+length]
	if le.Uint32(framed) != crc32.Checksum(framed[4:], castagnoli)^h.salt {
		return record{}, false
	}
	return record{
		offset:  offset,
		durable: int(le.Uint32(framed[12:])), seq: le.Uint64(framed[16:]), payload: framed[recordHeaderSize:],
	}, true
}

// recordsFrom returns the records that follow one another from offset, and where they stop.
func (h header) recordsFrom(data []byte, offset int) ([]record, int) {
	var records []record
	for {
		r, ok := h.recordAt(data, offset)
		if !ok {
			return records, offset
		}
		records = append(records, r)
		offset += r.size()
	}
}

// search returns every record at or after offset, stepping over damage.
func (h header) search(data []byte, offset int) []record {
	const numberAt = 8
	number := le.AppendUint32(nil, h.number)
	var records []record
	for offset+recordHeaderSize <= len(data) {
		skip := bytes.Index(data[offset+numberAt:], number)
		if skip < 0 {
			break
		}
		found, end := h.recordsFrom(data, offset+skip)
		records = append(records, found...)
		offset = max(end, offset+skip+1)
	}
	return records
}
