// Package trace turns simulator runs into the TLA+ module that CarpoolTrace.tla checks.
//
// It only renames what the code reported. All judgement is left to TLC.
package trace

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/carpooldb/carpool/net"
	"github.com/carpooldb/carpool/sim"
)

// Trace is what one run did to one table.
type Trace struct {
	Name  string
	Steps []Step
	// LostMessages counts the table's requests and replies that the network dropped.
	LostMessages int
	// Replayed counts the table's groups that were recovered from a WAL.
	Replayed int
	loads    []Load
}

// Step is one case of BackendStep or FrontendStep in CarpoolTrace.tla.
type Step struct {
	Action string
	Fields Fields
	// Source is the line of the simulator's timeline that the step comes from.
	Source string
}

// Fields holds numbers, booleans, strings, marks, expressions, and slices of those.
type Fields map[string]any

// Load is a load's number in the simulator, plus labelledBase if it has a label. Traces that share a
// module can then share the constant Labelled.
type Load uint64

const labelledBase Load = 1000

const maxBackends = 2

// Scenario narrows the simulator's scenario for a seed to what the specification covers, and makes sure
// of crashes and lost messages.
func Scenario(seed uint64) sim.Scenario {
	s := sim.Generate(seed)
	s.Backends, s.Tables = min(s.Backends, maxBackends), min(s.Tables, 2)
	s.Clients, s.Requests, s.FaultTime = min(s.Clients, 4), min(s.Requests, 12), time.Second
	s.LazyWAL, s.FewLabels, s.Remote = false, false, 0
	s.Databases = 1  // Labels repeat in another, and the specification has one set of them.
	s.RelayShare = 0 // A read is one step of the specification, so it must be seen where it is served.
	maps.DeleteFunc(s.Mix, func(request string, _ int) bool {
		return !slices.Contains([]string{"async", "sync", "off", "vanishing", "resend", "read", "flush", "move"}, request)
	})
	// The specification has no WAL that is away or given up, and no DROP, which is how a full disk is emptied.
	for _, fault := range []string{"missing-wal", "older-wal", "salvage", "disk-stays-full"} {
		delete(s.Faults, fault)
	}
	for _, fault := range []string{"kill", "power-cut", "drop"} {
		s.Faults[fault] = max(s.Faults[fault], 0.5)
	}
	return s
}

// Record runs the scenario for a seed, and returns a trace for each table. failure is what the simulator's
// own checks found, if anything.
func Record(seed uint64) (traces []Trace, failure *sim.Failure) {
	var run []sim.Step
	scenario := Scenario(seed)
	report := sim.Run(scenario, func(s sim.Step) { run = append(run, s) })
	for table := net.TableID(1); int(table) <= scenario.Tables; table++ {
		trace := convert(run, table)
		trace.Name = fmt.Sprintf("seed-%d-t%d", seed, table)
		traces = append(traces, trace)
	}
	return traces, report.Failure
}
