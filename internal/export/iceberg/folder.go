package iceberg

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/google/uuid"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

const (
	pointerName  = "current.json"
	folderFormat = "table-%d"
	// spaceReserve is what publishing leaves free, since loads may need the same disk.
	spaceReserve = 256 << 20
)

// folder is one table's place in the warehouse.
type folder struct {
	disk fs.Disk
	dir  string
}

func (p *Publisher) folderOf(id net.TableID) folder {
	return folder{p.config.Disk, filepath.Join(p.config.Warehouse, fmt.Sprintf(folderFormat, id))}
}

func (f folder) path(name string) string { return filepath.Join(f.dir, name) }

// load returns a state with no snapshot if the table is not published here.
func (f folder) load() (*state, error) {
	fresh := &state{UUID: uuid.NewString(), Location: "file://" + f.dir}
	path := f.path(pointerName)
	data, err := fs.ReadFile(f.disk, path)
	if errors.Is(err, os.ErrNotExist) {
		return fresh, nil
	} else if err != nil {
		return nil, err
	}
	var s state
	err = json.Unmarshal(data, &s)
	switch {
	case s.Format > stateFormat:
		return nil, fmt.Errorf("%s has format %d, and this release reads up to %d", path, s.Format, stateFormat)
	case err != nil || len(s.Snapshots) == 0 || len(s.Schemas) == 0:
		return nil, fmt.Errorf("%s is damaged; remove it to publish the table afresh", path)
	case s.Location != fresh.Location:
		// The folder was moved, so every path in its metadata is wrong.
		return fresh, nil
	}
	return &s, nil
}

// commit is the one step that publishes.
func (f folder) commit(s *state) error {
	if err := f.disk.SyncDir(f.dir); err != nil {
		return err
	}
	s.Format = stateFormat
	return fs.WriteAtomic(f.disk, f.path(pointerName), func(out io.Writer) error { return json.NewEncoder(out).Encode(s) })
}

// sweep removes the files that the pointer does not name: those that expired, and those of a publication that failed.
func (f folder) sweep() error {
	s, err := f.load()
	if err != nil {
		return err
	}
	names, err := fs.List(f.disk, f.dir)
	needed, synced := s.needed(), false
	for _, name := range names {
		if err != nil || needed[name] {
			continue
		}
		// Whoever replaced the pointer may have died before that was durable.
		if !synced {
			err, synced = f.disk.SyncDir(f.dir), true
		}
		if err == nil {
			err = f.disk.Remove(f.path(name))
		}
	}
	return err
}

// reset leaves a folder with no pointer, so that its files can go without a crash leaving one that names them.
func (f folder) reset() error {
	if err := f.disk.Remove(f.path(pointerName)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return fs.MakeDir(f.disk, f.dir)
}

func (f folder) remove() error {
	if err := f.reset(); err != nil {
		return err
	}
	return f.disk.RemoveAll(f.dir)
}

func freshName(suffix string) string { return uuid.NewString() + suffix }

// create writes a new file, and returns its size. Its name is durable only after commit.
func (f folder) create(ctx context.Context, name string, write func(io.Writer) error) (int64, error) {
	file, err := f.disk.OpenFile(f.path(name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return 0, err
	}
	out := &sparingWriter{ctx: ctx, folder: f, out: file}
	if err = write(out); err == nil {
		err = f.disk.Datasync(file)
	}
	return out.written, errors.Join(err, file.Close())
}

// sparingWriter stops at a shutdown, and before the disk is full.
type sparingWriter struct {
	ctx                context.Context
	folder             folder
	out                io.Writer
	written, nextCheck int64
}

func (w *sparingWriter) Write(data []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	if w.written >= w.nextCheck {
		free, err := w.folder.disk.FreeSpace(w.folder.dir)
		if err != nil {
			return 0, err
		}
		if free < spaceReserve {
			return 0, fmt.Errorf("the disk of %s has less than %d MB free, which is left for loads", w.folder.dir, spaceReserve>>20)
		}
		w.nextCheck = w.written + spaceReserve/16
	}
	n, err := w.out.Write(data)
	w.written += int64(n)
	return n, err
}
