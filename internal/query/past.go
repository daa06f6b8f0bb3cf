package query

import (
	"fmt"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// pastTable is a table at a version that a query names. What it holds never changes, so it needs no part in
// the query's snapshot.
type pastTable struct {
	table   *node.Table
	version uint64
}

// addPast returns the columns that a table had. It pins nothing, since the query may never run.
func (p *plan) addPast(n *node.Node, table *node.Table, asOf *dialect.AsOf) (*schema.Table, error) {
	histories, release, err := n.Histories(table)
	if err != nil {
		return nil, err
	}
	defer release()
	version := asOf.Version
	if asOf.Time != nil {
		if version, err = histories[0].VersionAt(*asOf.Time); err != nil {
			return nil, err
		}
	}
	view, err := histories[0].At(version)
	if err != nil {
		return nil, err
	}
	def := withRoomForSums(view.Table.Def)
	p.past[def] = pastTable{table, version}
	return def, nil
}

func (r *run) pastView(past pastTable) (node.View, error) {
	histories, unpin, err := r.engine.node.Histories(past.table)
	if err != nil {
		return node.View{}, err
	}
	r.onEnd(unpin)
	view, err := histories[0].At(past.version)
	if err != nil {
		return view, err
	}
	release, err := r.engine.node.Fetch(view.Parts)
	if err == nil {
		r.onEnd(release)
	}
	return view, err
}

// versionsOf returns the test that a part's version column must pass, if the view has only some of its rows.
func versionsOf(view node.View, part core.Part) string {
	if part.FirstVersion > view.Truncated && part.Version <= view.Version {
		return ""
	}
	return fmt.Sprintf("BETWEEN %d AND %d", view.Truncated+1, view.Version)
}

// addVersionRecords lists the versions that tables keep.
func addVersionRecords(n *node.Node, tables []*node.Table, zone *time.Location, add func(record)) error {
	histories, err := n.Versions(tables...)
	date := func(at core.Time) string {
		return time.UnixMicro(int64(at)).In(zone).Format("2006-01-02 15:04:05.000000")
	}
	for i, h := range histories {
		add(record{
			"TABLE_SCHEMA": tables[i].DatabaseName, "TABLE_NAME": tables[i].Name, "VERSION": int64(h.Version), "COMMIT_TIME": date(h.Time),
			"OLDEST_VERSION": int64(h.Horizon.Version), "OLDEST_COMMIT_TIME": date(h.Horizon.Time),
		})
	}
	return err
}
