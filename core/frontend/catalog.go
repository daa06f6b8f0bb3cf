package frontend

import (
	"bytes"
	"slices"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// define records the change that check returns, or reports its error.
func (f *Frontend) define(done func(error), check func() (change, error)) {
	if err := f.unavailable(); err != nil {
		done(err)
		return
	}
	c, err := check()
	if err == nil && entrySize(c) > f.config.MaxEntryBytes {
		err = core.ErrTooLarge
	}
	if err != nil {
		f.confirm(func() { done(err) })
		return
	}
	f.record(c, func() {})
	// A new table has its owner already, and place would look at every other.
	if created, ok := c.(*tableCreated); !ok || created.definition.Grouping.Backends > 1 {
		f.place()
	}
	f.log.AfterDurable(func() { done(nil) })
}

// defineAfterFlush is define for a change that discards rows. Loads acknowledged before the call must
// commit first, or they would land after it. Those that overlap the call may fall on either side, so
// nobody has to pause.
func (f *Frontend) defineAfterFlush(id net.TableID, done func(error), check func() (change, error)) {
	f.Flush(id, func(err error) {
		if err != nil {
			done(err)
			return
		}
		f.define(done, check)
	})
}

// CreateDatabase adds a database.
func (f *Frontend) CreateDatabase(name string, done func(error)) {
	f.define(done, func() (change, error) {
		if slices.ContainsFunc(f.state.catalog.Databases, func(d net.Database) bool { return d.Name == name }) {
			return nil, core.ErrExists
		}
		return &databaseCreated{net.Database{ID: f.state.lastDatabase + 1, Name: name}}, nil
	})
}

// DropDatabase removes a database with its tables and labels. Their loads that are not yet committed are
// refused when they arrive, so a table that cannot commit can still be dropped this way.
func (f *Frontend) DropDatabase(id net.DatabaseID, done func(error)) {
	f.define(done, func() (change, error) {
		if !f.state.hasDatabase(id) {
			return nil, core.ErrNotFound
		}
		return &databaseDropped{id}, nil
	})
}

// CreateTable adds a table, and gives it its ID and first revision.
func (f *Frontend) CreateTable(definition net.Table, done func(error)) {
	f.define(done, func() (change, error) {
		if !f.state.hasDatabase(definition.Database) {
			return nil, core.ErrNotFound
		}
		if slices.ContainsFunc(f.state.catalog.Tables, func(t *net.Table) bool {
			return t.Database == definition.Database && t.Name == definition.Name
		}) {
			return nil, core.ErrExists
		}
		definition.ID, definition.Revision = f.state.catalog.LastTable+1, 1
		return &tableCreated{&definition, f.firstOwner()}, nil
	})
}

// AlterTable replaces a table's grouping, retention and schema, provided that old is still its newest revision.
// That makes a version. Writers go on: a block is read by the schema that it was written with.
func (f *Frontend) AlterTable(old *net.Table, grouping net.Grouping, retention time.Duration, schema []byte, done func(error)) {
	f.define(done, func() (change, error) {
		t := f.state.tables[old.ID]
		if t == nil {
			return nil, core.ErrNotFound
		}
		if t.definition.Revision != old.Revision {
			return nil, core.ErrChanged
		}
		return &tableAltered{altered(old, Alteration{grouping, retention, schema})}, nil
	})
}

func altered(old *net.Table, a Alteration) *net.Table {
	next := *old
	next.Revision++
	next.Grouping = a.Grouping
	next.Retention = a.Retention
	next.Schema = a.Schema
	return &next
}

// TruncateTable commits what has been acknowledged, and then empties the table.
func (f *Frontend) TruncateTable(id net.TableID, done func(error)) {
	f.defineAfterFlush(id, done, f.ifTableExists(id, &tableTruncated{id}))
}

// DropTable commits what has been acknowledged, and then removes the table.
func (f *Frontend) DropTable(id net.TableID, done func(error)) {
	f.defineAfterFlush(id, done, f.ifTableExists(id, &tableDropped{id}))
}

func (f *Frontend) ifTableExists(id net.TableID, c change) func() (change, error) {
	return func() (change, error) {
		if f.state.tables[id] == nil {
			return nil, core.ErrNotFound
		}
		return c, nil
	}
}

// SetAccounts replaces the catalog's accounts, provided that they are still old.
func (f *Frontend) SetAccounts(old, accounts []byte, done func(error)) {
	f.define(done, func() (change, error) {
		if !bytes.Equal(f.state.catalog.Accounts, old) {
			return nil, core.ErrChanged
		}
		return &accountsSet{accounts}, nil
	})
}
