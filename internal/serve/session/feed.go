package session

import (
	"bytes"
	"context"
	"errors"
	"math/big"
	"slices"
	"strconv"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// feed takes the rows of one INSERT to the session's writer, filling in their holes on the way. Literals, ?
// marks and the current time cost no allocation. Any other expression needs the query engine, so from the
// first such row on, rows wait in a batch and share a query.
type feed struct {
	session *Session
	insert  *boundInsert
	text    string
	scanner sql.RowScanner
	row     []value.Value
	// now is the statement's time, read when it is first needed.
	now   value.Value
	today []byte
	// seen counts the rows that came in, and counts those that have reached the writer.
	seen   int64
	counts load.Result
	batch  batch
}

// batch is rows that wait for the values of their expressions.
type batch struct {
	rows        [][]value.Value
	expressions []string
	// targets has one entry for each expression, and args fill the expressions' ? marks.
	targets []target
	args    []value.Value
	bytes   int
}

// target is where an expression stands.
type target struct {
	cell   *value.Value
	row    int64
	column int
	pos    int // in the statement's text
	args   []value.Value
}

const (
	batchExpressions = 200
	batchBytes       = 1 << 20
)

func (f *feed) start(s *Session, insert *boundInsert, text string) {
	f.text = text
	f.session, f.insert, f.now, f.seen, f.counts = s, insert, value.Value{}, 0, load.Result{}
}

// release lets go of the client's bytes.
func (f *feed) release() {
	f.scanner.Release()
	clear(f.row)
	f.text, f.batch = "", batch{}
}

// scan feeds the rows in the statement's text.
func (f *feed) scan(ctx context.Context, args []value.Value) error {
	rows := &f.scanner
	for rows.Reset(f.insert.Insert, f.text); rows.Next(); {
		if rows.Params() > len(args) {
			return checkArguments(rows.Params(), args)
		}
		if err := f.add(ctx, rows.Values, rows.Holes, args); err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	return f.finish(ctx)
}

// finish follows a statement's last row.
func (f *feed) finish(ctx context.Context) error {
	if err := f.flush(ctx); err != nil {
		return err
	}
	return load.CheckRatio(&f.counts, f.session.maxFilterRatio)
}

// add feeds one row. It changes none of what it is given.
func (f *feed) add(ctx context.Context, values []value.Value, holes []sql.Hole, args []value.Value) error {
	f.seen++
	if err := f.insert.checkWidth(f.seen, len(values)); err != nil {
		return err
	}
	if len(values) == 0 {
		values = slices.Repeat([]value.Value{{Kind: value.Default}}, len(f.insert.plan.Columns()))
	}
	waits := len(f.batch.rows) > 0
	if len(holes) > 0 {
		f.row = append(f.row[:0], values...)
		values = f.row
	}
	for i := range holes {
		switch hole := &holes[i]; hole.Kind {
		case sql.Argument:
			values[hole.Column] = args[hole.FirstParam]
		case sql.Expression:
			waits = true
		case sql.Hexadecimal:
			if kind := f.insert.plan.Columns()[hole.Column].Type.Kind; kind.IsNumber() || kind == schema.Boolean {
				values[hole.Column] = bigEndian(values[hole.Column].Bytes)
			}
		case sql.Scientific:
			if kind := f.insert.plan.Columns()[hole.Column].Type.Kind; kind.IsText() {
				values[hole.Column] = asDouble(values[hole.Column])
			}
		default:
			values[hole.Column] = f.clock(hole)
		}
	}
	if !waits {
		return f.write(values)
	}
	if f.batch.add(f.seen, values, holes, args); len(f.batch.expressions) < batchExpressions && f.batch.bytes < batchBytes {
		return nil
	}
	return f.flush(ctx)
}

// asDouble leaves a number that no DOUBLE holds as it was written.
func asDouble(number value.Value) value.Value {
	if parsed, err := strconv.ParseFloat(string(number.Bytes), 64); err == nil {
		return value.Value{Kind: value.Float, Float: parsed}
	}
	return number
}

// bigEndian reads bytes as a number. Of more than any type holds it reads only enough to be out of range.
func bigEndian(raw []byte) value.Value {
	const tooManyBytes = 130
	raw = bytes.TrimLeft(raw, "\x00")
	return value.Value{Kind: value.Number, Bytes: new(big.Int).SetBytes(raw[:min(len(raw), tooManyBytes)]).Append(nil, 10)}
}

func (f *feed) clock(hole *sql.Hole) value.Value {
	if f.now.Kind == value.Null {
		f.now = value.WallClock(time.Now(), f.session.zone)
	}
	if hole.Kind == sql.Today {
		f.today = time.UnixMicro(f.now.Int).UTC().AppendFormat(f.today[:0], time.DateOnly)
		return value.Value{Kind: value.Text, Bytes: f.today}
	}
	return value.Value{Kind: value.Time, Int: f.now.Int - f.now.Int%value.Tick(hole.Scale)}
}

func (b *batch) add(number int64, values []value.Value, holes []sql.Hole, args []value.Value) {
	const valueBytes = 48
	row := cloneValues(values)
	b.rows = append(b.rows, row)
	for _, v := range row {
		b.bytes += valueBytes + len(v.Bytes)
	}
	for _, hole := range holes {
		if hole.Kind == sql.Expression {
			own := args[hole.FirstParam:][:hole.Params]
			b.targets = append(b.targets, target{&row[hole.Column], number, hole.Column, hole.Pos, own})
			b.expressions, b.args = append(b.expressions, hole.Text), append(b.args, own...)
			b.bytes += len(hole.Text)
		}
	}
}

// flush writes the rows that wait.
func (f *feed) flush(ctx context.Context) error {
	if len(f.batch.rows) == 0 {
		return nil
	}
	waiting := f.batch
	f.batch = batch{}
	values, err := f.session.evaluate(ctx, waiting.expressions, f.insert.database, waiting.args)
	if err != nil {
		return f.blame(ctx, waiting, err)
	}
	for i, target := range waiting.targets {
		*target.cell = values[i]
	}
	for _, row := range waiting.rows {
		if err := f.write(row); err != nil {
			return err
		}
	}
	return nil
}

// blame finds the expression that made a batch's query fail, so that the error can name its place.
func (f *feed) blame(ctx context.Context, failed batch, err error) error {
	if hasCode(err, problem.Interrupted) || problem.Retryable(err) {
		return err
	}
	for i, target := range failed.targets {
		own := err
		if len(failed.targets) > 1 {
			_, own = f.session.evaluate(ctx, failed.expressions[i:i+1], f.insert.database, target.args)
		}
		if hasCode(own, problem.Syntax) {
			// The error's position is one in the query that was made up. Point at the expression instead.
			return sql.SyntaxError(f.text, target.pos, "expected a value or an expression")
		}
		if own != nil {
			return problem.New(problem.CodeOf(own), "%w (in row %d, column '%s': %.60s)",
				own, target.row, f.insert.plan.Columns()[target.column].Name, failed.expressions[i])
		}
	}
	return err
}

// write hands a finished row to the writer. A row that is filtered fails only a strict INSERT.
func (f *feed) write(row []value.Value) error {
	err := f.session.writer.Add(row)
	if f.counts.Total++; err == nil {
		f.counts.Loaded++
		return nil
	}
	if _, filtered := errors.AsType[*load.RowError](err); !filtered || f.session.strict {
		return err
	}
	if f.counts.Filtered++; f.counts.Filtered == 1 {
		f.counts.FirstError = err
	}
	if len(f.session.messages) < maxMessages {
		f.session.warn(problem.CodeOf(err), "%v", err)
	}
	return nil
}
