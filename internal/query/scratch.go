package query

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

// scratchIdle is how long a file that no query uses waits for another.
const scratchIdle = 10 * time.Second

// scratch turns runs of inline parts into Parquet files, which queries of the same versions share.
type scratch struct {
	dir   string
	spare *spareDir
	mutex sync.Mutex
	// newest holds the last file made for each run. A run grows with each commit, and its older files go as
	// soon as their queries end.
	newest map[runKey]*scratchFile
}

type runKey struct {
	table        net.TableID
	firstVersion uint64
}

type scratchFile struct {
	file
	key               runKey
	revision, version uint64
	users             int
	idle              *time.Timer
	write             func() error
}

func openScratch(disk fs.Disk, dir string) (*scratch, error) {
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	if err := disk.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	return &scratch{dir: dir, spare: openSpare(dir + ".spare"), newest: map[runKey]*scratchFile{}}, nil
}

// acquire returns a file of the parts' rows, which stays until release is called.
func (s *scratch) acquire(table *node.Table, parts []core.Part) (_ file, release func(), err error) {
	key, version := runKey{table.ID, parts[0].FirstVersion}, parts[len(parts)-1].Version
	s.mutex.Lock()
	f := s.newest[key]
	if older := f; f == nil || f.revision != table.Revision || f.version != version {
		f = &scratchFile{key: key, revision: table.Revision, version: version}
		f.write = sync.OnceValue(func() error { return s.write(f, table, parts) })
		if s.newest[key] = f; older != nil {
			s.removeIfStale(older)
		}
	}
	f.users++
	s.mutex.Unlock()

	if err := f.write(); err != nil {
		s.expire(f)
		s.release(f)
		return file{}, nil, fmt.Errorf("cannot write a query's scratch file: %w", err)
	}
	return f.file, func() { s.release(f) }, nil
}

func (s *scratch) write(f *scratchFile, table *node.Table, parts []core.Part) error {
	err := f.writeIn(s.dir, table, parts)
	if err != nil && s.spare.make() == nil {
		_ = os.Remove(f.path) // The next start removes whatever is left.
		if f.writeIn(s.spare.path, table, parts) == nil {
			return nil
		}
	}
	return err
}

func (f *scratchFile) writeIn(dir string, table *node.Table, parts []core.Part) error {
	out, err := os.CreateTemp(dir, "*.parquet")
	if err != nil {
		return err
	}
	f.path = out.Name()
	buffered := bufio.NewWriterSize(out, 64<<10)
	stats, err := rowset.WriteScratch(buffered, table.Def, parts)
	if err = errors.Join(err, buffered.Flush(), out.Close()); err != nil {
		return err
	}
	f.stats, err = rowset.DecodeStats(stats)
	return err
}

func (s *scratch) release(f *scratchFile) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if f.users--; f.idle == nil {
		f.idle = time.AfterFunc(scratchIdle, func() { s.expire(f) })
	}
	f.idle.Reset(scratchIdle)
	s.removeIfStale(f)
}

// expire keeps later queries from using the file.
func (s *scratch) expire(f *scratchFile) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.newest[f.key] == f {
		delete(s.newest, f.key)
		s.removeIfStale(f)
	}
}

func (s *scratch) removeIfStale(f *scratchFile) {
	if f.users == 0 && s.newest[f.key] != f {
		f.idle.Stop()
		_ = os.Remove(f.path) // The next start removes whatever is left.
	}
}

// close is called once no query runs.
func (s *scratch) close() error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, f := range s.newest {
		f.idle.Stop()
	}
	clear(s.newest)
	return errors.Join(os.RemoveAll(s.dir), os.RemoveAll(s.spare.path))
}
