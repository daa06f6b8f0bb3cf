package datadir

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/dustin/go-humanize"
	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/fs"
)

// Room is a disk that keeps a reserve, so that it can be emptied once it is full. Its methods may be called from
// any goroutine.
//
// What is left of the disk is its free space and the ballast, a file that keeps part of the reserve from other
// programs:
//
//	| used                        | left                                    |
//	|                             | spare       | reserve                   |
//	|                             | free                    | ballast       |
//
// Loads and work that can wait get only what is spare. Any other write may use the reserve: when it finds no free
// space, the ballast is cut by as much as it needs, and it is tried again.
//
// The disk is measured by Tend, and whenever a sixty-fourth of the reserve has been written. No load asks the
// file system.
type Room struct {
	fs.Disk
	config        RoomConfig
	size, reserve int64

	// left is as last measured, less what has been written since, which is unmeasured.
	left, unmeasured atomic.Int64
	stopped          atomic.Bool
	// owed is set from a cut of the ballast until it is whole again.
	owed atomic.Bool
	// urgencies are by name, for the rowsets under way that may not take all that is left.
	urgencies sync.Map
	// mutex is held while the ballast is measured or changed.
	mutex sync.Mutex
	// solid is set once this process has filled the ballast's holes, which a copy of the directory may have.
	solid bool
}

// RoomConfig describes a directory's disk.
type RoomConfig struct {
	Disk fs.Disk
	Dir  string
	// Name is what clients are told of the directory.
	Name string
	// Size is that of the whole disk. One that reports 0 keeps no reserve.
	Size int64
	// Reserve is chosen from Size if it is 0.
	Reserve int64
	// Allocate gives a file a length, and takes the space for it. Where it fails, the bytes are written.
	Allocate func(file afero.File, length int64) error
}

const (
	ballastName = "RESERVE"
	maxBallast  = 64 << 20

	usualReserve = 256 << 20
	maxReserve   = 4 << 30
)

// OpenRoom measures the disk of a directory that exists. It writes nothing: Tend lays the ballast.
func OpenRoom(config RoomConfig) (*Room, error) {
	r := &Room{Disk: config.Disk, config: config, size: config.Size, reserve: min(config.Reserve, config.Size/2)}
	free, err := r.FreeSpace(config.Dir)
	if err != nil {
		return nil, err
	}
	if config.Reserve == 0 {
		r.reserve = r.chooseReserve(free)
	}
	r.measure()
	return r, nil
}

// KeepRoom has the directory's own files written through its Room.
func (d *Dir) KeepRoom(room *Room) { d.config.Disk = room }

// chooseReserve takes a twentieth of a large disk, and a quarter of a small one. If other programs have taken
// most of a large one, it goes by what they have left.
func (r *Room) chooseReserve(free int64) int64 {
	reserve := min(r.size/20, maxReserve)
	if free/4 < reserve {
		reserve = min(reserve, (free+r.ownBytes())/4)
	}
	return max(reserve, min(r.size/4, usualReserve))
}

func (r *Room) ownBytes() (bytes int64) {
	// A file that cannot be seen only makes the reserve smaller.
	_ = afero.Walk(r.Disk, r.config.Dir+string(filepath.Separator), func(_ string, info iofs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			bytes += info.Size()
		}
		return nil
	})
	return bytes
}

// Reserve is what must be left for loads to go on.
func (r *Room) Reserve() int64 { return r.reserve }

// Spare is what is left beyond the reserve. It may be negative.
func (r *Room) Spare() int64 {
	if r.reserve == 0 {
		return math.MaxInt64 / 2
	}
	return r.left.Load() - r.reserve
}

// RoomStats measure a Room.
type RoomStats struct {
	Dir                 string
	Size, Left, Reserve int64
	// Stopped says that loads are refused for lack of room here.
	Stopped bool
}

// Stats are as of the last measurement.
func (r *Room) Stats() RoomStats {
	return RoomStats{Dir: r.config.Dir, Size: r.size, Left: max(r.left.Load(), 0), Reserve: r.reserve, Stopped: r.stopped.Load()}
}

const advice = "make room with DROP TABLE, TRUNCATE TABLE ... FORCE, DELETE ... FORCE, or a shorter retention or history " +
	"(SHOW DATA shows what takes it), and try again"

// shortage is an ENOSPC that comes before the disk's own.
type shortage struct{ text string }

