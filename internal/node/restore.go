package node

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/table/rowset"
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
func CheckRestorable(dataDir string) error {
	names, err := fs.List(fs.OS(), dataDir)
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

// Restore makes an empty directory the data directory of a single process. fill puts rowsets in the store, and
// returns the image that names them. No server starts on the directory before all of that is durable.
func Restore(dataDir string, fill func(*rowset.Store) (*frontend.Image, error)) error {
	disk, config := fs.OS(), Config{DataDir: dataDir}
	if err := fs.MakeDir(disk, dataDir); err != nil {
		return err
	}
	lock, err := disk.Lock(dataDir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := CheckRestorable(dataDir); err != nil {
		return err
	}
	marker := filepath.Join(dataDir, restoringName)
	if err := fs.WriteAtomic(disk, marker, func(io.Writer) error { return nil }); err != nil {
		return err
	}
	if err := errors.Join(disk.RemoveAll(config.frontendDir()), disk.RemoveAll(config.rowsetDir())); err != nil {
		return err
	}
	store, err := rowset.Open(disk, config.rowsetDir())
	if err != nil {
		return err
	}
	image, err := fill(store)
	if err != nil {
		return err
	}
	if err := image.Install(core.Dir(disk, config.frontendDir()), rand.Uint64()); err != nil {
		return err
	}
	if err := disk.Remove(marker); err != nil {
		return err
	}
	return disk.SyncDir(dataDir)
}
