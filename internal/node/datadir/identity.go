package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"math"
	"path/filepath"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// Role is what a process runs.
type Role string

// The roles.
const (
	AllRoles     Role = "all"
	FrontendRole Role = "frontend"
	BackendRole  Role = "backend"
)

// SoleBackend is the id of a single process's backend.
const SoleBackend net.NodeID = 1

// identity ties a data directory to one place in a cluster. That of a single process has none.
type identity struct {
	Format int  `json:"format"`
	Role   Role `json:"role"`
	// SharedLog is set for a frontend whose commit log is in etcd.
	SharedLog bool `json:"shared_log,omitempty"`
	// Backend is drawn at random, so that a backend that has lost its disk comes back as a new one.
	Backend net.NodeID `json:"backend,omitempty"`
}

const (
	identityName   = "node.json"
	identityFormat = 1
)

func (i identity) String() string {
	switch {
	case i.Role == AllRoles:
		return "a single process"
	case i.Role == BackendRole:
		return "a backend"
	case i.SharedLog:
		return "a frontend on etcd"
	}
	return "a frontend without etcd"
}

// readIdentity fails with ErrNotExist for a directory that no server has used.
func readIdentity(config Config) (found identity, err error) {
	path := filepath.Join(config.DataDir, identityName)
	data, err := fs.ReadFile(config.Disk, path)
	if errors.Is(err, iofs.ErrNotExist) {
		_, err = config.Disk.Stat(FrontendDir(config.DataDir))
		return identity{Role: AllRoles}, err
	} else if err != nil {
		return found, err
	}
	if err := json.Unmarshal(data, &found); err != nil {
		return found, fmt.Errorf("read %s: %w", path, err)
	}
	if found.Format > identityFormat {
		return found, fmt.Errorf("%s has format %d, and this release reads up to %d", path, found.Format, identityFormat)
	}
	return found, nil
}

// identify gives a new directory its identity, and holds a used one to the identity that it has.
func (d *Dir) identify(wanted identity) error {
	found, err := readIdentity(d.config)
	if errors.Is(err, iofs.ErrNotExist) {
		found, err = createIdentity(d.config, wanted)
	}
	if err != nil {
		return err
	}
	if found.Role != wanted.Role || found.SharedLog != wanted.SharedLog {
		return fmt.Errorf("%s holds the data of %s, and cannot serve %s", d.config.DataDir, found, wanted)
	}
	d.Backend = found.Backend
	if found.Role == AllRoles {
		d.Backend = SoleBackend
	}
	return nil
}

func createIdentity(config Config, wanted identity) (identity, error) {
	if wanted.Role == AllRoles {
		return wanted, nil
	}
	if wanted.Role == BackendRole {
		wanted.Backend = SoleBackend + 1 + net.NodeID(config.Random()%uint64(math.MaxInt32-SoleBackend))
	}
	return wanted, fs.WriteAtomic(config.Disk, filepath.Join(config.DataDir, identityName), func(w io.Writer) error {
		return json.NewEncoder(w).Encode(wanted)
	})
}
