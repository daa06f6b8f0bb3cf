// Package account keeps users, their hashed passwords and their grants, and answers who may do what.
//
// The accounts are one value in the node's catalog, so a change is as durable as a CREATE TABLE and is seen by
// the next check on every connection. A check takes no lock.
package account

import (
	"bytes"
	"crypto/subtle"
	"slices"
	"sync/atomic"

	"github.com/carpooldb/carpool/internal/node"
)

// Store is safe for concurrent use.
type Store struct {
	node              *node.Node
	cached            atomic.Pointer[decoded]
	rootKeepsPassword atomic.Bool
}

type decoded struct {
	catalog *node.Catalog
	byName  map[string]*user
}

// Open reads the node's accounts. A new node has only root, with no password.
func Open(n *node.Node) (*Store, error) {
	catalog := n.Catalog()
	all, err := decode(catalog.Accounts())
	if err != nil {
		return nil, err
	}
	store := &Store{node: n}
	store.cached.Store(&decoded{catalog, all.ByName})
	return store, nil
}

// find goes by the current catalog, so that whoever has seen a new catalog also sees its accounts.
func (s *Store) find(name string) *user {
	catalog, cached := s.node.Catalog(), s.cached.Load()
	if cached.catalog == catalog {
		return cached.byName[name]
	}
	byName := cached.byName
	if !bytes.Equal(cached.catalog.Accounts(), catalog.Accounts()) {
		all, err := decode(catalog.Accounts())
		if err != nil {
			// Accounts that cannot be read admit nobody.
			return nil
		}
		byName = all.ByName
	}
	s.cached.Store(&decoded{catalog, byName})
	return byName[name]
}

// Exists reports whether there is such a user. Names are case-sensitive.
func (s *Store) Exists(name string) bool { return s.find(name) != nil }

var noPasswordHash = nativeHash("")

// Check reports whether the password is the user's. It does the same work for a wrong name as for a wrong password.
func (s *Store) Check(name, password string) bool {
	want, exists := s.NativeHash(name)
	if len(want) == 0 {
		want = noPasswordHash[:]
	}
	got := nativeHash(password)
	return subtle.ConstantTimeCompare(got[:], want) == 1 && exists
}

// NativeHash returns SHA1(SHA1(password)), or nothing for a user without one. The caller must not change it.
func (s *Store) NativeHash(name string) (hash []byte, ok bool) {
	if found := s.find(name); found != nil {
		return found.NativeHash, true
	}
	return nil, false
}

// RootHasPassword reports whether a login as root needs a password.
func (s *Store) RootHasPassword() bool {
	hash, ok := s.NativeHash(Root)
	return !ok || len(hash) > 0
}

// Grants lists what the user was granted, or nothing for an unknown user. The caller must not change it.
func (s *Store) Grants(name string) []Grant {
	if found := s.find(name); found != nil {
		return found.Grants
	}
	return nil
}

// Allow returns an error unless the user has the privilege. An empty table asks about the whole database, and
// an empty database about the whole server.
func (s *Store) Allow(name string, p Privilege, database, table string) error {
	return s.find(name).allow(name, p, database, table)
}

// MaySee reports whether the user has any privilege on the table or, if table is empty, in the database.
func (s *Store) MaySee(name, database, table string) bool {
	return s.find(name).maySee(database, table)
}

func (u *user) allow(name string, p Privilege, database, table string) error {
	if u != nil && slices.ContainsFunc(u.Grants, func(grant Grant) bool { return grant.covers(database, table) && grant.gives(p) }) {
		return nil
	}
	return denied(name, p, database, table)
}

func (u *user) maySee(database, table string) bool {
	return u != nil && slices.ContainsFunc(u.Grants, func(grant Grant) bool {
		return grant.covers(database, table) || table == "" && grant.Database == database
	})
}
