package peer_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

func TestACallWaitsForALeaderWhileItHasPatience(t *testing.T) {
	s := newScript(t)
	s.f.leader.Retire()
	s.env.Run(0)
	early := ask(s, peer.CreateDatabase, "e")
	coretest.Equal(t, "calls to a standby", s.b1.links["g"].count("create-database"), 0)
	s.env.Run(times.Patience)
	early.expectWaiting()
	late := ask(s, peer.CreateDatabase, "e")
	s.env.Run(times.Pause)
	early.expect(core.ErrUnavailable)
	s.elect(s.g)
	s.env.Run(times.Pause)
	late.expect(nil)
}

func TestOnlyAReadIsSentAgainAfterItsAnswerIsLost(t *testing.T) {
	s := newScript(t)
	s.b1.links["f"].back.held = true
	write := ask(s, peer.TruncateTable, 2)
	read := ask(s, peer.Flush, 2)
	s.b1.links["f"].cut()
	write.expect(core.ErrUnknown)
	s.env.Run(3 * times.Pause)
	read.expect(nil)

	// The watch has yet to notice this one.
	dead := s.b1.links["f"]
	dead.broken = true
	unsent := ask(s, peer.TruncateTable, 2)
	dead.cut()
	s.env.Run(3 * times.Pause)
	unsent.expect(nil)
}

func TestACallThatIsNotDecidedInTimeEndsOnceAsUnknown(t *testing.T) {
	s := newScript(t)
	s.b1.links["f"].held = true
	slow := ask(s, peer.Flush, 2)
	s.env.Run(times.Decision - 1)
	slow.expectWaiting()
	s.env.Run(1)
	slow.expect(core.ErrUnknown)
	s.b1.links["f"].resume()
}

func TestEachCommandReportsItsFrontendsRefusal(t *testing.T) {
	s := newScript(t)
	ask(s, peer.AlterTable, peer.Alteration{Old: &net.Table{ID: 1}}).expect(core.ErrChanged)
	ask(s, peer.SetAccounts, peer.AccountsChange{Old: []byte("other")}).expect(core.ErrChanged)
	ask(s, peer.DropTable, 9).expect(core.ErrNotFound)
}

func TestAQuestionThatCannotBeReadIsRefused(t *testing.T) {
	for method, want := range map[string]string{"later": "a release that has no", "flush": "EOF"} {
		_, refusal := peer.DecodeQuestion(&wire.Call{Method: method})
		coretest.Says(t, errors.New(refusal.Failure.Message), want)
	}
	if _, err := (peer.Question{Method: "flush"}).DecodeAnswer(&wire.Returned{}); err == nil {
		t.Error("an empty answer was read")
	}
}

func TestASingleProcessNeedsNoNetworkAndItsBackendIsAlwaysAlive(t *testing.T) {
	s := newEmptyScript(t)
	s.b1 = s.add("all", 1, func(c *peer.Config) { c.Network, c.Frontends, c.Shared = nil, nil, nil })
	s.elect(s.b1)
	s.b1.leader.Receive(net.Message{From: 1, Body: &net.Register{Nonce: 1}})
	s.b1.leader.Receive(net.Message{From: 2, Body: &net.Register{Nonce: 1}})
	s.env.Run(time.Hour + 1)
	var alive []bool
	for _, member := range mustAsk(s, peer.ListMembers, peer.Nothing{}) {
		alive = append(alive, member.Alive)
	}
	coretest.Equal(t, "alive", alive, []bool{true, false})

	o := &outcome[peer.Nothing]{t: t}
	peer.CreateDatabase.Ask(s.b1.Peer, "d", func(_ peer.Nothing, err error) {
		coretest.Equal(t, "databases at the answer", len(s.b1.Catalog().Databases), 1)
		o.set(peer.Nothing{}, err)
	})
	s.env.Run(0)
	o.expect(nil)
}

func TestMembersAndMeasuresDescribeTheCluster(t *testing.T) {
	s := newScript(t)
	s.commit(net.Commit{Table: 1, Rowset: &net.Rowset{Name: "t1-n1-e1-1", Rows: 5, Bytes: 50}})
	s.commit(net.Commit{Table: 1, Rowset: &net.Rowset{Name: "t1-n1-e1-2"}})
	s.commit(net.Commit{Table: 1, Blocks: []net.Block{{Rows: 1, Data: []byte("row")}}})
	s.b2.stub.stuck = true
	mustAsk(s, peer.Decommission, 2)
	coretest.Equal(t, "members", mustAsk(s, peer.ListMembers, peer.Nothing{}), []peer.Member{
		{ID: 1, Addresses: peer.Addresses{Cluster: "b1"}, Alive: true, Owned: []net.TableID{1}},
		{ID: 2, Addresses: peer.Addresses{Cluster: "b2"}, Alive: true, Leaving: true, Draining: []net.TableID{2}},
	})
	coretest.Equal(t, "tables", mustAsk(s, peer.Measure, peer.Nothing{}).Tables, map[net.TableID]peer.TableMeasures{
		1: {Version: 3, Rowsets: 2, Rows: 6, RowsetBytes: 50, InlineBytes: 3}, 2: {},
	})
}

// readers each pin table 1, and return the way to release it.
var readers = map[string]func(*script) *outcome[func()]{
	"snapshot": func(s *script) *outcome[func()] {
		return pin(s, func(done func(peer.Pinned[[]frontend.View], error)) { s.b1.Snapshot([]net.TableID{1}, done) })
	},
	"histories": func(s *script) *outcome[func()] {
		return pin(s, func(done func(peer.Pinned[[]frontend.History], error)) { s.b1.Histories([]net.TableID{1}, 0, done) })
	},
	"deletion": func(s *script) *outcome[func()] {
		return pin(s, func(done func(peer.Pinned[frontend.Deletion], error)) { s.b1.BeginDeletion(1, false, false, done) })
	},
	"image": func(s *script) *outcome[func()] { return pin(s, s.b1.Image) },
}

