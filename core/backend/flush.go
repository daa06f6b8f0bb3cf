package backend

import (
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// Flush calls done once all that the backend holds now is committed.
func (b *Backend) Flush(done func(error)) { b.flush(0, done) }

// flush commits all that is here for one table, or for every table if id is 0.
func (b *Backend) flush(id net.TableID, done func(error)) {
	f := &flush{remaining: 1, done: done}
	for _, t := range ordered.All(b.tables) {
		if id != 0 && id != t.definition.ID || t.open == nil && len(t.sealed) == 0 {
			continue
		}
		if t.open != nil {
			b.seal(t, "flush")
		}
		last := t.sealed[len(t.sealed)-1]
		last.flushes = append(last.flushes, f)
		f.remaining++
		b.hurry(t)
		b.advance(t)
	}
	f.finishOne(nil)
}

// flush waits for the last groups that some tables had when it began.
type flush struct {
	remaining int
	done      func(error)
}

func (f *flush) finishOne(err error) {
	f.remaining--
	if f.done != nil && (f.remaining == 0 || err != nil) {
		done := f.done
		f.done = nil
		done(err)
	}
}
