package frontend

import (
	"slices"

	"github.com/carpooldb/carpool/core"
)

// Compaction says when rowsets are merged. Only neighbours are, so rows keep their order.
type Compaction struct {
	// A table with fewer than MinRowsets is left alone. With MaxRowsets, its commits wait for compaction.
	MinRowsets, MaxRowsets int
	// FanIn rowsets of one tier are merged at a time. Each tier is about FanIn times the size of the next.
	FanIn int
	// Rowsets up to SmallBytes are all in the lowest tier. Those of FullBytes are never merged again.
	SmallBytes, FullBytes int64
}

func (f *Frontend) partsToCompact(h History) []core.Part {
	floor := f.merges.compact.avoid[h.Table.ID]
	if taken := f.merges.collapse.busy; taken.table == h.Table.ID {
		floor = max(floor, taken.last)
	}
	// Retired rowsets are never mixed with the others, so the newest version reads whole files.
	if chosen := f.chooseInRuns(h, h.Parts[countUpTo(h.Parts, floor):]); chosen != nil {
		return chosen
	}
	return f.config.Compaction.choose(h.Retired[countUpTo(h.Retired, floor):])
}

// chooseInRuns prefers the newest run, whose rowsets are the smallest.
func (f *Frontend) chooseInRuns(h History, parts []core.Part) []core.Part {
	c, rowsets := f.config.Compaction, leadingRowsets(parts)
	if len(rowsets) < c.MinRowsets {
		return nil
	}
	for _, run := range slices.Backward(f.mergeableRuns(h, rowsets)) {
		if chosen := c.chooseTier(run); chosen != nil {
			return chosen
		}
	}
	return nil
}

// partsToCollapse leaves retired rowsets out: they may have a TRUNCATE between them.
func (f *Frontend) partsToCollapse(h History) []core.Part {
	rowsets, ceiling := leadingRowsets(h.Parts), h.Horizon.Version
	if taken := f.merges.compact.busy; taken.table == h.Table.ID {
		ceiling = min(ceiling, taken.first-1)
	}
	quiet := ceiling == h.Version && len(rowsets) == len(h.Parts) && f.now().clock-h.Time >= span(f.config.CheckpointAge)
	expired := rowsets[:countUpTo(rowsets, ceiling)]
	for _, run := range f.mergeableRuns(h, expired[countUpTo(expired, f.merges.collapse.avoid[h.Table.ID]):]) {
		if chosen := f.config.Compaction.chooseToCollapse(run, quiet); chosen != nil && !f.aboutToExpire(h, chosen) {
			return chosen
		}
	}
	return nil
}

// aboutToExpire reports whether rowsets are so near the end of their table's retention, which is four spans, that
// sorting them would be wasted. Those that outlive it by far are sorted after all.
func (f *Frontend) aboutToExpire(h History, rowsets []core.Part) bool {
	length := f.mergeSpan(f.state.tables[h.Table.ID])
	age := f.now().clock - rowsets[0].FirstTime
	return length > 0 && age > 3*length && age <= spansKeptApart*length
}

// choose returns the rowsets to merge next, if any.
func (c Compaction) choose(parts []core.Part) []core.Part {
	rowsets := leadingRowsets(parts)
	if len(rowsets) < c.MinRowsets {
		return nil
	}
	return c.chooseTier(rowsets)
}

// chooseTier takes smaller tiers first: they are the cheapest way to fewer files.
func (c Compaction) chooseTier(rowsets []core.Part) (chosen []core.Part) {
	for len(rowsets) > 0 {
		tier := c.firstTier(rowsets)
		if len(tier) >= c.FanIn {
			chosen = tier[:c.FanIn]
		}
		rowsets = rowsets[max(len(tier), 1):]
	}
	return chosen
}

// firstTier runs from the oldest rowset to the last that is near the largest in size. Small ones in between
// go with it, or they would never have neighbours to merge with.
func (c Compaction) firstTier(rowsets []core.Part) []core.Part {
	var largest int64
	end := 0
	for i, part := range rowsets {
		size := max(part.Rowset.Bytes, c.SmallBytes)
		if size >= c.FullBytes {
			break
		}
		largest = max(largest, size)
		if size*int64(c.FanIn) > 2*largest || size == largest {
			end = i + 1
		}
	}
	return rowsets[:end]
}

// chooseToCollapse picks among the rowsets below the horizon. A collapsed one is written again only once
// those after it have caught up in size, which bounds the work for each byte loaded. A quiet table has time
// for more, and collapses the later ones by themselves if need be.
func (c Compaction) chooseToCollapse(expired []core.Part, quiet bool) []core.Part {
	// A sort needs temporary files several times the size of its rowsets, so it takes less than compaction does.
	const quietShare, fullRowsets = 8, 3
	finished := func(p core.Part) bool { return p.Collapsed && p.Rowset.Bytes >= c.FullBytes }
	for i, first := range expired {
		if finished(first) {
			continue
		}
		size, later, end := first.Rowset.Bytes, int64(0), i+1
		for ; end < len(expired) && !finished(expired[end]) && (size+later+expired[end].Rowset.Bytes)/fullRowsets < c.FullBytes; end++ {
			later += expired[end].Rowset.Bytes
		}
		caughtUp := later >= size || quiet && max(later, c.SmallBytes)*quietShare >= size
		if !first.Collapsed || end > i+1 && caughtUp {
			return expired[i:end]
		}
		if !quiet && end == len(expired) {
			break
		}
	}
	return nil
}
