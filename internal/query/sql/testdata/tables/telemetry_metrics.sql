CREATE TABLE IF NOT EXISTS app_histograms
(
    service   VARCHAR(200),
    timestamp DATETIME(6),
    count     BIGINT,
    sum       DOUBLE,
    min       DOUBLE,
    max       DOUBLE,
    value     DOUBLE,
    `key`     MAP<STRING, ARRAY<BIGINT>>,
    index     VARCHAR(10),
    exemplars ARRAY<STRUCT<labels:MAP<STRING, STRING>, timestamp:DATETIME(6), value:DOUBLE>>,
    INDEX text (service) USING INVERTED
)
DUPLICATE KEY(service, timestamp)
AUTO PARTITION BY RANGE (date_trunc(`timestamp`, 'DAY')) ()
DISTRIBUTED BY RANDOM
