package peer

import (
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/net"
)

// Pinned is something whose rowsets stay until Release is called, in an event. That may be more than once.
type Pinned[T any] struct {
	Value   T
	Release func()
}

type pinnedViews struct {
	Pin   uint64
	Views []frontend.View
}

type historyRequest struct {
	Tables []net.TableID
	Since  uint64
}

type pinnedHistories struct {
	Pin       uint64
	Histories []frontend.History
}

func (r pinnedViews) pinID() uint64     { return r.Pin }
func (r pinnedHistories) pinID() uint64 { return r.Pin }

// Awaited is a version of a table.
type Awaited struct {
	Table   net.TableID
	Version uint64
}

var (
	takeSnapshot = newCall("snapshot", reads, func(l *Leader, tables []net.TableID, done func(pinnedViews, error)) {
		l.pinHistories(historyRequest{Tables: tables}, func(found pinnedHistories, err error) {
			pinned := pinnedViews{Pin: found.Pin}
			for _, history := range found.Histories {
				pinned.Views = append(pinned.Views, withoutDeadParts(history.View))
			}
			done(pinned, err)
		})
	})
	takeHistories = newCall("histories", reads, (*Leader).pinHistories)

	// AwaitVersion returns once a table has a version above the one given, or is gone, or a while has passed.
	AwaitVersion = newCommand("await-version", reads, func(l *Leader, request Awaited, done func(error)) {
		l.AwaitVersion(request.Table, request.Version, l.peer.config.AwaitVersion, func() { done(nil) })
	})
)

func (l *Leader) pinHistories(request historyRequest, done func(pinnedHistories, error)) {
	l.Histories(request.Tables, func(histories []frontend.History, release func(), err error) {
		if err != nil {
			done(pinnedHistories{}, err)
			return
		}
		for i := range histories {
			histories[i] = histories[i].Since(request.Since)
		}
		done(pinnedHistories{l.newPin(release), histories}, nil)
	})
}

// withoutDeadParts spares a reader the fetching of rowsets that only wait for history to pass them.
func withoutDeadParts(view frontend.View) frontend.View {
	dead := func(part core.Part) bool { return part.GoneBy(view.Version) }
	if slices.ContainsFunc(view.Parts, dead) {
		view.Parts = slices.DeleteFunc(slices.Clone(view.Parts), dead)
	}
	return view
}

// Snapshot gives the newest visible version of each table, all at one moment.
func (p *Peer) Snapshot(tables []net.TableID, done func(Pinned[[]frontend.View], error)) {
	askPinned(p, takeSnapshot, tables, func(reply pinnedViews) []frontend.View { return reply.Views }, done)
}

// Histories gives the versions that the tables keep, all at one moment. It leaves out the parts that have not
// changed above since, which spares sending those that a follower has read.
func (p *Peer) Histories(tables []net.TableID, since uint64, done func(Pinned[[]frontend.History], error)) {
	askPinned(p, takeHistories, historyRequest{tables, since}, func(reply pinnedHistories) []frontend.History { return reply.Histories }, done)
}
