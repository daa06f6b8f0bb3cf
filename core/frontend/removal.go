package frontend

import (
	"errors"
	"fmt"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// Removal is all that a deletion does to its table, in one version.
type Removal struct {
	// Deletion is its Name.
	Deletion core.RowsetName
	// Masks go by a part's place in the view. One with Data or File needs Dead and Expired too. It replaces the part's
	// masks, so it must mark their rows as well. The zero Mask retires the rest of the part whole.
	Masks map[int]core.Mask
	// Truncate, in place of Masks, removes every row: also those that were committed after the view.
	Truncate bool
	// Rowset holds rows to add.
	Rowset *net.Rowset
	Label  string
	// Alteration is a new definition. It cannot go with Truncate.
	Alteration *Alteration
	// Force gives up the table's history, and has every rowset with dead rows written again.
	Force bool
}

// Alteration is what an ALTER can change.
type Alteration struct {
	Grouping  net.Grouping
	Retention time.Duration
	Schema    []byte
}

// Removed answers a Removal.
type Removed struct {
	Txn     net.TxnID
	Version uint64
	// Holder is set if nothing was done because the label is taken.
	Holder *net.LabelStatus
}

var errDeletionEnded = fmt.Errorf("%w: the deletion is no longer open", core.ErrChanged)

// CommitDeletion ends a deletion. After ErrChanged nothing was done, and the caller may begin again.
func (f *Frontend) CommitDeletion(removal Removal, done func(Removed, error)) {
	all := f.deletions[removal.Deletion.Table]
	if all == nil || all.open == nil || all.open.Name != removal.Deletion {
		done(Removed{}, errDeletionEnded)
		return
	}
	d := all.open
	var result Removed
	f.define(func(err error) {
		if errors.Is(err, errLabelTaken) {
			err = nil
		}
		done(result, err)
	}, func() (change, error) { return f.checkRemoval(d, removal, &result) })
	f.endDeletion(d)
}

var errLabelTaken = errors.New("the label is taken")

func (f *Frontend) checkRemoval(d *openDeletion, removal Removal, result *Removed) (change, error) {
	t := f.state.tables[d.Name.Table]
	if t == nil {
		return nil, core.ErrNotFound
	}
	if t.definition.Revision != d.View.Table.Revision || t.truncated != d.View.Truncated {
		return nil, core.ErrChanged
	}
	if removal.Truncate && (removal.Alteration != nil || len(removal.Masks) > 0) {
		return nil, errors.New("a deletion that truncates can neither mark rows nor alter the table")
	}
	if holder := f.state.labelStatus(t.definition.Database, removal.Label); holder.State.Taken() {
		result.Holder = &holder
		return nil, errLabelTaken
	}
	c := &deleted{
		table: t.definition.ID, txn: f.state.nextTxn, seen: d.seen, label: removal.Label,
		truncate: removal.Truncate, force: removal.Force, rowset: removal.Rowset,
	}
	if a := removal.Alteration; a != nil {
		c.definition = altered(t.definition, *a)
	}
	for i, mask := range ordered.All(removal.Masks) {
		marked, err := d.locate(i, mask)
		if err != nil {
			return nil, err
		}
		c.marks = append(c.marks, marked)
	}
	result.Txn = c.txn
	result.Version = t.newest.Version + 1
	return c, nil
}

// locate turns a mask on a part of the view into one on the part that holds those rows now. That part still exists,
// since it has live rows and the table has not been truncated.
func (d *openDeletion) locate(i int, mask core.Mask) (marking, error) {
	if i < 0 || i >= len(d.View.Parts) || d.View.Parts[i].Rowset == nil {
		return marking{}, fmt.Errorf("the deletion's view has no rowset at place %d", i)
	}
	part := d.View.Parts[i]
	dead := part.DeadRows()
	if mask.Whole() {
		mask.Dead = part.Rows()
	}
	if mask.Dead <= dead || mask.Dead > part.Rows() {
		return marking{}, fmt.Errorf("a mask marks %d rows of %s, which has %d with %d dead", mask.Dead, part.Rowset.Name, part.Rows(), dead)
	}
	if mask.Whole() {
		mask.Dead -= dead
	}
	mask.Offset = d.places[i].offset
	mask.Rows = part.Rows()
	return marking{d.places[i].firstVersion, mask}, nil
}
