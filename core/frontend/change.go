package frontend

import (
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/codec"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/net"
)

// A commit log entry is: format | uptime | clock | kind | the change's fields, as its appendTo lists them.
// Format 2 added the last three kinds.
const entryFormat = 2

// The kinds of change. The numbers are stored, so they stay.
const (
	kindStarted = iota + 1
	kindRegistered
	kindLeased
	kindAccountsSet
	kindDatabaseCreated
	kindDatabaseDropped
	kindTableCreated
	kindTableAltered
	kindTableTruncated
	kindTableDropped
	kindCommitted
	kindDecided
	kindMerged
	kindConfirmed
	kindLeaving
	kindLeft
	kindPlaced
	kindExpired
	kindDeleted
	kindRewritten
	kindClockTrusted
)

// change is one step of the state. It never changes once it is recorded.
type change interface{ appendTo(dst []byte) []byte }

type (
	// started sets the cluster's id, the first time.
	started    struct{ cluster uint64 }
	registered struct {
		backend net.NodeID
		registration
		address string
	}
	// confirmed changes nothing. That it could be written shows that this frontend still leads.
	confirmed       struct{}
	leaving         struct{ backend net.NodeID }
	left            struct{ backend net.NodeID }
	placed          struct{ placements map[net.TableID]net.Placement }
	leased          struct{ end net.TxnID }
	accountsSet     struct{ accounts []byte }
	databaseCreated struct{ net.Database }
	databaseDropped struct{ id net.DatabaseID }
	// tableCreated has an owner of 0 if no backend can take the table.
	tableCreated struct {
		definition *net.Table
		owner      net.NodeID
	}
	tableAltered   struct{ definition *net.Table }
	tableTruncated struct{ id net.TableID }
	tableDropped   struct{ id net.TableID }
	committed      struct {
		backend net.NodeID
		group   *net.Commit
	}
	decided struct {
		txn    net.TxnID
		commit bool
	}
	// expired moves the horizon of a table that nothing else changes.
	expired struct{ id net.TableID }
	// merged puts one part in the place of those that hold its versions. It has no masks of its own.
	merged struct {
		table net.TableID
		part  core.Part
	}
)

func (c *started) appendTo(dst []byte) []byte { return codec.AppendUints(dst, kindStarted, c.cluster) }

func (c *registered) appendTo(dst []byte) []byte {
	return codec.AppendBytes(codec.AppendUints(dst, kindRegistered, uint64(c.backend), uint64(c.epoch), c.nonce), c.address)
}

func (c *confirmed) appendTo(dst []byte) []byte { return codec.AppendUints(dst, kindConfirmed) }

func (c *leaving) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindLeaving, uint64(c.backend))
}

func (c *left) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindLeft, uint64(c.backend))
}

func (c *placed) appendTo(dst []byte) []byte {
	dst = codec.AppendUints(dst, kindPlaced, uint64(len(c.placements)))
	for id, placement := range ordered.All(c.placements) {
		dst = appendPlacement(codec.AppendUints(dst, uint64(id)), placement)
	}
	return dst
}

func (c *leased) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindLeased, uint64(c.end))
}

func (c *accountsSet) appendTo(dst []byte) []byte {
	return codec.AppendBytes(codec.AppendUints(dst, kindAccountsSet), c.accounts)
}

func (c *databaseCreated) appendTo(dst []byte) []byte {
	return codec.AppendBytes(codec.AppendUints(dst, kindDatabaseCreated, uint64(c.ID)), c.Name)
}

func (c *databaseDropped) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindDatabaseDropped, uint64(c.id))
}

func (c *tableCreated) appendTo(dst []byte) []byte {
	return codec.AppendUints(appendTable(codec.AppendUints(dst, kindTableCreated), c.definition), uint64(c.owner))
}

func (c *tableAltered) appendTo(dst []byte) []byte {
	return appendTable(codec.AppendUints(dst, kindTableAltered), c.definition)
}

func (c *tableTruncated) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindTableTruncated, uint64(c.id))
}

func (c *tableDropped) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindTableDropped, uint64(c.id))
}

