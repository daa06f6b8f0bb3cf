package datadir_test

import (
	"bytes"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/check/coretest/frontendtest"
	"github.com/carpooldb/carpool/internal/node/datadir"
)

func newConfig(walDirs ...string) (datadir.Config, *coretest.Disk) {
	disk := coretest.NewDisk()
	return datadir.Config{
		Disk: disk, Random: (&coretest.Env{}).Random, DataDir: "/data", WALDirs: walDirs, WALLimitBytes: 1 << 20, SegmentSize: 1000,
	}, disk
}

func put(t *testing.T, disk fs.Disk, path, text string) {
	t.Helper()
	coretest.Equal(t, "writing "+path, afero.WriteFile(disk, path, []byte(text), 0o600), nil)
}

func claimAndRelease(config datadir.Config, role datadir.Role, sharedLog bool) (*datadir.Dir, error) {
	dir, err := datadir.Claim(config, role, sharedLog)
	if err == nil {
		dir.Release()
	}
	return dir, err
}

func TestEachWALHasADirectoryOfItsOwn(t *testing.T) {
	config, _ := newConfig()
	resolved, _ := config.Resolve()
	coretest.Equal(t, "the default", resolved.WALDirs, []string{"/data/wal"})
	config.WALDirs = []string{"/a", "/b/../a", "/b"}
	resolved, _ = config.Resolve()
	coretest.Equal(t, "with one given twice", resolved.WALDirs, []string{"/a", "/b"})
	for _, dir := range []string{"/data", "/data/meta/log"} {
		config.WALDirs = []string{dir}
		_, err := datadir.Claim(config, datadir.AllRoles, false)
		coretest.Says(t, err, "a directory of its own")
		coretest.Says(t, datadir.VerifyWAL(config, io.Discard), "a directory of its own")
	}
}

func TestADirectoryKeepsItsRoleAndItsBackend(t *testing.T) {
	type use struct {
		role      datadir.Role
		sharedLog bool
	}
	uses := map[string]use{
		"a single process": {datadir.AllRoles, false}, "a backend": {datadir.BackendRole, false},
		"a frontend on etcd": {datadir.FrontendRole, true}, "a frontend without etcd": {datadir.FrontendRole, false},
	}
	for firstName, first := range uses {
		config, disk := newConfig()
		dir, err := claimAndRelease(config, first.role, first.sharedLog)
		coretest.Equal(t, "the first claim", err, nil)
		coretest.Equal(t, "has a backend", dir.Backend != 0, first.role != datadir.FrontendRole)
		coretest.Equal(t, "has the sole backend", dir.Backend == datadir.SoleBackend, first.role == datadir.AllRoles)
		put(t, disk, "/data/meta/file", "")
		for secondName, second := range uses {
			again, err := claimAndRelease(config, second.role, second.sharedLog)
			if first == second {
				coretest.Equal(t, "the backend", again.Backend, dir.Backend)
			} else {
				coretest.Says(t, err, "holds the data of "+firstName+", and cannot serve "+secondName)
			}
		}
	}
}

func TestAFileThatIsDamagedOrOfANewerFormatIsNamed(t *testing.T) {
	for _, name := range []string{"/data/node.json", "/data/wal-dirs.json"} {
		for text, want := range map[string]string{"{": "read " + name, `{"format": 2}`: name + " has format 2"} {
			config, disk := newConfig()
			put(t, disk, name, text)
			_, err := claimWALs(config)
			coretest.Says(t, err, want)
		}
	}
}

func TestAClaimHoldsItsLocksUntilReleaseAndAFailedOneHoldsNone(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		config, disk := newConfig()
		var dir *datadir.Dir
		err := failure.During(disk, func() (err error) {
			dir, err = datadir.Claim(config, datadir.BackendRole, false)
			return err
		})
		if err == nil {
			_, err = dir.ClaimWALs()
			coretest.Equal(t, "claiming the WALs", err, nil)
			coretest.Equal(t, "locks", slices.Sorted(maps.Keys(disk.Locked)), []string{"/data", "/data/wal"})
			coretest.Equal(t, "a tool meanwhile", datadir.VerifyWAL(config, io.Discard), fs.ErrLocked)
			dir.Release()
		}
		coretest.Equal(t, "locks after "+failure.Call, disk.Locked, nil)
	}
}

