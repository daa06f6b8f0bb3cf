// Package memory bounds, over all HTTP requests, the buffers that an unusual one makes large: a long record, a
// decompressor's history, Parquet pages, long results of expressions, a long statement.
package memory

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/carpooldb/carpool/internal/base/problem"
)

const (
	// OrdinaryBytes is what a buffer may take without a share.
	OrdinaryBytes = 128 << 10
	// SharedBytes is what all larger buffers take together.
	SharedBytes = 192 << 20
	// patience bounds a wait. Those who hold the memory may be stalled, or waiting for more themselves.
	patience = 10 * time.Second
)

var shared = semaphore.NewWeighted(SharedBytes)

// Share is one buffer's part of the memory. The zero value holds none.
type Share struct{ bytes int64 }

// Grow makes the share cover size if there is room now. Otherwise its error invites a retry, and names what.
func (s *Share) Grow(size int64, what string) error {
	if size <= max(s.bytes, OrdinaryBytes) {
		return nil
	}
	if !shared.TryAcquire(size - s.bytes) {
		return unavailable(what)
	}
	s.bytes = size
	return nil
}

// Await gives the share back, and waits a while for one of another size.
func (s *Share) Await(size int64, what string) error {
	if s.Release(); s.Grow(size, what) == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if shared.Acquire(ctx, size) != nil {
		return unavailable(what)
	}
	s.bytes = size
	return nil
}

// Release gives the share back.
func (s *Share) Release() {
	if s.bytes > 0 {
		shared.Release(s.bytes)
		s.bytes = 0
	}
}

func unavailable(what string) error {
	return problem.New(problem.Unavailable, "memory for %s is unavailable while other requests use it", what)
}
