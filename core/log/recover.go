package log

import (
	"bytes"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/fs"
)

// Recovery starts from the newest segment, and follows the headers back to the floor.
//
//	found                                         meaning       action
//	newest file has no whole header, or is zeros  corruption    stop; if forgiving, treat it all as a torn tail
//	damage below a recorded durable position      corruption    stop, and change nothing
//	a needed segment or its header is gone        corruption    stop, and change nothing
//	damage past every recorded durable position   torn tail     keep its bytes aside; cut
//	whole records past that position              perhaps only  copy them to a fresh segment
//	                                              in the cache
//	bytes after a stop                            an older use  ignore
//	a segment that no header leads to             stale         remove

// survey is the state of a log's directory.
type survey struct {
	// tail holds the newest segment's whole records, and torn the bytes that follow them.
	tail []record
	torn []byte
	// headless is set if a whole segment was taken as torn, though it may have no bytes to keep.
	headless bool
	// leftovers are files that were never finished.
	leftovers []string
}

func (f *files) Open(visit Visitor) (Recovery, error) {
	if err := fs.MakeDir(f.disk, f.dir); err != nil {
		return Recovery{}, err
	}
	found, err := f.scan(visit)
	if err != nil {
		return Recovery{}, err
	}
	recovery := f.report(found)
	if recovery.TornFile != "" {
		recovery.TornFile += ".torn"
		if err := f.writeFile(recovery.TornFile, found.torn); err != nil {
			return Recovery{}, err
		}
	}
	for _, r := range found.tail {
		if r.offset >= f.durable && !r.isFloorRecord() {
			f.unsynced = append(f.unsynced, r)
		}
	}
	recovery.Rescued = len(f.unsynced)
	for _, name := range found.leftovers {
		_ = f.disk.Remove(filepath.Join(f.dir, name)) // Only frees space.
	}
	// With no file open, this starts the fresh segment.
	return recovery, f.Truncate(f.floor)
}

// Inspect visits the entries of the log in dir and checks it as ForgivingFiles would, but changes nothing.
// It names the segment that is torn, if one is.
func Inspect(disk fs.Disk, dir string, visit Visitor) (Recovery, error) {
	f := &files{disk: disk, dir: dir, forgiving: true}
	found, err := f.scan(visit)
	return f.report(found), err
}

// report names the torn segment itself as TornFile.
func (f *files) report(found survey) Recovery {
	recovery := Recovery{Floor: f.floor, Next: f.next, TornBytes: int64(len(found.torn))}
	if len(found.torn) > 0 || found.headless {
		recovery.TornFile = f.path(f.lastNumber)
	}
	return recovery
}

// Size returns the bytes of the segments in dir. If there are none, the error is [iofs.ErrNotExist]: a log
// that was ever opened always has one.
func Size(disk fs.Disk, dir string) (size int64, err error) {
	names, err := fs.List(disk, dir)
	if err != nil {
		return 0, err
	}
	f := &files{dir: dir}
	numbers := segmentNumbers(names)
	if len(numbers) == 0 {
		return 0, iofs.ErrNotExist
	}
	for _, number := range numbers {
		info, err := disk.Stat(f.path(number))
		if err != nil {
			return 0, err
		}
		size += info.Size()
	}
	return size, nil
}

// scan finds the chain of segments and visits its entries. It only reads.
func (f *files) scan(visit Visitor) (found survey, err error) {
	f.floor, f.next = 1, 1
	names, err := fs.List(f.disk, f.dir)
	if err != nil {
		return found, err
	}
	if slices.Contains(names, salvageFlag) {
		return found, &CorruptionError{filepath.Join(f.dir, salvageFlag), 0, "a salvage was interrupted, and must be run again"}
	}
	for _, name := range names {
		if strings.HasSuffix(name, fs.TempSuffix) {
			found.leftovers = append(found.leftovers, name)
		}
	}
	f.stale = segmentNumbers(names)
	for _, number := range slices.Backward(f.stale) {
		f.lastNumber = max(f.lastNumber, number)
		if err := f.scanNewest(number, &found); err != nil {
			return found, err
		}
		if len(f.chain) > 0 {
			break
		}
	}
	if len(f.chain) == 0 {
		return found, nil
	}
	if err := f.followChain(); err != nil {
		return found, err
	}
	for i := range f.chain {
		s := &f.chain[i]
		records := found.tail
		if s != f.active() {
			records, err = f.readRecords(s, headerSize, s.end)
			if err != nil {
				return found, err
			}
		}
		for _, r := range records {
			if !r.isFloorRecord() {
				f.index(s, r.seq, r.offset)
			}
		}
		if err := f.visitRecords(s.number, records, f.floor, visit); err != nil {
			return found, err
		}
	}
	return found, nil
}

func segmentNumbers(names []string) []uint32 {
	var numbers []uint32
	for _, name := range names {
		var number uint32
		if _, err := fmt.Sscanf(name, segmentName, &number); err == nil && name == fmt.Sprintf(segmentName, number) {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// scanNewest makes a segment the active one, unless it is torn as a whole.
func (f *files) scanNewest(number uint32, found *survey) error {
	data, err := fs.ReadFile(f.disk, f.path(number))
	if err != nil {
		return err
	}
	written := bytes.TrimRight(data, "\x00")
	if f.forgiving && (len(data) < headerSize || len(written) == 0) {
		found.torn = append(found.torn, written...)
		found.headless = true
		return nil
	}
	h, err := parseHeader(f.path(number), number, data)
	if err != nil {
		return err
	}
	records, end := h.recordsFrom(data, headerSize)
	f.floor = h.floor
	f.next = h.firstSeq
	f.durable = int(h.initialEnd)
	for _, r := range records {
		f.durable = max(f.durable, r.durable)
		if r.isFloorRecord() {
			f.floor = max(f.floor, r.seq)
		} else {
			f.next = r.seq + 1
		}
	}
	for _, r := range h.search(data, end) {
		f.durable = max(f.durable, r.durable)
	}
	if end < f.durable {
		return &CorruptionError{f.path(number), end, "a record that was durable is damaged or missing"}
	}
	written = written[:min(len(written), len(h.cutAtStop(data, end)))]
	found.tail = records
	found.torn = append(found.torn, written[min(end, len(written)):]...)
	f.chain = []segment{{header: h, end: end}}
	return nil
}

// followChain puts the older segments that hold entries at or above the floor in front of the newest.
func (f *files) followChain() error {
	for oldest := f.chain[0]; oldest.firstSeq > f.floor; oldest = f.chain[len(f.chain)-1] {
		if !slices.Contains(f.stale, oldest.previous) {
			return &CorruptionError{f.path(oldest.previous), 0, "the segment is missing"}
		}
		h, err := f.readHeader(oldest.previous)
		if err != nil {
			return err
		}
		f.chain = append(f.chain, segment{header: h, end: int(oldest.previousEnd)})
	}
	slices.Reverse(f.chain)
	f.stale = slices.DeleteFunc(f.stale, func(number uint32) bool {
		return slices.ContainsFunc(f.chain, func(s segment) bool { return s.number == number })
	})
	return nil
}

func (f *files) readHeader(number uint32) (header, error) {
	data, err := f.readAt(number, 0, headerSize)
	if err != nil {
		return header{}, err
	}
	return parseHeader(f.path(number), number, data)
}
