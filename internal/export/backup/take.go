package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
)

// TakeOptions say what to back up, and where.
type TakeOptions struct {
	Server Server
	Dir    string
	// Keep is how many backups the folder has afterwards, at most. 0 keeps all.
	Keep int
	// Progress receives lines for people to read.
	Progress io.Writer
}

// Take adds a backup to a folder, and returns its name. It has every load that was acknowledged before the call.
func Take(ctx context.Context, options TakeOptions) (name string, err error) {
	if _, err := options.Server.route(); err != nil {
		return "", err
	}
	t := &taker{TakeOptions: options, folder: folder{fs.OS(), options.Dir}, held: map[string]bool{}, sound: map[string]file{}}
	if err := fs.MakeDir(t.disk, t.dir); err != nil {
		return "", err
	}
	lock, err := t.disk.Lock(t.dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := t.survey(); err != nil {
		return "", err
	}
	for complete := false; !complete; {
		if err := t.receive(ctx); err != nil {
			return "", err
		}
		complete = t.checkHeld()
	}
	if name, err = t.finish(); err != nil || options.Keep == 0 {
		return name, err
	}
	removed, err := t.prune(options.Keep)
	if err != nil {
		return name, fmt.Errorf("backup %s is complete, but older ones could not be removed: %w", name, err)
	}
	fmt.Fprintf(t.Progress, "Removed %s\n", counted(removed, "older backup"))
	return name, nil
}

type taker struct {
	TakeOptions
	folder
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
	if err := errors.Join(fs.MakeDir(t.disk, t.locate(filesDir)), t.removeUnfinished()); err != nil {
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
func (t *taker) receive(ctx context.Context) error {
	fmt.Fprintln(t.Progress, "Waiting for the server to commit what it has acknowledged")
	reply, err := t.Server.request(ctx, slices.Collect(maps.Keys(t.held)))
	if err != nil {
		return err
	}
	defer reply.close()
	if err := reply.expect(stateEntry); err != nil {
		return err
	}
	if t.state, err = io.ReadAll(reply); err != nil {
		return fmt.Errorf("the server's reply broke off in its state: %w", err)
	}
	image, err := frontend.ReadImage("the server's state", t.state)
	if err != nil {
		return err
	}
	if t.members, err = membersOf(image.Rowsets()); err != nil {
		return err
	}
	t.taken = timeOf(image.Time())

	lacking := slices.DeleteFunc(slices.Clone(t.members), func(m member) bool { return t.held[m.path] })
	step := startStep(t.Progress, "Copying", lacking)
	for _, m := range lacking {
		if err := reply.expect(m.path); err != nil {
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
	err := fs.WriteAtomic(t.disk, t.locate(m.path), func(out io.Writer) (err error) {
		if found, err = copySummed(m.path, out, source); err == nil && !m.matches(found) {
			err = errDamaged
		}
		return err
	})
	if err == nil {
		t.held[m.path], t.sound[m.path], t.copied = true, found.file, t.copied+1
	}
	return err
}

// checkHeld reads the rowsets that earlier backups left, so that damage to one does not pass on to every later
// backup. If it finds any, the server must be asked again. Each file is checked once, so that comes to an end.
func (t *taker) checkHeld() (complete bool) {
	unchecked := slices.DeleteFunc(slices.Clone(t.members), func(m member) bool { return t.sound[m.path].Path != "" })
	step := startStep(t.Progress, "Checking the folder's", unchecked)
	complete = true
	for _, m := range unchecked {
		found, err := t.read(m.path, step)
		if err == nil && !m.matches(found) {
			err = fmt.Errorf("%s: %w", t.locate(m.path), errDamaged)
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
	err = fs.WriteAtomic(t.disk, t.locate(name+stateSuffix), func(out io.Writer) (err error) {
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
