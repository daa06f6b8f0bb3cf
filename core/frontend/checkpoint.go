package frontend

import (
	"errors"
	"fmt"
	"io"

	"github.com/carpooldb/carpool/core"
)

// checkpoints paces the snapshots that let the log be truncated.
type checkpoints struct {
	// logBytes is the bytes of log since the last one, and lastSize is that one's size.
	logBytes, lastSize int64
	running            bool
	ageArmed, aged     bool
}

// A checkpoint is named for the first log entry that it lacks. A deposed frontend can then only add an older
// one, and never overwrite a newer.
const checkpointName = "checkpoint-%020d"

func isCheckpoint(name string) bool {
	var next uint64
	_, err := fmt.Sscanf(name, checkpointName, &next)
	return err == nil && name == fmt.Sprintf(checkpointName, next)
}

// checkpointIfDue waits for more log the larger the state is, so checkpoints cost a bounded share of the disk's work.
func (f *Frontend) checkpointIfDue(addedBytes int) {
	c := &f.checkpoints
	c.logBytes += int64(addedBytes)
	if c.logBytes > 0 {
		f.armAgeTimer()
	}
	due := c.aged || c.logBytes >= max(f.config.CheckpointBytes, c.lastSize)
	if f.ready && !c.running && c.logBytes > 0 && due {
		f.checkpoint()
	}
}

// armAgeTimer has all that waits for more to come done anyway, after a while.
func (f *Frontend) armAgeTimer() {
	c := &f.checkpoints
	if c.ageArmed {
		return
	}
	c.ageArmed = true
	f.env.After(f.config.CheckpointAge, func() {
		c.ageArmed = false
		c.aged = true
		if f.unavailable() == nil {
			f.abortAbandoned()
		}
		f.merges.compact.retryAvoided()
		f.merges.collapse.retryAvoided()
		f.foldInTurns()
		f.checkpointIfDue(0)
	})
}

func (f *Frontend) checkpoint() {
	c := &f.checkpoints
	image := f.state.image()
	next := f.log.Next()
	covered := c.logBytes
	started := f.env.Now()
	c.running = true
	c.aged = false
	var size int64
	files := f.config.Checkpoints
	name := fmt.Sprintf(checkpointName, next)
	write := func() error {
		err := files.Write(name, func(out io.Writer) (err error) {
			size, err = image.write(out, next)
			return err
		})
		if err != nil {
			return err
		}
		names, err := files.List()
		for _, other := range names {
			if isCheckpoint(other) && other < name {
				err = errors.Join(err, files.Remove(other))
			}
		}
		return err
	}
	rest := func() {
		c.running = false
		f.checkpointIfDue(0)
	}
	// The image runs ahead of the log, and must not reach the disk before it.
	f.log.AfterDurable(func() {
		f.env.Do(write, func(err error) {
			if err != nil {
				f.upkeepFailed("checkpoint", err, rest)
				return
			}
			f.env.Observe(core.Event{Kind: core.CheckpointWritten, Bytes: size, Elapsed: f.env.Now() - started})
			c.logBytes -= covered
			c.lastSize = size
			f.log.Release(next)
			rest()
		})
	})
}

func (f *Frontend) upkeepFailed(work string, err error, retry func()) {
	f.env.Observe(core.Event{Kind: core.UpkeepFailed, Detail: work, Err: err})
	f.env.After(f.config.RetryInterval, retry)
}
