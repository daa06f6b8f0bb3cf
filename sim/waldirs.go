package sim

import (
	"errors"
	"fmt"
	"path"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/net"
)

// A backend starts and stops through package datadir, as the server's does. Before a start, one of its WAL
// directories may be away. If the start goes on without it, it never comes back, and the history shows what is lost.

// directories is what the simulator knows of a backend's directories, apart from what they record themselves.
type directories struct {
	// identity is the id that the data directory first gave.
	identity net.NodeID
	// inUse is set from a start until a shutdown or a salvage: no start may then do without a WAL.
	// drained is set from a clean shutdown until the next claim: any start may.
	inUse, drained bool
	// away is the WAL directory that is not mounted, if any. Its place is empty, or has an older copy.
	away string
	// older is a copy from before the last start, and recent one from since.
	older, recent *walCopy
	// spared keeps faults from the running job.
	spared bool
	salvage
}

type walCopy struct {
	dir      string
	names    []string
	contents [][]byte
}

const awayDir = "/away"

func (m *machine) walDirs() (dirs []string) {
	for i := range m.world.WALDirs {
		dirs = append(dirs, fmt.Sprintf("/wal%d", i+1))
	}
	return dirs
}

func (m *machine) dirConfig() datadir.Config {
	w := m.world
	return datadir.Config{
		Disk: m.disk, Random: w.random.Uint64, DataDir: dataDir,
		WALDirs: m.walDirs(), WALLimitBytes: w.WALLimit, SegmentSize: w.SegmentSize,
	}
}

// sparing is a process whose jobs often meet no fault. The directories take so many disk calls that few starts
// would otherwise get through.
type sparing struct{ *process }

func (p sparing) Do(work func() error, done func(error)) {
	m := p.machine
	p.process.Do(func() error {
		m.dirs.spared = len(m.world.Faults) > 0 && m.world.chance(0.6)
		defer func() { m.dirs.spared = false }()
		return work()
	}, done)
}

func (m *machine) startBackend(p *process) {
	if m.dirs.salvageNext {
		m.runSalvage(p)
		return
	}
	sparing{p}.Do(func() error {
		m.perhapsUnmount()
		return m.claim(p)
	}, func(err error) {
		if err != nil {
			m.started(err)
			return
		}
		p.backend = backend.New(p, m.backendConfig(p.store, p.wals.Claimed))
		p.peer.SetBackend(m.id, watchedBackend{p.backend, p})
		p.wals.Start(sparing{p}, p.backend, m.started)
	})
}

func (m *machine) claim(p *process) error {
	w, d := m.world, &m.dirs
	dir, err := datadir.Claim(m.dirConfig(), datadir.BackendRole, false)
	if err != nil {
		return err
	}
	if d.identity != 0 && d.identity != dir.Backend {
		w.fail("Durable", "%s had the id %d, and now has %d", nodeName(m.id), d.identity, dir.Backend)
	}
	d.identity = dir.Backend
	p.rooms.keepFor(dir)
	p.wals, err = dir.ClaimWALs()
	if err != nil {
		return err
	}
	if d.away != "" {
		if d.inUse {
			w.fail("Durable", "%s starts without %s, which it has not drained", nodeName(m.id), d.away)
		}
		if d.drained {
			w.probe("start without a drained WAL")
		}
		m.byHand(func() error { return m.disk.RemoveAll(awayDir) })
		d.away = ""
	}
	d.drained = false
	return nil
}

// backendIsUp notes that loads may now go to the WALs.
func (m *machine) backendIsUp() {
	d := &m.dirs
	d.inUse = true
	d.salvage = salvage{}
	if d.recent != nil {
		d.older = d.recent
		d.recent = nil
	}
}

func (m *machine) closeBackend(p *process, done func(error)) {
	m.dirs.inUse = false
	p.wals.Close(sparing{p}, p.backend, func(err error) {
		m.dirs.drained = err == nil
		if err != nil {
			m.world.probe("shutdown failed to drain")
		}
		done(err)
	})
}

// byHand is the operator changing the disk while no server runs. That meets no fault, and is durable.
func (m *machine) byHand(change func() error) {
	inject, capacity := m.disk.Inject, m.disk.Capacity
	m.disk.Inject, m.disk.Capacity = nil, 0
	if err := errors.Join(change(), m.disk.SyncDir("/")); err != nil {
		m.world.fail("Panic", "the operator of %s failed: %v", nodeName(m.id), err)
	}
	m.disk.Inject, m.disk.Capacity = inject, capacity
}

func (m *machine) perhapsUnmount() {
	w, d := m.world, &m.dirs
	if !w.faulty || d.away != "" || d.salvaging || m.damage != nil {
		return
	}
	dir := pick(w.random, m.walDirs()...)
	if exists, _ := afero.DirExists(m.disk, dir); !exists {
		return
	}
	switch {
	case d.older != nil && w.fires(faultOlderWAL, 0.5):
		w.note(m.id, "has an older copy in place of %s", d.older.dir)
		m.unmount(d.older)
	case w.fires(faultMissingWAL, 0.5):
		w.note(m.id, "has nothing mounted at %s", dir)
		m.unmount(&walCopy{dir: dir})
	case w.Faults[faultOlderWAL] > 0:
		d.recent = m.copyWAL(dir)
	}
}

func (m *machine) copyWAL(dir string) *walCopy {
	c := &walCopy{dir: dir}
	m.byHand(func() (err error) {
		c.names, err = fs.List(m.disk, dir)
		for _, name := range c.names {
			content, readErr := fs.ReadFile(m.disk, path.Join(dir, name))
			c.contents = append(c.contents, content)
			err = errors.Join(err, readErr)
		}
		return err
	})
	return c
}

// unmount moves a WAL directory away, and leaves the copy in its place.
func (m *machine) unmount(c *walCopy) {
	m.dirs.away = c.dir
	m.byHand(func() error {
		err := errors.Join(m.disk.Rename(c.dir, awayDir), m.disk.Mkdir(c.dir, 0))
		for i, name := range c.names {
			err = errors.Join(err, m.writeDurably(path.Join(c.dir, name), c.contents[i]))
		}
		return errors.Join(err, m.disk.SyncDir(c.dir))
	})
}

func (m *machine) writeDurably(name string, content []byte) error {
	file, err := m.disk.Create(name)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, m.disk.Datasync(file), file.Close())
}

// answerRefusal is the operator meeting a start that its WAL directories refused. It reports whether that was right.
func (m *machine) answerRefusal(err error) bool {
	w, d := m.world, &m.dirs
	missing := errors.Is(err, datadir.ErrMissingWAL)
	switch {
	case missing && d.drained, !missing && !errors.Is(err, datadir.ErrForeignWAL):
		return false
	case missing && d.salvaging && m.damage == nil:
		d.salvageNext = true
		return true
	case d.away == "":
		return false
	}
	w.probe("start refused without its WAL")
	switch {
	case w.faulty && w.chance(0.2): // A supervisor tries again first.
	case missing && w.fires(faultSalvage, 0.6):
		m.giveUpWAL()
	default:
		w.note(m.id, "has %s mounted again", d.away)
		m.byHand(func() error { return errors.Join(m.disk.RemoveAll(d.away), m.disk.Rename(awayDir, d.away)) })
		d.away = ""
	}
	return true
}
