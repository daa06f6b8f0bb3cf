package frontend

import (
	"slices"

	"github.com/carpooldb/carpool/core"
)

// Dead rows leave the disk in two ways, once history has passed them. A rowset with no live row is removed unread.
// Any other is purged: written again without them, when that is worth it.

// partToPurge returns the first rowset that is due, if any.
func (f *Frontend) partToPurge(h History) []core.Part {
	t := f.state.tables[h.Table.ID]
	if t.masked == 0 {
		return nil
	}
	rowsets := leadingRowsets(h.Parts)
	for _, part := range rowsets[countUpTo(rowsets, f.merges.collapse.avoid[h.Table.ID]):] {
		taken := f.merges.claimed(claim{h.Table.ID, part.FirstVersion, part.Version})
		if !taken && f.worthPurging(t, part, h.Horizon.Version) {
			return []core.Part{part}
		}
	}
	return nil
}

// worthPurging leaves a rowset alone while deletions keep coming to it: under a retention it will soon go whole.
func (f *Frontend) worthPurging(t *table, part core.Part, horizon uint64) bool {
	const (
		// Below this share of live rows, a purge writes less than a tenth of what it frees.
		fewLive = 11
		// A rowset that deletions have left is purged for this share of dead rows.
		manyDead = 5
	)
	var expired int64
	var lastDeletion core.Time
	for _, mask := range part.Masks {
		lastDeletion = max(lastDeletion, mask.Time)
		if mask.Version <= horizon {
			expired += mask.Dead
		} else {
			expired += mask.Expired
		}
	}
	// The state may be ahead of the published horizon.
	forced := slices.ContainsFunc(part.Masks, func(m core.Mask) bool { return m.FirstVersion <= min(t.forced, horizon) })
	rows := part.Rows()
	switch {
	case forced:
		return true
	case expired == 0 || part.DeadRows() == rows:
		return false
	case (rows-expired)*fewLive <= rows:
		return true
	case f.now().clock-lastDeletion >= span(f.config.CheckpointAge):
		return expired*manyDead >= rows || part.Rowset.Bytes <= f.config.FoldBytes
	}
	return f.mergeSpan(t) == 0 && expired*2 >= rows
}

// mergeSpan asks Config.MergeSpan once for each revision.
func (f *Frontend) mergeSpan(t *table) core.Time {
	if f.config.MergeSpan != nil && t.spanOf != t.definition {
		t.spanOf = t.definition
		t.mergeSpan = span(f.config.MergeSpan(t.definition))
	}
	return t.mergeSpan
}

// Rows that have outlived this many spans are not going to expire together.
const spansKeptApart = 8

// mergeableRuns splits rowsets into those that may be merged with each other, so that most files expire whole. It leaves
// out large ones that only wait for history to pass them.
func (f *Frontend) mergeableRuns(h History, rowsets []core.Part) (runs [][]core.Part) {
	length, now := f.mergeSpan(f.state.tables[h.Table.ID]), f.now().clock
	period := func(part core.Part) core.Time {
		if length == 0 || now-part.Time > spansKeptApart*length {
			return 0
		}
		return part.FirstTime / length
	}
	start := 0
	for i, part := range rowsets {
		gone := part.GoneBy(h.Version) && part.Rowset.Bytes > f.config.Compaction.SmallBytes
		if gone || period(part) != period(rowsets[start]) {
			runs = append(runs, rowsets[start:i])
			start = i
		}
		if gone {
			start = i + 1
		}
	}
	return append(runs, rowsets[start:])
}
