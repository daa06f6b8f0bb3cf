package backend_test

import (
	"errors"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

// newCrowdedScript has a commit under way that holds 600 of 1,000 bytes of memory.
func newCrowdedScript(t *testing.T) *script {
	s := newScript(t, func(c *backend.Config) { c.MemoryLimit = 1000 })
	s.holding = true
	s.write(1, backend.Off, 600)
	return s
}

func TestLoadsWaitForMemoryInOrder(t *testing.T) {
	s := newCrowdedScript(t)
	large := s.write(2, backend.Async, 401)
	small := s.write(2, backend.Async, overhead)
	s.expectWaiting(large)
	s.expectWaiting(small)
	s.expectSeen(core.LoadWaited, 2)
	s.release()
	s.expect(small, nil)
	s.holding = false
	s.env.Run(interval)
	s.expectCommitted(2, 401, overhead)
}

func TestALoadThatJustFitsDoesNotWait(t *testing.T) {
	s := newCrowdedScript(t)
	s.expect(s.write(2, backend.Async, 400), nil)
	s.expectSeen(core.LoadWaited, 0)
}

func TestALoadThatWaitsTooLongMakesWayForTheNext(t *testing.T) {
	s := newCrowdedScript(t)
	large := s.write(2, backend.Async, 401)
	s.env.Run(s.config.AdmissionTimeout - 1)
	small := s.write(2, backend.Async, 100)
	s.expectWaiting(large)
	s.env.Run(1)
	s.expect(large, core.ErrUnavailable)
	s.expect(small, nil)
	s.expectMemory(700)
}

func TestALoadThatWaitedKeepsItsLabelPastTheTimeout(t *testing.T) {
	s := newCrowdedScript(t)
	s.write(1, backend.Off, 400)
	waited := s.writeLabelled(2, backend.Async, "a")
	s.release()
	s.expect(waited, nil)
	s.env.Run(s.config.AdmissionTimeout)
	_, claimed := s.Claim(1, "a")
	coretest.Equal(t, "claimed", claimed, true)
}

func TestOpenGroupsAreSealedOnlyIfTheyKeepALoadOut(t *testing.T) {
	for size, seals := range map[int][]string{900: nil, 901: {"t2 x1 memory pressure"}} {
		s := newCrowdedScript(t)
		s.env.Events = nil
		s.write(2, backend.Async, 100)
		s.expectWaiting(s.write(3, backend.Async, size))
		s.expectSeals(seals...)
	}
}

func TestALoadLargerThanMemoryGetsInAlone(t *testing.T) {
	s := newCrowdedScript(t)
	huge := s.write(2, backend.Async, 5000)
	s.expectWaiting(huge)
	s.release()
	s.expect(huge, nil)
}

func TestAHigherLimitLetsWaitingLoadsIn(t *testing.T) {
	s := newCrowdedScript(t)
	waiting := s.write(2, backend.Async, 500)
	s.SetMemoryLimit(1100)
	s.env.Run(0)
	s.expect(waiting, nil)
}

func TestCloseRefusesWaitingAndLaterLoads(t *testing.T) {
	s := newCrowdedScript(t)
	waiting := s.write(2, backend.Async, 500)
	s.Close(func(error) {})
	s.expect(waiting, core.ErrUnavailable)
	s.expect(s.write(2, backend.Async, 100), core.ErrUnavailable)
	s.expect(s.writeLabelled(2, backend.Async, "a"), core.ErrUnavailable)
	coretest.Equal(t, "questions about labels", coretest.Bodies[*net.CheckLabel](s.env), nil)
}

func TestOnlyLoadsOfOwnedTablesAreTaken(t *testing.T) {
	s := newScript(t)
	moved, dropped, future := s.load(2, backend.Async, 100), s.load(3, backend.Async, 100), s.load(1, backend.Async, 100)
	future.Table = &net.Table{ID: 4}
	older := s.catalog
	s.changeCatalog(func(c *net.Catalog) {
		c.Tables = c.Tables[:2]
		c.Placements = []net.Placement{c.Placements[0], {Owners: []net.NodeID{2}, Draining: []net.NodeID{self}}}
	})
	s.Receive(net.Message{Body: &net.CatalogChanged{Catalog: older}})
	s.expect(s.submit(moved), core.ErrNotOwner)
	s.expect(s.submit(dropped), core.ErrNotFound)
	s.expect(s.submit(future), core.ErrNotOwner)
	s.expectAtRest()
}

func TestAStreamedLoadMustHaveBeenNamedByThisProcess(t *testing.T) {
	s := newScript(t)
	beforeRestart := s.NewRowsetName(1)
	s.restart()
	elsewhere := core.RowsetName{Table: 1, Node: 2, Epoch: s.epoch, Serial: 1}.String()
	own := s.NewRowsetName(1)
	for name, want := range map[string]error{beforeRestart: core.ErrUnavailable, elsewhere: core.ErrUnavailable, own: nil} {
		s.store.Add(name)
		s.expect(s.submit(backend.Load{Table: s.catalog.Tables[0], Mode: backend.Sync, Rowset: &net.Rowset{Name: name}}), want)
	}
	coretest.Equal(t, "rowsets", s.store.Names(), []string{own})
}

func TestTransactionIDsAreFetchedAtHalfOfALease(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.LeaseSize = 4 })
	var leases []int
	for txn := range net.TxnID(7) {
		coretest.Equal(t, "transaction", s.write(1, backend.Off, 100).Txn, txn+1)
		leases = append(leases, len(coretest.Bodies[*net.Lease](s.env)))
	}
	coretest.Equal(t, "leases after each load", leases, []int{1, 2, 2, 2, 2, 3, 3})
}

