package frontend

import (
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// Flush returns once every load acknowledged before the call is visible: of one table, or of all if id is 0.
func (f *Frontend) Flush(id net.TableID, done func(error)) {
	holders := f.state.catalog.Placement(id).Holders()
	if id == 0 {
		for _, placement := range f.state.catalog.Placements {
			holders = append(holders, placement.Holders()...)
		}
	}
	// A table whose DROP is not yet durable has no holders, and readers still see it.
	unsettled := f.catalog != f.state.catalog
	f.flushAt(slices.Compact(slices.Sorted(slices.Values(holders))), id, func(err error) {
		if err == nil && (unsettled || f.config.Shared) {
			f.whenConfirmed(done) // Also, a successor may have put the table on other backends.
		} else {
			done(err)
		}
	})
}

func (f *Frontend) flushAt(backends []net.NodeID, id net.TableID, done func(error)) {
	waiting := 1
	var failure error
	finishOne := func(_ net.Body, err error) {
		if err != nil && failure == nil {
			failure = fmt.Errorf("%w: not everything could be committed: %w", core.ErrUnavailable, err)
		}
		waiting--
		if waiting == 0 {
			done(failure)
		}
	}
	for _, backend := range backends {
		waiting++
		f.rpc.Call(backend, &net.Flush{Table: id, Catalog: f.catalog}, f.config.FlushSends, finishOne)
	}
	finishOne(nil, nil)
}
