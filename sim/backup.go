package sim

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/model"
	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// To the history a backup is a read of every table, and it must hold every load acknowledged before it. It
// goes into a folder on a disk of its own. Then the folder is checked, and one of its backups restored (restore.go).

const (
	backupDir = "/backups"
	// maxBackups bounds the cost of a run.
	maxBackups = 4
)

// backups is the operator's folder, and what is known of it.
type backups struct {
	disk     *disk.Disk
	requests int
	// newest is the latest time of any image that was sent.
	newest core.Time
	// promised are the backups that reported success, and may not have been pruned yet.
	promised []*backup
}

// backup is what a restore must give back.
type backup struct {
	name string
	// catalog is the frontend's own of that version, and image was read back from state.
	catalog *net.Catalog
	state   []byte
	image   *frontend.Image
	loads   map[net.TableID][]uint64
}

func (c *client) backUp(t *net.Table) {
	if c.backups.requests == maxBackups {
		c.read(t)
		return
	}
	c.backups.requests++
	tables := c.tables()
	c.call(c.entry(), c.next, c.next, func(p *process, call *call) {
		c.note(p.machine.id, "is asked for a backup")
		tenure := c.tenure()
		var promised []*load
		for _, l := range c.workload.loads {
			if c.workload.accepted[l.id] {
				promised = append(promised, l)
			}
		}
		endRead := c.beginOnAll(tables, model.Read)
		p.peer.Image(func(pinned peer.Pinned[peer.Image], err error) {
			if err != nil {
				call.reply(c.next)
				return
			}
			readState(p, pinned.Value, nil, func(state []byte, err error) {
				c.after(c.readingTime(), p, func() {
					defer pinned.Release()
					if err == nil && (tenure == c.tenure() || c.holdsRowsets(pinned.Value.Rowsets)) {
						b := c.readImage(state)
						c.checkHolds(b, promised)
						endRead(b.output)
						c.takeAndCheck(b)
					}
					call.reply(c.next)
				})
			})
		})
	})
}

func readState(p *process, image peer.Image, read []byte, done func([]byte, error)) {
	peer.ReadImage.Ask(p.peer, peer.ImagePiece{Pin: image.Pin, Offset: int64(len(read))}, func(piece []byte, err error) {
		read = append(read, piece...)
		if err != nil || int64(len(read)) == image.Bytes {
			done(read, err)
			return
		}
		readState(p, image, read, done)
	})
}

// checkHolds holds a backup to the loads that were acknowledged before it, in the tables that have lost no rows.
func (w *world) checkHolds(b *backup, promised []*load) {
	for _, l := range promised {
		lacks := !slices.Contains(b.loads[l.table.ID], l.id) && !w.excused(l)
		if lacks && !w.pastOf(l.table.ID).deletedFrom && b.image.History(l.table.ID).Truncated == 0 {
			w.fail("Durable", "a backup lacks load %d, which was acknowledged before it", l.id)
		}
	}
}

// beginOnAll records the same request for several tables. If end is never called, its outcome is unknown.
func (c *client) beginOnAll(tables []*net.Table, kind model.Kind) (end func(func(net.TableID) model.Output)) {
	var ends []func(model.Output)
	for _, t := range tables {
		ends = append(ends, c.report.history.Begin(c.id, historyName(t.ID), model.Input{Kind: kind}).End)
	}
	return func(output func(net.TableID) model.Output) {
		for i, t := range tables {
			ends[i](output(t.ID))
		}
	}
}

func (w *world) holdsRowsets(rowsets []*net.Rowset) bool {
	names, _ := w.storage.reader.List() // Without them nothing is held.
	return !slices.ContainsFunc(rowsets, func(r *net.Rowset) bool { return !slices.Contains(names, r.Name) })
}

func (w *world) readImage(state []byte) *backup {
	image, err := frontend.ReadImage("the image", state)
	if err != nil {
		panic(err)
	}
	// A version that was replaced within one event is shown to nobody.
	catalog := cmp.Or(w.definitions.catalogs[image.Catalog().Version], image.Catalog())
	b := &backup{catalog: catalog, state: state, image: image, loads: map[net.TableID][]uint64{}}
	for _, t := range image.Catalog().Tables {
		b.loads[t.ID] = w.checkedLoadsOf(image.History(t.ID).View)
	}
	return b
}

func (b *backup) output(id net.TableID) model.Output {
	loads, exists := b.loads[id]
	if !exists {
		return model.Output{Outcome: model.Refused}
	}
	return model.Output{Outcome: model.Done, Loads: loads, Version: b.image.History(id).Version}
}

func (w *world) folder() folder.Folder {
	return folder.Folder{
		Disk: w.backups.disk, Dir: backupDir, Encoding: plainEncoding{w},
		Progress: io.Discard, Now: func() time.Time { return time.Time{} },
	}
}

func (w *world) newDisk() *disk.Disk {
	d := disk.New(w.random)
	d.SectorSize = w.SectorSize
	return d
}

// withOneFault runs a tool, of whose first calls to a disk one may fail or crash. It reports whether one did.
func (w *world) withOneFault(d *disk.Disk, calls int, tool func()) (struck bool) {
	if w.fires(faultBackupIO, 0.7) {
		left := w.random.IntN(calls)
		d.Inject = func(disk.Op, string) disk.Fault {
			left--
			if left != -1 {
				return disk.None
			}
			struck = true
			return pick(w.random, disk.EIO, disk.NoSpace, disk.ShortWrite, disk.CrashBefore, disk.CrashAfter)
		}
	}
	tool()
	d.Inject = nil
	return struck
}

