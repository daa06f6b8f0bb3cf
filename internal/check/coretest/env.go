// Package coretest is a small scripted world, for tests of one part of the core at a time. Nothing in it happens by
// chance, so a test can say to the byte and the nanosecond what must happen. Crashes and races are the simulator's work.
package coretest

import (
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// Env is a core.Env whose clock moves only in Run. Its zero value is ready.
type Env struct {
	// Receive, if set, is handed each message.
	Receive func(net.Message)
	// AfterEach, if set, ends each step.
	AfterEach func()
	Sent      []net.Message
	Events    []core.Event
	// Skew is added to the time of day.
	Skew time.Duration

	now, spent time.Duration
	// queue is in order of time, and then of arrival.
	queue []*step
	draws uint64
}

type step struct {
	at  time.Duration
	run func()
}

// Run takes every step that is due within a time, and leaves the clock at its end.
func (e *Env) Run(length time.Duration) {
	end := e.now + length
	for len(e.queue) > 0 && e.queue[0].at <= end {
		next := e.queue[0]
		e.queue = e.queue[1:]
		e.now = next.at
		next.run()
		if e.AfterEach != nil {
			e.AfterEach()
		}
	}
	e.now = end
}

// Spend is for blocking work to call. Its result then comes that much later.
func (e *Env) Spend(length time.Duration) { e.spent += length }

// Seen returns the events of a kind.
func (e *Env) Seen(kind core.EventKind) []core.Event {
	return slices.DeleteFunc(slices.Clone(e.Events), func(event core.Event) bool { return event.Kind != kind })
}

// Bodies returns what the messages of one type held.
func Bodies[T net.Body](e *Env) (bodies []T) {
	for _, message := range e.Sent {
		if body, ok := message.Body.(T); ok {
			bodies = append(bodies, body)
		}
	}
	return bodies
}

// Now starts at zero.
func (e *Env) Now() time.Duration { return e.now }

// TimeOfDay starts a day after 1970 did.
func (e *Env) TimeOfDay() core.Time { return core.Time((24*time.Hour + e.now + e.Skew).Microseconds()) }

// After implements core.Env.
func (e *Env) After(delay time.Duration, fire func()) (cancel func()) {
	added := &step{e.now + delay, fire}
	place := len(e.queue)
	for place > 0 && e.queue[place-1].at > added.at {
		place--
	}
	e.queue = slices.Insert(e.queue, place, added)
	return func() { e.queue = slices.DeleteFunc(e.queue, func(s *step) bool { return s == added }) }
}

// Do takes no time, unless work calls Spend.
func (e *Env) Do(work func() error, done func(error)) {
	e.After(0, func() {
		e.spent = 0
		err := work()
		e.After(e.spent, func() { done(err) })
	})
}

// Send loses nothing, and takes no time.
func (e *Env) Send(message net.Message) {
	e.Sent = append(e.Sent, message)
	if e.Receive != nil {
		e.After(0, func() { e.Receive(message) })
	}
}

// Random never repeats itself.
func (e *Env) Random() uint64 {
	e.draws++
	return e.draws << 32
}

// Observe adds to Events.
func (e *Env) Observe(event core.Event) { e.Events = append(e.Events, event) }
