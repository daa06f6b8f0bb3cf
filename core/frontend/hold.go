package frontend

import (
	"cmp"
	"slices"

	"github.com/carpooldb/carpool/net"
)

// crowded reports whether a table has too many rowsets that could still be merged.
func (f *Frontend) crowded(t *table) bool {
	if t == nil || t.rowsets < f.config.Compaction.MaxRowsets {
		return false
	}
	mergeable := 0
	for _, part := range t.parts {
		if part.Rowset != nil && part.Rowset.Bytes < f.config.Compaction.FullBytes {
			mergeable++
		}
	}
	return mergeable >= f.config.Compaction.MaxRowsets
}

// waitsForMerge keeps memory and the file count bounded. It reports whether a commit would add to what
// merges have not caught up with, and why they fail, if they do.
func (f *Frontend) waitsForMerge(t *table, group *net.Commit) (waits bool, failure error) {
	foldFailure := f.merges.fold.failures[group.Table]
	switch {
	case len(group.Blocks) > 0 && foldFailure != nil && t.inlineBytes >= f.config.FoldBytes:
		failure = foldFailure
	case len(group.Blocks) > 0 && foldFailure == nil && f.foldableBytes() > f.config.InlineLimit:
	case f.crowded(t) && (foldFailure != nil || f.ifRoom(roomToCompact, f.partsToCompact(t.history())) != nil):
		failure = cmp.Or(foldFailure, f.merges.compact.failures[group.Table])
	default:
		return false, nil
	}
	return true, failure
}

// hold keeps a commit until the next merge ends, or refuses it while the table's merges fail.
func (f *Frontend) hold(commit net.Message, failure error) {
	if failure != nil {
		f.rpc.Reply(commit, &net.Unavailable{Reason: "the table's rows cannot be merged into a rowset: " + failure.Error()})
		return
	}
	// A table has one commit in flight from each backend, so a newer message replaces an older.
	f.merges.held = append(slices.DeleteFunc(f.merges.held, func(held net.Message) bool {
		return held.From == commit.From && held.Body.(*net.Commit).Table == commit.Body.(*net.Commit).Table
	}), commit)
	// Time alone can make a merge due, and then nothing else would start it.
	f.merges.note(commit.Body.(*net.Commit).Table)
	f.mergeIfDue()
}

// releaseHeld takes the held commits as if they had just arrived.
func (f *Frontend) releaseHeld() {
	held := f.merges.held
	f.merges.held = nil
	for _, commit := range held {
		f.Receive(commit)
	}
}
