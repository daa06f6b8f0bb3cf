package folder

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
)

// Choice says which state to bring back.
type Choice struct {
	// Name chooses a backup. Without it that is the newest, or with AsOf the first that was taken since then.
	Name string
	// AsOf is zero for the whole backup.
	AsOf time.Time
	// Nearest lets a table that no longer kept AsOf come back at the oldest version that it did keep.
	Nearest bool
}

// maxNamed bounds the files or tables that one error names.
const maxNamed = 20

// Verify makes all of Restore's checks of a backup, and returns its name.
func (f Folder) Verify(choice Choice) (name string, err error) {
	r := &restorer{Folder: f, Choice: choice}
	err = r.check()
	return r.Name, err
}

// Restore checks a backup, fills an empty data directory from it, and returns its name. The new cluster's id comes
// from seed.
func (f Folder) Restore(choice Choice, disk fs.Disk, dataDir string, seed uint64) (name string, err error) {
	if err := datadir.CheckRestorable(disk, dataDir); err != nil {
		return "", err
	}
	r := &restorer{Folder: f, Choice: choice}
	if err := r.check(); err != nil {
		return "", fmt.Errorf("%w\nNothing was restored", err)
	}
	return r.Name, datadir.Restore(disk, dataDir, seed, func(rowsetDir string) (*frontend.Image, error) {
		return r.fill(disk, rowsetDir)
	})
}

type restorer struct {
	Folder
	Choice
	image   *frontend.Image
	members []member
	listed  map[string]file
}

func (r *restorer) check() error {
	if err := r.choose(); err != nil {
		return err
	}
	fmt.Fprintf(r.Progress, "Reading backup %s\n", r.Name)
	if err := r.open(); err != nil {
		return err
	}
	if !r.AsOf.IsZero() {
		if err := r.checkKept(); err != nil {
			return err
		}
	}
	var faults []error
	step := r.startStep("Checking", r.members)
	for _, m := range r.members {
		if err := r.readChecked(r.listed[m.path], step); err != nil {
			faults = append(faults, err)
		}
	}
	step.show()
	return joinFirst(faults)
}

func joinFirst(faults []error) error {
	if len(faults) > maxNamed {
		faults = append(faults[:maxNamed], fmt.Errorf("and %d more", len(faults)-maxNamed))
	}
	return errors.Join(faults...)
}

func (r *restorer) choose() error {
	names, err := r.backups()
	if err != nil {
		return err
	}
	if len(names) == 0 {
		return fmt.Errorf("%s holds no finished backup", r.Dir)
	}
	newest := names[len(names)-1]
	switch {
	case r.Name != "":
		if r.Name = strings.TrimSuffix(r.Name, manifestSuffix); !slices.Contains(names, r.Name) {
			return fmt.Errorf("%s has no backup %q; its newest is %s", r.Dir, r.Name, newest)
		}
	case r.AsOf.IsZero():
		r.Name = newest
	default:
		// The sooner a backup followed the time, the less of its history had expired.
		first, _ := slices.BinarySearch(names, r.AsOf.UTC().Format(nameLayout))
		r.Name = names[min(first, len(names)-1)]
	}
	return nil
}

func (r *restorer) open() error {
	m, err := r.readManifest(r.Name)
	if err != nil {
		return err
	}
	var state bytes.Buffer
	if err := r.readChecked(m.State, &state); err != nil {
		return err
	}
	if r.image, err = frontend.ReadImage(r.locate(m.State.Path), state.Bytes()); err != nil {
		return err
	}
	if r.members, err = membersOf(r.Encoding, r.image.Rowsets()); err != nil {
		return fmt.Errorf("%s: %w", r.locate(m.State.Path), err)
	}
	r.listed = map[string]file{}
	for _, listed := range m.Rowsets {
		r.listed[listed.Path] = listed
	}
	for _, needed := range r.members {
		if _, ok := r.listed[needed.path]; !ok {
			return fmt.Errorf("%s: it does not list %s, which the backup needs", r.locate(r.Name+manifestSuffix), needed.path)
		}
	}
	return nil
}

func (r *restorer) fill(disk fs.Disk, rowsetDir string) (*frontend.Image, error) {
	store, err := r.Encoding.Open(disk, rowsetDir)
	if err != nil {
		return nil, err
	}
	step := r.startStep("Copying", r.members)
	for _, m := range r.members {
		// The folder is not locked, since it may be read-only. So the copy is checked too.
		err := fs.WriteAtomic(disk, store.Path(m.Name), func(out io.Writer) error {
			return r.readChecked(r.listed[m.path], io.MultiWriter(out, step))
		})
		if err != nil {
			return nil, err
		}
	}
	step.show()
	if r.AsOf.IsZero() {
		return r.image, nil
	}
	return r.image, r.rewind(store)
}
