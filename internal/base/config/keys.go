package config

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// The keys that have a command-line flag too.
const (
	KeyDataDir   = "data_dir"
	KeyMySQLAddr = "mysql_addr"
	KeyHTTPAddr  = "http_addr"
	KeyRole      = "role"
)

type trait uint8

const (
	// vital: a bad value stops the start.
	vital trait = 1 << iota
	// live: it can change while the server runs.
	live
	// secret: it is never shown, and its spaces count.
	secret
	// path: in a file, ${NAME} stands for an environment variable, as in be.conf.
	path
	// inert: accepted with a notice, for the sake of Doris's configuration files.
	inert

	// tuning has none of these: a bad value takes the default.
	tuning trait = 0
)

type key struct {
	name    string
	initial string
	traits  trait
	field   field
}

func (s *Settings) keys() []key {
	const (
		year    = 365 * 24 * time.Hour
		million = 1_000_000
	)
	return append([]key{
		{KeyDataDir, "carpool-data", vital | path, required(&s.DataDir)},
		{KeyMySQLAddr, "127.0.0.1:9030", vital, address(&s.MySQLAddr)},
		{KeyHTTPAddr, "127.0.0.1:8030", vital, address(&s.HTTPAddr)},
		{KeyRole, "all", vital, choice(&s.Role, "all", "frontend", "backend")},
		{"time_zone", "SYSTEM", vital, required(&s.TimeZone)},
		{"root_password", "", vital | secret, verbatim(&s.RootPassword)},
		{"root_password_file", "", vital | path, verbatim(&s.RootPasswordFile)},
		{"tls_cert_file", "", vital | path, verbatim(&s.TLSCertFile)},
		{"tls_key_file", "", vital | path, verbatim(&s.TLSKeyFile)},

		{"group_commit_wal_path", "", vital | path, directories(&s.WALDirs)},
		{"group_commit_wal_max_disk_limit", "10%", tuning, diskLimit(&s.WALLimit)},
		{"group_commit_queue_mem_limit", "67108864", live, size(&s.MemoryLimit, 1<<10, 1<<50)},
		{"group_commit_insert_threads", "10", tuning, count(&s.RowsetWriters, 1, 1024)},
		{"group_commit_relay_wal_threads", "10", tuning, count(&s.Replayers, 1, 1024)},
		{"group_commit_replay_wal_retry_num", "10", tuning, count(&s.ReplayRetries, 0, million)},
		{"group_commit_replay_wal_retry_interval_seconds", "5", tuning, seconds(&s.ReplayRetryInterval, year)},
		{"group_commit_replay_wal_retry_interval_max_seconds", "1800", tuning, seconds(&s.ReplayRetryMax, year)},
		{"group_commit_wait_replay_wal_finish", "false", tuning, boolean(&s.WaitForReplay)},
		{"wait_internal_group_commit_finish", "false", tuning, boolean(&s.WaitForCommit)},
		{"group_commit_memory_rows_for_max_filter_ratio", "10000", inert, count(&s.filterRatioRows, 0, math.MaxInt32)},
		{"wal_sync", "always", tuning, choice(&s.WALSync, "always", "interval")},
		{"log_sync_delay_us", "0", tuning, duration(&s.SyncDelay, time.Microsecond, 0, time.Second)},
		{"log_sync_no_delay_count", "0", tuning, count(&s.SyncNoDelayCount, 0, million)},
		{"inline_max_bytes", "256KB", tuning, size(&s.InlineMaxBytes, 0, 16<<20)},
		{"disk_reserve", "0", tuning, size(&s.DiskReserve, 0, 1<<50)},
		{"label_keep_max_second", "259200", tuning, seconds(&s.LabelKeep, 100*year)},
		{"label_num_threshold", "1000000", tuning, count(&s.LabelLimit, 1, math.MaxInt32)},

		{"max_connections", "4096", tuning, count(&s.MaxConnections, 1, million)},
		{"max_allowed_packet", "64MB", tuning, size(&s.MaxPacketBytes, 1<<10, 1<<30)},
		{"idle_timeout_seconds", "28800", tuning, seconds(&s.IdleTimeout, year)},
		{"http_max_connections", "4096", tuning, count(&s.MaxHTTPConnections, 1, million)},
		{"http_max_header_bytes", "256KB", tuning, size(&s.MaxHeaderBytes, 1<<10, 16<<20)},
		{"http_header_timeout_seconds", "30", tuning, seconds(&s.HeaderTimeout, year)},
		{"http_idle_timeout_seconds", "600", tuning, seconds(&s.HTTPIdleTimeout, year)},
		{"query_memory_limit", "256MB", tuning, size(&s.QueryMemoryLimit, 16<<20, 1<<50)},
		{"query_timeout_seconds", "300", tuning, seconds(&s.QueryTimeout, year)},
		{"shutdown_timeout_seconds", "30", tuning, seconds(&s.ShutdownTimeout, year)},

		{"iceberg_warehouse", "", vital | path, verbatim(&s.IcebergWarehouse)},
		{"iceberg_publish_interval_seconds", "30", tuning, seconds(&s.IcebergInterval, year)},
		{"iceberg_snapshot_retention_seconds", "600", tuning, seconds(&s.IcebergRetention, year)},

		{"log_level", "info", live, level(&s.LogLevel)},
		{"log_format", "text", tuning, choice(&s.LogFormat, "text", "json")},
	}, s.Cluster.keys()...)
}

func (k key) is(t trait) bool { return k.traits&t != 0 }

// assign leaves the setting as it was if the text is bad.
func (k key) assign(text string) error {
	if !k.is(secret) {
		text = strings.TrimSpace(text)
	}
	if err := k.field.set(text); err != nil {
		return fmt.Errorf("%s cannot be %q: %w", k.name, text, err)
	}
	return nil
}

// find looks a key up in any letter case. For an unknown one, the error suggests the nearest.
func (s *Settings) find(name string) (key, error) {
	const longestCompared = 128
	name = strings.ToLower(strings.TrimSpace(name))
	name = name[:min(len(name), longestCompared)]
	nearest, least := "", math.MaxInt
	for _, key := range s.keys() {
		if key.name == name {
			return key, nil
		}
		distance := editDistance(name, key.name)
		// The long keys are often written without their prefix.
		if short, ok := strings.CutPrefix(key.name, "group_commit_"); ok {
			distance = min(distance, editDistance(name, short))
		}
		if distance < least {
			nearest, least = key.name, distance
		}
	}
	return key{}, fmt.Errorf("unknown setting %q; the nearest is %s", name, nearest)
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
