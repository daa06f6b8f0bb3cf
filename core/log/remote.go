package log

import (
	"errors"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/carpooldb/carpool/core/internal/codec"
)

// KV is a linearizable remote store, such as etcd, that holds a term, a floor, and values under numbered
// keys. All three start at zero or empty. Its methods block and may run concurrently. An update whose call
// failed may still be applied, at any later time.
type KV interface {
	Head() (term, floor uint64, err error)
	// Scan returns the next few pairs whose keys are from or above, ascending. None means that there are no more.
	Scan(from uint64) ([]Pair, error)
	// Apply does all of an update in one transaction, if its guards hold.
	Apply(Update) (applied bool, err error)
}

// Pair is a key and its value.
type Pair struct {
	Key   uint64
	Value []byte
}

// Update is a guarded change of a KV. A field that is zero does nothing.
type Update struct {
	// IfTerm must be the store's term. It is always checked.
	IfTerm  uint64
	SetTerm uint64
	// SetFloor also deletes the keys below it. It is a guard too: the store's floor must be lower.
	SetFloor uint64
	// DeleteFrom deletes that key and all above it.
	DeleteFrom uint64
	Put        Pair
}

// ErrDeposed means that another process has opened the log, and that this one can never write it again.
var ErrDeposed = errors.New("another frontend has taken over the commit log")

// remote is the Driver over a KV, as tla/RemoteLog.tla specifies it. Every write is guarded by the term
// that Open took, so fencing needs no lease and no clock.
//
// A batch is one value, under the number of its last entry, so that deleting the keys below a floor never
// takes an entry above it:
//
//	format | first seq | count | each entry | CRC32C of all before it (4 bytes)
type remote struct {
	kv          KV
	window      int
	term, floor uint64
}

const batchFormat = 1

// Remote returns the driver for the log in kv. No writer of that log may have a larger Options.Window.
func Remote(kv KV, window int) Driver { return &remote{kv: kv, window: window} }

func (r *remote) Open(visit Visitor) (Recovery, error) {
	term, _, err := r.kv.Head()
	if err != nil {
		return Recovery{}, err
	}
	if err := r.apply(Update{IfTerm: term, SetTerm: term + 1}); err != nil {
		return Recovery{}, err
	}
	// The earlier writer may have moved the floor up to the moment of the claim.
	_, r.floor, err = r.kv.Head()
	if err != nil {
		return Recovery{}, err
	}
	found := Recovery{Floor: max(r.floor, 1)}
	var beyond int
	found.Next, beyond, err = r.scan(found.Floor, visit)
	if err != nil {
		return found, err
	}
	// The missing batch was in flight too, so a crash leaves less than a window of them behind it.
	if beyond >= r.window {
		// A later writer's appends and truncation look like that as well.
		if err := r.apply(Update{IfTerm: term + 1}); err != nil {
			return found, err
		}
		return found, &CorruptionError{"the remote commit log", int(found.Next), "that entry is missing, and too many follow it"}
	}
	found.Disowned = beyond
	// The term moves again, so that a late copy of this deletion cannot take new entries.
	r.term = term + 2
	return found, r.apply(Update{IfTerm: term + 1, SetTerm: r.term, DeleteFrom: found.Next})
}

// scan visits the entries from next up to the first hole, and counts the batches past it.
func (r *remote) scan(next uint64, visit Visitor) (hole uint64, beyond int, err error) {
	for from := next; beyond < r.window; {
		pairs, err := r.kv.Scan(from)
		if err != nil || len(pairs) == 0 {
			return next, beyond, err
		}
		for _, pair := range pairs {
			first, entries, err := parseBatch(pair)
			if err != nil {
				return next, beyond, err
			}
			from = pair.Key + 1
			if first > next {
				beyond++
				continue
			}
			for _, entry := range entries[next-first:] {
				if err := visit(next, entry); err != nil {
					return next, beyond, fmt.Errorf("entry %d of the remote commit log: %w", next, err)
				}
				next++
			}
		}
	}
	return next, beyond, nil
}

func parseBatch(pair Pair) (first uint64, entries [][]byte, err error) {
	end := len(pair.Value) - crc32.Size
	damaged := &CorruptionError{"the remote commit log", int(pair.Key), "the batch that ends with that entry is damaged"}
	if end < 0 || le.Uint32(pair.Value[end:]) != crc32.Checksum(pair.Value[:end], castagnoli) {
		return 0, nil, damaged
	}
	reader := codec.NewReader(pair.Value[:end], "remote log batch", batchFormat)
	first = reader.Uint()
	for range reader.Count() {
		entries = append(entries, reader.View())
	}
	err = reader.Close()
	if err == nil && first+uint64(len(entries)) != pair.Key+1 {
		err = damaged
	}
	return first, entries, err
}

func (r *remote) apply(update Update) error {
	applied, err := r.kv.Apply(update)
	if err == nil && !applied {
		return ErrDeposed
	}
	return err
}

func (r *remote) Append(first uint64, entries []Entry, _ bool) error {
	value := codec.AppendUints(nil, batchFormat, first, uint64(len(entries)))
	var scratch []byte
	for _, entry := range entries {
		scratch = entry.AppendTo(scratch[:0])
		value = codec.AppendBytes(value, scratch)
	}
	value = le.AppendUint32(value, crc32.Checksum(value, castagnoli))
	return r.apply(Update{IfTerm: r.term, Put: Pair{first + uint64(len(entries)) - 1, value}})
}

// Read needs no Open, so a standby can follow the log with it: entries before the first hole are never disowned.
func (r *remote) Read(from uint64, visit Visitor) (uint64, error) {
	next, _, err := r.scan(from, visit)
	if err != nil || next > from {
		return next, err
	}
	_, floor, err := r.kv.Head()
	if err == nil && floor > from {
		err = fmt.Errorf("entry %d of the remote commit log has been truncated", from)
	}
	return next, err
}

func (r *remote) Truncate(floor uint64) error {
	if floor <= max(r.floor, 1) {
		return nil
	}
	err := r.apply(Update{IfTerm: r.term, SetFloor: floor})
	if errors.Is(err, ErrDeposed) {
		// An earlier try, whose call failed, may have moved the floor after all.
		err = r.apply(Update{IfTerm: r.term})
	}
	if err == nil {
		r.floor = floor
	}
	return err
}

func (r *remote) Usage() Usage { return Usage{Free: math.MaxInt64, ReleaseAt: math.MaxUint64} }
func (r *remote) Close() error { return nil }
