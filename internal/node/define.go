package node

import (
	"context"
	"errors"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/catalog"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// define waits for a command, and words the errors that any definition can have.
func define[Request any](n *Node, command *peer.Call[Request, peer.Nothing], request Request, notFound, exists error) error {
	_, err := call(context.Background(), n, command, request)
	switch {
	case notFound != nil && errors.Is(err, core.ErrNotFound):
		return notFound
	case exists != nil && errors.Is(err, core.ErrExists):
		return exists
	}
	return err
}

// CreateDatabase adds a database.
func (n *Node) CreateDatabase(name string) error {
	exists := problem.New(problem.DatabaseExists, "Can't create database '%s'; database exists", name)
	return define(n, peer.CreateDatabase, name, nil, exists)
}

// DropDatabase removes a database and all in it.
func (n *Node) DropDatabase(name string) error {
	id, err := n.Catalog().DatabaseID(name)
	if err != nil {
		return err
	}
	return define(n, peer.DropDatabase, id, catalog.UnknownDatabase(name), nil)
}

// CreateTable adds a table.
func (n *Node) CreateTable(databaseName, name string, def *schema.Table) error {
	id, err := n.Catalog().DatabaseID(databaseName)
	if err != nil {
		return err
	}
	definition := net.Table{
		Database: id, Name: name, Grouping: def.Grouping(), Retention: def.Retention(), Keyed: def.HasKey(), Schema: def.Encode(),
	}
	exists := problem.New(problem.TableExists, "Table '%s' already exists", name)
	return define(n, peer.CreateTable, definition, catalog.UnknownDatabase(databaseName), exists)
}

// AlterTable replaces a table's schema with what change makes of it. change must not modify old, and runs
// again if another ALTER gets in first.
func (n *Node) AlterTable(databaseName, name string, change func(old *schema.Table) (*schema.Table, error)) error {
	for {
		table, err := n.Catalog().Table(databaseName, name)
		if err != nil {
			return err
		}
		def, err := change(table.Def)
		if err != nil {
			return err
		}
		alteration := peer.Alteration{Old: table.Table, Grouping: def.Grouping(), Retention: def.Retention(), Schema: def.Encode()}
		err = define(n, peer.AlterTable, alteration, catalog.UnknownTable(databaseName, name), nil)
		if !errors.Is(err, core.ErrChanged) {
			return err
		}
	}
}

// TruncateTable empties a table, of all that was acknowledged before the call too.
func (n *Node) TruncateTable(databaseName, name string) error {
	return n.onTable(databaseName, name, peer.TruncateTable)
}

// DropTable removes a table.
func (n *Node) DropTable(databaseName, name string) error {
	return n.onTable(databaseName, name, peer.DropTable)
}

func (n *Node) onTable(databaseName, name string, command *peer.Call[net.TableID, peer.Nothing]) error {
	table, err := n.Catalog().Table(databaseName, name)
	if err != nil {
		return err
	}
	return define(n, command, table.ID, catalog.UnknownTable(databaseName, name), nil)
}

// UpdateAccounts replaces the stored accounts with what change makes of them. change may run again.
func (n *Node) UpdateAccounts(change func(old []byte) ([]byte, error)) error {
	for {
		old := n.Catalog().Accounts()
		accounts, err := change(old)
		if err != nil {
			return err
		}
		err = define(n, peer.SetAccounts, peer.AccountsChange{Old: old, New: accounts}, nil, nil)
		if !errors.Is(err, core.ErrChanged) {
			return err
		}
	}
}
