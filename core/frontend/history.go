package frontend

import (
	"cmp"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// View is a table at one version. It never changes.
type View struct {
	Table   *net.Table
	Version uint64
	// The table is the rows of Parts whose versions are above Truncated, and up to Version. Only in a view
	// of the past can the first or the last part have others. Of those rows, it lacks the ones that their part's
	// masks show to have died by Version.
	Truncated uint64
	Parts     []core.Part
}

// Stamp is a version and the time of its commit.
type Stamp struct {
	Version uint64
	Time    core.Time
}

// Step is a version that an ALTER or a TRUNCATE made.
type Step struct {
	Stamp
	// Before is the definition that an ALTER replaced. A TRUNCATE has none.
	Before *net.Table
	// Refills marks a TRUNCATE whose own version adds rows.
	Refills bool
}

// Truncates is the version up to which a TRUNCATE removes the rows.
func (s Step) Truncates() uint64 {
	if s.Refills {
		return s.Version - 1
	}
	return s.Version
}

// Marked is a version that may have marked rows.
type Marked struct {
	Stamp
	// Seen is the newest version whose rows the deletion judged. It left alone those that were committed after that.
	Seen uint64
}

// History is all the versions that a table keeps. It never changes.
type History struct {
	// View is the newest version, which was committed at Time.
	View
	Time core.Time
	// Horizon is the oldest version kept. It only grows.
	Horizon Stamp
	// Steps are those above the horizon, in order. Floor is the last TRUNCATE that is not, or 0.
	Steps []Step
	Floor uint64
	// Deletions are those above the horizon, in order.
	Deletions []Marked
	// Retired parts come before Parts. A TRUNCATE has removed them, and kept versions still need them.
	Retired []core.Part
}

// At returns a version, if it is kept.
func (h History) At(version uint64) (View, bool) {
	if version < h.Horizon.Version || version > h.Version {
		return View{}, false
	}
	view := View{Table: h.Table, Version: version, Truncated: h.Floor}
	for _, step := range slices.Backward(h.Steps) {
		if step.Version > version {
			view.Table = cmp.Or(step.Before, view.Table)
		} else if step.Before == nil {
			view.Truncated = step.Truncates()
			break
		}
	}
	for _, part := range h.Kept() {
		if part.Version > view.Truncated && part.FirstVersion <= version {
			view.Parts = append(view.Parts, part)
		}
	}
	return view, true
}

// Kept returns every part, in order.
func (h History) Kept() []core.Part { return slices.Concat(h.Retired, h.Parts) }

// Since leaves out the parts in which no row was added or deleted above a version. It keeps those with rows that a
// later deletion did not see.
func (h History) Since(version uint64) History {
	seen := version
	for _, deletion := range h.Deletions {
		if deletion.Version > version {
			seen = min(seen, deletion.Seen)
		}
	}
	h.Retired = changedSince(h.Retired, seen, version)
	h.Parts = changedSince(h.Parts, seen, version)
	return h
}

func changedSince(parts []core.Part, added, deleted uint64) []core.Part {
	older := countUpTo(parts, added)
	var marked []core.Part
	for _, part := range parts[:older] {
		if part.LastDeath() > deleted {
			marked = append(marked, part)
		}
	}
	if marked == nil {
		return parts[older:]
	}
	return append(marked, parts[older:]...)
}

// countUpTo counts the parts that have no row above a version.
func countUpTo(parts []core.Part, version uint64) int {
	count, found := slices.BinarySearchFunc(parts, version, func(p core.Part, version uint64) int { return cmp.Compare(p.Version, version) })
	if found {
		count++
	}
	return count
}

// Locate finds the version that was the newest at a time, unless it is below the horizon. If it returns a part
// too, then that part's rows may show a later version to have been committed by then.
func (h History) Locate(at core.Time) (version uint64, within *core.Part, kept bool) {
	if at >= h.Time {
		return h.Version, nil, true
	}
	version = h.Horizon.Version
	for _, step := range h.Steps {
		if step.Time <= at {
			version = step.Version
		}
	}
	for _, deletion := range h.Deletions {
		if deletion.Time <= at {
			version = max(version, deletion.Version)
		}
	}
	for _, part := range h.Kept() {
		if part.Time <= at {
			version = max(version, part.Version)
		} else if part.FirstTime <= at {
			within = &part
		}
	}
	return version, within, at >= h.Horizon.Time
}

// past says what a merge of some of the parts must keep.
func (h History) past(parts []core.Part) (past core.Past) {
	for _, step := range h.Steps {
		if step.Before != nil {
			past.Definitions = append(past.Definitions, step.Before)
		}
	}
	past.Oldest = len(h.Parts) > 0 && parts[0].Version == h.Parts[0].Version
	return past
}
