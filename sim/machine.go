package sim

import (
	"errors"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// machine is a node's disk, and whichever process runs on it. It restarts a process that ends.
type machine struct {
	world *world
	id    net.NodeID
	disk  *disk.Disk
	// process is nil while the machine is down.
	process *process
	endNote func()
	// The disk fails every write until failingUntil.
	failingUntil time.Duration
	// skew is how wrong the time of day is.
	skew time.Duration
	// damage is a flipped bit that a start has yet to meet.
	damage *damage
	dirs   directories
}

// process is one life of a node. It is the core's environment.
type process struct {
	machine  *machine
	peer     *peer.Peer
	leader   *peer.Leader
	frontend *frontend.Frontend
	backend  *backend.Backend
	wals     *datadir.WALs
	store    core.Store
	rooms    rooms
	// foundLeader is set once it has watched a frontend that leads.
	foundLeader bool

	// A frontend is up only while it believes that it leads. It is promoted from its election on.
	up, promoted, dead bool
	pausedUntil        time.Duration
	// The process's clock reads origin + rate * the true time.
	origin time.Duration
	rate   float64
	// calls are the clients' requests that die with the process.
	calls []*call
	// endpoints are all its connections, and dialled the newest that it has opened to each address.
	endpoints []*endpoint
	dialled   map[string]*endpoint
	// term is the last that it has taken in the remote store.
	term uint64
}

func newMachine(w *world, id net.NodeID) *machine {
	m := &machine{world: w, id: id, disk: disk.New(w.random), endNote: func() {}}
	m.disk.SectorSize = w.SectorSize
	m.disk.Inject = func(op disk.Op, path string) disk.Fault {
		if op == disk.Rename && strings.HasSuffix(path, fs.TempSuffix) {
			w.probe(reuseProbe)
		}
		switch {
		case m.dirs.spared:
			return disk.None
		case m.dirs.salvageRunning:
			return m.salvageFault(op)
		}
		return w.diskFault(m, op)
	}
	return m
}

func (m *machine) isFrontend() bool { return m.id == net.Frontend || m.id == standbyID }

func (m *machine) start() {
	w := m.world
	p := &process{machine: m, origin: w.upTo(time.Hour), rate: 1}
	if w.fires(faultClockDrift, 1) {
		p.rate = 0.5 + 1.5*w.random.Float64()
	}
	m.process = p
	w.note(m.id, "starts")
	if w.fires(faultCrashInRecovery, 0.4) {
		w.after(w.upTo(6*time.Millisecond), p, func() {
			if !p.up {
				w.probe("crash before a node was up")
			}
			m.crash(w.powerMayFail())
		})
	}
	p.Do(func() (err error) {
		if err := p.openRooms(); err != nil {
			return err
		}
		p.store, err = w.storage.open(p.rooms.shared)
		return err
	}, func(err error) {
		if err != nil {
			m.started(err)
			return
		}
		p.startPeer()
		p.startGuard()
		switch {
		case !m.isFrontend():
			m.startBackend(p)
		case w.Remote > 0:
			p.standBy()
		default:
			p.newFrontend()
			p.takeOffice()
		}
	})
}

// started judges a start. It may fail for a disk error, and must fail only as corruption for damage.
func (m *machine) started(err error) {
	w, p := m.world, m.process
	corruption, corrupt := errors.AsType[*log.CorruptionError](err)
	switch {
	case err == nil:
		p.up, m.damage = true, nil
		m.endNote()
		if !m.isFrontend() {
			m.backendIsUp()
			p.peer.BackendStarted()
		}
		return
	case corrupt && m.damage != nil && m.dirs.salvaging:
		m.dirs.salvageNext = true
	case corrupt && m.damage != nil && strings.HasSuffix(m.damage.path, corruption.File):
		w.probe("damage detected")
		if !m.isFrontend() && w.fires(faultSalvage, 1) {
			m.giveUpDamage()
		} else {
			m.repair()
		}
	case m.answerRefusal(err):
	case m.isFrontend() && w.Remote > 0 && (errors.Is(err, log.ErrDeposed) || errors.Is(err, core.ErrUnavailable)):
		w.probe("election lost")
	case !errors.Is(err, syscall.EIO) && !errors.Is(err, syscall.ENOSPC):
		w.fail("Durable", "%s cannot start: %v", nodeName(m.id), err)
	}
	w.after(0, p, func() { m.crash(false) })
}

// crash ends the process. A power cut also hits the rowsets' disk, as it does when that is the same one.
func (m *machine) crash(power bool) {
	w, p := m.world, m.process
	if p == nil {
		return
	}
	p.dead, m.process = true, nil
	m.endNote()
	if power {
		w.step(Step{Node: m.id, Kind: PoweredOff})
		m.endNote = w.report.history.Note(nodeName(m.id), "power cut")
		w.countDamage(m.disk.PowerCut())
		w.countDamage(w.storage.powerCut())
		m.perhapsDamage()
	} else {
		w.step(Step{Node: m.id, Kind: Killed})
		m.endNote = w.report.history.Note(nodeName(m.id), "killed")
		m.disk.Kill()
		w.storage.disk.Kill()
	}
	if m.isFrontend() {
		w.pinsLost++
	}
	noticedWithin := time.Millisecond
	if power {
		noticedWithin = linkSilence
	}
	for _, e := range p.endpoints {
		e.sever(noticedWithin)
	}
	for _, c := range slices.Clone(p.calls) {
		c.lose()
	}
	w.after(w.upTo(pick[time.Duration](w.random, 5, 20, 300)*time.Millisecond), nil, m.start)
	if w.Together && m.id <= 1 {
		w.machines[1-m.id].crash(power)
	}
}

// shutDown is a SIGTERM.
func (m *machine) shutDown() {
	w, p := m.world, m.process
	p.up = false
	w.note(m.id, "shuts down")
	exit := func(error) { w.after(0, p, func() { m.crash(false) }) }
	if p.backend != nil {
		p.peer.BackendClosing()
		m.closeBackend(p, exit)
	} else {
		p.frontend.Close(exit)
	}
}

func (w *world) allUp() bool {
	return w.leader.isUp() && !slices.ContainsFunc(w.backends, func(m *machine) bool { return !m.isUp() })
}

func (m *machine) isUp() bool { return m.process != nil && m.process.up }

func (p *process) Now() time.Duration {
	return p.origin + time.Duration(float64(p.machine.world.now)*p.rate)
}

func (p *process) TimeOfDay() core.Time {
	return p.machine.world.trueTime() + core.Time(p.machine.skew.Microseconds())
}

func (w *world) trueTime() core.Time {
	const start = 50 * 365 * 24 * time.Hour
	return core.Time((start + w.now).Microseconds())
}

func (p *process) After(delay time.Duration, fire func()) func() {
	return p.machine.world.after(time.Duration(float64(delay)/p.rate), p, fire).cancel
}

func (p *process) Random() uint64           { return p.machine.world.random.Uint64() }
func (p *process) Send(message net.Message) { p.machine.world.send(message) }

// Do runs work in one go at some moment, and reports back at a later one. A crash can still come between
// any two of its disk operations, because the disk itself goes dead.
func (p *process) Do(work func() error, done func(error)) {
	m := p.machine
	w := m.world
	w.after(w.diskDelay(), p, func() {
		w.storage.user, w.storage.overtime = m, 0
		err := work()
		w.storage.user = nil
		if m.disk.Dead() || w.storage.disk.Dead() {
			m.crash(w.powerMayFail())
			return
		}
		w.after(w.diskDelay()+w.storage.overtime, p, func() { done(err) })
	})
}

func (p *process) Observe(event core.Event) {
	w := p.machine.world
	s := Step{Node: p.machine.id, Kind: Observed, Event: event}
	if w.observe != nil && event.Block.Data != nil {
		s.Load = w.storage.loadsIn(core.Part{Blocks: []net.Block{event.Block}})[0]
	}
	w.step(s)
	w.probeEvent(event)
	w.checkEvent(p, event)
	switch {
	case event.Kind == core.CommitVisible:
		raise(w.visibleMarks, event)
		w.rememberVersions(p)
	case event.Kind == core.CommitLogged:
		raise(w.marks, event)
	case event.Kind == core.LoadJoined:
		w.checkTxn(event)
	case event.Kind == core.LoadLogged:
		w.loggedLabels[event.Detail] = true
	case event.Kind == core.TableAbandoned:
		w.markUnordered(event.Table)
	case event.Kind == core.FrontendFailed && errors.Is(event.Err, log.ErrDeposed):
		w.probe("leader deposed")
		if p.up && w.chance(0.5) {
			w.after(0, p, p.standBy)
		} else {
			w.after(w.upTo(20*time.Millisecond), p, func() { p.machine.crash(false) })
		}
	}
}
