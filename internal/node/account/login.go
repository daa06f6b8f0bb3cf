package account

// Login is for a connection that outlasts its password check. Once its user is dropped it may do nothing, even if
// a new user takes the name.
type Login struct {
	store *Store
	name  string
	id    uint64
}

// Login returns the user who has the name now.
func (s *Store) Login(name string) Login {
	login := Login{store: s, name: name}
	if found := s.find(name); found != nil {
		login.id = found.ID
	}
	return login
}

func (l Login) user() *user {
	if found := l.store.find(l.name); found != nil && found.ID == l.id {
		return found
	}
	return nil
}

// Is reports whether the login's user is the one who has the name now.
func (l Login) Is(name string) bool { return name == l.name && l.user() != nil }

// Allow is as [Store.Allow].
func (l Login) Allow(p Privilege, database, table string) error {
	return l.user().allow(l.name, p, database, table)
}

// MaySee is as [Store.MaySee].
func (l Login) MaySee(database, table string) bool { return l.user().maySee(database, table) }

// SetPassword changes the login's own password. It checks the user again as it writes, since this node's copy of
// the accounts may lag.
func (l Login) SetPassword(password string) error {
	return l.store.setPassword(l.name, password, func(found *user) bool { return found.ID == l.id })
}
