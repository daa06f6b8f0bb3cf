package decode

import (
	"bytes"
	"errors"
	"io"

	"github.com/carpooldb/carpool/internal/base/memory"
	"github.com/carpooldb/carpool/internal/base/problem"
)

const (
	// A window starts small, for one-row loads, and widens once the input proves longer. It grows
	// further only to hold one long record.
	narrowBytes = 4 << 10
	wideBytes   = 32 << 10
)

// errShort is a parser's way to say that the record goes on past the bytes it was given.
var errShort = errors.New("the record is incomplete")

// window is the part of the input that is in memory.
//
// The parsers keep no state between reads: one that runs out of bytes starts its record again after a fill.
// That is why their result cannot depend on where the input was cut. A fill at least doubles the unread
// bytes, so the repeated work stays linear.
type window struct {
	source io.Reader
	buffer []byte
	share  memory.Share
	start  int // the first unread byte
	ended  bool
	// line is the number of the line that holds buffer[counted]. Lines are counted only on demand.
	newline []byte
	line    int64
	counted int
}

func (w *window) reset(source io.Reader, newline []byte) {
	*w = window{source: source, buffer: w.buffer[:0], share: w.share, newline: newline, line: 1}
}

// release lets go of the source, and of a buffer too large to keep.
func (w *window) release() {
	w.source = nil
	if w.share.Release(); cap(w.buffer) > memory.OrdinaryBytes {
		w.buffer = nil
	}
}

func (w *window) unread() []byte { return w.buffer[w.start:] }

// lineAt gives the line of a buffer offset. Offsets must not go back.
func (w *window) lineAt(offset int) int64 {
	if offset > w.counted {
		w.line += int64(bytes.Count(w.buffer[w.counted:offset], w.newline))
		w.counted = offset
	}
	return w.line
}

// fill adds to the unread bytes, or sets ended. It moves them, so earlier slices and offsets are void.
func (w *window) fill() error {
	pending := w.unread()
	line := w.lineAt(w.start)
	if len(pending) >= MaxRecordBytes {
		return problem.New(problem.TooLarge, "Data format error: the record at line %d is longer than the limit of "+
			"%d MB; check line_delimiter, and look for a quote or bracket that is never closed", line, MaxRecordBytes>>20)
	}
	want := min(max(2*len(pending), 1), MaxRecordBytes)
	size := max(cap(w.buffer), narrowBytes, want)
	if len(w.buffer) == cap(w.buffer) && len(w.buffer) > 0 {
		size = max(size, wideBytes)
	}
	if err := w.resize(size); err != nil {
		return err
	}
	w.buffer = append(w.buffer[:0], pending...)
	w.start, w.counted = 0, 0
	for len(w.buffer) < want {
		n, err := w.source.Read(w.buffer[len(w.buffer):cap(w.buffer)])
		w.buffer = w.buffer[:len(w.buffer)+n]
		if err == io.EOF {
			w.ended = true
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *window) resize(size int) error {
	if size == cap(w.buffer) {
		return nil
	}
	if err := w.share.Grow(int64(size), "very long records"); err != nil {
		return err
	}
	w.buffer = make([]byte, 0, size)
	return nil
}

// restOfLine returns the unread bytes up to the next newline, and their length with that newline.
func (w *window) restOfLine() (line []byte, length int, err error) {
	for {
		data := w.unread()
		if end := bytes.Index(data, w.newline); end >= 0 {
			return data[:end], end + len(w.newline), nil
		}
		if w.ended {
			return data, len(data), nil
		}
		if err := w.fill(); err != nil {
			return nil, 0, err
		}
	}
}

// trimmed returns scratch space for reuse, unless one long record has made it too large to keep.
func trimmed(scratch []byte) []byte {
	if cap(scratch) > memory.OrdinaryBytes {
		return nil
	}
	return scratch[:0]
}
