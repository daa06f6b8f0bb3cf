package peer

import (
	"github.com/carpooldb/carpool/core"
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
	// DeadBytes are among RowsetBytes: the masks' files, and the deleted rows' share of each rowset.
	DeadBytes int64
	// RetiredBytes are not. They are the parts that a TRUNCATE has left to history.
	RetiredBytes int64
}

// LiveBytes leaves out the deleted rows. Those that a newer row of their key replaces still count.
func (t TableMeasures) LiveBytes() int64 { return t.RowsetBytes + t.InlineBytes - t.DeadBytes }

// HistoryBytes is what only earlier versions and dead rows hold.
func (t TableMeasures) HistoryBytes() int64 { return t.DeadBytes + t.RetiredBytes }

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
			liveShare := 1 - float64(part.DeadRows())/float64(max(part.Rows(), 1))
			t.DeadBytes += fileBytes(part) - int64(liveShare*float64(part.Rowset.Bytes))
		}
		t.Rows += part.Rows() - part.DeadRows()
		t.RowsetBytes += fileBytes(part)
		t.InlineBytes += inlineBytes(part)
	}
	for _, part := range history.Retired {
		t.RetiredBytes += fileBytes(part) + inlineBytes(part)
	}
	return t
}

func fileBytes(part core.Part) (bytes int64) {
	for _, file := range part.Files() {
		bytes += file.Bytes
	}
	return bytes
}

func inlineBytes(part core.Part) (bytes int64) {
	for _, block := range part.Blocks {
		bytes += int64(len(block.Data))
	}
	return bytes
}
