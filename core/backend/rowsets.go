package backend

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// A rowset is open from when it is named until its group ends, or its load is refused or abandoned. Then it is
// settled: no commit can name it any more. A late copy of one that did is a repeat, because the table's mark has
// passed the group, or else the table is gone. Heartbeats say how far all are settled, and the frontend removes
// those of them that no table uses.

// openRowsets are this epoch's, by serial.
type openRowsets struct {
	last uint64
	// taken is false while a rowset's writer has yet to submit it.
	taken map[uint64]bool
}

// NewRowsetName names a rowset that is about to be written. It must then be given to Submit, or to AbandonRowset.
func (b *Backend) NewRowsetName(table net.TableID) string {
	b.rowsets.last++
	b.rowsets.taken[b.rowsets.last] = false
	return core.RowsetName{Table: table, Node: b.config.ID, Epoch: b.epoch, Serial: b.rowsets.last}.String()
}

// AbandonRowset gives up a name, unless it has been submitted. A load that has it is refused from then on.
func (b *Backend) AbandonRowset(name string) {
	if !b.rowsets.taken[b.serialOf(name)] {
		b.settleRowset(name)
	}
}

// serialOf is 0 for a name that another process gave.
func (b *Backend) serialOf(name string) uint64 {
	origin, _ := core.ParseRowsetName(name)
	if origin.Node != b.config.ID || origin.Epoch != b.epoch {
		return 0
	}
	return origin.Serial
}

// takeRowset reports whether a rowset is open, and keeps it so. Any other may be swept away at any time.
func (b *Backend) takeRowset(name string) bool {
	serial := b.serialOf(name)
	_, open := b.rowsets.taken[serial]
	if open {
		b.rowsets.taken[serial] = true
	}
	return open
}

func (b *Backend) settleRowset(name string) { delete(b.rowsets.taken, b.serialOf(name)) }

// removeRowset removes one that no commit has named. If that fails, the frontend finds the orphan later.
func (b *Backend) removeRowset(name string) {
	b.settleRowset(name)
	b.env.Do(func() error { return b.config.Store.Remove(name) }, func(error) {})
}

// settledRowsets is the serial up to which none is open.
func (b *Backend) settledRowsets() uint64 {
	if open := ordered.Keys(b.rowsets.taken); len(open) > 0 {
		return open[0] - 1
	}
	return b.rowsets.last
}
