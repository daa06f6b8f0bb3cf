package datadir

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path/filepath"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
)

// restoringName marks a data directory from before a restore's first file until after its last. A marker, unlike
// a rename of the whole directory, also works on a mount point.
const restoringName = "RESTORING"

func checkRestored(disk fs.Disk, dataDir string) error {
	_, err := disk.Stat(filepath.Join(dataDir, restoringName))
	if errors.Is(err, iofs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return fmt.Errorf("the restore into %s did not finish: run `carpool restore` again", dataDir)
}

// CheckRestorable fails unless a data directory is missing, empty, or left by a restore that did not finish.
func CheckRestorable(disk fs.Disk, dataDir string) error {
	names, err := fs.List(disk, dataDir)
	if errors.Is(err, iofs.ErrNotExist) || slices.Contains(names, restoringName) {
		return nil
	}
	for _, name := range names {
		if name != "LOCK" && name != "lost+found" && name != restoringName+fs.TempSuffix {
			return fmt.Errorf("%s is not empty: it has %q; restore into a new directory", dataDir, name)
		}
	}
	return err
}

// Restore makes an empty directory the data directory of a single process. fill puts rowsets durably in the
// directory that it is given, and returns the image that names them. No server starts before all of that is durable.
func Restore(disk fs.Disk, dataDir string, seed uint64, fill func(rowsetDir string) (*frontend.Image, error)) error {
	if err := fs.MakeDir(disk, dataDir); err != nil {
		return err
	}
	lock, err := disk.Lock(dataDir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := CheckRestorable(disk, dataDir); err != nil {
		return err
	}
	marker := filepath.Join(dataDir, restoringName)
	if err := fs.WriteAtomic(disk, marker, func(io.Writer) error { return nil }); err != nil {
		return err
	}
	if err := errors.Join(disk.RemoveAll(FrontendDir(dataDir)), disk.RemoveAll(RowsetDir(dataDir))); err != nil {
		return err
	}
	if err := fs.MakeDir(disk, RowsetDir(dataDir)); err != nil {
		return err
	}
	image, err := fill(RowsetDir(dataDir))
	if err != nil {
		return err
	}
	if err := image.Install(core.Dir(disk, FrontendDir(dataDir)), seed); err != nil {
		return err
	}
	if err := disk.Remove(marker); err != nil {
		return err
	}
	return disk.SyncDir(dataDir)
}
