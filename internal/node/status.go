package node

import (
	"context"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// askOfDatabase is ask about a database that a client has named.
func askOfDatabase[T any](n *Node, name string, start func(id net.DatabaseID, done func(T, error))) (none T, _ error) {
	id, err := n.Catalog().DatabaseID(name)
	if err != nil {
		return none, err
	}
	return ask(context.Background(), n, func(done func(T, error)) { start(id, done) })
}

// LabelStatus says how far the load under a client's label, or a group under its own, has come.
func (n *Node) LabelStatus(databaseName, label string) (net.LabelStatus, error) {
	return askOfDatabase(n, databaseName, func(id net.DatabaseID, done func(net.LabelStatus, error)) {
		n.peer.LabelStatus(id, label, done)
	})
}

// Labels lists up to limit of the clients' labels that match, the newest first.
func (n *Node) Labels(databaseName string, match func(string) bool, limit int) ([]net.LabelStatus, error) {
	return askOfDatabase(n, databaseName, func(id net.DatabaseID, done func([]net.LabelStatus, error)) {
		n.peer.Labels(id, match, limit, done)
	})
}

// TxnStatus says how far a two-phase load has come.
func (n *Node) TxnStatus(databaseName string, txn net.TxnID) (net.LabelStatus, error) {
	return askOfDatabase(n, databaseName, func(id net.DatabaseID, done func(net.LabelStatus, error)) {
		peer.TxnStatus.Ask(n.peer, peer.LoadQuery{Database: id, Txn: txn}, done)
	})
}

// Decide commits or aborts a two-phase load, found by txn or, if that is 0, by label.
func (n *Node) Decide(databaseName string, txn net.TxnID, label string, commit bool) error {
	found, err := askOfDatabase(n, databaseName, func(id net.DatabaseID, done func(net.LabelStatus, error)) {
		peer.Decide.Ask(n.peer, peer.LoadQuery{Database: id, Txn: txn, Label: label, Commit: commit}, done)
	})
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
