package net

// Body is the content of a message. The core uses pointers to the types in this file, whose requests are safe
// to repeat.
//
// Another package can send its own types over a Link. Each embeds Body, and is registered with encoding/gob. One
// that can be large has a method Weight() int, which gives the bytes that it holds while it is queued.
type Body interface{ body() }

// Register starts a backend's next epoch and fences its earlier ones. It succeeds only if Previous is the
// backend's present epoch, so a late copy from a dead process cannot fence a live one.
type Register struct {
	Previous uint32
	// Nonce tells a repeat from another process's request.
	Nonce   uint64
	Address string
}

// Registered answers Register once the epoch is durable.
type Registered struct {
	// Cluster is drawn when the frontend first starts. It keeps a WAL from reaching another's tables.
	Cluster uint64
	Epoch   uint32
	Catalog *Catalog
	// Marks holds, for each table, the newest group that the receiver has committed.
	Marks map[TableID]Mark
}

// Heartbeat says that a backend is alive. It is answered only if the backend's catalog is out of date.
type Heartbeat struct {
	Epoch          uint32
	CatalogVersion uint64
	// SettledRowsets is a serial. No rowset of this epoch up to it will be committed, unless it has been.
	SettledRowsets uint64
}

// Fenced refuses a request whose epoch is not the sender's present one.
type Fenced struct{ Epoch uint32 }

// Lease asks for a fresh range of transaction ids.
type Lease struct{ Count uint64 }

// Leased grants the ids from First up to, and without, End.
type Leased struct{ First, End TxnID }

// CheckLabel asks who holds a label.
type CheckLabel struct {
	Database DatabaseID
	Label    string
	TwoPhase bool
}

// LabelChecked answers CheckLabel.
type LabelChecked struct{ Status LabelStatus }

// Commit asks for one group to be committed. A backend sends a table's next group only after the answer.
type Commit struct {
	// Epoch is the sender's. A replayed group's Mark has an earlier one.
	Epoch  uint32
	Table  TableID
	Mark   Mark
	Txn    TxnID
	Labels []string
	// The rows are in Blocks or in Rowset.
	Blocks []Block
	Rowset *Rowset
	// TwoPhase stops at the precommit.
	TwoPhase bool
	// Then holds the table's next groups, so that they can share the fsync. Each is a transaction of its
	// own, and is taken only if all before it were.
	Then []*Commit
}

// Committed says that the groups up to Through are durable and, unless they are two-phase, visible.
type Committed struct{ Through Mark }

// LabelsTaken refuses a group because these of its loads are stored already.
type LabelsTaken struct{ Holders []LabelStatus }

// TableGone refuses a group, or the check of a label, because its table was dropped.
type TableGone struct{ Catalog *Catalog }

// Unavailable says that the request cannot be served now. An earlier copy of it may still take effect.
type Unavailable struct{ Reason string }

// Flush asks a backend to commit all that it holds for a table, or for every table if Table is 0. The backend
// takes up the catalog first, so after the answer it holds no loads of a table that the catalog puts elsewhere.
type Flush struct {
	Table   TableID
	Catalog *Catalog
}

// Flushed answers Flush.
type Flushed struct{}

// CatalogChanged tells a backend of a durable catalog. If it is lost, the next heartbeat asks again.
type CatalogChanged struct{ Catalog *Catalog }

func (*Heartbeat) body()      {}
func (*Register) body()       {}
func (*Registered) body()     {}
func (*Fenced) body()         {}
func (*Lease) body()          {}
func (*Leased) body()         {}
func (*CheckLabel) body()     {}
func (*LabelChecked) body()   {}
func (*Commit) body()         {}
func (*Committed) body()      {}
func (*LabelsTaken) body()    {}
func (*TableGone) body()      {}
func (*Unavailable) body()    {}
func (*Flush) body()          {}
func (*Flushed) body()        {}
func (*CatalogChanged) body() {}
