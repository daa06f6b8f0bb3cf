package datadir_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/net"
)

const (
	reserve = 12800
	ballast = reserve / 4 * 3
	// slack is what a cut gives beyond the write.
	slack = reserve / 128
)

// smallDisk has room for so many bytes of files under /data.
type smallDisk struct {
	*coretest.Disk
	room         int64
	measurements int
}

func (d *smallDisk) free() int64 {
	free := d.room
	files, _ := afero.ReadDir(d.Fs, "/data")
	for _, file := range files {
		free -= file.Size()
	}
	return max(free, 0)
}

// leave is another program that takes all but some bytes.
func (d *smallDisk) leave(free int64) { d.room += free - d.free() }

func (d *smallDisk) FreeSpace(string) (int64, error) {
	d.measurements++
	return d.free(), nil
}

func (d *smallDisk) Datasync(afero.File) error { return nil }

func (d *smallDisk) OpenFile(path string, flag int, mode os.FileMode) (afero.File, error) {
	file, err := d.Fs.OpenFile(path, flag, mode)
	return smallFile{file, d}, err
}

type smallFile struct {
	afero.File
	disk *smallDisk
}

func (f smallFile) Write(data []byte) (int, error) {
	fits := min(int64(len(data)), f.disk.free())
	if strings.HasPrefix(f.Name(), "/another-full-disk/") {
		fits = 0
	}
	written, err := f.File.Write(data[:fits])
	if err == nil && written < len(data) {
		err = syscall.ENOSPC
	}
	return written, err
}

func newRoom(t *testing.T, free int64) (*datadir.Room, *smallDisk) {
	disk := &smallDisk{Disk: coretest.NewDisk(), room: free}
	room, err := datadir.OpenRoom(datadir.RoomConfig{
		Disk: disk, Dir: "/data", Name: "the data directory", Size: 1 << 20, Reserve: reserve,
		Allocate: func(afero.File, int64) error { return errors.ErrUnsupported },
	})
	coretest.Equal(t, "opening", err, nil)
	room.Tend()
	return room, disk
}

func (d *smallDisk) expectBallast(t *testing.T, want int) {
	t.Helper()
	data, _ := fs.ReadFile(d, "/data/RESERVE")
	coretest.Equal(t, "the ballast", len(data), want)
}

func write(room *datadir.Room, path string, length int) error {
	return afero.WriteFile(room, path, make([]byte, length), 0o600)
}

func TestTheReserveFollowsFromTheDisk(t *testing.T) {
	const mb, gb = 1 << 20, 1 << 30
	for name, c := range map[string]struct{ size, free, set, want int64 }{
		"a small disk":             {48 * mb, 0, 0, 12 * mb},
		"a middling one":           {2 * gb, 2 * gb, 0, 256 * mb},
		"a twentieth":              {20 * gb, 20 * gb, 0, gb},
		"a large one":              {1000 * gb, 500 * gb, 0, 4 * gb},
		"mostly another program's": {1000 * gb, 2*gb - 400, 0, 512 * mb},
		"set":                      {20 * gb, 20 * gb, mb, mb},
		"set too high":             {48 * mb, 48 * mb, gb, 24 * mb},
		"of no known size":         {0, 0, 0, 0},
	} {
		disk := coretest.NewDisk()
		disk.Free = c.free
		put(t, disk, "/data/own", strings.Repeat("x", 400))
		room, err := datadir.OpenRoom(datadir.RoomConfig{Disk: disk, Dir: "/data", Size: c.size, Reserve: c.set})
		coretest.Equal(t, name, err, nil)
		coretest.Equal(t, name, room.Reserve(), c.want)
		coretest.Equal(t, name+", has room", room.Spare() > 0, c.free > 0 || c.size == 0)
	}
}

func TestAWriteTakesWhatItNeedsOfTheBallastAndARemovalGivesItBack(t *testing.T) {
	room, disk := newRoom(t, 2*reserve)
	disk.expectBallast(t, ballast)
	disk.leave(300)
	text := bytes.Repeat([]byte("0123456789"), 100)
	coretest.Equal(t, "the write", afero.WriteFile(room, "/data/file", text, 0o600), nil)
	written, _ := fs.ReadFile(disk, "/data/file")
	coretest.Equal(t, "the file", written, text)
	disk.expectBallast(t, ballast-700-slack)
	coretest.Equal(t, "the removal", room.Remove("/data/file"), nil)
	disk.expectBallast(t, ballast)

	coretest.Equal(t, "a write past the ballast", errors.Is(write(room, "/data/large", reserve), syscall.ENOSPC), true)
	disk.expectBallast(t, 0)
}

func TestTextIsWrittenFromTheBallastToo(t *testing.T) {
	room, disk := newRoom(t, 2*reserve)
	disk.leave(0)
	file, err := room.Create("/data/token")
	coretest.Equal(t, "creating", err, nil)
	_, err = io.WriteString(file, "text")
	coretest.Equal(t, "the write", err, nil)
	disk.expectBallast(t, ballast-len("text")-slack)
}

