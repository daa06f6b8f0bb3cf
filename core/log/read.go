package log

import (
	"cmp"
	"fmt"
	"slices"
)

func (f *files) Read(from uint64, visit Visitor) (uint64, error) {
	after, _ := slices.BinarySearchFunc(f.chain, from+1, func(s segment, seq uint64) int {
		return cmp.Compare(s.firstSeq, seq)
	})
	if after == 0 || from >= f.next {
		return 0, fmt.Errorf("the log in %s does not hold entry %d", f.dir, from)
	}
	s := &f.chain[after-1]
	start, end := place{offset: headerSize}, place{f.next, s.end}
	if after < len(f.chain) {
		end.seq = f.chain[after].firstSeq
	}
	for _, p := range s.index {
		// Places past the end are those of writes that failed.
		if p.seq <= from {
			start = p
		} else if p.offset < end.offset {
			end = p
		}
	}
	records, err := f.readRecords(s, start.offset, end.offset)
	if err != nil {
		return 0, err
	}
	return end.seq, f.visitRecords(s.number, records, from, visit)
}

// place is where an entry's record starts.
type place struct {
	seq    uint64
	offset int
}

// index remembers an entry's place, if the last one is far enough behind.
func (f *files) index(s *segment, seq uint64, offset int) {
	const placesEach = 64
	if n := len(s.index); n == 0 || offset-s.index[n-1].offset >= max(f.segmentSize/placesEach, 100) {
		s.index = append(s.index, place{seq, offset})
	}
}

// readRecords reads a stretch of a segment that must be whole.
func (f *files) readRecords(s *segment, start, end int) ([]record, error) {
	data, err := f.readAt(s.number, start, end)
	if err != nil {
		return nil, err
	}
	records, length := s.recordsFrom(data, 0)
	if start+length < end {
		return nil, &CorruptionError{f.path(s.number), start + length, "a record that was durable is damaged or missing"}
	}
	for i := range records {
		records[i].offset += start
	}
	return records, nil
}

// readAt returns less than was asked for if the file is shorter.
func (f *files) readAt(number uint32, start, end int) ([]byte, error) {
	file, err := f.disk.Open(f.path(number))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || int64(start) >= info.Size() || start >= end {
		return nil, err
	}
	data := make([]byte, min(int64(end), info.Size())-int64(start))
	if n, err := file.ReadAt(data, int64(start)); n < len(data) {
		return nil, err
	}
	return data, nil
}

func (f *files) visitRecords(number uint32, records []record, from uint64, visit Visitor) error {
	for _, r := range records {
		if r.isFloorRecord() || r.seq < from {
			continue
		}
		if err := visit(r.seq, r.payload); err != nil {
			return fmt.Errorf("%s, offset %d: %w", f.path(number), r.offset, err)
		}
	}
	return nil
}
