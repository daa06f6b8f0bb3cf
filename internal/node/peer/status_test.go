package peer_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

func (s *script) status(label string) *outcome[net.LabelStatus] {
	return begin(s, func(done func(net.LabelStatus, error)) { s.g.LabelStatus(1, label, done) })
}

func (s *script) expectState(label string, want net.LabelState) {
	s.Helper()
	coretest.Equal(s, "the state of "+label, s.status(label).expect(nil).State, want)
}

func (s *script) labels(prefix string, limit int) *outcome[[]net.LabelStatus] {
	return begin(s, func(done func([]net.LabelStatus, error)) {
		s.g.Labels(1, func(label string) bool { return strings.HasPrefix(label, prefix) }, limit, done)
	})
}

func (s *script) expectLabels(prefix string, limit int, want ...string) {
	s.Helper()
	var got []string
	for _, status := range s.labels(prefix, limit).expect(nil) {
		got = append(got, status.Label)
	}
	coretest.Equal(s, "labels", got, want)
}

func (n *node) claim(label string, state net.LabelState) {
	n.stub.claims[label] = net.LabelStatus{Label: label, State: state}
}

func TestALabelsStateIsTheFurthestThatAnyNodeKnows(t *testing.T) {
	s := newScript(t)
	s.expectState("a", net.LabelUnknown)
	s.g.NoteAborted(s.table(1), "here")
	s.expectState("here", net.LabelAborted)
	s.b1.NoteAborted(s.table(1), "a")
	s.expectState("a", net.LabelAborted)
	s.b1.claim("a", net.LabelRunning)
	s.expectState("a", net.LabelRunning)
	s.b2.claim("a", net.LabelAccepted)
	s.expectState("a", net.LabelAccepted)
	s.commit(net.Commit{Table: 1, Labels: []string{"a"}})
	s.expectState("a", net.LabelVisible)
}

func TestATwoPhaseLoadIsFoundAndDecidedFromAnyNode(t *testing.T) {
	s := newScript(t)
	query := peer.LoadQuery{Database: 1, Txn: s.commit(net.Commit{Table: 1, TwoPhase: true, Labels: []string{"a"}}).Txn}
	coretest.Equal(t, "before", mustAsk(s, peer.TxnStatus, query).State, net.LabelPrecommitted)
	mustAsk(s, peer.Decide, query)
	s.b1.NoteAborted(s.table(1), "a")
	coretest.Equal(t, "after", s.status("a").expect(nil), net.LabelStatus{Label: "a", State: net.LabelAborted, Table: 1, Txn: query.Txn})
}

func TestALoadThatCommitsWhileItIsLookedForIsFound(t *testing.T) {
	s := newScript(t)
	s.status("other")
	s.b1.claim("a", net.LabelAccepted)
	s.g.links["b1"].held = true
	status := s.status("a")
	labels := s.labels("", 9)
	s.commit(net.Commit{Table: 1, Labels: []string{"a"}})
	clear(s.b1.stub.claims)
	s.g.links["b1"].resume()
	coretest.Equal(t, "state", status.expect(nil).State, net.LabelVisible)
	coretest.Equal(t, "labels", len(labels.expect(nil)), 1)
}

func TestALabelIsCalledFreeOnlyIfEveryHolderWasAsked(t *testing.T) {
	for name, hide := range map[string]func(*script){
		"it is out of reach":      func(s *script) { s.b2.unreachable = errNoHost },
		"another has its address": func(s *script) { s.b2.SetBackend(3, &s.b2.stub) },
		"it is starting": func(s *script) {
			s.b2.address = "gone"
			s.add("b2", 2)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			s.commit(net.Commit{Table: 1, Labels: []string{"stored"}})
			s.b1.claim("held", net.LabelAccepted)
			s.b1.NoteAborted(s.table(1), "aborted")
			hide(s)
			s.expectState("stored", net.LabelVisible)
			s.expectState("held", net.LabelAccepted)
			for _, err := range []error{s.status("free").err, s.status("aborted").err, s.labels("", 9).err} {
				coretest.Equal(t, "code", problem.CodeOf(err), problem.Unavailable)
			}
		})
	}
}

func TestOnlyTheHoldersOfTheDatabaseAreAskedAndEachOnce(t *testing.T) {
	s := newScript(t)
	s.create(net.Table{})
	s.status("a")
	coretest.Equal(t, "questions to b1", s.g.links["b1"].asked, []string{"claim"})
	s.b1.unreachable = errNoHost
	mustAsk(s, peer.CreateDatabase, "e")
	begin(s, func(done func(net.LabelStatus, error)) { s.g.LabelStatus(2, "a", done) }).expect(nil)
}

func TestAGroupsLabelSpellsOutItsState(t *testing.T) {
	s := newScript(t)
	s.b1.unreachable = errNoHost
	group := peer.GroupID{Table: 1, Backend: 1, Mark: net.Mark{Epoch: 1, Group: 1}}
	label := string(group.AppendLabel(nil, true))
	coretest.Equal(t, "label", label, "group_commit_0000000100000001_0000010000000001")
	s.expectState(label, net.LabelAccepted)
	s.commit(net.Commit{Table: 1})
	s.expectState(string(group.AppendLabel(nil, false)), net.LabelVisible)
	for _, other := range []string{label[len("group_commit_"):], label + "0", label[:45] + "x", label[:29] + "0" + label[30:]} {
		if _, ok := peer.ParseGroupLabel(other); ok {
			t.Errorf("%q was taken for a group's label", other)
		}
	}
}

func TestLabelsAreListedNewestFirstOnceEachUpToTheLimit(t *testing.T) {
	s := newScript(t)
	s.commit(net.Commit{Table: 1, Labels: []string{"a1", "b", "a2"}})
	for _, label := range []string{"a2", "a3"} {
		s.b1.claim(label, net.LabelAccepted)
	}
	s.expectLabels("a", 9, "a3", "a2", "a1")
	s.expectLabels("", 3, "a3", "a2", "b")
}

func TestManyLabelsAreReadInPagesOnlyAsFarAsNeeded(t *testing.T) {
	s := newScript(t)
	labels := []string{"oldest"}
	for i := range 20_000 {
		labels = append(labels, fmt.Sprint(i))
	}
	s.commit(net.Commit{Table: 1, Labels: labels})
	s.expectLabels("", 1, "19999")
	coretest.Equal(t, "pages", s.g.links["f"].count("labels"), 1)
	s.expectLabels("o", 9, "oldest")
	coretest.Equal(t, "pages", s.g.links["f"].count("labels"), 3)
}

func TestAtLeastTenThousandRefusedLabelsAreRememberedAndAtMostTwice(t *testing.T) {
	s := newScript(t)
	for i := range 20_001 {
		s.g.NoteAborted(s.table(1), fmt.Sprint(i))
	}
	s.expectState("9999", net.LabelUnknown)
	s.expectState("10000", net.LabelAborted)
}

func TestWithNoLeaderALabelHasNoStatus(t *testing.T) {
	s := newScript(t)
	s.f.leader.Retire()
	s.env.Run(0)
	status := s.status("a")
	s.env.Run(times.Decision)
	status.expect(core.ErrUnavailable)
}

func TestASearchMatchesOneListOfLabelsAtATime(t *testing.T) {
	s := newScript(t)
	s.b1.claim("a", net.LabelAccepted)
	slowly := func(string) bool {
		s.env.Spend(time.Second)
		return true
	}
	labels := begin(s, func(done func([]net.LabelStatus, error)) { s.g.Labels(1, slowly, 9, done) })
	labels.expectWaiting()
	s.env.Run(time.Second)
	labels.expect(nil)
}
