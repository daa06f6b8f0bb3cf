package sim

import (
	"slices"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// In a scenario with faultStaysFull, each disk keeps a reserve as the server's do. Another program fills some of
// them, and they stay full when the other faults stop. So all that was acknowledged must commit from the reserve.
// checkFullDisks then has the nodes start again and drop a table, and only after that is there room.

const diskReserve = 128 << 10

// rooms are a process's view of its own disk and of the shared one.
type rooms struct {
	own, shared fs.Disk
	// guard has no rooms if the scenario keeps no reserve.
	guard datadir.Guard
}

func (p *process) openRooms() error {
	m := p.machine
	w := m.world
	p.rooms = rooms{own: m.disk, shared: w.storage.disk}
	if w.Faults[faultStaysFull] == 0 {
		return nil
	}
	for _, d := range []*fs.Disk{&p.rooms.own, &p.rooms.shared} {
		room, err := datadir.OpenRoom(datadir.RoomConfig{
			Disk: *d, Dir: "/", Name: "a simulated directory", Size: 1 << 30, Reserve: diskReserve, Allocate: afero.File.Truncate,
		})
		if err != nil {
			return err
		}
		*d = room
		p.rooms.guard.Rooms = append(p.rooms.guard.Rooms, room)
	}
	return nil
}

func (p *process) startGuard() {
	guard := &p.rooms.guard
	if len(guard.Rooms) == 0 {
		return
	}
	if !p.machine.isFrontend() {
		guard.AskLeader = func(done func(string, error)) { peer.Shortage.AskOnce(p.peer, peer.Nothing{}, done) }
	}
	guard.Start(p, heartbeatInterval, func() {})
}

func (r *rooms) keepFor(dir *datadir.Dir) {
	if own, ok := r.own.(*datadir.Room); ok {
		dir.KeepRoom(own)
	}
}

func (r *rooms) limitMerges(config *frontend.Config) {
	if shared, ok := r.shared.(*datadir.Room); ok {
		config.Store = shared.Store(config.Store)
		config.SpareRoom = shared.Spare
	}
}

// perhapsFill leaves a disk with nothing free, or with a little beyond its reserve for the loads to fill.
func (w *world) perhapsFill(m *machine) {
	if w.Faults[faultStaysFull] == 0 {
		return
	}
	d, name := m.disk, "its own disk"
	// A salvage copies segments, and is the operator's to find room for.
	if w.chance(0.3) || !m.isFrontend() && w.Faults[faultSalvage] > 0 {
		d, name = w.storage.disk, "the shared disk"
	}
	if d.Capacity == 0 && hasBallast(d) && w.fires(faultStaysFull, 0.2) {
		w.fill(d, pick(w.random, 0, diskReserve/4+w.random.Int64N(3000)))
		w.note(m.id, "has %s filled for good", name)
	}
}

// hasBallast is false until a process has had the time to lay it. Nothing is promised before that.
func hasBallast(d *disk.Disk) bool {
	info, err := d.Stat("/RESERVE")
	return err == nil && info.Size() >= diskReserve/2
}

func (w *world) fill(d *disk.Disk, free int64) {
	d.Capacity = d.Used() + free
	if !w.staysFull(d) {
		w.fullDisks = append(w.fullDisks, d)
	}
}

func (w *world) staysFull(d *disk.Disk) bool { return slices.Contains(w.fullDisks, d) }

// fillToTheBrim takes what has come free. It fills all the frontends' disks, or all the backends', if one is full,
// so that no load can avoid them.
func (w *world) fillToTheBrim() {
	for _, m := range w.machines {
		if slices.ContainsFunc(w.machines, func(other *machine) bool {
			return other.isFrontend() == m.isFrontend() && w.staysFull(other.disk)
		}) {
			w.fill(m.disk, 0)
		}
	}
	if w.staysFull(w.storage.disk) {
		w.fill(w.storage.disk, 0)
	}
}

// checkFullDisks is the part of Bounded that says that a full disk can be emptied through the server.
func (w *world) checkFullDisks() {
	if len(w.fullDisks) == 0 || w.report.Failure != nil {
		return
	}
	w.runUntil("every disk has its ballast", func() bool {
		return !slices.ContainsFunc(w.machines, func(m *machine) bool { return !w.staysFull(m.disk) && !hasBallast(m.disk) })
	})
	w.fillToTheBrim()
	for _, m := range w.machines {
		m.crash(!w.LazyWAL)
	}
	w.runUntil("all is back on full disks", w.drained)
	w.readAll()
	c := &client{world: w, id: w.Clients}
	c.repeat("there is a table", func(done func()) { w.create(0, done) }, func() bool { return len(w.tables()) > 0 })
	if w.report.Failure != nil {
		return
	}

	w.fillToTheBrim() // The power cut may have freed some.
	w.runFor(4*heartbeatInterval+linkSilence, func() bool { return false })
	t := w.tables()[0]
	refused := c.newLoad(t, c.anyMode())
	c.await("a load is answered", func(done func()) { c.write(refused, done) })
	if w.workload.accepted[refused.id] {
		w.fail("Bounded", "load %d was taken into the reserve of a full disk", refused.id)
	}
	c.repeat("a table is dropped on a full disk", func(done func()) {
		w.define(dropsTable(t.ID), done, command(peer.DropTable, t.ID))
	}, func() bool { return !hasTable(w.workload.catalog, t.ID) })
	w.probe("table dropped on a full disk")

	for _, d := range w.fullDisks {
		d.Capacity = 0
	}
	w.fullDisks = nil
	c.repeat("there is a table again", func(done func()) { w.create(w.slotOf(t), done) }, func() bool { return len(w.tables()) > 0 })
	last := refused
	c.repeat("loads resume", func(done func()) {
		last = c.newLoad(w.tables()[0], backend.Sync)
		c.write(last, done)
	}, func() bool { return w.workload.accepted[last.id] })
}

func (c *client) await(goal string, request func(done func())) {
	answered := false
	request(func() { answered = true })
	c.runUntil(goal, func() bool { return answered })
}

// repeat makes a request until its goal is reached. That is held to Live.
func (c *client) repeat(goal string, request func(done func()), reached func() bool) {
	for deadline := c.now + phaseLimit; c.report.Failure == nil && !reached(); {
		if c.now >= deadline {
			c.fail("Live", "with no faults, %v was not enough until %s", phaseLimit, goal)
		}
		c.await(goal, request)
		c.runFor(retryInterval, reached)
	}
}
