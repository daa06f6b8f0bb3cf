package node

import (
	"context"
	"time"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// Stats are the node's gauges. Counters come from Config.Observe.
type Stats struct {
	// Leading says that this process is the leader, and HasLeader that the leader answers it.
	Leading, HasLeader  bool
	Memory, MemoryLimit int64
	// WaitingLoads wait for memory.
	WaitingLoads int
	WALs         []backend.WALStats
	// Disks are those that keep a reserve. Shortage is why loads are stopped for lack of room, here or on the leader.
	Disks    []datadir.RoomStats
	Shortage error
	// CommitLogBytes is the commit log on disk, and InlineBytes the committed rows that are in no rowset yet.
	CommitLogBytes, InlineBytes int64
	Labels, Precommitted        int
	// ReplayGroups outlived a restart or a failed commit. ReplayBytes is their tables' whole backlog.
	ReplayGroups int
	ReplayBytes  int64
	// OldestInvisible is the age of the oldest group not yet committed.
	OldestInvisible time.Duration
	// Tables are in order of ID.
	Tables []TableStats
}

// TableStats measures one table.
type TableStats struct {
	Table *Table
	peer.TableMeasures
	// Pending is what is not yet committed.
	Pending backend.TableStats
}

// Stats measures the node. In a cluster, what is committed is the leader's word, and reads 0 while there is none.
func (n *Node) Stats() Stats {
	ctx, cancel := context.WithTimeout(context.Background(), silenceLimit)
	defer cancel()
	front, err := ask(ctx, n, func(done func(peer.Measures, error)) { peer.Measure.AskOnce(n.peer, peer.Nothing{}, done) })
	var back backend.Stats
	var shortage error
	leading := false
	n.loop.run(func() {
		leading = n.peer.Leading()
		shortage = n.guard.Shortage()
		if n.backend != nil {
			back = n.backend.Stats()
		}
	})
	stats := Stats{
		Leading: leading, HasLeader: err == nil, Shortage: shortage,
		Memory: back.Memory, MemoryLimit: back.MemoryLimit, WaitingLoads: back.WaitingLoads, WALs: back.WALs,
		CommitLogBytes: front.Frontend.LogBytes, InlineBytes: front.Frontend.InlineBytes,
		Labels: front.Frontend.Labels, Precommitted: front.Frontend.Precommitted,
	}
	for _, room := range n.guard.Rooms {
		stats.Disks = append(stats.Disks, room.Stats())
	}
	pending := map[net.TableID]backend.TableStats{}
	for _, table := range back.Tables {
		pending[table.Table] = table
		stats.OldestInvisible = max(stats.OldestInvisible, table.Age)
		if table.ReplayGroups > 0 {
			stats.ReplayGroups, stats.ReplayBytes = stats.ReplayGroups+table.ReplayGroups, stats.ReplayBytes+table.Bytes
		}
	}
	for _, table := range n.Catalog().AllTables() {
		stats.Tables = append(stats.Tables, TableStats{table, front.Tables[table.ID], pending[table.ID]})
	}
	return stats
}
