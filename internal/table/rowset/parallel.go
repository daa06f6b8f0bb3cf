package rowset

import (
	"bytes"
	"cmp"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/carpooldb/carpool/net"
)

// A table commits one group at a time, so encoding it on one core would cap the table's rate, and delay a flush.

// helpers has a place for each goroutine that may encode beside the writers' own, over all rowsets.
var helpers = make(chan struct{}, min(runtime.GOMAXPROCS(0), 4)-1)

// takeHelpers takes the places that are free, up to most.
func takeHelpers(most int) (taken int) {
	for ; taken < most; taken++ {
		select {
		case helpers <- struct{}{}:
		default:
			return taken
		}
	}
	return taken
}

// shareBytes of blocks make about one row group.
const shareBytes = 8 << 20

// cutIntoShares cuts blocks into runs of about one size. The cuts depend on nothing else, so nor do a file's bytes.
func cutIntoShares(blocks []net.Block) (shares [][]net.Block) {
	weight := func(b net.Block) int64 { return max(int64(len(b.Data)), b.Rows*shareBytes/groupRows) }
	var total, taken int64
	for _, b := range blocks {
		total += weight(b)
	}
	count, start := total/shareBytes+1, 0
	for i, b := range blocks {
		if taken += weight(b); taken*count >= total*int64(len(shares)+1) || i == len(blocks)-1 {
			shares, start = append(shares, blocks[start:i+1]), i+1
		}
	}
	return shares
}

// addInParallel adds blocks to a file that has no version column.
func (w *rowWriter) addInParallel(blocks []net.Block) error {
	for shares := cutIntoShares(blocks); len(shares) > 0; {
		if err := w.file.endGroup(nil); err != nil {
			return err
		}
		count := 1 + takeHelpers(len(shares)-1)
		err := w.addSideBySide(shares[0], shares[1:count])
		for range count - 1 {
			<-helpers
		}
		if shares = shares[count:]; err != nil {
			return err
		}
	}
	return nil
}

func (w *rowWriter) addSideBySide(first []net.Block, later [][]net.Block) error {
	var running errgroup.Group
	others, outputs := make([]*rowWriter, len(later)), make([]bytes.Buffer, len(later))
	for i, share := range later {
		others[i] = newRowWriter(&outputs[i], w.def, false)
		running.Go(func() error {
			if err := others[i].addBlocks(Commit{}, share...); err != nil {
				return err
			}
			return others[i].file.endGroup(nil)
		})
	}
	err := cmp.Or(w.addBlocks(Commit{}, first...), running.Wait())
	for i := 0; err == nil && i < len(others); i++ {
		err = w.file.takeOver(others[i].file, outputs[i].Bytes())
	}
	return err
}

// takeOver adds the row groups that another writer has written, and ends that writer.
func (f *fileWriter) takeOver(other *fileWriter, written []byte) error {
	if err := f.endGroup(nil); err != nil {
		return err
	}
	for i := range f.columns {
		c := &other.columns[i]
		if f.columns[i].stats.Nulls += c.stats.Nulls; !c.least.Null {
			f.columns[i].widenBounds(c.least, c.greatest)
		}
	}
	for _, group := range other.footer.RowGroups {
		chunks, err := f.copyChunks(bytes.NewReader(written), group)
		if err == nil {
			err = f.endGroup(chunks)
		}
		if err != nil {
			return err
		}
	}
	other.recycle()
	return nil
}