func pin[T any](s *script, take func(func(peer.Pinned[T], error))) *outcome[func()] {
	return begin(s, func(done func(func(), error)) {
		take(func(pinned peer.Pinned[T], err error) { done(pinned.Release, err) })
	})
}

func TestAPinLastsUntilItIsReleasedOrItsReaderFallsSilent(t *testing.T) {
	for name, read := range readers {
		for _, silent := range []bool{false, true} {
			s := newScript(t)
			s.commit(net.Commit{Table: 1, Rowset: &net.Rowset{Name: "t1-n1-e1-1"}})
			release := read(s).expect(nil)
			mustAsk(s, peer.DropTable, 1)
			s.f.notices = nil
			s.env.Run(3 * times.PinLease)
			link := s.b1.links["f"]
			link.held = silent
			s.env.Run(times.PinLease - 1)
			coretest.Equal(t, "rowsets under a "+name, s.store.Names(), []string{"t1-n1-e1-1"})
			if silent {
				s.env.Run(1)
				s.f.expectNotices(peer.PinLapsed)
				coretest.Equal(t, "rowsets after the lease", s.store.Names(), nil)
			}
			release()
			release()
			link.resume()
			coretest.Equal(t, "rowsets after the release", s.store.Names(), nil)
			renewals := link.count("renew-pin")
			s.env.Run(2 * times.PinLease)
			s.f.expectNotices()
			coretest.Equal(t, "renewals", link.count("renew-pin"), renewals)
			expectAllServed(s)
		}
	}
}

func TestAReadGivesWhatItWasAskedForOrAnError(t *testing.T) {
	s := newScript(t)
	s.commit(net.Commit{Table: 1, Rowset: &net.Rowset{Name: "t1-n1-e1-1"}})
	s.commit(net.Commit{Table: 1, Rowset: &net.Rowset{Name: "s"}})
	want := s.f.leader.Published()[0]
	views := begin(s, func(done func(peer.Pinned[[]frontend.View], error)) { s.b1.Snapshot([]net.TableID{1}, done) })
	coretest.Equal(t, "views", views.expect(nil).Value, []frontend.View{want.View})
	histories := begin(s, func(done func(peer.Pinned[[]frontend.History], error)) { s.b1.Histories([]net.TableID{1}, 1, done) })
	coretest.Equal(t, "histories", histories.expect(nil).Value, []frontend.History{want.Since(1)})

	mustAsk(s, peer.DropTable, 1)
	readers["snapshot"](s).expect(core.ErrNotFound)
	readers["histories"](s).expect(core.ErrNotFound)
	readers["deletion"](s).expect(core.ErrNotFound)
	s.b2.stub.stuck = true
	unflushed := readers["image"](s)
	s.env.Run(time.Second)
	unflushed.expect(core.ErrUnavailable)
}

func TestAnImageCanBeReadUntilItIsReleased(t *testing.T) {
	s := newScript(t)
	s.commit(net.Commit{Table: 1, Rowset: &net.Rowset{Name: "t1-n1-e1-1"}})
	pinned := begin(s, s.b1.Image).expect(nil)
	image := pinned.Value
	data := mustAsk(s, peer.ReadImage, peer.ImagePiece{Pin: image.Pin})
	read, err := frontend.ReadImage("image", data)
	coretest.Equal(t, "error", err, nil)
	coretest.Equal(t, "rowsets", slices.Concat(image.Rowsets, read.Rowsets()), []*net.Rowset{{Name: "t1-n1-e1-1"}, {Name: "t1-n1-e1-1"}})
	for _, offset := range []int64{-1, image.Bytes} {
		ask(s, peer.ReadImage, peer.ImagePiece{Pin: image.Pin, Offset: offset}).expect(core.ErrUnavailable)
	}
	pinned.Release()
	ask(s, peer.ReadImage, peer.ImagePiece{Pin: image.Pin}).expect(core.ErrUnavailable)
}

func TestTheClockIsReadAndSetAtTheLeader(t *testing.T) {
	s := newScript(t)
	for _, trust := range []*peer.Call[peer.Nothing, peer.Nothing]{peer.ForgetClock, peer.AcceptClock} {
		before := mustAsk(s, peer.ReadClock, peer.Nothing{}).Trusted
		s.env.Skew += time.Hour
		s.kv.Before = func() error {
			s.env.Spend(time.Millisecond)
			return nil
		}
		trusted := ask(s, trust, peer.Nothing{})
		trusted.expectWaiting()
		s.kv.Before = nil
		s.env.Run(time.Millisecond)
		trusted.expect(nil)
		after := mustAsk(s, peer.ReadClock, peer.Nothing{}).Trusted
		coretest.Equal(t, "the trusted time jumped", after-before >= core.Time(time.Hour.Microseconds()), true)
	}
}

func TestADeletionThatBeginsAfterItsCallerHasGivenUpEndsAtOnce(t *testing.T) {
	s := newScript(t)
	impatient := s.add("b3", 3, func(c *peer.Config) { c.Decision = time.Second })
	s.env.Run(0)
	open := func(n *node) *outcome[peer.Pinned[frontend.Deletion]] {
		return begin(s, func(done func(peer.Pinned[frontend.Deletion], error)) { n.BeginDeletion(1, false, false, done) })
	}
	first := open(s.b1).expect(nil)
	late := open(impatient)
	s.env.Run(time.Second)
	late.expect(core.ErrUnknown)
	first.Release()
	open(s.b1).expect(nil)
}
