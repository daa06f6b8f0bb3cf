package backend

import (
	"errors"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/net"
)

// Start takes a new epoch from the frontend, waiting for as long as it is away, and turns what the WALs
// hold into sealed groups. Loads are taken once done is called; the replayed groups commit ahead of them.
func (b *Backend) Start(done func(error)) {
	b.register(net.Register{Nonce: b.env.Random() | 1, Address: b.config.Address}, func(registered *net.Registered) {
		b.cluster, b.epoch = registered.Cluster, registered.Epoch
		b.takeCatalog(registered.Catalog)
		b.heartbeat()
		r := &replay{
			backend: b, catalog: registered.Catalog, marks: registered.Marks, byMark: map[net.Mark]*group{},
			room: b.config.MemoryLimit / 2,
		}
		r.openWALs(b.wals, func(err error) {
			if err != nil {
				b.env.Observe(core.Event{Kind: core.BackendFailed, Backend: b.config.ID, Err: err})
				done(err)
				return
			}
			b.fetchLease(func() {
				r.adopt()
				done(nil)
			})
		})
	})
}

func (b *Backend) register(request net.Register, done func(*net.Registered)) {
	b.call(&request, func(reply net.Body, _ error) {
		switch reply := reply.(type) {
		case *net.Registered:
			done(reply)
		case *net.Fenced:
			b.register(net.Register{Previous: reply.Epoch, Nonce: request.Nonce, Address: request.Address}, done)
		default:
			b.env.After(b.config.RetryInterval, func() { b.register(request, done) })
		}
	})
}

// replay gathers the groups that earlier processes left in the WALs. The earlier epochs are fenced by now, so the
// frontend's marks say for good which of them are committed.
type replay struct {
	backend *Backend
	catalog *net.Catalog
	marks   map[net.TableID]net.Mark
	groups  []*group
	byMark  map[net.Mark]*group
	skipped int
	// room is the memory left for rows. Groups that do not fit start out evicted.
	room int64
}

func (r *replay) openWALs(wals []*wal, done func(error)) {
	if len(wals) == 0 {
		done(nil)
		return
	}
	w := wals[0]
	w.log.Open(func(seq uint64, data []byte) error {
		return r.visit(w, seq, data)
	}, func(_ log.Recovery, err error) {
		if err != nil {
			done(err)
			return
		}
		r.openWALs(wals[1:], done)
	})
}

var errForeignWAL = errors.New("the WAL belongs to another data directory, or to a later state of this one")

func (r *replay) visit(w *wal, seq uint64, data []byte) error {
	b := r.backend
	record, err := ParseRecord(data)
	if err != nil {
		return err
	}
	if record.cluster != b.cluster || record.Mark.Epoch >= b.epoch || record.Table > r.catalog.LastTable {
		return errForeignWAL
	}
	if _, exists := r.catalog.Find(record.Table); !exists || record.Mark.Compare(r.marks[record.Table]) <= 0 {
		r.skipped++
		return nil
	}
	g := r.byMark[record.Mark]
	if g == nil {
		g = &group{backend: b, tableID: record.Table, mark: record.Mark, txn: record.Txn, wal: w, firstSeq: seq}
		r.byMark[g.mark] = g
		r.groups = append(r.groups, g)
		w.groups = append(w.groups, g)
	} else if g.wal != w {
		return fmt.Errorf("%s holds the same loads", g.wal.Dir)
	}
	size := loadSize(record.Block, record.Label)
	if !g.evicted && size > r.room {
		r.room += g.bytes
		g.members = nil
		g.evicted = true
	}
	if !g.evicted {
		r.room -= size
		g.members = append(g.members, record.member())
	}
	if record.Label != "" {
		g.labels = append(g.labels, record.Label)
	}
	g.lastSeq = seq
	g.loads++
	g.bytes += size
	return nil
}

// adopt queues the groups in the order of their marks, whichever directories they were in.
func (r *replay) adopt() {
	b := r.backend
	slices.SortFunc(r.groups, func(x, y *group) int { return x.mark.Compare(y.mark) })
	started := core.Event{Kind: core.BackendStarted, Backend: b.config.ID, Mark: net.Mark{Epoch: b.epoch}, Count: len(r.groups)}
	for _, g := range r.groups {
		i, _ := r.catalog.Find(g.tableID)
		t := b.tableFor(r.catalog.Tables[i])
		g.table = t
		g.opened = b.env.Now()
		g.sealed = b.env.Now()
		t.sealed = append(t.sealed, g)
		t.bytes += g.bytes
		started.Bytes += g.bytes
		if !g.evicted {
			b.memory += g.bytes
		}
		for _, label := range g.labels {
			b.claims[labelKey{t.definition.Database, label}] = &net.LabelStatus{
				Label: label, State: net.LabelAccepted, Table: g.tableID, Txn: g.txn,
			}
		}
		g.observe(core.GroupRecovered)
	}
	if r.skipped > 0 {
		b.env.Observe(core.Event{Kind: core.GroupSkipped, Backend: b.config.ID, Count: r.skipped})
	}
	b.refusal = nil
	b.env.Observe(started)
	for _, w := range b.wals {
		w.release()
	}
	for _, g := range r.groups {
		b.advance(g.table)
	}
}
