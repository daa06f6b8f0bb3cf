package fs_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
)

func writeText(disk fs.Disk, path, text string) error {
	return fs.WriteAtomic(disk, path, func(w io.Writer) error {
		_, err := w.Write([]byte(text))
		return err
	})
}

func TestMakeDirSyncsEachDirectoryUpToTheRoot(t *testing.T) {
	disk := coretest.NewDisk()
	coretest.Equal(t, "error", fs.MakeDir(disk, "/a/b"), nil)
	coretest.Equal(t, "calls", disk.Calls, []string{"mkdir /a/b", "syncdir /a/b", "syncdir /a", "syncdir /"})
}

func TestMakeDirForgivesOnlyAnAncestorThatCannotBeOurs(t *testing.T) {
	const firstAncestor = 2
	for _, cause := range []error{os.ErrPermission, errors.ErrUnsupported, syscall.EINVAL, syscall.EROFS, syscall.EIO} {
		for call := range 4 {
			disk := coretest.NewDisk()
			failed := disk.FailCall(call, cause)
			want := cause
			if call >= firstAncestor && !errors.Is(cause, syscall.EIO) {
				want = nil
			}
			err := fs.MakeDir(disk, "/a/b")
			coretest.Equal(t, *failed, err, want)
		}
	}
}

func TestAnAtomicWriteIsNamedOnlyOnceItIsDurable(t *testing.T) {
	disk := coretest.NewDisk()
	coretest.Equal(t, "error", writeText(disk, "/d/f", "new"), nil)
	coretest.Equal(t, "calls", disk.Calls, []string{
		"open /d/f.tmp", "write /d/f.tmp", "sync /d/f.tmp", "close /d/f.tmp", "rename /d/f.tmp", "syncdir /d",
	})
}

func TestAFailedAtomicWriteSaysSoAndLeavesOneWholeFile(t *testing.T) {
	for call := range 6 {
		disk := coretest.NewDisk()
		coretest.Equal(t, "first write", writeText(disk, "/d/f", "old"), nil)
		failed := disk.FailCall(call, syscall.EIO)
		err := writeText(disk, "/d/f", "new")
		coretest.Equal(t, *failed, err, error(syscall.EIO))
		want := "old"
		if strings.HasPrefix(*failed, "syncdir") {
			want = "new"
		}
		data, _ := fs.ReadFile(disk, "/d/f")
		names, _ := fs.List(disk, "/d")
		coretest.Equal(t, "contents after "+*failed, string(data), want)
		coretest.Equal(t, "names after "+*failed, names, []string{"f"})
		coretest.Equal(t, "open files after "+*failed, disk.OpenFiles, 0)
	}
}

func TestReadsReportEachFailureAndCloseTheirFile(t *testing.T) {
	disk := coretest.NewDisk()
	for _, name := range []string{"b", "c", "a"} {
		coretest.Equal(t, "write", afero.WriteFile(disk, "/d/"+name, []byte(name), 0o600), nil)
	}
	names, _ := fs.List(disk, "/d")
	coretest.Equal(t, "names", names, []string{"a", "b", "c"})
	for _, verb := range []string{"open", "stat", "read"} {
		disk.Fail(verb)
		_, err := fs.ReadFile(disk, "/d/a")
		coretest.Equal(t, verb, err, error(syscall.EIO))
	}
	_, err := fs.List(disk, "/missing")
	coretest.Equal(t, "a missing directory", err, os.ErrNotExist)
	coretest.Equal(t, "open files", disk.OpenFiles, 0)
}

func TestTheRealDiskLocksADirectoryForOneHolder(t *testing.T) {
	dir := t.TempDir()
	held, err := fs.OS().Lock(dir)
	coretest.Equal(t, "the first lock", err, nil)
	_, err = fs.OS().Lock(dir)
	coretest.Equal(t, "the second lock", err, fs.ErrLocked)
	coretest.Equal(t, "unlock", held.Close(), nil)
	held, err = fs.OS().Lock(dir)
	coretest.Equal(t, "a lock after that", err, nil)
	coretest.Equal(t, "unlock", held.Close(), nil)
}

func TestTheRealDiskTellsADirectoryFromAMissingOne(t *testing.T) {
	dir := t.TempDir()
	coretest.Equal(t, "sync", fs.OS().SyncDir(dir), nil)
	if free, err := fs.OS().FreeSpace(dir); err != nil || free <= 0 {
		t.Errorf("%d bytes are free: %v", free, err)
	}
	missing := filepath.Join(dir, "missing")
	coretest.Equal(t, "sync", fs.OS().SyncDir(missing), os.ErrNotExist)
	_, err := fs.OS().FreeSpace(missing)
	coretest.Equal(t, "free space", err, os.ErrNotExist)
	_, err = fs.OS().Lock(missing)
	coretest.Equal(t, "lock", err, os.ErrNotExist)
}