func (c *committed) appendTo(dst []byte) []byte {
	g := c.group
	dst = codec.AppendUints(dst, kindCommitted, uint64(c.backend), uint64(g.Table), uint64(g.Mark.Epoch), g.Mark.Group,
		uint64(g.Txn), codec.Bit(g.TwoPhase), uint64(len(g.Labels)))
	for _, label := range g.Labels {
		dst = codec.AppendBytes(dst, label)
	}
	return appendRowset(appendBlocks(dst, g.Blocks), g.Rowset)
}

func (c *decided) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindDecided, uint64(c.txn), codec.Bit(c.commit))
}

func (c *merged) appendTo(dst []byte) []byte {
	return appendPart(codec.AppendUints(dst, kindMerged, uint64(c.table)), c.part)
}

func (c *expired) appendTo(dst []byte) []byte {
	return codec.AppendUints(dst, kindExpired, uint64(c.id))
}

func appendEntry(dst []byte, c change, at moment) []byte {
	return c.appendTo(codec.AppendUints(dst, entryFormat, uint64(at.uptime), uint64(at.clock)))
}

// entrySize is about how long a change's entry is. A commit is not encoded just to find out.
func entrySize(c change) int {
	size := 64
	commit, ok := c.(*committed)
	if !ok {
		return size + len(c.appendTo(nil))
	}
	for _, block := range commit.group.Blocks {
		size += len(block.Data) + 4
	}
	for _, label := range commit.group.Labels {
		size += len(label) + 2
	}
	if rowset := commit.group.Rowset; rowset != nil {
		size += len(rowset.Stats)
	}
	return size
}

func readEntry(data []byte) (c change, at moment, err error) {
	r := codec.NewReader(data, "commit log entry", entryFormat)
	at = readMoment(r)
	switch kind := r.Uint(); kind {
	case kindStarted:
		c = &started{r.Uint()}
	case kindRegistered:
		c = &registered{net.NodeID(r.Uint()), registration{uint32(r.Uint()), r.Uint()}, r.Text()}
	case kindConfirmed:
		c = &confirmed{}
	case kindLeaving:
		c = &leaving{net.NodeID(r.Uint())}
	case kindLeft:
		c = &left{net.NodeID(r.Uint())}
	case kindPlaced:
		placements := map[net.TableID]net.Placement{}
		for range r.Count() {
			id := net.TableID(r.Uint())
			placements[id] = readPlacement(r)
		}
		c = &placed{placements}
	case kindLeased:
		c = &leased{net.TxnID(r.Uint())}
	case kindAccountsSet:
		c = &accountsSet{r.Bytes()}
	case kindDatabaseCreated:
		c = &databaseCreated{readDatabase(r)}
	case kindDatabaseDropped:
		c = &databaseDropped{net.DatabaseID(r.Uint())}
	case kindTableCreated:
		c = &tableCreated{readTable(r), net.NodeID(r.Uint())}
	case kindTableAltered:
		c = &tableAltered{readTable(r)}
	case kindTableTruncated:
		c = &tableTruncated{net.TableID(r.Uint())}
	case kindTableDropped:
		c = &tableDropped{net.TableID(r.Uint())}
	case kindCommitted:
		c = &committed{net.NodeID(r.Uint()), readCommit(r)}
	case kindDecided:
		c = &decided{net.TxnID(r.Uint()), r.Uint() == 1}
	case kindExpired:
		c = &expired{net.TableID(r.Uint())}
	case kindMerged:
		c = &merged{net.TableID(r.Uint()), readPart(r)}
	case kindDeleted:
		c = readDeleted(r)
	case kindRewritten:
		c = readRewritten(r)
	case kindClockTrusted:
		c = &clockTrusted{core.Time(r.Uint())}
	default:
		r.Fail(fmt.Errorf("the commit log entry is of kind %d, which this release does not know", kind))
	}
	return c, at, r.Close()
}

func readCommit(r *codec.Reader) *net.Commit {
	g := &net.Commit{Table: net.TableID(r.Uint()), Mark: readMark(r), Txn: net.TxnID(r.Uint()), TwoPhase: r.Uint() == 1}
	for range r.Count() {
		g.Labels = append(g.Labels, r.Text())
	}
	g.Blocks, g.Rowset = readBlocks(r), readRowset(r)
	return g
}
