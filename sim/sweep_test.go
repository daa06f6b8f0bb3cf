package sim

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// The run is the same up to the crash each time, so this crashes at every disk operation in turn.
func TestACrashAtAnyDiskOperationLosesNothing(t *testing.T) {
	skipForOneSeed(t)
	for name, format := range map[string]format{"plain": plainFormat{}, "parquet": parquetFormat{}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenario := Scenario{
				Backends: 1, Tables: 1, Clients: 3, Requests: 8, Think: 100 * time.Millisecond, FaultTime: 3 * time.Second,
				Mix:        map[string]int{"async": 6, "sync": 3, "off": 1, "streamed": 1, "two-phase": 1, "alter": 1, "read": 2, "read-past": 2},
				LabelShare: 0.5, Together: true, SectorSize: 64, SegmentSize: 200, WALDirs: 1, Workers: 1, WALLimit: 8000,
				MemoryLimit: 2000, InlineMaxBytes: 200, FoldBytes: 200, CheckpointBytes: 600, LeaseSize: 8, Retention: 200 * time.Millisecond,
			}
			scenario, whole := firstRunWithEveryKindOfIO(t, scenario, format)
			for operation := 1; operation <= whole.diskOperations; operation++ {
				w := newWorld(scenario, format, nil)
				w.crashAt = operation
				if report := w.run(); report.Failure != nil || report.Undecided || report.Faults[faultCrashInIO] != 1 {
					t.Fatalf("crash at operation %d of %d: %v, faults %v", operation, whole.diskOperations, report.Failure, report.Faults)
				}
			}
			t.Logf("crashed at each of %d operations", whole.diskOperations)
		})
	}
}

// firstRunWithEveryKindOfIO chooses the seed, since any change to the simulator changes what a given one does.
func firstRunWithEveryKindOfIO(t *testing.T, scenario Scenario, format format) (Scenario, *world) {
	wanted := []string{reuseProbe}
	for _, kind := range []core.EventKind{core.PartsMerged, core.CheckpointWritten, core.LogTruncated, core.RowsetRemoved} {
		wanted = append(wanted, kind.String())
	}
	for scenario.Seed = 1; scenario.Seed <= 20; scenario.Seed++ {
		w := newWorld(scenario, format, nil)
		report := w.run()
		mustPass(t, scenario, report)
		lacking := slices.ContainsFunc(wanted, func(probe string) bool { return report.Probes[probe] == 0 })
		if !lacking && w.storage.sorts > 0 {
			return scenario, w
		}
	}
	t.Fatalf("no run has a sort and all of %q", wanted)
	return scenario, nil
}

// parquetFormat is the server's own blocks and rowsets. Each revision adds a column. The key is the same in
// every row, so a collapse runs the real sort and yet keeps the order.
type parquetFormat struct{}

func columnsAt(revision uint64) (columns []schema.Column) {
	for id := range uint32(revision) + 1 {
		columns = append(columns, schema.Column{ID: id + 1, Name: fmt.Sprint("c", id), Key: id == 0, Type: schema.Type{Kind: schema.BigInt}})
	}
	return columns
}

func (parquetFormat) schema(revision uint64) []byte {
	return (&schema.Table{Model: schema.Duplicate, Columns: columnsAt(revision), LastColumnID: uint32(revision) + 1}).Encode()
}

func (parquetFormat) block(table *net.Table, load uint64, rows int) net.Block {
	layout := block.NewLayout(columnsAt(table.Revision))
	data := slices.Clone(layout.Header())
	for range rows {
		data = layout.AppendRow(data, append([]value.Cell{{}}, slices.Repeat([]value.Cell{{Int: int64(load)}}, int(table.Revision))...))
	}
	return net.Block{Rows: int64(rows), Data: data}
}

func (parquetFormat) open(disk fs.Disk, dir string) (core.Store, error) {
	return rowset.Open(disk, dir)
}

func (parquetFormat) rows(store core.Store, _ *net.Table, part core.Part) (rows []row, err error) {
	if part.Version == 0 {
		// It is a load on its way, and a store reads only what has a version.
		part.FirstVersion = 1
		part.Version = 1
	}
	def := &schema.Table{Columns: columnsAt(1), LastColumnID: math.MaxInt32}
	err = store.(*rowset.Store).Read(def, []core.Part{part}, 0, part.Version, func(cells []value.Cell, commit rowset.Commit) error {
		rows = append(rows, row{load: uint64(cells[1].Int), Stamp: frontend.Stamp(commit)})
		return nil
	})
	return rows, err
}
