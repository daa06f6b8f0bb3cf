package backup

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// parquet is the encoding of the server's rowsets.
type parquet struct{}

func (parquet) Checksum(r *net.Rowset) (uint32, error) {
	stats, err := rowset.DecodeStats(r.Stats)
	if err != nil {
		return 0, err
	}
	return stats.Checksum, nil
}

func (parquet) Open(disk fs.Disk, dir string) (folder.Store, error) {
	store, err := rowset.Open(disk, dir)
	return parquetStore{store}, err
}

type parquetStore struct{ *rowset.Store }

func (parquetStore) Fits(r *net.Rowset, table *net.Table) (bool, error) {
	def, err := schema.Decode(table.Schema)
	if err != nil {
		return false, err
	}
	stats, err := rowset.DecodeStats(r.Stats)
	if err != nil {
		return false, err
	}
	return stats.Fits(def), nil
}

func (s parquetStore) Cut(name string, table *net.Table, part core.Part, after, last uint64) (net.Rowset, error) {
	def, err := schema.Decode(table.Schema)
	if err != nil {
		return net.Rowset{}, err
	}
	return s.Store.Cut(name, def, part, after, last)
}
