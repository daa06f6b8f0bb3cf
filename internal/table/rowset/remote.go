package rowset

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/afero"
	"golang.org/x/sync/errgroup"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// Remote keeps the files of a store that is not on this machine. A *bucket.Bucket is one. Its methods are
// those of [core.Files], with Download for Read.
type Remote interface {
	WriteContext(ctx context.Context, name string, write func(io.Writer) error) error
	Download(ctx context.Context, name string, out io.Writer) error
	ListContext(ctx context.Context) ([]string, error)
	RemoveContext(ctx context.Context, name string) error
}

const (
	// The tag tells a cache from a directory of originals, and has backup tools skip it.
	cacheTagName = "CACHEDIR.TAG"
	cacheTag     = "Signature: 8a477f597d28d172789f06886806bc55\n# Copies of Carpool's rowsets.\n"

	parallelDownloads = 8
	// cleanUpTimeout is short, since a file that stays is only an orphan.
	cleanUpTimeout = 2 * time.Second
)

// remoteFiles is the part of a Store that only OpenRemote gives it.
type remoteFiles struct {
	files Remote
	cache *cache
	// running ends at Interrupt.
	running   context.Context
	interrupt context.CancelCauseFunc
}

// OpenRemote returns the store whose rowsets are in remote. It keeps up to cacheBytes of copies in dir, beside
// the files that it is still writing. No other process may use dir, and the copies from an earlier run are dropped.
func OpenRemote(disk fs.Disk, dir string, remote Remote, cacheBytes int64) (*Store, error) {
	s, err := Open(disk, dir)
	if err != nil {
		return nil, err
	}
	if err := s.emptyCache(); err != nil {
		return nil, fmt.Errorf("open the rowset cache %s: %w", dir, err)
	}
	// A copy that cannot be removed now goes at the next start.
	s.remote = &remoteFiles{files: remote, cache: newCache(cacheBytes, func(name string) { _ = s.removeFile(name) })}
	s.remote.running, s.remote.interrupt = context.WithCancelCause(context.Background())
	return s, nil
}

func (s *Store) emptyCache() error {
	files, err := fs.List(s.disk, s.dir)
	if err != nil {
		return err
	}
	names := rowsetNames(files)
	if !slices.Contains(files, cacheTagName) {
		if len(names) > 0 {
			return errors.New("it holds rowsets that are not copies; move them, or choose another directory")
		}
		return afero.WriteFile(s.disk, filepath.Join(s.dir, cacheTagName), []byte(cacheTag), 0o640)
	}
	for _, name := range names {
		if err := s.removeFile(name); err != nil {
			return err
		}
	}
	return nil
}

// Pin makes sure that the parts' files are at their Path until release is called. A caller pins all that it
// needs at once, since Pin waits while others fill the cache. In a store that is a directory it does nothing.
func (s *Store) Pin(ctx context.Context, parts []core.Part) (release func(), err error) {
	if s.remote == nil {
		return func() {}, nil
	}
	copies, release, err := s.remote.cache.reserve(ctx, parts)
	if err != nil {
		return nil, err
	}
	downloads, ctx := errgroup.WithContext(ctx)
	downloads.SetLimit(parallelDownloads)
	for _, c := range copies {
		if !c.present.Load() {
			downloads.Go(func() error { return c.fill(ctx, func() error { return s.download(ctx, c.rowset) }) })
		}
	}
	if err := downloads.Wait(); err != nil {
		release()
		return nil, err
	}
	return release, nil
}

// pinOne is Pin for the store's own reads, which Interrupt ends.
func (s *Store) pinOne(rowset *net.Rowset) (release func(), err error) {
	if s.remote == nil {
		return func() {}, nil
	}
	return s.Pin(s.remote.running, []core.Part{{Rowset: rowset}})
}

func (s *Store) download(ctx context.Context, rowset *net.Rowset) error {
	file, err := s.disk.OpenFile(s.Path(rowset.Name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o640)
	if err != nil {
		return fmt.Errorf("fetch rowset %s: %w", rowset.Name, err)
	}
	err = copyChecked(file, rowset, func(out io.Writer) error {
		return s.remote.files.Download(ctx, rowset.Name+fileSuffix, out)
	})
	if err = errors.Join(err, file.Close()); err != nil {
		return fmt.Errorf("fetch rowset %s: %w", rowset.Name, err)
	}
	return nil
}

// upload stores a finished file remotely, and hands it to the cache.
func (s *Store) upload(rowset net.Rowset) error {
	file, err := s.disk.Open(s.Path(rowset.Name))
	if err != nil {
		return err
	}
	defer file.Close()
	err = s.remote.files.WriteContext(s.remote.running, rowset.Name+fileSuffix, func(out io.Writer) error {
		return copyChecked(out, &rowset, func(out io.Writer) error {
			_, err := io.Copy(out, file)
			return err
		})
	})
	if err != nil {
		ctx, cancel := context.WithTimeout(s.remote.running, cleanUpTimeout)
		defer cancel()
		_ = s.remote.files.RemoveContext(ctx, rowset.Name+fileSuffix) // It may have landed all the same.
		return err
	}
	s.remote.cache.adopt(&rowset)
	return nil
}

// copyChecked passes on what produce writes, and fails unless that is the rowset's file.
func copyChecked(out io.Writer, rowset *net.Rowset, produce func(io.Writer) error) error {
	stats, err := DecodeStats(rowset.Stats)
	if err != nil {
		return err
	}
	checked := &checkedWriter{out: out, left: rowset.Bytes}
	if err = produce(checked); err == nil && (checked.left != 0 || checked.checksum != stats.Checksum) {
		err = errDamaged
	}
	return err
}

type checkedWriter struct {
	out      io.Writer
	left     int64
	checksum uint32
}

func (w *checkedWriter) Write(data []byte) (int, error) {
	if w.left -= int64(len(data)); w.left < 0 {
		return 0, errDamaged
	}
	w.checksum = crc32.Update(w.checksum, castagnoli, data)
	return w.out.Write(data)
}

func (s *Store) removeRemote(name string) error {
	if err := s.remote.files.RemoveContext(s.remote.running, name+fileSuffix); err != nil {
		return err
	}
	s.remote.cache.forget(name)
	return nil
}

// listRemote adds the remote rowsets to those of the local ones that are still being written.
func (s *Store) listRemote(local []string) ([]string, error) {
	names := slices.DeleteFunc(local, s.remote.cache.has)
	files, err := s.remote.files.ListContext(s.remote.running)
	if err != nil {
		return nil, err
	}
	names = append(names, rowsetNames(files)...)
	slices.Sort(names)
	return slices.Compact(names), nil
}