func (s shortage) Error() string { return s.text }
func (s shortage) Unwrap() error { return syscall.ENOSPC }

func (r *Room) shortage(consequence string) error {
	left, reserve := humanize.IBytes(uint64(max(r.left.Load(), 0))), humanize.IBytes(uint64(r.reserve))
	const format = "the disk of %s has %s of space left and keeps %s in reserve, so %s; %s"
	return shortage{fmt.Sprintf(format, r.config.Name, left, reserve, consequence, advice)}
}

func (r *Room) ballastPath() string { return filepath.Join(r.config.Dir, ballastName) }

// gauge reads the ballast's length from the disk, since all nodes share that of a shared directory.
func (r *Room) gauge() (free, ballast int64, err error) {
	free, err = r.FreeSpace(r.config.Dir)
	if err != nil {
		return 0, 0, err
	}
	info, err := r.Stat(r.ballastPath())
	if errors.Is(err, iofs.ErrNotExist) {
		return free, 0, nil
	}
	if err != nil {
		return 0, 0, err
	}
	return free, info.Size(), nil
}

// measure keeps the last figures if the disk does not answer. Its writes will then say what is wrong.
func (r *Room) measure() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.unmeasured.Store(0)
	free, ballast, err := r.gauge()
	if err == nil {
		r.note(free + ballast)
	}
}

// note resumes loads a little above where it stops them, so that they do not come and go with each small file.
func (r *Room) note(left int64) {
	r.left.Store(left)
	if left < r.reserve {
		r.stopped.Store(true)
	} else if left >= r.reserve+r.reserve/16 {
		r.stopped.Store(false)
	}
}

// Tend measures the disk, and lays as much of the ballast as there is room for. What was cut is taken back from the
// first space that comes free, before another program can fill that too.
func (r *Room) Tend() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	free, ballast, err := r.gauge()
	if err != nil {
		return
	}
	r.note(free + ballast)
	if !r.owed.Load() {
		free -= r.reserve / 8
	}
	whole := min(r.reserve/4*3, maxBallast)
	length := min(whole, ballast+max(free, 0))
	if length != ballast || length > 0 && !r.solid {
		err = r.resizeBallast(ballast, length)
	}
	if err == nil && length == whole {
		r.owed.Store(false)
	}
}

// cutBallast answers a write that found no space, and reports whether it is worth trying again. It gives no more
// than the write needs, since another program may be waiting to take the rest. tries counts the earlier cuts for it.
func (r *Room) cutBallast(need int64, tries int) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	free, ballast, err := r.gauge()
	if err != nil {
		return false
	}
	r.note(free + ballast)
	// The file system needs blocks of its own to describe the write, and does not say how many.
	const block, mostDoublings = 4 << 10, 6
	need += min(block<<min(tries, mostDoublings), r.reserve/128)
	// With that much free, a file has just been removed, or else the write was to another disk.
	if ballast == 0 || free > need+r.reserve/8 {
		return tries == 0
	}
	r.owed.Store(true)
	return r.resizeBallast(ballast, max(ballast-need, 0)) == nil
}

func (r *Room) resizeBallast(from, to int64) error {
	file, err := r.Disk.OpenFile(r.ballastPath(), os.O_WRONLY|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	if to < from {
		err = file.Truncate(to)
	} else {
		err = r.growBallast(file, from, to)
	}
	return errors.Join(err, file.Close())
}

// growBallast syncs, so that the room is still held after a power cut.
func (r *Room) growBallast(file afero.File, from, to int64) error {
	err := r.config.Allocate(file, to)
	r.solid = !errors.Is(err, syscall.ENOSPC)
	if err != nil {
		err = writeNoise(file, from, to)
	}
	if err == nil {
		err = r.Disk.Datasync(file)
	}
	if err == nil && from == 0 {
		err = r.SyncDir(r.config.Dir)
	}
	return err
}

// writeNoise writes what a file system cannot compress.
func writeNoise(file afero.File, from, to int64) error {
	noise := rand.NewChaCha8([32]byte{})
	chunk := make([]byte, min(to-from, 1<<20))
	for at := from; at < to; at += int64(len(chunk)) {
		chunk = chunk[:min(int64(len(chunk)), to-at)]
		_, _ = noise.Read(chunk) // It never fails.
		if _, err := file.WriteAt(chunk, at); err != nil {
			return err
		}
	}
	return nil
}
