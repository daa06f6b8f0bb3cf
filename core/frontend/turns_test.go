package frontend_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

const patience = time.Hour

// turn is a deletion that has been asked for.
type turn struct {
	*outcome
	frontend.Deletion
	release func()
}

func (s *script) askTurn(id net.TableID, options frontend.DeletionOptions) *turn {
	asked := &turn{}
	if options.Patience == 0 {
		options.Patience = patience
	}
	asked.outcome = s.begin(func(done func(error)) {
		s.BeginDeletion(id, options, func(d frontend.Deletion, release func(), err error) {
			asked.Deletion, asked.release = d, release
			done(err)
		})
	})
	s.env.Run(0)
	return asked
}

func (s *script) expectTurn(asked *turn, want outcome) {
	s.Helper()
	coretest.Equal(s, fmt.Sprint("the deletion at ", s.env.Now()), *asked.outcome, want)
}

func (s *script) takeTurn(id net.TableID) *turn {
	s.Helper()
	asked := s.askTurn(id, frontend.DeletionOptions{})
	s.expectTurn(asked, outcome{Done: true})
	return asked
}

func (s *script) finish(open *turn, removal frontend.Removal) (removed frontend.Removed, err error) {
	removal.Deletion = open.Name
	s.CommitDeletion(removal, func(result frontend.Removed, failure error) { removed, err = result, failure })
	open.release()
	s.env.Run(0)
	return removed, err
}

func (s *script) remove(id net.TableID, removal frontend.Removal) frontend.Removed {
	s.Helper()
	removed, err := s.finish(s.takeTurn(id), removal)
	coretest.Equal(s, "the deletion's error", err, nil)
	return removed
}

// mark has so many rows of the part at a place be dead. A count of 0 retires the rest of it whole.
func mark(place int, dead int64) frontend.Removal {
	mask := core.Mask{}
	if dead > 0 {
		mask = core.Mask{Dead: dead, Data: []byte("rows")}
	}
	return frontend.Removal{Masks: map[int]core.Mask{place: mask}}
}

func (s *script) commitRows(id net.TableID, rows, bytes int64) {
	s.Helper()
	group := s.inRowset(id, bytes)
	group.Rowset.Rows = rows
	s.commit(group)
}

// expectMasks describes each mask of a table by its versions, its count of dead rows and the rows that it covers.
func (s *script) expectMasks(id net.TableID, want ...string) {
	s.Helper()
	var got []string
	for _, part := range s.history(id).Kept() {
		for _, m := range part.Masks {
			got = append(got, fmt.Sprintf("v%d-%d: %d of %d+%d", m.FirstVersion, m.Version, m.Dead, m.Offset, m.Rows))
		}
	}
	coretest.Equal(s, "masks", got, want)
}

func TestATablesDeletionsTakeTurns(t *testing.T) {
	s := newScript(t)
	first := s.takeTurn(1)
	hasty := s.askTurn(1, frontend.DeletionOptions{Patience: time.Second})
	second := s.askTurn(1, frontend.DeletionOptions{Patience: time.Minute})
	third := s.askTurn(1, frontend.DeletionOptions{})
	s.takeTurn(2)
	s.env.Run(time.Second)
	s.expectTurn(hasty, outcome{true, core.ErrUnavailable})
	s.expectTurn(second, outcome{})
	s.CommitDeletion(frontend.Removal{Deletion: first.Name}, func(frontend.Removed, error) {})
	s.env.Run(time.Minute)
	s.expectTurn(second, outcome{Done: true})
	_, err := s.finish(first, frontend.Removal{})
	coretest.Equal(t, "a commit out of turn", err, core.ErrChanged)
	s.expectTurn(third, outcome{})
	second.release()
	s.env.Run(0)
	s.expectTurn(third, outcome{Done: true})
}

