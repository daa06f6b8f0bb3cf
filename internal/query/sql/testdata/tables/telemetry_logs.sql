-- The shape of table that a telemetry exporter creates for its logs.
CREATE TABLE IF NOT EXISTS app_logs
(
    timestamp       DATETIME(6),
    service         VARCHAR(200),
    trace           VARCHAR(200),
    severity_number INT,
    body            STRING,
    attributes      VARIANT,
    INDEX by_service(service) USING INVERTED,
    INDEX by_body(body) USING INVERTED PROPERTIES("parser"="unicode", "support_phrase"="true") COMMENT 'full text',
    INDEX by_attributes(attributes) USING INVERTED,
)
ENGINE = OLAP
DUPLICATE KEY(timestamp, service)
PARTITION BY RANGE(timestamp) ()
DISTRIBUTED BY RANDOM BUCKETS AUTO
PROPERTIES (
"replication_num" = "1",
"compaction_policy" = "time_series",
"dynamic_partition.enable" = "true",
"dynamic_partition.time_unit" = "DAY",
"dynamic_partition.start" = "-2147483648",
"dynamic_partition.end" = "1",
"compression" = "zstd"
);
