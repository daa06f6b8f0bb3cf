package session

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// define runs a statement that changes the catalog.
func (s *Session) define(statement sql.Statement, database string) error {
	switch statement := statement.(type) {
	case *sql.CreateDatabase:
		return s.createDatabase(statement)
	case *sql.DropDatabase:
		return s.dropDatabase(statement)
	case *sql.CreateTable:
		return s.createTable(statement, database)
	case *sql.AlterTable:
		return s.alterTable(statement, database)
	case *sql.DropTable:
		err := s.emptyTable("table dropped", statement.Table, database, s.node.DropTable)
		return s.excuse(statement.IfExists && (hasCode(err, problem.UnknownTable) || hasCode(err, problem.UnknownDatabase)), err)
	case *sql.RemoveBackends:
		return s.removeBackends(statement)
	case *sql.CreateUser:
		return s.createUser(statement)
	case *sql.DropUser:
		return s.dropUser(statement)
	case *sql.SetPassword:
		return s.setPassword(statement)
	case *sql.Grant:
		return s.grant(statement, database)
	}
	return problem.New(problem.NotSupported, "%T is not supported", statement)
}

func hasCode(err error, code problem.Code) bool { return err != nil && problem.CodeOf(err) == code }

// excuse turns the error into a warning if IF [NOT] EXISTS covers it.
func (s *Session) excuse(covered bool, err error) error {
	if !covered {
		return err
	}
	s.warn(problem.CodeOf(err), "%v", err)
	return nil
}

// logged records who made a change, if it was made. It is never given a statement's text.
func (s *Session) logged(err error, what string, attributes ...any) error {
	if err == nil {
		s.engine.config.Logger.Info(what, append(attributes, "user", s.user)...)
	}
	return err
}

func (s *Session) warnIgnored(clauses []string) {
	for _, clause := range clauses {
		s.warn(problem.General, "%s has no effect", clause)
	}
}

// checkObjectName also keeps out what would be ambiguous in a grant or in a URL's path.
func checkObjectName(what, name string) error {
	if name == account.Any || strings.Trim(name, ".") == "" || strings.Contains(name, "/") {
		return problem.New(problem.General, "a %s name cannot be * or only dots, nor hold a slash: %q", what, name)
	}
	return schema.CheckName(what, name)
}

func (s *Session) createDatabase(statement *sql.CreateDatabase) error {
	name := statement.Name
	if err := s.login.Allow(account.Create, name, ""); err != nil {
		return err
	}
	if err := checkObjectName("database", name); err != nil {
		return err
	}
	if isSystemDatabase(name) {
		return s.excuse(statement.IfNotExists, problem.New(problem.DatabaseExists, "Can't create database '%s'; database exists", name))
	}
	s.warnIgnored(statement.Ignored)
	err := s.logged(s.node.CreateDatabase(name), "database created", "database", name)
	return s.excuse(statement.IfNotExists && hasCode(err, problem.DatabaseExists), err)
}

func (s *Session) dropDatabase(statement *sql.DropDatabase) error {
	name := statement.Name
	if _, err := s.allow(account.Drop, sql.TableName{Database: name}, ""); err != nil {
		return err
	}
	err := s.logged(s.node.DropDatabase(name), "database dropped", "database", name)
	if err == nil && s.database == name {
		s.database, s.lastInsert, s.recent = "", boundInsert{}, nil
	}
	return s.excuse(statement.IfExists && hasCode(err, problem.UnknownDatabase), err)
}

// schemaValues lends the conversions, in the session's time zone, to the schema's rules.
func (s *Session) schemaValues() schema.Values {
	return schema.Values{
		Canonical: func(t schema.Type, text string) (string, error) {
			return value.Canonical(t, textValue(text), s.zone)
		},
		Compare: value.Compare,
		Zone:    value.ParseZone,
		Now:     time.Now().In(s.zone).Format("2006-01-02 15:04:05.000000"),
	}
}

func (s *Session) createTable(statement *sql.CreateTable, database string) error {
	name, err := s.allow(account.Create, statement.Table, database)
	if err != nil {
		return err
	}
	if err := checkObjectName("table", name.Name); err != nil {
		return err
	}
	def, warnings, err := s.newDefinition(statement, database)
	if err != nil {
		return err
	}
	err = s.logged(s.node.CreateTable(name.Database, name.Name, def), "table created", "table", name.String())
	if err == nil {
		s.warnAll(warnings)
	}
	return s.excuse(statement.IfNotExists && hasCode(err, problem.TableExists), err)
}

func (s *Session) newDefinition(statement *sql.CreateTable, database string) (*schema.Table, []string, error) {
	if statement.Spec != nil {
		return schema.Create(statement.Spec, s.schemaValues())
	}
	like, err := s.visibleTable(statement.Like, database)
	if err != nil {
		return nil, nil, err
	}
	return like.Def, nil, nil
}

func (s *Session) alterTable(statement *sql.AlterTable, database string) error {
	name, err := s.allow(account.Alter, statement.Table, database)
	if err != nil {
		return err
	}
	var warnings []string
	err = s.node.AlterTable(name.Database, name.Name, func(old *schema.Table) (changed *schema.Table, err error) {
		changed, warnings, err = schema.Alter(old, statement.Changes, s.schemaValues())
		return changed, err
	})
	s.warnAll(warnings)
	s.warnIgnored(statement.Ignored)
	return s.logged(err, "table altered", "table", name.String())
}

// emptyTable drops or truncates a table.
func (s *Session) emptyTable(what string, name sql.TableName, database string, change func(database, table string) error) error {
	name, err := s.allow(account.Drop, name, database)
	if err != nil {
		return err
	}
	return s.logged(change(name.Database, name.Name), what, "table", name.String())
}

func (s *Session) flush(ctx context.Context, statement *sql.Flush, database string) error {
	table, err := s.tableToFlush(statement.Table, database)
	if err != nil {
		return err
	}
	ctx, done := s.track(ctx, "ADMIN FLUSH")
	defer done()
	err = s.node.Flush(ctx, table)
	if err != nil && errors.Is(context.Cause(ctx), errInterrupted) {
		return errInterrupted
	}
	return err
}

// tableToFlush returns nil for all tables.
func (s *Session) tableToFlush(name sql.TableName, database string) (*node.Table, error) {
	if name.Name == "" {
		return nil, s.allowAdmin()
	}
	name, err := s.allow(account.Load, name, database)
	if err != nil {
		return nil, err
	}
	return s.node.Catalog().Table(name.Database, name.Name)
}
