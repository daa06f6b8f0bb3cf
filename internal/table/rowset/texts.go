package rowset

import "hash/maphash"

// texts is a column's strings. One that repeats is kept once. That lets a row group hold several times the rows,
// which then share one dictionary.
type texts struct {
	data []byte
	ends []uint32 // where each entry ends in data
	// entries has the entry of each value, and plainBytes their size if each were written out.
	entries    []int32
	plainBytes int
	// The last fresh entries have not been looked up yet, and may repeat others.
	fresh int
	// slots is a hash table: an entry plus one, under some bits of its hash.
	slots  []uint32
	gaveUp bool
	// touched only keeps the reads in warm from being optimised away.
	touched byte
}

const (
	entryMask = 1<<17 - 1
	_         = uint(entryMask - groupRows) // Each row of a group may need an entry.
	// An entry counts for entryBytes beside its text. A query holds every copy in 2,048 rows of a group, so a repeat
	// counts for what it has beyond freeRepeatBytes.
	entryBytes      = 16
	freeRepeatBytes = 256
	lengthBytes     = 4 // before each string in Parquet's PLAIN encoding
	// lookupBatch values are looked up together. It divides dictionarySample.
	lookupBatch = 64
)

func (t *texts) bytes(entry int) []byte {
	if entry == 0 {
		return t.data[:t.ends[0]]
	}
	return t.data[t.ends[entry-1]:t.ends[entry]]
}

// addText appends a value, and returns how that changes the size of the row group.
func (t *texts) addText(text []byte) int {
	t.plainBytes += lengthBytes + len(text)
	t.entries = append(t.entries, int32(len(t.ends)))
	t.data = append(t.data, text...)
	t.ends = append(t.ends, uint32(len(t.data)))
	if t.fresh++; len(t.entries)%lookupBatch != 0 {
		return entryBytes + len(text)
	}
	return entryBytes + len(text) - t.dropRepeats()
}

// dropRepeats looks up the fresh entries, keeps those that are new, and returns the size that the others counted for.
func (t *texts) dropRepeats() (saved int) {
	count := t.fresh
	if t.fresh = 0; count == 0 || t.gaveUp {
		return 0
	}
	first, entries := len(t.ends)-count, t.entries[len(t.entries)-count:]
	for 2*len(t.ends) >= len(t.slots) {
		t.grow(first)
	}
	var texts [lookupBatch][]byte
	var hashes [lookupBatch]uint64
	for i := range count {
		texts[i] = t.bytes(first + i)
		hashes[i] = maphash.Bytes(textSeed, texts[i])
	}
	t.warm(hashes[:count])
	t.data, t.ends = t.data[:int(t.ends[first])-len(texts[0])], t.ends[:first]
	for i, text := range texts[:count] {
		slot, tag := t.find(text, hashes[i])
		if *slot == 0 {
			t.data = append(t.data, text...) // That moves it down, over none that is still to come.
			t.ends = append(t.ends, uint32(len(t.data)))
			*slot = tag | uint32(len(t.ends))
		} else {
			saved += entryBytes + len(text) - max(4, len(text)-freeRepeatBytes)
		}
		entries[i] = int32(*slot&entryMask - 1)
	}
	if len(t.entries) == dictionarySample {
		t.gaveUp = !t.repeats() && seldomRepeats(len(t.ends), groupRows/repeatsForDictionary)
	}
	return saved
}

// warm reads what the lookups will. On a busy server other work keeps pushing the dictionary out of the cache, and
// a lookup by itself would wait for three misses in a row. Here those of a whole batch overlap.
func (t *texts) warm(hashes []uint64) {
	var entries [lookupBatch]uint32
	for i, hash := range hashes {
		entries[i] = max(t.slots[hash&uint64(len(t.slots)-1)]&entryMask, 1) - 1
	}
	var touched byte
	for _, entry := range entries[:len(hashes)] {
		if text := t.bytes(int(entry)); len(text) > 0 {
			touched += text[0] + text[len(text)-1]
		}
	}
	t.touched = touched
}

// find returns the slot that has a text, or the empty one where it belongs.
func (t *texts) find(text []byte, hash uint64) (slot *uint32, tag uint32) {
	tag = uint32(hash>>32) &^ entryMask
	for at, mask := hash, uint64(len(t.slots)-1); ; at++ {
		slot = &t.slots[at&mask]
		if *slot == 0 || *slot&^entryMask == tag && string(t.bytes(int(*slot&entryMask-1))) == string(text) {
			return slot, tag
		}
	}
}

// grow makes a larger table of the first entries.
func (t *texts) grow(known int) {
	const fewestSlots = 16
	t.slots = append(t.slots[:0], make([]uint32, max(4*len(t.slots), fewestSlots))...)
	for entry := range known {
		text := t.bytes(entry)
		slot, tag := t.find(text, maphash.Bytes(textSeed, text))
		*slot = tag | uint32(entry+1)
	}
}

// repeats reports whether a dictionary takes under half the bytes. So a plain page is never much larger than
// what the column holds.
func (t *texts) repeats() bool { return 2*(len(t.data)+lengthBytes*len(t.ends)) < t.plainBytes }

func (t *texts) room() int { return cap(t.data) + 4*(cap(t.ends)+cap(t.entries)+cap(t.slots)) }

func (t *texts) reset() {
	*t = texts{data: t.data[:0], ends: t.ends[:0], entries: t.entries[:0], slots: t.slots[:0]}
}
