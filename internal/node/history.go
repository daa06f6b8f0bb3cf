package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// ErrExpired is the cause of the error for a version or a time that a table no longer keeps.
var ErrExpired = errors.New("the version has expired")

// History is all the versions that a table kept at one moment.
type History struct {
	frontend.History
	node  *Node
	table *Table
}

// Histories are some tables' histories at one moment, in the order asked for. Their rowsets stay until release is called.
func (n *Node) Histories(tables ...*Table) (_ []History, release func(), err error) {
	return n.HistoriesSince(0, tables...)
}

// Versions returns the tables' histories without their parts.
func (n *Node) Versions(tables ...*Table) ([]History, error) {
	histories, release, err := n.HistoriesSince(math.MaxUint64, tables...)
	if err == nil {
		release()
	}
	return histories, err
}

// HistoriesSince is Histories without the parts that have no row above a version.
func (n *Node) HistoriesSince(since uint64, tables ...*Table) (histories []History, release func(), err error) {
	pinned, err := askPinned(context.Background(), n, func(done func(peer.Pinned[[]frontend.History], error)) {
		n.peer.Histories(idsOf(tables), since, done)
	})
	if err != nil {
		return nil, nil, n.explainMissing(err, tables)
	}
	for i, history := range pinned.Value {
		histories = append(histories, History{history, n, tables[i]})
	}
	return histories, pinned.Release, nil
}

// AwaitVersion returns once a table has a version above the one given, or is gone, or a few seconds have passed.
func (n *Node) AwaitVersion(ctx context.Context, table *Table, version uint64) error {
	_, err := call(ctx, n, peer.AwaitVersion, peer.Awaited{Table: table.ID, Version: version})
	return err
}

// At returns a version, with the definition that it had.
func (h History) At(version uint64) (View, error) {
	view, kept := h.History.At(version)
	if !kept {
		return View{}, h.notKept(version)
	}
	table, err := h.table.Revised(view.Table)
	return View{Table: table, Version: version, Truncated: view.Truncated, Parts: view.Parts}, err
}

// VersionAt returns the version that was the newest at a time.
func (h History) VersionAt(at time.Time) (uint64, error) {
	clock := core.Time(at.UnixMicro())
	version, within, kept := h.Locate(clock)
	if !kept {
		return 0, h.expired("the state at "+at.Format(timeLayout), at.Location())
	}
	if within == nil {
		return version, nil
	}
	found, err := h.node.Store().VersionAt(*within, clock)
	return max(version, found), err
}

const timeLayout = "2006-01-02 15:04:05.000000Z07:00"

func (h History) notKept(version uint64) error {
	if version > h.Version {
		return problem.New(problem.BadSetting, "Table '%s.%s' has no version %d: its newest is %d", h.table.DatabaseName, h.table.Name, version, h.Version)
	}
	return h.expired(fmt.Sprint("version ", version), time.UTC)
}

func (h History) expired(what string, zone *time.Location) error {
	err := &problem.Error{Code: problem.BadSetting, Cause: ErrExpired}
	err.Message = fmt.Sprintf("Table '%s.%s' does not keep %s: the oldest version kept is %d, of %s (see the property %s)",
		h.table.DatabaseName, h.table.Name, what, h.Horizon.Version, time.UnixMicro(int64(h.Horizon.Time)).In(zone).Format(timeLayout), schema.RetentionProperty)
	return err
}
