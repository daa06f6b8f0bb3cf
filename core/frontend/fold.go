package frontend

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// foldInTurns has the rows that are inline now folded, however few they are. The tables' turns are spread over
// half the time until the next call, because a burst of folds slows the writers.
func (f *Frontend) foldInTurns() {
	var due []net.TableID
	overdue := map[net.TableID]uint64{}
	for id, t := range ordered.All(f.state.tables) {
		if t.inlineBytes > 0 {
			due = append(due, id)
			overdue[id] = f.merges.aged[id]
		}
	}
	f.merges.aged = overdue
	for turn, id := range due {
		version := f.state.tables[id].newest.Version
		f.env.After(f.config.CheckpointAge/2/time.Duration(len(due))*time.Duration(turn), func() {
			f.merges.aged[id] = version
			f.merges.fold.note(id)
			f.mergeIfDue()
		})
	}
}

// foldableBytes leaves out the tables that cannot be folded, so that they hold up no others.
func (f *Frontend) foldableBytes() int64 {
	bytes := f.state.inlineBytes
	if len(f.merges.fold.failures) == 0 {
		return bytes
	}
	for _, id := range ordered.Keys(f.merges.fold.failures) {
		if t := f.state.tables[id]; t != nil {
			bytes -= t.inlineBytes
		}
	}
	return bytes
}

func (f *Frontend) fullestTable() (fullest net.TableID) {
	var most int64
	for id, t := range ordered.All(f.state.tables) {
		if t.inlineBytes > most && f.merges.fold.failures[id] == nil {
			fullest, most = id, t.inlineBytes
		}
	}
	return fullest
}

// partsToFold returns the table's first run of inline parts, if it is time.
func (f *Frontend) partsToFold(h History) []core.Part {
	if run := firstInlineRun(h.Retired); len(run) > 0 {
		return run // It will grow no more.
	}
	// This follows each commit, so it must not walk the inline parts until it has decided.
	id, rest := h.Table.ID, h.Parts[len(leadingRowsets(h.Parts)):]
	if len(rest) == 0 {
		return nil
	}
	full, aged := f.state.tables[id].inlineBytes >= f.config.FoldBytes, rest[0].Version <= f.merges.aged[id]
	// Compaction stops at the first inline part, so one that a rowset follows cannot wait.
	buried := h.Parts[len(h.Parts)-1].Rowset != nil
	pressed := f.merges.fold.failures[id] != nil || f.foldableBytes() > f.config.InlineLimit/2 && id == f.fullestTable()
	if full || aged || buried || pressed || f.awaitsFold(id, rest[0].Version) {
		return firstInlineRun(rest)
	}
	return nil
}

func firstInlineRun(parts []core.Part) []core.Part {
	run := parts[len(leadingRowsets(parts)):]
	if end := slices.IndexFunc(run, func(p core.Part) bool { return p.Rowset != nil }); end >= 0 {
		return run[:end]
	}
	return run
}
