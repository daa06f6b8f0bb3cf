package log

import (
	"errors"
	"syscall"

	"github.com/carpooldb/carpool/fs"
)

// A busy log writes its next segments over the files of released ones. A sync that has no blocks to allocate and
// no length to record takes about two thirds of the time. Old records cannot pass as new ones, since each names its
// segment, and a stop after each batch tells them from a torn write.

// Spares are kept only while the whole directory is within this many segments. A WAL's limit is eight or more.
const segmentsWithSpares = 6

func bytesOf(segments []segment) (total int) {
	for _, s := range segments {
		total += s.end
	}
	return total
}

// retire takes a segment that the log needs no more.
func (f *files) retire(s segment) {
	if s.end >= f.segmentSize && s.reusable {
		f.spares = append(f.spares, segment{header: s.header, end: s.end})
	} else {
		f.stale = append(f.stale, s.number)
	}
}

// trimSpares keeps none for an empty log, which is idle, or on a disk that is nearly full.
func (f *files) trimSpares() {
	limit := segmentsWithSpares * f.segmentSize
	for len(f.spares) > 0 && (f.floor == f.next || f.free < int64(limit) || bytesOf(f.chain)+bytesOf(f.spares) > limit) {
		f.removeOrKeepStale(f.spares[0].number)
		f.spares = f.spares[1:]
	}
}

// writeOverSpare is writeFile into the oldest spare. While the file holds neither segment whole, it has neither's name.
func (f *files) writeOverSpare(path string, contents []byte) error {
	spare := f.spares[0].number
	temp := path + fs.TempSuffix
	f.spares = f.spares[1:]
	if err := f.disk.Rename(f.path(spare), temp); err != nil {
		f.stale = append(f.stale, spare)
		return err
	}
	err := f.disk.SyncDir(f.dir)
	if err == nil {
		err = f.overwrite(temp, contents)
	}
	if err == nil {
		err = f.disk.Rename(temp, path)
	}
	if err == nil {
		err = f.disk.SyncDir(f.dir)
	}
	return err
}

func (f *files) overwrite(path string, contents []byte) error {
	file, err := f.disk.OpenFile(path, syscall.O_WRONLY, 0)
	if err != nil {
		return err
	}
	// One long batch must not make the file long for good.
	err = file.Truncate(int64(f.segmentSize))
	if err == nil {
		_, err = file.WriteAt(contents, 0)
	}
	if err == nil {
		err = f.disk.Datasync(file)
	}
	return errors.Join(err, file.Close())
}
