package load

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// Options are a load's settings.
type Options struct {
	Mode     node.Mode
	Label    string
	TwoPhase bool
	// Strict filters a row with a value that does not convert or is too long. Otherwise the value becomes NULL
	// or is cut, with a warning.
	Strict bool
	// MaxFilterRatio is the largest share of the selected rows that may be filtered.
	MaxFilterRatio float64
	// Zone is the client's. Nil is UTC.
	Zone *time.Location
	// Partitions, if any, are the only ones that take rows.
	Partitions []string
	// NotePartitions asks for FilledPartitions.
	NotePartitions bool
}

// Result is the outcome of a load. All but the Receipt is set for a failed one too.
type Result struct {
	node.Receipt
	// Total is the sum of the others, except that a failed load has loaded nothing.
	Total, Loaded, Filtered, Unselected int64
	// FirstError is why the first filtered row was.
	FirstError error
	Warnings   []string
}

// Writer makes one load after another, for one goroutine. Once warm it allocates only a load's block.
type Writer struct {
	node    *node.Node
	options Options
	plan    *Plan           // nil between loads
	table   *node.Table     // the latest revision among the load's plans
	chosen  map[string]bool // the partitions that the options name, if any
	filled  map[string]bool // those that have got a row, if the options ask

	counts     Result
	tallies    []tally
	rowsBefore int64       // in earlier statements
	now        value.Value // once a default has needed it
	err        error       // after which the load can only fail

	converter value.Converter
	cells     []value.Cell
	repairs   []repair
	spool     spool
}

var errNoLoad = errors.New("no load has begun")

// NewWriter returns a writer to the node.
func NewWriter(n *node.Node) *Writer {
	return &Writer{node: n, err: errNoLoad, spool: spool{store: n.Store(), budget: processBudget}}
}

// Begin starts a load, after aborting any that is open. It ends with Commit or Abort.
func (w *Writer) Begin(plan *Plan, options Options) error {
	w.Abort()
	if err := node.CheckLabel(options.Label); err != nil {
		return err
	}
	w.options, w.converter.Zone, w.table = options, options.Zone, plan.table
	w.counts, w.tallies, w.filled = Result{}, nil, nil
	if err := w.use(plan); err != nil {
		w.node.NoteAborted(plan.table, options.Label)
		return err
	}
	w.err = nil
	return nil
}

// Switch starts a transaction's next statement. Its plan may have other columns, or a later revision of the table.
func (w *Writer) Switch(plan *Plan) error {
	if w.err != nil {
		return w.err
	}
	if plan.table.ID != w.table.ID {
		return problem.New(problem.NotSupported, "a transaction over more than one table is not supported: this one writes to '%s'", w.table.Name)
	}
	return w.use(plan)
}

// SetConversion changes Options.Strict and Options.Zone for the rows to come.
func (w *Writer) SetConversion(strict bool, zone *time.Location) {
	w.options.Strict, w.options.Zone, w.converter.Zone = strict, zone, zone
}

func (w *Writer) use(plan *Plan) error {
	chosen, err := choosePartitions(plan, w.options.Partitions)
	if err != nil {
		return err
	}
	if plan.table.Revision > w.table.Revision {
		w.table = plan.table
	}
	w.plan, w.chosen, w.rowsBefore, w.now = plan, chosen, w.counts.Total, value.Value{}
	w.cells = slices.Grow(w.cells[:0], len(plan.inputs))[:len(plan.inputs)]
	return nil
}

// Add takes a row, and keeps none of its bytes. After a *RowError the row counts as filtered, and the load
// can go on. After any other error it can only fail.
func (w *Writer) Add(row []value.Value) error {
	if w.err != nil {
		return w.err
	}
	if refused := w.convert(row); refused != nil {
		w.Filter(refused)
		refused.Row = w.rowNumber()
		return refused
	}
	if len(w.filled) > maxFilledPartitions {
		w.err = errTooManyPartitions
		return w.err
	}
	w.counts.Total++
	w.counts.Loaded++
	if len(w.repairs) > 0 {
		w.countRepairs(row)
	}
	if err := w.spool.add(w.plan.layout, w.cells); err != nil {
		w.err = unavailable(err)
	}
	return w.err
}

