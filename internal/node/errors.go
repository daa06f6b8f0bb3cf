package node

import (
	"errors"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/catalog"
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

// explainMissing names the table that the frontend did not find.
func (n *Node) explainMissing(err error, tables []*Table) error {
	if !errors.Is(err, core.ErrNotFound) {
		return err
	}
	present := n.Catalog()
	gone := tables[max(0, slices.IndexFunc(tables, func(t *Table) bool { return present.ByID(t.ID) == nil }))]
	return catalog.UnknownTable(gone.DatabaseName, gone.Name)
}
