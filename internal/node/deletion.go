package node

import (
	"context"
	"errors"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// DeletionOptions are those of [frontend.DeletionOptions].
type DeletionOptions struct{ Flush, Fold bool }

// Deletion is a table's turn to lose rows. Others of the table wait until it is committed or released. Its files
// are not fetched, since most are never read: call Fetch for those that are.
type Deletion struct {
	View
	// Horizon is the table's oldest version kept.
	Horizon uint64

	node   *Node
	pinned peer.Pinned[frontend.Deletion]
}

// Removal is [frontend.Removal], with the new definition decoded.
type Removal struct {
	Masks           map[int]core.Mask
	Truncate, Force bool
	Rowset          *net.Rowset
	Label           string
	Def             *schema.Table
}

// BeginDeletion waits for the table's turn.
func (n *Node) BeginDeletion(ctx context.Context, table *Table, options DeletionOptions) (*Deletion, error) {
	pinned, err := askPinned(ctx, n, func(done func(peer.Pinned[frontend.Deletion], error)) {
		n.peer.BeginDeletion(table.ID, options.Flush, options.Fold, done)
	})
	if errors.Is(err, core.ErrUnknown) {
		return nil, problem.New(problem.Unavailable, "unavailable: the deletion could not begin, and nothing was changed: %v", err)
	}
	if err != nil {
		return nil, n.explainMissing(err, []*Table{table})
	}
	view := pinned.Value.View
	table, err = table.Revised(view.Table)
	if err != nil {
		pinned.Release()
		return nil, err
	}
	return &Deletion{View{table, view.Version, view.Truncated, view.Parts}, pinned.Value.Horizon, n, pinned}, nil
}

// MaskName is the name for the file of a mask, on the part at a place in the view.
func (d *Deletion) MaskName(part int) string { return d.pinned.Value.MaskName(part) }

// RowsetName is the name for the rowset that the deletion adds.
func (d *Deletion) RowsetName() string { return d.pinned.Value.Name.String() }

// Release may be called more than once. Files that were not committed are then swept away.
func (d *Deletion) Release() { d.pinned.Release() }

// Commit makes the removal one version, and releases the deletion. After core.ErrChanged nothing was done, and the
// caller may begin again.
func (d *Deletion) Commit(r Removal) (net.TxnID, error) {
	defer d.Release()
	if err := CheckLabel(r.Label); err != nil {
		return 0, err
	}
	removal := frontend.Removal{
		Deletion: d.pinned.Value.Name, Masks: r.Masks, Truncate: r.Truncate, Rowset: r.Rowset, Label: r.Label, Force: r.Force,
	}
	if r.Def != nil {
		removal.Alteration = &frontend.Alteration{Grouping: r.Def.Grouping(), Retention: r.Def.Retention(), Schema: r.Def.Encode()}
	}
	removed, err := call(context.Background(), d.node, peer.CommitDeletion, removal)
	if removed.Holder != nil {
		return 0, problem.New(problem.LabelUsed, "%w", &LabelError{*removed.Holder})
	}
	return removed.Txn, d.node.explainMissing(err, []*Table{d.Table})
}

// mergeSpan is 0 for a schema that cannot be read. The table's merges then report that.
func mergeSpan(table *net.Table) time.Duration {
	def, err := schema.Decode(table.Schema)
	if err != nil {
		return 0
	}
	return def.MergeSpan()
}
