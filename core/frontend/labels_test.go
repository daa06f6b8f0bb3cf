package frontend_test

import (
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func statusOf(group *net.Commit, state net.LabelState) net.LabelStatus {
	return net.LabelStatus{Label: group.Labels[0], State: state, Table: group.Table, Txn: group.Txn}
}

func (s *script) status(database net.DatabaseID, txn net.TxnID, label string) (status net.LabelStatus) {
	s.LoadStatus(database, txn, label, func(found net.LabelStatus, _ error) { status = found })
	s.env.Run(0)
	return status
}

func (s *script) labels(database net.DatabaseID) (labels iter.Seq[net.LabelStatus]) {
	s.Labels(database, func(found iter.Seq[net.LabelStatus], _ error) { labels = found })
	s.env.Run(0)
	return labels
}

func (s *script) decide(txn net.TxnID, label string, commit bool) (state net.LabelState) {
	s.Decide(1, txn, label, commit, func(found net.LabelStatus, _ error) { state = found.State })
	s.env.Run(0)
	return state
}

func TestATwoPhaseLoadIsDecidedOnce(t *testing.T) {
	s := newScript(t)
	kept := s.commit(s.twoPhase(1, "a"))
	aborted := s.commit(s.twoPhase(1, "b"))
	s.expectSeen(core.Precommitted, 2)
	s.expectParts(1)
	coretest.Equal(t, "abort", s.decide(aborted.Txn, "", false), net.LabelPrecommitted)
	coretest.Equal(t, "flushes for an abort", s.flushed(), nil)
	s.stuck[1] = true
	s.expect(core.ErrUnavailable, func(done func(error)) {
		s.Decide(1, 0, "a", true, func(_ net.LabelStatus, err error) { done(err) })
	})
	s.stuck[1] = false
	coretest.Equal(t, "commit", s.decide(0, "a", true), net.LabelPrecommitted)
	s.stuck[1] = true
	coretest.Equal(t, "a late abort", s.decide(kept.Txn, "", false), net.LabelVisible)
	coretest.Equal(t, "a late commit", s.decide(aborted.Txn, "", true), net.LabelAborted)
	s.expectParts(1, "1")
	coretest.Equal(t, "rowsets", s.store.Names(), []string{kept.Rowset.Name})
}

func TestLabelsBelongToTheirDatabase(t *testing.T) {
	s := newScript(t)
	s.must(func(done func(error)) { s.CreateDatabase("e", done) })
	other := s.create(net.Table{Database: 2})
	elsewhere := s.commit(s.twoPhase(other, "a"))
	aborted := s.commit(s.twoPhase(1, "a"))
	s.decide(aborted.Txn, "", false)
	coretest.Equal(t, "status", s.status(1, 0, "a"), statusOf(aborted, net.LabelAborted))
	stored := s.commit(s.inline(1, 100, "a"))
	undecided := s.commit(s.twoPhase(1, "b"))

	coretest.Equal(t, "by label", s.status(1, 0, "a"), statusOf(stored, net.LabelVisible))
	coretest.Equal(t, "by transaction", s.status(1, aborted.Txn, ""), statusOf(aborted, net.LabelAborted))
	coretest.Equal(t, "in the other database", s.status(2, 0, "a"), statusOf(elsewhere, net.LabelPrecommitted))
	coretest.Equal(t, "another's transaction", s.status(1, elsewhere.Txn, ""), net.LabelStatus{Txn: elsewhere.Txn})
	coretest.Equal(t, "in no database", s.status(9, 0, "a"), net.LabelStatus{Label: "a"})
	want := []net.LabelStatus{
		statusOf(undecided, net.LabelPrecommitted), statusOf(stored, net.LabelVisible), statusOf(aborted, net.LabelAborted),
	}
	coretest.Equal(t, "the list", slices.Collect(s.labels(1)), want)
	coretest.Equal(t, "the list of no database", slices.Collect(s.labels(9)), nil)
	coretest.Equal(t, "gauges", s.Stats(), frontend.Stats{LogBytes: s.Stats().LogBytes, InlineBytes: 100, Labels: 2, Precommitted: 2})
}

func TestOnlyALoadOfTheSameTableAndKindIsAResend(t *testing.T) {
	s := newScript(t)
	s.commit(s.inline(1, 100, "a"))
	s.commit(s.inline(2, 100, "a"))
	first := s.commit(s.twoPhase(1, "a"))
	s.commit(s.twoPhase(2, "a"))
	s.commit(s.twoPhase(1, "b"))
	s.commit(s.inline(1, 100, "b"))
	coretest.Equal(t, "a resend", s.ask(1, s.inline(1, 100, "a")).kind(), "*net.LabelsTaken")
	coretest.Equal(t, "a two-phase resend", s.ask(1, s.twoPhase(1, "a")).kind(), "*net.LabelsTaken")
	s.decide(first.Txn, "", false)
	second := s.commit(s.twoPhase(1, "a"))
	s.decide(second.Txn, "", true)
	coretest.Equal(t, "a resend after the commit", s.ask(1, s.twoPhase(1, "a")).kind(), "*net.LabelsTaken")
}

func TestALabelIsForgottenPastItsTimeOrTheLimit(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.LabelLimit, c.LabelKeep = 2, time.Minute })
	decided := s.commit(s.twoPhase(1, "a"))
	s.decide(decided.Txn, "", false)
	again := s.commit(s.inline(1, 100, "a"))
	s.expectSeen(core.LabelsExpired, 0)
	s.env.Run(time.Minute)
	s.commit(s.inline(1, 100, "b"))
	s.expectSeen(core.LabelsExpired, 1)
	coretest.Equal(t, "the oldest", s.status(1, decided.Txn, "").State, net.LabelUnknown)
	coretest.Equal(t, "its successor", s.status(1, 0, "a"), statusOf(again, net.LabelVisible))
	s.env.Run(time.Minute + 1)
	s.commit(s.inline(1, 100, "c"))
	coretest.Equal(t, "labels", s.Stats().Labels, 1)
}

