package load

import (
	"context"
	"errors"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

// WriteRows writes all of a load's rows to a rowset, and finishes it. It may be called again.
type WriteRows = func(*rowset.Writer) (net.Rowset, error)

// CommitWith is Commit for rows that replace others: commit stores them, in the version that removes those. It gets
// nil if there are no rows.
func (w *Writer) CommitWith(ctx context.Context, commit func(WriteRows) (net.TxnID, error)) (Result, error) {
	result, err := w.Progress(), w.err
	if err == nil {
		err = CheckRatio(&result, w.options.MaxFilterRatio)
	}
	if err == nil {
		result.Txn, err = commit(w.rowsWriter(ctx))
	}
	if err == nil {
		w.end()
		return result, nil
	}
	if errors.Is(err, core.ErrUnknown) || problem.CodeOf(err) == problem.LabelUsed {
		w.end() // The label must not read ABORTED.
	}
	w.Abort()
	result.Loaded = 0
	return result, err
}

func (w *Writer) rowsWriter(ctx context.Context) WriteRows {
	if w.counts.Loaded == 0 {
		return nil
	}
	return func(out *rowset.Writer) (net.Rowset, error) {
		places := w.spool.budget.rowsets
		select {
		case places <- struct{}{}:
		case <-ctx.Done():
			out.Abort()
			return net.Rowset{}, context.Cause(ctx)
		}
		defer func() { <-places }()
		return w.spool.writeRowset(ctx, out)
	}
}
