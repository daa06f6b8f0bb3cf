CREATE TABLE `orders` (
  `id` largeint(40) NOT NULL COMMENT "the buyer's \"number\"",
  `day` datev2 NOT NULL,
  `total` decimalv3(12, 2) NULL DEFAULT "0",
  `discount` float DEFAULT -1.5,
  `paid` boolean DEFAULT false,
  `note` text DEFAULT 'a\\b\nc',
  `tags` array<int> DEFAULT "[]",
  `changed` datetimev2(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3),
  `seen` date DEFAULT CURRENT_DATE,
) ENGINE=OLAP
UNIQUE KEY(`id`, `day`)
COMMENT 'OLAP'
PARTITION BY RANGE(`day`, `id`)
(PARTITION old VALUES LESS THAN ("2020-01-01"),
PARTITION p2021 VALUES [('2021-01-01', 5), ('2022/01/01')) ("storage_medium" = "SSD"),
PARTITION rest VALUES LESS THAN MAXVALUE)
DISTRIBUTED BY HASH(`id`) BUCKETS 16
PROPERTIES (
"enable_unique_key_merge_on_write" = "true",
"function_column.sequence_col" = "changed",
"group_commit_interval_ms" = "2000"
);
