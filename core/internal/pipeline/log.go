// Package pipeline runs a log over its driver, for both the WAL and the commit log.
//
// Its three stages overlap. Entries gather while a batch is written and synced; whatever gathered is the
// next batch; and the finished batch's entries are told, in order, while that next one syncs. One fsync
// for each entry would be simpler, and is the cost that Carpool exists to avoid.
//
// A remote driver takes a window of several batches at once. They may land in any order, and are still
// told in log order.
//
// A log never drops an entry. After a failure it writes the same batch again until it succeeds, so a
// caller's state can run ahead of the disk as long as its replies wait for Durable.
package pipeline

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/core/log"
)

// Log is the pipeline over a driver. An entry is queued, then in a batch of the window, and then durable.
//
// Here the window may hold two batches, and the second has landed first:
//
//	... 5 6 | 7 8             | 9 10    | 11 12  |
//	told    | with the driver | written | queued |
//	          ^ durable = 7                        ^ next = 13
//
// Nobody hears of 9 and 10 yet, since recovery would stop at the hole before them. When the first batch lands, 7 to
// 10 are told in that order, and then 11, 12 and whatever those calls appended make the next batch. If it fails, it
// is written again under the same numbers.
//
// The invariants:
//
//  1. The entries from durable up to next are those of the window's batches and then those of the queue, with no
//     gap. queueBytes is their size.
//  2. An entry is told once, in order, and only when its batch and all before it are written. Unless the log is
//     lazy, written means synced.
//  3. A batch is with the driver, or failed, or written. Its entries and their numbers never change, and it leaves
//     the window only from the front. The window has at most Options.Window batches.
//  4. The driver has either appends, one at most for each batch, or one other job: never both.
//  5. The driver is never asked to give up an entry at or above floor, nor one that is not yet durable.
//  6. A barrier runs after the entries appended before it are told, and before any later one is.
//  7. failure is set from a failed write until a write succeeds with no back-off running and no failed batch left.
//  8. Unless Open has succeeded, the driver is only closed. It has not seen the whole log, so a Truncate would take
//     the rest for litter.
type Log struct {
	env       core.Env
	driver    log.Driver
	options   log.Options
	onFailure func(error)

	window     []*batch
	queue      []log.Entry
	queueBytes int64
	// durable is the first entry that has not been told, and next the first that has not been appended. Both are
	// 0 until the log is open.
	durable, next uint64
	// barriers are in order of seq.
	barriers []barrier
	reads    []read
	// floor is the first entry that the owner still needs.
	floor uint64
	// usage is the driver's, as of its last job.
	usage   log.Usage
	failure error
	// These count what a lazy log has written since it last settled.
	unsyncedEntries int
	unsyncedBytes   int64

	// writing counts the appends that are with the driver.
	writing int
	// busy keeps any job from starting: while one runs alone, while entries are told, and for good once closed.
	busy bool
	// backingOff holds writes back for RetryDelay after a failure, or for good if the log was taken over.
	backingOff bool
	// delayed is set while the SyncDelay timer runs, and delayOver from its end until the next batch is cut.
	delayed, delayOver bool
	// settleArmed is set while the SettleDelay timer runs, and settleDue while a Truncate is owed.
	settleArmed, settleDue bool
	// readsFirst alternates reads and writes, so that neither starves.
	readsFirst bool
	// closed is Close's callback, once that has been called.
	closed func(error)
}

// batch is the entries of one append, numbered from first.
type batch struct {
	first   uint64
	entries []log.Entry
	bytes   int
	// Neither is set while the driver has the batch.
	failed, written bool
}

// barrier waits for the entries below seq.
type barrier struct {
	seq uint64
	run func()
}

type read struct {
	from, last uint64
	visit      log.Visitor
	done       func(error)
}

// New returns a log that must be opened before use. onFailure hears of each failed write.
func New(env core.Env, driver log.Driver, options log.Options, onFailure func(error)) *Log {
	return &Log{env: env, driver: driver, options: options, onFailure: onFailure}
}

// Open recovers the log. Nothing that visit saw may be acted on unless done gets no error.
func (l *Log) Open(visit log.Visitor, done func(log.Recovery, error)) {
	var found log.Recovery
	l.doAlone(func() (err error) {
		found, err = l.driver.Open(visit)
		return err
	}, func(err error) {
		if err != nil {
			done(found, err)
			return
		}
		l.floor = found.Floor
		l.durable = found.Next
		l.next = found.Next
		if found.TornFile != "" {
			l.env.Observe(core.Event{Kind: core.LogTornTail, Detail: found.TornFile, Bytes: found.TornBytes})
		}
		if found.Rescued > 0 {
			l.env.Observe(core.Event{Kind: core.LogRescued, Detail: l.options.Name, Count: found.Rescued})
		}
		if found.Disowned > 0 {
			l.env.Observe(core.Event{Kind: core.LogDisowned, Detail: l.options.Name, Count: found.Disowned})
		}
		done(found, err)
	})
}

func (l *Log) isOpen() bool { return l.next > 0 }

// Append queues an entry and returns its sequence number.
func (l *Log) Append(entry log.Entry) uint64 {
	assert.That(l.isOpen(), "a log is opened before it is appended to")
	l.queue = append(l.queue, entry)
	l.queueBytes += int64(entry.Size())
	l.next++
	l.advance()
	return l.next - 1
}

// AfterDurable calls run once all that is appended so far is durable: at once, if it is already.
func (l *Log) AfterDurable(run func()) {
	if l.durable == l.next {
		run()
		return
	}
	l.barriers = append(l.barriers, barrier{l.next, run})
}

// Read visits the durable entries from from to last, and perhaps some after.
func (l *Log) Read(from, last uint64, visit log.Visitor, done func(error)) {
	l.reads = append(l.reads, read{from, last, visit, done})
	l.advance()
}

// Release says that the entries below floor are no longer needed, even after a crash.
func (l *Log) Release(floor uint64) {
	if floor > l.floor {
		l.floor = floor
		l.SettleSoon()
		l.advance()
	}
}

// Close writes what is queued, vouches for it, and closes the driver. A failing log gives up at once.
func (l *Log) Close(done func(error)) {
	l.closed = done
	l.advance()
}

// Next is the sequence number that the next entry gets.
func (l *Log) Next() uint64 { return l.next }

// Gathering reports whether an entry is queued that the driver has not been given yet.
func (l *Log) Gathering() bool { return len(l.queue) > 0 }

// Failure is why the last write failed, or nil if it did not.
func (l *Log) Failure() error { return l.failure }

// Usage counts what is queued as well as what is written.
func (l *Log) Usage() log.Usage {
	usage := l.usage
	usage.Bytes += l.queueBytes
	return usage
}

// SettleSoon has the log, within SettleDelay, sync and vouch for its entries, record its floor, and
// measure its disk.
func (l *Log) SettleSoon() {
	if l.settleArmed {
		return
	}
	l.settleArmed = true
	l.env.After(l.options.SettleDelay, func() {
		l.settleArmed = false
		l.settleDue = true
		l.advance()
	})
}
