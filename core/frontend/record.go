package frontend

import (
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/net"
)

// entry is a change on its way through the log, with what to publish once it is there.
type entry struct {
	frontend *Frontend
	change   change
	at       moment
	size     int
	effect   effect
	catalog  *net.Catalog
	history  History
	then     func()
}

// record applies a change that has been checked, and calls then once it is durable and published.
func (f *Frontend) record(c change, then func()) {
	e := &entry{frontend: f, change: c, at: f.now(), size: entrySize(c), then: then}
	assert.That(e.at.clock > f.state.clock, "each change is later than the one before")
	e.effect = f.state.apply(c, e.at)
	e.catalog = f.state.catalog
	if e.effect.changed != nil {
		e.history = e.effect.changed.history()
	}
	if e.effect.expiredLabels > 0 {
		f.env.Observe(core.Event{Kind: core.LabelsExpired, Count: e.effect.expiredLabels})
	}
	f.log.Append(e)
}

func (e *entry) Size() int { return e.size }

func (e *entry) AppendTo(dst []byte) []byte { return appendEntry(dst, e.change, e.at) }

// Durable publishes the change. This is the moment at which a commit becomes visible.
func (e *entry) Durable() {
	f := e.frontend
	if e.catalog != f.catalog {
		assert.That(f.catalog == nil || e.catalog.Version > f.catalog.Version, "the published catalog never goes back")
		f.catalog = e.catalog
		for _, member := range f.catalog.Members {
			f.sendCatalog(member.ID)
		}
	}
	if table := e.history.Table; table != nil {
		assert.That(e.history.Version >= f.published[table.ID].Version, "a table's published version never goes back")
		f.published[table.ID] = e.history
		f.merges.note(table.ID)
		f.wake(table.ID)
	}
	for _, id := range e.effect.dropped {
		delete(f.published, id)
		f.wake(id)
	}
	f.discard(e.effect.unused)
	e.then()
	f.checkpointIfDue(e.size)
	f.mergeIfDue()
	for _, id := range e.effect.dropped {
		f.forgetDeletions(id)
	}
}

// confirm calls run once the state, as it is now, is durable and is known to have been the newest. A deposed
// frontend finds out by writing, so on a shared log that takes an entry sent after this call.
func (f *Frontend) confirm(run func()) {
	if f.config.Shared && !f.log.Gathering() {
		f.record(&confirmed{}, func() {})
	}
	f.log.AfterDurable(run)
}

func (f *Frontend) whenConfirmed(done func(error)) {
	if err := f.unavailable(); err != nil {
		done(err)
		return
	}
	f.confirm(func() { done(nil) })
}

// unavailable says why nothing can be decided now, if that is so. Refusing keeps a failing log's queue short.
func (f *Frontend) unavailable() error {
	if !f.ready {
		return fmt.Errorf("%w: the frontend is not running", core.ErrUnavailable)
	}
	if err := f.log.Failure(); err != nil {
		return fmt.Errorf("%w: the commit log cannot be written: %w", core.ErrUnavailable, err)
	}
	return nil
}

// answer replies once the state that the reply was worked out from is confirmed.
func (f *Frontend) answer(request net.Message, reply net.Body) {
	f.confirm(func() { f.rpc.Reply(request, reply) })
}

// refuseIfFailing answers a request that needs the log while the log is failing, and reports whether it did.
func (f *Frontend) refuseIfFailing(request net.Message) bool {
	err := f.log.Failure()
	if err != nil {
		f.rpc.Reply(request, &net.Unavailable{Reason: "the commit log cannot be written: " + err.Error()})
	}
	return err != nil
}
