// Package sim runs Carpool's core, the same code that serves users, on a simulated clock, disk and
// network, breaks all three, and checks the guarantees. A run follows from its Scenario alone, so any
// failure can be replayed exactly.
//
// A run has three phases. Clients work while faults fire. Then the faults stop, and everything must drain
// unaided by a deadline. Last, every machine crashes, and what is left is read and judged.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/carpooldb/carpool/linearizability"
	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim/internal/disk"
)

// Report is the outcome of a run.
type Report struct {
	// Failure is nil if every check held.
	Failure *Failure
	// Undecided means that porcupine ran out of budget. That is not a pass.
	Undecided bool
	Events    int
	// Hash sums up every step of the run.
	Hash uint64
	// Faults and Probes count the faults that fired and the branches that were reached, by name.
	Faults, Probes map[string]int

	history   *linearizability.Recorder
	violation *linearizability.Violation
}

// Failure is a broken guarantee.
type Failure struct {
	// Check is the guarantee's name, or "Panic".
	Check  string
	reason string
}

func (f *Failure) Error() string { return f.Check + ": " + f.reason }

// WriteHTML draws the history, if that is where the failure was found, and reports whether it was.
func (r *Report) WriteHTML(w io.Writer) (bool, error) {
	if r.violation == nil {
		return false, nil
	}
	return true, r.history.WriteHTML(w, r.violation)
}

// world is one run.
type world struct {
	Scenario
	scheduler
	random  *rand.Rand
	report  Report
	observe func(Step)

	// machines[0] is a frontend's, and machines[n] is backend n's. A second frontend's comes last.
	machines, backends []*machine
	// leader is the frontend that was elected last.
	leader *machine
	remote remoteStore
	// unordered tables have, or once had, several backends taking loads at once.
	unordered map[net.TableID]bool
	// loggedLabels have been durable in some WAL.
	loggedLabels map[string]bool
	storage      *storage
	network      network
	workload     workload
	pasts        map[net.TableID]*past
	backups      backups
	definitions  *definitions
	txns         txns
	// givenUp are the backends that an operator has tried to drop.
	givenUp map[net.NodeID]bool
	// pinsLost counts the faults by which a leader has forgotten a reader.
	pinsLost uint64
	// marks are the newest that were logged, and visibleMarks the newest that are known to be durable.
	marks, visibleMarks map[tableAt]net.Mark
	// fullDisks stay so after the faults stop.
	fullDisks []*disk.Disk
	// faulty is set while faults may fire.
	faulty bool
	// crashAt, in a sweep, is the disk operation at which to crash.
	crashAt, diskOperations int
}

// Run runs a scenario. observe, if it is not nil, hears of every step.
func Run(scenario Scenario, observe func(Step)) Report {
	return newWorld(scenario, plainFormat{}, observe).run()
}

func newWorld(scenario Scenario, format format, observe func(Step)) *world {
	w := &world{Scenario: scenario, observe: observe, random: rand.New(rand.NewPCG(scenario.Seed, 0x636172706f6f6c))}
	w.report = Report{Faults: map[string]int{}, Probes: map[string]int{}, history: &linearizability.Recorder{}}
	w.storage, w.pasts, w.loggedLabels = newStorage(w, format), map[net.TableID]*past{}, map[string]bool{}
	w.workload, w.definitions, w.givenUp = newWorkload(), newDefinitions(), map[net.NodeID]bool{}
	w.txns.groups, w.marks, w.visibleMarks = map[net.TxnID]groupAt{}, map[tableAt]net.Mark{}, map[tableAt]net.Mark{}
	for id := range net.NodeID(scenario.Backends + 1) {
		w.machines = append(w.machines, newMachine(w, id))
	}
	w.leader, w.backends, w.remote.world, w.unordered = w.machines[0], w.machines[1:], w, map[net.TableID]bool{}
	if scenario.Remote > 0 {
		w.machines = append(w.machines, newMachine(w, standbyID))
	}
	return w
}

// phaseLimit is how long each phase may take once faults have stopped.
const phaseLimit = time.Minute

func (w *world) run() (report Report) {
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("Panic", "%v\n%s", cause, debug.Stack())
		}
		report = w.report
	}()
	w.boot()
	w.startFaults()
	w.startClients()
	w.runFor(w.FaultTime, func() bool { return w.workload.busy == 0 })
	w.heal()
	w.runUntil("the clients have their replies", func() bool { return w.workload.busy == 0 })
	w.runUntil("every acknowledged load is visible", w.drained)
	w.endDoubts()
	w.readAll()
	w.checkCatalog()
	w.checkFullDisks()
	w.checkSpaceIsReleased()

	if w.report.Failure == nil {
		for _, m := range w.machines {
			m.crash(!w.LazyWAL) // A lazy WAL promises nothing about a power cut.
		}
		w.runUntil("all is back after a last crash", w.drained)
		w.readAll()
		w.checkCatalog()
		w.checkNoOrphans()
	}
	w.checkHistory()
	return w.report
}

func (w *world) boot() {
	for _, m := range w.machines {
		m.start()
	}
	if w.Remote > 0 {
		w.holdElections()
	}
	w.runUntil("the nodes are up", w.allUp)
	w.createTables()
	if w.Mix["clock"] > 0 {
		w.trustTheClock()
	}
	w.runUntil("the tables are created", func() bool { return w.workload.busy == 0 })
	w.runUntil("the nodes watch the leader", w.allWatchTheLeader)
}

// runFor runs events until done, a failure, or the end of the time given. It reports whether done.
func (w *world) runFor(limit time.Duration, done func() bool) bool {
	const checkEvery = 5 * time.Millisecond
	for deadline := w.now + limit; w.report.Failure == nil; {
		if done() {
			return true
		}
		if w.now >= deadline {
			break
		}
		until := min(deadline, max(w.now+checkEvery, w.nextAt()))
		for w.report.Failure == nil && w.runNext(until) {
			w.report.Events++
		}
		w.now = until
	}
	return false
}

// runUntil is the Live check: with no faults, each goal must be reached in time.
func (w *world) runUntil(goal string, done func() bool) {
	if !w.runFor(phaseLimit, done) {
		w.fail("Live", "with no faults, %v was not enough until %s", phaseLimit, goal)
	}
}

func (w *world) fail(check, format string, args ...any) {
	if w.report.Failure == nil {
		w.report.Failure = &Failure{check, fmt.Sprintf(format, args...)}
		w.step(Step{Kind: Noted, note: "FAILED " + w.report.Failure.Error()})
	}
}

func (w *world) probe(name string) { w.report.Probes[name]++ }

func (w *world) chance(probability float64) bool {
	return probability > 0 && w.random.Float64() < probability
}

// upTo returns a duration below limit. Short ones are the more common.
func (w *world) upTo(limit time.Duration) time.Duration {
	share := w.random.Float64()
	return time.Duration(share * share * float64(limit))
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }
