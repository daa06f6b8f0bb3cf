package peer_test

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// expectNotices checks those since it was last called.
func (n *node) expectNotices(kinds ...peer.NoticeKind) {
	n.script.Helper()
	var got []peer.NoticeKind
	for _, notice := range n.notices {
		got = append(got, notice.Kind)
	}
	coretest.Equal(n.script, "notices of "+n.address, got, kinds)
	n.notices = nil
}

func TestAWatchReturnsOnlyWithNews(t *testing.T) {
	s := newScript(t)
	coretest.Equal(t, "notices", s.b1.notices, []peer.Notice{{Kind: peer.LeaderFound, Address: "f", Term: 1}})
	before := s.b1.links["f"].count("watch")
	s.env.Run(time.Minute)
	mustAsk(s, peer.CreateDatabase, "e")
	coretest.Equal(t, "watches of the leader", s.b1.links["f"].count("watch"), before+1)
	coretest.Equal(t, "watches of the standby", s.b1.links["g"].count("watch"), 2)
	for _, n := range s.nodes {
		coretest.Equal(t, "the catalog of "+n.address, n.Catalog(), s.f.leader.Catalog())
	}
}

func TestALateBackendGetsTheCatalogFromItsWatchAndTakesEachVersionOnce(t *testing.T) {
	s := newScript(t)
	var versions []uint64
	late := s.add("b3", 3, func(c *peer.Config) {
		c.TookCatalog = func(catalog *net.Catalog) { versions = append(versions, catalog.Version) }
	})
	s.env.Run(time.Second)
	newest := s.f.Catalog().Version
	coretest.Equal(t, "the backend's catalog", late.stub.catalog.Version, newest)
	late.stub.catalog = &net.Catalog{Version: newest + 1}
	s.env.Run(time.Second)
	coretest.Equal(t, "versions taken", versions, []uint64{0, newest, newest + 1})
}

func TestAFrontendOutOfReachIsReportedOnceUntilItIsHeardAgain(t *testing.T) {
	s := newScript(t)
	s.b1.notices = nil
	for range 2 {
		s.f.unreachable = errNoHost
		s.b1.links["f"].cut()
		s.env.Run(5*times.Pause + 1)
		s.f.unreachable = nil
		s.env.Run(times.Pause - 2)
		s.b1.expectNotices(peer.OutOfReach)
		s.env.Run(1)
		s.b1.expectNotices(peer.LeaderFound)
	}
}

func TestANodeThatDoesNotBelongIsTold(t *testing.T) {
	s := newScript(t)
	foreign := s.add("b3", 3, func(c *peer.Config) { c.Shared = core.Dir(s.sharedDisk, "/other") })
	mistaken := s.add("b4", 4, func(c *peer.Config) { c.Frontends = []string{"b1"} })
	s.env.Run(0)
	coretest.Equal(t, "the catalog on other storage", foreign.Catalog().Version, 0)
	foreign.expectNotices(peer.Refused, peer.OutOfReach)
	coretest.Says(t, mistaken.notices[0].Err, "it is a backend")

	s.b1.notices = nil
	s.g.unreachable = net.ErrRefused
	s.b1.links["g"].cut()
	s.env.Run(times.Pause)
	s.b1.expectNotices(peer.OutOfReach, peer.Refused)
}

func TestStorageThatFailsKeepsOutOnlyThoseWhoHaveNotSeenItsMark(t *testing.T) {
	s := newScript(t)
	s.b1.notices = nil
	s.sharedDisk.Fail("open")
	late := s.add("b3", 3)
	s.b1.links["f"].cut()
	s.env.Run(2 * times.Pause)
	s.b1.expectNotices(peer.OutOfReach, peer.LeaderFound)
	late.expectNotices(peer.OutOfReach)
}

