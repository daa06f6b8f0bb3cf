package core

import (
	"time"

	"github.com/carpooldb/carpool/net"
)

// Event is one step of the protocol. Kind says which of the other fields are set.
type Event struct {
	Kind EventKind
	// Backend is the backend that the step is at or about.
	Backend net.NodeID
	Table   net.TableID
	Mark    net.Mark
	Txn     net.TxnID
	Version uint64
	// Count is of loads or log entries.
	Count   int
	Bytes   int64
	Elapsed time.Duration
	// Detail is a reason, a label or a name.
	Detail string
	// Block is a load's rows.
	Block net.Block
	Err   error
}

// EventKind is a kind of step.
type EventKind uint8

// Steps of a log. Detail is the log's name.
const (
	LogSynced     EventKind = iota // a batch of Count entries and Bytes took Elapsed
	LogFailed                      // Err; unless the log is closing, the batch will be written again in a fresh segment
	LogTruncated                   // space was released; Bytes remain
	LogTornTail                    // recovery cut Bytes and kept them in the file Detail
	LogRescued                     // recovery copied Count entries that nothing vouched for
	LogOutOfOrder                  // a batch landed before an earlier one
	LogDisowned                    // recovery deleted Count batches past a hole

	// Steps of a backend. Those about a group have its Table, Mark and Txn.

	BackendStarted // it has its epoch, in Mark, and has found Count groups of Bytes to replay
	BackendFailed  // Err; it has stopped for good
	GroupRecovered // the WAL holds Count loads of a group not yet committed
	GroupSkipped   // the WAL holds Count loads that are committed already
	LoadWaited     // a load waits for memory or a transaction id
	LoadJoined     // the load in Block joined a group; Detail is its mode
	LoadLogged     // the load in Block is durable in the WAL
	LoadFellBack   // an async load waits for its commit; Detail is why
	LoadRolledBack // the load in Block left its group before the commit; Detail is its label
	GroupSealed    // Count loads of Bytes, open for Elapsed; Detail is why
	GroupSent      // its Commit is on the way
	GroupCommitted // Count loads of Bytes, Elapsed after the seal
	GroupDiscarded // its table is gone, or no load is left in it
	GroupRebuilt   // Count labels were taken meanwhile
	GroupEvicted   // its rows are now in the WAL only
	GroupReloaded  // its rows were read back
	CommitFailed   // Err, for the Count-th time in a row
	WALReleased    // the group's records are no longer needed

	// Steps of the frontend.

	FrontendRecovered // Count log entries were applied after the checkpoint
	FrontendStarted   // it takes requests
	FrontendFailed    // Err; it has stopped for good
	EpochGranted      // Backend's next epoch, in Mark, is appended to the log
	EpochDurable      // that entry is durable
	CommitLogged      // the group is appended to the log as Version; Detail is its rowset, if it has one
	CommitVisible     // that entry is durable, and readers see Version
	CommitRepeated    // the group is at or below the high-water mark
	CommitFenced      // the sender's epoch is stale
	CommitRefused     // Count of its labels are taken
	CommitHeld        // merges have not caught up with its table
	Precommitted      // a two-phase load is durable
	LabelsExpired     // Count labels were forgotten
	CheckpointWritten // Bytes, in Elapsed
	PartsMerged       // Count parts of Table became a rowset of Bytes, in Elapsed; without the rows dead by Version, if that is set
	RowsetRemoved     // the unused rowset Detail is gone
	StandbyCaughtUp   // it applied Count entries of the leader's
	TablePlaced       // Backend now takes Table's loads
	TableDraining     // Backend must give Table up; Detail is why
	TableAbandoned    // Table goes on without Backend, which is silent and may hold its loads
	TableDrained      // Backend holds no more of Table's loads
	BackendLeft       // Backend is no longer a member
	HistoryExpired    // the horizon of Table, which no commit has moved, is at Version or above
	UpkeepFailed      // Err, in the background work that Detail names; it will be tried again

	// EventKinds counts the kinds above.
	EventKinds
)

var eventNames = [EventKinds]string{
	"log-synced", "log-failed", "log-truncated", "log-torn-tail", "log-rescued", "log-out-of-order", "log-disowned",
	"backend-started", "backend-failed", "group-recovered", "group-skipped", "load-waited", "load-joined",
	"load-logged", "load-fell-back", "load-rolled-back", "group-sealed", "group-sent", "group-committed",
	"group-discarded", "group-rebuilt", "group-evicted", "group-reloaded", "commit-failed", "wal-released",
	"frontend-recovered", "frontend-started", "frontend-failed", "epoch-granted", "epoch-durable",
	"commit-logged", "commit-visible", "commit-repeated",
	"commit-fenced", "commit-refused", "commit-held", "precommitted", "labels-expired", "checkpoint-written", "parts-merged",
	"rowset-removed", "standby-caught-up", "table-placed", "table-draining", "table-abandoned", "table-drained",
	"backend-left", "history-expired", "upkeep-failed",
}

func (k EventKind) String() string { return eventNames[k] }
