package fs_test

import (
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"testing"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
)

// Linux refuses to sync anything in /proc, which shows that it was asked.
func TestADirectorySyncReachesTheKernel(t *testing.T) {
	coretest.Equal(t, "error", fs.OS().SyncDir("/proc"), error(syscall.EINVAL))
}

type unsyncable struct{ afero.File }

func (unsyncable) Sync() error { return syscall.EIO }

func TestAWrappedFileIsSyncedByItsOwnMethod(t *testing.T) {
	coretest.Equal(t, "error", fs.OS().Datasync(unsyncable{}), error(syscall.EIO))
}

func TestTheRealDiskLeavesNoDescriptorOpen(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // The collector would close a leaked file.
	dir := t.TempDir()
	held, err := fs.OS().Lock(dir)
	coretest.Equal(t, "lock", err, nil)
	_, err = fs.OS().Lock(dir)
	coretest.Equal(t, "second lock", err, fs.ErrLocked)
	coretest.Equal(t, "sync", fs.OS().SyncDir(dir), nil)
	coretest.Equal(t, "unlock", held.Close(), nil)

	dir, _ = filepath.EvalSymlinks(dir)
	links, _ := filepath.Glob("/proc/self/fd/*")
	for _, link := range links {
		if target, _ := os.Readlink(link); target == dir || filepath.Dir(target) == dir {
			t.Errorf("%s is still open", target)
		}
	}
}