func TestLeadersShareOneFinishedMark(t *testing.T) {
	s := newEmptyScript(t)
	f := s.add("f", 0)
	for _, name := range []string{"other", "storage-0.tmp"} {
		coretest.Equal(t, "write", afero.WriteFile(s.sharedDisk, "/shared/"+name, nil, 0o600), nil)
	}
	for _, call := range []string{"mkdir", "sync "} {
		s.sharedDisk.Fail(call)
		s.tryElect(f).expect(syscall.EIO)
		coretest.Equal(t, "leading", f.Leading(), false)
	}
	s.sharedDisk.Before = nil
	s.elect(f)
	s.elect(s.add("g", 0))
	names, _ := fs.List(s.sharedDisk, "/shared")
	coretest.Equal(t, "files", len(names), 3)
}

func TestCallsGoToTheHighestTermAndADeposedLeaderStepsDown(t *testing.T) {
	s := newScript(t)
	s.f.notices = nil
	s.elect(s.g)
	mustAsk(s, peer.CreateDatabase, "e")
	coretest.Equal(t, "calls to the successor", s.b1.links["g"].count("create-database"), 1)
	coretest.Equal(t, "the old one leads", s.f.Leading(), true)

	stale := begin(s, func(done func(peer.Nothing, error)) { peer.CreateDatabase.Ask(s.f.Peer, "x", done) })
	stale.expect(core.ErrUnknown)
	s.f.expectNotices(peer.LeaderFound, deposed)
	coretest.Equal(t, "the old one leads", s.f.Leading(), false)

	// With the successor out of reach, nobody goes back to the old one.
	s.g.unreachable = errNoHost
	s.b1.links["g"].cut()
	ask(s, peer.CreateDatabase, "y").expectWaiting()
	coretest.Equal(t, "calls to the old one", s.b1.links["f"].count("create-database"), 1)
}

func TestARetiredLeaderDoesNothingMore(t *testing.T) {
	s := newScript(t)
	s.b1.stub.stuck = true
	owed := ask(s, peer.TruncateTable, 1)
	s.f.leader.CreateDatabase("e", func(error) { t.Error("a retired leader finished a change") })
	s.f.leader.Retire()
	s.env.Events = nil
	s.b1.stub.received = nil
	s.env.Run(time.Minute)
	owed.expect(core.ErrUnknown)
	coretest.Equal(t, "events", s.env.Events, nil)

	retired := s.f.leader
	s.elect(s.f)
	s.b1.Peer.Send(net.Message{From: 1, Body: &net.Heartbeat{Epoch: 1, CatalogVersion: 1 << 20}})
	s.env.Run(0)
	s.b1.stub.received = nil
	retired.Receive(net.Message{From: 1, Body: &net.Heartbeat{}})
	retired.Retire()
	s.env.Run(0)
	coretest.Equal(t, "messages", s.b1.stub.received, nil)
	coretest.Equal(t, "its successor leads", s.f.Leading(), true)
}

func TestTheLeaderSendsOverTheLinkThatItLastHeardABackendOn(t *testing.T) {
	s := newScript(t)
	old := s.b1.links["f"]
	hooks := len(old.back.hooks)
	heartbeat := net.Message{From: 1, Body: &net.Heartbeat{Epoch: 1, CatalogVersion: 1 << 20}}
	old.Send(heartbeat)
	s.env.Run(0)
	coretest.Equal(t, "hooks after another message", len(old.back.hooks), hooks)

	newer := &link{to: s.f, back: &link{to: s.b1, held: true}}
	newer.back.back = newer
	newer.Send(heartbeat)
	s.env.Run(0)
	old.cut()
	s.f.Peer.Send(net.Message{To: 1})
	newer.cut()
	s.f.Peer.Send(net.Message{To: 1})
	coretest.Equal(t, "messages on the newer link", len(newer.back.queued), 1)

	s.b2.stub.received = nil
	s.b2.Deliver(newer, net.Message{To: 1, Body: &net.Flushed{}})
	s.g.Deliver(newer, heartbeat)
	coretest.Equal(t, "another's messages", s.b2.stub.received, nil)
}

