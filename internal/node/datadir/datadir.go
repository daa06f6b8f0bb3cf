// Package datadir looks after a server's directories: whose they are, which WALs belong to them, and the order in
// which a backend starts and stops on them. It also has the tools that work on them while no server runs.
//
// Disk and chance come from its Config, so the server and the simulator run this same code.
package datadir

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// Config says where the directories are. Its functions may be called from any goroutine.
type Config struct {
	Disk fs.Disk
	// Random makes tokens, ids and salts.
	Random func() uint64
	// DiskSize is the size of the disk that holds a directory. It is not called if WALLimitBytes is set.
	DiskSize func(dir string) (int64, error)

	DataDir string
	// WALDirs defaults to the folder wal in DataDir.
	WALDirs []string
	// Each WAL directory may hold WALLimitBytes or, if that is 0, WALLimitShare of its disk's free space.
	WALLimitBytes int64
	WALLimitShare float64
	// SegmentSize is the most that a WAL's segments may be.
	SegmentSize int
}

// FrontendDir holds a frontend's checkpoints, and its LogDir.
func FrontendDir(dataDir string) string { return filepath.Join(dataDir, "meta") }

// LogDir holds the commit log, unless that is in etcd.
func LogDir(dataDir string) string { return filepath.Join(FrontendDir(dataDir), "log") }

// RowsetDir holds the rowsets of a single process.
func RowsetDir(dataDir string) string { return filepath.Join(dataDir, "rowsets") }

// Resolve makes the paths absolute, and fills in the default WAL directory.
func (c Config) Resolve() (Config, error) {
	dataDir, err := filepath.Abs(c.DataDir)
	if err != nil {
		return c, err
	}
	given := c.WALDirs
	if len(given) == 0 {
		given = []string{filepath.Join(dataDir, "wal")}
	}
	c.DataDir = dataDir
	c.WALDirs = nil
	for _, path := range given {
		dir, err := filepath.Abs(path)
		if err != nil {
			return c, err
		}
		if dir == dataDir || dir == LogDir(dataDir) {
			return c, fmt.Errorf("the WAL needs a directory of its own, and %s is in use", dir)
		}
		if !slices.Contains(c.WALDirs, dir) {
			c.WALDirs = append(c.WALDirs, dir)
		}
	}
	return c, nil
}

// Dir is a data directory that this process has claimed.
type Dir struct {
	// Backend is the id of the directory's backend. It is 0 in a frontend.
	Backend net.NodeID

	config Config
	locks  []io.Closer
}

// Claim locks the data directory. It refuses one that has had another role, or whose restore did not finish.
// sharedLog is for a frontend whose commit log is in etcd.
func Claim(config Config, role Role, sharedLog bool) (*Dir, error) {
	config, err := config.Resolve()
	if err != nil {
		return nil, err
	}
	d := &Dir{config: config}
	err = d.claim(identity{Format: identityFormat, Role: role, SharedLog: sharedLog})
	if err != nil {
		d.Release()
		return nil, err
	}
	return d, nil
}

func (d *Dir) claim(wanted identity) error {
	if err := d.lock(d.config.DataDir); err != nil {
		return err
	}
	if err := checkRestored(d.config.Disk, d.config.DataDir); err != nil {
		return err
	}
	return d.identify(wanted)
}

func (d *Dir) lock(dir string) error {
	if err := fs.MakeDir(d.config.Disk, dir); err != nil {
		return err
	}
	lock, err := d.config.Disk.Lock(dir)
	if err != nil {
		return err
	}
	d.locks = append(d.locks, lock)
	return nil
}

// Release unlocks the data directory and its WALs. No I/O on them may be in flight.
func (d *Dir) Release() {
	for _, lock := range d.locks {
		_ = lock.Close() // The lock goes with the file, whatever Close says.
	}
	d.locks = nil
}
