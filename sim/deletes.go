package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/model"
	"github.com/carpooldb/carpool/net"
)

// These requests remove rows as the server's query engine does: they begin a deletion at any node, write masks from its
// view some time later, and commit them. The history judges their order, and checkRemovals each version's rows.

// removal is a client's statement.
type removal struct {
	*client
	table *net.Table
	input model.Input
	// A statement may also give up history, add a load's rows, and alter the table.
	force, alters bool
	added         *load
	tries         int
}

// removed is what an acknowledged deletion promises of its table.
type removed struct {
	version uint64
	// killed were live in the view, which was of version seen.
	seen      uint64
	truncated uint64
	killed    []uint64
	added     *load
	// overwrote says that the version has the added load and no other.
	overwrote bool
}

var errInlineRow = errors.New("a row that is to be deleted is inline")

func (c *client) delete(t *net.Table) {
	r := &removal{client: c, table: t, force: c.chance(0.1), alters: c.chance(0.1)}
	// A keyed table loses all rows of a key.
	modulus := pick[uint64](c.random, 1, 2, 3, 5, 7, 7)
	if t.Keyed {
		modulus = keyCount
	}
	r.input = model.Input{Kind: model.Delete, Modulus: modulus, Load: c.random.Uint64N(modulus), Async: c.chance(0.25)}
	if c.chance(0.1) {
		r.input, r.alters = model.Input{Kind: model.Truncate}, false
	}
	if !r.input.Async && c.chance(0.3) {
		r.added = c.newLoad(t, c.anyMode())
		r.added.overwrites = true
	}
	r.run()
}

func (r *removal) run() {
	record := r.report.history.Begin(r.id, historyName(r.table.ID), r.input)
	ends := []func(model.Outcome){func(outcome model.Outcome) { record.End(model.Output{Outcome: outcome}) }}
	if r.added != nil {
		end := r.begin(r.added)
		ends = append(ends, func(outcome model.Outcome) { r.endWrite(r.added, end, outcome) })
	}
	past := r.pastOf(r.table.ID)
	past.deletedFrom = true
	past.forced = past.forced || r.force
	r.ask("delete from "+historyName(r.table.ID), func(outcome model.Outcome) {
		for _, end := range ends {
			end(outcome)
		}
		r.next()
	}, func(p *process, done func(error)) { r.try(p, r.chance(0.3), done) })
}

func (r *removal) try(p *process, fold bool, done func(error)) {
	const maxTries = 3
	r.tries++
	tenure := r.tenure()
	p.peer.BeginDeletion(r.table.ID, !r.input.Async, fold, func(pinned peer.Pinned[frontend.Deletion], err error) {
		if err != nil {
			done(core.ErrUnavailable) // Whatever became of the call, it changes nothing.
			return
		}
		r.after(r.readingTime()/4, p, func() {
			r.write(p, pinned.Value, func(err error) {
				pinned.Release()
				again := errors.Is(err, errInlineRow) || errors.Is(err, core.ErrChanged)
				if errors.Is(err, errInlineRow) && fold {
					r.fail("Live", "a view that was to be folded has inline rows")
				}
				if errors.Is(err, errNotThere) && tenure == r.tenure() {
					r.fail("Durable", "a deletion's files are gone: %v", err)
				}
				if again && r.tries < maxTries {
					r.try(p, true, done)
				} else {
					done(err)
				}
			})
		})
	})
}

var errNotThere = errors.New("the view cannot be read")

func (r *removal) write(p *process, d frontend.Deletion, done func(error)) {
	if !r.storage.holdsAll(d.View) {
		done(errNotThere)
		return
	}
	request := frontend.Removal{Deletion: d.Name, Force: r.force, Truncate: r.input.Kind == model.Truncate}
	promise := removed{seen: d.View.Version, truncated: d.View.Truncated, added: r.added, overwrote: request.Truncate}
	p.Do(func() (err error) {
		if !request.Truncate {
			request.Masks, promise.killed, err = r.storage.reader.(plainStore).mark(d.View.Table, d.View.Parts, d.Horizon, r.input.Matches, d.MaskName)
		}
		if err == nil && r.added != nil {
			request.Label, request.Rowset = r.added.label, &net.Rowset{}
			block := r.storage.format.block(d.View.Table, r.added.id, r.added.rows)
			*request.Rowset, err = p.store.Write(d.Name.String(), d.View.Table, []net.Block{block})
		}
		return err
	}, func(err error) {
		if err != nil {
			done(err)
			return
		}
		r.commit(p, d.View.Table, request, promise, done)
	})
}

