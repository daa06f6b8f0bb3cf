package rowset

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

const (
	fileSuffix  = ".parquet"
	spoolSuffix = ".spool"
)

// Store keeps rowsets in a directory. It is safe for concurrent use. The same calls give the same bytes and the
// same sequence of disk operations.
type Store struct {
	disk        fs.Disk
	dir         string
	spools      atomic.Uint64
	interrupted atomic.Bool
	remote      *remoteFiles // nil unless dir is only a cache
	masks       *maskCache
	// Tests lower these.
	sortBytes       int
	leastCopiedRows int64
}

var _ core.Store = (*Store)(nil)

// Open returns the store in dir, which it creates if need be.
func Open(disk fs.Disk, dir string) (*Store, error) {
	if err := fs.MakeDir(disk, dir); err != nil {
		return nil, fmt.Errorf("open the rowset directory: %w", err)
	}
	return &Store{disk: disk, dir: dir, masks: newMaskCache(cachedMasksBytes), sortBytes: sortBytes, leastCopiedRows: leastCopiedRows}, nil
}

// Dir returns the store's directory.
func (s *Store) Dir() string { return s.dir }

// Path returns where a rowset's file is. A reader calls Pin first.
func (s *Store) Path(name string) string { return filepath.Join(s.dir, name+fileSuffix) }

// Interrupt makes every write, under way or to come, fail at its next row group, so that a shutdown need not
// wait for a long merge.
func (s *Store) Interrupt() {
	s.interrupted.Store(true)
	if s.remote != nil {
		s.remote.interrupt(errInterrupted)
	}
}

var errInterrupted = errors.New("unavailable: the server is shutting down")

// interruptible is a file that Interrupt can stop.
type interruptible struct {
	store *Store
	file  io.Writer
}

func (w interruptible) Write(data []byte) (int, error) {
	if w.store.interrupted.Load() {
		return 0, errInterrupted
	}
	return w.file.Write(data)
}

// paced syncs a long file as it grows. One sync of it all would keep the disk from the logs, whose writers wait.
type paced struct {
	disk     fs.Disk
	file     afero.File
	unsynced int
}

const maxUnsyncedBytes = 8 << 20

func (w *paced) Write(data []byte) (int, error) {
	if w.unsynced >= maxUnsyncedBytes {
		if err := w.disk.Datasync(w.file); err != nil {
			return 0, err
		}
		w.unsynced = 0
	}
	w.unsynced += len(data)
	return w.file.Write(data)
}

// Write stores the blocks' rows in order, as the table's columns.
func (s *Store) Write(name string, table *net.Table, blocks []net.Block) (net.Rowset, error) {
	def, err := schema.Decode(table.Schema)
	if err != nil {
		return net.Rowset{}, err
	}
	w, err := s.Create(name, def)
	if err != nil {
		return net.Rowset{}, err
	}
	if err := w.rows.addInParallel(blocks); err != nil {
		return net.Rowset{}, w.fail(err)
	}
	return w.Finish()
}

// Remove deletes a rowset, finished or not. A missing one is no error. The file may come back after a crash,
// as an orphan.
func (s *Store) Remove(name string) error {
	if s.remote != nil {
		return s.removeRemote(name)
	}
	return s.removeFile(name)
}

func (s *Store) removeFile(name string) error {
	if err := s.disk.Remove(s.Path(name)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// List names every rowset, finished or not.
func (s *Store) List() ([]string, error) {
	files, err := fs.List(s.disk, s.dir)
	if err != nil {
		return nil, err
	}
	if s.remote != nil {
		return s.listRemote(rowsetNames(files))
	}
	return rowsetNames(files), nil
}

func rowsetNames(files []string) (names []string) {
	for _, file := range files {
		if name, ok := strings.CutSuffix(file, fileSuffix); ok {
			names = append(names, name)
		}
	}
	return names
}

// Spool returns an empty file for data that need not survive. It has no name, so closing it or the end of the
// process frees its space.
func (s *Store) Spool() (afero.File, error) {
	path := filepath.Join(s.dir, fmt.Sprint(s.spools.Add(1), spoolSuffix))
	file, err := s.disk.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return s.Spool() // Another node that shares the directory has that name just now, or died with it.
	} else if err != nil {
		return nil, err
	}
	if err := s.disk.Remove(path); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// Writer makes one rowset. After an error the file is gone, and every later call returns that error.
type Writer struct {
	store *Store
	name  string
	file  afero.File
	rows  *rowWriter
	err   error
}

var errClosed = errors.New("the rowset is already finished or aborted")

// Create starts a rowset with the columns of def. The name must be new.
func (s *Store) Create(name string, def *schema.Table) (*Writer, error) {
	return s.create(name, def, false)
}

func (s *Store) create(name string, def *schema.Table, versioned bool) (*Writer, error) {
	file, err := s.disk.OpenFile(s.Path(name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return nil, fmt.Errorf("create rowset: %w", err)
	}
	var out io.Writer = file
	if s.remote == nil {
		out = &paced{disk: s.disk, file: file}
	}
	return &Writer{store: s, name: name, file: file, rows: newRowWriter(interruptible{s, out}, def, versioned)}, nil
}

// Append adds a block's rows. It does not keep block.Data.
func (w *Writer) Append(block net.Block) error {
	if w.err != nil {
		return w.err
	}
	if err := w.rows.addBlocks(Commit{}, block); err != nil {
		return w.fail(err)
	}
	return nil
}

// Finish completes the file and makes it durable.
func (w *Writer) Finish() (net.Rowset, error) {
	if w.err != nil {
		return net.Rowset{}, w.err
	}
	rowset, err := w.rows.file.finish()
	rowset.Name = w.name
	local := w.store.remote == nil
	if err == nil && local {
		err = w.store.disk.Datasync(w.file)
	}
	if err == nil {
		err, w.file = w.file.Close(), nil
	}
	if err == nil && local {
		err = w.store.disk.SyncDir(w.store.dir)
	} else if err == nil {
		err = w.store.upload(rowset)
	}
	if err != nil {
		return net.Rowset{}, w.fail(err)
	}
	w.err, w.rows = errClosed, nil
	return rowset, nil
}

// Abort removes the file, unless Finish has succeeded.
func (w *Writer) Abort() {
	if w.err == nil {
		_ = w.fail(errClosed)
	}
}

func (w *Writer) fail(err error) error {
	if w.file != nil {
		_ = w.file.Close()
	}
	_ = w.store.removeFile(w.name) // If it stays, it is an orphan like those that a crash leaves.
	w.err, w.rows = fmt.Errorf("write rowset %s: %w", w.name, err), nil
	return w.err
}

// WriteScratch writes inline parts as one file for a query to read, and returns its Stats. Like a merged
// file it has the time and version columns. It is not compressed.
func WriteScratch(out io.Writer, def *schema.Table, parts []core.Part) (stats []byte, err error) {
	rows := newRowWriter(out, def, true)
	rows.file.uncompressed = true
	for _, part := range parts {
		if part.Rowset != nil {
			return nil, fmt.Errorf("rowset %s is not an inline part", part.Rowset.Name)
		}
		if err := rows.addBlocks(commitOf(part), part.Blocks...); err != nil {
			return nil, err
		}
	}
	rowset, err := rows.file.finish()
	return rowset.Stats, err
}
