create table readings (taken datetime not null, sensor int, level double)
unique key(taken, sensor)
partition by range(taken) (
  from ("2022-01-01") to ("2024-01-01") interval 1 year,
  from ("2024-01-01") to ("2024-03-15") interval 1 month,
  partition later values [("2024-03-15"), (maxvalue))
)
properties ("function_column.sequence_type" = "bigint", "group_commit_mode" = "ASYNC_MODE")
