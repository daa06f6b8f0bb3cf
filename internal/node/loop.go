package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// loop is the core's environment in a real process. The core's "thread" is whichever goroutine holds the
// lock: a goroutine of its own would cost two more hand-overs for each load.
type loop struct {
	mu        sync.Mutex
	transport net.Local
	// remote, if set, carries all messages instead.
	remote  func(net.Message)
	observe func(core.Event)
	// settle runs at the end of each event.
	settle  func()
	origin  time.Time
	jobs    sync.WaitGroup
	ended   bool
	stopped chan struct{}
}

// errStopped is for an event that never ran, and errInterrupted for one whose result will never come.
var (
	errStopped     = fmt.Errorf("%w: the server is shutting down", core.ErrUnavailable)
	errInterrupted = fmt.Errorf("%w: the server is shutting down", core.ErrUnknown)
)

func newLoop(observe func(core.Event)) *loop {
	return &loop{observe: observe, settle: func() {}, origin: time.Now(), stopped: make(chan struct{})}
}

// run makes event the core's next one, unless the loop has stopped.
func (l *loop) run(event func()) bool {
	l.mu.Lock()
	if l.ended {
		l.mu.Unlock()
		return false
	}
	// A panic in the core means that its state is wrong. It must end the process, and not be swallowed
	// by the guard of whichever connection happened to run the event.
	completed := false
	defer func() {
		if !completed {
			crash(recover())
		}
		l.mu.Unlock()
	}()
	event()
	l.transport.Deliver()
	l.settle()
	completed = true
	return true
}

func crash(cause any) {
	stack := debug.Stack()
	go panic(fmt.Sprintf("%v\n\n%s", cause, stack))
	select {}
}

// await runs an event and waits for its callback.
func (l *loop) await(ctx context.Context, start func(done func(error))) error {
	result := make(chan error, 1)
	started := l.run(func() {
		start(func(err error) { result <- err })
	})
	if !started {
		return errStopped
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", core.ErrUnknown, context.Cause(ctx))
	case <-l.stopped:
		return errInterrupted
	}
}

// stop ends all events, and waits for the I/O in flight so that the directories can be unlocked.
func (l *loop) stop() {
	if l.run(func() { l.ended = true }) {
		close(l.stopped)
	}
	l.jobs.Wait()
}

func (l *loop) Send(message net.Message) {
	if l.remote != nil {
		l.remote(message)
	} else {
		l.transport.Send(message)
	}
}

func (l *loop) Now() time.Duration       { return time.Since(l.origin) }
func (l *loop) TimeOfDay() core.Time     { return core.Time(time.Now().UnixMicro()) }
func (l *loop) Random() uint64           { return rand.Uint64() }
func (l *loop) Observe(event core.Event) { l.observe(event) }

func (l *loop) After(delay time.Duration, fire func()) func() {
	timer := time.AfterFunc(delay, func() {
		l.run(func() {
			if fire != nil {
				fire()
			}
		})
	})
	return func() {
		fire = nil // The timer may have gone off already, and be waiting for the lock.
		timer.Stop()
	}
}

func (l *loop) Do(work func() error, done func(error)) {
	l.jobs.Go(func() {
		err := work()
		l.run(func() { done(err) })
	})
}
