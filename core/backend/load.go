package backend

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// Mode is what a load's reply waits for.
type Mode uint8

// The modes.
const (
	// Off waits for a transaction of its own.
	Off Mode = iota
	// Sync waits for its group's transaction.
	Sync
	// Async waits for the WAL's fsync.
	Async
)

func (m Mode) String() string { return [...]string{"off_mode", "sync_mode", "async_mode"}[m] }

// Load is one client write.
type Load struct {
	// Table is the revision that the rows were encoded for.
	Table *net.Table
	Mode  Mode
	Label string
	// TwoPhase stops at the precommit. It needs a label.
	TwoPhase bool
	// The rows are in Block, or in a Rowset written under a name from NewRowsetName. The backend takes
	// over either.
	Block  net.Block
	Rowset *net.Rowset
}

// Result is a load's reply.
type Result struct {
	// Err is nil, a *LabelError, or one of core's kinds. Only after ErrUnknown may the load still land.
	Err  error
	Txn  net.TxnID
	Mark net.Mark
	// Grouped is false for a group of one, and Committed is false for a load that is only in the WAL.
	Grouped, Committed bool
	// Fallback is why an async load had to wait for its commit.
	Fallback string
}

// The reasons for a fallback.
const (
	fallbackWALFull   = "wal_full"
	fallbackDiskShort = "disk_short"
	fallbackWALFailed = "wal_failed"
	fallbackTooLarge  = "load_too_large"
)

// LabelError refuses a load because its label is taken.
type LabelError struct{ Holder net.LabelStatus }

func (e *LabelError) Error() string {
	return fmt.Sprintf("label %q is taken by a load that is %s", e.Holder.Label, e.Holder.State)
}

type labelKey struct {
	database net.DatabaseID
	label    string
}

// pending is a load that has had no reply yet, or is still on its way into the WAL.
type pending struct {
	Load
	// done is nil once it has been called.
	done  func(Result)
	group *group
	// appended is set once the WAL is given the load, and durable once the WAL has made it safe.
	appended, durable bool
	fallback          string
	cancelTimeout     func()
	// memoryLimit and noRoom are as of when it was last considered for admission.
	memoryLimit int64
	noRoom      error
}

// loadOverhead is about the memory that a load in a group takes beside its rows.
const loadOverhead = 64

func loadSize(block net.Block, label string) int64 {
	return int64(len(block.Data)+len(label)) + loadOverhead
}

func (l *pending) size() int64 { return loadSize(l.Block, l.Label) }

// alone reports whether the load is a group of one.
func (l *pending) alone() bool { return l.Mode == Off || l.TwoPhase || l.Rowset != nil }

func (l *pending) reply(err error, committed bool) {
	if l.done == nil {
		return
	}
	assert.That(err != nil || committed || l.durable, "a load is acknowledged only once it is durable or committed")
	result := Result{Err: err, Committed: committed, Grouped: !l.alone(), Fallback: l.fallback}
	if err == nil {
		result.Txn, result.Mark = l.group.txn, l.group.mark
	}
	done := l.done
	l.done = nil
	done(result)
}

// Submit takes a load, and calls done once, perhaps before it returns. done must not call back.
func (b *Backend) Submit(load Load, done func(Result)) {
	l := &pending{Load: load, done: done}
	if l.Rowset != nil && !b.takeRowset(l.Rowset.Name) {
		b.turnAway(l, unavailable(errors.New("the table moved, or its backend was lost, while the load was streaming")))
		return
	}
	if l.Label == "" {
		b.enqueue(l)
		return
	}
	// The claim is made before the frontend is asked and held until after the commit, so no load of this
	// backend can take the label in between.
	key := labelKey{l.Table.Database, l.Label}
	if holder := b.claims[key]; holder != nil {
		b.turnAway(l, &LabelError{*holder})
		return
	}
	if b.refusal != nil {
		b.turnAway(l, unavailable(b.refusal))
		return
	}
	b.claims[key] = &net.LabelStatus{Label: l.Label, State: net.LabelRunning, Table: l.Table.ID}
	b.call(&net.CheckLabel{Database: key.database, Label: key.label, TwoPhase: l.TwoPhase}, func(reply net.Body, err error) {
		checked, ok := reply.(*net.LabelChecked)
		gone, dropped := reply.(*net.TableGone)
		switch {
		case dropped:
			b.takeCatalog(gone.Catalog)
			b.refuse(l, errDropped)
		case !ok:
			b.refuse(l, unavailable(fmt.Errorf("the frontend must approve a labelled load: %w", cmp.Or(err, unexpected(reply)))))
		case checked.Status.State.Taken():
			b.refuse(l, &LabelError{checked.Status})
		default:
			b.enqueue(l)
		}
	})
}

// Claim says whether a load under this label is here, not yet committed.
func (b *Backend) Claim(database net.DatabaseID, label string) (net.LabelStatus, bool) {
	if holder := b.claims[labelKey{database, label}]; holder != nil {
		return *holder, true
	}
	return net.LabelStatus{}, false
}

// Claims lists the labels of a database's loads that are in groups.
func (b *Backend) Claims(database net.DatabaseID) (claims []net.LabelStatus) {
	for _, t := range ordered.All(b.tables) {
		if t.definition.Database != database {
			continue
		}
		for _, g := range t.groups() {
			for _, label := range g.labels {
				claims = append(claims, *b.claims[labelKey{database, label}])
			}
		}
	}
	return claims
}

func unavailable(cause error) error { return fmt.Errorf("%w: %w", core.ErrUnavailable, cause) }

// refuse ends a load that nothing durable knows of, and frees its label.
func (b *Backend) refuse(l *pending, err error) {
	delete(b.claims, labelKey{l.Table.Database, l.Label})
	b.turnAway(l, err)
}

// turnAway is refuse for a load that holds no claim.
func (b *Backend) turnAway(l *pending, err error) {
	if l.Rowset != nil {
		b.removeRowset(l.Rowset.Name)
	}
	l.reply(err, false)
}
