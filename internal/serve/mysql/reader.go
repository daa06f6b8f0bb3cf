package mysql

import (
	"bytes"
	"encoding/binary"
	"slices"

	protocol "github.com/go-mysql-org/go-mysql/mysql"
)

// A packet travels in frames: three bytes of length, a sequence number, and the bytes. A frame of the
// greatest length means that another follows.
const (
	headerBytes   = 4
	maxFrameBytes = protocol.MaxPayloadLen
)

const (
	// A connection's buffers start small, and keep what they grow to up to keptBufferBytes.
	firstBufferBytes = 2 << 10
	keptBufferBytes  = 64 << 10
	// commandPrefixBytes covers a command's number and its statement id.
	commandPrefixBytes = 5
)

func frameLength(header []byte) int { return int(binary.LittleEndian.Uint32(header)) & maxFrameBytes }

// packet is one message from the client. It is valid until the reader is next used.
type packet struct {
	payload  []byte
	sequence byte
	// refusal says why only the start of the payload was kept. The rest was read and dropped, so the
	// client gets to see the error and can go on.
	refusal error
}

// reader cuts a stream of bytes into packets. It does no I/O: its owner fills it.
//
// A packet that fits the buffer is returned in place. A longer one is gathered in memory that is charged
// to a shared budget as the bytes arrive, not as they are announced.
type reader struct {
	limit  int
	memory *budget

	buffer     []byte
	start, end int

	gathering bool
	long      packet
	charged   int
	// frameLeft is what is still to come of the current frame.
	frameLeft int
	lastFrame bool
}

// space returns where to put more bytes. It is not empty if next has just found no packet.
func (r *reader) space() []byte {
	r.reserve(firstBufferBytes)
	if r.start > 0 {
		r.start, r.end = 0, copy(r.buffer, r.buffer[r.start:r.end])
	}
	return r.buffer[r.end:]
}

func (r *reader) filled(n int) { r.end += n }

func (r *reader) reserve(size int) {
	if size > len(r.buffer) {
		// Room to spare lets the next packet of about this size arrive in one short read.
		grown := make([]byte, min(size+size/4, keptBufferBytes))
		copy(grown, r.buffer)
		r.buffer = grown
	}
}

// next returns the next packet, if it is complete. Call release when done with it.
func (r *reader) next() (packet, bool) {
	for {
		data := r.buffer[r.start:r.end]
		if r.frameLeft == 0 {
			if len(data) < headerBytes {
				return packet{}, false
			}
			length, sequence := frameLength(data), data[3]
			size := headerBytes + length
			if !r.gathering && size <= keptBufferBytes && length <= r.limit {
				if len(data) < size {
					r.reserve(size)
					return packet{}, false
				}
				r.start += size
				return packet{payload: data[headerBytes:size], sequence: sequence}, true
			}
			r.reserve(keptBufferBytes)
			r.gathering, r.long.sequence = true, sequence
			r.frameLeft, r.lastFrame = length, length < maxFrameBytes
			r.start += headerBytes
			data = data[headerBytes:]
		}
		data = data[:min(len(data), r.frameLeft)]
		r.gather(data)
		r.start += len(data)
		r.frameLeft -= len(data)
		if r.frameLeft > 0 {
			return packet{}, false
		}
		if r.lastFrame {
			return r.long, true
		}
	}
}

func (r *reader) gather(data []byte) {
	long := &r.long
	if long.refusal == nil {
		announced := len(long.payload) + r.frameLeft
		switch {
		case announced > r.limit:
			long.refusal = errTooLarge(r.limit)
		case !r.memory.take(len(data)):
			long.refusal = errNoMemory
		default:
			r.charged += len(data)
			if len(long.payload)+len(data) > cap(long.payload) {
				long.payload = slices.Grow(long.payload, min(r.frameLeft, len(long.payload)+keptBufferBytes))
			}
			long.payload = append(long.payload, data...)
			return
		}
		long.payload = bytes.Clone(long.payload[:min(len(long.payload), commandPrefixBytes)])
		r.memory.give(r.charged)
		r.charged = 0
	}
	long.payload = append(long.payload, data[:min(len(data), commandPrefixBytes-len(long.payload))]...)
}

// release frees the memory of a long packet, and reports whether there was one.
func (r *reader) release() bool {
	if !r.gathering {
		return false
	}
	r.memory.give(r.charged)
	r.gathering, r.long, r.charged = false, packet{}, 0
	return true
}

// fields reads a payload from left to right. Past its end it returns zeros and sets short, so that a
// caller checks once.
type fields struct {
	rest  []byte
	short bool
}

func (f *fields) bytes(n uint64) []byte {
	if n > uint64(len(f.rest)) {
		f.rest, f.short = nil, true
		return nil
	}
	taken := f.rest[:n:n]
	f.rest = f.rest[n:]
	return taken
}

// integer reads a little-endian number of up to eight bytes.
func (f *fields) integer(width uint64) uint64 {
	taken := f.bytes(width)
	if len(taken) == 8 {
		return binary.LittleEndian.Uint64(taken) // Most drivers bind every integer this wide.
	}
	return protocol.FixedLengthInt(taken)
}

// counted reads bytes that follow their length-encoded count.
func (f *fields) counted() []byte {
	if rest := f.rest; len(rest) > 0 && rest[0] < 0xfb && int(rest[0]) < len(rest) {
		end := 1 + int(rest[0]) // Most are this short.
		f.rest = rest[end:]
		return rest[1:end:end]
	}
	length := f.integer(1)
	switch length {
	case 0xfc:
		length = f.integer(2)
	case 0xfd:
		length = f.integer(3)
	case 0xfe:
		length = f.integer(8)
	}
	return f.bytes(length)
}

// terminated reads text up to a zero byte, or up to the end.
func (f *fields) terminated() string {
	text, rest, _ := bytes.Cut(f.rest, []byte{0})
	f.rest = rest
	return string(text)
}
