package sim

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

// Scenario is all that decides a run. It is saved and loaded as JSON.
type Scenario struct {
	// Seed drives every choice within the run.
	Seed                      uint64
	Backends, Tables, Clients int
	// Each client makes Requests, up to Think apart. Faults stop after FaultTime, if the clients are not done by then.
	Requests         int
	Think, FaultTime time.Duration
	// Mix weighs the kinds of request, and Faults holds the rate of each fault that is on, from 0 to 1.
	Mix    map[string]int
	Faults map[string]float64
	// LabelShare of the loads have a label.
	LabelShare float64
	// Spread lets the last table take loads on every backend.
	Spread bool
	// Together puts the frontend and the first backend in one process, so that they crash as one.
	Together bool
	// Remote keeps the commit log in a store like etcd, with this window of appends, and adds a standby.
	Remote int
	// Impatient has the frontend give a silent backend's tables to others.
	Impatient bool
	// LazyWAL acknowledges before the fsync, and so rules out power cuts.
	LazyWAL bool
	// FewLabels has labels expire quickly, and so rules out resends.
	FewLabels bool
	// Retention is how long tables keep their history, unless an ALTER halves or ends it.
	Retention time.Duration
	// Databases is how many the tables are shared among; 0 means one.
	Databases int
	// RelayShare of the requests go to any node, which must pass them on.
	RelayShare float64
	// FullBytes is the size at which a rowset is merged no more; 0 means that none gets there.
	FullBytes int64
	// MergeSpan keeps commits that are further apart in different rowsets; 0 is no limit.
	MergeSpan time.Duration
	// KeepBackups is how many backups the folder keeps; 0 keeps all.
	KeepBackups int

	SectorSize, SegmentSize, WALDirs, Workers int
	WALLimit, MemoryLimit, InlineMaxBytes     int64
	FoldBytes, CheckpointBytes                int64
	// CommitBatch is the most groups in one request; 0 means one.
	CommitBatch int
	LeaseSize   uint64
	SyncDelay   time.Duration
}

// Generate draws the scenario for a seed. Each has its own subset of the faults and requests, and limits so
// small that rare paths run often.
func Generate(seed uint64) Scenario {
	r := rand.New(rand.NewPCG(seed, 0x7363656e6172696f))
	s := Scenario{
		Seed: seed, Backends: pick(r, 1, 1, 2, 2, 3), Tables: 1 + r.IntN(3), Clients: 2 + r.IntN(6), Requests: 10 + r.IntN(25),
		Think: pick[time.Duration](r, 1, 10, 40, 80) * time.Millisecond, FaultTime: 3 * time.Second,
		Mix: map[string]int{"async": 8, "read": 3}, Faults: map[string]float64{},
		LabelShare: pick(r, 0, 0.3, 0.6, 1), Together: r.IntN(4) == 0, LazyWAL: r.IntN(12) == 0, FewLabels: r.IntN(10) == 0,
		SectorSize: pick(r, 16, 64, 512), SegmentSize: pick(r, 128, 400, 2000), WALDirs: pick(r, 1, 1, 2), Workers: 1 + r.IntN(2),
		WALLimit: pick[int64](r, 2000, 8000, 1<<20), MemoryLimit: pick[int64](r, 600, 2000, 1<<20),
		InlineMaxBytes: pick[int64](r, 0, 250, 250, 1<<20), FoldBytes: pick[int64](r, 200, 600, 1<<20),
		CheckpointBytes: pick[int64](r, 200, 1500, 1<<20), LeaseSize: pick[uint64](r, 2, 8, 1000),
		SyncDelay: pick(r, 0, 0, 0, time.Millisecond), Retention: pick[time.Duration](r, 0, 50, 300, 2000) * time.Millisecond,
	}
	s.Spread = s.Backends > 1 && r.IntN(2) == 0
	s.CommitBatch = pick(r, 1, 3, 8)
	s.Impatient = s.Backends > 1 && r.IntN(3) == 0
	if !s.Together {
		s.Remote = pick(r, 0, 0, 0, 2, 4)
	}
	for _, request := range requestKinds {
		if r.IntN(3) > 0 {
			s.Mix[request.name] = 1 + r.IntN(request.maxWeight)
		}
	}
	// Some runs are calm, so that delays and refusals can be held against the core.
	share := pick(r, 0, 0.15, 0.15, 0.3, 0.3, 0.3, 0.5, 0.8)
	for _, name := range FaultNames() {
		if r.Float64() < share || share == 0 && name == faultPoisonedTable && r.IntN(2) == 0 {
			s.Faults[name] = pick(r, 0.1, 0.3, 1)
		}
	}
	if s.Spread && r.IntN(8) == 0 {
		s.crowdOneTable()
	}
	s.Databases, s.RelayShare, s.FullBytes = 1+r.IntN(2), pick(r, 0, 0.3, 1), pick[int64](r, 0, 0, 800, 2000)
	s.MergeSpan = pick(r, 0, 0, 0, 50*time.Millisecond)
	// The history says less of the loads that deletes match, so most runs have none.
	if r.IntN(2) == 0 {
		delete(s.Mix, "delete")
	}
	s.drawBackups(r)
	if share > 0 && r.IntN(12) == 0 {
		s.troubleTheWALs(r)
	}
	if share > 0 && s.Remote > 2 && r.IntN(6) == 0 {
		s.troubleTheRemoteLog()
	}
	return s
}

