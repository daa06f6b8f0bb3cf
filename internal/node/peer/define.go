package peer

import (
	"time"

	"github.com/carpooldb/carpool/net"
)

// Alteration replaces the definition Old, provided that it is still its table's newest.
type Alteration struct {
	Old       *net.Table
	Grouping  net.Grouping
	Retention time.Duration
	Schema    []byte
}

// AccountsChange replaces the accounts, provided that they are still Old.
type AccountsChange struct{ Old, New []byte }

// These are the frontend's methods of the same names.
var (
	CreateDatabase = newCommand("create-database", defines, (*Leader).CreateDatabase)
	DropDatabase   = newCommand("drop-database", defines, (*Leader).DropDatabase)
	CreateTable    = newCommand("create-table", defines, (*Leader).CreateTable)
	TruncateTable  = newCommand("truncate-table", writes, (*Leader).TruncateTable)
	DropTable      = newCommand("drop-table", defines, (*Leader).DropTable)
	AlterTable     = newCommand("alter-table", defines, func(l *Leader, a Alteration, done func(error)) {
		l.AlterTable(a.Old, a.Grouping, a.Retention, a.Schema, done)
	})
	SetAccounts = newCommand("set-accounts", defines, func(l *Leader, change AccountsChange, done func(error)) {
		l.SetAccounts(change.Old, change.New, done)
	})
	Decommission = newCommand("decommission", defines, (*Leader).Decommission)
	DropBackend  = newCommand("drop-backend", defines, (*Leader).DropBackend)
	Flush        = newCommand("flush", reads, (*Leader).Flush)
)
