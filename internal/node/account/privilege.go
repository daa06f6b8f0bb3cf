package account

import (
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// Privilege is a kind of access.
type Privilege uint8

// Admin holds only on *.*. It includes the others, and allows managing users and settings.
const (
	Select Privilege = iota
	Load
	Alter
	Create
	Drop
	Admin
)

var (
	privilegeNames = []string{"SELECT_PRIV", "LOAD_PRIV", "ALTER_PRIV", "CREATE_PRIV", "DROP_PRIV", "ADMIN_PRIV"}
	deniedActions  = []string{"SELECT", "INSERT", "ALTER", "CREATE", "DROP", "ADMIN"}
)

// ParsePrivilege takes a name such as LOAD_PRIV in any letter case, or MySQL's word for it, such as INSERT.
func ParsePrivilege(name string) (Privilege, error) {
	upper := strings.ToUpper(name)
	if i := max(slices.Index(privilegeNames, upper), slices.Index(deniedActions, upper)); i >= 0 {
		return Privilege(i), nil
	}
	return 0, problem.New(problem.NotSupported, "Privilege %q is not supported; use one of %s", name, strings.Join(privilegeNames, ", "))
}

func (p Privilege) String() string { return privilegeNames[p] }

// MarshalText stores a privilege by name, so that the constants may be reordered.
func (p Privilege) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText is the reverse of MarshalText.
func (p *Privilege) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePrivilege(string(text))
	return err
}

// Any stands for every database or every table in a grant.
const Any = "*"

// Grant gives privileges on *.*, on db.* or on db.table. It goes by name, so it outlives a dropped table.
type Grant struct {
	Database   string      `json:"database"`
	Table      string      `json:"table"`
	Privileges []Privilege `json:"privileges"`
}

func (g Grant) covers(database, table string) bool {
	return g.Database == Any || g.Database == database && (g.Table == Any || g.Table == table)
}

func (g Grant) gives(p Privilege) bool {
	return slices.Contains(g.Privileges, p) || slices.Contains(g.Privileges, Admin)
}

func denied(user string, p Privilege, database, table string) error {
	var object string
	switch {
	case p == Admin || database == "" || database == Any:
		object = "*.*"
	case table == "":
		object = database + ".*"
	default:
		object = database + "." + table
	}
	return problem.New(problem.Denied, "%s denied to user '%s': it needs %s on %s", deniedActions[p], user, p, object)
}
