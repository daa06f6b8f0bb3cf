package peer

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/net"
)

// Result is a load's reply, with the backend that gave it.
type Result struct {
	backend.Result
	Owner net.NodeID
}

// ownerFor picks the backend for a load, or 0 while the table has none. Among several, a label always picks the
// same, so that a resend meets the first try.
func (p *Peer) ownerFor(table net.TableID, label string) net.NodeID {
	switch owners := p.catalog.Placement(table).Owners; {
	case len(owners) == 0:
		return 0
	case len(owners) == 1:
		return owners[0]
	case label != "":
		return owners[crc32.ChecksumIEEE([]byte(label))%uint32(len(owners))]
	case slices.Contains(owners, p.id):
		return p.id
	default:
		return owners[p.env.Random()%uint64(len(owners))]
	}
}

// untouched reports whether a load went nowhere, so that it can go to another backend.
func untouched(err error) bool {
	return errors.Is(err, core.ErrNotOwner) || errors.Is(err, net.ErrNotSent)
}

// toOwner makes attempts at the table's owner until one is not turned away untouched.
func toOwner[T any](p *Peer, table net.TableID, label string, attempt func(owner net.NodeID, done func(T, error)), done func(T, error)) {
	persist(p, func(done func(T, error)) {
		if owner := p.ownerFor(table, label); owner != 0 {
			attempt(owner, done)
			return
		}
		var none T
		if _, exists := p.catalog.Find(table); !exists && table <= p.catalog.LastTable {
			done(none, core.ErrNotFound)
		} else {
			done(none, core.ErrNotOwner)
		}
	}, untouched, func(result T, err error) {
		if errors.Is(err, core.ErrNotOwner) {
			err = fmt.Errorf("%w: no backend takes the table's loads now", core.ErrUnavailable)
		}
		done(result, err)
	})
}

// Submit gives a load to its table's owner, at most once. done must not call back.
func (p *Peer) Submit(load backend.Load, done func(Result)) {
	if load.Rowset != nil {
		p.submitRowset(load, done)
		return
	}
	toOwner(p, load.Table.ID, load.Label, func(owner net.NodeID, done func(Result, error)) {
		p.submitTo(owner, load, func(result backend.Result) { done(Result{result, owner}, result.Err) })
	}, func(result Result, err error) {
		result.Err = err
		done(result)
	})
}

// submitRowset has no choice: only the backend that named a rowset can commit it.
func (p *Peer) submitRowset(load backend.Load, done func(Result)) {
	origin, _ := core.ParseRowsetName(load.Rowset.Name)
	p.submitTo(origin.Node, load, func(result backend.Result) {
		if untouched(result.Err) {
			p.env.After(0, func() { p.AbandonRowset(load.Rowset.Name) })
			result.Err = fmt.Errorf("%w: the table moved, or its backend stopped, while the load was being stored", core.ErrUnavailable)
		}
		done(Result{result, origin.Node})
	})
}

func (p *Peer) submitTo(owner net.NodeID, load backend.Load, done func(backend.Result)) {
	if owner == p.id {
		p.backend.Submit(load, done)
		return
	}
	p.linkTo(owner, func(link Link, err error) {
		if err != nil {
			done(backend.Result{Err: err})
			return
		}
		link.Forward(&wire.Forward{
			Backend: owner, Table: load.Table.ID, Revision: load.Table.Revision, Mode: uint8(load.Mode), Label: load.Label,
			TwoPhase: load.TwoPhase, Block: load.Block, Rowset: load.Rowset,
		}, func(reply *wire.Forwarded, err error) { done(resultOf(reply, err)) })
	})
}

func resultOf(reply *wire.Forwarded, err error) backend.Result {
	if err != nil {
		return backend.Result{Err: linkFailure(err)}
	}
	result := backend.Result{Txn: reply.Txn, Mark: reply.Mark, Grouped: reply.Grouped, Committed: reply.Committed, Fallback: reply.Fallback}
	if reply.Holder != nil {
		result.Err = &backend.LabelError{Holder: *reply.Holder}
	} else if reply.Failure != nil {
		result.Err = errorOf(reply.Failure)
	}
	return result
}

func replyOf(result backend.Result) *wire.Forwarded {
	reply := &wire.Forwarded{
		Txn: result.Txn, Mark: result.Mark, Grouped: result.Grouped, Committed: result.Committed, Fallback: result.Fallback,
		Failure: failureOf(result.Err),
	}
	if taken, ok := errors.AsType[*backend.LabelError](result.Err); ok {
		reply.Holder = &taken.Holder
	}
	return reply
}

// TakeForwarded gives another process's load to the backend.
func (p *Peer) TakeForwarded(load *wire.Forward, answer func(*wire.Forwarded)) {
	done := func(result backend.Result) { answer(replyOf(result)) }
	table := p.tableToRead(load)
	if table == nil {
		done(backend.Result{Err: core.ErrNotOwner})
		return
	}
	mode := backend.Mode(load.Mode)
	if mode > backend.Async {
		done(backend.Result{Err: fmt.Errorf("backend %d knows no mode %d; is it of an older release?", p.id, load.Mode)})
		return
	}
	if load.Rowset != nil {
		p.takeNameBack(load.Rowset.Name)
	}
	p.backend.Submit(backend.Load{Table: table, Mode: mode, Label: load.Label, TwoPhase: load.TwoPhase, Block: load.Block, Rowset: load.Rowset}, done)
}

// tableToRead is the definition by which this backend can take a load, if it can. Rows can be read by the revision
// that they were encoded for, or by a later one.
func (p *Peer) tableToRead(load *wire.Forward) *net.Table {
	if !p.started || p.closing || load.Backend != p.id {
		return nil
	}
	i, exists := p.catalog.Find(load.Table)
	if !exists || p.catalog.Tables[i].Revision < load.Revision {
		return nil
	}
	return p.catalog.Tables[i]
}

// ReachOwner gives the addresses of the backend that a load would go to, if it can be reached.
func (p *Peer) ReachOwner(table net.TableID, label string, done func(Addresses, error)) {
	owner := p.ownerFor(table, label)
	p.linkTo(owner, func(_ Link, err error) { done(p.addresses[owner], err) })
}
