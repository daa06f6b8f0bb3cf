package backend

import (
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/core/internal/codec"
	"github.com/carpooldb/carpool/core/internal/pipeline"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/net"
)

// wal is one directory's log, shared by all tables. A group's loads are all in one wal.
type wal struct {
	WAL
	log *pipeline.Log
	// groups have entries here, and are in order of their first.
	groups []*group
}

func (b *Backend) newWAL(dir WAL) *wal {
	w := &wal{WAL: dir}
	options := b.config.Log
	options.Name = dir.Dir
	driver := log.ForgivingFiles(b.config.Disk, dir.Dir, b.config.SegmentSize, b.env.Random())
	w.log = pipeline.New(b.env, driver, options, func(error) { b.fallBackAll(w) })
	return w
}

func (w *wal) room() int64 { return w.Limit - w.log.Usage().Bytes }

// walRefusal says why the wal cannot take size more bytes, if it cannot.
func (b *Backend) walRefusal(w *wal, size int64) string {
	switch {
	case w.log.Failure() != nil:
		return fallbackWALFailed
	case size > w.room()/5*4:
		return fallbackWALFull
	case size > w.log.Usage().Free-b.config.DiskReserve:
		w.log.SettleSoon() // A log that nobody writes would never see the room come back.
		return fallbackDiskShort
	}
	return ""
}

// appendToWAL logs an async load, or returns why it cannot.
func (b *Backend) appendToWAL(l *pending) (refusal string) {
	g := l.group
	if l.Rowset != nil {
		return fallbackTooLarge
	}
	w := g.wal
	if w == nil {
		w = b.roomiestWAL(l.size())
	}
	refusal = b.walRefusal(w, l.size())
	if refusal != "" {
		return refusal
	}
	l.appended = true
	g.unsynced = append(g.unsynced, l)
	g.lastSeq = w.log.Append(l)
	if g.wal == nil {
		g.wal = w
		g.firstSeq = g.lastSeq
		w.groups = append(w.groups, g)
	}
	return ""
}

func (b *Backend) roomiestWAL(size int64) *wal {
	best := b.wals[0]
	for _, w := range b.wals[1:] {
		if b.walRefusal(w, size) == "" && (b.walRefusal(best, size) != "" || w.room() > best.room()) {
			best = w
		}
	}
	return best
}

// Durable acknowledges an async load. This is the only place that does so before its commit.
func (l *pending) Durable() {
	g := l.group
	b := g.backend
	assert.That(len(g.unsynced) > 0 && g.unsynced[0] == l, "a group's loads become durable in the WAL's order")
	g.unsynced[0] = nil
	g.unsynced = g.unsynced[1:]
	l.durable = true
	g.observeLoad(core.LoadLogged, l, l.Label)
	if g.finished || g.taken[l.Label] {
		return
	}
	if l.Label != "" {
		b.claims[labelKey{l.Table.Database, l.Label}].State = net.LabelAccepted
	}
	if l.fallback == "" {
		l.reply(nil, false)
	}
	evicted := b.evictIfFailing(g)
	if evicted {
		b.memoryFreed()
	}
}

// fallBackAll has the loads that wait for a failed wal wait for their commit instead. Their entries stay
// queued, and may yet be written.
func (b *Backend) fallBackAll(w *wal) {
	for _, g := range w.groups {
		for _, l := range g.unsynced {
			if l.done != nil && l.fallback == "" {
				b.fallBack(l, fallbackWALFailed)
			}
		}
		if !g.finished {
			b.advance(g.table)
		}
	}
}

// oldest returns the unfinished group that holds back the release of space.
func (w *wal) oldest() *group {
	for len(w.groups) > 0 && w.groups[0].finished {
		w.groups[0] = nil
		w.groups = w.groups[1:]
	}
	if len(w.groups) == 0 {
		return nil
	}
	return w.groups[0]
}

// release gives up the entries that no unfinished group needs.
func (w *wal) release() {
	if oldest := w.oldest(); oldest != nil {
		w.log.Release(oldest.firstSeq)
	} else {
		w.log.Release(w.log.Next())
	}
}

// Record is a load as the WAL stores it:
//
//	format | cluster | table | epoch | group | txn | rows | label | block
type Record struct {
	cluster uint64
	Table   net.TableID
	Mark    net.Mark
	Txn     net.TxnID
	Label   string
	Block   net.Block
}

const recordFormat = 1

func (l *pending) Size() int { return int(l.size()) }

// AppendTo runs off the core's thread, so it reads only what never changes.
func (l *pending) AppendTo(dst []byte) []byte {
	g := l.group
	dst = codec.AppendUints(dst, recordFormat, g.backend.cluster, uint64(g.tableID),
		uint64(g.mark.Epoch), g.mark.Group, uint64(g.txn), uint64(l.Block.Rows))
	return codec.AppendBytes(codec.AppendBytes(dst, l.Label), l.Block.Data)
}

// ParseRecord reads a WAL entry. The block shares data's memory.
func ParseRecord(data []byte) (Record, error) {
	r := codec.NewReader(data, "WAL record", recordFormat)
	record := Record{
		cluster: r.Uint(), Table: net.TableID(r.Uint()),
		Mark: net.Mark{Epoch: uint32(r.Uint()), Group: r.Uint()}, Txn: net.TxnID(r.Uint()),
	}
	record.Block.Rows = int64(r.Uint())
	record.Label = r.Text()
	record.Block.Data = r.View()
	return record, r.Close()
}

// member copies the rows, since the entry is only lent to its visitor.
func (r Record) member() member {
	r.Block.Data = slices.Clone(r.Block.Data)
	return member{r.Block, r.Label, true}
}
