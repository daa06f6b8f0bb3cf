package backend

import (
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/assert"
)

// evictIfFailing frees the memory of a sealed group that is stuck, once the WAL holds all in it that was
// promised to anyone. The caller then calls memoryFreed.
func (b *Backend) evictIfFailing(g *group) bool {
	t := g.table
	if t.failures == 0 || g == t.open || g.evicted || g.wal == nil || g.inUse || len(g.waiters)+len(g.unsynced) > 0 {
		return false
	}
	b.unload(g)
	g.observe(core.GroupEvicted)
	return true
}

func (b *Backend) unload(g *group) {
	if !g.evicted {
		b.memory -= g.bytes
	}
	if g.reloaded {
		b.reloaded--
	}
	g.members = nil
	g.evicted = true
	g.reloaded = false
	assert.That(b.memory >= 0 && b.reloaded >= 0, "a group gives back only the memory and the turn that it took")
}

// reload reads an evicted group back from the WAL. One group is always let in, however full memory is:
// it may be the one whose commit frees the rest.
func (b *Backend) reload(g *group) {
	assert.That(g.wal != nil && len(g.unsynced) == 0, "the WAL holds all that an evicted group promised")
	t := g.table
	if b.reloaded > 0 && (b.reloaded >= b.config.Replayers || b.memory+g.bytes > b.config.MemoryLimit) {
		b.stalled = append(b.stalled, t)
		return
	}
	b.reloaded++
	b.memory += g.bytes
	g.evicted = false
	g.reloaded = true
	g.inUse = true
	var members []member
	g.wal.log.Read(g.firstSeq, g.lastSeq, func(_ uint64, data []byte) error {
		record, err := ParseRecord(data)
		if err == nil && record.Mark == g.mark {
			members = append(members, record.member())
		}
		return err
	}, func(err error) {
		g.inUse = false
		if err != nil {
			b.unload(g)
			b.fail(t, fmt.Errorf("read the WAL: %w", err), true)
			return
		}
		g.resize(-g.loads, -g.bytes)
		for _, m := range members {
			if !g.taken[m.label] {
				g.members = append(g.members, m)
				g.resize(1, loadSize(m.block, m.label))
			}
		}
		g.observe(core.GroupReloaded)
		b.resume(t)
	})
}
