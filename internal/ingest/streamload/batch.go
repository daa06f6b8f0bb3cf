package streamload

import (
	"context"
	"slices"

	"github.com/carpooldb/carpool/internal/base/memory"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	batchRows   = 2048
	batchValues = 32 << 10
	batchBytes  = 1 << 20
	// ordinaryComputedBytes is what a batch with its results may take outside the shared memory.
	ordinaryComputedBytes = 4 * batchBytes
	// maxComputedBytes bounds a batch with the results of its expressions, which may be far longer than it.
	maxComputedBytes = 128 << 20
)

// batch holds rows until there are enough to be worth a call to the query engine. Bad rows wait with the
// others, so that they are reported in order.
type batch struct {
	derive, judge transform
	rows          []heldRow
	values        []value.Value
	bytes         []byte
	share         memory.Share
	// inputs are the rows given to a stage, and owners their places in rows.
	inputs [][]value.Value
	owners []int
}

type heldRow struct {
	line                    int64
	text                    []byte
	bad                     error
	fields, derived, judged []value.Value
}

// keep copies values, with their bytes, into the batch.
func (b *batch) keep(values []value.Value) []value.Value {
	from := len(b.values)
	for _, v := range values {
		v.Bytes = b.keepBytes(v.Bytes)
		b.values = append(b.values, v)
	}
	return b.values[from:]
}

func (b *batch) keepBytes(text []byte) []byte {
	b.bytes = append(b.bytes, text...)
	return b.bytes[len(b.bytes)-len(text):]
}

// openBatch prepares the expressions before any row is read, so that a wrong one fails even an empty load.
func (j *job) openBatch() (err error) {
	if len(j.plan.derive.expressions)+len(j.plan.judge.expressions) == 0 {
		return nil
	}
	j.batch = &batch{}
	if j.batch.derive, err = j.transforms.get(&j.plan.derive, j.plan.load.Zone); err != nil {
		return inHeader("columns", err)
	}
	if j.batch.judge, err = j.transforms.get(&j.plan.judge, j.plan.load.Zone); err != nil {
		return inHeader("where or delete", err)
	}
	return nil
}

func (j *job) closeBatch() {
	if j.batch != nil {
		j.transforms.put(j.batch.derive)
		j.transforms.put(j.batch.judge)
		j.batch.share.Release()
		j.batch = nil
	}
}

func (j *job) hold(fields []value.Value, bad error) error {
	b := j.batch
	line, text := j.reader.Position()
	row := heldRow{line: line, text: b.keepBytes(text[:min(len(text), maxLoggedLineBytes+1)]), bad: bad}
	if bad == nil {
		row.fields = b.keep(fields)
	}
	b.rows = append(b.rows, row)
	if len(b.rows) < batchRows && len(b.values) < batchValues && len(b.bytes) < batchBytes {
		return nil
	}
	return j.flush()
}

func (j *job) flush() error {
	b := j.batch
	if err := j.compute(b.derive, func(row *heldRow, out []value.Value) { row.derived = out }); err != nil {
		return err
	}
	if err := j.compute(b.judge, func(row *heldRow, out []value.Value) { row.judged = out }); err != nil {
		return err
	}
	sign := indexOf(j.plan.targets, schema.DeleteSign)
	for i := range b.rows {
		row := &b.rows[i]
		j.held = row
		switch {
		case row.bad != nil:
			j.filter(row.bad)
		case j.plan.hasWhere && row.judged[0].Int == 0:
			j.writer.Unselect()
		default:
			mapped := j.arrange(row.fields, row.derived)
			if j.plan.hasDelete {
				mapped[sign] = row.judged[len(row.judged)-1]
			}
			if err := j.write(mapped); err != nil {
				return err
			}
		}
	}
	j.held, b.rows, b.values, b.bytes = nil, b.rows[:0], b.values[:0], b.bytes[:0]
	return nil
}

// compute runs one stage over the rows that are still good.
func (j *job) compute(t transform, store func(*heldRow, []value.Value)) error {
	b := j.batch
	if t.stage == nil {
		return nil
	}
	b.inputs, b.owners = b.inputs[:0], b.owners[:0]
	b.values = slices.Grow(b.values, len(b.rows)*len(t.stage.sources))
	for i := range b.rows {
		row, from := &b.rows[i], len(b.values)
		if row.bad != nil {
			continue
		}
		for input := range t.stage.sources {
			v := j.valueFrom(&t.stage.sources[input], row.fields, row.derived)
			if v.Kind == value.Default {
				v = j.valueFrom(&t.stage.fallbacks[input], nil, nil)
			}
			b.values = append(b.values, v)
		}
		b.inputs, b.owners = append(b.inputs, b.values[from:]), append(b.owners, i)
	}
	if len(b.inputs) == 0 {
		return nil
	}
	ctx, cancel := j.withDeadline()
	defer cancel()
	err := t.Apply(ctx, b.inputs, func(input int, out []value.Value, bad error) error {
		row := &b.rows[b.owners[input]]
		if row.bad = bad; bad == nil {
			store(row, b.keep(out))
		}
		if len(b.bytes) > maxComputedBytes {
			return problem.New(problem.TooLarge, "the expressions give over %d MB for one batch of rows", maxComputedBytes>>20)
		}
		return b.share.Grow(int64(len(b.bytes))-ordinaryComputedBytes, "long results of expressions")
	})
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
