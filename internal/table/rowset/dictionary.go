package rowset

import (
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/parquet-go/parquet-go/format"
)

// Entries are numbered in order of appearance, so the seeds have no effect on a file.
var (
	textSeed   = maphash.MakeSeed()
	numberSeed = rand.Uint64() | 1
)

const (
	// A dictionary of numbers pays when they occur this often on average.
	repeatsForDictionary = 4
	// A column whose first values seldom repeat is given up early.
	dictionarySample = 2048
)

// seldomRepeats guesses, from the distinct values in a sample, whether the column has more than limit.
func seldomRepeats(distinct, limit int) bool {
	// Among n values drawn from d, about n*n/2d are repeats.
	return 2*(dictionarySample-distinct)*limit < dictionarySample*dictionarySample
}

// dictionary lists a column's distinct cells, and has each value's place in that list.
type dictionary struct{ cells, entries []int32 }

// dictionaries finds the dictionary of one column after another, in the same memory.
type dictionaries struct {
	dictionary
	numbers []int64 // of the cells
	slots   []int32 // a hash table of entries, plus one
}

// of returns a column's dictionary, valid until the next call, and reports whether to use it.
func (d *dictionaries) of(c *column) (dictionary, bool) {
	d.cells = d.cells[:0]
	if !c.isText {
		pays := d.findNumbers(c)
		return d.dictionary, pays
	}
	if !c.repeats() {
		return dictionary{}, false
	}
	for entry := range c.ends {
		d.cells = append(d.cells, int32(entry))
	}
	return dictionary{d.cells, c.entries}, true
}

func (d *dictionaries) findNumbers(c *column) bool {
	limit, wide := len(c.ints)/repeatsForDictionary, c.storesBytes()
	if limit < 2 || c.physical == format.Boolean {
		return false
	}
	if c.physical <= format.Int64 && slices.IsSorted(c.ints) {
		return false // Deltas are smaller.
	}
	slotBits := 1 + bits.Len(uint(limit))
	d.slots = append(d.slots[:0], make([]int32, 1<<slotBits)...)
	d.numbers, d.entries = d.numbers[:0], slices.Grow(d.entries[:0], len(c.ints))[:len(c.ints)]
	for i, n := range c.ints {
		if i == dictionarySample && seldomRepeats(len(d.cells), limit) {
			return false
		}
		hash := scatter(uint64(n))
		if wide {
			hash = scatter(hash + uint64(c.highs[i]))
		}
		at := int(hash) & (len(d.slots) - 1)
		for d.slots[at] != 0 && (d.numbers[d.slots[at]-1] != n || wide && c.highs[d.cells[d.slots[at]-1]] != c.highs[i]) {
			at = (at + 1) & (len(d.slots) - 1)
		}
		if d.slots[at] == 0 {
			if len(d.cells) == limit {
				return false
			}
			d.cells, d.numbers = append(d.cells, int32(i)), append(d.numbers, n)
			d.slots[at] = int32(len(d.cells))
		}
		d.entries[i] = d.slots[at] - 1
	}
	return true
}

// scatter hashes a number. It multiplies twice, since one product keeps the pattern of evenly spaced numbers.
func scatter(n uint64) uint64 {
	high, low := bits.Mul64(n, numberSeed)
	high, low = bits.Mul64(high^low, numberSeed)
	return high ^ low
}
