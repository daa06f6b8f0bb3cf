package frontend

import (
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/codec"
	"github.com/carpooldb/carpool/net"
)

// These are the changes that make and move masks, and what they do to the state.

// deleted is one version: first its rows go, then its rowset is added, and then its definition takes effect.
type deleted struct {
	table           net.TableID
	txn             net.TxnID
	seen            uint64
	label           string
	truncate, force bool
	marks           []marking
	rowset          *net.Rowset
	definition      *net.Table
}

// marking is a mask for the part that begins with firstVersion. It has no versions yet.
type marking struct {
	firstVersion uint64
	mask         core.Mask
}

// rewritten is merged for a part whose rows have new numbers. It brings its own masks.
type rewritten struct{ merged }

func (c *deleted) appendTo(dst []byte) []byte {
	dst = codec.AppendUints(dst, kindDeleted, uint64(c.table), uint64(c.txn), c.seen, codec.Bit(c.truncate), codec.Bit(c.force))
	dst = appendRowset(codec.AppendBytes(dst, c.label), c.rowset)
	dst = codec.AppendUints(dst, uint64(len(c.marks)))
	for _, m := range c.marks {
		dst = appendMask(codec.AppendUints(dst, m.firstVersion), m.mask)
	}
	dst = codec.AppendUints(dst, codec.Bit(c.definition != nil))
	if c.definition != nil {
		dst = appendTable(dst, c.definition)
	}
	return dst
}

func readDeleted(r *codec.Reader) *deleted {
	c := &deleted{
		table: net.TableID(r.Uint()), txn: net.TxnID(r.Uint()), seen: r.Uint(), truncate: r.Uint() == 1, force: r.Uint() == 1,
		label: r.Text(), rowset: readRowset(r),
	}
	for range r.Count() {
		c.marks = append(c.marks, marking{r.Uint(), readMask(r)})
	}
	if r.Uint() == 1 {
		c.definition = readTable(r)
	}
	return c
}

func (c *rewritten) appendTo(dst []byte) []byte {
	return appendMasks(appendPart(codec.AppendUints(dst, kindRewritten, uint64(c.table)), c.part), c.part.Masks)
}

func readRewritten(r *codec.Reader) *rewritten {
	c := &rewritten{merged{net.TableID(r.Uint()), readPart(r)}}
	c.part.Masks = readMasks(r)
	return c
}

func (s *state) delete(c *deleted, e *effect) {
	t := s.tables[c.table]
	v := s.nextVersion(t, e)
	s.nextTxn = c.txn + 1
	if c.truncate {
		t.truncate(Step{Stamp: v, Refills: c.rowset != nil})
	} else {
		t.deletions = append(t.deletions, Marked{v, c.seen})
	}
	parts := slices.Clone(t.parts)
	for _, m := range c.marks {
		i := countUpTo(parts, m.firstVersion-1)
		parts[i].Masks = withMask(parts[i].Masks, m.mask, v)
	}
	s.replaceParts(t, 0, len(parts), parts, e)
	if c.rowset != nil {
		s.addPart(t, core.Part{FirstVersion: v.Version, Version: v.Version, FirstTime: v.Time, Time: v.Time, Rowset: c.rowset})
	}
	if c.definition != nil {
		s.redefine(t, c.definition, v)
	}
	if c.label != "" {
		s.addLabel(t.definition.Database, label{name: c.label, table: c.table, txn: c.txn}, e)
	}
	if c.force {
		t.horizon = v
		t.forced = v.Version
	}
}

// withMask adds a mask of a new version. Unless it is whole, it takes the place of those on the same rows.
func withMask(masks []core.Mask, added core.Mask, v Stamp) (result []core.Mask) {
	added.FirstVersion = v.Version
	added.Version = v.Version
	added.Time = v.Time
	for _, old := range masks {
		if added.Whole() || old.Offset < added.Offset || old.Offset >= added.Offset+added.Rows {
			result = append(result, old)
		} else {
			added.FirstVersion = min(added.FirstVersion, old.FirstVersion)
		}
	}
	return append(result, added)
}

// merge gives a part that keeps the rows' order the masks that its rows have by now.
func (s *state) merge(c *merged, e *effect) {
	t := s.tables[c.table]
	from, to, _ := t.span(c.part.FirstVersion, c.part.Version)
	part := c.part
	var offset int64
	for _, old := range t.parts[from:to] {
		for _, mask := range old.Masks {
			mask.Offset += offset
			part.Masks = append(part.Masks, mask)
		}
		offset += old.Rows()
	}
	e.changed = t
	s.replaceParts(t, from, to, []core.Part{part}, e)
}

func (s *state) rewrite(c *rewritten, e *effect) {
	t := s.tables[c.table]
	from, to, _ := t.span(c.part.FirstVersion, c.part.Version)
	e.changed = t
	s.replaceParts(t, from, to, []core.Part{c.part}, e)
	s.removeDeadParts(t, e)
}

// removeDeadParts takes those of which no kept version has a row.
func (s *state) removeDeadParts(t *table, e *effect) {
	live := slices.DeleteFunc(slices.Clone(t.parts), func(p core.Part) bool { return p.GoneBy(t.horizon.Version) })
	s.replaceParts(t, 0, len(t.parts), live, e)
}

func appendMask(dst []byte, m core.Mask) []byte {
	dst = codec.AppendUints(dst, m.FirstVersion, m.Version, uint64(m.Time), uint64(m.Offset), uint64(m.Rows), uint64(m.Dead), uint64(m.Expired))
	return appendRowset(codec.AppendBytes(dst, m.Data), m.File)
}

func readMask(r *codec.Reader) core.Mask {
	return core.Mask{
		FirstVersion: r.Uint(), Version: r.Uint(), Time: core.Time(r.Uint()), Offset: int64(r.Uint()), Rows: int64(r.Uint()),
		Dead: int64(r.Uint()), Expired: int64(r.Uint()), Data: r.Bytes(), File: readRowset(r),
	}
}

func appendMasks(dst []byte, masks []core.Mask) []byte {
	dst = codec.AppendUints(dst, uint64(len(masks)))
	for _, mask := range masks {
		dst = appendMask(dst, mask)
	}
	return dst
}

func readMasks(r *codec.Reader) (masks []core.Mask) {
	for range r.Count() {
		masks = append(masks, readMask(r))
	}
	return masks
}
