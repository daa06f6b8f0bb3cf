package backend

import (
	"github.com/carpooldb/carpool/core/internal/assert"
	"github.com/carpooldb/carpool/net"
)

// leases holds the transaction ids that this process may use. The next range is fetched early, so that
// opening a group never waits for the frontend.
type leases struct {
	current, spare net.Leased
	fetching       bool
}

func (l *leases) available() bool {
	return l.current.First < l.current.End || l.spare.First < l.spare.End
}

func (b *Backend) takeTxn() net.TxnID {
	l := &b.txns
	if l.current.First == l.current.End {
		l.current = l.spare
		l.spare = net.Leased{}
	}
	assert.That(l.current.First < l.current.End, "a transaction id comes from a lease")
	l.current.First++
	if !l.fetching && l.spare.End == 0 && uint64(l.current.End-l.current.First) <= b.config.LeaseSize/2 {
		b.fetchLease(b.admit)
	}
	return l.current.First - 1
}

func (b *Backend) fetchLease(done func()) {
	b.txns.fetching = true
	b.call(&net.Lease{Count: b.config.LeaseSize}, func(reply net.Body, _ error) {
		granted, ok := reply.(*net.Leased)
		if !ok {
			b.env.After(b.config.RetryInterval, func() { b.fetchLease(done) })
			return
		}
		b.txns.spare = *granted
		b.txns.fetching = false
		done()
	})
}