func TestADeletionNeedsAFlushIfAskedAndAStoreThatKnowsMasks(t *testing.T) {
	s := newScript(t)
	s.expectTurn(s.askTurn(1, frontend.DeletionOptions{Flush: true}), outcome{Done: true})
	s.stuck[1] = true
	s.expectTurn(s.askTurn(2, frontend.DeletionOptions{Flush: true}), outcome{true, core.ErrUnavailable})
	s.takeTurn(2)
	s.config.Store = struct{ core.Store }{s.store}
	s.restart()
	coretest.Says(t, s.askTurn(1, frontend.DeletionOptions{}).Err, "knows nothing of masks")
}

func TestADeletionWaitsForTheFoldOfTheRowsBeforeItOnly(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	s.commit(s.inline(1, 100))
	unfolded := s.takeTurn(1)
	coretest.Equal(t, "a view that needs no fold", describe(unfolded.View.Parts), []string{"i1"})
	unfolded.release()
	folded := s.askTurn(1, frontend.DeletionOptions{Fold: true})
	s.commit(s.inline(1, 100))
	s.expectTurn(folded, outcome{})
	s.env.Run(time.Second)
	coretest.Equal(t, "the view", describe(folded.View.Parts), []string{"1"})
	s.askTurn(1, frontend.DeletionOptions{})
	s.commit(s.inline(1, 100))
	s.env.Run(2 * time.Second)
	s.expectParts(1, "1", "i2", "i3")
}

func TestADeletionThatWaitsForAFoldEndsWithItsFailureOrItsTable(t *testing.T) {
	s := newScript(t)
	s.commit(s.inline(1, 100))
	s.commit(s.inline(2, 100))
	s.failStore("merge")
	s.expectTurn(s.askTurn(1, frontend.DeletionOptions{Fold: true}), outcome{true, core.ErrUnavailable})
	s.slowMerges()
	hasty := s.askTurn(2, frontend.DeletionOptions{Fold: true, Patience: time.Millisecond})
	behind := s.askTurn(2, frontend.DeletionOptions{})
	s.env.Run(time.Millisecond)
	s.expectTurn(hasty, outcome{true, core.ErrUnavailable})
	s.expectTurn(behind, outcome{Done: true})
	behind.release()
	waiting := s.askTurn(2, frontend.DeletionOptions{Fold: true})
	s.drop(2)
	s.expectTurn(waiting, outcome{true, core.ErrNotFound})
}

func TestADeletionThatDoesNotFitItsTableChangesNothing(t *testing.T) {
	s := newScript(t)
	s.commitRows(1, 10, 100)
	s.commit(s.inline(1, 100))
	s.remove(1, mark(0, 4))
	for _, c := range []struct {
		removal frontend.Removal
		want    string
	}{
		{mark(-1, 5), "no rowset at place"}, {mark(1, 1), "no rowset at place"}, {mark(2, 5), "no rowset at place"},
		{mark(0, 4), "marks 4 rows"}, {mark(0, 11), "marks 11 rows"},
		{frontend.Removal{Truncate: true, Masks: mark(0, 5).Masks}, "can neither"},
		{frontend.Removal{Truncate: true, Alteration: &frontend.Alteration{}}, "can neither"},
	} {
		_, err := s.finish(s.takeTurn(1), c.removal)
		coretest.Says(t, err, c.want)
	}
	s.expectMasks(1, "v3-3: 4 of 0+10")
	for _, change := range []func(){func() { s.alter(1, net.Grouping{}) }, func() { s.truncate(1) }, func() { s.drop(1) }} {
		open := s.takeTurn(1)
		change()
		want := core.ErrChanged
		if s.history(1).Table == nil {
			want = core.ErrNotFound
		}
		_, err := s.finish(open, frontend.Removal{})
		coretest.Equal(t, "a deletion from before a change", err, want)
	}
}

