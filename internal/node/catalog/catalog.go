// Package catalog is the core's catalog as clients use it: by name, and with each schema decoded.
package catalog

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// Table is one revision of a table, with its schema decoded. It never changes.
type Table struct {
	*net.Table
	DatabaseName string
	Def          *schema.Table
}

// Revised returns the table under another of its definitions.
func (t *Table) Revised(definition *net.Table) (*Table, error) {
	if t.Revision == definition.Revision {
		return t, nil
	}
	def, err := schema.Decode(definition.Schema)
	return &Table{definition, t.DatabaseName, def}, err
}

// Catalog is all that is defined, by name. It never changes; any DDL makes a new one.
type Catalog struct {
	source    *net.Catalog
	databases map[string]*database
	// tables[i] is source.Tables[i], or nil if its schema cannot be read.
	tables []*Table
	// err is why a table is left out.
	err error
}

type database struct {
	id net.DatabaseID
	// tables finds a *Table by name. Later catalogs that only add tables share it, so it may hold some that
	// this one does not.
	tables *sync.Map
}

// New decodes what has changed since old, which is the catalog before it, or nil.
func New(old *Catalog, source *net.Catalog) *Catalog {
	catalog := &Catalog{source: source, databases: map[string]*database{}}
	extends := old != nil && old.err == nil && old.isExtendedBy(source)
	if extends {
		catalog.tables = old.tables
	}
	names := map[net.DatabaseID]string{}
	for _, d := range source.Databases {
		names[d.ID] = d.Name
		if extends && old.databases[d.Name] != nil && old.databases[d.Name].id == d.ID {
			catalog.databases[d.Name] = old.databases[d.Name]
		} else {
			catalog.databases[d.Name] = &database{d.ID, &sync.Map{}}
		}
	}
	for _, definition := range source.Tables[len(catalog.tables):] {
		table := old.ByID(definition.ID)
		if table == nil || table.Revision != definition.Revision {
			def, err := schema.Decode(definition.Schema)
			if err != nil {
				catalog.tables = append(catalog.tables, nil)
				catalog.err = fmt.Errorf("table %s: %w", definition.Name, err)
				continue
			}
			table = &Table{definition, names[definition.Database], def}
		}
		catalog.tables = append(catalog.tables, table)
		catalog.databases[table.DatabaseName].tables.Store(table.Name, table)
	}
	return catalog
}

// Err says why a table is left out, if one is.
func (c *Catalog) Err() error { return c.err }

// isExtendedBy reports whether source still has all of c's tables as they are. Their indexes can then be
// shared, so that creating a table does not cost more the more there are.
func (c *Catalog) isExtendedBy(source *net.Catalog) bool {
	tables := c.source.Tables
	return len(tables) <= len(source.Tables) && slices.Equal(tables, source.Tables[:len(tables)])
}

// Databases returns the databases' names, sorted.
func (c *Catalog) Databases() []string { return slices.Sorted(maps.Keys(c.databases)) }

// HasDatabase reports whether a database exists.
func (c *Catalog) HasDatabase(name string) bool { return c.databases[name] != nil }

// Accounts returns the record of users and grants.
func (c *Catalog) Accounts() []byte { return c.source.Accounts }

func (c *Catalog) database(name string) (*database, error) {
	if d := c.databases[name]; d != nil {
		return d, nil
	}
	return nil, UnknownDatabase(name)
}

// DatabaseID finds a database by name.
func (c *Catalog) DatabaseID(name string) (net.DatabaseID, error) {
	d, err := c.database(name)
	if err != nil {
		return 0, err
	}
	return d.id, nil
}

// AllTables returns the tables of all databases, in order of ID.
func (c *Catalog) AllTables() []*Table {
	return slices.DeleteFunc(slices.Clone(c.tables), func(t *Table) bool { return t == nil })
}

// Tables returns a database's tables, sorted by name.
func (c *Catalog) Tables(databaseName string) (tables []*Table, err error) {
	d, err := c.database(databaseName)
	if err != nil {
		return nil, err
	}
	for _, table := range c.tables {
		if table != nil && table.Database == d.id {
			tables = append(tables, table)
		}
	}
	slices.SortFunc(tables, func(a, b *Table) int { return cmp.Compare(a.Name, b.Name) })
	return tables, nil
}

// Table finds a table by name.
func (c *Catalog) Table(databaseName, name string) (*Table, error) {
	d, err := c.database(databaseName)
	if err != nil {
		return nil, err
	}
	if found, ok := d.tables.Load(name); ok && found.(*Table).ID <= c.source.LastTable {
		return found.(*Table), nil
	}
	return nil, UnknownTable(databaseName, name)
}

// ByID returns a table, or nil.
func (c *Catalog) ByID(id net.TableID) *Table {
	if c == nil {
		return nil
	}
	if i, exists := c.source.Find(id); exists {
		return c.tables[i]
	}
	return nil
}

// UnknownDatabase is the error for a database that does not exist.
func UnknownDatabase(name string) error {
	return problem.New(problem.UnknownDatabase, "Unknown database '%s'", name)
}

// UnknownTable is the error for a table that does not exist.
func UnknownTable(databaseName, name string) error {
	return problem.New(problem.UnknownTable, "Table not found: '%s.%s' doesn't exist", databaseName, name)
}
