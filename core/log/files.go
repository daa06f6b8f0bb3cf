package log

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"math"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/fs"
)

// files is the Driver that keeps a log as numbered segments in one directory.
//
// A segment gets its name only once its first contents are durable, and a segment on which any write
// or sync has failed is never written again.
type files struct {
	disk        fs.Disk
	dir         string
	segmentSize int
	seed        uint64
	// forgiving takes a newest segment with no header for a torn one.
	forgiving bool

	// chain is the log's segments, oldest first. The last is the active one.
	chain []segment
	// stale segments are no part of the log, and wait to be removed.
	stale []uint32
	// spares are no part of it either, and wait to be written over.
	spares     []segment
	lastNumber uint32
	floor      uint64
	next       uint64
	free       int64

	// file is the active segment, or nil after a failure.
	file afero.File
	// durable is how much of the active segment is synced, and padded is how long the file is.
	durable, padded int
	// settled is set while the newest header or floor record is up to date, and so vouches for every entry.
	settled bool
	// reused is set if the file was a spare.
	reused bool
	// unsynced holds the entries past durable. The next segment takes them over.
	unsynced []record
	buffer   []byte
}

type segment struct {
	header
	end int
	// reusable is set if this process made it, and no write or sync of it has failed.
	reusable bool
	// index has a place every so often, so that reading a few entries does not cost the whole segment.
	index []place
}

// Small batches overwrite zeros laid down ahead of them: a sync that grows the file also has to
// commit the file system's journal.
const (
	maxPadding     = 256 << 10
	maxPaddedBatch = 16 << 10
)

// Files returns the driver for the log in dir. The seed must be unknown to clients.
func Files(disk fs.Disk, dir string, segmentSize int, seed uint64) Driver {
	return &files{disk: disk, dir: dir, segmentSize: segmentSize, seed: seed}
}

// ForgivingFiles is Files for a log that had better start without its newest segment than not at all. A crash
// never leaves a segment without its header, but a careless copy can. Recovery reports such a file as torn.
func ForgivingFiles(disk fs.Disk, dir string, segmentSize int, seed uint64) Driver {
	return &files{disk: disk, dir: dir, segmentSize: segmentSize, seed: seed, forgiving: true}
}

const segmentName = "%010d.log"

func (f *files) path(number uint32) string {
	return filepath.Join(f.dir, fmt.Sprintf(segmentName, number))
}

func (f *files) active() *segment { return &f.chain[len(f.chain)-1] }

// activeIsFull is false for a segment with no entry, however small segments are.
func (f *files) activeIsFull() bool {
	return f.active().end >= f.segmentSize && f.active().firstSeq < f.next
}

func (f *files) Append(first uint64, entries []Entry, sync bool) error {
	assert.That(first >= f.next, "an entry that is stored is never written over")
	healthy := f.file != nil
	if !healthy || f.activeIsFull() {
		if err := f.roll(healthy); err != nil {
			return err
		}
	}
	f.settled = false
	active := f.active()
	buffer := f.buffer[:0]
	unsynced := f.unsynced
	for i, entry := range entries {
		start := len(buffer)
		seq := first + uint64(i)
		buffer = entry.AppendTo(append(buffer, make([]byte, recordHeaderSize)...))
		assert.That(len(buffer) > start+recordHeaderSize, "an entry has bytes, or it would be read as a floor record")
		active.seal(buffer[start:], seq, f.durable)
		f.index(active, seq, active.end+start)
		if !sync {
			unsynced = append(unsynced, record{seq: seq, payload: slices.Clone(buffer[start+recordHeaderSize:])})
		}
	}
	if err := f.write(buffer, sync); err != nil {
		return err
	}
	if !sync {
		f.unsynced = unsynced
	}
	f.next = first + uint64(len(entries))
	f.trimSpares()
	return nil
}

// write adds framed records to the active segment. On any failure it gives the segment up.
func (f *files) write(framed []byte, sync bool) error {
	active := f.active()
	assert.That(f.file != nil, "a segment is not written again after a failure")
	assert.That(f.durable <= active.end, "a write never lands on synced records")
	end := active.end + len(framed)
	if f.reused {
		framed = active.appendStop(framed)
	} else if end > f.padded && len(framed) <= maxPaddedBatch && len(framed) > 0 {
		// Padding grows with the segment, so that an idle log stays small.
		framed = append(framed, make([]byte, min(end, maxPadding, f.segmentSize/4))...)
	}
	f.buffer = framed
	_, err := f.file.WriteAt(framed, int64(active.end))
	if err == nil && sync {
		err = f.disk.Datasync(f.file)
	}
	if err != nil {
		active.reusable = false
		_ = f.Close() // The first error is the one that matters.
		return err
	}
	f.padded = max(f.padded, active.end+len(framed))
	active.end = end
	if sync {
		f.durable = end
		f.unsynced = nil
	}
	return nil
}

