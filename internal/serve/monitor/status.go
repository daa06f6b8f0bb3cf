package monitor

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/carpooldb/carpool/internal/node"
)

const tablesShown = 200

// status is what the page draws. The types in page/status.js mirror these.
type status struct {
	Version           string        `json:"version"`
	TimeMs            int64         `json:"timeMs"`
	UptimeMs          int64         `json:"uptimeMs"`
	ReplayGroups      int           `json:"replayGroups"`
	OldestInvisibleMs int64         `json:"oldestInvisibleMs"`
	TableCount        int           `json:"tableCount"`
	Samples           []sample      `json:"samples"`
	Spaces            []space       `json:"spaces"`
	Disks             []diskStatus  `json:"disks"`
	Shortage          string        `json:"shortage"`
	Tables            []tableStatus `json:"tables"`
	Incidents         []incident    `json:"incidents"`
	Notices           []notice      `json:"notices"`
}

// sample is one second of the charts. A mean is nil if there was nothing to average.
type sample struct {
	TimeMs         int64    `json:"timeMs"`
	RowsPerSecond  float64  `json:"rowsPerSecond"`
	LoadsPerCommit *float64 `json:"loadsPerCommit"`
	CommitMs       *float64 `json:"commitMs"`
	SyncMs         *float64 `json:"syncMs"`
}

type space struct {
	Name   string `json:"name"`
	Bytes  int64  `json:"bytes"`
	Limit  int64  `json:"limit"`
	Failed bool   `json:"failed"`
}

type diskStatus struct {
	Dir     string `json:"dir"`
	Size    int64  `json:"size"`
	Left    int64  `json:"left"`
	Reserve int64  `json:"reserve"`
	Stopped bool   `json:"stopped"`
}

type tableStatus struct {
	Name      string `json:"name"`
	OpenLoads int    `json:"openLoads"`
	OpenBytes int64  `json:"openBytes"`
	Sealed    int    `json:"sealed"`
	WaitMs    int64  `json:"waitMs"`
	Version   uint64 `json:"version"`
	Rowsets   int    `json:"rowsets"`
	Bytes     int64  `json:"bytes"`
}

func (t totals) since(before totals) sample {
	mean := func(sum float64, count int64) *float64 {
		if count == 0 {
			return nil
		}
		return new(sum / float64(count))
	}
	const millisecond = float64(time.Millisecond)
	commits := t.commits - before.commits
	return sample{
		TimeMs:         t.at.UnixMilli(),
		RowsPerSecond:  float64(t.rows-before.rows) / max(t.at.Sub(before.at), time.Millisecond).Seconds(),
		LoadsPerCommit: mean(float64(t.committedLoads-before.committedLoads), commits),
		CommitMs:       mean(float64(t.commitTime-before.commitTime)/millisecond, commits),
		SyncMs:         mean(float64(t.syncTime-before.syncTime)/millisecond, t.syncs-before.syncs),
	}
}

func (m *Monitor) showStatus(w http.ResponseWriter, _ *http.Request) {
	stats := m.node.Load().Stats()
	spaces := []space{{Name: "Memory for groups", Bytes: stats.Memory, Limit: stats.MemoryLimit}}
	for _, wal := range stats.WALs {
		spaces = append(spaces, space{"WAL in " + wal.Dir, wal.Bytes, wal.Limit, wal.Failure != nil})
	}
	disks := []diskStatus{}
	for _, disk := range stats.Disks {
		disks = append(disks, diskStatus(disk))
	}
	shortage := ""
	if stats.Shortage != nil {
		shortage = stats.Shortage.Error()
	}
	writeJSON(w, http.StatusOK, status{
		Version: Version(), TimeMs: time.Now().UnixMilli(), UptimeMs: time.Since(m.started).Milliseconds(),
		ReplayGroups: stats.ReplayGroups, OldestInvisibleMs: stats.OldestInvisible.Milliseconds(),
		TableCount: len(stats.Tables), Tables: busiest(stats.Tables),
		Samples: m.samples.list(), Spaces: spaces, Disks: disks, Shortage: shortage, Incidents: m.incidents.list(),
		Notices: m.notices(),
	})
}

// busiest picks the tables that have waited longest, then those with the most commits, and lists them by name.
func busiest(tables []node.TableStats) []tableStatus {
	slices.SortStableFunc(tables, func(a, b node.TableStats) int {
		return cmp.Or(cmp.Compare(b.Pending.Age, a.Pending.Age), cmp.Compare(b.Version, a.Version))
	})
	shown := []tableStatus{}
	for _, table := range tables[:min(len(tables), tablesShown)] {
		shown = append(shown, tableStatus{
			Name: fullName(table.Table), OpenLoads: table.Pending.OpenLoads, OpenBytes: table.Pending.OpenBytes,
			Sealed: table.Pending.SealedGroups, WaitMs: table.Pending.Age.Milliseconds(),
			Version: table.Version, Rowsets: table.Rowsets, Bytes: table.RowsetBytes + table.InlineBytes,
		})
	}
	slices.SortFunc(shown, func(a, b tableStatus) int { return cmp.Compare(a.Name, b.Name) })
	return shown
}
