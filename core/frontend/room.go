package frontend

import "github.com/carpooldb/carpool/core"

// Compaction and sorting are not tried while the disk is short. If they failed instead, commits would wait for them
// and purges would avoid their rowsets, just when those are the way to more room.

// These are the spare room that a merge needs, as multiples of its rowsets. A sort has temporary files too.
const (
	roomToCompact = 2
	roomToSort    = 6
)

// ifRoom returns the rowsets of a merge, or none if it must be put off.
func (f *Frontend) ifRoom(multiple int64, rowsets []core.Part) []core.Part {
	if f.config.SpareRoom == nil || len(rowsets) == 0 {
		return rowsets
	}
	var bytes int64
	for _, part := range rowsets {
		bytes += part.Rowset.Bytes
	}
	if bytes*multiple > f.config.SpareRoom() {
		return nil
	}
	return rowsets
}

// compactIfRoom has a table whose compaction is put off looked at again later.
func (f *Frontend) compactIfRoom(h History) []core.Part {
	wanted := f.partsToCompact(h)
	parts := f.ifRoom(roomToCompact, wanted)
	if len(parts) < len(wanted) {
		w, id := &f.merges.compact, h.Table.ID
		w.resting[id] = true
		f.env.After(f.config.RetryInterval, func() {
			delete(w.resting, id)
			w.note(id)
			f.mergeIfDue()
			f.releaseHeld() // They may have been waiting for it.
		})
	}
	return parts
}
