package sim

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/model"
	"github.com/carpooldb/carpool/net"
)

// These are the requests that the history has beside loads: reads, flushes and truncates.

// truncate is rare, since it hides what came before from later reads.
func (c *client) truncate(t *net.Table) {
	if c.chance(0.5) {
		c.read(t)
		return
	}
	c.recorded(model.Truncate, "truncate", t, c.goOn, peer.TruncateTable)
}

func (c *client) flush(t *net.Table) { c.recorded(model.Flush, "flush", t, c.goOn, peer.Flush) }

func (c *client) recorded(kind model.Kind, verb string, t *net.Table, then func(model.Outcome), statement *peer.Call[net.TableID, peer.Nothing]) {
	call := c.report.history.Begin(c.id, historyName(t.ID), model.Input{Kind: kind})
	c.ask(verb+" "+historyName(t.ID), func(outcome model.Outcome) {
		call.End(model.Output{Outcome: outcome})
		then(outcome)
	}, command(statement, t.ID))
}

func (c *client) read(t *net.Table) { c.query(t, c.goOn) }

// query takes a snapshot and reads its files some time later, as a slow query does.
func (c *client) query(t *net.Table, then func(model.Outcome)) {
	record := c.report.history.Begin(c.id, historyName(t.ID), model.Input{Kind: model.Read})
	failed := func() {
		record.End(model.Output{Outcome: model.Refused})
		then(model.Refused)
	}
	c.call(c.entry(), failed, failed, func(p *process, call *call) {
		tenure := c.tenure()
		p.peer.Snapshot([]net.TableID{t.ID}, func(pinned peer.Pinned[[]frontend.View], err error) {
			if err != nil {
				c.checkServed("a read", t, err)
				call.reply(failed)
				return
			}
			view := pinned.Value[0]
			if c.observe != nil {
				c.observe(Step{at: c.now, Kind: Read, Event: core.Event{Table: t.ID, Version: view.Version}, Loads: c.loadsOf(view)})
			}
			c.after(c.readingTime(), p, func() {
				defer pinned.Release()
				if tenure != c.tenure() && !c.storage.holdsAll(view) {
					call.reply(failed)
					return
				}
				output := model.Output{Outcome: model.Done, Loads: c.checkedLoadsOf(view), Version: view.Version}
				call.reply(func() {
					record.End(output)
					then(model.Done)
				})
			})
		})
	})
}

func (w *world) loadsOf(view frontend.View) (loads []uint64) {
	for _, part := range view.Parts {
		loads = append(loads, w.storage.loadsIn(part)...)
	}
	return loads
}

// readAll ends each table's history with a flush and a read, which is what holds it to Durable. That these are all
// the tables is for checkCatalog to say.
func (w *world) readAll() {
	if w.report.Failure != nil {
		return
	}
	c := &client{world: w, id: w.Clients}
	for _, t := range w.tables() {
		w.workload.busy++
		// The last fault may still cost a try, as when a log waits to retry or an election is under way.
		var try func()
		next := func(step func()) func(model.Outcome) {
			return func(outcome model.Outcome) {
				w.tables()
				switch {
				case outcome == model.Done:
					step()
				case hasTable(w.workload.catalog, t.ID):
					w.after(retryInterval, nil, try)
				default:
					w.workload.busy--
				}
			}
		}
		try = func() {
			c.recorded(model.Flush, "flush", t, next(func() {
				c.query(t, next(func() { w.workload.busy-- }))
			}), peer.Flush)
		}
		try()
	}
	w.runUntil("the tables are read", func() bool { return w.workload.busy == 0 })
}
