package query

import (
	"sync"
	"time"

	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

// statsCache saves decoding every rowset's statistics for every query. Most rowsets are soon merged away, so it
// starts again when it is old, as well as when it is full.
type statsCache struct {
	mutex  sync.Mutex
	byName map[string]rowset.Stats
	bytes  int
	began  time.Time
}

func (c *statsCache) of(stored *net.Rowset) (rowset.Stats, error) {
	const maxBytes, maxAge = 8 << 20, time.Minute
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if stats, found := c.byName[stored.Name]; found {
		return stats, nil
	}
	stats, err := rowset.DecodeStats(stored.Stats)
	if err != nil {
		return stats, err
	}
	if c.bytes += len(stored.Stats); c.bytes > maxBytes || time.Since(c.began) > maxAge {
		c.byName, c.bytes, c.began = map[string]rowset.Stats{}, len(stored.Stats), time.Now()
	}
	c.byName[stored.Name] = stats
	return stats, nil
}
