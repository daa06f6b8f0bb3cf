package sim

import (
	"cmp"
	"errors"
	"fmt"
	iofs "io/fs"
	"slices"
	"syscall"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// format is how rows are encoded and stored. Runs use a plain one, for speed; the sweep uses Parquet too.
type format interface {
	schema(revision uint64) []byte
	block(table *net.Table, load uint64, rows int) net.Block
	open(disk fs.Disk, dir string) (core.Store, error)
	// rows reads a part under a definition, or under any if that is nil.
	rows(store core.Store, table *net.Table, part core.Part) ([]row, error)
}

// row is what the checks know of a row: its load, and the commit that made it visible.
type row struct {
	load uint64
	frontend.Stamp
	// dropped is set for a row that collapsing has done away with.
	dropped bool
	// number is its place in its part, and died the version that deleted it, or 0.
	number int
	died   uint64
}

func (r row) deadAt(version uint64) bool { return r.died != 0 && r.died <= version }

// keyCount is small, so that most rows replace another.
const keyCount = 3

func (r row) key() uint64   { return r.load % keyCount }
func (r row) deletes() bool { return r.load%5 < 2 }

const (
	rowsetDir = dataDir + "/rowsets"
	sharedDir = "/shared"
)

// storage is the disk of rowsets that all nodes share.
type storage struct {
	world  *world
	format format
	disk   *disk.Disk
	// reader is the store through which the checks read.
	reader core.Store
	// user is the machine whose I/O is running. The checks' own reads have none, and meet no fault.
	user *machine
	// poisoned is a table whose rowsets cannot be written.
	poisoned net.TableID
	// A sort takes slowSort, if that is set, and otherwise as long as many disk calls. overtime is what the
	// running job has taken beyond the usual.
	slowSort, overtime time.Duration
	sorts              int
	// cache spares reading a rowset again, until a power cut may have changed it. It goes by name and revision.
	cache map[string]map[uint64][]row
}

func newStorage(w *world, format format) *storage {
	s := &storage{world: w, format: format, disk: disk.New(w.random), cache: map[string]map[uint64][]row{}}
	s.disk.SectorSize = w.SectorSize
	s.disk.Inject = func(op disk.Op, _ string) disk.Fault {
		if s.user == nil {
			return disk.None
		}
		return w.diskFault(s.user, op)
	}
	return s
}

func (s *storage) powerCut() disk.Damage {
	clear(s.cache)
	return s.disk.PowerCut()
}

func (s *storage) open(through fs.Disk) (core.Store, error) {
	store, err := s.format.open(through, rowsetDir)
	if s.reader == nil && err == nil {
		s.reader = store
	}
	return watchedStore{store, s}, err
}

// rows reads a part as a query would, with its masks.
func (s *storage) rows(table *net.Table, part core.Part) ([]row, error) {
	rows, err := s.unmarkedRows(table, part)
	if err != nil || len(part.Masks) == 0 {
		return rows, err
	}
	died, err := s.reader.(plainStore).deaths(part)
	if err != nil {
		return nil, err
	}
	rows = slices.Clone(rows)
	for i := range rows {
		rows[i].died = died[rows[i].number]
	}
	return rows, nil
}

func (s *storage) unmarkedRows(table *net.Table, part core.Part) ([]row, error) {
	if part.Rowset == nil {
		return s.format.rows(s.reader, table, part)
	}
	if rows, ok := s.cache[part.Rowset.Name][table.Revision]; ok {
		return rows, nil
	}
	rows, err := s.format.rows(s.reader, table, part)
	if err == nil {
		s.cache[part.Rowset.Name] = map[uint64][]row{table.Revision: rows}
	}
	return rows, err
}

func (s *storage) holdsAll(view frontend.View) bool {
	return !slices.ContainsFunc(view.Parts, func(part core.Part) bool {
		_, err := s.rows(view.Table, part)
		return errors.Is(err, iofs.ErrNotExist)
	})
}

// loadsIn lists a part's loads, for an observer. A rowset that is gone has none.
func (s *storage) loadsIn(part core.Part) (loads []uint64) {
	rows, _ := s.format.rows(s.reader, nil, part)
	for _, row := range rows {
		loads = append(loads, row.load)
	}
	return slices.Compact(loads)
}

type watchedStore struct {
	core.Store
	storage *storage
}

func (s watchedStore) poison(table *net.Table) error {
	if table.ID == s.storage.poisoned {
		return fmt.Errorf("the rowsets of this table are poisoned: %w", syscall.EIO)
	}
	return nil
}

func (s watchedStore) Write(name string, table *net.Table, blocks []net.Block) (net.Rowset, error) {
	if err := s.poison(table); err != nil {
		return net.Rowset{}, err
	}
	return s.Store.Write(name, table, blocks)
}

func (s watchedStore) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (net.Rowset, error) {
	if err := s.beginMerge(table, past); err != nil {
		return net.Rowset{}, err
	}
	return s.Store.Merge(name, table, parts, past)
}

func (s watchedStore) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (net.Rowset, *core.Mask, error) {
	if err := s.beginMerge(table, past); err != nil {
		return net.Rowset{}, nil, err
	}
	s.storage.takeLong()
	rowset, mask, err := s.Store.(core.Rewriter).Rewrite(name, maskName, table, parts, past, horizon)
	s.storage.world.probe("dead rows purged")
	if mask != nil {
		s.storage.world.probe("mask renumbered")
	}
	return rowset, mask, err
}

func (s watchedStore) beginMerge(table *net.Table, past core.Past) error {
	err := s.poison(table)
	if err != nil || !past.Expired {
		return err
	}
	s.storage.sorts++
	s.storage.takeLong()
	if !past.Oldest {
		s.storage.world.probe("collapse of later rows")
	}
	return nil
}

func (s *storage) takeLong() { s.overtime = cmp.Or(s.slowSort, 10*s.world.diskDelay()) }

func (s watchedStore) Remove(name string) error {
	delete(s.storage.cache, name)
	return s.Store.Remove(name)
}
