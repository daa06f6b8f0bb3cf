# Prometheus alerting rules for Carpool. Add this file to rule_files; a server also serves it at /status/alerts.yml.
groups:
  - name: carpool
    rules:
      - alert: CarpoolWALNearlyFull
        expr: group_commit_wal_size / (group_commit_wal_limit > 0) > 0.8
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The WAL in {{ $labels.dir }} on {{ $labels.instance }} is over 80% of its limit.
      - alert: CarpoolLoadsStopped
        expr: carpool_loads_stopped > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} refuses loads, because a disk is down to its reserve. Remove rows, or add room."
      - alert: CarpoolDiskNearlyFull
        expr: carpool_disk_left_bytes - carpool_disk_reserve_bytes < 0.1 * carpool_disk_size_bytes
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Loads on {{ $labels.instance }} have under a tenth of the disk of {{ $labels.dir }} left.
      - alert: CarpoolCommitsFailing
        expr: group_commit_consecutive_failures > 3
        labels:
          severity: critical
        annotations:
          summary: A table on {{ $labels.instance }} has failed {{ $value }} commits in a row.
      - alert: CarpoolLargeReplayBacklog
        expr: group_commit_replay_backlog_bytes > 1073741824 or group_commit_replay_backlog > 1000
        labels:
          severity: critical
        annotations:
          summary: Acknowledged loads on {{ $labels.instance }} are not visible until a large backlog is replayed.
      - alert: CarpoolRetentionHeldBack
        expr: carpool_retention_held_back_tables > 0
        labels:
          severity: critical
        annotations:
          summary: The clock of {{ $labels.instance }} jumped ahead, so expiry is held back. If it is right, run ADMIN ACCEPT CLOCK.
      - alert: CarpoolRetentionFailing
        expr: increase(carpool_retention_failures_total[5m]) > 3
        labels:
          severity: warning
        annotations:
          summary: Expired rows on {{ $labels.instance }} could not be removed over 3 times in five minutes.
      - alert: CarpoolBufferLarge
        expr: group_commit_buffer_size > 524288000
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Groups on {{ $labels.instance }} hold over 500 MB of memory.
      - alert: CarpoolCommitSlow
        expr: >-
          increase(group_commit_commit_latency_count[5m])
          > ignoring(le) increase(group_commit_commit_latency_bucket{le=~"30(.0)?"}[5m])
        labels:
          severity: warning
        annotations:
          summary: A commit on {{ $labels.instance }} took over 30 seconds.
      - alert: CarpoolFrequentFallbacks
        expr: sum without (reason) (increase(group_commit_fallback_count[1m])) > 10
        labels:
          severity: warning
        annotations:
          summary: Over 10 async loads a minute on {{ $labels.instance }} wait for their commit.
