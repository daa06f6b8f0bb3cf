package load

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// Rows wait for their commit as pieces of a block: in memory while the load is small and the budget has room,
// and after that in a temporary file. They become Parquet only once the last has arrived. So a slow client
// holds neither a Parquet writer's memory nor anything that another client waits for, and a statement can be
// taken back at any size.

const (
	// pieceBytes is also what each writer may hold outside the budget.
	pieceBytes = 32 << 10
	// pieceRoom leaves space for the row that ends a piece.
	pieceRoom = pieceBytes + 8<<10
)

// budget bounds the memory of all writers together. Nobody waits for its bytes.
type budget struct {
	// loadBytes is the largest load that is submitted as a block.
	loadBytes int64
	// Loads that are still arriving may take arrivingBytes. Complete ones may go on to totalBytes, so that
	// stalled clients cannot force the others into rowsets.
	arrivingBytes, totalBytes int64
	used                      atomic.Int64
	// rowsets has a place for each load that is being made into a rowset.
	rowsets chan struct{}
}

var processBudget = &budget{loadBytes: 16 << 20, arrivingBytes: 40 << 20, totalBytes: 64 << 20, rowsets: make(chan struct{}, 3)}

func (b *budget) take(bytes, limit int64) bool {
	for {
		used := b.used.Load()
		if used+bytes > limit {
			return false
		}
		if b.used.CompareAndSwap(used, used+bytes) {
			return true
		}
	}
}

var pieceBuffers = sync.Pool{New: func() any { return new([pieceRoom]byte) }}

func recycle(data []byte) {
	if cap(data) == pieceRoom {
		pieceBuffers.Put((*[pieceRoom]byte)(data[:pieceRoom]))
	}
}

// piece is a block of some of a load's rows.
type piece struct {
	data        []byte // nil if it is in the file
	offset      int64  // in the file
	bytes, rows int
}

// spool holds the rows of one load.
type spool struct {
	store  *rowset.Store
	budget *budget

	pieces   []piece
	parked   int64 // the bytes in pieces
	reserved int64 // taken from the budget
	file     afero.File
	fileEnd  int64

	open   []byte // the piece being filled
	rows   int    // in it
	layout *block.Layout
}

func (s *spool) add(layout *block.Layout, row []value.Cell) error {
	if s.layout != layout {
		s.open, s.layout = append(s.open, layout.Header()...), layout
	}
	s.open = layout.AppendRow(s.open, row)
	if s.rows++; len(s.open) < pieceBytes+len(layout.Header()) {
		return nil
	}
	return s.park()
}

func (s *spool) size() int64 { return s.parked + int64(len(s.open)) }

// park closes the open piece.
func (s *spool) park() error {
	closed := piece{bytes: len(s.open), rows: s.rows}
	if room := int64(cap(s.open)); s.size() <= s.budget.loadBytes && s.budget.take(room, s.budget.arrivingBytes) {
		s.reserved += room
		closed.data, s.open = s.open, pieceBuffers.Get().(*[pieceRoom]byte)[:]
	} else {
		if err := s.writeOut(&closed, s.open); err != nil {
			return err
		}
		// A load that has had to use the disk leaves its memory to those that may yet do without.
		for i := 0; s.reserved > 0; i++ {
			if p := &s.pieces[i]; p.data != nil {
				if err := s.writeOut(p, p.data[:p.bytes]); err != nil {
					return err
				}
				s.release(p)
			}
		}
	}
	s.pieces = append(s.pieces, closed)
	s.parked += int64(closed.bytes)
	s.emptyOpen()
	return nil
}

func (s *spool) writeOut(p *piece, data []byte) (err error) {
	if s.file == nil {
		if s.file, err = s.store.Spool(); err != nil {
			return err
		}
	}
	_, err = s.file.WriteAt(data, s.fileEnd)
	p.offset, s.fileEnd = s.fileEnd, s.fileEnd+int64(len(data))
	return err
}

