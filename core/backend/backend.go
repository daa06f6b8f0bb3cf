// Package backend gathers loads into groups, keeps the WAL, and has the frontend commit the groups.
//
// A load's way is: Submit (load.go), the wait for memory (admission.go), the table's open group (group.go), the
// WAL if it is async (wal.go), and the commit (commit.go). After a restart, recover.go turns the WAL back into
// sealed groups.
//
// A table's groups commit in the order of their marks, with one request in flight. That order is what keeps
// loads ordered across modes, and what lets the frontend recognise a repeat by a single high-water mark.
package backend

import (
	"errors"
	"fmt"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/rpc"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// Config sets up a backend. All of it is required, but for Room.
type Config struct {
	ID net.NodeID
	// Address goes into the catalog, for other nodes.
	Address string
	Disk    fs.Disk
	Store   core.Store
	WALs    []WAL
	Log     log.Options
	// SegmentSize should be a small share of each WAL's limit: space is released a segment at a time.
	SegmentSize int
	// DiskReserve is the free space that WALs leave for commits.
	DiskReserve int64
	// Room refuses a load that the disks have no room for. Otherwise it says how many bytes groups may hold,
	// and the load waits while they hold more. It must not block.
	Room func(size int64) (limit int64, refusal error)

	// Loads wait while groups hold MemoryLimit bytes, for at most AdmissionTimeout.
	MemoryLimit      int64
	AdmissionTimeout time.Duration
	// TableQuota is the backlog at which a table whose commits fail refuses loads.
	TableQuota int64
	// A group under InlineMaxBytes rides in its commit, and makes no file.
	InlineMaxBytes int64
	// RowsetWriters and Replayers bound the groups being written, and those read back from the WAL.
	RowsetWriters, Replayers int
	// CommitBatch is the most groups in one request.
	CommitBatch int
	// WaitForCommit makes async loads wait like sync ones.
	WaitForCommit bool
	LeaseSize     uint64
	// GroupLabels seals a group, so that its commit fits in an entry of the commit log.
	GroupLabels       int
	HeartbeatInterval time.Duration

	// A request is sent up to CallSends times, RetryInterval apart. A failed commit is tried again after
	// RetryInterval too, and writers hear of it once CommitRetries have failed as well.
	RetryInterval            time.Duration
	CallSends, CommitRetries int
	// After that, failed disk work waits ReplayInterval, doubling ReplayRetries times up to ReplayMax.
	ReplayInterval, ReplayMax time.Duration
	ReplayRetries             int
}

// WAL is a directory for the write-ahead log. One with no Limit is only replayed.
type WAL struct {
	Dir   string
	Limit int64
}

// Backend is the state machine. Call Start first.
type Backend struct {
	env    core.Env
	config Config
	rpc    *rpc.Endpoint
	wals   []*wal
	// refusal is why loads are not taken, or nil while they are.
	refusal error

	cluster   uint64
	epoch     uint32
	lastGroup uint64
	rowsets   openRowsets
	txns      leases

	// tables holds those with groups not yet committed.
	tables map[net.TableID]*table
	// catalog is the newest that the frontend has sent.
	catalog *net.Catalog
	// claims holds the labels of the loads that are here.
	claims map[labelKey]*net.LabelStatus

	// memory is the size of all groups in memory, and openBytes that of the open ones.
	memory, openBytes int64
	// admission holds the loads that wait for memory or a transaction id, oldest first.
	admission []*pending
	// stalled tables wait for a turn to write a rowset, or to read a group back.
	stalled           []*table
	writing, reloaded int
}

var (
	errStarting = errors.New("the backend is starting")
	errClosing  = errors.New("the backend is shutting down")
)

// New returns a backend that has not started.
func New(env core.Env, config Config) *Backend {
	b := &Backend{
		env: env, config: config, rpc: rpc.New(env, config.ID, config.RetryInterval), refusal: errStarting,
		tables: map[net.TableID]*table{}, catalog: &net.Catalog{}, claims: map[labelKey]*net.LabelStatus{},
		rowsets: openRowsets{taken: map[uint64]bool{}},
	}
	for _, dir := range config.WALs {
		b.wals = append(b.wals, b.newWAL(dir))
	}
	return b
}

// Receive handles a message from the frontend.
func (b *Backend) Receive(message net.Message) {
	switch body := message.Body.(type) {
	case *net.Flush:
		// Until the WAL is read, there is no telling what is left to commit. The request will come again.
		if !errors.Is(b.refusal, errStarting) {
			b.takeCatalog(body.Catalog)
			b.flush(body.Table, func(err error) {
				if err != nil {
					b.rpc.Reply(message, &net.Unavailable{Reason: err.Error()})
				} else {
					b.rpc.Reply(message, &net.Flushed{})
				}
			})
		}
	case *net.CatalogChanged:
		b.takeCatalog(body.Catalog)
	default:
		b.rpc.Complete(message)
	}
}

// Catalog returns the newest catalog that the backend has heard of.
func (b *Backend) Catalog() *net.Catalog { return b.catalog }

func (b *Backend) takeCatalog(catalog *net.Catalog) {
	if catalog.Version <= b.catalog.Version {
		return
	}
	known := b.catalog.Tables
	b.catalog = catalog
	for i, definition := range catalog.Tables {
		if i < len(known) && known[i] == definition {
			continue
		}
		if t := b.tables[definition.ID]; t != nil {
			b.redefine(t, definition)
			b.advance(t)
		}
	}
}

func (b *Backend) heartbeat() {
	if b.refusal == nil || errors.Is(b.refusal, errStarting) {
		beat := &net.Heartbeat{Epoch: b.epoch, CatalogVersion: b.catalog.Version, SettledRowsets: b.settledRowsets()}
		b.env.Send(net.Message{From: b.config.ID, To: net.Frontend, Body: beat})
		b.env.After(b.config.HeartbeatInterval, b.heartbeat)
	}
}

// Close refuses new loads, commits what it can, and closes the WALs. What is left is replayed at the next start.
// Once all is committed, a WAL that fails to close is only observed: nothing in it is needed.
func (b *Backend) Close(done func(error)) {
	b.stopTaking(errClosing)
	b.flush(0, func(failure error) {
		open := len(b.wals)
		for _, w := range b.wals {
			w.log.Close(func(err error) {
				if failure != nil {
					failure = errors.Join(failure, err)
				} else if err != nil {
					b.env.Observe(core.Event{Kind: core.LogFailed, Detail: w.Dir, Err: err})
				}
				if open--; open == 0 {
					done(failure)
				}
			})
		}
	})
}

func (b *Backend) stopTaking(reason error) {
	b.refusal = reason
	b.admit()
}

// SetMemoryLimit changes Config.MemoryLimit.
func (b *Backend) SetMemoryLimit(limit int64) {
	b.config.MemoryLimit = limit
	b.admit()
}

func (b *Backend) call(request net.Body, done func(net.Body, error)) {
	b.rpc.Call(net.Frontend, request, b.config.CallSends, done)
}

func unexpected(reply net.Body) error { return fmt.Errorf("the frontend answered with %T", reply) }