func (r *removal) commit(p *process, table *net.Table, request frontend.Removal, promise removed, done func(error)) {
	endAlter := func(model.Outcome) {}
	if r.alters {
		next := *table
		next.Revision++
		next.Schema = r.storage.format.schema(next.Revision)
		request.Alteration = &frontend.Alteration{Grouping: next.Grouping, Retention: next.Retention, Schema: next.Schema}
		endAlter = r.definitions.begin(definesTable(&next))
	}
	peer.CommitDeletion.Ask(p.peer, request, func(result frontend.Removed, err error) {
		endAlter(outcomeOfStatement(err))
		if err == nil && result.Holder != nil {
			r.fail("Once", "a deletion's new label is held by %+v", *result.Holder)
		}
		if err == nil {
			r.probe("rows deleted")
			r.checkLease(net.Leased{First: result.Txn, End: result.Txn + 1})
			promise.version = result.Version
			past := r.pastOf(table.ID)
			past.removals = append(past.removals, promise)
			if r.force {
				past.lastForced = max(past.lastForced, result.Version)
			}
			if r.leader.isUp() {
				r.rememberVersions(r.leader.process)
			}
		}
		done(err)
	})
}

// checkRemovals holds a version's loads to each acknowledged deletion, which takes all of its loads at its own version.
func (w *world) checkRemovals(view frontend.View, loads []uint64) {
	for _, r := range w.pastOf(view.Table.ID).removals {
		for _, id := range r.killed {
			live := slices.Contains(loads, id)
			if live && view.Version >= r.version {
				w.fail("Durable", "load %d was deleted by version %d of t%d, and is in version %d", id, r.version, view.Table.ID, view.Version)
			}
			if !live && r.seen <= view.Version && view.Version < r.version && view.Truncated == r.truncated {
				w.fail("History", "load %d was deleted by version %d of t%d, and is not in version %d", id, r.version, view.Table.ID, view.Version)
			}
		}
		var want []uint64
		if r.added != nil {
			want = []uint64{r.added.id}
		}
		complete := slices.Equal(loads[max(0, len(loads)-len(want)):], want) && (!r.overwrote || len(loads) == len(want))
		if view.Version == r.version && !complete {
			w.fail("Atomic", "version %d of t%d has %v, and was to add %v; overwrote=%v", view.Version, view.Table.ID, loads, want, r.overwrote)
		}
	}
}

// keepsTooManyDead is Bounded for a rowset at rest. Only a large one keeps dead rows, and then few, and none that were forced out.
func (w *world) keepsTooManyDead(id net.TableID, part core.Part) bool {
	forced := slices.ContainsFunc(part.Masks, func(m core.Mask) bool { return m.FirstVersion <= w.pastOf(id).lastForced })
	return len(part.Masks) > 0 && (forced || part.DeadRows()*5 >= part.Rows() || part.Rowset.Bytes <= w.FoldBytes)
}

// readClock asks by what time to expire rows. The first reading was before any fault, and no wrong time of day may count.
func (c *client) readClock(*net.Table) {
	c.ask("read the clock", c.goOn, func(p *process, done func(error)) {
		peer.ReadClock.Ask(p.peer, peer.Nothing{}, func(clock frontend.Clock, err error) {
			const retention, mostError = 10 * time.Minute, time.Minute
			now, heldBack := clock.For(retention)
			ahead := time.Duration(now-c.trueTime()) * time.Microsecond
			if err == nil && (ahead > mostError || c.calm() && ahead < -calmCommitTime) {
				c.fail("Durable", "rows would expire by a time that is %v ahead", ahead)
			}
			if err == nil && heldBack {
				c.probe("expiry held back")
			}
			done(err)
		})
	})
}

func (w *world) trustTheClock() {
	w.workload.busy++
	w.ask("accept the clock", func(model.Outcome) { w.workload.busy-- }, command(peer.AcceptClock, peer.Nothing{}))
}
