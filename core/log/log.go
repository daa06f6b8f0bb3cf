// Package log stores the durable, ordered log behind both the WAL and the commit log: as segment files
// (files.go), or in a remote store such as etcd (remote.go). It also inspects and salvages a log's files.
//
// A Driver only blocks. The backend and the frontend run theirs through core/internal/pipeline, which gathers
// entries into batches and says when each is durable.
package log

import "time"

// Entry is something to log, together with what happens once it is safe.
type Entry interface {
	// Size is about how many bytes AppendTo adds.
	Size() int
	// AppendTo adds at least one byte. It runs off the core's thread, and may run again.
	AppendTo(dst []byte) []byte
	// Durable is called once, in log order.
	Durable()
}

// Visitor receives an entry's sequence number and bytes, off the core's thread. It copies what it keeps.
type Visitor func(seq uint64, data []byte) error

// Driver stores a log. Its methods block. Up to Options.Window calls of Append may run at once, each
// followed by Usage; any other call runs alone.
type Driver interface {
	// Open visits the entries not yet truncated, and makes sure that all of them are durable. After an error, only
	// Close may be called.
	Open(Visitor) (Recovery, error)
	// Append stores entries numbered from first. After an error the same ones are offered again.
	Append(first uint64, entries []Entry, sync bool) error
	// Read visits a bounded run of entries that starts at from, and returns where to go on.
	Read(from uint64, visit Visitor) (next uint64, err error)
	// Truncate makes all entries durable, records that they are, and gives up those below floor.
	Truncate(floor uint64) error
	Usage() Usage
	Close() error
}

// Recovery is what opening a log found.
type Recovery struct {
	// The log holds the entries from Floor up to, and without, Next.
	Floor, Next uint64
	// Rescued counts the entries that nothing vouched for, and that were written again.
	Rescued int
	// TornBytes were cut from the end, and kept in TornFile.
	TornBytes int64
	TornFile  string
	// Disowned counts the batches that had landed past a hole, and were deleted.
	Disowned int
}

// Usage is the space that a log takes.
type Usage struct {
	Bytes int64
	// Free is the room left on its disk, as last measured.
	Free int64
	// Truncating at ReleaseAt or above frees space.
	ReleaseAt uint64
	// Littered means that something could not be removed, and that Truncate will try again.
	Littered bool
}

// Options tune a log.
type Options struct {
	Name string
	// Lazy calls Durable after the write, and syncs only each SettleDelay. A power cut can then lose entries.
	Lazy bool
	// SettleDelay is how long the newest batch may go without a record that vouches for it.
	SettleDelay time.Duration
	RetryDelay  time.Duration
	// A batch of fewer than NoDelayCount entries (any batch, if that is 0) waits SyncDelay for more.
	SyncDelay    time.Duration
	NoDelayCount int
	// Window is how many batches may be unconfirmed at once. Files needs 1.
	Window int
	// A batch is no larger than BatchBytes, unless it is a single entry.
	BatchBytes int
}
