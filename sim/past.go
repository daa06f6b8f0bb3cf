package sim

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// The check named History: each kept version reads as it did when it was new, by its number and by its time; it
// is kept for the retention; and the horizon never goes back.

// past is what has been seen of a table's versions.
type past struct {
	// versions are in order. Those that no commit made may be missing.
	versions []seenVersion
	horizon  uint64
	// deletedFrom is set once a client has asked to delete. removals are those that were acknowledged.
	deletedFrom bool
	removals    []removed
	// forced is set once a client has asked to give the history up. lastForced is the last version known to have.
	forced     bool
	lastForced uint64
}

type seenVersion struct {
	frontend.Stamp
	revision uint64
	loads    []uint64
}

// rememberVersions reads the versions that a frontend has published since the last look.
func (w *world) rememberVersions(p *process) {
	for _, h := range p.frontend.Published() {
		// A deposed frontend's files may be gone.
		if known := w.pastOf(h.Table.ID).versions; (len(known) == 0 || known[len(known)-1].Version < h.Version) && w.storage.holdsAll(h.View) {
			w.remember(h)
		}
	}
}

func (w *world) pastOf(id net.TableID) *past {
	if w.pasts[id] == nil {
		w.pasts[id] = &past{}
	}
	return w.pasts[id]
}

func (w *world) remember(h frontend.History) {
	past := w.pastOf(h.Table.ID)
	if count := len(past.versions); count > 0 && past.versions[count-1].Time >= h.Time {
		w.fail("History", "version %d of t%d is dated no later than one before it", h.Version, h.Table.ID)
	}
	past.versions = append(past.versions, seenVersion{frontend.Stamp{Version: h.Version, Time: h.Time}, h.Table.Revision, w.checkedLoadsOf(h.View)})
}

// readPast reads old versions some time after asking for them, as a slow query does.
func (c *client) readPast(t *net.Table) {
	c.call(c.entry(), c.next, c.next, func(p *process, call *call) {
		past := c.pastOf(t.ID)
		horizon, tenure := past.horizon, c.tenure()
		p.peer.Histories([]net.TableID{t.ID}, 0, func(pinned peer.Pinned[[]frontend.History], err error) {
			if err != nil {
				call.reply(c.next)
				return
			}
			h := pinned.Value[0]
			if past.horizon = max(past.horizon, h.Horizon.Version); h.Horizon.Version < horizon {
				c.fail("History", "the horizon of t%d went back from %d to %d", t.ID, horizon, h.Horizon.Version)
			}
			c.checkRetention(h, p.TimeOfDay())
			c.after(c.readingTime(), p, func() {
				defer pinned.Release()
				if tenure == c.tenure() || c.storage.holdsAll(frontend.View{Table: h.Table, Parts: h.Kept()}) {
					for _, seen := range past.versions {
						c.checkVersion(h, seen)
					}
				}
				call.reply(c.next)
			})
		})
	})
}

// checkRetention needs a right clock, and a retention that has never been shorter.
func (w *world) checkRetention(h frontend.History, now core.Time) {
	const slack = time.Millisecond // Changes made at one instant are dated a microsecond apart.
	age := time.Duration(now-h.Horizon.Time) * time.Microsecond
	if w.calm() && h.Table.Revision == 1 && !w.pastOf(h.Table.ID).forced && h.Horizon.Version > 0 && age+slack < h.Table.Retention {
		w.fail("History", "t%d has forgotten a version that was replaced only %v ago", h.Table.ID, age)
	}
}

func (w *world) checkVersion(h frontend.History, seen seenVersion) {
	view, kept := h.At(seen.Version)
	if !kept {
		return
	}
	if loads := w.checkedLoadsOf(view); !slices.Equal(loads, seen.loads) || view.Table.Revision != seen.revision {
		w.fail("History", "version %d of t%d had %v under revision %d, and now has %v under %d",
			seen.Version, h.Table.ID, seen.loads, seen.revision, loads, view.Table.Revision)
	}
	// A commit of no rows leaves no date, so its time leads to the version before it, which reads the same.
	found := w.versionAt(h, seen.Time)
	if other, _ := h.At(found); found != seen.Version &&
		(found > seen.Version || other.Table != view.Table || !slices.Equal(w.checkedLoadsOf(other), seen.loads)) {
		w.fail("History", "the time of version %d of t%d leads to version %d", seen.Version, h.Table.ID, found)
	}
	if view.Truncated < h.Truncated && len(seen.loads) > 0 {
		w.probe("read of a truncated version")
	}
	if view.Table != h.Table {
		w.probe("read under an earlier definition")
	}
	if len(view.Parts) > 0 && view.Parts[len(view.Parts)-1].Version > view.Version {
		w.probe("read of part of a rowset")
	}
}

func (w *world) versionAt(h frontend.History, at core.Time) uint64 {
	version, within, _ := h.Locate(at)
	if within != nil {
		w.probe("time found within a rowset")
		rows, _ := w.storage.rows(h.Table, *within) // Without them the version comes out wrong.
		for _, row := range rows {
			if row.Time <= at {
				version = max(version, row.Version)
			}
		}
	}
	return version
}
