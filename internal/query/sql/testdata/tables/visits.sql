CREATE TABLE visits (
  city VARCHAR(20), --where the visit came from
  site SMALLINT NOT NULL DEFAULT '10',
  views BIGINT SUM DEFAULT "0",
  longest INT MAX,
  first_seen DATETIME MIN,
  last_page CHAR(30) REPLACE,
  extra JSON REPLACE_IF_NOT_NULL
)
AGGREGATE KEY(city, site)
PARTITION BY LIST(city, site) (
  PARTITION north VALUES IN (("Oslo", 1), ("Oslo", 2), (NULL, 1)),
  PARTITION south VALUES IN (("Rome", 1)),
  PARTITION elsewhere
)
DISTRIBUTED BY HASH(city, site) BUCKETS AUTO
