package sim

import (
	"errors"
	"fmt"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/model"
	"github.com/carpooldb/carpool/net"
)

// load is the rows of one write, however often they are sent.
type load struct {
	id    uint64
	table *net.Table
	rows  int
	label string

	mode               backend.Mode
	streamed, twoPhase bool
	// overwrites is set for one that a deletion adds.
	sent, overwrites bool
	// group is that of its first acknowledgement.
	group peer.GroupID
}

const maxRows = 12

func (c *client) newLoad(table *net.Table, mode backend.Mode) *load {
	l := &load{id: uint64(len(c.workload.loads) + 1), table: table, rows: pick(c.random, 1, 1, 1, 2, 3, maxRows), mode: mode}
	if c.chance(c.LabelShare) {
		c.setLabel(l)
	}
	c.workload.loads = append(c.workload.loads, l)
	return l
}

func (c *client) setLabel(l *load) {
	c.workload.labels[l.table.Database]++
	l.label = fmt.Sprint("L", c.workload.labels[l.table.Database])
}

func (c *client) anyMode() backend.Mode {
	return pick(c.random, backend.Async, backend.Sync, backend.Off)
}

func (c *client) writeAsync(t *net.Table) { c.write(c.newLoad(t, backend.Async), c.next) }
func (c *client) writeSync(t *net.Table)  { c.write(c.newLoad(t, backend.Sync), c.next) }
func (c *client) writeOff(t *net.Table)   { c.write(c.newLoad(t, backend.Off), c.next) }

func (c *client) writeStreamed(t *net.Table) {
	l := c.newLoad(t, c.anyMode())
	l.streamed = true
	c.write(l, c.next)
}

// writeAndVanish never learns what became of its load.
func (c *client) writeAndVanish(t *net.Table) {
	l := c.newLoad(t, c.anyMode())
	c.begin(l)
	c.probe("client vanished")
	c.submit(l, func(backend.Result) {})
	c.next()
}

// abandonStream is a load that turns out bad, or whose client leaves, after part of it is in a rowset.
func (c *client) abandonStream(t *net.Table) {
	l := c.newLoad(t, backend.Off)
	l.label = ""
	c.begin(l)(model.Refused)
	c.call(c.backendFor(t), c.next, c.next, func(p *process, call *call) {
		c.stream(p, l, p.backend.NewRowsetName(t.ID), func(rowset *net.Rowset, _ error) {
			c.probe("stream abandoned")
			p.peer.AbandonRowset(rowset.Name)
			call.reply(c.next)
		})
	})
}

// resendOld sends some earlier load again, which may still be under way, in any mode.
func (c *client) resendOld(t *net.Table) {
	loads := c.workload.loads
	if len(loads) > 0 && !c.FewLabels {
		again := *loads[len(loads)-1-int(c.upTo(time.Duration(len(loads))))]
		if again.mode, again.sent = c.anyMode(), true; again.label != "" && !again.twoPhase && !again.overwrites {
			c.write(&again, c.next)
			return
		}
	}
	c.writeAsync(t)
}

func historyName(id net.TableID) string { return fmt.Sprint("t", id) }

// markUnordered applies the two exceptions to Ordered: a table that its user spreads, and one whose backend
// was replaced without draining.
func (w *world) markUnordered(id net.TableID) {
	w.unordered[id] = true
	w.report.history.Spread(historyName(id))
}

// backendFor is one of the table's owners, as far as the client knows.
func (w *world) backendFor(t *net.Table) *machine {
	w.tables()
	if owners := w.workload.catalog.Placement(t.ID).Owners; len(owners) > 0 && !w.fires(faultStaleRoute, 0.3) {
		return w.machines[pick(w.random, owners...)]
	}
	return pick(w.random, w.backends...)
}

func (c *client) begin(l *load) (end func(model.Outcome)) {
	input := model.Input{Kind: model.Write, Load: l.id, Label: l.label, Async: l.mode == backend.Async && !l.twoPhase && !l.overwrites}
	call := c.report.history.Begin(c.id, historyName(l.table.ID), input)
	return func(outcome model.Outcome) { call.End(model.Output{Outcome: outcome}) }
}

