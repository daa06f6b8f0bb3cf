package streamload

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/ingest/decode"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/value"
)

// job runs loads one after another. Jobs are pooled with their buffers.
type job struct {
	*Loader
	attempt
	writer        *load.Writer
	text          decode.Text
	csv           decode.CSV
	json          decode.JSON
	emit, emitCSV decode.Emit
	mapped        []value.Value
	reply         replyWriter
}

// attempt is the state of one load.
type attempt struct {
	started time.Time
	limit   time.Duration
	headers headers
	body    body
	table   *node.Table
	plan    *plan
	// begun is set while the writer holds this load.
	twoPhase, begun bool
	reader          decode.Reader
	batch           *batch
	// held is the row being written, if it came out of a batch and the reader has moved on.
	held *heldRow
	inspection
	rejects  rejects
	warnings []string
	result   load.Result
}

func (j *job) release() {
	const keptReplyBytes = 8 << 10
	j.attempt, j.text = attempt{}, decode.Text{}
	clear(j.mapped)
	if cap(j.reply.Buf) > keptReplyBytes {
		j.reply.Buf = nil
	}
}

func (j *job) deadline() time.Time { return j.started.Add(j.limit) }

func (j *job) tooSlow() error {
	return problem.New(problem.Unavailable, "the load took longer than its timeout of %d seconds, and nothing was stored",
		j.limit/time.Second)
}

// withDeadline does not follow the request's context, which also ends when a client that has sent its whole
// body closes its side of the connection.
func (j *job) withDeadline() (context.Context, context.CancelFunc) {
	return context.WithDeadlineCause(context.Background(), j.deadline(), j.tooSlow())
}

// body counts a request's bytes, and explains why they stopped coming.
type body struct {
	source io.Reader
	job    *job
	count  int64
	ended  bool
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	b.count += int64(n)
	if err == nil || err == io.EOF {
		b.ended = err != nil
		return n, err
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return n, b.job.tooSlow()
	}
	// Not wrapped: nothing above may take this for the end of the input.
	return n, problem.New(problem.Unavailable, "the body ended early, after %d bytes, and nothing was stored: %v", b.count, err)
}

func (j *job) run(control *http.ResponseController, database, table string, length int64) (err error) {
	var flags optionParser
	j.twoPhase = flags.flag("two_phase_commit", j.headers.twoPhase)
	if j.table, err = j.config.Node.Catalog().Table(database, table); err != nil {
		if problem.CodeOf(err) == problem.UnknownDatabase {
			return problem.New(problem.UnknownDatabase, "Table not found: %w", err)
		}
		return err
	}
	if err := errors.Join(flags.err, j.checkLabel(length)); err != nil {
		return err
	}
	if err = j.choosePlan(); err == nil {
		j.limit = j.plan.timeout
		_ = control.SetReadDeadline(j.deadline()) // If it cannot be set, the connection is already gone.
		err = j.read()
	}
	if err == nil && time.Now().After(j.deadline()) {
		err = j.tooSlow()
	}
	if err != nil {
		if j.begun {
			j.result = j.writer.Progress()
			j.result.Loaded = 0
			j.writer.Abort()
		}
		j.config.Node.NoteAborted(j.table, j.headers.label)
		return err
	}
	j.result, err = j.writer.Commit()
	return err
}

// checkLabel spares a client the sending of a long body under a label that is taken. The last word on a
// label is the node's, when the load is submitted.
func (j *job) checkLabel(length int64) error {
	const longBody = 1 << 20
	label := j.headers.label
	if err := node.CheckLabel(label); err != nil || label == "" || length < longBody {
		return err
	}
	if status, err := j.config.Node.LabelStatus(j.table.DatabaseName, label); err == nil && status.State.Taken() {
		return problem.New(problem.LabelUsed, "%w", &node.LabelError{Status: status})
	}
	return nil
}

func (j *job) choosePlan() error {
	chosen, err := j.plans.find(&planKey{j.table, j.headers.shape}, j.config.Zone)
	if err == nil {
		j.plan = chosen
	}
	return err
}

