package query

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/mask"
)

// liveFunction takes the number of a scan, a file's place in it, and a row's number in the file. It tests a
// whole vector of rows at a time, in DuckDB's own memory.
const liveFunction = scalar.Prefix + "mask_live"

// deadRows lets DuckDB ask which rows of a running scan are dead.
type deadRows struct {
	last atomic.Int64
	// byScan has a bitmap for each file.
	byScan sync.Map
}

// subtract has the files' scan leave out the rows that are dead at a version.
func (r *run) subtract(files []file, version uint64) error {
	if !slices.ContainsFunc(files, func(f file) bool { return len(f.part.Masks) > 0 }) {
		return nil
	}
	scan := r.engine.dead.last.Add(1)
	dead := make([]*roaring64.Bitmap, len(files))
	for i, f := range files {
		if r.ctx.Err() != nil {
			return r.reason()
		}
		deaths, err := r.engine.node.Store().Deaths(f.part)
		if err != nil {
			return r.engine.explain(err)
		}
		dead[i] = deaths.By(version)
		if !dead[i].IsEmpty() {
			files[i].maskedScan = scan
		}
	}
	r.engine.dead.byScan.Store(scan, dead)
	r.onEnd(func() { r.engine.dead.byScan.Delete(scan) })
	return nil
}

// testLive is liveFunction.
func (d *deadRows) testLive(args [][]int64, live []bool) error {
	if len(live) == 0 {
		return nil
	}
	scan, files, rows := args[0][0], args[1], args[2]
	found, running := d.byScan.Load(scan)
	if !running {
		return fmt.Errorf("scan %d has ended", scan)
	}
	dead := found.([]*roaring64.Bitmap)
	fill(live)
	if isRun(files, rows) {
		markRun(dead[files[0]], uint64(rows[0]), live)
		return nil
	}
	var cursor *mask.Cursor
	for i, row := range rows {
		if i == 0 || files[i] != files[i-1] {
			cursor = mask.NewCursor(dead[files[i]])
		}
		live[i] = cursor.From(uint64(row)) != uint64(row)
	}
	return nil
}

func fill(live []bool) {
	live[0] = true
	for filled := 1; filled < len(live); filled *= 2 {
		copy(live[filled:], live[:filled])
	}
}

// isRun reports whether the rows follow each other in one file, as they do unless another test has come first.
func isRun(files, rows []int64) bool {
	file, first := files[0], rows[0]
	files = files[:len(rows)]
	var differences int64
	for i, row := range rows {
		differences |= (files[i] ^ file) | (row - int64(i) - first)
	}
	return differences == 0
}

// markRun visits only the dead rows of a run.
func markRun(dead *roaring64.Bitmap, first uint64, live []bool) {
	rows := dead.Iterator()
	rows.AdvanceIfNeeded(first)
	for rows.HasNext() {
		at := rows.Next() - first
		if at >= uint64(len(live)) {
			return
		}
		live[at] = false
	}
}