// endWrite records what a client has learnt of a load.
func (c *client) endWrite(l *load, end func(model.Outcome), outcome model.Outcome) {
	end(outcome)
	if outcome == model.Done || outcome == model.LabelExists {
		c.workload.accepted[l.id] = true
	}
	if c.workload.doubted[l.id] {
		c.doubt(l.id)
	}
}

// write sends a load and, as real clients do, sends a labelled one again until it knows what happened.
func (c *client) write(l *load, done func()) {
	end, resend := c.begin(l), l.sent
	l.sent = true
	c.submit(l, func(result backend.Result) {
		outcome := outcomeOf(result.Err)
		// A WAL that failed may have taken the load after all, and resends were then told so.
		lostAtCommit := outcome == model.LabelExists && result.Fallback == "wal_failed" && c.loggedLabels[l.label]
		if (outcome == model.Done && resend || lostAtCommit) && c.unordered[l.table.ID] {
			// Two backends may each accept the load before either commits it. So this says only that
			// some send has stored it, and the rows must show that just one did.
			c.endWrite(l, c.begin(l), model.LabelExists)
		} else {
			c.endWrite(l, end, outcome)
		}
		if outcome == model.LabelExists {
			c.probe("resend found its label finished")
		}
		if (outcome == model.Unknown || outcome == model.Refused) && l.label != "" && !c.FewLabels && c.faulty && c.chance(0.8) {
			c.after(c.upTo(2*retryInterval), nil, func() { c.write(l, done) })
		} else {
			done()
		}
	})
}

func outcomeOf(err error) model.Outcome {
	taken, _ := errors.AsType[*backend.LabelError](err)
	switch {
	case err == nil:
		return model.Done
	case taken != nil && (taken.Holder.State == net.LabelAccepted || taken.Holder.State == net.LabelVisible):
		return model.LabelExists
	case taken != nil || errors.Is(err, core.ErrUnavailable) || errors.Is(err, core.ErrNotOwner):
		return model.Refused
	}
	// That includes a dropped table, which may have shown the load before it went.
	return model.Unknown
}

// submit sends a load once: to a backend that takes it or not, as in a single process, or to any node's peer.
func (c *client) submit(l *load, done func(backend.Result)) {
	failing := func(err error) func() { return func() { done(backend.Result{Err: err}) } }
	if l.table.Grouping.Backends > 1 {
		c.markUnordered(l.table.ID)
	}
	entry, relayed := c.backendFor(l.table), c.chance(c.RelayShare)
	if relayed {
		entry = pick(c.random, c.machines...)
	}
	c.call(entry, failing(core.ErrUnavailable), failing(core.ErrUnknown), func(p *process, call *call) {
		var way loadWay = p.peer
		if !relayed {
			way = ownBackend{p}
		}
		c.hand(p, way, l, func(result peer.Result) {
			if result.Err == nil && !l.twoPhase && l.group == (peer.GroupID{}) {
				l.group = peer.GroupID{Table: l.table.ID, Backend: result.Owner, Mark: result.Mark}
			}
			if _, resent := errors.AsType[*backend.LabelError](result.Err); relayed && !resent && !l.streamed {
				c.checkServed(fmt.Sprint("load ", l.id), l.table, result.Err)
			}
			call.reply(func() { done(result.Result) })
		})
	})
}

// loadWay is how a process gets a load to a backend.
type loadWay interface {
	NewRowsetName(net.TableID, func(string, error))
	Submit(backend.Load, func(peer.Result))
}

type ownBackend struct{ process *process }

func (b ownBackend) NewRowsetName(table net.TableID, done func(string, error)) {
	done(b.process.backend.NewRowsetName(table), nil)
}

func (b ownBackend) Submit(load backend.Load, done func(peer.Result)) {
	p := b.process
	watchedBackend{p.backend, p}.Submit(load, func(result backend.Result) { done(peer.Result{Result: result, Owner: p.machine.id}) })
}

