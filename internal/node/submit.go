package node

import (
	"crypto/rand"
	"errors"
	"strings"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

// Mode is what a load's reply waits for.
type Mode = backend.Mode

// The modes.
const (
	OffMode   = backend.Off
	SyncMode  = backend.Sync
	AsyncMode = backend.Async
)

// ParseMode reads a mode's name, in any letter case.
func ParseMode(name string) (Mode, error) {
	for _, mode := range []Mode{OffMode, SyncMode, AsyncMode} {
		if strings.EqualFold(name, mode.String()) {
			return mode, nil
		}
	}
	return 0, problem.New(problem.BadSetting, "group_commit must be off_mode, sync_mode or async_mode, not %q", name)
}

// Load is one client write.
type Load struct {
	Table    *Table
	Mode     Mode
	Label    string
	TwoPhase bool
	// The rows are in Block, or in a Rowset from NewRowset. Submit takes over either.
	Block  net.Block
	Rowset *net.Rowset
}

// Receipt acknowledges a load.
type Receipt struct {
	Txn net.TxnID
	// Grouped is false for a load with a transaction of its own. Visible says that it can be read now.
	Grouped, Visible bool
	// Fallback is why an async load had to wait for its commit.
	Fallback string

	label string
	group groupID
}

// AppendLabel adds the client's label to dst, or else the group's.
func (r Receipt) AppendLabel(dst []byte) []byte {
	switch {
	case r.label != "" || r.Txn == 0:
		return append(dst, r.label...)
	case r.Grouped:
		return r.group.appendLabel(dst, groupLabelPrefix)
	}
	return r.group.appendLabel(dst, loadLabelPrefix)
}

// waiter carries one load's result from the core to its writer. Waiters are pooled.
type waiter struct {
	result  chan backend.Result
	deliver func(backend.Result)
}

func newWaiter() *waiter {
	w := &waiter{result: make(chan backend.Result, 1)}
	w.deliver = func(result backend.Result) { w.result <- result }
	return w
}

// Submit stores a load, and returns when its mode says so.
func (n *Node) Submit(load Load) (Receipt, error) {
	if load.TwoPhase && load.Label == "" {
		load.Label = strings.ToLower(rand.Text())
	}
	if err := CheckLabel(load.Label); err != nil {
		if load.Rowset != nil {
			_ = n.store.Remove(load.Rowset.Name) // If it stays, the next start sweeps it away.
		}
		return Receipt{}, err
	}
	submitted := backend.Load{
		Table: load.Table.Table, Mode: load.Mode, Label: load.Label, TwoPhase: load.TwoPhase,
		Block: load.Block, Rowset: load.Rowset,
	}
	var result backend.Result
	owner := n.id
	if n.cluster == nil {
		result = n.submitHere(submitted)
	} else {
		result, owner = n.cluster.submit(submitted)
	}
	if result.Err != nil {
		return Receipt{label: load.Label}, n.explainRefusal(load, result.Err)
	}
	return Receipt{
		Txn: result.Txn, Grouped: result.Grouped, Visible: result.Committed && !load.TwoPhase, Fallback: result.Fallback,
		label: load.Label, group: groupID{load.Table.ID, owner, result.Mark},
	}, nil
}

// submitHere gives a load to this process's backend, and waits for the result.
func (n *Node) submitHere(load backend.Load) backend.Result {
	w, _ := n.waiters.Get().(*waiter)
	if w == nil {
		w = newWaiter()
	}
	if !n.loop.run(func() { n.backend.Submit(load, w.deliver) }) {
		return backend.Result{Err: errStopped}
	}
	select {
	case result := <-w.result:
		n.waiters.Put(w)
		return result
	case <-n.loop.stopped:
		return backend.Result{Err: errInterrupted}
	}
}

func (n *Node) explainRefusal(load Load, err error) error {
	if taken, ok := errors.AsType[*backend.LabelError](err); ok {
		return problem.New(problem.LabelUsed, "%w", &LabelError{taken.Holder})
	}
	if errors.Is(err, core.ErrNotFound) {
		return unknownTable(load.Table.DatabaseName, load.Table.Name)
	}
	if !errors.Is(err, core.ErrUnknown) {
		n.NoteAborted(load.Table, load.Label)
	}
	return explain(err)
}

// NewRowset starts the file of a load that is too big for memory.
func (n *Node) NewRowset(table *Table) (*rowset.Writer, error) {
	name, err := n.newRowsetName(table.ID)
	if err != nil {
		return nil, explain(err)
	}
	return n.store.Create(name, table.Def)
}

var nameRowset = newBackendCall("name-rowset", func(n *Node, table net.TableID) string { return n.backend.NewRowsetName(table) })

func (n *Node) newRowsetName(table net.TableID) (name string, err error) {
	attempt := func(owner net.NodeID) (err error) {
		if name, err = nameRowset.ask(n, owner, table); errors.Is(err, core.ErrUnknown) {
			return core.ErrNotOwner // No row has gone anywhere, and a name that is lost costs nothing.
		}
		return err
	}
	if n.cluster == nil {
		err = attempt(n.id)
	} else {
		err = n.cluster.toOwner(table, "", attempt)
	}
	return name, err
}
