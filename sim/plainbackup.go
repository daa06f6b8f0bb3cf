package sim

import (
	"encoding/binary"
	"path"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/net"
)

// plainEncoding is plainFormat as a backup sees it. Only runs in that format take backups.
type plainEncoding struct{ world *world }

func (plainEncoding) Checksum(r *net.Rowset) (uint32, error) {
	return binary.LittleEndian.Uint32(r.Stats), nil
}

func (e plainEncoding) Open(disk fs.Disk, dir string) (folder.Store, error) {
	return restoredStore{plainStore{core.Dir(disk, dir)}, e.world, dir}, nil
}

type restoredStore struct {
	plainStore
	world *world
	dir   string
}

func (s restoredStore) Path(name string) string { return path.Join(s.dir, name) }

func (s restoredStore) VersionAt(part core.Part, at core.Time) (version uint64, err error) {
	rows, err := plainFormat{}.rows(s.plainStore, nil, part)
	for _, row := range rows {
		if row.Time <= at {
			version = max(version, row.Version)
		}
	}
	return version, err
}

// Fits always holds, since a merge leaves each row with the columns that it came with.
func (restoredStore) Fits(*net.Rowset, *net.Table) (bool, error) { return true, nil }

func (s restoredStore) Cut(name string, table *net.Table, part core.Part, after, last uint64) (net.Rowset, error) {
	s.world.probe("restore cut a rowset")
	rows, err := s.readMarked(table, part)
	if err != nil {
		return net.Rowset{}, err
	}
	return s.write(name, slices.DeleteFunc(rows, func(r plainRow) bool { return r.Version <= after || r.Version > last || r.deadAt(last) }))
}
