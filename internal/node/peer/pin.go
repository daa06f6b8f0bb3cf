package peer

// pin keeps the rowsets of a snapshot, a history or an image at the leader. It lapses unless it is renewed, since
// its reader may have died.
type pin struct{ release, cancelLapse func() }

// pinning is a reply that comes with a pin.
type pinning interface{ pinID() uint64 }

var (
	renewPin = newCommand("renew-pin", reads, func(l *Leader, id uint64, done func(error)) {
		if held := l.pins[id]; held != nil {
			held.cancelLapse()
			l.leasePin(id, held.release)
		}
		done(nil)
	})
	releasePin = newCommand("release-pin", reads, func(l *Leader, id uint64, done func(error)) {
		l.unpin(id)
		done(nil)
	})
)

// newPin takes over the frontend's release, and returns the id that the reader gives to holdPin.
func (l *Leader) newPin(release func()) uint64 {
	id := l.env.Random()
	l.leasePin(id, release)
	return id
}

func (l *Leader) leasePin(id uint64, release func()) {
	cancel := l.env.After(l.peer.config.PinLease, func() {
		l.peer.config.Noticed(Notice{Kind: PinLapsed})
		l.unpin(id)
	})
	l.pins[id] = &pin{release, cancel}
}

func (l *Leader) unpin(id uint64) {
	if held := l.pins[id]; held != nil {
		delete(l.pins, id)
		held.cancelLapse()
		held.release()
	}
}

// holdPin renews a pin until release is called, which may be more than once. Errors do not matter: a leader that has
// gone holds no pins.
func (p *Peer) holdPin(id uint64) (release func()) {
	const renewalsPerLease = 4
	var cancel func()
	var wait func()
	wait = func() {
		cancel = p.env.After(p.config.PinLease/renewalsPerLease, func() {
			wait()
			renewPin.AskOnce(p, id, ignore)
		})
	}
	wait()
	return func() {
		cancel()
		releasePin.AskOnce(p, id, ignore)
	}
}

// askPinned makes a call whose reply comes with a pin, and holds that for the reply's value.
func askPinned[Request any, Reply pinning, T any](p *Peer, c *Call[Request, Reply], request Request, value func(Reply) T, done func(Pinned[T], error)) {
	c.Ask(p, request, func(reply Reply, err error) {
		if err != nil {
			done(Pinned[T]{}, err)
			return
		}
		done(Pinned[T]{value(reply), p.holdPin(reply.pinID())}, nil)
	})
}
