package rowset

import (
	"bytes"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go/format"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// maxBoundBytes is the longest string that statistics hold.
const maxBoundBytes = 64

// summarize returns the row group's statistics, and adds them to the file's.
func (c *column) summarize() format.Statistics {
	summary := format.Statistics{NullCount: int64(len(c.present) - c.count())}
	c.stats.Nulls += summary.NullCount
	kind := c.stats.Type.Kind
	if c.count() == 0 || kind > schema.String {
		return summary
	}
	low, high := c.extremes()
	// One byte past the limit shows that the string is cut.
	keep := func(cell value.Cell) value.Cell {
		cell.Bytes = bytes.Clone(cell.Bytes[:min(len(cell.Bytes), maxBoundBytes+1)])
		return cell
	}
	least, greatest := keep(c.cell(low)), keep(c.cell(high))
	c.widenBounds(least, greatest)
	switch {
	case kind == schema.LargeInt: // Readers would order its digits as text.
	case !c.isText:
		summary.MinValue, summary.MaxValue = c.appendPlain(nil, low), c.appendPlain(nil, high)
	case len(least.Bytes) <= maxBoundBytes && len(greatest.Bytes) <= maxBoundBytes:
		summary.MinValue, summary.MaxValue = append([]byte{}, least.Bytes...), append([]byte{}, greatest.Bytes...)
	}
	return summary
}

func (c *column) widenBounds(least, greatest value.Cell) {
	kind := c.stats.Type.Kind
	if c.least.Null || value.CompareCells(kind, &least, &c.least) < 0 {
		c.least = least
	}
	if value.CompareCells(kind, &greatest, &c.greatest) > 0 {
		c.greatest = greatest
	}
}

// extremes returns which cells are the least and the greatest.
func (c *column) extremes() (low, high int) {
	if c.physical == format.Int32 || c.physical == format.Int64 {
		least, greatest := c.ints[0], c.ints[0]
		for i, n := range c.ints {
			if n < least {
				least, low = n, i
			} else if n > greatest {
				greatest, high = n, i
			}
		}
		return low, high
	}
	least, greatest := c.cell(0), c.cell(0)
	for i := range max(len(c.ints), len(c.ends)) {
		if cell := c.cell(i); value.CompareCells(c.stats.Type.Kind, &cell, &least) < 0 {
			least, low = cell, i
		} else if value.CompareCells(c.stats.Type.Kind, &cell, &greatest) > 0 {
			greatest, high = cell, i
		}
	}
	return low, high
}

// finalStats returns the statistics of the whole file.
func (c *column) finalStats() ColumnStats {
	stats := c.stats
	switch {
	case c.least.Null:
	case c.isText:
		stats.Min, stats.Max = new(string(value.Cut(c.least.Bytes, maxBoundBytes))), upperBound(c.greatest.Bytes)
	default:
		stats.Min = new(string(value.AppendCanonical(nil, &stats.Type, &c.least)))
		stats.Max = new(string(value.AppendCanonical(nil, &stats.Type, &c.greatest)))
	}
	return stats
}

// upperBound returns a short text that is not below text, or nil if there is none.
func upperBound(text []byte) *string {
	if len(text) <= maxBoundBytes {
		return new(string(text))
	}
	for text = value.Cut(text, maxBoundBytes); len(text) > 0; {
		last, size := utf8.DecodeLastRune(text)
		if text = text[:len(text)-size]; utf8.ValidRune(last + 1) {
			return new(string(text) + string(last+1))
		}
	}
	return nil
}
