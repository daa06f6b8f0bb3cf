// Package frontend decides every commit. It owns the catalog, the labels, and each table's versions.
//
// A change is checked against the state, applied to it at once, and appended to the commit log. So the
// state runs ahead of the disk, and nothing learnt from it leaves the frontend before the log has caught
// up. Readers use a second, published copy that holds only durable changes.
//
// A commit's way is: its checks (commit.go), the state (state.go), and the log and the published copy (record.go).
package frontend

import (
	"errors"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/core/internal/pipeline"
	"github.com/carpooldb/carpool/core/internal/rpc"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/net"
)

// Config sets up a frontend. All of it is required, but for the last three.
type Config struct {
	Driver log.Driver
	Log    log.Options
	// Shared says that another frontend may take the log over at any time.
	Shared bool
	// MaxEntryBytes bounds a definition.
	MaxEntryBytes int
	Checkpoints   core.Files
	Store         core.Store
	// RetryInterval is the wait before a message or failed background work is repeated.
	RetryInterval time.Duration
	// FlushSends is how often a backend is asked to flush before the flush fails.
	FlushSends int
	// A backend's tables move once it has been silent for SilenceLimit. Each BalanceInterval, one may move
	// to even out the load.
	SilenceLimit, BalanceInterval time.Duration

	// A database forgets a label after LabelKeep of running time, or when it has over LabelLimit.
	LabelKeep  time.Duration
	LabelLimit int
	// A database refuses two-phase loads while it has PrecommitLimit undecided.
	PrecommitLimit int

	// A checkpoint follows CheckpointBytes of log, or CheckpointAge after the oldest entry. Orphaned rowsets are
	// looked for each CheckpointAge too.
	CheckpointBytes int64
	CheckpointAge   time.Duration
	// A table's inline rows become a rowset at FoldBytes. Inline commits wait while all tables together
	// hold over InlineLimit.
	FoldBytes, InlineLimit int64
	Compaction             Compaction
	// ExpiryInterval is how often tables are searched for history that has expired.
	ExpiryInterval time.Duration
	// MergeSpan, if set, says how far apart in time the commits in one of a table's files may be. 0 is no limit.
	MergeSpan func(*net.Table) time.Duration
	// TrustedDowntime is the longest gap across a restart that ReadClock takes for true.
	TrustedDowntime time.Duration
	// SpareRoom, if set, is how many bytes compaction and sorting may write to the store now. It must not block.
	SpareRoom func() int64
}

// Frontend is the state machine. Until Start is done, only Follow and Receive may be called. Once it
// reports FrontendFailed, it is of no more use.
type Frontend struct {
	env            core.Env
	config         Config
	log            *pipeline.Log
	rpc            *rpc.Endpoint
	ready, deposed bool
	// uptimeOrigin turns the clock into the running time of all starts together.
	uptimeOrigin time.Duration

	state *state
	// catalog and published are what readers see.
	catalog   *net.Catalog
	published map[net.TableID]History
	// waiters wait for a table's next version. They are numbered.
	waiters    map[net.TableID]map[uint64]func()
	lastWaiter uint64

	recovery    recovery
	placer      placer
	checkpoints checkpoints
	merges      merges
	garbage     garbage
	deletions   map[net.TableID]*deletions
	// clockIsRead is set once this instance has recorded a trusted time.
	clockIsRead bool
}

// New returns a frontend that has not started.
func New(env core.Env, config Config) *Frontend {
	f := &Frontend{
		env: env, config: config, rpc: rpc.New(env, net.Frontend, config.RetryInterval),
		published: map[net.TableID]History{}, waiters: map[net.TableID]map[uint64]func(){}, garbage: newGarbage(),
		recovery: recovery{config: config}, merges: newMerges(), deletions: map[net.TableID]*deletions{},
	}
	f.placer = newPlacer()
	f.log = pipeline.New(env, config.Driver, config.Log, func(err error) {
		if errors.Is(err, log.ErrDeposed) && !f.deposed {
			f.ready = false
			f.deposed = true
			f.env.Observe(core.Event{Kind: core.FrontendFailed, Err: err})
		}
	})
	return f
}

// Start takes the log over and recovers the state. If the frontend is deposed meanwhile, done may never be called.
func (f *Frontend) Start(done func(error)) {
	f.recover(func(applied int, err error) {
		if err != nil {
			f.env.Observe(core.Event{Kind: core.FrontendFailed, Err: err})
			done(err)
			return
		}
		f.uptimeOrigin = f.env.Now() - f.state.uptime
		f.env.Observe(core.Event{Kind: core.FrontendRecovered, Count: applied})
		for id, t := range ordered.All(f.state.tables) {
			f.published[id] = t.history()
			f.merges.note(id)
		}
		f.record(&started{cluster: f.env.Random() | 1}, func() {
			f.ready = !f.deposed
			f.env.Observe(core.Event{Kind: core.FrontendStarted})
			f.sweepOrphans()
			f.every(f.config.CheckpointAge, f.sweepOrphans)
			f.startPlacing()
			f.tend()
			done(nil)
		})
	})
}

// Close closes the log. Background work that is still running is dropped, as in a crash.
func (f *Frontend) Close(done func(error)) {
	f.ready = false
	f.log.Close(done)
}

// Receive handles a message from a backend.
func (f *Frontend) Receive(message net.Message) {
	if !f.ready {
		return
	}
	switch request := message.Body.(type) {
	case *net.Register:
		f.register(message, request)
	case *net.Heartbeat:
		f.heartbeat(message.From, request)
	case *net.Lease:
		f.lease(message, request)
	case *net.CheckLabel:
		f.checkLabel(message, request)
	case *net.Commit:
		f.commit(message, request)
	default:
		f.rpc.Complete(message)
	}
}

// Catalog returns the published catalog.
func (f *Frontend) Catalog() *net.Catalog { return f.catalog }

// Histories gives the published versions that the tables keep. Their rowsets stay until release is called, once.
func (f *Frontend) Histories(tables []net.TableID, done func(histories []History, release func(), err error)) {
	take := func(err error) {
		var histories []History
		for _, id := range tables {
			history, ok := f.published[id]
			if !ok && err == nil {
				err = core.ErrNotFound
			}
			histories = append(histories, history)
		}
		if err != nil {
			done(nil, nil, err)
		} else {
			done(histories, f.pin(tables...), nil)
		}
	}
	if f.config.Shared {
		f.whenConfirmed(take)
	} else {
		take(nil) // Nobody else can have committed, so reads go on even while the log fails.
	}
}

// Published returns every table's published history, in order of ID. It keeps no rowset from being removed.
func (f *Frontend) Published() (histories []History) {
	for _, history := range ordered.All(f.published) {
		histories = append(histories, history)
	}
	return histories
}

// Stats are a frontend's gauges.
type Stats struct {
	LogBytes, InlineBytes int64
	Labels, Precommitted  int
}

// Stats measures the frontend.
func (f *Frontend) Stats() Stats {
	stats := Stats{LogBytes: f.log.Usage().Bytes, InlineBytes: f.state.inlineBytes, Precommitted: len(f.state.prepared)}
	for _, book := range ordered.All(f.state.labels) {
		stats.Labels += len(book.records)
	}
	return stats
}
