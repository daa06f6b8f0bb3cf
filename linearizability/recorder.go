// Package linearizability records what clients asked and were told, judges that history against package
// model and Carpool's guarantees, and draws a failure as HTML. The simulator and the tests of the real
// server share it.
//
// It deals in whole loads: the caller turns the rows that it reads into load ids, and checks that no load
// is there in part. To have Durable checked, end each table's history with a flush and then a read.
package linearizability

import (
	"sync"

	"github.com/carpooldb/carpool/model"
)

// Recorder collects a history, stamping each event with the next value of a counter. The zero value is
// ready, and is safe for concurrent use.
type Recorder struct {
	mutex  sync.Mutex
	clock  int64
	tables map[string]*table
	notes  []note
}

type table struct {
	spread     bool
	operations []model.Operation
	// forgiven holds, for each load that Forgive named, the time at which it last did.
	forgiven map[uint64]int64
}

type note struct {
	row, text  string
	start, end int64
}

func (r *Recorder) tick() int64 {
	r.clock++
	return r.clock
}

func (r *Recorder) table(name string) *table {
	if r.tables == nil {
		r.tables = map[string]*table{}
	}
	if r.tables[name] == nil {
		r.tables[name] = &table{forgiven: map[uint64]int64{}}
	}
	return r.tables[name]
}

// Call is an operation that awaits its reply.
type Call struct {
	recorder *Recorder
	table    *table
	index    int
}

// Begin records a request, and must be called before it is sent. The client, a small number from zero,
// is its row in the drawing. A table that is dropped and created again needs a new name here.
func (r *Recorder) Begin(client int, table string, input model.Input) Call {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	t := r.table(table)
	t.operations = append(t.operations, model.Operation{Client: client, Input: input, Call: r.tick(), Return: model.Never})
	return Call{r, t, len(t.operations) - 1}
}

// End records the reply once it has arrived, and keeps output.Loads, which must not change afterwards.
// A call that is never ended has an unknown outcome.
func (c Call) End(output model.Output) {
	c.recorder.mutex.Lock()
	defer c.recorder.mutex.Unlock()
	operation := &c.table.operations[c.index]
	operation.Output, operation.Return = output, c.recorder.tick()
	c.table.forgive(operation)
}

// Forgive says that a load may have been lost with its WAL, as when an operator gives one up. The writes of it
// that began before now, and whose replies promise only that it is accepted, then have an unknown outcome. A
// reply or a read that showed the load to be visible still holds, and so does any later write.
func (r *Recorder) Forgive(table string, load uint64) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	t := r.table(table)
	t.forgiven[load] = r.tick()
	for i := range t.operations {
		t.forgive(&t.operations[i])
	}
}

func (t *table) forgive(o *model.Operation) {
	accepted := o.Outcome == model.LabelExists || o.Outcome == model.Done && o.Async
	if o.Kind == model.Write && accepted && o.Call < t.forgiven[o.Load] {
		o.Outcome = model.Unknown
	}
}

// Spread marks a table as spread over several backends. Its loads have no order, so it gets only the
// direct checks.
func (r *Recorder) Spread(table string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.table(table).spread = true
}

// Note starts a span, such as a crash or a partition, on the named row of the drawing. The span lasts
// until end is called, or else to the end of the history. Notes have no bearing on the verdict.
func (r *Recorder) Note(row, text string) (end func()) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	index := len(r.notes)
	r.notes = append(r.notes, note{row, text, r.tick(), model.Never})
	return func() {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		r.notes[index].end = r.tick()
	}
}