// diskCalls is about how many a backup or a restore of an image makes.
func diskCalls(image *frontend.Image) int { return 30 + 5*len(image.Rowsets()) }

func (w *world) takeAndCheck(b *backup) {
	if w.backups.disk == nil {
		w.backups.disk = w.newDisk()
	}
	repair := w.perhapsDamageFolder()
	w.take(b)
	if b.name == "" && repair == nil && w.chance(0.5) {
		w.backups.disk.Kill()
	} else {
		w.backups.disk.PowerCut()
	}
	w.checkFolder(b.name, repair != nil)
	if repair != nil {
		repair()
	}
	if b.name != "" {
		w.checkRestore(b)
	} else if len(w.backups.promised) > 0 {
		w.checkRestore(pick(w.random, w.backups.promised...))
	}
}

// take names the backup if it succeeds. It may fail only for a fault.
func (w *world) take(b *backup) {
	reply := folder.Reply{
		StateBytes: int64(len(b.state)), Rowsets: b.image.Rowsets(), Encoding: plainEncoding{w}, Disk: w.storage.disk,
		WriteState: func(out io.Writer) error {
			_, err := out.Write(b.state)
			return err
		},
		Fetch: func(r *net.Rowset) (string, func(), error) { return path.Join(rowsetDir, r.Name), func() {}, nil },
	}
	damaged := len(reply.Rowsets) > 0 && w.fires(faultDamagedRowset, 0.3)
	if damaged {
		defer w.flipBit(w.storage.disk, path.Join(rowsetDir, pick(w.random, reply.Rowsets...).Name))()
	}
	asked := 0
	var err error
	struck := w.withOneFault(w.backups.disk, diskCalls(b.image), func() {
		b.name, err = w.folder().Take(w.KeepBackups, func(request string) (io.ReadCloser, error) {
			asked++
			held, err := folder.ReadRequest(strings.NewReader(request))
			var stream bytes.Buffer
			reply.Send(&stream, held)
			return io.NopCloser(&stream), err
		})
	})
	w.note(net.Frontend, "has been backed up as %q: error=%v", b.name, err)
	switch {
	case err == nil && asked > 1:
		w.probe("backup asked again for a damaged file")
	case err == nil:
		w.probe("backup taken")
	case struck:
		w.probe("backup broke off")
	case damaged && errors.Is(err, folder.ErrDamaged):
		w.probe("backup refused a damaged rowset")
	case b.image.Time() > w.backups.newest:
		w.fail("Live", "a backup failed with no fault: %v", err)
	}
	w.backups.newest = max(w.backups.newest, b.image.Time())
	if b.name != "" {
		w.backups.promised = append(w.backups.promised, b)
	}
	if count := len(w.backupNames()); err == nil && w.KeepBackups > 0 && count > w.KeepBackups {
		w.fail("Bounded", "the folder has %d backups, and should keep %d", count, w.KeepBackups)
	}
}

// flipBit damages a file. undo repairs it, unless it has been replaced or removed.
func (w *world) flipBit(d *disk.Disk, name string) (undo func()) {
	sound, err := fs.ReadFile(d, name)
	offset := w.random.Int64N(max(1, int64(len(sound))))
	if err = errors.Join(err, d.Corrupt(name, offset)); err != nil {
		w.fail("Durable", "a file that a backup needs is gone: %v", err)
	}
	return func() {
		if found, err := fs.ReadFile(d, name); err == nil && !bytes.Equal(found, sound) {
			_ = d.Corrupt(name, offset) // It has just been read.
		}
	}
}

func (w *world) perhapsDamageFolder() (repair func()) {
	const files = backupDir + "/files"
	names, _ := fs.List(w.backups.disk, files) // A new folder has nothing to damage.
	names = slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, fs.TempSuffix) })
	if len(names) == 0 || !w.fires(faultDamagedBackup, 0.5) {
		return nil
	}
	return w.flipBit(w.backups.disk, path.Join(files, pick(w.random, names...)))
}

// backupNames lists the folder's manifests, oldest first.
func (w *world) backupNames() (names []string) {
	files, _ := fs.List(w.backups.disk, backupDir) // A folder that was never made has none.
	for _, file := range files {
		if name, ok := strings.CutSuffix(file, ".json"); ok {
			names = append(names, name)
		}
	}
	return names
}

// checkFolder holds that each backup in the folder is whole, and that none is gone but by pruning. Damage to
// the folder excuses the older ones, but never the one just taken.
func (w *world) checkFolder(taken string, damaged bool) {
	names := w.backupNames()
	for _, name := range names {
		_, err := w.folder().Verify(folder.Choice{Name: name})
		if damaged && name != taken && errors.Is(err, folder.ErrDamaged) {
			w.probe("damaged backup refused")
		} else if err != nil {
			w.fail("Durable", "backup %s is not whole: %v", name, err)
		}
	}
	w.backups.promised = slices.DeleteFunc(w.backups.promised, func(b *backup) bool {
		place, found := slices.BinarySearch(names, b.name)
		if found {
			return false
		}
		if w.KeepBackups == 0 || len(names)-place < w.KeepBackups {
			w.fail("Durable", "backup %s reported success, and the folder has only %v", b.name, names)
		}
		w.probe("backup pruned")
		return true
	})
}