func TestLoadsWaitForTransactionIDs(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.LeaseSize, c.AdmissionTimeout = 2, interval })
	answerEach[*net.Lease](s, &net.Unavailable{})
	s.write(1, backend.Off, 100)
	s.write(1, backend.Off, 100)
	waiting := s.write(1, backend.Off, 100)
	s.answer = nil
	s.env.Run(retry - 1)
	s.expectWaiting(waiting)
	coretest.Equal(t, "requests", len(coretest.Bodies[*net.Lease](s.env)), 2)
	s.env.Run(1)
	coretest.Equal(t, "transaction", waiting.Txn, 3)
}

func holderIn(o *outcome) net.LabelStatus {
	if taken, ok := errors.AsType[*backend.LabelError](o.Err); ok {
		return taken.Holder
	}
	return net.LabelStatus{}
}

func TestALabelIsClaimedInItsDatabaseUntilTheCommit(t *testing.T) {
	s := newScript(t)
	s.holding = true
	s.writeLabelled(1, backend.Sync, "a")
	s.writeLabelled(2, backend.Async, "b")
	s.expect(s.writeLabelled(3, backend.Async, "a"), nil)
	want := []net.LabelStatus{
		{Label: "a", State: net.LabelRunning, Table: 1, Txn: 1}, {Label: "b", State: net.LabelAccepted, Table: 2, Txn: 2},
	}
	coretest.Equal(t, "claims", s.Claims(1), want)
	coretest.Equal(t, "holder", holderIn(s.writeLabelled(2, backend.Async, "a")), want[0])
	claim, _ := s.Claim(1, "a")
	coretest.Equal(t, "claim", claim, want[0])
	s.release()
	coretest.Equal(t, "claims", s.Claims(1), want[1:])
	_, claimed := s.Claim(1, "a")
	coretest.Equal(t, "claimed", claimed, false)
}

func TestALabelThatTheFrontendDoesNotApproveIsFreed(t *testing.T) {
	s := newScript(t)
	holder := net.LabelStatus{Label: "a", State: net.LabelVisible}
	answerEach[*net.CheckLabel](s, &net.LabelChecked{Status: holder})
	coretest.Equal(t, "holder", holderIn(s.writeLabelled(1, backend.Async, "a")), holder)
	answerEach[*net.CheckLabel](s, &net.Unavailable{})
	s.expect(s.writeLabelled(1, backend.Async, "a"), core.ErrUnavailable)
	s.answer = nil
	s.expect(s.writeLabelled(1, backend.Async, "a"), nil)
}

func TestHeartbeatsSayHowFarRowsetsAreSettled(t *testing.T) {
	s := newScript(t, func(c *backend.Config) { c.CallSends = 1000 })
	expectSettled := func(serial uint64) {
		t.Helper()
		s.env.Run(s.config.HeartbeatInterval)
		beats := coretest.Bodies[*net.Heartbeat](s.env)
		coretest.Equal(t, "settled", beats[len(beats)-1].SettledRowsets, serial)
	}
	stream := func(table *net.Table, name string) *outcome {
		return s.submit(backend.Load{Table: table, Mode: backend.Sync, Rowset: &net.Rowset{Name: name}})
	}
	abandoned, refused, submitted := s.NewRowsetName(1), s.NewRowsetName(9), s.NewRowsetName(1)
	expectSettled(0)
	s.AbandonRowset(abandoned)
	expectSettled(1)
	s.expect(stream(s.catalog.Tables[0], abandoned), core.ErrUnavailable)
	s.expect(stream(&net.Table{ID: 9}, refused), core.ErrNotOwner)
	s.holding = true
	stream(s.catalog.Tables[0], submitted)
	s.AbandonRowset(submitted)
	expectSettled(2)
	s.release()
	expectSettled(3)
}

func TestALabelledLoadOfADroppedDatabaseIsRefusedForGood(t *testing.T) {
	s := newScript(t)
	without := &net.Catalog{Version: 2, LastTable: 3}
	answerEach[*net.CheckLabel](s, &net.TableGone{Catalog: without})
	s.expect(s.writeLabelled(1, backend.Async, "a"), core.ErrNotFound)
	coretest.Equal(t, "catalog", s.Catalog(), without)
}
