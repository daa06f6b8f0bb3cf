// Package core holds what the parts of the commit protocol share: the environment that they run in, the
// rowset store, and the events that they report. The protocol itself is in log, backend and frontend.
//
// All of it is single-threaded and deterministic. A method call or a callback is one event; time, chance
// and I/O come only through Env. The server and the simulator run this same code.
package core

import (
	"fmt"
	"time"

	"github.com/carpooldb/carpool/net"
)

// Env is a node's world. It runs callbacks one at a time, never inside the call that asked for them, and
// never after the node has crashed.
type Env interface {
	net.Transport
	// Now is monotonic, from an arbitrary origin.
	Now() time.Duration
	// TimeOfDay may jump either way. It dates commits and expires their history, and is what a retention goes by.
	TimeOfDay() Time
	// After calls fire once delay has passed, unless cancel is called first.
	After(delay time.Duration, fire func()) (cancel func())
	// Do runs blocking I/O elsewhere, then hands its result to done. Until then, work owns what it touches.
	Do(work func() error, done func(error))
	Random() uint64
	// Observe reports a step, for logs, metrics and checks. It must not call back.
	Observe(Event)
}

// Time is microseconds since 1970 began, in UTC.
type Time int64

// Part is a run of a table's rows. A table is its parts in order, and a part is its rows in order.
type Part struct {
	// The rows were committed by the versions from FirstVersion to Version. The two differ only in a
	// merged rowset, which stores each row's version and time.
	FirstVersion, Version uint64
	FirstTime, Time       Time
	// Collapsed says that the part was made by a merge of expired rows.
	Collapsed bool
	// The rows are inline in Blocks, or else in Rowset.
	Blocks []net.Block
	Rowset *net.Rowset
	// Masks mark a rowset's dead rows.
	Masks []Mask
}

// Past is what a merge must know of a table's history.
type Past struct {
	// Definitions are the earlier ones that kept versions are read by, oldest first.
	Definitions []*net.Table
	// Expired says that all the rows are at or below the horizon. They are only ever read together, so they may be
	// sorted, and those of one key may become one.
	Expired bool
	// Oldest says that no row of the table comes before the parts.
	Oldest bool
}

// Store keeps rowsets. Its methods block and may run concurrently. A name is used for one write only, and
// a write that returns no error is durable.
type Store interface {
	// Write stores the blocks' rows, in order.
	Write(name string, table *net.Table, blocks []net.Block) (net.Rowset, error)
	// Merge stores the rows of consecutive parts as one rowset that reads as they did, at every kept version.
	Merge(name string, table *net.Table, parts []Part, past Past) (net.Rowset, error)
	// Remove deletes a rowset, finished or not. A missing one is no error.
	Remove(name string) error
	// List names every rowset, finished or not.
	List() ([]string, error)
}

// RowsetName is where a rowset comes from. Once its node has a later epoch, a rowset that no table uses
// can never be committed, and may be removed.
type RowsetName struct {
	Table  net.TableID
	Node   net.NodeID
	Epoch  uint32
	Serial uint64
}

const rowsetNameFormat = "t%d-n%d-e%d-%d"

func (n RowsetName) String() string {
	return fmt.Sprintf(rowsetNameFormat, n.Table, n.Node, n.Epoch, n.Serial)
}

// ParseRowsetName reports whether text is a rowset's name.
func ParseRowsetName(text string) (RowsetName, bool) {
	var n RowsetName
	_, err := fmt.Sscanf(text, rowsetNameFormat, &n.Table, &n.Node, &n.Epoch, &n.Serial)
	return n, err == nil && n.String() == text
}
