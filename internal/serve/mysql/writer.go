package mysql

import (
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"slices"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/serve/session"
)

// writer gathers packets, so that a reply costs one write.
type writer struct {
	buffer []byte
	// sequence is the next frame's number, and frames counts those in the buffer.
	sequence, frames byte
}

// begin starts a packet. Append its payload to the slice, and pass that to end.
func (w *writer) begin() []byte { return append(w.buffer, 0, 0, 0, 0) }

func (w *writer) end(buffer []byte) {
	for start := len(w.buffer); ; {
		length := min(len(buffer)-start-headerBytes, maxFrameBytes)
		binary.LittleEndian.PutUint32(buffer[start:], uint32(length)|uint32(w.sequence)<<24)
		w.sequence++
		w.frames++
		if length < maxFrameBytes {
			break
		}
		start += headerBytes + length
		buffer = slices.Insert(buffer, start, 0, 0, 0, 0)
	}
	w.buffer = buffer
}

func (w *writer) pending() int { return len(w.buffer) }

// discard takes back the packets that have not been sent.
func (w *writer) discard() {
	w.sequence -= w.frames
	w.buffer, w.frames = w.buffer[:0], 0
}

func (w *writer) flush(to io.Writer) error {
	_, err := to.Write(w.buffer)
	w.buffer, w.frames = w.buffer[:0], 0
	if cap(w.buffer) > keptBufferBytes {
		w.buffer = nil
	}
	return err
}

func (w *writer) ok(result *session.Result, status uint16, sessionChanges []byte) {
	b := append(w.begin(), protocol.OK_HEADER)
	b = protocol.AppendLengthEncodedInteger(b, result.Affected)
	b = append(b, 0) // no insert id
	b = binary.LittleEndian.AppendUint16(b, status)
	b = appendWarnings(b, result.Warnings)
	if len(result.Info) > 0 || len(sessionChanges) > 0 {
		// The protocol's manual shows no length here, but MySQL sends one and its clients need it.
		b = appendCounted(b, result.Info)
	}
	if len(sessionChanges) > 0 {
		b = appendCounted(b, sessionChanges)
	}
	w.end(b)
}

func (w *writer) eof(status uint16, warnings int) {
	b := appendWarnings(append(w.begin(), protocol.EOF_HEADER), warnings)
	w.end(binary.LittleEndian.AppendUint16(b, status))
}

func (w *writer) error(err error) {
	code := uint16(problem.CodeOf(err))
	b := binary.LittleEndian.AppendUint16(append(w.begin(), protocol.ERR_HEADER), code)
	b = append(append(b, '#'), cmp.Or(protocol.MySQLState[code], protocol.DEFAULT_MYSQL_STATE)...)
	w.end(append(b, err.Error()...))
}

func appendWarnings(b []byte, warnings int) []byte {
	return binary.LittleEndian.AppendUint16(b, uint16(min(warnings, math.MaxUint16)))
}

func appendCounted[Text string | []byte](b []byte, text Text) []byte {
	return append(protocol.AppendLengthEncodedInteger(b, uint64(len(text))), text...)
}