func TestADatabaseRefusesTwoPhaseLoadsAtItsLimit(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.PrecommitLimit = 2 })
	s.must(func(done func(error)) { s.CreateDatabase("other", done) })
	s.commit(s.twoPhase(1, "a"))
	coretest.Equal(t, "under the limit", s.ask(1, &net.CheckLabel{Database: 1, Label: "b", TwoPhase: true}).kind(), "*net.LabelChecked")
	s.commit(s.twoPhase(2, "b"))
	for request, want := range map[net.CheckLabel]string{
		{Database: 1, Label: "c", TwoPhase: true}: "*net.Unavailable",
		{Database: 1, Label: "a", TwoPhase: true}: "*net.LabelChecked",
		{Database: 2, Label: "c", TwoPhase: true}: "*net.LabelChecked",
		{Database: 3, Label: "c"}:                 "*net.TableGone",
		{Database: 1, Label: "c"}:                 "*net.LabelChecked",
	} {
		coretest.Equal(t, "at the limit", s.ask(1, &request).kind(), want)
	}
}

func TestAnUndecidedLoadIsAbortedWhenItsLabelWouldExpire(t *testing.T) {
	s := newScript(t, func(c *frontend.Config) { c.LabelKeep = checkpointAge })
	s.commit(s.twoPhase(1, "a"))
	s.env.Run(checkpointAge)
	coretest.Equal(t, "at its time", s.status(1, 0, "a").State, net.LabelPrecommitted)
	s.commit(s.twoPhase(1, "b"))
	s.env.Run(checkpointAge)
	coretest.Equal(t, "past its time", s.status(1, 0, "a").State, net.LabelAborted)
	coretest.Equal(t, "a newer one", s.status(1, 0, "b").State, net.LabelPrecommitted)
}

func TestAGroupsStateFollowsFromItsMark(t *testing.T) {
	s := newScript(t)
	committed := s.commit(s.inline(2, 100)).Mark
	next := net.Mark{Epoch: 1, Group: committed.Group + 1}
	s.drop(1)
	for name, c := range map[string]struct {
		table net.TableID
		mark  net.Mark
		want  net.LabelState
	}{
		"committed":            {2, committed, net.LabelVisible},
		"not yet committed":    {2, next, net.LabelAccepted},
		"of a dropped table":   {1, next, net.LabelVisible},
		"of a table never had": {3, committed, net.LabelUnknown},
		"of no epoch":          {2, net.Mark{Group: 1}, net.LabelUnknown},
		"of a later epoch":     {2, net.Mark{Epoch: 2}, net.LabelUnknown},
	} {
		var got []net.LabelState
		s.GroupState(c.table, 1, c.mark, func(state net.LabelState, _ error) { got = append(got, state) })
		coretest.Equal(t, name, got, []net.LabelState{c.want})
	}
}
