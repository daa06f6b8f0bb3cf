package retention

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/value"
)

// progress lets a rule pass over a table in which nothing is due, without reading a file. Statistics alone would not
// do: a file's minimum stays as it was when the row that had it is deleted or replaced.
type progress struct {
	// Among the rows committed up to version, the rule has dealt with all whose places are below least.
	version uint64
	least   int64
}

// noteNewRows brings the progress up to the table's newest version.
func (e *expiry) noteNewRows() error {
	histories, release, err := e.config.Node.HistoriesSince(e.progress.version, e.table)
	if err != nil {
		return err
	}
	defer release()
	history := histories[0]
	if history.Table.Revision != e.table.Revision {
		return errAltered
	}
	for _, part := range history.Parts {
		if part.Version <= e.progress.version || part.GoneBy(history.Version) {
			continue
		}
		least, err := e.leastIn(part)
		if err != nil {
			return err
		}
		e.progress.least = min(e.progress.least, least)
	}
	e.progress.version = history.Version
	return nil
}

// leastIn returns a place that no row of the part is below.
func (e *expiry) leastIn(part core.Part) (int64, error) {
	if part.Rowset == nil {
		return e.leastInline(part)
	}
	stats, err := rowset.DecodeStats(part.Rowset.Stats)
	if err != nil {
		return 0, err
	}
	least := e.rule.Column.Backfill
	if column := stats.Column(e.rule.Column.ID); column != nil {
		least = column.Min
	}
	if least == nil {
		return endless, nil
	}
	return e.axis.ofText(*least)
}

func (e *expiry) leastInline(part core.Part) (int64, error) {
	least := int64(endless)
	at := e.table.Def.Find(e.rule.Column.Name)
	err := e.config.Node.Store().Read(e.table.Def, []core.Part{part}, 0, part.Version, func(row []value.Cell, _ rowset.Commit) error {
		least = min(least, e.axis.ofCell(&row[at]))
		return nil
	})
	return least, err
}
