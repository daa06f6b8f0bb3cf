package datadir

import (
	"errors"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
)

// unreadable fails to open the files whose names end in suffix.
type unreadable struct {
	fs.Disk
	suffix string
}

func (d unreadable) Open(name string) (afero.File, error) {
	if strings.HasSuffix(name, d.suffix) {
		return nil, syscall.EIO
	}
	return d.Disk.Open(name)
}

type entry string

func (e entry) Size() int                  { return len(e) }
func (e entry) AppendTo(dst []byte) []byte { return append(dst, e...) }
func (entry) Durable()                     {}

// withOneLoad has a WAL outside the data directory, which no list names yet.
func withOneLoad(t *testing.T) Config {
	config := Config{Disk: fs.OS(), Random: rand.Uint64, DataDir: t.TempDir(), WALDirs: []string{filepath.Join(t.TempDir(), "wal")}}
	driver := log.Files(config.Disk, config.WALDirs[0], 1000, 1)
	if _, err := driver.Open(nil); err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(driver.Append(1, []log.Entry{entry("load")}, true), driver.Close()); err != nil {
		t.Fatal(err)
	}
	return config
}

func TestAReadErrorDoesNotLetAForeignWALIn(t *testing.T) {
	config := withOneLoad(t)
	if _, _, err := walDirs(config); !errors.Is(err, ErrForeignWAL) {
		t.Errorf("with a sound disk, got %v", err)
	}
	config.Disk = unreadable{config.Disk, ".log"}
	if _, _, err := walDirs(config); !errors.Is(err, syscall.EIO) {
		t.Errorf("with a failing disk, got %v", err)
	}
}

func TestAReadErrorDoesNotMakeADrainedWALForeign(t *testing.T) {
	config := withOneLoad(t)
	err := errors.Join(listWALs(config, []backend.WAL{{Dir: config.WALDirs[0]}}), listWALsAsDrained(config.Disk, config.DataDir))
	if err != nil {
		t.Fatal(err)
	}
	config.Disk = unreadable{config.Disk, walTokenName}
	if _, _, err := walDirs(config); !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
}