func TestADeletionIsOneVersionThatSurvivesTheLogAndACheckpoint(t *testing.T) {
	s := newScript(t)
	s.commitRows(1, 10, 100)
	s.commitRows(2, 10, 100)
	removal := mark(0, 4)
	removal.Label, removal.Rowset = "a", &net.Rowset{Name: "added", Rows: 1}
	removal.Alteration = &frontend.Alteration{Retention: time.Hour, Schema: []byte("new")}
	coretest.Equal(t, "result", s.remove(1, removal), frontend.Removed{Txn: 1, Version: 2})
	holder := &net.LabelStatus{Label: "a", State: net.LabelVisible, Table: 1, Txn: 1}
	coretest.Equal(t, "a resend", s.remove(1, removal), frontend.Removed{Holder: holder})
	s.remove(2, frontend.Removal{Truncate: true, Rowset: &net.Rowset{Name: "refill"}})
	coretest.Equal(t, "labels", s.Stats().Labels, 1)
	s.expectParts(1, "1", "2")
	coretest.Equal(t, "revision", s.history(1).Table.Revision, 2)
	for version, want := range []string{"[]", "[1]", "[2]"} {
		view, _ := s.history(2).At(uint64(version))
		coretest.Equal(t, "the overwritten table", fmt.Sprint(describe(view.Parts)), want)
	}
	before := s.Published()
	s.restart()
	coretest.Equal(t, "tables from the log", s.Published(), before)
	s.checkpoint()
	s.restart()
	coretest.Equal(t, "tables from a checkpoint", s.Published(), before)
}

func TestMasksFollowTheirRowsThroughCompaction(t *testing.T) {
	s := newScript(t)
	s.slowMerges()
	for range 3 {
		s.commitRows(1, 10, 100)
	}
	s.remove(1, frontend.Removal{Masks: map[int]core.Mask{0: mark(0, 1).Masks[0], 1: mark(0, 2).Masks[0], 2: mark(0, 3).Masks[0]}})
	open := s.takeTurn(1)
	s.env.Run(time.Second)
	s.expectParts(1, "1-3")
	_, err := s.finish(open, mark(1, 5))
	coretest.Equal(t, "error", err, nil)
	s.expectMasks(1, "v4-4: 1 of 0+10", "v4-4: 3 of 20+10", "v4-5: 5 of 10+10")
	s.remove(1, mark(0, 0))
	s.expectMasks(1, "v4-4: 1 of 0+10", "v4-4: 3 of 20+10", "v4-5: 5 of 10+10", "v6-6: 21 of 0+30")
}

func TestAnOpenDeletionKeepsTheFilesThatItReadsAndWrites(t *testing.T) {
	s := newScript(t)
	s.commitRows(1, 10, 100)
	read := s.store.Names()
	open := s.takeTurn(1)
	written := []string{open.Name.String(), open.MaskName(0)}
	for _, name := range written {
		s.store.Add(name)
	}
	s.drop(1)
	s.register(1)
	coretest.Equal(t, "files", s.store.Names(), append(written, read...))
	open.release()
	s.register(1)
	coretest.Equal(t, "files", s.store.Names(), nil)
}

func TestHistoryKnowsWhenAndWhereRowsWereDeleted(t *testing.T) {
	s := newScript(t)
	s.commitRows(1, 10, 100)
	s.commitRows(1, 10, 10_000)
	s.remove(1, mark(0, 1))
	at := s.history(1).Time
	s.commitRows(1, 10, 100)
	h := s.history(1)
	coretest.Equal(t, "changed since version 2", describe(h.Since(2).Parts), []string{"1", "4"})
	coretest.Equal(t, "changed since version 3", describe(h.Since(3).Parts), []string{"4"})
	for at, want := range map[core.Time]uint64{at - 1: 2, at: 3} {
		version, _, _ := h.Locate(at)
		coretest.Equal(t, "version", version, want)
	}
}

func TestOverwrittenRowsGoOnceHistoryHasPassedTheOverwrite(t *testing.T) {
	s := newScript(t)
	table := s.create(forgetful)
	s.commitRows(table, 10, 100)
	s.remove(table, frontend.Removal{Truncate: true, Rowset: &net.Rowset{Name: "refill"}})
	s.env.Run(s.config.ExpiryInterval)
	s.expectParts(table, "2")
}
