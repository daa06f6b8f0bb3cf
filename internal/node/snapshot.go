package node

import (
	"context"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// View is a table at one version, with the definition that goes with it.
type View struct {
	Table   *Table
	Version uint64
	// In a view of the past, the parts may also have rows above Version, or at or below Truncated. They do not count.
	Truncated uint64
	Parts     []core.Part
}

// Snapshot is some tables at one moment. Their rowsets stay until Release.
type Snapshot struct {
	// Views are in the order in which the tables were asked for.
	Views   []View
	release func()
}

// Release may be called more than once.
func (s *Snapshot) Release() { s.release() }

// Snapshot returns the newest visible version of each table.
func (n *Node) Snapshot(tables ...*Table) (*Snapshot, error) {
	pinned, err := askPinned(context.Background(), n, func(done func(peer.Pinned[[]frontend.View], error)) {
		n.peer.Snapshot(idsOf(tables), done)
	})
	if err != nil {
		return nil, n.explainMissing(err, tables)
	}
	return n.openSnapshot(pinned, tables)
}

func idsOf(tables []*Table) []net.TableID {
	ids := make([]net.TableID, len(tables))
	for i, table := range tables {
		ids[i] = table.ID
	}
	return ids
}

// fetchTimeout bounds the download of a snapshot's rowsets from a bucket.
const fetchTimeout = 5 * time.Minute

// openSnapshot takes over pinned views, the i-th of which is of tables[i], and makes their rowsets local.
func (n *Node) openSnapshot(pinned peer.Pinned[[]frontend.View], tables []*Table) (*Snapshot, error) {
	var parts []core.Part
	for _, view := range pinned.Value {
		parts = append(parts, view.Parts...)
	}
	dropCopies, err := n.Fetch(parts)
	if err != nil {
		pinned.Release()
		return nil, err
	}
	snapshot := &Snapshot{release: func() {
		dropCopies()
		pinned.Release()
	}}
	for i, view := range pinned.Value {
		table, err := tables[i].Revised(view.Table)
		if err != nil {
			snapshot.Release()
			return nil, err
		}
		snapshot.Views = append(snapshot.Views, View{table, view.Version, view.Truncated, view.Parts})
	}
	return snapshot, nil
}

// Fetch makes sure that the parts' rowsets are at the store's Path until release is called. A Snapshot has done
// that for its views, and the store's own reads do it as they go.
func (n *Node) Fetch(parts []core.Part) (release func(), err error) {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	return n.store.Pin(ctx, parts)
}
