package node

import (
	"errors"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

type alteration struct {
	Old       *net.Table
	Grouping  net.Grouping
	Retention time.Duration
	Schema    []byte
}

type accountsChange struct{ Old, New []byte }

var (
	createDatabase = newCommand("create-database", defines, (*leader).CreateDatabase)
	dropDatabase   = newCommand("drop-database", defines, (*leader).DropDatabase)
	createTable    = newCommand("create-table", defines, (*leader).CreateTable)
	truncateTable  = newCommand("truncate-table", writes, (*leader).TruncateTable)
	dropTable      = newCommand("drop-table", defines, (*leader).DropTable)
	alterTable     = newCommand("alter-table", defines, func(l *leader, a alteration, done func(error)) {
		l.AlterTable(a.Old, a.Grouping, a.Retention, a.Schema, done)
	})
	setAccounts = newCommand("set-accounts", defines, func(l *leader, change accountsChange, done func(error)) {
		l.SetAccounts(change.Old, change.New, done)
	})
)

// define waits for a command, and words the errors that any definition can have.
func define[Request any](n *Node, command *call[Request, nothing], request Request, notFound, exists error) error {
	_, err := command.askForClient(n, request)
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
	return define(n, createDatabase, name, nil, exists)
}

// DropDatabase removes a database and all in it.
func (n *Node) DropDatabase(name string) error {
	d, err := n.Catalog().database(name)
	if err != nil {
		return err
	}
	return define(n, dropDatabase, d.id, unknownDatabase(name), nil)
}

// CreateTable adds a table.
func (n *Node) CreateTable(databaseName, name string, def *schema.Table) error {
	d, err := n.Catalog().database(databaseName)
	if err != nil {
		return err
	}
	definition := net.Table{
		Database: d.id, Name: name, Grouping: def.Grouping(), Retention: def.Retention(), Keyed: def.HasKey(), Schema: def.Encode(),
	}
	exists := problem.New(problem.TableExists, "Table '%s' already exists", name)
	return define(n, createTable, definition, unknownDatabase(databaseName), exists)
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
		err = define(n, alterTable, alteration{table.Table, def.Grouping(), def.Retention(), def.Encode()}, unknownTable(databaseName, name), nil)
		if !errors.Is(err, core.ErrChanged) {
			return err
		}
	}
}

// TruncateTable empties a table, of all that was acknowledged before the call too.
func (n *Node) TruncateTable(databaseName, name string) error {
	return n.onTable(databaseName, name, truncateTable)
}

// DropTable removes a table.
func (n *Node) DropTable(databaseName, name string) error {
	return n.onTable(databaseName, name, dropTable)
}

func (n *Node) onTable(databaseName, name string, command *call[net.TableID, nothing]) error {
	table, err := n.Catalog().Table(databaseName, name)
	if err != nil {
		return err
	}
	return define(n, command, table.ID, unknownTable(databaseName, name), nil)
}

// UpdateAccounts replaces the stored accounts with what change makes of them. change may run again.
func (n *Node) UpdateAccounts(change func(old []byte) ([]byte, error)) error {
	for {
		old := n.Catalog().Accounts()
		accounts, err := change(old)
		if err != nil {
			return err
		}
		err = define(n, setAccounts, accountsChange{old, accounts}, nil, nil)
		if !errors.Is(err, core.ErrChanged) {
			return err
		}
	}
}
