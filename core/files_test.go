package core_test

import (
	"io"
	iofs "io/fs"
	"syscall"
	"testing"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/coretest"
)

func TestADirectoryListsAndRemovesUnfinishedFilesToo(t *testing.T) {
	disk := coretest.NewDisk()
	files := core.Dir(disk, "/d")
	names, err := files.List()
	coretest.Equal(t, "listing a new directory", err, nil)
	coretest.Equal(t, "its names", names, nil)
	for _, name := range []string{"a", "a.b", "a.tmp", "c.tmp"} {
		coretest.Equal(t, "write", afero.WriteFile(disk, "/d/"+name, nil, 0o600), nil)
	}
	names, _ = files.List()
	coretest.Equal(t, "names", names, []string{"a", "a.b", "c"})
	_, err = files.Read("c")
	coretest.Equal(t, "reading an unfinished file", err, iofs.ErrNotExist)
	for _, name := range []string{"a", "c", "missing"} {
		coretest.Equal(t, "removing "+name, files.Remove(name), nil)
	}
	names, _ = files.List()
	coretest.Equal(t, "names left", names, []string{"a.b"})
}

func TestADirectoryReportsItsDisksErrors(t *testing.T) {
	disk := coretest.NewDisk()
	files := core.Dir(disk, "/d")
	disk.Fail("syncdir")
	_, err := files.List()
	coretest.Equal(t, "list", err, error(syscall.EIO))
	coretest.Equal(t, "write", files.Write("a", func(io.Writer) error { return nil }), error(syscall.EIO))
	disk.Fail("remove")
	coretest.Equal(t, "remove", files.Remove("a"), error(syscall.EIO))
}

func TestOnlyARowsetsExactNameIsParsed(t *testing.T) {
	name := core.RowsetName{Table: 1, Node: 2, Epoch: 3, Serial: 4}
	if parsed, ok := core.ParseRowsetName(name.String()); !ok || parsed != name {
		t.Errorf("%v was parsed as %v, %v", name, parsed, ok)
	}
	for _, text := range []string{"", "t1-n2-e3", "t1-n2-e3-4.bak", "t01-n2-e3-4"} {
		if _, ok := core.ParseRowsetName(text); ok {
			t.Errorf("%q was taken for a rowset", text)
		}
	}
}
