package sim

import (
	"cmp"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

// The protocol's times, scaled down so that a run of a second or two goes through many of each.
const (
	retryInterval     = 25 * time.Millisecond
	settleDelay       = 30 * time.Millisecond
	maxInterval       = 200 * time.Millisecond
	checkpointAge     = 300 * time.Millisecond
	admissionTimeout  = time.Second
	heartbeatInterval = 50 * time.Millisecond
	linkSilence       = 100 * time.Millisecond
	pinLease          = 80 * time.Millisecond
	maxRowsets        = 8
	dataDir           = "/data"
	metaDir           = dataDir + "/meta"
)

var peerTimes = peer.Times{
	Patience: 400 * time.Millisecond, Pause: retryInterval, Decision: 1500 * time.Millisecond, Spread: linkSilence,
	PinLease: pinLease, AwaitVersion: 60 * time.Millisecond,
}

func (s Scenario) fullBytes() int64 { return cmp.Or(s.FullBytes, 1<<20) }

func (s Scenario) logOptions(name string) log.Options {
	return log.Options{
		Name: name, SettleDelay: settleDelay, RetryDelay: retryInterval, SyncDelay: s.SyncDelay, NoDelayCount: 3, Window: 1, BatchBytes: 600,
	}
}

func (m *machine) frontendConfig(store core.Store) frontend.Config {
	s, rooms := m.world.Scenario, &m.process.rooms
	config := frontend.Config{
		Driver: log.Files(rooms.own, metaDir+"/log", s.SegmentSize, m.world.random.Uint64()), Log: s.logOptions("commit log"),
		MaxEntryBytes: 1000, Checkpoints: core.Dir(rooms.own, metaDir), Store: store,
		SilenceLimit: time.Hour, BalanceInterval: 400 * time.Millisecond,
		RetryInterval: retryInterval, FlushSends: 30, LabelKeep: time.Hour, LabelLimit: 1 << 20, PrecommitLimit: 1 << 20,
		CheckpointBytes: s.CheckpointBytes, CheckpointAge: checkpointAge, FoldBytes: s.FoldBytes, InlineLimit: 2 * s.FoldBytes,
		ExpiryInterval: 100 * time.Millisecond, TrustedDowntime: 600 * time.Millisecond,
		MergeSpan:  func(*net.Table) time.Duration { return s.MergeSpan },
		Compaction: frontend.Compaction{MinRowsets: 4, MaxRowsets: maxRowsets, FanIn: 3, SmallBytes: 600, FullBytes: s.fullBytes()},
	}
	rooms.limitMerges(&config)
	if s.Remote > 0 {
		config.Driver, config.Log.Window, config.Shared = log.Remote(termStore{&m.world.remote, m.process}, s.Remote), s.Remote, true
		config.Checkpoints = core.Dir(rooms.shared, metaDir)
	}
	if !m.world.calm() {
		config.PrecommitLimit = 2
	}
	if s.Impatient {
		config.SilenceLimit = 3 * heartbeatInterval
	}
	if s.Mix["move"] == 0 {
		config.BalanceInterval = time.Hour
	}
	if s.FewLabels {
		config.LabelKeep, config.LabelLimit = 200*time.Millisecond, 5
	}
	return config
}

func (m *machine) backendConfig(store core.Store, wals []backend.WAL) backend.Config {
	s := m.world.Scenario
	config := backend.Config{
		ID: m.id, Address: peer.Addresses{Cluster: nodeName(m.id)}.Encode(),
		Disk: m.process.rooms.own, Store: store, WALs: wals, Log: s.logOptions(""), SegmentSize: min(s.SegmentSize, int(s.WALLimit/8)),
		DiskReserve: 100, MemoryLimit: s.MemoryLimit, AdmissionTimeout: admissionTimeout, TableQuota: s.WALLimit / 4,
		InlineMaxBytes: s.InlineMaxBytes, RowsetWriters: s.Workers, Replayers: s.Workers, LeaseSize: s.LeaseSize,
		CommitBatch: max(1, s.CommitBatch), GroupLabels: 4, HeartbeatInterval: heartbeatInterval,
		RetryInterval: retryInterval, CallSends: 2, CommitRetries: 2,
		ReplayInterval: 2 * retryInterval, ReplayMax: 2 * time.Second, ReplayRetries: 4,
	}
	config.Log.Lazy = s.LazyWAL
	config.Room = m.process.rooms.guard.RoomForLoad
	return config
}
