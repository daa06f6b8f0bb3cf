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

// liveFunction takes the number of a scan, a file's place in it, and a row's number in the file. It works on DuckDB's
// vectors as they are, which costs a fraction of an anti join or of get_bit.
const liveFunction = scalar.Prefix + "mask_live"

// deadRows lets DuckDB ask which rows of a running scan are dead.
type deadRows struct {
	last atomic.Int64
	// byScan has a bitmap, or nil, for each file.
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
		if rows := deaths.By(version); !rows.IsEmpty() {
			dead[i] = rows
			files[i].maskedScan = scan
		}
	}
	r.engine.dead.byScan.Store(scan, dead)
	r.onEnd(func() { r.engine.dead.byScan.Delete(scan) })
	return nil
}

// testLive is liveFunction.
func (d *deadRows) testLive(args [][]int64, live []bool) error {
	scans, files, rows := args[0], args[1], args[2]
	for start := 0; start < len(live); {
		end := start + 1
		for end < len(live) && files[end] == files[start] {
			end++
		}
		dead, running := d.byScan.Load(scans[start])
		if !running {
			return fmt.Errorf("scan %d has ended", scans[start])
		}
		markLive(dead.([]*roaring64.Bitmap)[files[start]], rows[start:end], live[start:end])
		start = end
	}
	return nil
}

func markLive(dead *roaring64.Bitmap, rows []int64, live []bool) {
	if dead == nil {
		for i := range live {
			live[i] = true
		}
		return
	}
	cursor := mask.NewCursor(dead)
	for i, row := range rows {
		live[i] = cursor.From(uint64(row)) != uint64(row)
	}
}
