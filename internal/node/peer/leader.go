package peer

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/net"
)

// Leader is one instance of the frontend. In a cluster, one that is deposed is replaced by a fresh one.
type Leader struct {
	*frontend.Frontend
	peer *Peer
	// env is the peer's, until the leader retires.
	env     leaderEnv
	retired bool
	deposed func(error)

	// owed holds, for each call that it has yet to answer, the way to fail it. They are numbered.
	owed     map[uint64]func(error)
	lastOwed uint64
	pins     map[uint64]*pin
	// images are the encoded states that backups are reading, by pin.
	images map[uint64][]byte

	// term and storageMark are set when it takes office, in a cluster.
	term        uint64
	storageMark string
}

// NewLeader returns a frontend that has not started. If it fails for good, it retires and calls deposed.
func (p *Peer) NewLeader(config frontend.Config, deposed func(error)) *Leader {
	l := &Leader{peer: p, deposed: deposed, owed: map[uint64]func(error){}, pins: map[uint64]*pin{}, images: map[uint64][]byte{}}
	l.env = leaderEnv{p.env, l}
	l.Frontend = frontend.New(l.env, config)
	return l
}

// Leading reports whether this process believes that it leads.
func (p *Peer) Leading() bool { return p.leader != nil }

// TakeOffice starts the frontend, and then tells the other nodes that it leads, in the term that it has taken by
// then. If it retires meanwhile, done may never be called.
func (l *Leader) TakeOffice(term func() uint64, done func(error)) {
	p := l.peer
	lead := func(err error) {
		if err == nil {
			l.term = term()
			p.leader = l
			p.Settle()
			p.tellWatchers()
		}
		done(err)
	}
	l.Start(func(err error) {
		if err != nil || p.alone() {
			lead(err)
			return
		}
		l.markStorage(lead)
	})
}

var errLeaderChanged = fmt.Errorf("%w: the leading frontend has changed", core.ErrUnknown)

// Retire is, to this instance, a crash. The calls that it has not answered fail.
func (l *Leader) Retire() {
	p := l.peer
	l.retired = true
	if p.leader == l {
		p.leader = nil
		for _, id := range slices.Sorted(maps.Keys(p.backendLinks)) {
			p.forgetBackendLink(id)
		}
		p.tellWatchers()
	}
	// The event that deposes it may yet answer some.
	p.env.After(0, func() {
		owed := l.owed
		l.owed = map[uint64]func(error){}
		for _, number := range slices.Sorted(maps.Keys(owed)) {
			owed[number](errLeaderChanged)
		}
	})
}

// owe notes a call under way. answered ends it, and reports false if it has been failed already.
func (l *Leader) owe(fail func(error)) (answered func() bool) {
	l.lastOwed++
	number := l.lastOwed
	l.owed[number] = fail
	return func() bool {
		_, open := l.owed[number]
		delete(l.owed, number)
		return open
	}
}

// leaderEnv gives a retired instance no more events, and lets nothing of it out.
type leaderEnv struct {
	core.Env
	leader *Leader
}

func (e leaderEnv) Send(message net.Message) {
	if !e.leader.retired {
		e.Env.Send(message)
	}
}

func (e leaderEnv) Observe(event core.Event) {
	e.Env.Observe(event)
	if event.Kind == core.FrontendFailed && !e.leader.retired {
		e.leader.Retire()
		e.leader.deposed(event.Err)
	}
}

func (e leaderEnv) After(delay time.Duration, fire func()) func() {
	return e.Env.After(delay, func() {
		if !e.leader.retired {
			fire()
		}
	})
}

func (e leaderEnv) Do(work func() error, done func(error)) {
	e.Env.Do(work, func(err error) {
		if !e.leader.retired {
			done(err)
		}
	})
}