// drawBackups leaves most runs without backups, which are costly, and gives the rest more of their faults.
func (s *Scenario) drawBackups(r *rand.Rand) {
	if s.Mix["backup"] == 0 || r.IntN(4) > 0 {
		delete(s.Mix, "backup")
		return
	}
	s.KeepBackups = r.IntN(3)
	for _, name := range []string{faultBackupIO, faultDamagedRowset, faultDamagedBackup} {
		if r.IntN(2) == 0 {
			s.Faults[name] = 1
		}
	}
}

// troubleTheWALs turns on faults that matter only together: a WAL that is missed after a drain that failed, or
// damage that is salvaged.
func (s *Scenario) troubleTheWALs(r *rand.Rand) {
	for _, name := range pick(r,
		[]string{faultShutdown, faultPoisonedTable, faultPartition, faultMissingWAL, faultOlderWAL},
		[]string{faultDamage, faultPowerCut, faultSalvage},
	) {
		s.Faults[name] = 1
	}
}

// troubleTheRemoteLog makes it likely that a new leader finds a hole, and is soon replaced in turn.
func (s *Scenario) troubleTheRemoteLog() {
	s.Tables = 3
	s.Clients = 10
	s.Requests = 40
	s.Think = 10 * time.Millisecond
	s.InlineMaxBytes = 1 << 20
	s.Mix = map[string]int{"off": 8, "async": 2, "read": 2}
	s.Faults = map[string]float64{faultRemoteError: 1, faultElection: 1, faultCrashInIO: 1, faultKill: 1}
}

// crowdOneTable makes it likely that a resend meets its original in the middle of a request of several groups.
// That takes so many settings at once that chance alone seldom draws them.
func (s *Scenario) crowdOneTable() {
	s.Tables, s.Clients, s.Think, s.LabelShare, s.FewLabels = 1, 12, time.Millisecond, 1, false
	s.CommitBatch, s.InlineMaxBytes, s.MemoryLimit = 8, 1<<20, 1<<20
	s.Mix = map[string]int{"off": 8, "resend": 4, "async": 1, "read": 1}
}

// Check says what is wrong with a scenario that came from a file.
func (s Scenario) Check() error {
	if min(s.Backends, s.Tables, s.Clients, s.SectorSize, s.SegmentSize, s.WALDirs, s.Workers) < 1 ||
		min(s.WALLimit, s.MemoryLimit, s.FoldBytes, s.CheckpointBytes) < 1 || s.LeaseSize < 1 {
		return fmt.Errorf("the scenario lacks a count, size or limit")
	}
	if s.KeepBackups < 0 {
		return fmt.Errorf("the scenario keeps %d backups", s.KeepBackups)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Faults)) {
		if !slices.Contains(FaultNames(), name) {
			return fmt.Errorf("the scenario names the unknown fault %q", name)
		}
	}
	weight := 0
	for _, name := range slices.Sorted(maps.Keys(s.Mix)) {
		if s.Mix[name] < 0 || !slices.ContainsFunc(requestKinds, func(k requestKind) bool { return k.name == name }) {
			return fmt.Errorf("the scenario has a bad weight for the request %q", name)
		}
		weight += s.Mix[name]
	}
	if weight == 0 {
		return fmt.Errorf("the scenario has no requests in its mix")
	}
	return nil
}
