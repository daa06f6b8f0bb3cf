package folder

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
)

// Take adds a backup, and returns its name. ask sends a request to the server, and returns what Reply.Send wrote.
// Afterwards the folder has at most keep backups, unless that is 0. If only their removal fails, the error comes
// with the name.
func (f Folder) Take(keep int, ask func(request string) (io.ReadCloser, error)) (name string, err error) {
	t := &taker{Folder: f, ask: ask, held: map[string]bool{}, sound: map[string]file{}}
	if err := fs.MakeDir(t.Disk, t.Dir); err != nil {
		return "", err
	}
	lock, err := t.Disk.Lock(t.Dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := t.survey(); err != nil {
		return "", err
	}
	for complete := false; !complete; {
		if err := t.receive(); err != nil {
			return "", err
		}
		complete = t.checkHeld()
	}
	name, err = t.finish()
	if err != nil || keep == 0 {
		return name, err
	}
	removed, err := t.prune(keep)
	if err != nil {
		return name, fmt.Errorf("backup %s is complete, but older ones could not be removed: %w", name, err)
	}
	fmt.Fprintf(t.Progress, "Removed %s\n", counted(removed, "older backup"))
	return name, nil
}

type taker struct {
	Folder
	ask func(request string) (io.ReadCloser, error)
	// held are the folder's rowsets, and sound those of them that have been checked.
	held  map[string]bool
	sound map[string]file

	// These are of the newest image that the server sent.
	state   []byte
	taken   time.Time
	members []member
	copied  int
}

func (t *taker) survey() error {
	if err := errors.Join(fs.MakeDir(t.Disk, t.locate(filesDir)), t.removeUnfinished()); err != nil {
		return err
	}
	paths, err := t.paths()
	for _, path := range paths {
		if rowsetPath.MatchString(path) {
			t.held[path] = true
		}
	}
	return err
}

// receive gets an image, and those of its rowsets that the folder lacks.
func (t *taker) receive() error {
	fmt.Fprintln(t.Progress, "Waiting for the server to commit what it has acknowledged")
	stream, err := t.ask(strings.Join(slices.Sorted(maps.Keys(t.held)), "\n"))
	if err != nil {
		return err
	}
	defer stream.Close()
	reply := tar.NewReader(stream)
	if err := expect(reply, stateEntry); err != nil {
		return err
	}
	if t.state, err = io.ReadAll(reply); err != nil {
		return fmt.Errorf("the server's reply broke off in its state: %w", err)
	}
	image, err := frontend.ReadImage("the server's state", t.state)
	if err != nil {
		return err
	}
	if t.members, err = membersOf(t.Encoding, image.Rowsets()); err != nil {
		return err
	}
	t.taken = timeOf(image.Time())

	lacking := slices.DeleteFunc(slices.Clone(t.members), func(m member) bool { return t.held[m.path] })
	step := t.startStep("Copying", lacking)
	for _, m := range lacking {
		if err := expect(reply, m.path); err != nil {
			return err
		}
		if err := t.store(m, io.TeeReader(reply, step)); err != nil {
			return fmt.Errorf("copy the server's rowset %s: %w", m.Name, err)
		}
	}
	step.show()
	return nil
}

func timeOf(clock core.Time) time.Time { return time.UnixMicro(int64(clock)).UTC() }

func (t *taker) store(m member, source io.Reader) error {
	var found sum
	err := fs.WriteAtomic(t.Disk, t.locate(m.path), func(out io.Writer) (err error) {
		found, err = copySummed(m.path, out, source)
		if err == nil && !m.matches(found) {
			err = ErrDamaged
		}
		return err
	})
	if err == nil {
		t.held[m.path] = true
		t.sound[m.path] = found.file
		t.copied++
	}
	return err
}

// checkHeld reads the rowsets that earlier backups left, so that damage to one does not pass on to every later
// backup. If it finds any, the server must be asked again. Each file is checked once, so that comes to an end.
func (t *taker) checkHeld() (complete bool) {
	unchecked := slices.DeleteFunc(slices.Clone(t.members), func(m member) bool { return t.sound[m.path].Path != "" })
	step := t.startStep("Checking the folder's", unchecked)
	complete = true
	for _, m := range unchecked {
		found, err := t.read(m.path, step)
		if err == nil && !m.matches(found) {
			err = fmt.Errorf("%s: %w", t.locate(m.path), ErrDamaged)
		}
		if err != nil {
			fmt.Fprintf(t.Progress, "Warning: %v; asking for it again\n", err)
			delete(t.held, m.path)
			complete = false
			continue
		}
		t.sound[m.path] = found.file
	}
	step.show()
	return complete
}

func (t *taker) finish() (name string, err error) {
	name = t.taken.Format(nameLayout)
	names, err := t.backups()
	if err != nil {
		return "", err
	}
	// Names decide which backup is restored by default, and which are removed.
	if len(names) > 0 && name <= names[len(names)-1] {
		return "", fmt.Errorf("the server's time, %s, is not after that of the folder's backup %s: check its clock, or use another folder",
			name, names[len(names)-1])
	}
	var state sum
	err = fs.WriteAtomic(t.Disk, t.locate(name+stateSuffix), func(out io.Writer) (err error) {
		state, err = copySummed(name+stateSuffix, out, bytes.NewReader(t.state))
		return err
	})
	if err != nil {
		return "", err
	}
	m := manifest{State: state.file, Rowsets: []file{}}
	for _, member := range t.members {
		m.Rowsets = append(m.Rowsets, t.sound[member.path])
	}
	if err := t.writeManifest(name, m); err != nil {
		return "", err
	}
	fmt.Fprintf(t.Progress, "The backup has %s, %d of them new, and %s in all\n",
		counted(len(t.members), "rowset"), t.copied, sizeText(totalBytes(t.members)+state.Bytes))
	return name, nil
}