func TestAWALsLimitIsAShareOfItsDisk(t *testing.T) {
	for name, c := range map[string]struct{ free, size, want int64 }{
		"of what is free":         {100_000, 1 << 30, 50_000},
		"at least eight segments": {10, 1 << 30, 8000},
		"unless the disk is tiny": {10, 4000, 2000},
	} {
		config, disk := newConfig()
		config.WALLimitBytes, config.WALLimitShare = 0, 0.5
		config.DiskSize = func(string) (int64, error) { return c.size, nil }
		disk.Free = c.free
		claimed, _ := claimWALs(config)
		coretest.Equal(t, name, claimed, []backend.WAL{{Dir: "/data/wal", Limit: c.want}})

		config.DiskSize = func(string) (int64, error) { return 0, io.EOF }
		_, err := claimWALs(config)
		coretest.Equal(t, "with no size", err, io.EOF)
	}
}

// restore fills a directory with one rowset, and the image of an empty frontend.
func restore(t *testing.T, disk fs.Disk) error {
	var stored bytes.Buffer
	env := &coretest.Env{}
	leader := frontendtest.Start(t, env, frontendtest.Config(&frontendtest.KV{}, &coretest.Store{}))
	leader.Image(func(image *frontend.Image, _ func(), _ error) { _ = image.Write(&stored) })
	env.Run(0)
	return datadir.Restore(disk, "/data", 1, func(dir string) (*frontend.Image, error) {
		if err := fs.WriteAtomic(disk, dir+"/rowset", func(io.Writer) error { return nil }); err != nil {
			return nil, err
		}
		return frontend.ReadImage("image", stored.Bytes())
	})
}

func TestNoServerStartsOnARestoreThatFailedAndItCanBeRunAgain(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		config, disk := newConfig()
		_ = failure.During(disk, func() error { return restore(t, disk) }, "close")
		coretest.Equal(t, "locks", disk.Locked, nil)
		if _, err := disk.Stat("/data/RESTORING"); err != nil {
			continue
		}
		_, err := datadir.Claim(config, datadir.AllRoles, false)
		coretest.Says(t, err, "did not finish")
		put(t, disk, "/data/rowsets/left", "")
		put(t, disk, "/data/meta/left", "")
		coretest.Equal(t, "another restore", restore(t, disk), nil)
		for _, dir := range []string{"/data/meta", "/data/rowsets"} {
			names, _ := fs.List(disk, dir)
			coretest.Equal(t, "files in "+dir, len(names), 1)
		}
		_, err = datadir.Claim(config, datadir.AllRoles, false)
		coretest.Equal(t, "a start", err, nil)
	}
}

func TestARestoreIsMarkedFromBeforeItsFirstFileUntilAfterItsLast(t *testing.T) {
	_, disk := newConfig()
	coretest.Equal(t, "restore", restore(t, disk), nil)
	steps := slices.DeleteFunc(disk.Calls, func(call string) bool {
		return !strings.HasPrefix(call, "rename") && !strings.HasPrefix(call, "mkdir") && !strings.HasPrefix(call, "remove ")
	})
	coretest.Equal(t, "steps", steps, []string{
		"mkdir /data", "rename /data/RESTORING.tmp", "mkdir /data/rowsets", "rename /data/rowsets/rowset.tmp",
		"mkdir /data/meta", "rename /data/meta/checkpoint-00000000000000000001.tmp", "remove /data/RESTORING",
	})
	disk.Calls = nil
	coretest.Equal(t, "removal", disk.RemoveAll("/data"), nil)
	coretest.Equal(t, "restore", restore(t, disk), nil)
	coretest.Equal(t, "the last call", disk.Calls[len(disk.Calls)-1], "syncdir /data")
}

func TestARestoreNeedsADirectoryWithNothingOfValue(t *testing.T) {
	_, disk := newConfig()
	coretest.Equal(t, "a missing directory", datadir.CheckRestorable(disk, "/data"), nil)
	for _, name := range []string{"LOCK", "lost+found", "RESTORING.tmp"} {
		put(t, disk, "/data/"+name, "")
	}
	coretest.Equal(t, "restore", restore(t, disk), nil)
	coretest.Says(t, restore(t, disk), "is not empty")
}
