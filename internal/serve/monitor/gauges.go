package monitor

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/carpooldb/carpool/internal/node"
)

// gauges measures the node once for each scrape.
type gauges func() node.Stats

func (g gauges) Describe(descriptions chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(g, descriptions)
}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	stats := g()
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, value)
	}
	var rowsets, mostRowsets, failures int
	var rowsetBytes, historyBytes int64
	for _, table := range stats.Tables {
		historyBytes += table.HistoryBytes()
		rowsets, rowsetBytes = rowsets+table.Rowsets, rowsetBytes+table.RowsetBytes
		mostRowsets, failures = max(mostRowsets, table.Rowsets), max(failures, table.Pending.Failures)
	}
	gauge("group_commit_buffer_size", "Bytes of uncommitted groups in memory.", float64(stats.Memory))
	gauge("group_commit_buffer_limit", "The limit of group_commit_buffer_size.", float64(stats.MemoryLimit))
	gauge("group_commit_waiting_loads", "Loads that wait for memory.", float64(stats.WaitingLoads))
	gauge("group_commit_replay_backlog", "Groups that outlived a restart or a failed commit.", float64(stats.ReplayGroups))
	gauge("group_commit_replay_backlog_bytes", "Uncommitted bytes of the tables with such groups.", float64(stats.ReplayBytes))
	gauge("group_commit_oldest_invisible_load_seconds", "The age of the oldest uncommitted group.", stats.OldestInvisible.Seconds())
	gauge("group_commit_consecutive_failures", "The most commits that a table has failed in a row.", float64(failures))
	gauge("carpool_commit_log_bytes", "The size of the commit log.", float64(stats.CommitLogBytes))
	gauge("carpool_inline_bytes", "Committed rows in memory that are in no rowset yet.", float64(stats.InlineBytes))
	gauge("carpool_labels", "Labels remembered.", float64(stats.Labels))
	gauge("carpool_precommitted_loads", "Two-phase loads that wait for a decision.", float64(stats.Precommitted))
	gauge("carpool_leading", "1 if this process is the leading frontend.", oneIf(stats.Leading))
	gauge("carpool_has_leader", "1 if the leading frontend answers this process.", oneIf(stats.HasLeader))
	gauge("carpool_tables", "Tables.", float64(len(stats.Tables)))
	gauge("carpool_rowsets", "Rowsets of all tables.", float64(rowsets))
	gauge("carpool_rowset_bytes", "The size of those rowsets.", float64(rowsetBytes))
	gauge("carpool_table_rowsets_max", "The most rowsets that one table has.", float64(mostRowsets))
	gauge("carpool_history_bytes", "What only earlier versions and deleted rows take, in all tables.", float64(historyBytes))
	gauge("carpool_loads_stopped", "1 while loads are refused because a disk is down to its reserve.", oneIf(stats.Shortage != nil))

	gaugeOf := func(dir string) func(name, help string, value float64) {
		return func(name, help string, value float64) {
			description := prometheus.NewDesc(name, help, []string{"dir"}, nil)
			out <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, value, strings.ToValidUTF8(dir, "?"))
		}
	}
	for _, disk := range stats.Disks {
		diskGauge := gaugeOf(disk.Dir)
		diskGauge("carpool_disk_size_bytes", "The size of a directory's disk.", float64(disk.Size))
		diskGauge("carpool_disk_left_bytes", "The room left on that disk, with the reserve.", float64(disk.Left))
		diskGauge("carpool_disk_reserve_bytes", "Loads stop when carpool_disk_left_bytes is below this.", float64(disk.Reserve))
	}
	for _, wal := range stats.WALs {
		walGauge := gaugeOf(wal.Dir)
		walGauge("group_commit_wal_size", "Bytes in a WAL directory.", float64(wal.Bytes))
		walGauge("group_commit_wal_limit", "The limit of group_commit_wal_size.", float64(wal.Limit))
		walGauge("group_commit_wal_failed", "1 while a WAL directory is out of use.", oneIf(wal.Failure != nil))
	}
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
