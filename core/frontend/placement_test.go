package frontend

import (
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// clock is an environment that only tells the time.
type clock struct {
	core.Env
	now time.Duration
}

func (c *clock) Now() time.Duration { return c.now }
func (c *clock) Observe(core.Event) {}

func TestBackendsKeepTheirTablesWhileTheLeaderHearsNobody(t *testing.T) {
	const step, outage = 250 * time.Millisecond, 10 * time.Second
	for length := time.Second; length <= 20*time.Second; length += step {
		env, table := &clock{}, &net.Table{ID: 1}
		catalog := &net.Catalog{Members: []net.Member{{ID: 1}, {ID: 2}}}
		f := &Frontend{env: env, config: Config{SilenceLimit: 5 * time.Second}, state: newState(testConfig), catalog: &net.Catalog{}, placer: newPlacer(), garbage: newGarbage()}
		f.state.catalog = catalog
		// Each beats once a second, and backend 2 first. It dies some time after the leader's outage.
		death := outage + length + 5*time.Second
		for owners := []net.NodeID{2}; slices.Contains(owners, 2); env.now += step {
			if env.now < outage || env.now >= outage+length {
				if phase := env.now % time.Second; phase == 0 && env.now < death {
					f.heartbeat(2, &net.Heartbeat{})
				} else if phase == 2*step {
					f.heartbeat(1, &net.Heartbeat{})
				}
			}
			owners = f.nextPlacement(table, net.Placement{Owners: owners}, f.weights()).Owners
			if env.now > death+f.config.SilenceLimit+step {
				t.Fatalf("after an outage of %v, a dead backend keeps its table", length)
			}
		}
		if env.now < death {
			t.Fatalf("in an outage of %v from %v on, a live backend lost its table at %v", length, outage, env.now)
		}
	}
}
