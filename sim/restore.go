package sim

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// checkRestore restores a backup onto a new disk, whole or to a time, and starts a frontend on it.
func (w *world) checkRestore(b *backup) {
	if w.report.Failure != nil {
		return
	}
	choice, at := folder.Choice{Name: b.name}, b.image.Time()
	if times := w.timesIn(b); len(times) > 0 && w.chance(0.5) {
		at = pick(w.random, times...) - core.Time(w.random.IntN(2))
		choice.AsOf, choice.Nearest = time.UnixMicro(int64(at)).UTC(), true
	}
	restored := w.worldOn(w.restore(choice, diskCalls(b.image)))
	if w.report.Failure != nil {
		return
	}
	restored.leader.start()
	restored.runUntil("the frontend is up", restored.allUp)
	restored.checkNoOrphans()
	if restored.report.Failure == nil && choice.AsOf.IsZero() {
		w.probe("backup restored")
		restored.checkSameAs(b)
	} else if restored.report.Failure == nil {
		w.checkRewound(restored, b, at)
	}
	if failure := restored.report.Failure; failure != nil {
		w.fail(failure.Check, "after the restore of backup %s as of %d: %s", b.name, at, failure.reason)
	}
}

// timesIn lists the times of the commits that were seen, and that a backup keeps.
func (w *world) timesIn(b *backup) (times []core.Time) {
	for _, t := range b.image.Catalog().Tables {
		h := b.image.History(t.ID)
		for _, seen := range w.pastOf(t.ID).versions {
			if _, kept := h.At(seen.Version); kept {
				times = append(times, seen.Time)
			}
		}
	}
	return times
}

// restore tries until a server would start on the disk, and returns it as a power cut then leaves it. So a
// restore that broke off and can be started is judged as if it were whole.
func (w *world) restore(choice folder.Choice, calls int) *disk.Disk {
	target := w.newDisk()
	for w.report.Failure == nil {
		var err error
		struck := w.withOneFault(target, calls, func() {
			_, err = w.folder().Restore(choice, target, dataDir, w.random.Uint64())
		})
		w.note(net.Frontend, "has had backup %s restored: error=%v", choice.Name, err)
		if err != nil && !struck {
			w.fail("Durable", "backup %s cannot be restored: %v", choice.Name, err)
		}
		if err == nil || w.chance(0.5) {
			target.PowerCut()
		} else {
			target.Kill()
		}
		started := target.Clone()
		untouched := !exists(started, metaDir) && !exists(started, rowsetDir)
		_, refusal := datadir.Claim(datadir.Config{Disk: started, DataDir: dataDir}, datadir.AllRoles, false)
		if refusal == nil && (err == nil || !untouched) {
			started.PowerCut()
			return started
		}
		if err == nil {
			w.fail("Durable", "backup %s was restored, and no server starts on it: %v", choice.Name, refusal)
		}
		w.probe("restore run again")
	}
	return target
}

func exists(d *disk.Disk, dir string) bool {
	found, _ := afero.DirExists(d, dir)
	return found
}

// worldOn is a world without faults, with only a frontend, whose files are all on one disk.
func (w *world) worldOn(d *disk.Disk) *world {
	scenario := w.Scenario
	scenario.Backends, scenario.Remote, scenario.Together, scenario.Faults = 0, 0, false, nil
	other := newWorld(scenario, w.storage.format, nil)
	other.now = w.now
	other.workload.loads = w.workload.loads
	other.leader.disk, other.storage.disk = d, d
	return other
}

func describeCatalog(c *net.Catalog) string {
	text := fmt.Sprintf("databases %v, accounts %q, last table %d", c.Databases, c.Accounts, c.LastTable)
	for _, t := range c.Tables {
		text += fmt.Sprintf(", %+v", *t)
	}
	return text
}

func (w *world) checkSameAs(b *backup) {
	f := w.leader.process.frontend
	if got, want := describeCatalog(f.Catalog()), describeCatalog(b.catalog); got != want {
		w.fail("Durable", "the catalog has %s, and had %s", got, want)
	}
	for _, h := range f.Published() {
		if loads := w.checkedLoadsOf(h.View); !slices.Equal(loads, b.loads[h.Table.ID]) {
			w.fail("Durable", "t%d has %v, and had %v", h.Table.ID, loads, b.loads[h.Table.ID])
		}
	}
}

// checkRewound holds each table to what was seen of it at a time, or at its horizon if that is later.
func (w *world) checkRewound(restored *world, b *backup, at core.Time) {
	published := restored.leader.process.frontend.Published()
	for _, t := range b.image.Catalog().Tables {
		h := b.image.History(t.ID)
		i := slices.IndexFunc(published, func(found frontend.History) bool { return found.Table.ID == t.ID })
		createdLater := h.Horizon.Version == 0 && h.Horizon.Time > at
		if createdLater != (i < 0) {
			restored.fail("History", "t%d is there: %v, and was created later: %v", t.ID, i >= 0, createdLater)
		}
		if i < 0 {
			continue
		}
		loads := restored.checkedLoadsOf(published[i].View)
		seen, known := w.seenAt(t.ID, max(at, h.Horizon.Time))
		if at >= h.Time {
			seen, known = seenVersion{Stamp: frontend.Stamp{Version: h.Version}, loads: b.loads[t.ID]}, true
		}
		if !known {
			continue
		}
		if !slices.Equal(loads, seen.loads) {
			restored.fail("History", "t%d has %v, and had %v at version %d", t.ID, loads, seen.loads, seen.Version)
		}
		if view, kept := h.At(seen.Version); kept && !bytes.Equal(view.Table.Schema, published[i].Table.Schema) {
			restored.fail("History", "t%d has other columns than it had at version %d", t.ID, seen.Version)
		}
		if seen.Version < h.Version {
			w.probe("table restored to an earlier version")
		}
	}
}

// seenAt is the version that was the newest at a time, unless one that nobody saw may have replaced it by then.
func (w *world) seenAt(id net.TableID, at core.Time) (seen seenVersion, known bool) {
	versions := w.pastOf(id).versions
	for i, seen := range slices.Backward(versions) {
		if seen.Time <= at {
			return seen, seen.Time == at || i+1 < len(versions) && versions[i+1].Version == seen.Version+1
		}
	}
	return seenVersion{}, false
}
