package frontend

import (
	"cmp"
	"slices"

	"github.com/carpooldb/carpool/net"
)

// Decide commits or aborts a two-phase load, found by txn or, if that is 0, by label. It reports the state
// that it found, and changes only one that is precommitted.
func (f *Frontend) Decide(database net.DatabaseID, txn net.TxnID, label string, commit bool, done func(net.LabelStatus, error)) {
	decide := func(err error) {
		err = cmp.Or(err, f.unavailable())
		if err != nil {
			done(net.LabelStatus{}, err)
			return
		}
		found := f.state.loadStatus(database, txn, label)
		if found.State == net.LabelPrecommitted {
			f.record(&decided{found.Txn, commit}, func() {})
		}
		f.confirm(func() { done(found, nil) })
	}
	found := f.state.loadStatus(database, txn, label)
	if !commit || found.State != net.LabelPrecommitted {
		decide(nil)
		return
	}
	// The load takes effect now, so it must not overtake those acknowledged since its precommit.
	// Backends that were replaced are left out: what they hold has no order anyway.
	txn = found.Txn
	holders := f.state.catalog.Placement(found.Table).Holders()
	f.flushAt(slices.DeleteFunc(holders, func(id net.NodeID) bool { return f.abandoned(found.Table, id) }), found.Table, decide)
}

// abortAbandoned rolls back two-phase loads that have gone undecided for as long as labels are kept.
func (f *Frontend) abortAbandoned() {
	uptime := f.env.Now() - f.uptimeOrigin
	for len(f.state.prepared) > 0 && uptime-f.state.prepared[0].at.uptime > f.config.LabelKeep {
		f.record(&decided{txn: f.state.prepared[0].txn}, func() {})
	}
}
