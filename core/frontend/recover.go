package frontend

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/log"
)

// recovery rebuilds the state from the newest checkpoint and the log after it. Its methods block.
type recovery struct {
	config Config
	// state holds the entries below next. It is nil until a checkpoint has been looked for.
	state *state
	next  uint64
	// applied counts the entries since the checkpoint, and logBytes their bytes.
	applied  int
	logBytes int64

	// following is set while a standby's job owns all of the above. Start then leaves its work in promote.
	following, promoted bool
	promote             func()
}

func (r *recovery) loadCheckpoint() error {
	names, err := r.config.Checkpoints.List()
	if err != nil {
		return err
	}
	s := newState(r.config)
	next := uint64(1)
	for _, name := range slices.Backward(slices.DeleteFunc(names, func(name string) bool { return !isCheckpoint(name) })) {
		data, err := r.config.Checkpoints.Read(name)
		if errors.Is(err, iofs.ErrNotExist) {
			continue // It was never finished, or a newer one has just replaced it.
		}
		if err == nil {
			next, err = s.read(name, data)
		}
		if err != nil {
			return err
		}
		break
	}
	r.state = s
	r.next = next
	r.applied = 0
	r.logBytes = 0
	return nil
}

func (r *recovery) apply(seq uint64, data []byte) error {
	if seq < r.next {
		return nil
	}
	if seq != r.next {
		return r.mismatch(seq)
	}
	c, at, err := readEntry(data)
	if err == nil {
		r.state.apply(c, at)
		r.next++
		r.applied++
		r.logBytes += int64(len(data))
	}
	return err
}

func (r *recovery) mismatch(seq uint64) error {
	reason := fmt.Sprintf("it ends before entry %d, and the commit log is at entry %d", r.next, seq)
	if r.config.Shared && seq > r.next {
		return fmt.Errorf("%w: the checkpoint is out of date: %s", core.ErrUnavailable, reason)
	}
	return &log.CorruptionError{File: "the newest checkpoint", Reason: reason}
}

// Follow makes the frontend a standby until Start: it keeps applying what the leader logs, so that it has
// little to read when it takes over.
func (f *Frontend) Follow() {
	r := &f.recovery
	if r.promoted {
		return
	}
	r.following = true
	applied := 0
	f.env.Do(func() error {
		if r.state == nil {
			if err := r.loadCheckpoint(); err != nil {
				return err
			}
		}
		from := r.next
		_, err := f.config.Driver.Read(from, r.apply)
		applied = int(r.next - from)
		if err != nil {
			r.state = nil // The log may have been truncated past it.
		}
		return err
	}, func(err error) {
		r.following = false
		if err != nil {
			f.env.Observe(core.Event{Kind: core.UpkeepFailed, Detail: "following the leader", Err: err})
		} else if applied > 0 {
			f.env.Observe(core.Event{Kind: core.StandbyCaughtUp, Count: applied})
		}
		if r.promote != nil {
			r.promote()
		} else {
			f.env.After(f.config.RetryInterval, f.Follow)
		}
	})
}

// recover takes the log over, and gives the frontend the state at its end.
func (f *Frontend) recover(done func(applied int, err error)) {
	r := &f.recovery
	r.promoted = true
	if r.following {
		r.promote = func() { f.recover(done) }
		return
	}
	rowsets := 0
	f.env.Do(func() (err error) {
		if r.state == nil || r.behindCheckpoint() {
			err = r.loadCheckpoint()
		}
		if err == nil && r.state.cluster == 0 {
			var names []string
			names, err = f.config.Store.List()
			rowsets = len(names)
		}
		return err
	}, func(err error) {
		if err != nil {
			done(0, err)
			return
		}
		f.log.Open(r.apply, func(found log.Recovery, err error) {
			if err == nil && found.Next != r.next {
				err = r.mismatch(found.Next)
			} else if err == nil && r.state.cluster == 0 && rowsets > 0 {
				// Starting afresh would sweep those away as orphans.
				err = fmt.Errorf("the commit log is missing, yet there are %d rowsets", rowsets)
			}
			f.state = r.state
			f.checkpoints.logBytes = r.logBytes
			done(r.applied, err)
		})
	})
}

// behindCheckpoint reports whether the log may have been truncated past a standby since it last looked.
func (r *recovery) behindCheckpoint() bool {
	names, err := r.config.Checkpoints.List()
	return err != nil || slices.ContainsFunc(names, func(name string) bool {
		return isCheckpoint(name) && name > fmt.Sprintf(checkpointName, r.next)
	})
}
