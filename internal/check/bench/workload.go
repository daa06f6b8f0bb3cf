package bench

import (
	"fmt"
	"math"
	"slices"
)

// The ways to send rows.
const (
	Prepared   = "prepared"
	Text       = "text"
	StreamCSV  = "stream-csv"
	StreamJSON = "stream-json"
)

const (
	asyncMode = "async_mode"
	syncMode  = "sync_mode"
	offMode   = "off_mode"
)

// Workload is one pattern of writes. Each client sends its next request when the last is answered.
type Workload struct {
	Mode, Protocol string
	// Rows is the rows in a request. Each client visits the Tables in turn.
	Clients, Rows, Tables int
	// Labels gives each of Carpool's loads a label of its own.
	Labels bool
	// TotalRows, if not 0, ends a run when that many rows are written, whatever the duration.
	TotalRows int
	// GroupBy also times an aggregation over the first table.
	GroupBy bool
}

// Suite returns the workloads that Carpool's speed is judged by.
func Suite() []Workload {
	return []Workload{
		{Mode: asyncMode, Protocol: Prepared, Clients: 64, Rows: 1, Tables: 1},
		{Mode: asyncMode, Protocol: Prepared, Clients: 256, Rows: 1, Tables: 1},
		{Mode: asyncMode, Protocol: Prepared, Clients: 64, Rows: 100, Tables: 1},
		{Mode: asyncMode, Protocol: Prepared, Clients: 64, Rows: 1, Tables: 100},
		{Mode: syncMode, Protocol: Prepared, Clients: 64, Rows: 1, Tables: 1},
		{Mode: offMode, Protocol: Prepared, Clients: 64, Rows: 1, Tables: 1},
		{Mode: asyncMode, Protocol: Prepared, Clients: 1, Rows: 1, Tables: 1},
		{Mode: syncMode, Protocol: Prepared, Clients: 1, Rows: 1, Tables: 1},
		{Mode: asyncMode, Protocol: Text, Clients: 64, Rows: 1, Tables: 1},
		{Mode: asyncMode, Protocol: Text, Clients: 64, Rows: 1, Tables: 1, Labels: true},
		{Mode: asyncMode, Protocol: StreamCSV, Clients: 8, Rows: 10_000, Tables: 1},
		{Mode: asyncMode, Protocol: StreamJSON, Clients: 8, Rows: 10_000, Tables: 1},
		{Mode: asyncMode, Protocol: StreamCSV, Clients: 8, Rows: 10_000, Tables: 1, TotalRows: 10_000_000, GroupBy: true},
	}
}

func (w Workload) String() string {
	text := fmt.Sprintf("%s, %s, clients x rows %d x %d", w.Mode, w.Protocol, w.Clients, w.Rows)
	if w.Tables > 1 {
		text += fmt.Sprintf(", %d tables", w.Tables)
	}
	if w.Labels {
		text += ", labelled"
	}
	if w.TotalRows > 0 {
		text += fmt.Sprintf(", %d rows in all", w.TotalRows)
	}
	return text
}

func (w Workload) streams() bool { return w.Protocol == StreamCSV || w.Protocol == StreamJSON }

func (w Workload) check() error {
	modes, protocols := []string{asyncMode, syncMode, offMode}, []string{Prepared, Text, StreamCSV, StreamJSON}
	switch {
	case !slices.Contains(modes, w.Mode):
		return fmt.Errorf("unknown mode %q: choose from %v", w.Mode, modes)
	case !slices.Contains(protocols, w.Protocol):
		return fmt.Errorf("unknown protocol %q: choose from %v", w.Protocol, protocols)
	case min(w.Clients, w.Rows, w.Tables) < 1 || w.TotalRows < 0:
		return fmt.Errorf("clients, rows and tables must be positive: %v", w)
	case w.Protocol == Prepared && w.Rows*columnCount > math.MaxUint16:
		return fmt.Errorf("a prepared statement holds at most %d rows", math.MaxUint16/columnCount)
	case w.Protocol == Prepared && w.Labels:
		return fmt.Errorf("a label is part of a statement's text, so labels need another protocol than %s", Prepared)
	}
	return nil
}
