package peer

import (
	"cmp"
	"slices"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/net"
)

// LoadQuery names a load by Txn or, if that is 0, by Label.
type LoadQuery struct {
	Database net.DatabaseID
	Txn      net.TxnID
	Label    string
	// Commit is the decision, for Decide.
	Commit bool
}

var (
	// TxnStatus says how far a two-phase load has come.
	TxnStatus = newCall("txn-status", reads, func(l *Leader, q LoadQuery, done func(net.LabelStatus, error)) {
		l.LoadStatus(q.Database, q.Txn, "", done)
	})
	// Decide commits or aborts a two-phase load, and gives the state that it found.
	Decide = newCall("decide", writes, func(l *Leader, q LoadQuery, done func(net.LabelStatus, error)) {
		l.Decide(q.Database, q.Txn, q.Label, q.Commit, done)
	})

	labelStatus = newCall("label-status", reads, func(l *Leader, q LoadQuery, done func(net.LabelStatus, error)) {
		g, generated := ParseGroupLabel(q.Label)
		if !generated {
			l.LoadStatus(q.Database, 0, q.Label, done)
			return
		}
		l.GroupState(g.Table, g.Backend, g.Mark, func(state net.LabelState, err error) {
			done(net.LabelStatus{Label: q.Label, State: state, Table: g.Table}, err)
		})
	})
	// listHolders names the backends that may hold a database's acknowledged loads.
	listHolders = newCall("holders", reads, func(l *Leader, database net.DatabaseID, done func([]net.NodeID, error)) {
		l.LoadStatus(database, 0, "", func(_ net.LabelStatus, err error) { // Its answer proves that the catalog is current.
			done(holdersOf(l.Catalog(), database), err)
		})
	})
	// findClaim also knows of the loads that were refused at that backend.
	findClaim = newBackendCall("claim", func(p *Peer, _ Link, q LoadQuery) net.LabelStatus {
		if claim, here := p.backend.Claim(q.Database, q.Label); here {
			return claim
		}
		return p.aborted.status(q.Database, q.Label)
	})
)

func holdersOf(catalog *net.Catalog, database net.DatabaseID) (holders []net.NodeID) {
	for i, table := range catalog.Tables {
		if table.Database == database {
			holders = append(holders, catalog.Placements[i].Holders()...)
		}
	}
	slices.Sort(holders)
	return slices.Compact(holders)
}

// askHolders asks every backend that may hold a database's loads. If some cannot be asked, it gives the
// others' answers with the error.
func askHolders[Request, Reply any](p *Peer, database net.DatabaseID, c *backendCall[Request, Reply], request Request, done func([]Reply, error)) {
	listHolders.Ask(p, database, func(holders []net.NodeID, err error) {
		if err != nil || len(holders) == 0 {
			done(nil, err)
			return
		}
		replies := make([]Reply, len(holders))
		errs := make([]error, len(holders))
		waiting := len(holders)
		for i, id := range holders {
			c.ask(p, id, request, func(reply Reply, err error) {
				replies[i] = reply
				if err != nil {
					errs[i] = problem.New(problem.Unavailable, "backend %d may hold loads, and is unavailable: %v", id, err)
				}
				waiting--
				if waiting == 0 {
					done(replies, cmp.Or(errs...))
				}
			})
		}
	})
}

// LabelStatus says how far the load under a client's label, or a group under its own, has come.
func (p *Peer) LabelStatus(database net.DatabaseID, label string, done func(net.LabelStatus, error)) {
	query := LoadQuery{Database: database, Label: label}
	if _, generated := ParseGroupLabel(label); generated {
		labelStatus.Ask(p, query, done)
		return
	}
	// A claim is held until after its commit, so a load that is in neither place, asked in this order, is nowhere.
	askHolders(p, database, findClaim, query, func(claims []net.LabelStatus, unasked error) {
		labelStatus.Ask(p, query, func(decided net.LabelStatus, err error) {
			if err != nil {
				done(decided, err)
				return
			}
			done(furthest(decided, append(claims, p.aborted.status(database, label)), unasked))
		})
	})
}

// furthest picks among what the frontend and the backends say of a label. That a label is free is certain only if
// every backend could be asked.
func furthest(decided net.LabelStatus, claims []net.LabelStatus, unasked error) (net.LabelStatus, error) {
	if decided.State.Taken() {
		return decided, nil
	}
	find := func(state net.LabelState) int {
		return slices.IndexFunc(claims, func(claim net.LabelStatus) bool { return claim.State == state })
	}
	for _, state := range []net.LabelState{net.LabelAccepted, net.LabelRunning} {
		if i := find(state); i >= 0 {
			return claims[i], nil
		}
	}
	if i := find(net.LabelAborted); i >= 0 && decided.State == net.LabelUnknown {
		return claims[i], unasked
	}
	return decided, unasked
}
