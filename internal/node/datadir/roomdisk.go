package datadir

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// These are the calls of fs.Disk that take space or give it back.

// spoolExtension is that of a large load's temporary file, and of a sort's.
const spoolExtension = "spool"

// Optionally runs write, and keeps the rowset that it makes under a name out of the reserve.
func (r *Room) Optionally(name string, write func() error) error {
	return r.writeAs(optional, name, write)
}

// urgency says how much of the disk a file may take.
type urgency int

const (
	// needed may take all of it.
	needed urgency = iota
	// purging leaves the last of the reserve, or one purge that cannot fit would fail commits at each try.
	purging
	// optional takes only what is spare.
	optional
)

func (r *Room) writeAs(u urgency, name string, write func() error) error {
	r.urgencies.Store(name, u)
	defer r.urgencies.Delete(name)
	return write()
}

func (r *Room) urgencyOf(path string) urgency {
	name, extension, _ := strings.Cut(filepath.Base(path), ".")
	if extension == spoolExtension {
		return optional
	}
	if listed, found := r.urgencies.Load(name); found {
		return listed.(urgency)
	}
	return needed
}

// count notes bytes that are about to be written.
func (r *Room) count(bytes int) {
	if r.unmeasured.Add(int64(bytes)) > r.reserve/64 && r.reserve > 0 {
		r.measure()
	}
	r.left.Add(-int64(bytes))
}

// fit fails unless some bytes fit in what is spare, and so much of the reserve.
func (r *Room) fit(bytes int, ofReserve int64) error {
	if r.Spare()+ofReserve < int64(bytes) {
		r.measure()
	}
	if r.Spare()+ofReserve < int64(bytes) {
		return r.shortage("this does not fit")
	}
	return nil
}

// takeSpare is count for bytes that must stay out of the reserve.
func (r *Room) takeSpare(bytes int) error {
	if err := r.fit(bytes, 0); err != nil {
		return err
	}
	r.count(bytes)
	return nil
}

// insist repeats a call that finds no space, for as long as the ballast can give it some.
func (r *Room) insist(call func() error) error {
	err := call()
	for tries := 0; errors.Is(err, syscall.ENOSPC) && r.cutBallast(0, tries); tries++ {
		err = call()
	}
	return err
}

// OpenFile returns a file whose writes keep to the reserve's rules.
func (r *Room) OpenFile(path string, flag int, mode os.FileMode) (afero.File, error) {
	var file afero.File
	err := r.insist(func() (err error) {
		file, err = r.Disk.OpenFile(path, flag, mode)
		return err
	})
	if err != nil {
		return nil, err
	}
	return &roomFile{File: file, room: r, urgency: r.urgencyOf(path)}, nil
}

// Create is OpenFile for a new file.
func (r *Room) Create(path string) (afero.File, error) {
	return r.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
}

// MkdirAll may use the reserve.
func (r *Room) MkdirAll(path string, mode os.FileMode) error {
	return r.insist(func() error { return r.Disk.MkdirAll(path, mode) })
}

// Rename may use the reserve: the directory may have to grow.
func (r *Room) Rename(from, to string) error {
	return r.insist(func() error { return r.Disk.Rename(from, to) })
}

// Remove gives the file's space to the ballast, if that has been cut.
func (r *Room) Remove(path string) error {
	err := r.Disk.Remove(path)
	if err == nil && r.owed.Load() {
		r.Tend()
	}
	return err
}

// Datasync is never tried again. Some file systems say only here that they are full, so it makes room for the
// file that the caller will write in this one's place.
func (r *Room) Datasync(file afero.File) error {
	own, ok := file.(*roomFile)
	if !ok {
		return r.Disk.Datasync(file)
	}
	err := r.Disk.Datasync(own.File)
	if errors.Is(err, syscall.ENOSPC) && own.urgency != optional {
		r.cutBallast(r.reserve/8, 0)
	}
	return err
}

type roomFile struct {
	afero.File
	room    *Room
	urgency urgency
}

func (f *roomFile) Write(data []byte) (int, error) {
	return f.write(len(data), func(from int) (int, error) { return f.File.Write(data[from:]) })
}

func (f *roomFile) WriteString(text string) (int, error) { return f.Write([]byte(text)) }

func (f *roomFile) WriteAt(data []byte, offset int64) (int, error) {
	return f.write(len(data), func(from int) (int, error) { return f.File.WriteAt(data[from:], offset+int64(from)) })
}

// write goes on from where a write stopped for lack of space. Unlike a failed sync, that has lost nothing.
func (f *roomFile) write(length int, writeFrom func(int) (int, error)) (int, error) {
	if f.urgency == optional {
		if err := f.room.takeSpare(length); err != nil {
			return 0, err
		}
		return writeFrom(0)
	}
	if f.urgency == purging {
		if err := f.room.fit(length, f.room.reserve-f.room.reserve/16); err != nil {
			return 0, err
		}
	}
	f.room.count(length)
	written := 0
	for tries := 0; ; tries++ {
		more, err := writeFrom(written)
		written += more
		if !errors.Is(err, syscall.ENOSPC) || !f.room.cutBallast(int64(length-written), tries) {
			return written, err
		}
	}
}

// Metered is for a source that is copied to the disk by other means. It fails before the copy would reach the reserve.
func (r *Room) Metered(source io.Reader) io.Reader { return meteredReader{source, r} }

type meteredReader struct {
	source io.Reader
	room   *Room
}

func (m meteredReader) Read(into []byte) (int, error) {
	count, err := m.source.Read(into)
	if refusal := m.room.takeSpare(count); refusal != nil {
		return 0, refusal
	}
	return count, err
}

// Store keeps the compaction and sorting of a store on this disk out of the reserve. A fold and a purge may use it:
// they leave more room than they found.
func (r *Room) Store(store core.Store) core.Store { return roomStore{store, r} }

type roomStore struct {
	core.Store
	room *Room
}

func (s roomStore) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (merged net.Rowset, err error) {
	if parts[0].Rowset == nil {
		return s.Store.Merge(name, table, parts, past)
	}
	err = s.room.Optionally(name, func() (err error) {
		merged, err = s.Store.Merge(name, table, parts, past)
		return err
	})
	return merged, err
}

func (s roomStore) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (rewritten net.Rowset, mask *core.Mask, err error) {
	rewrite := func() (err error) {
		rewritten, mask, err = s.Store.(core.Rewriter).Rewrite(name, maskName, table, parts, past, horizon)
		return err
	}
	if past.Expired {
		err = s.room.Optionally(name, rewrite)
	} else {
		err = s.room.writeAs(purging, name, rewrite)
	}
	return rewritten, mask, err
}
