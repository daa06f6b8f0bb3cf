# For `promtool test rules`. Instance "bad" is past each threshold, and "good" is within it.
rule_files: [alerts.yml]
tests:
  - interval: 15s
    input_series:
      - {series: 'group_commit_wal_size{instance="bad",dir="/wal"}', values: 81+0x40}
      - {series: 'group_commit_wal_limit{instance="bad",dir="/wal"}', values: 100+0x40}
      - {series: 'group_commit_wal_size{instance="good",dir="/wal"}', values: 80+0x40}
      - {series: 'group_commit_wal_limit{instance="good",dir="/wal"}', values: 100+0x40}
      - {series: 'group_commit_wal_size{instance="good",dir="/only-replayed"}', values: 48+0x40}
      - {series: 'group_commit_wal_limit{instance="good",dir="/only-replayed"}', values: 0+0x40}
      - {series: 'carpool_loads_stopped{instance="bad"}', values: 1+0x40}
      - {series: 'carpool_loads_stopped{instance="good"}', values: 0+0x40}
      - {series: 'carpool_disk_size_bytes{instance="bad",dir="/data"}', values: 1000+0x40}
      - {series: 'carpool_disk_left_bytes{instance="bad",dir="/data"}', values: 149+0x40}
      - {series: 'carpool_disk_reserve_bytes{instance="bad",dir="/data"}', values: 50+0x40}
      - {series: 'carpool_disk_size_bytes{instance="good",dir="/data"}', values: 1000+0x40}
      - {series: 'carpool_disk_left_bytes{instance="good",dir="/data"}', values: 150+0x40}
      - {series: 'carpool_disk_reserve_bytes{instance="good",dir="/data"}', values: 50+0x40}
      - {series: 'group_commit_consecutive_failures{instance="bad"}', values: 4+0x40}
      - {series: 'group_commit_consecutive_failures{instance="good"}', values: 3+0x40}
      - {series: 'group_commit_replay_backlog{instance="bad"}', values: 1001+0x40}
      - {series: 'group_commit_replay_backlog{instance="good"}', values: 1000+0x40}
      - {series: 'group_commit_replay_backlog_bytes{instance="also bad"}', values: 1073741825+0x40}
      - {series: 'group_commit_replay_backlog_bytes{instance="good"}', values: 1073741824+0x40}
      - {series: 'carpool_retention_held_back_tables{instance="bad"}', values: 1+0x40}
      - {series: 'carpool_retention_held_back_tables{instance="good"}', values: 0+0x40}
      - {series: 'carpool_retention_failures_total{instance="bad"}', values: 0+0x20 4+0x19}
      - {series: 'carpool_retention_failures_total{instance="good"}', values: 0+0x20 2+0x19}
      - {series: 'group_commit_buffer_size{instance="bad"}', values: 524288001+0x40}
      - {series: 'group_commit_buffer_size{instance="good"}', values: 524288000+0x40}
      - {series: 'group_commit_commit_latency_count{instance="bad"}', values: 0+10x40}
      - {series: 'group_commit_commit_latency_bucket{instance="bad",le="30"}', values: 0+9x40}
      - {series: 'group_commit_commit_latency_count{instance="good"}', values: 0+10x40}
      - {series: 'group_commit_commit_latency_bucket{instance="good",le="30"}', values: 0+10x40}
      - {series: 'group_commit_commit_latency_bucket{instance="good",le="10"}', values: 0+1x40}
      - {series: 'group_commit_fallback_count{instance="bad",reason="wal_full"}', values: 0+2x40}
      - {series: 'group_commit_fallback_count{instance="bad",reason="disk_short"}', values: 0+1x40}
      - {series: 'group_commit_fallback_count{instance="good",reason="wal_full"}', values: 0+2x40}
    promql_expr_test:
      - expr: sum by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="CarpoolWALNearlyFull",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolLoadsStopped",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolDiskNearlyFull",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolCommitsFailing",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolLargeReplayBacklog",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolLargeReplayBacklog",instance="also bad"}', value: 1}
          - {labels: '{alertname="CarpoolRetentionHeldBack",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolRetentionFailing",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolBufferLarge",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolCommitSlow",instance="bad"}', value: 1}
          - {labels: '{alertname="CarpoolFrequentFallbacks",instance="bad"}', value: 1}
