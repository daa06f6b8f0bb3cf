package peer_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

func (n *node) submit(load backend.Load) *outcome[peer.Result] {
	return begin(n.script, func(done func(peer.Result, error)) {
		n.Submit(load, func(result peer.Result) { done(result, result.Err) })
	})
}

func (n *node) nameRowset(table net.TableID) *outcome[string] {
	return begin(n.script, func(done func(string, error)) { n.NewRowsetName(table, done) })
}

func TestALoadGoesToItsTablesOwnerOnce(t *testing.T) {
	s := newScript(t)
	load := backend.Load{Table: s.table(2), Mode: backend.Async, Label: "a", TwoPhase: true, Block: net.Block{Rows: 1}}
	for _, n := range []*node{s.b1, s.b2} {
		coretest.Equal(t, "result", n.submit(load).expect(nil), peer.Result{Result: backend.Result{Txn: 7}, Owner: 2})
	}
	coretest.Equal(t, "loads", s.b2.stub.loads, []backend.Load{load, load})
	coretest.Equal(t, "the owner dialled itself", s.b2.links["b2"] != nil, false)
	addresses := begin(s, func(done func(peer.Addresses, error)) { s.b1.ReachOwner(2, "", done) })
	coretest.Equal(t, "addresses", addresses.expect(nil), peer.Addresses{Cluster: "b2"})
	begin(s, func(done func(peer.Addresses, error)) { s.b1.ReachOwner(9, "", done) }).expect(net.ErrNotSent)

	s.b1.links["b2"].back.held = true
	lost := s.b1.submit(load)
	s.b1.links["b2"].cut()
	lost.expect(core.ErrUnknown)
}

func TestAmongSeveralOwnersALabelPicksOneAndElseTheNodeItself(t *testing.T) {
	s := newScript(t)
	spread := s.create(net.Table{Grouping: net.Grouping{Backends: 2}})
	owners := map[net.NodeID]bool{}
	for i := range 8 {
		load := backend.Load{Table: spread, Label: fmt.Sprint(i)}
		owner := s.b1.submit(load).expect(nil).Owner
		coretest.Equal(t, "the owner of a resend", s.b2.submit(load).expect(nil).Owner, owner)
		owners[owner] = true
	}
	coretest.Equal(t, "owners used", len(owners), 2)
	for _, n := range []*node{s.b1, s.b2} {
		coretest.Equal(t, "the owner of an unlabelled load", n.submit(backend.Load{Table: spread}).expect(nil).Owner, n.id)
	}
	s.g.submit(backend.Load{Table: spread}).expect(nil)
}

func TestARefusalKeepsItsKindOnTheWay(t *testing.T) {
	s := newScript(t)
	load := backend.Load{Table: s.table(2)}
	for _, kind := range []error{core.ErrUnknown, core.ErrUnavailable, core.ErrNotFound, core.ErrChanged} {
		s.b2.stub.refusal = fmt.Errorf("because: %w", kind)
		s.b1.submit(load).expect(kind)
	}
	s.b2.stub.refusal = problem.New(problem.NotSupported, "not yet")
	coretest.Equal(t, "code", problem.CodeOf(s.b1.submit(load).err), problem.NotSupported)
	holder := net.LabelStatus{Label: "a", State: net.LabelVisible}
	s.b2.stub.refusal = &backend.LabelError{Holder: holder}
	taken, _ := errors.AsType[*backend.LabelError](s.b1.submit(load).err)
	coretest.Equal(t, "holder", taken.Holder, holder)
}

func TestALoadThatWentNowhereIsTriedAgainWhileThereIsPatience(t *testing.T) {
	for name, hinder := range map[string]func(*script){
		"it is turned away":    func(s *script) { s.b2.stub.refusal = core.ErrNotOwner },
		"its owner is away":    func(s *script) { s.b2.unreachable = errNoHost },
		"its owner is closing": func(s *script) { s.b2.BackendClosing() },
		"it has no owner":      func(s *script) { s.b2.stub.stuck = true; mustAsk(s, peer.Decommission, 2) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			hinder(s)
			waiting := s.b1.submit(backend.Load{Table: s.table(2)})
			s.env.Run(times.Patience)
			waiting.expectWaiting()
			s.env.Run(times.Pause)
			waiting.expect(core.ErrUnavailable)
		})
	}
}

