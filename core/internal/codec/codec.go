// Package codec writes and reads the fields of log entries and checkpoints: unsigned varints, and byte
// strings with a varint length.
package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// AppendUints adds numbers.
func AppendUints(dst []byte, values ...uint64) []byte {
	for _, value := range values {
		dst = binary.AppendUvarint(dst, value)
	}
	return dst
}

// AppendBytes adds a byte string.
func AppendBytes[T string | []byte](dst []byte, value T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(value))), value...)
}

// Bit is a flag as a number.
func Bit(flag bool) uint64 {
	if flag {
		return 1
	}
	return 0
}

var errMalformed = errors.New("the entry is malformed")

// Reader takes fields from the front of its data. After an error it returns zeros.
type Reader struct {
	data   []byte
	err    error
	format uint64
}

// NewReader reads the leading format version of data, and fails if it is newer than known.
func NewReader(data []byte, what string, known uint64) *Reader {
	r := &Reader{data: data}
	r.format = r.Uint()
	if r.format > known {
		r.Fail(fmt.Errorf("the %s has format %d, and this release reads up to %d", what, r.format, known))
	}
	return r
}

// Format is the version that the data began with.
func (r *Reader) Format() uint64 { return r.format }

// Fail stops the reader, unless it has stopped already.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.data, r.err = nil, err
	}
}

// Uint reads a number.
func (r *Reader) Uint() uint64 {
	value, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.Fail(errMalformed)
		return 0
	}
	r.data = r.data[size:]
	return value
}

// Count reads the length of a list whose items take at least a byte each.
func (r *Reader) Count() int {
	count := r.Uint()
	if count > uint64(len(r.data)) {
		r.Fail(errMalformed)
		return 0
	}
	return int(count)
}

// View reads a byte string that shares the reader's memory.
func (r *Reader) View() []byte {
	length := r.Count()
	view := r.data[:length:length]
	r.data = r.data[length:]
	return view
}

// Bytes reads a copy of a byte string. An empty one is nil.
func (r *Reader) Bytes() []byte {
	if view := r.View(); len(view) > 0 {
		return slices.Clone(view)
	}
	return nil
}

// Text reads a string.
func (r *Reader) Text() string { return string(r.View()) }

// Close returns the first error. Data left over is one.
func (r *Reader) Close() error {
	if len(r.data) > 0 {
		r.Fail(errMalformed)
	}
	return r.err
}
