package frontend

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// A version is kept until the next one is older than the table's retention. Remembering each commit's time
// would cost memory for each, so the frontend remembers only the last of each slice of the retention. The
// horizon moves from one of those to the next, and a version may outlive the retention by one slice.
const slicesPerRetention = 16

// moment is when a change is made.
type moment struct {
	// uptime is the running time of all starts together. Labels age by it, so a wrong clock cannot expire them.
	uptime time.Duration
	// clock is the time of day. It grows with each change.
	clock core.Time
}

// now follows the wall clock forward. After that has gone back, it runs at half speed until they meet, so
// that history still expires meanwhile.
func (f *Frontend) now() moment {
	uptime := f.env.Now() - f.uptimeOrigin
	least := f.state.clock + max(1, span((uptime-f.state.uptime)/2))
	return moment{uptime, max(least, f.env.TimeOfDay())}
}

func span(d time.Duration) core.Time { return core.Time(d.Microseconds()) }

// timeline is what a table knows of its past. Its slices are shared, so they are only appended to or cut.
type timeline struct {
	newest, horizon Stamp
	// stops are the versions between those two at which the horizon will stop.
	stops     []Stamp
	steps     []Step
	deletions []Marked
	// truncated is the last TRUNCATE, and floor the last at or below the horizon.
	truncated, floor uint64
	// forced is the last version that gave up history. No row that died by then is to stay on the disk.
	forced uint64
}

func (t *table) history() History {
	retired := countUpTo(t.parts, t.truncated)
	return History{
		View: View{t.definition, t.newest.Version, t.truncated, slices.Clip(t.parts[retired:])}, Time: t.newest.Time,
		Horizon: t.horizon, Steps: slices.Clip(t.steps), Deletions: slices.Clip(t.deletions), Floor: t.floor,
		Retired: t.parts[:retired:retired],
	}
}

func (s *state) nextVersion(t *table, e *effect) Stamp {
	slice := max(1, span(t.definition.Retention/slicesPerRetention))
	if t.newest != t.horizon && t.newest.Time/slice != s.clock/slice {
		t.stops = append(t.stops, t.newest)
	}
	t.newest = Stamp{t.newest.Version + 1, s.clock}
	e.changed = t
	return t.newest
}

// horizonAt is where the horizon may be at a time.
func (t *table) horizonAt(clock core.Time) Stamp {
	horizon := t.horizon
	cutoff := clock - span(t.definition.Retention)
	if t.newest.Time <= cutoff {
		return t.newest
	}
	for i := 0; i < len(t.stops) && t.stops[i].Time <= cutoff; i++ {
		horizon = t.stops[i]
	}
	return horizon
}

// expire moves the horizon, and forgets what only the versions below it needed.
func (s *state) expire(t *table, e *effect) {
	t.horizon = t.horizonAt(s.clock)
	for len(t.stops) > 0 && t.stops[0].Version <= t.horizon.Version {
		t.stops = t.stops[1:]
	}
	for len(t.steps) > 0 && t.steps[0].Version <= t.horizon.Version {
		if t.steps[0].Before == nil {
			t.floor = t.steps[0].Truncates()
		}
		t.steps = slices.Clone(t.steps[1:]) // A copy, so that the definition can be freed.
	}
	if len(t.parts) > 0 && t.parts[0].Version <= t.floor {
		s.replaceParts(t, 0, countUpTo(t.parts, t.floor), nil, e)
	}
	passed := 0
	for passed < len(t.deletions) && t.deletions[passed].Version <= t.horizon.Version {
		passed++
	}
	if passed > 0 {
		t.deletions = t.deletions[passed:]
		s.removeDeadParts(t, e)
	}
}

// tend looks after the tables that no commit comes to, and paces the collapsing and purging of all.
func (f *Frontend) tend() {
	if !f.ready {
		return
	}
	f.env.After(f.config.ExpiryInterval, f.tend)
	if f.unavailable() != nil {
		return
	}
	clock := f.now().clock
	for _, definition := range f.state.catalog.Tables {
		id, t := definition.ID, f.state.tables[definition.ID]
		if horizon := t.horizonAt(clock); horizon != t.horizon {
			f.record(&expired{id}, func() {
				f.env.Observe(core.Event{Kind: core.HistoryExpired, Table: id, Version: horizon.Version})
			})
		}
		if definition.Keyed || t.masked > 0 {
			f.merges.collapse.note(id)
		}
		if t.mergeSpan > 0 {
			f.merges.compact.note(id)
		}
	}
	f.mergeIfDue()
}

// AwaitVersion calls done once a table has published a version above the one given, or is gone, or else
// when patience runs out.
func (f *Frontend) AwaitVersion(id net.TableID, version uint64, patience time.Duration, done func()) {
	if h, ok := f.published[id]; !ok || h.Version > version {
		done()
		return
	}
	f.lastWaiter++
	number := f.lastWaiter
	finish := func() {
		delete(f.waiters[id], number)
		if len(f.waiters[id]) == 0 {
			delete(f.waiters, id)
		}
		done()
	}
	cancel := f.env.After(patience, finish)
	if f.waiters[id] == nil {
		f.waiters[id] = map[uint64]func(){}
	}
	f.waiters[id][number] = func() {
		if h, ok := f.published[id]; !ok || h.Version > version {
			cancel()
			finish()
		}
	}
}

func (f *Frontend) wake(id net.TableID) {
	if waiters := f.waiters[id]; waiters != nil {
		for _, check := range ordered.All(waiters) {
			check()
		}
	}
}
