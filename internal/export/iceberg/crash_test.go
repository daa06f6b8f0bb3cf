package iceberg

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/fs"
)

var errCrashed = errors.New("crashed")

// dyingDisk makes a number of changes and then no more, as if its process had been killed.
type dyingDisk struct {
	fs.Disk
	left int
}

func (d *dyingDisk) change(do func() error) error {
	if d.left--; d.left < 0 {
		return errCrashed
	}
	return do()
}

func (d *dyingDisk) OpenFile(name string, flag int, mode os.FileMode) (file afero.File, err error) {
	err = d.change(func() (err error) {
		file, err = d.Disk.OpenFile(name, flag, mode)
		return err
	})
	return file, err
}

// Datasync also loses the end of the file that it dies on.
func (d *dyingDisk) Datasync(file afero.File) error {
	if err := d.change(func() error { return nil }); err != nil {
		return errors.Join(err, file.Truncate(1))
	}
	return nil
}

func (d *dyingDisk) SyncDir(string) error { return d.change(func() error { return nil }) }

func (d *dyingDisk) Rename(from, to string) error {
	return d.change(func() error { return d.Disk.Rename(from, to) })
}

func (d *dyingDisk) Remove(name string) error {
	return d.change(func() error { return d.Disk.Remove(name) })
}

func (d *dyingDisk) RemoveAll(name string) error {
	return d.change(func() error { return d.Disk.RemoveAll(name) })
}

// crashAfter runs a round that dies after some changes, starts a new publisher, and reports whether the round had ended.
func (r *rig) crashAfter(changes int) (finished bool) {
	r.Helper()
	healthy, disk := r.config, &dyingDisk{fs.OS(), changes}
	r.config.Disk, r.clock = disk, r.clock.Add(retention+interval)
	r.link = func(existing, name string) error { return disk.change(func() error { return os.Link(existing, name) }) }
	err := r.round(r.Context())
	if (disk.left < 0) != errors.Is(err, errCrashed) {
		r.Fatalf("a round with %d changes ended with %v", changes, err)
	}
	r.restart(healthy)
	return err == nil
}

func TestACrashAtAnyStepLeavesTheOldStateOrTheNew(t *testing.T) {
	for name, c := range map[string]struct {
		inlineMaxBytes int64
		create, then   string
		// snapshots is how many each state takes.
		snapshots int64
	}{
		"written": {inline, duplicate, "USE d", 2},
		"linked":  {inRowsets, duplicate, "DELETE FROM t WHERE v = 'b'", 3},
		"merged":  {inline, "CREATE TABLE t (k INT, v STRING) UNIQUE KEY (k)" + published, "USE d", 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, c.inlineMaxBytes, c.create)
			r.step("INSERT INTO t VALUES (-1, 'first')")
			var keptOld, tookNew bool
			for changes, finished := 0, false; !finished; changes++ {
				old := r.do("SELECT * FROM t")
				next := r.do("TRUNCATE TABLE t", fmt.Sprintf("INSERT INTO t VALUES (%d, 'a'), (-1, 'b')", changes), c.then, "SELECT * FROM t")
				finished = r.crashAfter(changes)
				snapshots := r.read()
				switch got := snapshots[len(snapshots)-1]; {
				case slices.Equal(got, next):
					tookNew = tookNew || !finished
				case slices.Equal(got, old):
					keptOld = true
				default:
					t.Fatalf("a crash after %d changes left %q", changes, got)
				}
				if s := r.step(); s.current().Sequence != 1+c.snapshots*int64(changes+1) {
					t.Fatalf("%d snapshots were made of %d states", s.current().Sequence, changes+2)
				}
			}
			if !keptOld || !tookNew {
				t.Errorf("crashes before the pointer: %t, and after it: %t", keptOld, tookNew)
			}
		})
	}
}

func TestACrashInTheFirstPublicationOrInARemovalIsMended(t *testing.T) {
	r := start(t, inRowsets, "CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1)")
	for changes, finished := 0, false; !finished; changes++ {
		r.do(`ALTER TABLE t SET ("iceberg" = "true")`)
		finished = r.crashAfter(changes)
		r.step()
		r.do(`ALTER TABLE t SET ("iceberg" = "false")`)
		r.crashAfter(changes)
		r.after(0)
		if _, err := os.Stat(r.folder().dir); !errors.Is(err, os.ErrNotExist) {
			t.Fatalf("the folder after a crash at %d: %v", changes, err)
		}
	}
}
