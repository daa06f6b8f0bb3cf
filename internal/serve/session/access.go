package session

import (
	"cmp"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query/sql"
)

// Every check here comes before the look-up, so that an error does not tell a stranger what exists.

const (
	informationSchema = "information_schema"
	// mysqlDatabase is empty. It exists because some clients log in to it before they create their own.
	mysqlDatabase = "mysql"
)

func isSystemDatabase(name string) bool {
	return name == mysqlDatabase || strings.EqualFold(name, informationSchema)
}

var errNoDatabase = problem.New(problem.NoDatabase, "No database selected: write db.table, or USE a database")

// qualify fills in a name's database.
func qualify(name sql.TableName, database string) (sql.TableName, error) {
	if name.Database = cmp.Or(name.Database, database); name.Database == "" {
		return name, errNoDatabase
	}
	return name, nil
}

// allow qualifies a table's name, and checks that the user has a privilege on it.
func (s *Session) allow(privilege account.Privilege, name sql.TableName, database string) (sql.TableName, error) {
	name, err := qualify(name, database)
	if err != nil {
		return name, err
	}
	if err := s.login.Allow(privilege, name.Database, name.Name); err != nil {
		return name, err
	}
	if isSystemDatabase(name.Database) {
		return name, problem.New(problem.Denied, "The database '%s' cannot be changed; USE another", name.Database)
	}
	return name, nil
}

func (s *Session) allowAdmin() error { return s.login.Allow(account.Admin, "", "") }

// allowForUser lets users act on their own account, and administrators on anyone's.
func (s *Session) allowForUser(user string) error {
	if s.login.Is(user) {
		return nil
	}
	return s.allowAdmin()
}

// allowForSession does likewise for sessions.
func (s *Session) allowForSession(other *Session) error {
	if other.login == s.login {
		return nil
	}
	return s.allowAdmin()
}

func (s *Session) maySee(database, table string) bool {
	return s.login.MaySee(database, table)
}

// checkDatabase fails unless a database exists and the user has some privilege in it.
func (s *Session) checkDatabase(name string) error {
	switch {
	case name == "":
		return errNoDatabase
	case isSystemDatabase(name):
		return nil
	case !s.maySee(name, ""):
		return problem.New(problem.Denied, "Access denied to user '%s': it has no privilege in database '%s'", s.user, name)
	case !s.node.Catalog().HasDatabase(name):
		return problem.New(problem.UnknownDatabase, "Unknown database '%s'", name)
	}
	return nil
}

// visibleTable finds a table on which the user has some privilege.
func (s *Session) visibleTable(name sql.TableName, database string) (*node.Table, error) {
	name, err := qualify(name, database)
	if err != nil {
		return nil, err
	}
	if !s.maySee(name.Database, name.Name) {
		return nil, problem.New(problem.Denied, "Access denied to user '%s': it has no privilege on %s.%s", s.user, name.Database, name.Name)
	}
	return s.node.Catalog().Table(name.Database, name.Name)
}
