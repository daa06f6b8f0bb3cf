package rowset

import (
	"math"
	"math/big"
	"math/bits"
	"slices"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// rules say how the rows of one key become fewer. Queries merge whatever is left, so it is always right to
// leave two rows as they are.
type rules struct {
	def        *schema.Table
	keys, sums []int
	// sequence, sign and death are positions, or -1. Rows with different deaths stay apart.
	sequence, sign, death int
	// limits has, for each integer or decimal SUM, a size that its column cannot hold.
	limits []value.Cell
	// frozen is set while a kept version reads a SUM as a narrower type, which a total might not fit.
	frozen bool
}

// newRules is for rows with the columns of def, which versions as old as oldest still read.
func newRules(def, oldest *schema.Table) *rules {
	r := &rules{def: def, sequence: -1, death: -1, sign: def.Find(schema.DeleteSign), limits: make([]value.Cell, len(def.Columns))}
	for i := range def.Columns {
		switch c := &def.Columns[i]; {
		case c.Key:
			r.keys = append(r.keys, i)
		case c.ID == def.SequenceColumn:
			r.sequence = i
		case c.Aggregation == schema.Sum:
			r.sums, r.limits[i] = append(r.sums, i), limitOf(c.Type)
			if old := oldest.ByID(c.ID); old != nil && old.Type.String() != c.Type.String() {
				r.frozen = true
			}
		}
	}
	return r
}

func limitOf(t schema.Type) value.Cell {
	limit := new(big.Int)
	switch {
	case t.Kind == schema.Decimal:
		limit.Exp(big.NewInt(10), big.NewInt(int64(t.Precision)), nil)
	case t.Kind == schema.LargeInt:
		return value.Cell{High: math.MaxInt64, Int: -1}
	case t.Kind.IsInteger():
		limit.Lsh(big.NewInt(1), 8<<(t.Kind-schema.TinyInt)-1)
	}
	low := new(big.Int).And(limit, new(big.Int).SetUint64(math.MaxUint64))
	return value.Cell{Int: int64(low.Uint64()), High: limit.Rsh(limit, 64).Int64()}
}

func (r *rules) compare(a, b []value.Cell) int {
	for _, i := range r.keys {
		if order := value.CompareCells(r.def.Columns[i].Type.Kind, &a[i], &b[i]); order != 0 {
			return order
		}
	}
	return 0
}

// replaces reports whether a row of a UNIQUE table wins over an earlier one of its key.
func (r *rules) replaces(later, earlier []value.Cell) bool {
	if r.sequence < 0 {
		return true
	}
	order := value.CompareCells(r.def.Columns[r.sequence].Type.Kind, &later[r.sequence], &earlier[r.sequence])
	if order != 0 {
		return order > 0
	}
	return !IsMarker(later, r.sign) || IsMarker(earlier, r.sign)
}

// IsMarker reports whether a DELETE left the row. sign is the position of the delete sign, or -1.
func IsMarker(row []value.Cell, sign int) bool {
	return sign >= 0 && !row[sign].Null && row[sign].Int == schema.MarkerSign
}

// sum adds two cells of a column, and reports whether the column can hold the total. A FLOAT's is kept as a
// DOUBLE, as a query keeps it.
func (r *rules) sum(column int, a, b value.Cell) (total value.Cell, fits bool) {
	switch kind := r.def.Columns[column].Type.Kind; {
	case a.Null:
		return b, true
	case b.Null:
		return a, true
	case kind == schema.Float || kind == schema.Double:
		total.SetFloat(a.Float() + b.Float())
		size := math.Abs(total.Float())
		return total, size <= math.MaxFloat32 || kind == schema.Double && size <= math.MaxFloat64
	case kind <= schema.BigInt:
		a.High, b.High = a.Int>>63, b.Int>>63
	}
	low, carry := bits.Add64(uint64(a.Int), uint64(b.Int), 0)
	total = value.Cell{Int: int64(low), High: a.High + b.High + int64(carry)}
	if (a.High < 0) == (b.High < 0) && (total.High < 0) != (a.High < 0) {
		return total, false
	}
	high := uint64(total.High)
	if total.High < 0 {
		var borrow uint64
		low, borrow = bits.Sub64(0, low, 0)
		high, _ = bits.Sub64(0, high, borrow)
	}
	limit := &r.limits[column]
	return total, high < uint64(limit.High) || high == uint64(limit.High) && low < uint64(limit.Int)
}

// collapser takes rows in order of key, and of apply order within a key, and hands on fewer that read the same.
// A DUPLICATE table's all pass.
type collapser struct {
	*rules
	emit func(row []value.Cell) error
	// dropDeleted is set if no row that a delete marker would hide can be anywhere else, now or later.
	dropDeleted bool

	holding bool
	// follows says that an earlier row of the held one's key was handed on.
	follows bool
	held    []value.Cell
	texts   [][]byte // what held points into
	totals  []value.Cell
}

func (r *rules) collapser(dropDeleted bool, emit func([]value.Cell) error) *collapser {
	width := len(r.def.Columns)
	return &collapser{
		rules: r, emit: emit, dropDeleted: dropDeleted && r.def.Model == schema.Unique && r.sequence < 0 && r.sign >= 0,
		held: make([]value.Cell, width), texts: make([][]byte, width), totals: make([]value.Cell, width),
	}
}

func (c *collapser) add(row []value.Cell) error {
	if c.def.Model == schema.Duplicate {
		return c.emit(row)
	}
	sameKey := c.holding && c.compare(c.held, row) == 0
	if sameKey && c.absorb(row) {
		return nil
	}
	err := c.flush()
	c.follows = sameKey
	c.holdRow(row)
	return err
}

func (c *collapser) holdRow(row []value.Cell) {
	c.holding = true
	for i := range row {
		c.hold(i, &row[i])
	}
}

func (c *collapser) hold(column int, cell *value.Cell) {
	if c.held[column] = *cell; !cell.Null && c.def.Columns[column].Type.Kind >= schema.Char {
		c.texts[column] = append(c.texts[column][:0], cell.Bytes...)
		c.held[column].Bytes = c.texts[column]
	}
}

// absorb merges a later row of the same key into the one held, if it can.
func (c *collapser) absorb(row []value.Cell) bool {
	if c.death >= 0 && row[c.death].Int != c.held[c.death].Int {
		return false
	}
	if c.def.Model == schema.Unique {
		if c.replaces(row, c.held) {
			c.holdRow(row)
		}
		return true
	}
	for _, i := range c.sums {
		var fits bool
		if c.totals[i], fits = c.sum(i, c.held[i], row[i]); !fits || c.frozen {
			return false
		}
	}
	for i := range row {
		column, held, cell := &c.def.Columns[i], &c.held[i], &row[i]
		take := false
		switch column.Aggregation {
		case schema.Sum:
			*held = c.totals[i]
		case schema.Min:
			take = !cell.Null && (held.Null || value.CompareCells(column.Type.Kind, cell, held) < 0)
		case schema.Max:
			take = value.CompareCells(column.Type.Kind, cell, held) > 0
		case schema.Replace:
			take = true
		case schema.ReplaceIfNotNull:
			take = !cell.Null
		}
		if take {
			c.hold(i, cell)
		}
	}
	return true
}

// flush hands on the row that is held. What a FLOAT cannot hold of its total follows in up to two more rows.
func (c *collapser) flush() error {
	if !c.holding {
		return nil
	}
	c.holding = false
	if c.dropDeleted && !c.follows && !c.held[c.sign].Null && c.held[c.sign].Int != 0 {
		return nil
	}
	for {
		for _, i := range c.sums {
			if c.totals[i].Null = true; c.def.Columns[i].Type.Kind == schema.Float && !c.held[i].Null {
				total := c.held[i].Float()
				c.held[i].SetFloat(float64(float32(total)))
				c.totals[i].SetFloat(total - c.held[i].Float())
				c.totals[i].Null = total == c.held[i].Float()
			}
		}
		if err := c.emit(c.held); err != nil || !slices.ContainsFunc(c.sums, func(i int) bool { return !c.totals[i].Null }) {
			return err
		}
		for _, i := range c.sums {
			c.held[i] = c.totals[i]
		}
	}
}
