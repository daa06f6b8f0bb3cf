package sim

import (
	"time"

	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// The faults, by the names that scenarios and reports use.
const (
	faultKill            = "kill"
	faultPowerCut        = "power-cut"
	faultShutdown        = "shutdown"
	faultCrashInIO       = "crash-in-io"
	faultCrashInRecovery = "crash-in-recovery"
	faultPause           = "pause"
	faultClockDrift      = "clock-drift"
	faultClockJump       = "clock-jump"
	faultWrongTime       = "wrong-time"

	faultEIO           = "eio"
	faultNoSpace       = "enospc"
	faultShortWrite    = "short-write"
	faultFailedSync    = "failed-fsync"
	faultSlowIO        = "slow-io"
	faultDiskOutage    = "disk-outage"
	faultDiskFull      = "disk-full"
	faultStaysFull     = "disk-stays-full"
	faultPoisonedTable = "poisoned-table"
	faultDamage        = "damage"

	faultDrop       = "drop"
	faultDuplicate  = "duplicate"
	faultDelay      = "delay"
	faultReorder    = "reorder"
	faultOneWay     = "one-way-partition"
	faultPartition  = "partition"
	faultLostReply  = "lost-reply"
	faultBrokenLink = "broken-link"

	faultElection    = "needless-election"
	faultStaleRoute  = "stale-route"
	faultRemoteError = "remote-log-error"

	faultMissingWAL = "missing-wal"
	faultOlderWAL   = "older-wal"
	// faultSalvage has the operator give up a damaged or missing WAL, and not bring it back.
	faultSalvage = "salvage"

	faultBackupIO      = "backup-io"
	faultDamagedRowset = "damaged-rowset"
	faultDamagedBackup = "damaged-backup"
)

// FaultNames lists every kind of fault.
func FaultNames() []string {
	return []string{
		faultKill, faultPowerCut, faultShutdown, faultCrashInIO, faultCrashInRecovery, faultPause, faultClockDrift, faultClockJump,
		faultWrongTime, faultEIO, faultNoSpace, faultShortWrite, faultFailedSync, faultSlowIO, faultDiskOutage, faultDiskFull, faultPoisonedTable,
		faultDamage, faultDrop, faultDuplicate, faultDelay, faultReorder, faultOneWay, faultPartition, faultLostReply,
		faultElection, faultStaleRoute, faultRemoteError, faultBrokenLink,
		faultMissingWAL, faultOlderWAL, faultSalvage, faultBackupIO, faultDamagedRowset, faultDamagedBackup, faultStaysFull,
	}
}

// fires decides whether a fault happens now. At its highest rate it has the probability given.
func (w *world) fires(fault string, probability float64) bool {
	if !w.faulty || !w.chance(w.Faults[fault]*probability) {
		return false
	}
	w.report.Faults[fault]++
	return true
}

// calm reports whether the scenario leaves the nodes, their disks and the network alone.
func (w *world) calm() bool {
	_, poisoned := w.Faults[faultPoisonedTable]
	return w.crashAt == 0 && (len(w.Faults) == 0 || len(w.Faults) == 1 && poisoned)
}

func (w *world) powerMayFail() bool { return !w.LazyWAL && w.random.IntN(3) > 0 }

// startFaults strikes a random machine every so often, for as long as faults are on.
func (w *world) startFaults() {
	w.faulty = true
	var strike func()
	strike = func() {
		if w.faulty {
			m := pick(w.random, w.machines...)
			w.perhapsFill(m)
			w.strike(m)
			w.after(w.upTo(60*time.Millisecond), nil, strike)
		}
	}
	strike()
}

func (w *world) strike(m *machine) {
	const often, seldom = 0.15, 0.06
	lasting := w.upTo(400 * time.Millisecond)
	p := m.process
	span := func(what string) {
		w.note(m.id, "%s for %v", what, lasting)
		w.after(lasting, nil, w.report.history.Note(nodeName(m.id), what))
	}
	switch {
	case p == nil:
	case w.fires(faultKill, often):
		m.crash(false)
	case !w.LazyWAL && (w.fires(faultPowerCut, often) || w.fires(faultDamage, seldom)):
		m.crash(true)
	case p.up && p.pausedUntil <= w.now && w.fires(faultShutdown, seldom):
		m.shutDown()
	case w.fires(faultPause, often):
		p.pausedUntil = max(p.pausedUntil, w.now+lasting)
		span("is paused")
	case w.fires(faultClockJump, often):
		p.origin += lasting
		w.hasten(p, lasting)
		w.note(m.id, "has its clock jump by %v", lasting)
	case m.isFrontend() && w.fires(faultWrongTime, 2*often):
		m.skew = pick(w.random, 0, lasting, -lasting, time.Hour, -time.Hour)
		w.note(m.id, "has its time of day set %v off", m.skew)
	case w.fires(faultDiskOutage, seldom):
		m.failingUntil = w.now + lasting
		span("has a failing disk")
	case m.disk.Capacity == 0 && w.fires(faultDiskFull, seldom):
		m.disk.Capacity = m.disk.Used() + 1 + w.random.Int64N(600)
		w.after(lasting, nil, func() {
			if !w.staysFull(m.disk) {
				m.disk.Capacity = 0
			}
		})
		span("has a full disk")
	case w.storage.poisoned == 0 && w.fires(faultPoisonedTable, often):
		// It stays the same table, so that the others can be held to Isolated.
		w.storage.poisoned = 1
		w.after(3*lasting, nil, func() { w.storage.poisoned = 0 })
		w.note(m.id, "and all others cannot write rowsets of t1 for %v", 3*lasting)
	case m.isFrontend():
		if w.Remote > 0 && w.fires(faultElection, 2*often) {
			w.elect(m)
		}
	case w.fires(faultPartition, often):
		w.link(m.id, net.Frontend).cutUntil, w.link(net.Frontend, m.id).cutUntil = w.now+lasting, w.now+lasting
		span("is cut off")
	case w.fires(faultOneWay, often):
		pick(w.random, w.link(m.id, net.Frontend), w.link(net.Frontend, m.id)).cutUntil = w.now + lasting
		span("is cut off one way")
	}
}

// heal stops all faults, but for faultStaysFull.
func (w *world) heal() {
	w.faulty, w.storage.poisoned = false, 0
	w.note(net.Frontend, "and all others have no more faults")
	for _, m := range w.machines {
		if !w.staysFull(m.disk) {
			m.disk.Capacity = 0
		}
	}
	if len(w.givenUp) > 0 {
		w.keepAMember()
	}
}

func (w *world) diskDelay() time.Duration {
	if w.fires(faultSlowIO, 0.05) {
		return w.upTo(200 * time.Millisecond)
	}
	return 20*time.Microsecond + w.upTo(time.Millisecond)
}

func (w *world) diskFault(m *machine, op disk.Op) disk.Fault {
	if !w.faulty {
		return disk.None
	}
	w.diskOperations++
	fault := disk.None
	switch {
	case w.diskOperations == w.crashAt:
		w.report.Faults[faultCrashInIO]++
		fallthrough
	case w.fires(faultCrashInIO, 0.01):
		fault = pick(w.random, disk.CrashBefore, disk.CrashAfter)
	case m.failingUntil > w.now && op != disk.Read || w.fires(faultEIO, 0.02):
		fault = disk.EIO
	case (op == disk.Datasync || op == disk.SyncDir) && w.fires(faultFailedSync, 0.06):
		fault = disk.EIO
	case (op == disk.Write || op == disk.Create) && w.fires(faultNoSpace, 0.04):
		fault = disk.NoSpace
	case op == disk.Write && w.fires(faultShortWrite, 0.05):
		fault = disk.ShortWrite
	}
	if fault != disk.None {
		w.note(m.id, "meets %v at a %v", fault, op)
	}
	return fault
}

func (w *world) countDamage(damage disk.Damage) {
	w.report.Probes["power cut lost data"] += damage.Lost
	w.report.Probes["power cut kept unsynced data"] += damage.Kept
	w.report.Probes["power cut tore a file"] += damage.Torn
	w.report.Probes["power cut reordered writes"] += damage.Reordered
	w.report.Probes["power cut brought a file back"] += damage.Resurrected
}
