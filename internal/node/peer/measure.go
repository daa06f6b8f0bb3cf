package peer

import (
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/net"
)

// Measures are the leader's gauges.
type Measures struct {
	Frontend frontend.Stats
	Tables   map[net.TableID]TableMeasures
}

// TableMeasures are of a table's newest version.
type TableMeasures struct {
	Version                        uint64
	Rowsets                        int
	Rows, RowsetBytes, InlineBytes int64
}

// Measure counts outside the core's events, since it walks every part.
var Measure = newCall("measure", reads, func(l *Leader, _ Nothing, done func(Measures, error)) {
	found := Measures{l.Stats(), map[net.TableID]TableMeasures{}}
	histories := l.Published()
	l.env.Do(func() error {
		for _, history := range histories {
			found.Tables[history.Table.ID] = measureTable(history)
		}
		return nil
	}, func(error) { done(found, nil) })
})

func measureTable(history frontend.History) TableMeasures {
	t := TableMeasures{Version: history.Version}
	for _, part := range history.Parts {
		if part.Rowset != nil {
			t.Rowsets++
		}
		t.Rows += part.Rows() - part.DeadRows()
		for _, file := range part.Files() {
			t.RowsetBytes += file.Bytes
		}
		for _, block := range part.Blocks {
			t.InlineBytes += int64(len(block.Data))
		}
	}
	return t
}