// hand encodes a load, or streams it into a rowset, and submits it.
func (c *client) hand(p *process, way loadWay, l *load, done func(peer.Result)) {
	request := backend.Load{Table: l.table, Mode: l.mode, Label: l.label, TwoPhase: l.twoPhase}
	if !l.streamed {
		request.Block = c.storage.format.block(l.table, l.id, l.rows)
		way.Submit(request, done)
		return
	}
	refused := peer.Result{Result: backend.Result{Err: core.ErrUnavailable}}
	way.NewRowsetName(l.table.ID, func(name string, err error) {
		if err != nil {
			done(refused)
			return
		}
		c.stream(p, l, name, func(rowset *net.Rowset, err error) {
			if err != nil {
				p.peer.AbandonRowset(name)
				done(refused)
				return
			}
			request.Rowset = rowset
			way.Submit(request, done)
		})
	})
}

// stream writes a load's own rowset, as slowly as its client sends it.
func (c *client) stream(p *process, l *load, name string, done func(*net.Rowset, error)) {
	rowset := &net.Rowset{Name: name}
	c.workload.streamed[name] = l.id
	blocks := []net.Block{c.storage.format.block(l.table, l.id, l.rows)}
	p.Do(func() error {
		written, err := p.store.Write(rowset.Name, l.table, blocks)
		if err == nil {
			*rowset = written
		}
		return err
	}, func(err error) {
		c.after(c.upTo(100*time.Millisecond), p, func() { done(rowset, err) })
	})
}

// writeTwoPhase precommits a load, and then commits it, aborts it or forgets it.
func (c *client) writeTwoPhase(t *net.Table) {
	l := c.newLoad(t, c.anyMode())
	l.twoPhase, l.streamed = true, c.chance(0.3)
	c.setLabel(l)
	c.precommit(l)
}

func (c *client) precommit(l *load) {
	c.submit(l, func(result backend.Result) {
		txn := result.Txn
		if taken, ok := errors.AsType[*backend.LabelError](result.Err); ok && taken.Holder.State == net.LabelPrecommitted {
			txn = taken.Holder.Txn
		}
		switch {
		case txn == 0 && c.faulty && !c.FewLabels && c.chance(0.8):
			c.after(c.upTo(2*retryInterval), nil, func() { c.precommit(l) })
		case txn == 0 || c.chance(0.1):
			c.begin(l)(model.Refused)
			c.next()
		default:
			commit := c.chance(0.75)
			c.after(c.upTo(100*time.Millisecond), nil, func() { c.decide(l, txn, commit, c.begin(l)) })
		}
	})
}

// decide asks until it has an answer. A precommit that was acknowledged must still be there.
func (c *client) decide(l *load, txn net.TxnID, commit bool, end func(model.Outcome)) {
	again := func() { c.after(c.upTo(2*retryInterval), nil, func() { c.decide(l, txn, commit, end) }) }
	c.call(c.entry(), again, again, func(p *process, call *call) {
		c.note(p.machine.id, "is asked to decide load %d, txn %d: commit=%v", l.id, txn, commit)
		query := peer.LoadQuery{Database: l.table.Database, Txn: pick(c.random, txn, 0), Label: l.label, Commit: commit}
		peer.Decide.Ask(p.peer, query, func(found net.LabelStatus, err error) {
			wanted, outcome := net.LabelAborted, model.Refused
			if commit {
				wanted, outcome = net.LabelVisible, model.Done
			}
			switch {
			case err != nil:
				call.reply(again)
				return
			case found.State == net.LabelPrecommitted || found.State == wanted:
				c.probe("two-phase load " + wanted.String())
			case c.FewLabels || c.definitions.mayBeGone(l.table):
				outcome = model.Unknown
			default:
				c.fail("Durable", "load %d was precommitted as txn %d, and is now %v", l.id, txn, found.State)
			}
			call.reply(func() {
				c.endWrite(l, end, outcome)
				c.next()
			})
		})
	})
}
