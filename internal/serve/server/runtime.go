package server

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/carpooldb/carpool/internal/base/config"
)

// baseMemory is room for connections, load buffers and inline rows, beside the groups' own limit.
const baseMemory = 160 << 20

// tuneRuntime sets Go's runtime up for a process that only serves, until ctx ends. What the environment has
// set is left alone.
func tuneRuntime(ctx context.Context, settings config.Settings) {
	if os.Getenv("GOMAXPROCS") == "" {
		// Compaction and collapsing each keep a place in Go's scheduler, even while their threads give way to the writers.
		const yieldingMerges = 2
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + yieldingMerges)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		go paceCollector(ctx, settings)
	}
}

// paceCollector keeps garbage from doubling a large heap.
//
// A fixed limit would have the collector run without pause once the live data outgrew it, so this one rises
// with that data.
func paceCollector(ctx context.Context, settings config.Settings) {
	const interval = 250 * time.Millisecond
	inUse := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		metrics.Read(inUse)
		needed := int64(inUse[0].Value.Uint64() + inUse[1].Value.Uint64())
		debug.SetMemoryLimit(max(baseMemory+settings.MemoryLimit, needed+needed/3))
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}
