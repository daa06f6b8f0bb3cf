package node

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/catalog"
	"github.com/carpooldb/carpool/internal/node/peer"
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
	// The rows are in Block, or in a Rowset from WriteRowset. Submit takes over either.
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
	group peer.GroupID
}

// AppendLabel adds the client's label to dst, or else the group's.
func (r Receipt) AppendLabel(dst []byte) []byte {
	if r.label != "" || r.Txn == 0 {
		return append(dst, r.label...)
	}
	return r.group.AppendLabel(dst, r.Grouped)
}

// waiter carries one load's result from the core to its writer. Waiters are pooled.
type waiter struct {
	result chan peer.Result
	// deliver is for the peer, and deliverOwn for a single process's backend.
	deliver    func(peer.Result)
	deliverOwn func(backend.Result)
}

func (n *Node) newWaiter() *waiter {
	w := &waiter{result: make(chan peer.Result, 1)}
	w.deliver = func(result peer.Result) { w.result <- result }
	w.deliverOwn = func(result backend.Result) { w.result <- peer.Result{Result: result, Owner: n.id} }
	return w
}

// Submit stores a load, and returns when its mode says so.
func (n *Node) Submit(load Load) (Receipt, error) {
	if load.TwoPhase && load.Label == "" {
		load.Label = strings.ToLower(rand.Text())
	}
	if err := CheckLabel(load.Label); err != nil {
		if load.Rowset != nil {
			n.abandonRowset(load.Rowset.Name)
		}
		return Receipt{}, err
	}
	result := n.submit(backend.Load{
		Table: load.Table.Table, Mode: load.Mode, Label: load.Label, TwoPhase: load.TwoPhase,
		Block: load.Block, Rowset: load.Rowset,
	})
	if result.Err != nil {
		return Receipt{label: load.Label}, n.explainRefusal(load, result.Err)
	}
	return Receipt{
		Txn: result.Txn, Grouped: result.Grouped, Visible: result.Committed && !load.TwoPhase, Fallback: result.Fallback,
		label: load.Label, group: peer.GroupID{Table: load.Table.ID, Backend: result.Owner, Mark: result.Mark},
	}, nil
}

// submit spares a single process the search for the table's owner.
func (n *Node) submit(load backend.Load) peer.Result {
	w, _ := n.waiters.Get().(*waiter)
	if w == nil {
		w = n.newWaiter()
	}
	submitted := n.loop.run(func() {
		if n.cluster == nil {
			n.backend.Submit(load, w.deliverOwn)
		} else {
			n.peer.Submit(load, w.deliver)
		}
	})
	if !submitted {
		return peer.Result{Result: backend.Result{Err: errStopped}}
	}
	select {
	case result := <-w.result:
		n.waiters.Put(w)
		return result
	case <-n.loop.stopped:
		return peer.Result{Result: backend.Result{Err: errInterrupted}}
	}
}

func (n *Node) explainRefusal(load Load, err error) error {
	if taken, ok := errors.AsType[*backend.LabelError](err); ok {
		return problem.New(problem.LabelUsed, "%w", &LabelError{taken.Holder})
	}
	if errors.Is(err, core.ErrNotFound) {
		return catalog.UnknownTable(load.Table.DatabaseName, load.Table.Name)
	}
	if !errors.Is(err, core.ErrUnknown) {
		n.NoteAborted(load.Table, load.Label)
	}
	return explain(err)
}

// WriteRowset makes the file of a load that is too big for memory. It must then be submitted.
func (n *Node) WriteRowset(table *Table, write func(*rowset.Writer) (net.Rowset, error)) (written net.Rowset, err error) {
	name, err := ask(context.Background(), n, func(done func(string, error)) { n.peer.NewRowsetName(table.ID, done) })
	if err != nil {
		return written, n.explainMissing(err, []*Table{table})
	}
	err = n.storeRoom.Optionally(name, func() error {
		out, err := n.store.Create(name, table.Def)
		if err == nil {
			written, err = write(out)
		}
		return err
	})
	if err != nil {
		n.abandonRowset(name)
	}
	return written, err
}

func (n *Node) abandonRowset(name string) { n.loop.run(func() { n.peer.AbandonRowset(name) }) }

// Redirect gives the HTTP address of the backend that a frontend's Stream Load should go to. It is empty if this
// process should take the load itself, as it also does while the owner is out of reach: it can wait for the next.
func (n *Node) Redirect(ctx context.Context, databaseName, name, label string) string {
	if n.Role() != FrontendRole {
		return ""
	}
	table, err := n.Catalog().Table(databaseName, name)
	if err != nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, retryInterval)
	defer cancel()
	owner, _ := ask(ctx, n, func(done func(Addresses, error)) { n.peer.ReachOwner(table.ID, label, done) })
	return owner.HTTP
}
