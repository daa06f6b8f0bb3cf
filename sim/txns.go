package sim

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// txns is the part of Once that says that a transaction id is never given twice: not in two leases, and not to two groups.
type txns struct {
	leases []net.Leased
	groups map[net.TxnID]groupAt
}

type groupAt struct {
	backend net.NodeID
	mark    net.Mark
}

func (w *world) checkLease(lease net.Leased) {
	for _, earlier := range w.txns.leases {
		if lease.First < earlier.End && earlier.First < lease.End {
			w.fail("Once", "the transaction ids %v are leased after %v", lease, earlier)
		}
	}
	w.txns.leases = append(w.txns.leases, lease)
}

func (w *world) checkTxn(event core.Event) {
	group := groupAt{event.Backend, event.Mark}
	if earlier, given := w.txns.groups[event.Txn]; given && earlier != group || event.Txn == 0 {
		w.fail("Once", "the transaction id %d is given to %v, after %v", event.Txn, group, earlier)
	}
	w.txns.groups[event.Txn] = group
}