func TestALoadWaitsForATableThatIsNewButNotForADroppedOne(t *testing.T) {
	s := newScript(t)
	dropped := s.table(2)
	mustAsk(s, peer.DropTable, 2)
	s.b1.submit(backend.Load{Table: dropped}).expect(core.ErrNotFound)
	early := s.b1.submit(backend.Load{Table: &net.Table{ID: 3}})
	s.create(net.Table{})
	s.env.Run(times.Pause/64 - 1)
	early.expectWaiting()
	s.env.Run(1)
	early.expect(nil)
}

func TestABackendTakesOnlyAForwardedLoadThatItCanRead(t *testing.T) {
	s := newScript(t)
	starting := s.add("b3", 3)
	s.env.Run(0)
	for _, load := range []wire.Forward{{Backend: 2, Table: 1}, {Backend: 1, Table: 9}, {Backend: 1, Table: 1, Revision: 2}, {Backend: 1, Table: 1, Mode: 3}} {
		want := core.ErrNotOwner.Error()
		if load.Mode != 0 {
			want = "knows no mode 3"
		}
		var answers []*wire.Forwarded
		s.b1.TakeForwarded(&load, func(answer *wire.Forwarded) { answers = append(answers, answer) })
		coretest.Says(t, errors.New(answers[0].Failure.Message), want)
	}
	starting.TakeForwarded(&wire.Forward{Backend: 3, Table: 1}, func(*wire.Forwarded) {})
	coretest.Equal(t, "loads taken", len(s.b1.stub.loads)+len(starting.stub.loads), 0)
}

func TestALentNameIsGivenUpWithItsLinkUnlessItWasSubmitted(t *testing.T) {
	s := newScript(t)
	submitted := s.b1.nameRowset(2).expect(nil)
	abandoned := s.b1.nameRowset(2).expect(nil)
	lost := s.b1.nameRowset(2).expect(nil)
	coretest.Equal(t, "a name from the node's own backend", s.b2.nameRowset(2).expect(nil), "t2-n2-e1-4")
	s.store.Add(abandoned)
	coretest.Equal(t, "owner", s.b1.submit(backend.Load{Table: s.table(2), Rowset: &net.Rowset{Name: submitted}}).expect(nil).Owner, 2)
	s.b1.AbandonRowset(abandoned)
	s.env.Run(0)
	coretest.Equal(t, "rowsets", s.store.Names(), nil)
	coretest.Equal(t, "names given up", s.b2.stub.abandoned, []string{abandoned})
	s.b1.links["b2"].cut()
	coretest.Equal(t, "names given up", s.b2.stub.abandoned, []string{abandoned, lost})
}

func TestANameWhoseAnswerIsLostIsAskedForAgain(t *testing.T) {
	s := newScript(t)
	s.b1.nameRowset(2).expect(nil)
	s.b1.links["b2"].back.held = true
	name := s.b1.nameRowset(2)
	s.b1.links["b2"].cut()
	s.env.Run(times.Pause)
	coretest.Equal(t, "name", name.expect(nil), "t2-n2-e1-3")
}

func TestAStreamedLoadThatItsBackendTurnsAwayIsRemovedAndNotRetried(t *testing.T) {
	s := newScript(t)
	name := s.b2.nameRowset(2).expect(nil)
	s.store.Add(name)
	s.b2.stub.refusal = core.ErrNotOwner
	var results []error
	s.b2.Submit(backend.Load{Table: s.table(2), Rowset: &net.Rowset{Name: name}}, func(result peer.Result) { results = append(results, result.Err) })
	coretest.Equal(t, "names given up inside the backend's callback", s.b2.stub.abandoned, nil)
	s.env.Run(times.Patience)
	coretest.Equal(t, "results", results, []error{core.ErrUnavailable})
	coretest.Equal(t, "rowsets", s.store.Names(), nil)
}