func TestTheBallastIsKeptWhenAnotherDiskIsFull(t *testing.T) {
	room, disk := newRoom(t, 2*reserve)
	coretest.Equal(t, "no space", errors.Is(write(room, "/another-full-disk/wal", 100), syscall.ENOSPC), true)
	disk.expectBallast(t, ballast)
}

func TestANewBallastLeavesSomeOfANearlyFullDisk(t *testing.T) {
	_, disk := newRoom(t, reserve/2)
	disk.expectBallast(t, reserve/2-reserve/8)
}

// fileStore writes a file for each merge.
type fileStore struct {
	core.Store
	room *datadir.Room
}

func (s fileStore) Merge(name string, _ *net.Table, _ []core.Part, _ core.Past) (net.Rowset, error) {
	return net.Rowset{}, write(s.room, "/data/"+name+".parquet", 1001)
}

func (s fileStore) Rewrite(name, _ string, _ *net.Table, _ []core.Part, _ core.Past, _ uint64) (net.Rowset, *core.Mask, error) {
	return net.Rowset{}, nil, write(s.room, "/data/"+name+".parquet", 1001)
}

func TestOnlyWorkThatMakesRoomMayUseTheReserve(t *testing.T) {
	merge := func(part core.Part) func(*datadir.Room) error {
		return func(room *datadir.Room) error {
			_, err := room.Store(fileStore{room: room}).Merge("t1", nil, []core.Part{part}, core.Past{})
			return err
		}
	}
	rewrite := func(past core.Past) func(*datadir.Room) error {
		return func(room *datadir.Room) error {
			_, _, err := room.Store(fileStore{room: room}).(core.Rewriter).Rewrite("t1", "t2", nil, nil, past, 0)
			return err
		}
	}
	for name, c := range map[string]struct {
		work func(*datadir.Room) error
		may  bool
	}{
		"a fold":     {merge(core.Part{}), true},
		"a purge":    {rewrite(core.Past{}), true},
		"compaction": {merge(core.Part{Rowset: &net.Rowset{}}), false},
		"a sort":     {rewrite(core.Past{Expired: true}), false},
		"a spool":    {func(room *datadir.Room) error { return write(room, "/data/1.spool", 1001) }, false},
		"a copy": {func(room *datadir.Room) error {
			_, err := room.Metered(bytes.NewReader(make([]byte, 1001))).Read(make([]byte, 2000))
			return err
		}, false},
	} {
		room, _ := newRoom(t, reserve+1001)
		coretest.Equal(t, name+" that fits", c.work(room), nil)
		room, _ = newRoom(t, reserve+1000)
		coretest.Equal(t, name+" is refused", errors.Is(c.work(room), syscall.ENOSPC), !c.may)
	}
	for left, refused := range map[int64]bool{reserve/16 + 1001: false, reserve/16 + 1000: true} {
		room, _ := newRoom(t, left)
		coretest.Equal(t, "a purge at the end of the reserve is refused", errors.Is(rewrite(core.Past{})(room), syscall.ENOSPC), refused)
	}
	room, _ := newRoom(t, 0)
	_, err := io.ReadAll(room.Metered(strings.NewReader("x")))
	coretest.Says(t, err, "the disk of the data directory has 0 B of space left and keeps 13 KiB in reserve")
}

func TestLoadsStopAtTheReserveAndResumeALittleAboveIt(t *testing.T) {
	room, disk := newRoom(t, reserve+1000)
	env, guard := &coretest.Env{}, &datadir.Guard{Rooms: []*datadir.Room{room}}
	guard.Start(env, time.Second, func() {})
	env.Run(0)
	before := disk.measurements
	limit, err := guard.RoomForLoad(1300)
	coretest.Equal(t, "a load that fits", err, nil)
	coretest.Equal(t, "the limit", limit, 1300)
	_, err = guard.RoomForLoad(1301)
	coretest.Says(t, err, "a load of 1.3 KiB does not fit")
	coretest.Equal(t, "a small write", write(room, "/data/small", reserve/64), nil)
	coretest.Equal(t, "measurements", disk.measurements, before)

	for _, step := range []struct {
		left    int64
		stopped bool
	}{{reserve, false}, {reserve - 1, true}, {reserve + reserve/16 - 1, true}, {reserve + reserve/16, false}} {
		disk.leave(step.left - ballast)
		env.Run(time.Second)
		coretest.Equal(t, "stats", room.Stats(), datadir.RoomStats{Dir: "/data", Size: 1 << 20, Left: step.left, Reserve: reserve, Stopped: step.stopped})
		_, err = guard.RoomForLoad(1)
		coretest.Equal(t, "refused", err != nil, step.stopped)
	}
}

func TestTheLeadersShortageStandsUntilItSaysOtherwise(t *testing.T) {
	var answer func(string, error)
	env, guard := &coretest.Env{}, &datadir.Guard{AskLeader: func(done func(string, error)) { answer = done }}
	guard.Start(env, time.Second, func() {})
	answer("it is full", nil)
	env.Run(time.Second)
	answer("", core.ErrUnavailable)
	_, err := guard.RoomForLoad(1)
	coretest.Says(t, err, "on the leading frontend, it is full")
	env.Run(time.Second)
	answer("", nil)
	coretest.Equal(t, "the shortage", guard.Shortage(), nil)
}
