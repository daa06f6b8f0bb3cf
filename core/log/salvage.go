package log

import (
	"bytes"
	"errors"
	"hash/crc32"
	"math"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/carpooldb/carpool/fs"
)

// salvageFlag is in the directory while its newest segments are an unfinished copy.
const salvageFlag = "SALVAGING"

// Salvaged is what Salvage did.
type Salvaged struct {
	// Kept entries are in the new log. At least Lost others are gone: that counts the gaps in the numbers,
	// and damage at the very end leaves none.
	Kept, Lost int
	// DamagedBytes held no whole record.
	DamagedBytes int
	// Copies are the damaged segments as they were.
	Copies []string
}

// Salvage copies every undamaged entry of the log in dir into fresh segments, and gives up the rest.
func Salvage(disk fs.Disk, dir string, segmentSize int, seed uint64) (Salvaged, error) {
	f := &files{disk: disk, dir: dir, segmentSize: segmentSize, seed: seed, floor: 1}
	defer f.Close()
	var result Salvaged
	names, err := fs.List(disk, dir)
	if err != nil {
		return result, err
	}
	numbers := segmentNumbers(names)
	if len(numbers) > 0 {
		f.lastNumber = numbers[len(numbers)-1]
	}
	// The flag names the newest segment to read, so that a second attempt ignores the first one's output.
	flag := filepath.Join(dir, salvageFlag)
	newest := le.AppendUint32(nil, f.lastNumber)
	if slices.Contains(names, salvageFlag) {
		newest, err = fs.ReadFile(disk, flag)
	} else {
		err = f.writeFile(flag, newest)
	}
	if err != nil {
		return result, err
	}
	if len(newest) == 4 {
		numbers = slices.DeleteFunc(numbers, func(number uint32) bool { return number > le.Uint32(newest) })
	}
	sources, err := f.salvageSources(numbers)
	if err != nil {
		return result, err
	}
	f.next = f.floor
	if err := f.roll(false); err != nil {
		return result, err
	}
	floorIsKnown := slices.ContainsFunc(sources, func(s segment) bool { return s.firstSeq > 0 })
	limits, err := f.sequenceLimits(sources)
	if err != nil {
		return result, err
	}
	for i, source := range sources {
		if err := f.salvageSegment(source, limits[i], floorIsKnown, &result); err != nil {
			return result, err
		}
	}
	if err := f.writeFloorRecord(); err != nil {
		return result, err
	}
	if err := disk.Remove(flag); err != nil {
		return result, err
	}
	return result, disk.SyncDir(dir)
}

// salvageSources follows the chain as far as its headers allow, and sets the floor. A source whose header
// is damaged has only its number set.
func (f *files) salvageSources(numbers []uint32) ([]segment, error) {
	var sources []segment
	var after header
	for _, number := range slices.Backward(numbers) {
		if after.firstSeq > 0 && (after.firstSeq <= f.floor || number > after.previous) {
			continue
		}
		h, err := f.readHeader(number)
		if _, damaged := errors.AsType[*CorruptionError](err); err != nil && !damaged && !errors.Is(err, syscall.EIO) {
			return nil, err
		}
		h.number = number
		source := segment{header: h, end: math.MaxInt}
		if after.previous == number {
			source.end = int(after.previousEnd)
		}
		floor, err := f.recordedFloor(h)
		if err != nil {
			return nil, err
		}
		sources, after, f.floor = append(sources, source), h, max(f.floor, floor)
	}
	slices.Reverse(sources)
	return sources, nil
}

// recordedFloor reads a segment's floor records too, since the segments that they release may stay as spares.
func (f *files) recordedFloor(h header) (uint64, error) {
	if h.firstSeq == 0 {
		return 0, nil // A guessed salt could make any bytes a floor record, and so release every entry.
	}
	data, _, err := f.readAroundBadSectors(h.number)
	floor := h.floor
	for _, r := range h.search(data, headerSize) {
		if r.isFloorRecord() {
			floor = max(floor, r.seq)
		}
	}
	return floor, err
}

// sequenceLimits gives, for each source, the number at which the later ones take over. Its own entries from there on
// were disowned, and must not displace the acknowledged ones that were then given their numbers.
func (f *files) sequenceLimits(sources []segment) ([]uint64, error) {
	limits := make([]uint64, len(sources))
	limit := uint64(math.MaxUint64)
	for i, source := range slices.Backward(sources) {
		limits[i] = limit
		first, err := f.firstSeqOf(source)
		if err != nil {
			return nil, err
		}
		if first > 0 {
			limit = min(limit, first)
		}
	}
	return limits, nil
}

