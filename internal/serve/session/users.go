package session

import (
	"cmp"
	"errors"

	"github.com/carpooldb/carpool/internal/node/account"
	"github.com/carpooldb/carpool/internal/query/sql"
)

func (s *Session) createUser(statement *sql.CreateUser) error {
	if err := s.allowAdmin(); err != nil {
		return err
	}
	err := s.logged(s.accounts.CreateUser(statement.User, statement.Password), "user created", "account", statement.User)
	return s.excuse(statement.IfNotExists && errors.Is(err, account.ErrUserExists), err)
}

// dropUser also ends the user's sessions on this node.
func (s *Session) dropUser(statement *sql.DropUser) error {
	if err := s.allowAdmin(); err != nil {
		return err
	}
	err := s.logged(s.accounts.DropUser(statement.User), "user dropped", "account", statement.User)
	if err != nil {
		return s.excuse(statement.IfExists && errors.Is(err, account.ErrUnknownUser), err)
	}
	for _, other := range s.engine.all() {
		if other.user == statement.User {
			other.end()
		}
	}
	return nil
}

func (s *Session) setPassword(statement *sql.SetPassword) error {
	user := cmp.Or(statement.User, s.user)
	if err := s.allowForUser(user); err != nil {
		return err
	}
	var err error
	if user == s.user {
		err = s.login.SetPassword(statement.Password)
	} else {
		err = s.accounts.SetPassword(user, statement.Password)
	}
	return s.logged(err, "password changed", "account", user)
}

func (s *Session) grant(statement *sql.Grant, database string) error {
	if err := s.allowAdmin(); err != nil {
		return err
	}
	on, err := qualify(statement.On, database)
	if err != nil {
		return err
	}
	var privileges []account.Privilege
	for _, name := range statement.Privileges {
		if name == "ALL" {
			// As in Doris, ALL leaves out ADMIN_PRIV.
			privileges = append(privileges, account.Select, account.Load, account.Alter, account.Create, account.Drop)
			continue
		}
		privilege, err := account.ParsePrivilege(name)
		if err != nil {
			return err
		}
		privileges = append(privileges, privilege)
	}
	change, what := s.accounts.Grant, "privileges granted"
	if statement.Revoke {
		change, what = s.accounts.Revoke, "privileges revoked"
	}
	err = change(statement.User, privileges, on.Database, on.Name)
	return s.logged(err, what, "account", statement.User, "privileges", statement.Privileges, "on", on.String())
}
