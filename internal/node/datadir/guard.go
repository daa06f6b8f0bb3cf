package datadir

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/carpooldb/carpool/core"
)

// Guard decides whether a process takes loads, from the room on all the disks that they reach. It belongs to the
// core's thread.
type Guard struct {
	Rooms []*Room
	// AskLeader, in a cluster's backend, finds out the leader's Shortage. Commits are logged on its disk.
	AskLeader func(done func(shortage string, err error))

	// leaderShortage is the last answer. It stands while the leader is away.
	leaderShortage error
	asking         bool
}

// Start tends the rooms, calls done, and then does so again at each interval.
func (g *Guard) Start(env core.Env, interval time.Duration, done func()) {
	g.askLeader()
	env.Do(func() error {
		for _, room := range g.Rooms {
			room.Tend()
		}
		return nil
	}, func(error) {
		env.After(interval, func() { g.Start(env, interval, func() {}) })
		done()
	})
}

func (g *Guard) askLeader() {
	if g.AskLeader == nil || g.asking {
		return
	}
	g.asking = true
	g.AskLeader(func(shortage string, err error) {
		g.asking = false
		if err == nil && shortage == "" {
			g.leaderShortage = nil
		} else if err == nil {
			g.leaderShortage = errors.New("on the leading frontend, " + shortage)
		}
	})
}

// Shortage says why loads are stopped, if they are.
func (g *Guard) Shortage() error {
	for _, room := range g.Rooms {
		if room.stopped.Load() {
			return room.shortage("loads are stopped until there is more")
		}
	}
	return g.leaderShortage
}

// RoomForLoad is a backend's Config.Room. Each byte that is not yet committed may be written twice, to the WAL and
// in its commit. An eighth of the reserve is there for that, so groups do not dwindle to nothing before loads stop.
func (g *Guard) RoomForLoad(size int64) (uncommitted int64, refusal error) {
	if err := g.Shortage(); err != nil {
		return 0, err
	}
	uncommitted = math.MaxInt64
	for _, room := range g.Rooms {
		uncommitted = min(uncommitted, (max(room.Spare(), 0)+room.reserve/8)/2)
		if size > uncommitted {
			return 0, room.shortage(fmt.Sprintf("a load of %s does not fit", humanize.IBytes(uint64(size))))
		}
	}
	return uncommitted, nil
}