// firstSeqOf takes the number from the first entry if the header is damaged. It is 0 if that is damaged too.
func (f *files) firstSeqOf(source segment) (uint64, error) {
	if source.firstSeq > 0 {
		return source.firstSeq, nil
	}
	data, _, err := f.readAroundBadSectors(source.number)
	if err != nil {
		return 0, err
	}
	source.salt = guessSalt(data, source.number)
	records, _ := source.recordsFrom(data, headerSize)
	for _, r := range records {
		if !r.isFloorRecord() {
			return r.seq, nil
		}
	}
	return 0, nil
}

// salvageSegment copies a source's undamaged entries whose numbers are below before.
func (f *files) salvageSegment(source segment, before uint64, floorIsKnown bool, result *Salvaged) error {
	whole, unreadable, err := f.readAroundBadSectors(source.number)
	if err != nil {
		return err
	}
	data := whole[:min(source.end, len(whole))]
	headerDamaged := source.firstSeq == 0
	if headerDamaged {
		source.salt = guessSalt(data, source.number)
	}
	data = source.cutAtStop(data, headerSize)
	records := source.search(data, headerSize)
	damaged := max(unreadable, uncovered(data, records))
	result.DamagedBytes += damaged
	if headerDamaged || damaged > 0 {
		path := f.path(source.number) + ".damaged"
		if err := f.writeFile(path, whole); err != nil {
			return err
		}
		result.Copies = append(result.Copies, path)
	}
	for _, r := range records {
		if r.isFloorRecord() || r.seq < f.next || r.seq >= before {
			continue
		}
		// With no sound header there is no floor, and what is missing at the start may have been released.
		result.Kept++
		if result.Kept > 1 || floorIsKnown {
			result.Lost += int(r.seq - f.next)
		}
		if err := f.Append(r.seq, []Entry{rawEntry(r.payload)}, false); err != nil {
			return err
		}
		if f.active().end >= f.segmentSize {
			if err := f.writeFloorRecord(); err != nil {
				return err
			}
		}
	}
	return nil
}

const sectorSize = 4096

// readAroundBadSectors gives zeros for what the disk cannot read, and counts them.
func (f *files) readAroundBadSectors(number uint32) (data []byte, unreadable int, err error) {
	info, err := f.disk.Stat(f.path(number))
	if err != nil {
		return nil, 0, err
	}
	data = make([]byte, info.Size())
	for start := 0; start < len(data); start += sectorSize {
		sector, err := f.readAt(number, start, start+sectorSize)
		if errors.Is(err, syscall.EIO) {
			unreadable += min(sectorSize, len(data)-start)
		} else if err != nil {
			return nil, 0, err
		}
		copy(data[start:], sector)
	}
	return data, unreadable, nil
}

// uncovered counts the bytes between the header and the padding that are in none of the records.
func uncovered(data []byte, records []record) int {
	written := len(bytes.TrimRight(data, "\x00"))
	count := max(0, written-headerSize)
	for _, r := range records {
		count -= max(0, min(r.size(), written-r.offset))
	}
	return count
}

// guessSalt works the salt out from a record. Any bytes, a torn record's too, fit some salt, so it needs a witness:
// what is left of the header, or the next record. An equal run of bytes is no witness, since a client's rows often
// repeat. With none it gives 0, and the records count as damaged.
func guessSalt(data []byte, number uint32) uint32 {
	saltAt := func(offset int) (salt uint32, next int, ok bool) {
		if offset+recordHeaderSize > len(data) || le.Uint32(data[offset+8:]) != number {
			return 0, 0, false
		}
		next = offset + recordHeaderSize + int(le.Uint32(data[offset+4:]))
		if next > len(data) {
			return 0, 0, false
		}
		return le.Uint32(data[offset:]) ^ crc32.Checksum(data[offset+4:next], castagnoli), next, true
	}
	for offset := headerSize; offset < len(data); offset++ {
		first, next, ok := saltAt(offset)
		if !ok {
			continue
		}
		second, end, ok := saltAt(next)
		if headerHasSalt(data, first) || ok && second == first && !bytes.Equal(data[offset:next], data[next:end]) {
			return first
		}
	}
	return 0
}

// headerHasSalt reports whether a damaged header holds a salt, or would match its checksum if it did.
func headerHasSalt(data []byte, salt uint32) bool {
	const saltAt, checksumAt = 12, 44
	repaired := slices.Clone(data[:checksumAt])
	le.PutUint32(repaired[saltAt:], salt)
	return le.Uint32(data[saltAt:]) == salt || le.Uint32(data[checksumAt:]) == crc32.Checksum(repaired, castagnoli)
}

type rawEntry []byte

func (e rawEntry) Size() int                  { return len(e) }
func (e rawEntry) AppendTo(dst []byte) []byte { return append(dst, e...) }
func (e rawEntry) Durable()                   {}