// roll starts a segment that takes over at the active one's durable end. It may be in a spare's file.
func (f *files) roll(mayReuse bool) error {
	_ = f.Close() // Nothing more is expected of that file.
	f.lastNumber++
	f.seed = f.seed*6364136223846793005 + 1442695040888963407
	h := header{number: f.lastNumber, salt: uint32(f.seed >> 32), firstSeq: f.next, floor: f.floor}
	f.unsynced = slices.DeleteFunc(f.unsynced, func(r record) bool { return r.seq < f.floor })
	if len(f.unsynced) > 0 {
		h.firstSeq = f.unsynced[0].seq
	}
	// A segment that keeps no entry is replaced, or a failing disk would fill with empty ones.
	replace := len(f.chain) > 0 && f.active().firstSeq == h.firstSeq
	if replace {
		h.previous, h.previousEnd = f.active().previous, f.active().previousEnd
	} else if len(f.chain) > 0 {
		h.previous, h.previousEnd = f.active().number, uint32(f.durable)
	}
	contents := make([]byte, headerSize)
	for _, r := range f.unsynced {
		contents = h.appendRecord(contents, r.seq, headerSize, r.payload)
	}
	h.initialEnd = uint32(len(contents))
	h.put(contents)

	var err error
	f.reused = mayReuse && len(f.spares) > 0
	if f.reused {
		err = f.writeOverSpare(f.path(h.number), h.appendStop(contents))
	} else {
		err = f.writeFile(f.path(h.number), contents)
	}
	if err == nil {
		f.file, err = f.disk.OpenFile(f.path(h.number), syscall.O_WRONLY, 0)
	}
	f.measureFree()
	f.trimSpares()
	if err != nil {
		f.file = nil
		f.removeOrKeepStale(h.number)
		return err
	}
	if replace {
		f.stale = append(f.stale, f.active().number)
		f.chain = f.chain[:len(f.chain)-1]
	} else if len(f.chain) > 0 {
		f.active().end = f.durable
	}
	f.stale = slices.DeleteFunc(f.stale, f.remove)
	f.chain = append(f.chain, segment{header: h, end: len(contents), reusable: true})
	f.durable = len(contents)
	f.padded = len(contents)
	f.unsynced = nil
	return nil
}

func (f *files) writeFile(path string, contents []byte) error {
	return fs.WriteAtomic(f.disk, path, func(w io.Writer) error {
		_, err := w.Write(contents)
		return err
	})
}

func (f *files) measureFree() {
	if free, err := f.disk.FreeSpace(f.dir); err == nil {
		f.free = free
	}
}

// Truncate records the floor before it removes anything. Recovery can then tell a segment that was
// removed, and may come back, from one that is missing.
func (f *files) Truncate(floor uint64) error {
	if floor > f.floor {
		assert.That(floor <= f.next, "the floor does not pass the end of the log")
		f.floor = floor
		f.settled = false
	}
	var err error
	if f.file == nil || f.floor == f.next && !f.settled {
		err = f.roll(false)
	} else if !f.settled {
		err = f.writeFloorRecord()
	}
	if err != nil {
		return err
	}
	assert.That(f.durable == f.active().end, "a log is synced to its end before any segment is given up")
	f.settled = true
	for len(f.chain) > 1 && f.chain[1].firstSeq <= f.floor {
		f.retire(f.chain[0])
		f.chain = f.chain[1:]
	}
	f.stale = slices.DeleteFunc(f.stale, f.remove)
	f.measureFree()
	f.trimSpares()
	return nil
}

// writeFloorRecord syncs what is unsynced, and then vouches for it and records the floor.
func (f *files) writeFloorRecord() error {
	if f.durable < f.active().end {
		if err := f.write(f.buffer[:0], true); err != nil {
			return err
		}
	}
	return f.write(f.active().appendRecord(f.buffer[:0], f.floor, f.durable, nil), true)
}

// removeOrKeepStale leaves a segment that cannot be removed now for a later try.
func (f *files) removeOrKeepStale(number uint32) {
	gone := f.remove(number)
	if !gone {
		f.stale = append(f.stale, number)
	}
}

// remove reports whether the segment is gone, and so is any failed try at making it.
func (f *files) remove(number uint32) bool {
	gone := func(path string) bool {
		err := f.disk.Remove(path)
		return err == nil || errors.Is(err, iofs.ErrNotExist)
	}
	return gone(f.path(number)) && gone(f.path(number)+fs.TempSuffix)
}

func (f *files) Usage() Usage {
	usage := Usage{Bytes: int64(bytesOf(f.chain)), Free: f.free, ReleaseAt: math.MaxUint64, Littered: len(f.stale) > 0}
	if len(f.chain) > 1 {
		usage.ReleaseAt = f.chain[1].firstSeq
	}
	return usage
}

func (f *files) Close() error {
	if f.file == nil {
		return nil
	}
	file := f.file
	f.file = nil
	return file.Close()
}
