package frontend

import (
	"fmt"
	"iter"

	"github.com/carpooldb/carpool/net"
)

func (f *Frontend) checkLabel(message net.Message, request *net.CheckLabel) {
	// A DROP DATABASE frees its labels, and may not be durable yet.
	if !f.state.hasDatabase(request.Database) {
		if !f.refuseIfFailing(message) {
			f.answer(message, &net.TableGone{Catalog: f.state.catalog})
		}
		return
	}
	reply := &net.LabelChecked{Status: f.state.labelStatus(request.Database, request.Label)}
	if request.TwoPhase && !reply.Status.State.Taken() && f.state.undecidedIn(request.Database) >= f.config.PrecommitLimit {
		f.rpc.Reply(message, &net.Unavailable{Reason: fmt.Sprintf(
			"the database has %d undecided two-phase loads, which is the limit: commit or abort some", f.config.PrecommitLimit)})
	} else if reply.Status.State == net.LabelUnknown && !f.config.Shared {
		f.rpc.Reply(message, reply) // No entry in flight can have made it so.
	} else if !f.refuseIfFailing(message) {
		f.answer(message, reply)
	}
}

// LoadStatus says how far a load has come: the two-phase load txn or, if that is 0, the holder of label.
func (f *Frontend) LoadStatus(database net.DatabaseID, txn net.TxnID, label string, done func(net.LabelStatus, error)) {
	status := f.state.loadStatus(database, txn, label)
	f.whenConfirmed(func(err error) { done(status, err) })
}

// Labels lists a database's labels, newest first. The list never changes, and may be walked on any thread.
func (f *Frontend) Labels(database net.DatabaseID, done func(iter.Seq[net.LabelStatus], error)) {
	labels := f.state.allLabels(database)
	f.whenConfirmed(func(err error) { done(labels, err) })
}

// GroupState says how far a group has come, given that a backend once acknowledged a load in it. It needs
// no memory of the group, so it never expires.
func (f *Frontend) GroupState(id net.TableID, backend net.NodeID, mark net.Mark, done func(net.LabelState, error)) {
	state := net.LabelVisible
	if id > f.state.catalog.LastTable || mark.Epoch == 0 || mark.Epoch > f.state.backends[backend].epoch {
		state = net.LabelUnknown
	} else if t := f.state.tables[id]; t != nil && mark.Compare(t.marks[backend]) > 0 {
		state = net.LabelAccepted
	}
	f.whenConfirmed(func(err error) { done(state, err) })
}