// begin starts the writer, once the plan is final.
func (j *job) begin() error {
	options := j.plan.load
	options.Label, options.TwoPhase = j.headers.label, j.twoPhase
	if err := j.writer.Begin(j.plan.bound, options); err != nil {
		return err
	}
	j.begun = true
	if j.twoPhase && options.Mode != node.OffMode {
		j.warnings = append(j.warnings, "the load used off_mode, not "+options.Mode.String()+", as two_phase_commit requires")
	}
	j.warnings = append(j.warnings, j.plan.notices...)
	return j.openBatch()
}

// read hands every row of the body to the writer.
func (j *job) read() error {
	defer j.closeBatch()
	var source io.Reader = &j.body
	if j.plan.compression != decode.Plain {
		decompressed := decode.Decompress(source, j.plan.compression)
		defer decompressed.Close()
		source = decompressed
	}
	// A header line may yet change the plan.
	if j.headerLeft = j.plan.headerLines; j.headerLeft == 0 {
		if err := j.begin(); err != nil {
			return err
		}
	}
	if j.plan.format == formatParquet {
		ctx, cancel := j.withDeadline()
		defer cancel()
		file, err := decode.OpenParquet(ctx, j.config.Node.Spooled(source), j.config.ScratchDir, j.plan.fields)
		if err != nil {
			return err
		}
		defer file.Close()
		return j.readRows(file, j.emit)
	}
	source, err := j.text.Open(source, j.plan.charset)
	if err != nil {
		return err
	}
	if j.plan.format == formatJSON {
		j.json.Reset(source, j.plan.json)
		defer j.json.Release()
		return j.readRows(&j.json, j.emit)
	}
	j.csv.Reset(source, j.plan.dialect)
	defer j.csv.Release()
	if err := j.skipLines(); err != nil {
		return err
	}
	return j.readRows(&j.csv, j.emitCSV)
}

func (j *job) readRows(reader decode.Reader, emit decode.Emit) error {
	j.reader = reader
	err := reader.Each(emit)
	if err == nil && !j.begun {
		err = j.begin()
	}
	if err == nil && j.batch != nil {
		err = j.flush()
	}
	j.warnings = append(j.warnings, reader.Warnings()...)
	return err
}

// take is the way of every row: fields has one value for each of the plan's fields, unless it is bad.
func (j *job) take(fields []value.Value, bad error) error {
	switch {
	case j.batch != nil:
		return j.hold(fields, bad)
	case bad != nil:
		j.filter(bad)
		return nil
	case j.plan.identity:
		return j.write(fields)
	}
	return j.write(j.arrange(fields, nil))
}

// arrange puts a row's values in the order of the plan's targets.
func (j *job) arrange(fields, derived []value.Value) []value.Value {
	j.mapped = j.mapped[:0]
	for i := range j.plan.sources {
		j.mapped = append(j.mapped, j.valueFrom(&j.plan.sources[i], fields, derived))
	}
	return j.mapped
}

func (j *job) valueFrom(from *source, fields, derived []value.Value) value.Value {
	switch from.origin {
	case fromField:
		return fields[from.index]
	case fromExpression:
		return derived[from.index]
	case fromClock:
		now := value.WallClock(j.started, j.plan.load.Zone)
		now.Int -= now.Int % value.Tick(from.index)
		return now
	}
	return from.constant
}

func (j *job) write(row []value.Value) error {
	err := j.writer.Add(row)
	if err == nil {
		return nil
	}
	refused, filtered := errors.AsType[*load.RowError](err)
	if !filtered {
		return err
	}
	j.logReject(refused)
	return nil
}

func (j *job) filter(reason error) {
	if j.logReject(reason); j.rejects.count == 1 {
		reason = problem.New(problem.BadValue, "%s", j.rejects.first) // The writer's message quotes it.
	}
	j.writer.Filter(reason)
}

func (j *job) logReject(reason error) {
	if j.held != nil {
		j.rejects.add(j.held.line, j.held.text, reason)
	} else {
		line, text := j.reader.Position()
		j.rejects.add(line, text, reason)
	}
}
