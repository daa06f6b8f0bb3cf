package frontend

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/net"
)

// commit decides a request's groups in order, and stops at the first that it cannot take. The order of the
// checks matters: a repeat must be recognised before its own labels are held against it.
func (f *Frontend) commit(message net.Message, first *net.Commit) {
	if f.refuseIfFailing(message) {
		return
	}
	backend := message.From
	t := f.state.tables[first.Table]
	if epoch := f.state.backends[backend].epoch; first.Epoch != epoch {
		f.env.Observe(commitEvent(core.CommitFenced, backend, first))
		f.answer(message, &net.Fenced{Epoch: epoch})
		return
	}
	if t == nil {
		f.answer(message, &net.TableGone{Catalog: f.state.catalog})
		return
	}
	reply := &net.Committed{}
	next := f.log.Next()
	for _, group := range append([]*net.Commit{first}, first.Then...) {
		if group.Mark.Compare(t.marks[backend]) <= 0 {
			f.env.Observe(commitEvent(core.CommitRepeated, backend, group))
		} else if refuse := f.objection(message, t, group); refuse == nil {
			f.recordCommit(backend, t, group)
		} else if group == first {
			refuse()
			return
		} else {
			break // It comes first in the next request, and gets its answer then.
		}
		reply.Through = group.Mark
	}
	// A new entry proves that this frontend still leads. An answer to repeats alone needs other proof.
	if f.log.Next() == next {
		f.answer(message, reply)
	} else {
		f.log.AfterDurable(func() { f.rpc.Reply(message, reply) })
	}
}

// objection returns what to do about a new group that cannot be taken, or nil if it can.
func (f *Frontend) objection(message net.Message, t *table, group *net.Commit) (refuse func()) {
	if holders := f.state.storedAlready(t.definition, group); len(holders) > 0 {
		return func() {
			event := commitEvent(core.CommitRefused, message.From, group)
			event.Count = len(holders)
			f.env.Observe(event)
			f.answer(message, &net.LabelsTaken{Holders: holders})
		}
	}
	if waits, failure := f.waitsForMerge(t, group); waits {
		return func() {
			f.env.Observe(commitEvent(core.CommitHeld, message.From, group))
			f.hold(message, failure)
		}
	}
	return nil
}

func (f *Frontend) recordCommit(backend net.NodeID, t *table, group *net.Commit) {
	assert.That(group.Mark.Compare(t.marks[backend]) > 0, "a backend's groups commit once each, in order of mark")
	event := commitEvent(core.CommitLogged, backend, group)
	f.record(&committed{backend, group}, func() {
		event.Kind = core.CommitVisible
		if group.TwoPhase {
			event.Kind = core.Precommitted
		}
		f.env.Observe(event)
	})
	f.placer.weigh(group)
	event.Version = t.newest.Version
	if group.Rowset != nil {
		event.Detail = group.Rowset.Name
	}
	f.env.Observe(event)
}

func commitEvent(kind core.EventKind, backend net.NodeID, group *net.Commit) core.Event {
	return core.Event{Kind: kind, Backend: backend, Table: group.Table, Mark: group.Mark, Txn: group.Txn}
}
