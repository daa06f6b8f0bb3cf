package rowset

import (
	"container/list"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/net"
)

// roomTimeout bounds the wait for other readers to release their copies.
const roomTimeout = 30 * time.Second

// cache accounts for the local copies of remote rowsets, and drops the least recently used. A reader reserves
// room for all its copies at once, so two readers never each hold half of what they need.
type cache struct {
	limit      int64
	removeFile func(name string)

	mutex  sync.Mutex
	copies map[string]*localCopy
	// idle has the copies that nobody pins, oldest first.
	idle               list.List
	bytes, pinnedBytes int64
	// released is closed and replaced when pins go.
	released chan struct{}
}

type localCopy struct {
	rowset  *net.Rowset
	present atomic.Bool
	// filling is held during a download.
	filling chan struct{}

	// The cache's mutex guards the rest.
	pins      int
	idle      *list.Element
	forgotten bool
}

func newCache(limit int64, removeFile func(string)) *cache {
	return &cache{limit: limit, removeFile: removeFile, copies: map[string]*localCopy{}, released: make(chan struct{})}
}

// fill runs download unless another reader's has succeeded.
func (c *localCopy) fill(ctx context.Context, download func() error) error {
	select {
	case c.filling <- struct{}{}:
		defer func() { <-c.filling }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if c.present.Load() {
		return nil
	}
	err := download()
	c.present.Store(err == nil)
	return err
}

// reserve pins a copy, present or not, of each of the parts' files.
func (c *cache) reserve(ctx context.Context, parts []core.Part) (copies []*localCopy, release func(), err error) {
	rowsets := make(map[string]*net.Rowset, len(parts))
	var total int64
	for _, part := range parts {
		for _, file := range part.Files() {
			if rowsets[file.Name] == nil {
				rowsets[file.Name] = file
				total += file.Bytes
			}
		}
	}
	if total > c.limit {
		return nil, nil, problem.New(problem.General, "this read needs %d bytes of rowsets at once, and the rowset cache is limited to %d", total, c.limit)
	}
	for timeout := time.After(roomTimeout); ; {
		copies, released := c.pin(rowsets)
		if released == nil {
			return copies, sync.OnceFunc(func() { c.unpin(copies) }), nil
		}
		select {
		case <-released:
		case <-timeout:
			return nil, nil, problem.New(problem.Unavailable, "unavailable: other reads fill the rowset cache, which is limited to %d bytes", c.limit)
		case <-ctx.Done():
			return nil, nil, context.Cause(ctx)
		}
	}
}

// pin takes all the rowsets, or else none, and then returns what to wait for.
func (c *cache) pin(rowsets map[string]*net.Rowset) (copies []*localCopy, released <-chan struct{}) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	pinnedBytes := c.pinnedBytes
	for name, rowset := range rowsets {
		if local := c.copies[name]; local == nil || local.pins == 0 {
			pinnedBytes += rowset.Bytes
		}
	}
	if pinnedBytes > c.limit {
		return nil, c.released
	}
	c.pinnedBytes = pinnedBytes
	for name, rowset := range rowsets {
		local := c.copies[name]
		if local == nil {
			local = c.add(rowset)
		} else if local.pins == 0 {
			c.idle.Remove(local.idle)
		}
		local.pins++
		copies = append(copies, local)
	}
	c.evict()
	return copies, nil
}

func (c *cache) unpin(copies []*localCopy) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, local := range copies {
		if local.pins--; local.pins > 0 {
			continue
		}
		c.pinnedBytes -= local.rowset.Bytes
		if local.idle = c.idle.PushBack(local); local.forgotten || !local.present.Load() {
			c.drop(local)
		}
	}
	close(c.released)
	c.released = make(chan struct{})
}

// adopt takes over a file that was written here.
func (c *cache) adopt(rowset *net.Rowset) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	local := c.add(rowset)
	local.present.Store(true)
	if local.idle = c.idle.PushBack(local); c.pinnedBytes+rowset.Bytes > c.limit {
		c.drop(local)
	}
	c.evict()
}

// forget removes a file, as soon as nobody pins it.
func (c *cache) forget(name string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	switch local := c.copies[name]; {
	case local == nil:
		c.removeFile(name)
	case local.pins == 0:
		c.drop(local)
	default:
		local.forgotten = true
	}
}

func (c *cache) has(name string) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.copies[name] != nil
}

func (c *cache) add(rowset *net.Rowset) *localCopy {
	local := &localCopy{rowset: rowset, filling: make(chan struct{}, 1)}
	c.copies[rowset.Name] = local
	c.bytes += rowset.Bytes
	return local
}

func (c *cache) evict() {
	for c.bytes > c.limit && c.idle.Len() > 0 {
		c.drop(c.idle.Front().Value.(*localCopy))
	}
}

// drop removes an idle copy. The mutex stays held, or the removal could take a new download of the same name.
func (c *cache) drop(local *localCopy) {
	c.idle.Remove(local.idle)
	delete(c.copies, local.rowset.Name)
	c.bytes -= local.rowset.Bytes
	c.removeFile(local.rowset.Name)
}
