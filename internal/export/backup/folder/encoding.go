package folder

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// Encoding is all that a backup knows of what is in a rowset.
type Encoding interface {
	// Checksum is the CRC32C that the rowset's whole file had when it was written.
	Checksum(*net.Rowset) (uint32, error)
	// Open returns the store in a directory that a restore fills.
	Open(disk fs.Disk, dir string) (Store, error)
}

// Store holds the rowsets of a restore.
type Store interface {
	// Path is where a rowset's file belongs.
	Path(name string) string
	// VersionAt is the newest version among a part's rows that was committed by a time, or 0.
	VersionAt(part core.Part, at core.Time) (uint64, error)
	// Fits reports whether a rowset has no column that was added or widened after a definition.
	Fits(*net.Rowset, *net.Table) (bool, error)
	// Cut durably writes, under a definition, a part's rows whose versions are above after and up to last.
	// It leaves out those that are dead by last.
	Cut(name string, table *net.Table, part core.Part, after, last uint64) (net.Rowset, error)
}
