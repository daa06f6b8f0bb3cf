package monitor

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/carpooldb/carpool/core"
)

// metrics counts the core's events.
type metrics struct {
	registry *prometheus.Registry

	events                      [core.EventKinds]atomic.Int64
	rows, bytes, committedLoads atomic.Int64
	commitTime, syncTime        atomic.Int64
	groupsAtStart, bytesAtStart atomic.Int64
	mergeBytes, purgeBytes      atomic.Int64
	// loadsAtSync is touched only under the core's lock.
	loadsAtSync int64

	commitLatency, syncLatency  prometheus.Histogram
	loadsPerGroup, loadsPerSync prometheus.Histogram
	fallbacks                   *prometheus.CounterVec
}

func newMetrics() *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	for _, counter := range []struct {
		name, help string
		value      *atomic.Int64
	}{
		{"carpool_loads_total", "Loads that joined a group.", &m.events[core.LoadJoined]},
		{"carpool_rows_total", "Rows of the loads that joined a group.", &m.rows},
		{"carpool_load_bytes_total", "Encoded bytes of the loads that joined a group.", &m.bytes},
		{"carpool_load_waits_total", "Loads that had to wait for memory.", &m.events[core.LoadWaited]},
		{"group_commit_commit_count", "Groups committed.", &m.events[core.GroupCommitted]},
		{"group_commit_commit_failure_count", "Failed attempts to commit a group.", &m.events[core.CommitFailed]},
		{"carpool_log_syncs_total", "Fsyncs of the WAL and the commit log.", &m.events[core.LogSynced]},
		{"carpool_log_failures_total", "Failed writes to the WAL and the commit log.", &m.events[core.LogFailed]},
		{"carpool_checkpoints_total", "Checkpoints written.", &m.events[core.CheckpointWritten]},
		{"carpool_merges_total", "Rowsets made by merging smaller parts.", &m.events[core.PartsMerged]},
		{"carpool_merge_written_bytes_total", "Bytes that merges wrote.", &m.mergeBytes},
		{"carpool_purge_written_bytes_total", "Bytes written by the merges that left out deleted or expired rows.", &m.purgeBytes},
		{"carpool_upkeep_failures_total", "Failed checkpoints, merges and file removals.", &m.events[core.UpkeepFailed]},
		{"carpool_terms_total", "Times that this process began to lead.", &m.events[core.FrontendStarted]},
		{"carpool_table_placements_total", "Times that a table was given to a backend.", &m.events[core.TablePlaced]},
		{"carpool_tables_abandoned_total", "Times that a table went on without a silent backend.", &m.events[core.TableAbandoned]},
		{"carpool_fenced_commits_total", "Commits refused because their backend has started again.", &m.events[core.CommitFenced]},
		{"carpool_log_batches_out_of_order_total", "Batches that reached etcd before an earlier one.", &m.events[core.LogOutOfOrder]},
		{"carpool_log_disownings_total", "Takeovers that deleted batches past a hole.", &m.events[core.LogDisowned]},
		{"carpool_standby_catch_ups_total", "Times that a standby applied the leader's entries.", &m.events[core.StandbyCaughtUp]},
	} {
		m.registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: counter.name, Help: counter.help},
			func() float64 { return float64(counter.value.Load()) }))
	}

	histogram := func(name, help string, buckets []float64) prometheus.Histogram {
		h := prometheus.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
		m.registry.MustRegister(h)
		return h
	}
	// An alert rule reads the bucket of 30 seconds.
	seconds := []float64{.0001, .0003, .001, .003, .01, .03, .1, .3, 1, 3, 10, 30}
	loads := prometheus.ExponentialBuckets(1, 4, 10)
	m.commitLatency = histogram("group_commit_commit_latency", "Seconds from sealing a group to its commit.", seconds)
	m.syncLatency = histogram("carpool_log_sync_seconds", "Seconds to write and fsync a batch.", seconds)
	m.loadsPerGroup = histogram("group_commit_loads_per_group", "Loads in a committed group.", loads)
	m.loadsPerSync = histogram("group_commit_loads_per_fsync", "Loads that arrived between one fsync and the next.", loads)

	m.fallbacks = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "group_commit_fallback_count", Help: "Async loads that had to wait for their commit.",
	}, []string{"reason"})
	m.registry.MustRegister(m.fallbacks)
	// Prometheus sees no increase in a series that begins with its first event.
	for _, reason := range []string{"wal_full", "disk_short", "wal_failed", "load_too_large"} {
		m.fallbacks.WithLabelValues(reason)
	}
	return m
}

func (m *metrics) count(event *core.Event) {
	m.events[event.Kind].Add(1)
	switch event.Kind {
	case core.LoadJoined:
		m.rows.Add(event.Block.Rows)
		m.bytes.Add(int64(len(event.Block.Data)))
	case core.LoadFellBack:
		m.fallbacks.WithLabelValues(event.Detail).Inc()
	case core.GroupCommitted:
		m.committedLoads.Add(int64(event.Count))
		m.commitTime.Add(int64(event.Elapsed))
		m.loadsPerGroup.Observe(float64(event.Count))
		m.commitLatency.Observe(event.Elapsed.Seconds())
	case core.LogSynced:
		loads := m.events[core.LoadJoined].Load()
		m.loadsPerSync.Observe(float64(loads - m.loadsAtSync))
		m.loadsAtSync = loads
		m.syncTime.Add(int64(event.Elapsed))
		m.syncLatency.Observe(event.Elapsed.Seconds())
	case core.PartsMerged:
		m.mergeBytes.Add(event.Bytes)
		if event.Version > 0 {
			m.purgeBytes.Add(event.Bytes)
		}
	case core.BackendStarted:
		m.groupsAtStart.Store(int64(event.Count))
		m.bytesAtStart.Store(event.Bytes)
	}
}

// totals are the counters behind the charts, at one moment.
type totals struct {
	at                                   time.Time
	rows, commits, committedLoads, syncs int64
	commitTime, syncTime                 int64
}

func (m *metrics) totals(now time.Time) totals {
	return totals{
		at: now, rows: m.rows.Load(), commits: m.events[core.GroupCommitted].Load(), committedLoads: m.committedLoads.Load(),
		syncs: m.events[core.LogSynced].Load(), commitTime: m.commitTime.Load(), syncTime: m.syncTime.Load(),
	}
}
