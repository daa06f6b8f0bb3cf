package frontend

import (
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/codec"
	"github.com/carpooldb/carpool/net"
)

// These are the fields that log entries and checkpoints share.

func appendTable(dst []byte, t *net.Table) []byte {
	dst = codec.AppendUints(dst, uint64(t.ID), uint64(t.Database), t.Revision,
		uint64(t.Grouping.Interval), uint64(t.Grouping.Bytes), codec.Bit(t.Grouping.Adaptive), uint64(t.Grouping.Backends),
		uint64(t.Retention), codec.Bit(t.Keyed))
	return codec.AppendBytes(codec.AppendBytes(dst, t.Name), t.Schema)
}

func readTable(r *codec.Reader) *net.Table {
	return &net.Table{
		ID: net.TableID(r.Uint()), Database: net.DatabaseID(r.Uint()), Revision: r.Uint(),
		Grouping: net.Grouping{
			Interval: time.Duration(r.Uint()), Bytes: int64(r.Uint()), Adaptive: r.Uint() == 1, Backends: int(r.Uint()),
		},
		Retention: time.Duration(r.Uint()), Keyed: r.Uint() == 1, Name: r.Text(), Schema: r.Bytes(),
	}
}

func readMoment(r *codec.Reader) moment { return moment{time.Duration(r.Uint()), core.Time(r.Uint())} }

func readMark(r *codec.Reader) net.Mark { return net.Mark{Epoch: uint32(r.Uint()), Group: r.Uint()} }

func appendBlocks(dst []byte, blocks []net.Block) []byte {
	dst = codec.AppendUints(dst, uint64(len(blocks)))
	for _, block := range blocks {
		dst = codec.AppendBytes(codec.AppendUints(dst, uint64(block.Rows)), block.Data)
	}
	return dst
}

func readBlocks(r *codec.Reader) (blocks []net.Block) {
	for range r.Count() {
		blocks = append(blocks, net.Block{Rows: int64(r.Uint()), Data: r.Bytes()})
	}
	return blocks
}

// appendRowset writes an empty name for none.
func appendRowset(dst []byte, rowset *net.Rowset) []byte {
	if rowset == nil {
		return codec.AppendBytes(dst, "")
	}
	dst = codec.AppendUints(codec.AppendBytes(dst, rowset.Name), uint64(rowset.Rows), uint64(rowset.Bytes))
	return codec.AppendBytes(dst, rowset.Stats)
}

func readRowset(r *codec.Reader) *net.Rowset {
	name := r.Text()
	if name == "" {
		return nil
	}
	return &net.Rowset{Name: name, Rows: int64(r.Uint()), Bytes: int64(r.Uint()), Stats: r.Bytes()}
}

func appendPart(dst []byte, part core.Part) []byte {
	dst = codec.AppendUints(dst, part.FirstVersion, part.Version, uint64(part.FirstTime), uint64(part.Time), codec.Bit(part.Collapsed))
	return appendRowset(appendBlocks(dst, part.Blocks), part.Rowset)
}

func readPart(r *codec.Reader) core.Part {
	return core.Part{
		FirstVersion: r.Uint(), Version: r.Uint(), FirstTime: core.Time(r.Uint()), Time: core.Time(r.Uint()), Collapsed: r.Uint() == 1,
		Blocks: readBlocks(r), Rowset: readRowset(r),
	}
}

func appendStamps(dst []byte, stamps ...Stamp) []byte {
	for _, stamp := range stamps {
		dst = codec.AppendUints(dst, stamp.Version, uint64(stamp.Time))
	}
	return dst
}

func readStamp(r *codec.Reader) Stamp { return Stamp{r.Uint(), core.Time(r.Uint())} }

func appendTimeline(dst []byte, t timeline) []byte {
	dst = codec.AppendUints(appendStamps(dst, t.newest, t.horizon), t.truncated, t.floor, uint64(len(t.stops)))
	dst = codec.AppendUints(appendStamps(dst, t.stops...), uint64(len(t.steps)))
	for _, step := range t.steps {
		dst = codec.AppendUints(appendStamps(dst, step.Stamp), codec.Bit(step.Before != nil))
		if step.Before != nil {
			dst = appendTable(dst, step.Before)
		}
	}
	return dst
}

func readTimeline(r *codec.Reader) timeline {
	t := timeline{newest: readStamp(r), horizon: readStamp(r), truncated: r.Uint(), floor: r.Uint()}
	for range r.Count() {
		t.stops = append(t.stops, readStamp(r))
	}
	for range r.Count() {
		step := Step{Stamp: readStamp(r)}
		if r.Uint() == 1 {
			step.Before = readTable(r)
		}
		t.steps = append(t.steps, step)
	}
	return t
}

func readDatabase(r *codec.Reader) net.Database {
	return net.Database{ID: net.DatabaseID(r.Uint()), Name: r.Text()}
}

func appendPlacement(dst []byte, p net.Placement) []byte {
	dst = codec.AppendUints(dst, uint64(len(p.Owners)), uint64(len(p.Draining)))
	for _, backend := range p.Holders() {
		dst = codec.AppendUints(dst, uint64(backend))
	}
	return dst
}

func readPlacement(r *codec.Reader) net.Placement {
	backends := func(count int) (ids []net.NodeID) {
		for range count {
			ids = append(ids, net.NodeID(r.Uint()))
		}
		return ids
	}
	owners, draining := r.Count(), r.Count()
	return net.Placement{Owners: backends(owners), Draining: backends(draining)}
}
