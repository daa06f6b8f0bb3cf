package mask

import (
	"container/heap"
	"math"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// End is above every row's number.
const End = math.MaxUint64

// Cursor looks rows up in a bitmap. That costs next to nothing while their numbers rise.
type Cursor struct {
	rows     *roaring64.Bitmap
	iterator roaring64.IntPeekable64
	// No row lies from asked to just below next.
	asked, next uint64
}

// NewCursor returns a cursor on rows, which must not change.
func NewCursor(rows *roaring64.Bitmap) *Cursor { return &Cursor{rows: rows, asked: End} }

// From returns the first row that is not below this one, or End.
func (c *Cursor) From(row uint64) uint64 {
	if row < c.asked || row > c.next {
		c.seek(row)
	}
	return c.next
}

func (c *Cursor) seek(row uint64) {
	if row < c.asked || c.iterator == nil {
		c.iterator = c.rows.Iterator()
		c.iterator.AdvanceIfNeeded(row)
	} else if row > c.next+1 {
		c.iterator.AdvanceIfNeeded(row)
	}
	c.asked = row
	c.next = End
	if c.iterator.HasNext() {
		c.next = c.iterator.Next()
	}
}

// Dates tells at which version each row died, for rows whose numbers rise.
type Dates struct{ queue layerQueue }

// Above returns the dates of the deaths above a version.
func (d *Deaths) Above(version uint64) *Dates {
	_, above := d.split(version)
	dates := &Dates{}
	for _, layer := range above {
		rows := NewCursor(layer.Rows)
		dates.queue = append(dates.queue, &queuedLayer{layer.Version, rows, rows.From(0)})
	}
	heap.Init(&dates.queue)
	return dates
}

// Of returns the version at which a row died, or 0.
func (d *Dates) Of(row uint64) uint64 {
	for len(d.queue) > 0 && d.queue[0].next <= row {
		first := d.queue[0]
		if first.next == row {
			return first.version
		}
		first.next = first.rows.From(row)
		heap.Fix(&d.queue, 0)
	}
	return 0
}

type queuedLayer struct {
	version uint64
	rows    *Cursor
	next    uint64
}

// layerQueue is a heap, by each layer's next row.
type layerQueue []*queuedLayer

func (q layerQueue) Len() int           { return len(q) }
func (q layerQueue) Less(i, j int) bool { return q[i].next < q[j].next }
func (q layerQueue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *layerQueue) Push(layer any)    { *q = append(*q, layer.(*queuedLayer)) }

func (q *layerQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
