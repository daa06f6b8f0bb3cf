package sim

import (
	"errors"
	"io"
	"slices"
	"strings"
	"syscall"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// The operator may give up a damaged or missing WAL with `carpool wal salvage`. The loads that this may lose are
// read from the disk beforehand, without the log's own reader, and the history forgives only those.

type salvage struct {
	// salvaging lasts from the operator's decision until a start succeeds. Meanwhile each refusal sets
	// salvageNext, which makes the machine's next process the tool.
	salvaging, salvageNext bool
	// salvageRunning is set during the tool's disk calls.
	salvageRunning bool
}

// giveUpDamage may lose the one record that has the flipped bit.
func (m *machine) giveUpDamage() {
	var segment []byte
	m.flip()
	m.byHand(func() (err error) {
		segment, err = fs.ReadFile(m.disk, m.damage.path)
		return err
	})
	m.flip()
	for _, r := range recordsIn(segment) {
		if offset := int(m.damage.offset); r.start <= offset && offset < r.end {
			m.forgive(r)
		}
	}
	m.world.probe("damage salvaged")
	m.dirs.salvage = salvage{salvaging: true, salvageNext: true}
}

// giveUpWAL may lose all that the directory which is away holds.
func (m *machine) giveUpWAL() {
	d := &m.dirs
	lost := m.copyWAL(awayDir)
	for i, name := range lost.names {
		if strings.HasSuffix(name, ".log") {
			for _, r := range recordsIn(lost.contents[i]) {
				m.forgive(r)
			}
		}
	}
	m.byHand(func() error { return errors.Join(m.disk.RemoveAll(awayDir), m.disk.RemoveAll(d.away)) })
	m.world.probe("WAL given up")
	d.away = ""
	d.inUse = false
	d.salvage = salvage{salvaging: true, salvageNext: true}
}

// forgive excuses the loss of a record's load, unless that has been committed.
func (m *machine) forgive(r segmentRecord) {
	w := m.world
	if len(r.payload) == 0 {
		return
	}
	record, err := backend.ParseRecord(r.payload)
	if err != nil {
		w.fail("Durable", "the WAL of %s has a record that cannot be read: %v", nodeName(m.id), err)
		return
	}
	for _, id := range w.storage.loadsIn(core.Part{Blocks: []net.Block{record.Block}}) {
		committed := slices.ContainsFunc(w.pastOf(record.Table).versions, func(seen seenVersion) bool {
			return slices.Contains(seen.loads, id)
		})
		if !committed {
			w.note(m.id, "has load %d given up", id)
			w.probe("load given up")
			w.workload.lost[id] = true
			w.report.history.Forgive(historyName(record.Table), id)
		}
	}
}

func (m *machine) runSalvage(p *process) {
	w, d := m.world, &m.dirs
	sparing{p}.Do(func() error {
		d.salvageNext = false
		d.salvageRunning = true
		err := datadir.SalvageWAL(m.dirConfig(), io.Discard)
		d.salvageRunning = false
		w.note(m.id, "has run salvage: error=%v", err)
		if err != nil {
			w.probe("salvage interrupted")
		}
		return err
	}, func(err error) {
		if err != nil && !errors.Is(err, syscall.EIO) && !errors.Is(err, syscall.ENOSPC) {
			w.fail("Durable", "the WAL of %s cannot be salvaged: %v", nodeName(m.id), err)
		}
		m.crash(w.faulty && w.powerMayFail())
	})
}

// salvageFault adds crashes to the usual faults. No read fails, since salvage takes that for a bad sector, and
// gives up what is in it.
func (m *machine) salvageFault(op disk.Op) disk.Fault {
	w := m.world
	if op == disk.Read {
		return disk.None
	}
	if w.faulty && w.chance(0.05) {
		return pick(w.random, disk.CrashBefore, disk.CrashAfter)
	}
	return w.diskFault(m, op)
}