func (w *Writer) rowNumber() int64 { return w.counts.Total - w.rowsBefore }

// Filter counts a row that the caller found wrong.
func (w *Writer) Filter(reason error) {
	w.counts.Total++
	if w.counts.Filtered++; w.counts.FirstError == nil {
		w.counts.FirstError = reason
	}
}

// Unselect counts a row that the client asked to leave out.
func (w *Writer) Unselect() {
	w.counts.Total++
	w.counts.Unselected++
}

// Progress returns the counts and warnings of the open load so far.
func (w *Writer) Progress() Result {
	result := w.counts
	if w.plan != nil {
		result.Warnings = w.warnings()
	}
	return result
}

// Savepoint is a moment in a load.
type Savepoint struct {
	position position
	counts   Result
	tallies  []tally
}

// Savepoint returns the present moment.
func (w *Writer) Savepoint() Savepoint {
	return Savepoint{w.spool.position(), w.counts, slices.Clone(w.tallies)}
}

// RollbackTo forgets the rows, counts and warnings since a savepoint of this load. Later savepoints are void.
func (w *Writer) RollbackTo(point Savepoint) {
	if w.err == nil {
		w.spool.truncate(point.position)
		w.counts, w.tallies = point.counts, slices.Clone(point.tallies)
		w.rowsBefore = min(w.rowsBefore, w.counts.Total)
	}
}

// Abort drops the open load, if there is one.
func (w *Writer) Abort() {
	if w.plan != nil {
		w.node.NoteAborted(w.table, w.options.Label)
		w.end()
	}
}

func (w *Writer) end() {
	w.spool.clear()
	w.converter.Reset()
	clear(w.cells) // They point into the client's buffers.
	w.plan, w.err = nil, errNoLoad
}

// Commit submits the load, unless too many of its rows were filtered, and returns when its mode says so.
func (w *Writer) Commit() (Result, error) {
	result, err := w.Progress(), w.err
	if err == nil {
		err = CheckRatio(&result, w.options.MaxFilterRatio)
	}
	if err == nil {
		result.Receipt, err = w.submit()
	}
	if err != nil {
		w.Abort()
		result.Loaded = 0
	}
	return result, err
}

// CheckRatio returns an error, with the code of the first filtered row's, if too many rows were filtered.
func CheckRatio(counts *Result, most float64) error {
	selected := counts.Total - counts.Unselected
	if counts.Filtered == 0 || float64(counts.Filtered)/float64(selected) <= most {
		return nil
	}
	return problem.New(problem.CodeOf(counts.FirstError), "too many filtered rows: %d of %d, and the ratio may be at most %v; the first is %v",
		counts.Filtered, selected, most, counts.FirstError)
}

func (w *Writer) submit() (receipt node.Receipt, err error) {
	load := node.Load{Table: w.table, Mode: w.options.Mode, Label: w.options.Label, TwoPhase: w.options.TwoPhase}
	if reserved, ok := w.spool.reserveBlock(); ok {
		if reserved > 0 {
			defer w.spool.budget.used.Add(-reserved)
		}
		load.Block.Rows = w.counts.Loaded
		load.Block.Data, err = w.spool.join()
	} else {
		load.Rowset, err = w.writeRowset()
	}
	if problem.CodeOf(err) == problem.UnknownTable {
		return node.Receipt{}, err
	} else if err != nil {
		return node.Receipt{}, unavailable(err)
	}
	w.end()
	return w.node.Submit(load)
}

func (w *Writer) writeRowset() (*net.Rowset, error) {
	places := w.spool.budget.rowsets
	places <- struct{}{}
	defer func() { <-places }()
	written, err := w.node.WriteRowset(w.table, func(out *rowset.Writer) (net.Rowset, error) {
		return w.spool.writeRowset(context.Background(), out)
	})
	return &written, err
}

func unavailable(err error) error {
	return problem.New(problem.Unavailable, "storage is unavailable for a load of this size, and nothing was stored: %w", err)
}
