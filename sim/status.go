package sim

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/model"
	"github.com/carpooldb/carpool/net"
)

// These requests ask how far loads have come. A client that is told that a label is free sends its rows again, and
// one that is told that they are safe drops them.

// recentLoad prefers those that may still be under way.
func (c *client) recentLoad() *load {
	loads := c.workload.loads
	if len(loads) == 0 {
		return nil
	}
	return loads[len(loads)-1-int(c.upTo(time.Duration(min(len(loads), 2*c.Clients))))]
}

// promised reports whether a load's label must be known by now.
func (w *world) promised(l *load) bool {
	return w.workload.accepted[l.id] && l.label != "" && !w.FewLabels
}

// excused reports whether an operator has since done something that may cost a load, or hide it.
func (w *world) excused(l *load) bool {
	return w.workload.doubted[l.id] || w.workload.lost[l.id] || w.definitions.mayBeGone(l.table)
}

func (c *client) askStatus(t *net.Table) {
	l := c.recentLoad()
	switch {
	case l == nil:
		c.read(t)
	case l.label != "" && !l.twoPhase:
		c.askLabel(l)
	case l.group != peer.GroupID{}:
		c.askGroup(l)
	default:
		c.listLabels(t)
	}
}

func (c *client) askLabel(l *load) {
	promised, end := c.promised(l), c.begin(l)
	learn := func(outcome model.Outcome) func() {
		return func() {
			c.endWrite(l, end, outcome)
			c.next()
		}
	}
	c.call(c.entry(), learn(model.Refused), learn(model.Refused), func(p *process, call *call) {
		p.peer.LabelStatus(l.table.Database, l.label, func(status net.LabelStatus, err error) {
			c.note(p.machine.id, "says that %s of load %d is %v: error=%v", l.label, l.id, status.State, err)
			c.checkServed("a label's status", l.table, err)
			if err == nil && promised && !status.State.Taken() && !c.excused(l) {
				c.fail("Durable", "load %d was acknowledged, and its label then read %v", l.id, status.State)
			}
			if err != nil || status.State != net.LabelAccepted && status.State != net.LabelVisible {
				call.reply(learn(model.Refused))
				return
			}
			c.probe("label found " + status.State.String())
			call.reply(learn(model.LabelExists))
		})
	})
}

// askGroup asks by the label that the server made for a load's reply.
func (c *client) askGroup(l *load) {
	label := string(l.group.AppendLabel(nil, c.chance(0.5)))
	wasVisible := l.groupIsAmong(c.visibleMarks)
	c.call(c.entry(), c.next, c.next, func(p *process, call *call) {
		p.peer.LabelStatus(l.table.Database, label, func(status net.LabelStatus, err error) {
			c.checkServed("a group's status", l.table, err)
			switch {
			case err != nil || c.excused(l):
			case status.State == net.LabelAccepted && !wasVisible:
				c.probe("group found accepted")
			case status.State != net.LabelVisible || !l.groupIsAmong(c.marks):
				c.fail("Visible", "the group of load %d reads %v; the load was visible before: %v", l.id, status.State, wasVisible)
			}
			call.reply(c.next)
		})
	})
}

// groupIsAmong reports whether marks have passed the group that acknowledged the load.
func (l *load) groupIsAmong(marks map[tableAt]net.Mark) bool {
	return marks[tableAt{l.group.Table, l.group.Backend}].Compare(l.group.Mark) >= 0
}

func raise(marks map[tableAt]net.Mark, event core.Event) {
	key := tableAt{event.Table, event.Backend}
	if event.Mark.Compare(marks[key]) > 0 {
		marks[key] = event.Mark
	}
}

type tableAt struct {
	table   net.TableID
	backend net.NodeID
}

func (c *client) listLabels(t *net.Table) {
	var promised []*load
	for _, l := range c.workload.loads {
		if l.table.Database == t.Database && c.promised(l) {
			promised = append(promised, l)
		}
	}
	limit := pick(c.random, 2, 1<<20)
	c.call(c.entry(), c.next, c.next, func(p *process, call *call) {
		p.peer.Labels(t.Database, func(string) bool { return true }, limit, func(listed []net.LabelStatus, err error) {
			c.checkServed("a list of labels", t, err)
			if err == nil {
				c.checkListed(listed, limit, promised)
			}
			call.reply(c.next)
		})
	})
}

func (w *world) checkListed(listed []net.LabelStatus, limit int, promised []*load) {
	seen := map[string]bool{}
	for _, status := range listed {
		seen[status.Label] = true
	}
	if len(seen) < len(listed) || len(listed) > limit {
		w.fail("Once", "a list of up to %d labels is %v", limit, listed)
	}
	missing := slices.IndexFunc(promised, func(l *load) bool { return !seen[l.label] && !w.excused(l) })
	if missing >= 0 && len(listed) < limit {
		w.fail("Durable", "load %d was acknowledged, and its label is not in %v", promised[missing].id, listed)
	}
}

// follow waits for a table's next version, as the change feed does. It must come back early only with one.
func (c *client) follow(t *net.Table) {
	c.call(c.entry(), c.next, c.next, func(p *process, call *call) {
		c.versionOf(p, t, func(version uint64, err error) {
			if err != nil {
				call.reply(c.next)
				return
			}
			began := c.now
			peer.AwaitVersion.Ask(p.peer, peer.Awaited{Table: t.ID, Version: version}, func(_ peer.Nothing, err error) {
				c.checkServed("a wait for a version", t, err)
				c.checkAwaited(t, version, began)
				call.reply(c.next)
			})
		})
	})
}

func (w *world) versionOf(p *process, t *net.Table, done func(uint64, error)) {
	p.peer.Histories([]net.TableID{t.ID}, 0, func(pinned peer.Pinned[[]frontend.History], err error) {
		if err != nil {
			done(0, err)
			return
		}
		pinned.Release()
		done(pinned.Value[0].Version, nil)
	})
}

func (w *world) checkAwaited(t *net.Table, version uint64, began time.Duration) {
	if !w.calm() || w.definitions.mayBeGone(t) {
		return
	}
	published := w.leader.process.frontend.Published()
	newest := published[slices.IndexFunc(published, func(h frontend.History) bool { return h.Table.ID == t.ID })]
	if waited := w.now - began; newest.Version <= version && waited < peerTimes.AwaitVersion {
		w.fail("Live", "a wait for t%d to pass version %d ended after %v, with no such version", t.ID, version, waited)
	}
}
