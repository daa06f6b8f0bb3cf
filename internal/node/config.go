package node

import (
	iofs "io/fs"
	"math"
	"math/rand/v2"
	"time"

	"golang.org/x/sys/unix"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// Config is what an operator can set. Start from DefaultConfig.
type Config struct {
	DataDir string
	// WALDirs defaults to the folder wal in DataDir.
	WALDirs []string
	// Each WAL directory may hold WALLimitBytes or, if that is 0, WALLimitShare of its disk's free space.
	// A share has a floor, for a disk that is nearly full.
	WALLimitBytes int64
	WALLimitShare float64
	// DiskReserve is the room at which loads stop. With 0 it follows from the disk's size.
	DiskReserve int64

	MemoryLimit, InlineMaxBytes         int64
	RowsetWriters, Replayers            int
	ReplayRetries                       int
	ReplayRetryInterval, ReplayRetryMax time.Duration
	WaitForCommit                       bool
	// WALSyncInterval syncs the WAL each second, and not before each reply.
	WALSyncInterval  bool
	SyncDelay        time.Duration
	SyncNoDelayCount int
	LabelKeep        time.Duration
	LabelLimit       int

	// Observe, if set, hears of each step. It runs under the core's lock, so it must be quick.
	Observe func(core.Event)
	// TuneFrontend is for tests that need merges of a few rows. It may be nil.
	TuneFrontend func(*frontend.Config)
}

// DefaultConfig returns the documented defaults.
func DefaultConfig(dataDir string) Config {
	return Config{
		DataDir: dataDir, WALLimitShare: 0.1, MemoryLimit: 64 << 20, InlineMaxBytes: 256 << 10,
		RowsetWriters: 10, Replayers: 10,
		ReplayRetries: 10, ReplayRetryInterval: 5 * time.Second, ReplayRetryMax: 30 * time.Minute,
		LabelKeep: 72 * time.Hour, LabelLimit: 1_000_000,
	}
}

const (
	retryInterval  = time.Second
	silenceLimit   = 5 * time.Second
	maxSegmentSize = 16 << 20
	minSegmentSize = 4 << 10
	inlineLimit    = 32 << 20
)

var peerTimes = peer.Times{
	Patience: 15 * time.Second, Pause: 200 * time.Millisecond, Decision: 2 * time.Minute, Spread: silenceLimit,
	PinLease: time.Minute, AwaitVersion: 5 * time.Second,
}

// Directories places the data directory and the WALs on the machine's own disks.
func (c Config) Directories() datadir.Config {
	return datadir.Config{
		Disk: fs.OS(), Random: rand.Uint64, DiskSize: diskSize, DataDir: c.DataDir, WALDirs: c.WALDirs,
		WALLimitBytes: c.WALLimitBytes, WALLimitShare: c.WALLimitShare, SegmentSize: maxSegmentSize,
	}
}

func diskSize(dir string) (int64, error) {
	var disk unix.Statfs_t
	if err := unix.Statfs(dir, &disk); err != nil {
		return 0, &iofs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return int64(disk.Blocks * uint64(disk.Bsize)), nil
}

func (c Config) resolve() (Config, error) {
	resolved, err := c.Directories().Resolve()
	c.DataDir, c.WALDirs = resolved.DataDir, resolved.WALDirs
	return c, err
}

func (c Config) log(name string) log.Options {
	return log.Options{
		Name: name, SettleDelay: time.Second, RetryDelay: retryInterval,
		SyncDelay: c.SyncDelay, NoDelayCount: c.SyncNoDelayCount, Window: 1, BatchBytes: 8 << 20,
	}
}

func (c Config) frontend(disk fs.Disk, store core.Store, segmentSize int) frontend.Config {
	logDir := datadir.LogDir(c.DataDir)
	config := frontend.Config{
		Driver: log.Files(disk, logDir, segmentSize, rand.Uint64()), Log: c.log(logDir), MaxEntryBytes: 16 << 20,
		Checkpoints: core.Dir(disk, datadir.FrontendDir(c.DataDir)), Store: yieldingStore{store},
		SilenceLimit: silenceLimit, BalanceInterval: time.Minute,
		RetryInterval: retryInterval, FlushSends: 100,
		LabelKeep: c.LabelKeep, LabelLimit: c.LabelLimit, PrecommitLimit: 10_000,
		CheckpointBytes: 64 << 20, CheckpointAge: time.Minute,
		FoldBytes: 8 << 20, InlineLimit: inlineLimit, ExpiryInterval: time.Second,
		MergeSpan: mergeSpan, TrustedDowntime: time.Minute,
		Compaction: frontend.Compaction{MinRowsets: 24, MaxRowsets: 500, FanIn: 10, SmallBytes: 256 << 10, FullBytes: 256 << 20},
	}
	if c.TuneFrontend != nil {
		c.TuneFrontend(&config)
	}
	return config
}

func (c Config) backend(id net.NodeID, disk fs.Disk, store core.Store, wals []backend.WAL) backend.Config {
	smallest := wals[0].Limit
	for _, wal := range wals {
		if wal.Limit > 0 {
			smallest = min(smallest, wal.Limit)
		}
	}
	options := c.log("")
	options.Lazy = c.WALSyncInterval
	return backend.Config{
		ID: id, Disk: disk, Store: store, WALs: wals, Log: options,
		SegmentSize: int(max(minSegmentSize, min(maxSegmentSize, smallest/8))), DiskReserve: min(c.MemoryLimit, smallest),
		MemoryLimit: c.MemoryLimit, AdmissionTimeout: 30 * time.Second, TableQuota: max(smallest/4, minSegmentSize),
		InlineMaxBytes: min(c.InlineMaxBytes, inlineLimit),
		RowsetWriters:  max(c.RowsetWriters, 1), Replayers: max(c.Replayers, 1),
		WaitForCommit: c.WaitForCommit, LeaseSize: 1 << 20, CommitBatch: 256, GroupLabels: math.MaxInt, HeartbeatInterval: retryInterval,
		RetryInterval: retryInterval, CallSends: 5, CommitRetries: 3,
		ReplayInterval: c.ReplayRetryInterval, ReplayMax: c.ReplayRetryMax, ReplayRetries: c.ReplayRetries,
	}
}
