package coretest

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/fs"
)

// Disk is an fs.Disk in memory that lists its calls, and fails those that a test picks. It forgets nothing in a crash.
type Disk struct {
	afero.Fs
	Free int64
	// Calls are each a verb and a path, such as "sync /wal/1.log".
	Calls []string
	// Before, if set, hears of each call. With an error the call does nothing, except that a file is still closed.
	Before    func(call string) error
	OpenFiles int
	Locked    map[string]bool
}

// NewDisk returns an empty disk with plenty of room.
func NewDisk() *Disk { return &Disk{Fs: afero.NewMemMapFs(), Free: 1 << 40, Locked: map[string]bool{}} }

// Fail has the calls that start with a prefix give an I/O error, until Before is changed.
func (d *Disk) Fail(prefix string) {
	d.Before = func(call string) error {
		if strings.HasPrefix(call, prefix) {
			return syscall.EIO
		}
		return nil
	}
}

// FailCall has one of the calls from now on give an error. They count from 0. The result will point to that call.
func (d *Disk) FailCall(number int, err error) *string {
	failed := new(string)
	number += len(d.Calls)
	d.Before = func(call string) error {
		if len(d.Calls)-1 != number {
			return nil
		}
		*failed = call
		return err
	}
	return failed
}

func (d *Disk) call(verb, path string, do func() error) error {
	d.Calls = append(d.Calls, verb+" "+path)
	if d.Before != nil {
		if err := d.Before(verb + " " + path); err != nil {
			return err
		}
	}
	return do()
}

func nothing() error { return nil }

// Datasync implements fs.Disk, as do the methods below.
func (d *Disk) Datasync(f afero.File) error { return d.call("sync", f.(*file).path, nothing) }

func (d *Disk) SyncDir(dir string) error { return d.call("syncdir", dir, nothing) }

func (d *Disk) Lock(dir string) (io.Closer, error) {
	if err := d.call("lock", dir, nothing); err != nil {
		return nil, err
	}
	if d.Locked[dir] {
		return nil, fs.ErrLocked
	}
	d.Locked[dir] = true
	return lock{d, dir}, nil
}

type lock struct {
	disk *Disk
	dir  string
}

func (l lock) Close() error {
	delete(l.disk.Locked, l.dir)
	return nil
}

func (d *Disk) RemoveAll(path string) error {
	return d.call("removeall", path, func() error { return d.Fs.RemoveAll(path) })
}

func (d *Disk) FreeSpace(dir string) (int64, error) {
	if err := d.call("free", dir, nothing); err != nil {
		return 0, err
	}
	return d.Free, nil
}

func (d *Disk) MkdirAll(dir string, mode os.FileMode) error {
	return d.call("mkdir", dir, func() error { return d.Fs.MkdirAll(dir, mode) })
}

func (d *Disk) Remove(path string) error {
	return d.call("remove", path, func() error { return d.Fs.Remove(path) })
}

func (d *Disk) Rename(from, to string) error {
	return d.call("rename", from, func() error { return d.Fs.Rename(from, to) })
}

func (d *Disk) Stat(path string) (os.FileInfo, error) {
	if err := d.call("stat", path, nothing); err != nil {
		return nil, err
	}
	return d.Fs.Stat(path)
}

func (d *Disk) Open(path string) (afero.File, error) { return d.OpenFile(path, os.O_RDONLY, 0) }

func (d *Disk) OpenFile(path string, flag int, mode os.FileMode) (afero.File, error) {
	if err := d.call("open", path, nothing); err != nil {
		return nil, err
	}
	opened, err := d.Fs.OpenFile(path, flag, mode)
	if err != nil {
		return nil, err
	}
	d.OpenFiles++
	return &file{opened, d, path}, nil
}

type file struct {
	afero.File
	disk *Disk
	path string
}

func (f *file) transfer(verb string, do func() (int, error)) (int, error) {
	if err := f.disk.call(verb, f.path, nothing); err != nil {
		return 0, err
	}
	return do()
}

func (f *file) Read(data []byte) (int, error) {
	return f.transfer("read", func() (int, error) { return f.File.Read(data) })
}

func (f *file) ReadAt(data []byte, offset int64) (int, error) {
	return f.transfer("read", func() (int, error) { return f.File.ReadAt(data, offset) })
}

func (f *file) Write(data []byte) (int, error) {
	return f.transfer("write", func() (int, error) { return f.File.Write(data) })
}

func (f *file) WriteString(text string) (int, error) { return f.Write([]byte(text)) }

func (f *file) WriteAt(data []byte, offset int64) (int, error) {
	return f.transfer("write", func() (int, error) { return f.File.WriteAt(data, offset) })
}

func (f *file) Truncate(size int64) error {
	return f.disk.call("truncate", f.path, func() error { return f.File.Truncate(size) })
}

func (f *file) Stat() (os.FileInfo, error) {
	if err := f.disk.call("stat", f.path, nothing); err != nil {
		return nil, err
	}
	return f.File.Stat()
}

// Readdirnames promises no order, so this gives the one that a caller is least likely to want.
func (f *file) Readdirnames(count int) ([]string, error) {
	names, err := f.File.Readdirnames(count)
	slices.Reverse(names)
	return names, err
}

func (f *file) Close() error {
	f.disk.OpenFiles--
	return errors.Join(f.File.Close(), f.disk.call("close", f.path, nothing))
}
