package frontend_test

import (
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func withSpareRoom(spare *int64) func(*frontend.Config) {
	return func(c *frontend.Config) {
		c.SpareRoom = func() int64 { return *spare }
		c.Compaction = frontend.Compaction{MinRowsets: 3, MaxRowsets: 4, FanIn: 3, SmallBytes: 100, FullBytes: 1 << 20}
	}
}

func TestCompactionWaitsForRoomAndCommitsDoNotWaitForIt(t *testing.T) {
	spare := int64(599)
	s := newScript(t, withSpareRoom(&spare))
	s.commitRowsets(1, 5)
	s.env.Run(10 * time.Second)
	s.expectSeen(core.CommitHeld, 0)
	s.expectSeen(core.PartsMerged, 0)
	spare = 600
	s.env.Run(10 * time.Second)
	s.expectParts(1, "1-3", "4", "5")
}

func TestAPurgeGoesOnWhileSortingWaitsForRoom(t *testing.T) {
	spare := int64(0)
	s := newScript(t, withSpareRoom(&spare))
	table := s.create(net.Table{Retention: time.Microsecond, Keyed: true})
	s.commitRows(table, 100, 5000)
	s.remove(table, mark(0, 60))
	s.env.Run(10 * time.Second)
	purged := s.history(table).Parts[0]
	coretest.Equal(t, "rows", purged.Rows(), 40)
	coretest.Equal(t, "sorted without room", purged.Collapsed, false)
	spare = 6 * purged.Rowset.Bytes
	s.env.Run(10 * time.Second)
	coretest.Equal(t, "sorted with room", s.history(table).Parts[0].Collapsed, true)
}
