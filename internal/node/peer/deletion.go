package peer

import (
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/net"
)

type deletionRequest struct {
	Table       net.TableID
	Flush, Fold bool
}

type pinnedDeletion struct {
	Pin      uint64
	Deletion frontend.Deletion
}

func (r pinnedDeletion) pinID() uint64 { return r.Pin }

var (
	beginDeletion = newCall("begin-deletion", reads, func(l *Leader, request deletionRequest, done func(pinnedDeletion, error)) {
		// The wait outlasts a deletion whose caller has died.
		options := frontend.DeletionOptions{Flush: request.Flush, Fold: request.Fold, Patience: l.peer.config.PinLease * 3 / 2}
		l.BeginDeletion(request.Table, options, func(deletion frontend.Deletion, release func(), err error) {
			if err != nil {
				done(pinnedDeletion{}, err)
				return
			}
			done(pinnedDeletion{l.newPin(release), deletion}, nil)
		})
	})

	// These are the frontend's methods of the same names.

	CommitDeletion = newCall("commit-deletion", defines, (*Leader).CommitDeletion)
	ReadClock      = newCall("read-clock", reads, func(l *Leader, _ Nothing, done func(frontend.Clock, error)) { l.ReadClock(done) })
	AcceptClock    = newCommand("accept-clock", writes, func(l *Leader, _ Nothing, done func(error)) { l.AcceptClock(done) })
	ForgetClock    = newCommand("forget-clock", writes, func(l *Leader, _ Nothing, done func(error)) { l.ForgetClock(done) })
)

// BeginDeletion opens a deletion, which lapses like any pin if this process dies. [frontend.DeletionOptions] explains
// flush and fold.
func (p *Peer) BeginDeletion(table net.TableID, flush, fold bool, done func(Pinned[frontend.Deletion], error)) {
	askPinned(p, beginDeletion, deletionRequest{table, flush, fold}, func(reply pinnedDeletion) frontend.Deletion { return reply.Deletion }, done)
}