func TestADefinitionReturnsOnceEveryNodeHasIt(t *testing.T) {
	for name, release := range map[string]func(*script){
		"it hears":        func(s *script) { s.b2.links["f"].back.resume() },
		"its link breaks": func(s *script) { s.b2.links["f"].cut() },
		"time runs out":   func(s *script) { s.env.Run(1) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t)
			s.b2.links["f"].back.held = true
			made := ask(s, peer.CreateDatabase, "e")
			refused := ask(s, peer.CreateDatabase, "e")
			mustAsk(s, peer.TruncateTable, 1)
			s.env.Run(times.Spread - 1)
			made.expectWaiting()
			refused.expectWaiting()
			release(s)
			made.expect(nil)
			refused.expect(core.ErrExists)
			s.b2.links["f"].back.resume()
			s.env.Run(time.Minute)
			expectAllServed(s)
		})
	}
}

// expectAllServed fills the leader with calls, to check that it counts only the watches beside them.
func expectAllServed(s *script) {
	s.Helper()
	var waits []*outcome[peer.Nothing]
	for range 100 - len(s.nodes) {
		waits = append(waits, ask(s, peer.AwaitVersion, peer.Awaited{Table: 2, Version: 9}))
	}
	coretest.Equal(s, "a call was refused", slices.ContainsFunc(waits, func(o *outcome[peer.Nothing]) bool { return o.done }), false)
	coretest.Says(s, ask(s, peer.Flush, 1).err, "serving its limit")
	s.env.Run(times.AwaitVersion)
	waits[0].expect(nil)
}

func TestASecondWatchOnALinkEndsTheFirst(t *testing.T) {
	s := newScript(t)
	s.b1.notices = nil
	// This process shares b1's link, as a watch does that starts over.
	s.add("b3", 3, func(c *peer.Config) { c.Network, c.Frontends = s.b1, []string{"f"} })
	s.env.Run(0)
	coretest.Says(t, s.b1.notices[0].Err, "the watch has ended")
}

func TestAWatchWhoseLinkBreaksNoLongerCountsAsServed(t *testing.T) {
	s := newScript(t)
	s.b2.links["f"].cut()
	s.env.Run(times.Pause)
	expectAllServed(s)
}

func TestADefinitionThatGaveUpOnANodeIsNotAnsweredAgainWhenItHears(t *testing.T) {
	s := newScript(t)
	s.b2.links["f"].back.held = true
	made := ask(s, peer.CreateDatabase, "e")
	s.env.Run(times.Spread)
	s.b2.links["f"].back.resume()
	made.expect(nil)
}

func TestRetiringForgetsTheBackendsLinksAndFailsCallsInALaterEvent(t *testing.T) {
	s := newScript(t)
	s.b1.stub.stuck = true
	owed := begin(s, func(done func(peer.Nothing, error)) { peer.TruncateTable.Ask(s.f.Peer, 1, done) })
	s.b1.stub.received = nil
	s.f.leader.Retire()
	owed.expectWaiting()
	s.f.Peer.Send(net.Message{To: 1, Body: &net.Flushed{}})
	s.env.Run(0)
	owed.expect(core.ErrUnknown)
	coretest.Equal(t, "messages", s.b1.stub.received, nil)
}

func TestALeaderWatchesOneLinkForEachBackend(t *testing.T) {
	s := newScript(t)
	links := []*link{{to: s.b1}, {to: s.b1}}
	for i := range 6 {
		s.f.Deliver(links[i%2], net.Message{From: 1, Body: &net.Flushed{}})
	}
	coretest.Equal(t, "watches", []int{len(links[0].hooks), len(links[1].hooks)}, []int{0, 1})
	s.f.leader.Retire()
	coretest.Equal(t, "watches after it has retired", len(links[1].hooks), 0)
}
