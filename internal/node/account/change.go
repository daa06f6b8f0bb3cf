package account

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/carpooldb/carpool/internal/base/problem"
)

const (
	maxNameBytes = 64
	// maxStoredBytes bounds users and grants together, since every change logs them all.
	maxStoredBytes = 4 << 20

	// MySQL's error numbers.
	noSuchGrant   problem.Code = 1141
	illegalGrant  problem.Code = 1144
	badUserChange problem.Code = 1396
)

// For IF EXISTS and IF NOT EXISTS, with errors.Is.
var (
	ErrUserExists  = errors.New("already exists")
	ErrUnknownUser = errors.New("does not exist")
)

// KeepRootPassword makes the store refuse, from now on, to leave root without a password.
func (s *Store) KeepRootPassword() { s.rootKeepsPassword.Store(true) }

// CreateUser adds a user with no privileges. An empty password means none.
func (s *Store) CreateUser(name, password string) error {
	// Basic authentication ends the name at a colon.
	unfit := func(r rune) bool { return r == ':' || !unicode.IsPrint(r) }
	if name == "" || len(name) > maxNameBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unfit) {
		return problem.New(badUserChange, "A user name is 1 to %d bytes of printable characters other than ':'", maxNameBytes)
	}
	return s.update(func(all *users) error {
		if all.ByName[name] != nil {
			return problem.New(badUserChange, "User '%s' %w", name, ErrUserExists)
		}
		all.LastID++
		all.ByName[name] = &user{ID: all.LastID}
		all.ByName[name].setPassword(password)
		return nil
	})
}

// DropUser removes a user. Its logins are denied everything from then on.
func (s *Store) DropUser(name string) error {
	if name == Root {
		return problem.New(badUserChange, "User '%s' cannot be dropped", Root)
	}
	return s.updateUser(name, func(all *users, _ *user) error {
		delete(all.ByName, name)
		return nil
	})
}

// SetPassword replaces a password. An empty one removes it.
func (s *Store) SetPassword(name, password string) error {
	return s.setPassword(name, password, func(*user) bool { return true })
}

func (s *Store) setPassword(name, password string, meant func(*user) bool) error {
	if name == Root && password == "" && s.rootKeepsPassword.Load() {
		return problem.New(badUserChange, "The password of '%s' cannot be removed while the server listens beyond loopback", Root)
	}
	return s.updateUser(name, func(_ *users, found *user) error {
		if !meant(found) {
			return problem.New(badUserChange, "User '%s' was dropped after this login", name)
		}
		found.setPassword(password)
		return nil
	})
}

// Grant adds privileges on a table. The table, or both names, may be Any.
func (s *Store) Grant(name string, privileges []Privilege, database, table string) error {
	return s.updateGrant(name, privileges, database, table, func(grant *Grant) error {
		grant.Privileges = slices.Compact(slices.Sorted(slices.Values(append(grant.Privileges, privileges...))))
		return nil
	})
}

// Revoke takes back privileges that were granted on exactly these names. It fails if there is none, rather than
// let the caller believe that a wider grant no longer applies.
func (s *Store) Revoke(name string, privileges []Privilege, database, table string) error {
	return s.updateGrant(name, privileges, database, table, func(grant *Grant) error {
		before := len(grant.Privileges)
		grant.Privileges = slices.DeleteFunc(grant.Privileges, func(p Privilege) bool { return slices.Contains(privileges, p) })
		if len(grant.Privileges) == before {
			return problem.New(noSuchGrant, "User '%s' has no such grant on %s.%s", name, database, table)
		}
		return nil
	})
}

func (s *Store) updateGrant(name string, privileges []Privilege, database, table string, change func(*Grant) error) error {
	switch {
	case name == Root:
		return problem.New(illegalGrant, "The privileges of '%s' cannot be changed", Root)
	case database == "" || table == "" || database == Any && table != Any || !utf8.ValidString(database+"."+table):
		return problem.New(illegalGrant, "Privileges are granted on *.*, on db.* or on db.table")
	case database != Any && slices.Contains(privileges, Admin):
		return problem.New(illegalGrant, "%s is granted on *.* only", Admin)
	}
	return s.updateUser(name, func(_ *users, found *user) error {
		i := slices.IndexFunc(found.Grants, func(g Grant) bool { return g.Database == database && g.Table == table })
		if i < 0 {
			i = len(found.Grants)
			found.Grants = append(found.Grants, Grant{Database: database, Table: table})
		}
		err := change(&found.Grants[i])
		found.Grants = slices.DeleteFunc(found.Grants, func(g Grant) bool { return len(g.Privileges) == 0 })
		return err
	})
}

func (s *Store) updateUser(name string, change func(*users, *user) error) error {
	return s.update(func(all *users) error {
		found := all.ByName[name]
		if found == nil {
			return problem.New(badUserChange, "User '%s' %w", name, ErrUnknownUser)
		}
		return change(all, found)
	})
}

func (s *Store) update(change func(*users) error) error {
	return s.node.UpdateAccounts(func(old []byte) ([]byte, error) {
		all, err := decode(old)
		if err != nil {
			return nil, err
		}
		if err := change(all); err != nil {
			return nil, err
		}
		stored, err := json.Marshal(all)
		if len(stored) > max(maxStoredBytes, len(old)) {
			return nil, problem.New(problem.TooLarge, "Users and grants would take more than %d bytes", maxStoredBytes)
		}
		return stored, err
	})
}
