package sql

import "github.com/carpooldb/carpool/internal/table/schema"

// Statement is a pointer to one of the statement types of this package.
type Statement interface{ statement() }

// marker makes the types that embed it statements.
type marker struct{}

func (marker) statement() {}

// TableName names a table. An empty Database means the session's.
type TableName struct{ Database, Name string }

func (n TableName) String() string { return n.Database + "." + n.Name }

// Query is a SELECT or WITH, or the EXPLAIN or DESC of one, as text.
type Query struct {
	marker
	Text string
	// Params is the number of ? marks.
	Params int
}

// Insert is an INSERT. Its rows are either a Query's, or follow Head in the text, for a RowScanner.
type Insert struct {
	marker
	Table      TableName
	Label      string
	Partitions []string
	// Overwrite replaces the rows of the table, or of its Partitions. With FilledPartitions, which is
	// PARTITION (*), it replaces those of the partitions that get a row.
	Overwrite, FilledPartitions bool
	// Columns is nil if the statement names none.
	Columns []string
	// Head is the text up to the end of the keyword VALUES.
	Head  string
	Query *Query
}

// Delete is a DELETE, as text for the query package.
type Delete struct {
	marker
	Text string
	// Params is the number of ? marks.
	Params int
	Force  bool
}

// CreateDatabase is CREATE DATABASE. Ignored names the options that it gave, none of which has an effect.
type CreateDatabase struct {
	marker
	Name        string
	IfNotExists bool
	Ignored     []string
}

// DropDatabase is DROP DATABASE.
type DropDatabase struct {
	marker
	Name     string
	IfExists bool
}

// CreateTable is CREATE TABLE, with either a Spec or a table to be Like.
type CreateTable struct {
	marker
	Table       TableName
	IfNotExists bool
	Spec        *schema.Spec
	Like        TableName
}

// AlterTable is ALTER TABLE. Its changes are made together or not at all.
type AlterTable struct {
	marker
	Table   TableName
	Changes []schema.Change
	// Ignored names the clauses that have no effect.
	Ignored []string
}

// DropPartitions is an ALTER TABLE whose clauses are all DROP PARTITION.
type DropPartitions struct {
	marker
	Table TableName
	Drops []schema.DropPartition
}

// DropTable is DROP TABLE.
type DropTable struct {
	marker
	Table    TableName
	IfExists bool
}

// Truncate is TRUNCATE TABLE. No Partitions means the whole table.
type Truncate struct {
	marker
	Table      TableName
	Partitions []string
	Force      bool
}

// AcceptClock is ADMIN ACCEPT CLOCK.
type AcceptClock struct{ marker }

// Flush is ADMIN FLUSH. A Table without a name means all tables.
type Flush struct {
	marker
	Table TableName
}

// RemoveBackends is ALTER SYSTEM DECOMMISSION BACKEND, or DROP BACKEND. Each is named by id or by address.
type RemoveBackends struct {
	marker
	Drop     bool
	Backends []string
}

// Use is USE.
type Use struct {
	marker
	Database string
}

// Begin is BEGIN or START TRANSACTION.
type Begin struct {
	marker
	Label    string
	ReadOnly bool
}

// Commit is COMMIT.
type Commit struct{ marker }

// Rollback is ROLLBACK.
type Rollback struct{ marker }

// Kill is KILL [CONNECTION] or KILL QUERY.
type Kill struct {
	marker
	ID        uint32
	QueryOnly bool
}

// CreateUser is CREATE USER.
type CreateUser struct {
	marker
	User, Password string
	IfNotExists    bool
}

// DropUser is DROP USER.
type DropUser struct {
	marker
	User     string
	IfExists bool
}

// SetPassword is SET PASSWORD or ALTER USER .. IDENTIFIED BY. An empty User means the session's.
type SetPassword struct {
	marker
	User, Password string
}

// Grant is GRANT or REVOKE. The parts of On may be "*".
type Grant struct {
	marker
	Revoke bool
	// Privileges are in upper case.
	Privileges []string
	On         TableName
	User       string
}
