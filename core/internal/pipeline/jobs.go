package pipeline

import (
	"errors"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/core/log"
)

// advance gives the driver as much work as it can take.
func (l *Log) advance() {
	for !l.busy && l.startJob() {
	}
}

// startJob starts the most pressing job that can start, and reports whether another might run beside it.
func (l *Log) startJob() bool {
	idle := len(l.queue)+len(l.window) == 0
	failed := slices.IndexFunc(l.window, func(b *batch) bool { return b.failed })
	var alone func()
	switch {
	case l.closed != nil && (idle || l.failure != nil):
		alone = l.close
	case !l.isOpen():
		return false
	case len(l.reads) > 0 && (l.readsFirst || l.backingOff || idle):
		alone = l.read
	case l.backingOff:
		return false
	case l.settleDue || l.safeFloor() >= l.usage.ReleaseAt:
		alone = l.truncate
	case failed >= 0:
		l.write(l.window[failed])
		return true
	case len(l.queue) > 0 && len(l.window) < l.options.Window && l.batchIsReady():
		l.write(l.cutBatch())
		return true
	}
	if alone != nil && l.writing == 0 {
		alone()
	}
	return false
}

func (l *Log) batchIsReady() bool {
	full := l.options.NoDelayCount > 0 && len(l.queue) >= l.options.NoDelayCount
	if l.options.SyncDelay == 0 || full || l.delayOver {
		l.delayOver = false
		return true
	}
	if !l.delayed {
		l.delayed = true
		l.env.After(l.options.SyncDelay, func() {
			l.delayed = false
			l.delayOver = len(l.queue) > 0
			l.advance()
		})
	}
	return false
}

func (l *Log) cutBatch() *batch {
	b := &batch{first: l.next - uint64(len(l.queue))}
	count := 0
	for _, entry := range l.queue {
		if count > 0 && b.bytes+entry.Size() > l.options.BatchBytes {
			break
		}
		count++
		b.bytes += entry.Size()
	}
	b.entries = l.queue[:count:count]
	l.queue = l.queue[count:]
	l.window = append(l.window, b)
	return b
}

func (l *Log) write(b *batch) {
	assert.That(!b.written && l.writing < len(l.window), "the driver has a batch once at a time, until it is written")
	started := l.env.Now()
	b.failed = false
	l.readsFirst = true
	l.writing++
	l.do(func() error {
		return l.driver.Append(b.first, b.entries, !l.options.Lazy)
	}, func(err error) {
		l.writing--
		if err != nil {
			b.failed = true
			l.backOff(err)
			return
		}
		b.written = true
		l.forgetFailure()
		l.unsyncedEntries += len(b.entries)
		l.unsyncedBytes += int64(b.bytes)
		if !l.options.Lazy {
			l.observeSync(started)
		}
		if b != l.window[0] {
			l.env.Observe(core.Event{Kind: core.LogOutOfOrder, Detail: l.options.Name})
		}
		l.SettleSoon()
		l.confirm()
		l.advance()
	})
}

func (l *Log) observeSync(started time.Duration) {
	if l.unsyncedEntries > 0 {
		l.env.Observe(core.Event{
			Kind: core.LogSynced, Detail: l.options.Name,
			Count: l.unsyncedEntries, Bytes: l.unsyncedBytes, Elapsed: l.env.Now() - started,
		})
	}
	l.unsyncedEntries, l.unsyncedBytes = 0, 0
}

// confirm tells the entries of the written batches at the front of the window.
func (l *Log) confirm() {
	assert.That(!l.busy, "no append ends while another job has the driver")
	// The driver stays claimed meanwhile, so that all that these calls append joins one batch.
	l.busy = true
	for len(l.window) > 0 && l.window[0].written {
		b := l.window[0]
		assert.That(b.first == l.durable, "entries are told in order, with no gap")
		l.window = slices.Delete(l.window, 0, 1)
		l.queueBytes -= int64(b.bytes)
		for _, entry := range b.entries {
			entry.Durable()
			l.durable++
			l.passBarriers()
		}
		clear(b.entries)
	}
	assert.That(l.durable < l.next || l.queueBytes == 0, "a log with nothing left to write counts no queued bytes")
	l.busy = false
}

func (l *Log) passBarriers() {
	for len(l.barriers) > 0 && l.barriers[0].seq <= l.durable {
		run := l.barriers[0].run
		l.barriers[0] = barrier{}
		l.barriers = l.barriers[1:]
		run()
	}
}

// safeFloor is how far the driver may truncate. A group can commit, and release its entries, before they are written.
func (l *Log) safeFloor() uint64 { return min(l.floor, l.durable) }

func (l *Log) truncate() {
	floor := l.safeFloor()
	before := l.usage.Bytes
	started := l.env.Now()
	l.settleDue = false
	l.doAlone(func() error {
		return l.driver.Truncate(floor)
	}, func(err error) {
		if err != nil {
			l.backOff(err)
			l.settleDue = true
			return
		}
		l.forgetFailure()
		l.observeSync(started)
		if l.usage.Bytes < before {
			l.env.Observe(core.Event{Kind: core.LogTruncated, Detail: l.options.Name, Bytes: l.usage.Bytes})
		}
		l.advance()
	})
}

func (l *Log) read() {
	r := l.reads[0]
	l.readsFirst = false
	l.reads = slices.Delete(l.reads, 0, 1)
	var next uint64
	l.doAlone(func() (err error) {
		next, err = l.driver.Read(r.from, r.visit)
		return err
	}, func(err error) {
		if err == nil && next <= r.last {
			r.from = next
			l.reads = append(l.reads, r)
		} else {
			r.done(err)
		}
		l.advance()
	})
}

func (l *Log) close() {
	floor := l.safeFloor()
	failure := l.failure
	open := l.isOpen()
	l.doAlone(func() error {
		if open && failure == nil {
			failure = l.driver.Truncate(floor)
		}
		err := l.driver.Close()
		if failure == nil {
			failure = err
		}
		return failure
	}, func(err error) {
		l.busy = true // For good: the driver is gone.
		l.closed(err)
	})
}

// doAlone claims the driver for a job that must run alone.
func (l *Log) doAlone(work func() error, done func(error)) {
	assert.That(l.writing == 0, "a job that must run alone does not start beside an append")
	l.busy = true
	l.do(work, func(err error) {
		l.busy = false
		done(err)
	})
}

func (l *Log) do(work func() error, done func(error)) {
	var usage log.Usage
	l.env.Do(func() error {
		err := work()
		usage = l.driver.Usage()
		return err
	}, func(err error) {
		l.usage = usage
		if usage.Littered {
			l.SettleSoon()
		}
		done(err)
	})
}

// forgetFailure follows a write that succeeded. The log is well again unless another is still to be retried.
func (l *Log) forgetFailure() {
	if !l.backingOff && !slices.ContainsFunc(l.window, func(b *batch) bool { return b.failed }) {
		l.failure = nil
	}
}

// backOff follows a write that failed, and arranges its retry.
func (l *Log) backOff(err error) {
	l.env.Observe(core.Event{Kind: core.LogFailed, Detail: l.options.Name, Err: err})
	if !l.backingOff && !errors.Is(err, log.ErrDeposed) {
		l.env.After(l.options.RetryDelay, func() {
			l.backingOff = false
			l.advance()
		})
	}
	l.failure = err
	l.backingOff = true
	l.onFailure(err)
	l.advance()
}
