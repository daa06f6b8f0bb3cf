package query

import (
	"context"
	"errors"
	"maps"
	"slices"
	"syscall"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

const (
	maxRemovalAttempts = 10
	// inlineMasksBytes is what all the masks of one removal may put into the commit log.
	inlineMasksBytes = 256 << 10
)

// errInline means that a row to remove is in no rowset yet.
var errInline = errors.New("a matching row is inline")

// removal is one attempt at a Delete or a Remove. It takes the table's turn, finds the rows (find.go), writes their
// masks, and commits.
type removal struct {
	table *node.Table
	plan  *plan
	// condition is nil if the table is truncated.
	condition *dialect.Deletion
	// isStatement is set for a DELETE, which counts its rows and leaves delete markers.
	isStatement bool
	// hidesValues is set if the user may not read the table.
	hidesValues bool
	force       bool
	def         *schema.Table
	label       string
	write       func(*rowset.Writer) (net.Rowset, error)

	store    *rowset.Store
	deletion *node.Deletion
	// dying has the rows that were found, by their part's place in the view. Nil is all that are left.
	dying map[int]*roaring64.Bitmap
	count int64
	// added is the new rowset, once it is begun. written names the files that are finished.
	added   *rowset.Writer
	written []string
}

// remove makes attempts until one is not overtaken by a change of the table.
func (e *Engine) remove(ctx context.Context, flush bool, plan func() (*removal, error)) (rows int64, _ net.TxnID, _ error) {
	ctx, cancel := context.WithTimeoutCause(ctx, e.config.Timeout, e.errTimeout())
	defer cancel()
	options := node.DeletionOptions{Flush: flush}
	for range maxRemovalAttempts {
		r, err := plan()
		if err != nil {
			return 0, 0, err
		}
		txn, err := e.attempt(ctx, r, options)
		options.Flush = false
		switch {
		case err == nil:
			return r.count, txn, nil
		case errors.Is(err, errInline):
			options.Fold = true
		case !errors.Is(err, errAltered) && !errors.Is(err, core.ErrChanged):
			return 0, 0, err
		}
	}
	return 0, 0, problem.New(problem.Unavailable, "unavailable: the table kept changing during %d attempts, and no row was removed", maxRemovalAttempts)
}

func (e *Engine) attempt(ctx context.Context, r *removal, options node.DeletionOptions) (_ net.TxnID, err error) {
	r.store = e.node.Store()
	r.deletion, err = e.node.BeginDeletion(ctx, r.table, options)
	if err != nil && ctx.Err() != nil {
		return 0, interruption(ctx)
	} else if err != nil {
		return 0, err
	}
	defer r.deletion.Release()
	change, err := e.prepareRemoval(ctx, r)
	if err != nil {
		r.discard()
		return 0, err
	}
	if len(change.Masks) == 0 && !change.Truncate && !change.Force && change.Def == nil && change.Rowset == nil && change.Label == "" {
		return 0, nil
	}
	txn, err := r.deletion.Commit(change)
	if wasRefused(err) {
		r.discard()
	}
	return txn, err
}

// wasRefused reports whether a commit is sure not to have happened. After any other error its files may be in use,
// and only the sweep can tell.
func wasRefused(err error) bool {
	if err == nil || errors.Is(err, core.ErrUnknown) {
		return false
	}
	refusals := []error{core.ErrChanged, core.ErrUnavailable, core.ErrTooLarge}
	return problem.CodeOf(err) == problem.LabelUsed || slices.ContainsFunc(refusals, func(kind error) bool { return errors.Is(err, kind) })
}

// prepareRemoval does all but the commit.
func (e *Engine) prepareRemoval(ctx context.Context, r *removal) (change node.Removal, err error) {
	if r.deletion.Table.Revision != r.table.Revision {
		return change, errAltered
	}
	change = node.Removal{Truncate: r.condition == nil, Force: r.force, Label: r.label, Def: r.def}
	if r.condition != nil {
		if err := e.find(ctx, r); err != nil {
			return change, r.withoutValues(ctx, err)
		}
	}
	change.Masks, err = r.writeMasks(ctx)
	if err != nil {
		return change, err
	}
	if ctx.Err() != nil {
		return change, interruption(ctx)
	}
	// The new rows are a load, which the time limit is not for.
	change.Rowset, err = r.writeRowsIn(e.node.StoreRoom())
	return change, err
}

// withoutValues replaces an error that may quote a stored value, if the user may not read those.
func (r *removal) withoutValues(ctx context.Context, err error) error {
	known, shown := errors.AsType[*problem.Error](err)
	if !r.hidesValues || !shown || ctx.Err() != nil || known.Code == problem.Unavailable || known.Code == problem.TooLarge {
		return err
	}
	return problem.New(known.Code, "The condition failed, and no row was removed. The cause may quote a row, so it takes SELECT_PRIV to see it")
}

func (r *removal) writeMasks(ctx context.Context) (map[int]core.Mask, error) {
	masks := map[int]core.Mask{}
	room := inlineMasksBytes
	for _, place := range slices.Sorted(maps.Keys(r.dying)) {
		if ctx.Err() != nil {
			return nil, interruption(ctx)
		}
		part, dying := r.deletion.Parts[place], r.dying[place]
		if dying == nil || int64(dying.GetCardinality()) == part.Rows()-part.DeadRows() {
			masks[place] = core.Mask{}
			continue
		}
		deaths, err := r.store.Deaths(part)
		if err != nil {
			return nil, err
		}
		layers, expired := deaths.With(dying, r.deletion.Horizon)
		mask, err := r.store.WriteMask(r.deletion.MaskName(place), layers, min(room, rowset.InlineMaskBytes))
		if err != nil {
			return nil, err
		}
		if mask.File != nil {
			r.written = append(r.written, mask.File.Name)
		}
		room -= len(mask.Data)
		mask.Expired = expired
		masks[place] = mask
	}
	return masks, nil
}

// beginRows makes sure that there is a rowset to add rows to.
func (r *removal) beginRows() (err error) {
	if r.added == nil {
		r.added, err = r.store.Create(r.deletion.RowsetName(), r.table.Def)
	}
	return err
}

// writeRowsIn keeps the rows of an INSERT OVERWRITE out of the disk's reserve, as any load's. Delete markers may use it.
func (r *removal) writeRowsIn(room *datadir.Room) (added *net.Rowset, err error) {
	if r.write == nil {
		return r.writeRows()
	}
	err = room.Optionally(r.deletion.RowsetName(), func() (err error) {
		added, err = r.writeRows()
		return err
	})
	if errors.Is(err, syscall.ENOSPC) {
		err = problem.New(problem.Unavailable, "unavailable, and nothing was changed: %w", err)
	}
	return added, err
}

// writeRows finishes the rowset that the version adds, if there is one.
func (r *removal) writeRows() (*net.Rowset, error) {
	if r.write == nil && r.added == nil {
		return nil, nil
	}
	if err := r.beginRows(); err != nil {
		return nil, err
	}
	finish := r.write
	if finish == nil {
		finish = (*rowset.Writer).Finish
	}
	added, err := finish(r.added)
	if err != nil {
		return nil, err
	}
	r.written = append(r.written, added.Name)
	return &added, nil
}

// discard removes the attempt's files.
func (r *removal) discard() {
	if r.added != nil {
		r.added.Abort()
	}
	for _, name := range r.written {
		_ = r.store.Remove(name) // The sweep takes whatever is left.
	}
}
