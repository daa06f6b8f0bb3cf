package frontend

import (
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/codec"
)

// A retention deletes by the time of day, so one wrong jump of the clock could empty a table. The frontend therefore
// keeps a second time, which it trusts. That follows running time, and so goes on at the right pace after a jump. It
// cannot tell a jump across a restart from downtime, and takes both for true only if they are short.

// Clock is the time of day, twice.
type Clock struct{ Wall, Trusted core.Time }

// For gives the time by which to expire rows that are kept for a retention. heldBack says that it is not the wall
// clock's, since that would take over a tenth of them on the word of a jump.
func (c Clock) For(retention time.Duration) (now core.Time, heldBack bool) {
	const share = 10
	if c.Wall-c.Trusted > span(retention)/share {
		return c.Trusted, true
	}
	return c.Wall, false
}

// trustedTime is what the trusted time was at a moment of running time. It is zero while no table needs it.
type trustedTime struct {
	time   core.Time
	uptime time.Duration
}

type clockTrusted struct{ time core.Time }

func (c *clockTrusted) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindClockTrusted, uint64(c.time))
}

// ReadClock also records the trusted time, so that a restart finds it fresh. Call it several times in each
// Config.TrustedDowntime.
func (f *Frontend) ReadClock(done func(Clock, error)) {
	// While the frontend runs, the two differ only by drift.
	const driftShare = 30
	tolerance := span(f.config.TrustedDowntime)
	if f.clockIsRead {
		tolerance /= driftShare
	}
	known := f.state.trusted
	clock := Clock{Wall: f.env.TimeOfDay(), Trusted: known.time + span(f.now().uptime-known.uptime)}
	if known.time == 0 || max(clock.Wall-clock.Trusted, clock.Trusted-clock.Wall) <= tolerance {
		clock.Trusted = clock.Wall
	}
	f.trust(clock.Trusted, func(err error) { done(clock, err) })
}

// AcceptClock trusts the wall clock, wherever it is.
func (f *Frontend) AcceptClock(done func(error)) { f.trust(f.env.TimeOfDay(), done) }

// ForgetClock is for when no table has a retention. The next ReadClock then trusts the wall clock.
func (f *Frontend) ForgetClock(done func(error)) {
	if f.state.trusted.time == 0 {
		done(nil)
		return
	}
	f.trust(0, done)
}

func (f *Frontend) trust(time core.Time, done func(error)) {
	if err := f.unavailable(); err != nil {
		done(err)
		return
	}
	f.clockIsRead = true
	f.record(&clockTrusted{time}, func() { done(nil) })
}