func (s *spool) release(p *piece) {
	if p.data != nil {
		s.reserved -= int64(cap(p.data))
		s.budget.used.Add(-int64(cap(p.data)))
		recycle(p.data)
		p.data = nil
	}
}

func (s *spool) emptyOpen() {
	if s.open, s.rows, s.layout = s.open[:0], 0, nil; cap(s.open) > pieceRoom {
		s.open = nil
	}
}

// position is a place between two rows.
type position struct{ pieces, bytes, rows int }

func (s *spool) position() position { return position{len(s.pieces), len(s.open), s.rows} }

// truncate drops the rows after a position.
func (s *spool) truncate(to position) {
	if to.pieces == len(s.pieces) {
		s.open, s.rows, s.layout = s.open[:to.bytes], to.rows, nil
		return
	}
	// The piece that was open then has been closed, so it stays closed, and shorter.
	for i := to.pieces; i < len(s.pieces); i++ {
		if s.parked -= int64(s.pieces[i].bytes); i > to.pieces {
			s.release(&s.pieces[i])
		}
	}
	s.pieces = s.pieces[:to.pieces+1]
	s.pieces[to.pieces].bytes, s.pieces[to.pieces].rows = to.bytes, to.rows
	s.parked += int64(to.bytes)
	s.emptyOpen()
}

// clear drops everything, and gives back all but a small buffer.
func (s *spool) clear() {
	for i := range s.pieces {
		s.release(&s.pieces[i])
	}
	if s.file != nil {
		_ = s.file.Close() // Nothing in it is wanted.
	}
	s.pieces, s.parked, s.file, s.fileEnd = nil, 0, nil, 0
	if s.emptyOpen(); cap(s.open) == pieceRoom {
		recycle(s.open)
		s.open = nil
	}
}

// appendPiece appends a piece's bytes to dst.
func (s *spool) appendPiece(dst []byte, p *piece) ([]byte, error) {
	if p.data != nil || p.bytes == 0 {
		return append(dst, p.data[:p.bytes]...), nil
	}
	start := len(dst)
	dst = append(dst, make([]byte, p.bytes)...)
	if n, err := s.file.ReadAt(dst[start:], p.offset); n < p.bytes {
		return nil, fmt.Errorf("read back the rows: %w", err)
	}
	return dst, nil
}

// reserveBlock reports whether the load may be joined into one block. If so, the caller gives reserved back to the
// budget once the node has the block in its own account.
func (s *spool) reserveBlock() (reserved int64, ok bool) {
	if len(s.pieces) == 0 {
		return 0, true
	}
	return s.size(), s.size() <= s.budget.loadBytes && s.budget.take(s.size(), s.budget.totalBytes)
}

func (s *spool) join() (data []byte, err error) {
	if len(s.pieces) == 0 {
		return bytes.Clone(s.open), nil // Unlike make, this does not clear the memory first.
	}
	data = make([]byte, 0, s.size())
	for i := range s.pieces {
		if data, err = s.appendPiece(data, &s.pieces[i]); err != nil {
			return nil, err
		}
	}
	return append(data, s.open...), nil
}

// writeRowset writes all rows to out, and finishes it.
func (s *spool) writeRowset(ctx context.Context, out *rowset.Writer) (net.Rowset, error) {
	defer out.Abort()
	var data []byte
	for i := range s.pieces {
		if ctx.Err() != nil {
			return net.Rowset{}, context.Cause(ctx)
		}
		var err error
		if data, err = s.appendPiece(data[:0], &s.pieces[i]); err == nil {
			err = out.Append(net.Block{Rows: int64(s.pieces[i].rows), Data: data})
		}
		if err != nil {
			return net.Rowset{}, err
		}
	}
	if err := out.Append(net.Block{Rows: int64(s.rows), Data: s.open}); err != nil {
		return net.Rowset{}, err
	}
	return out.Finish()
}
