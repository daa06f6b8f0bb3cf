package node

import (
	"cmp"
	"iter"
	"slices"
	"sync"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/net"
)

// loadQuery names a load by Txn or, if that is 0, by Label.
type loadQuery struct {
	Database net.DatabaseID
	Txn      net.TxnID
	Label    string
	Commit   bool
}

var (
	labelStatus = newCall("label-status", reads, func(l *leader, q loadQuery, done func(net.LabelStatus, error)) {
		g, generated := parseGroupLabel(q.Label)
		if !generated {
			l.LoadStatus(q.Database, 0, q.Label, done)
			return
		}
		l.GroupState(g.table, g.backend, g.mark, func(state net.LabelState, err error) {
			done(net.LabelStatus{Label: q.Label, State: state, Table: g.table}, err)
		})
	})
	txnStatus = newCall("txn-status", reads, func(l *leader, q loadQuery, done func(net.LabelStatus, error)) {
		l.LoadStatus(q.Database, q.Txn, "", done)
	})
	decideLoad = newCall("decide", writes, func(l *leader, q loadQuery, done func(net.LabelStatus, error)) {
		l.Decide(q.Database, q.Txn, q.Label, q.Commit, done)
	})
	// listHolders names the backends that may hold a database's acknowledged loads.
	listHolders = newCall("holders", reads, func(l *leader, database net.DatabaseID, done func([]net.NodeID, error)) {
		l.LoadStatus(database, 0, "", func(_ net.LabelStatus, err error) { // Its answer proves that the catalog is current.
			done(holdersOf(l.Catalog(), database), err)
		})
	})
	listLabels = newCall("labels", reads, func(l *leader, page labelPage, done func([]net.LabelStatus, error)) {
		l.Labels(page.Database, func(labels iter.Seq[net.LabelStatus], err error) {
			var found []net.LabelStatus
			l.env.Do(func() error {
				if err == nil {
					found = page.of(labels)
				}
				return err
			}, func(err error) { done(found, err) })
		})
	})

	// findClaim also knows of the loads that were refused at that backend.
	findClaim = newBackendCall("claim", func(n *Node, q loadQuery) net.LabelStatus {
		if claim, here := n.backend.Claim(q.Database, q.Label); here {
			return claim
		}
		return n.aborted.status(q.Database, q.Label)
	})
	listClaims = newBackendCall("claims", func(n *Node, database net.DatabaseID) []net.LabelStatus {
		return n.backend.Claims(database)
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

// askHolders asks every backend that may hold a database's loads. If some cannot be asked, it returns the
// others' answers with the error.
func askHolders[Request, Reply any](n *Node, database net.DatabaseID, c *backendCall[Request, Reply], request Request) ([]Reply, error) {
	holders := []net.NodeID{n.id}
	if n.cluster != nil {
		var err error
		if holders, err = listHolders.askForClient(n, database); err != nil {
			return nil, err
		}
	}
	replies, errs := make([]Reply, len(holders)), make([]error, len(holders))
	var asking sync.WaitGroup
	for i, id := range holders {
		asking.Go(func() {
			if replies[i], errs[i] = c.ask(n, id, request); errs[i] != nil {
				errs[i] = problem.New(problem.Unavailable, "backend %d may hold loads, and is unavailable: %v", id, errs[i])
			}
		})
	}
	asking.Wait()
	return replies, cmp.Or(errs...)
}

// labelPage is a part of a database's labels. New ones shift the pages, so a label may be on two.
type labelPage struct {
	Database net.DatabaseID
	Skip     int
}

const labelsPerPage = 20_000

func (p labelPage) of(labels iter.Seq[net.LabelStatus]) (found []net.LabelStatus) {
	for status := range labels {
		if p.Skip--; p.Skip >= 0 {
			continue
		}
		if found = append(found, status); len(found) == labelsPerPage {
			break
		}
	}
	return found
}

func (n *Node) askStatus(c *call[loadQuery, net.LabelStatus], databaseName string, q loadQuery) (net.LabelStatus, error) {
	d, err := n.Catalog().database(databaseName)
	if err != nil {
		return net.LabelStatus{}, err
	}
	q.Database = d.id
	return c.askForClient(n, q)
}

// LabelStatus says how far the load under a client's label, or a group under its own, has come.
func (n *Node) LabelStatus(databaseName, label string) (net.LabelStatus, error) {
	d, err := n.Catalog().database(databaseName)
	if err != nil {
		return net.LabelStatus{}, err
	}
	// A claim is held until after its commit, so a load that is in neither place, asked in this order, is nowhere.
	query := loadQuery{Database: d.id, Label: label}
	var claims []net.LabelStatus
	var unasked error
	if _, generated := parseGroupLabel(label); !generated {
		claims, unasked = askHolders(n, d.id, findClaim, query)
	}
	status, err := labelStatus.askForClient(n, query)
	if err != nil || status.State.Taken() {
		return status, err
	}
	for _, state := range []net.LabelState{net.LabelAccepted, net.LabelRunning} {
		if i := slices.IndexFunc(claims, func(claim net.LabelStatus) bool { return claim.State == state }); i >= 0 {
			return claims[i], nil
		}
	}
	for _, refused := range append(claims, n.aborted.status(d.id, label)) {
		if status.State == net.LabelUnknown && refused.State == net.LabelAborted {
			status = refused
		}
	}
	return status, unasked
}

// Labels lists up to limit of the clients' labels that match, the newest first.
func (n *Node) Labels(databaseName string, match func(string) bool, limit int) ([]net.LabelStatus, error) {
	d, err := n.Catalog().database(databaseName)
	if err != nil {
		return nil, err
	}
	held, err := askHolders(n, d.id, listClaims, d.id)
	if err != nil {
		return nil, err
	}
	var matching []net.LabelStatus
	seen := map[string]bool{}
	take := func(labels []net.LabelStatus) {
		for _, status := range labels {
			if len(matching) < limit && !seen[status.Label] && match(status.Label) {
				matching, seen[status.Label] = append(matching, status), true
			}
		}
	}
	for _, claims := range held {
		slices.Reverse(claims)
		take(claims)
	}
	for page := (labelPage{Database: d.id}); ; page.Skip += labelsPerPage {
		decided, err := listLabels.askForClient(n, page)
		if take(decided); err != nil || len(decided) < labelsPerPage || len(matching) >= limit {
			return matching, err
		}
	}
}

// TxnStatus says how far a two-phase load has come.
func (n *Node) TxnStatus(databaseName string, txn net.TxnID) (net.LabelStatus, error) {
	return n.askStatus(txnStatus, databaseName, loadQuery{Txn: txn})
}

// Decide commits or aborts a two-phase load, found by txn or, if that is 0, by label.
func (n *Node) Decide(databaseName string, txn net.TxnID, label string, commit bool) error {
	found, err := n.askStatus(decideLoad, databaseName, loadQuery{Txn: txn, Label: label, Commit: commit})
	switch {
	case err != nil || found.State == net.LabelPrecommitted:
		return err
	case found.State == net.LabelVisible:
		return problem.New(problem.General, "transaction [%d] is already visible, not pre-committed.", found.Txn)
	case found.State == net.LabelAborted:
		return problem.New(problem.General, "transaction [%d] is already aborted", found.Txn)
	case txn == 0:
		return problem.New(problem.General, "transaction [%s] not found", label)
	}
	return problem.New(problem.General, "transaction [%d] not found", txn)
}
