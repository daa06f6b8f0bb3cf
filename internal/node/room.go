package node

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/peer"
)

// The data directory's disk keeps a reserve, and so does a cluster's shared directory. See [datadir.Room].

func (n *Node) openRoom(dir, name string) (*datadir.Room, error) {
	size, err := diskSize(dir)
	if err != nil {
		return nil, err
	}
	room, err := datadir.OpenRoom(datadir.RoomConfig{
		Disk: fs.OS(), Dir: dir, Name: name, Size: size, Reserve: n.config.DiskReserve, Allocate: allocate,
	})
	if err != nil {
		return nil, err
	}
	n.guard.Rooms = append(n.guard.Rooms, room)
	return room, nil
}

func (n *Node) openSharedRoom(dir string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if err := fs.MakeDir(fs.OS(), dir); err != nil {
		return err
	}
	n.storeRoom, err = n.openRoom(dir, "the shared directory")
	return err
}

// startGuard comes last in a start, so that one which fails has laid no ballast.
func (n *Node) startGuard(ctx context.Context) error {
	return n.loop.await(ctx, func(done func(error)) {
		if n.Role() == BackendRole {
			n.guard.AskLeader = func(done func(string, error)) { peer.Shortage.AskOnce(n.peer, peer.Nothing{}, done) }
		}
		n.guard.Start(n.loop, retryInterval, func() { done(nil) })
	})
}

// within lowers a size to a share of a room's reserve. Only a small disk has a reserve that makes it do so.
func within(room *datadir.Room, share, size int64) int64 {
	if room.Reserve() == 0 {
		return size
	}
	return min(size, max(room.Reserve()/share, minSegmentSize))
}

// frontendConfig keeps the log, the checkpoints and the largest merged rowset small enough to be written in the reserve.
func (n *Node) frontendConfig() frontend.Config {
	config := n.config.frontend(n.disk, n.storeRoom.Store(n.store), int(within(n.disk, 32, maxSegmentSize)))
	config.SpareRoom = n.storeRoom.Spare
	config.Compaction.FullBytes = within(n.storeRoom, 16, config.Compaction.FullBytes)
	config.Compaction.SmallBytes = within(n.storeRoom, 256, config.Compaction.SmallBytes)
	for _, room := range n.guard.Rooms {
		config.CheckpointBytes = within(room, 12, config.CheckpointBytes)
		config.FoldBytes = within(room, 32, config.FoldBytes)
		config.InlineLimit = within(room, 8, config.InlineLimit)
	}
	return config
}

func (n *Node) backendConfig() backend.Config {
	config := n.config.backend(n.id, n.disk, n.store, n.wals.Claimed)
	config.Room = n.guard.RoomForLoad
	config.SegmentSize = int(within(n.disk, 16, int64(config.SegmentSize)))
	config.InlineMaxBytes = within(n.disk, 8, config.InlineMaxBytes)
	return config
}

// DataRoom is the disk of the data directory.
func (n *Node) DataRoom() *datadir.Room { return n.disk }

// StoreRoom is the disk that rowsets are written to.
func (n *Node) StoreRoom() *datadir.Room { return n.storeRoom }

// Spooled is for a load's body that is copied to the data directory. It fails before the copy would reach the reserve.
func (n *Node) Spooled(body io.Reader) io.Reader { return spooled{n.disk.Metered(body)} }

type spooled struct{ io.Reader }

func (s spooled) Read(into []byte) (int, error) {
	count, err := s.Reader.Read(into)
	if errors.Is(err, syscall.ENOSPC) {
		err = problem.New(problem.Unavailable, "storage is unavailable for a load of this size, and nothing was stored: %w", err)
	}
	return count, err
}

// DiskForCopies is the machine's file system, but that it counts no reserve as free.
func (n *Node) DiskForCopies() fs.Disk { return diskForCopies{fs.OS(), n.guard.Rooms} }

type diskForCopies struct {
	fs.Disk
	rooms []*datadir.Room
}

func (d diskForCopies) FreeSpace(dir string) (int64, error) {
	free, err := d.Disk.FreeSpace(dir)
	for _, room := range d.rooms {
		if onOneDisk(dir, room.Stats().Dir) {
			room.Tend()
			free = min(free, max(room.Spare(), 0))
		}
	}
	return free, err
}

func onOneDisk(path, other string) bool {
	var first, second unix.Stat_t
	return unix.Stat(path, &first) == nil && unix.Stat(other, &second) == nil && first.Dev == second.Dev
}
