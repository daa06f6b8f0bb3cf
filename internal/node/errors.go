package node

import (
	"errors"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/wire"
)

// explain gives the core's failures their codes. Clients look for the word "unavailable" to know that they may retry.
func explain(err error) error {
	switch {
	case errors.Is(err, core.ErrUnknown):
		return problem.New(problem.OutcomeUnknown, "unavailable, and %w", err)
	case errors.Is(err, core.ErrUnavailable):
		return problem.New(problem.Unavailable, "%w", err)
	}
	return err
}

func unknownDatabase(name string) error {
	return problem.New(problem.UnknownDatabase, "Unknown database '%s'", name)
}

func unknownTable(databaseName, name string) error {
	return problem.New(problem.UnknownTable, "Table not found: '%s.%s' doesn't exist", databaseName, name)
}

// explainMissing names the table that the frontend did not find.
func (n *Node) explainMissing(err error, tables []*Table) error {
	if !errors.Is(err, core.ErrNotFound) {
		return err
	}
	catalog := n.Catalog()
	gone := tables[max(0, slices.IndexFunc(tables, func(t *Table) bool { return catalog.ByID(t.ID) == nil }))]
	return unknownTable(gone.DatabaseName, gone.Name)
}

// errorKinds are the causes that survive the way to another node. An error takes the first that fits. Their
// places are part of the protocol, so new ones go at the end.
var errorKinds = []error{
	core.ErrUnknown, errNotLeader, core.ErrNotOwner, core.ErrUnavailable, core.ErrNotFound, core.ErrExists,
	core.ErrTooLarge, core.ErrChanged,
}

func failureOf(err error) *wire.Failure {
	if err == nil {
		return nil
	}
	failure := &wire.Failure{Code: int(problem.CodeOf(err)), Message: err.Error()}
	for i, kind := range errorKinds {
		if errors.Is(err, kind) {
			failure.Kind = i + 1
			break
		}
	}
	return failure
}

func errorOf(failure *wire.Failure) error {
	err := &problem.Error{Code: problem.Code(failure.Code), Message: failure.Message}
	if failure.Kind > 0 && failure.Kind <= len(errorKinds) {
		err.Cause = errorKinds[failure.Kind-1]
	}
	return err
}
