package session

import (
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// slowT commits a group only when something makes it.
const slowT = createT + ` PROPERTIES ("group_commit_interval_ms" = "3600000", "group_commit_mode" = "async_mode")`

func TestAFailedAlterLeavesTheTableWritable(t *testing.T) {
	c := start(t, slowT)
	c.fails("ALTER TABLE t ADD COLUMN v INT", problem.DuplicateColumn, "'v'")
	c.fails("ALTER TABLE t ADD COLUMN w INT, DROP COLUMN x", problem.UnknownColumn, "'x'")
	c.do("INSERT INTO t VALUES (1, 'a')")
	c.stored("t", "1|a")
}

func TestARowThatAwaitsItsCommitGetsANewColumnsDefault(t *testing.T) {
	const add = `ALTER TABLE t ADD COLUMN IF NOT EXISTS w INT DEFAULT "7"`
	c := start(t, slowT)
	for _, step := range []string{"INSERT INTO t VALUES (1, 'a')", add, "ADMIN FLUSH"} {
		c.do(step)
		restarted := c.afterCrash()
		restarted.do(add)
		restarted.stored("t", "1|a|7")
	}
	c.stored("t", "1|a|7")
}

func TestADroppedColumnsValuesDoNotComeBack(t *testing.T) {
	c := start(t, slowT, "INSERT INTO t VALUES (1, 'a')", "ADMIN FLUSH", "INSERT INTO t VALUES (2, 'b')",
		"ALTER TABLE t DROP COLUMN v", "ALTER TABLE t ADD COLUMN v VARCHAR(20)")
	c.afterCrash().stored("t", "1|NULL;2|NULL")
	c.stored("t", "1|NULL;2|NULL")
}

func TestAPreparedInsertFollowsSchemaChanges(t *testing.T) {
	c := start(t, slowT)
	named, unnamed := c.prepared("INSERT INTO t (k, v) VALUES (?, ?)"), c.prepared("INSERT INTO t VALUES (?, ?)")
	c.doWith(named, 1, "a")
	c.as("root").do(`ALTER TABLE t ADD COLUMN w INT DEFAULT "7" AFTER k`)
	c.doWith(named, 2, "b")
	_, err := c.tryWith(unnamed, 3, "c")
	c.wantError("two values for three columns", err, problem.ValueCount)
	c.stored("t", "1|7|a;2|7|b")

	c.do("DROP TABLE t")
	_, err = c.tryWith(named, 4, "d")
	c.wantError("a dropped table", err, problem.UnknownTable)
	c.do(createT)
	c.doWith(named, 5, "e")
	c.stored("t", "5|e")
}

func TestOldRowsReadRightAfterRenamingAndWidening(t *testing.T) {
	c := start(t, "CREATE TABLE t (k TINYINT, day DATE, n DECIMAL(3,1), s CHAR(1)) UNIQUE KEY(k, day)",
		"INSERT INTO t VALUES (1, '2024-02-29', 1.5, 'a'), (2, '2024-02-29', 2.5, 'b')",
		"ALTER TABLE t MODIFY COLUMN k LARGEINT, MODIFY day DATETIME(3), MODIFY n DECIMAL(20,2), MODIFY s STRING, RENAME COLUMN s note",
		"INSERT INTO t (k, day, n, note) VALUES (2, '2024-02-29', 100.25, 'replaced')")
	c.stored("t", "1|2024-02-29 00:00:00.000|1.50|a;2|2024-02-29 00:00:00.000|100.25|replaced")
	c.fails("ALTER TABLE t MODIFY COLUMN k INT", problem.NotSupported, "from largeint to int")
}

func TestTruncateTakesAcknowledgedRowsToo(t *testing.T) {
	c := start(t, slowT, "INSERT INTO t VALUES (1, 'a')", "TRUNCATE TABLE t", "INSERT INTO t VALUES (2, 'b')")
	c.stored("t", "2|b")
}

func TestExistenceClausesTurnErrorsIntoWarnings(t *testing.T) {
	c := start(t, createT, "CREATE USER u")
	c.fails("CREATE DATABASE d", problem.DatabaseExists)
	c.warns("CREATE DATABASE IF NOT EXISTS d", "1007")
	c.fails(createT, problem.TableExists)
	c.warns("CREATE TABLE IF NOT EXISTS t (x INT)", "1050")
	c.fails("DROP TABLE u", problem.UnknownTable)
	c.warns("DROP TABLE IF EXISTS u", "1146")
	c.fails("DROP DATABASE e", problem.UnknownDatabase)
	c.warns("DROP DATABASE IF EXISTS e", "1049")
	c.warns("CREATE USER IF NOT EXISTS u", "exists")
	c.warns("DROP USER IF EXISTS v", "does not exist")
	c.warns("CREATE TABLE u (k INT) DISTRIBUTED BY HASH(k) PROPERTIES ('replication_num' = '3')", "DISTRIBUTED BY", "replication_num")
	c.warns("DROP DATABASE d")
	c.fails("SHOW TABLES", problem.NoDatabase)
}

func TestReservedAndAmbiguousNamesAreRefused(t *testing.T) {
	c := start(t, "USE mysql")
	c.want("SHOW TABLES", "")
	c.fails(createT, problem.Denied, "cannot be changed")
	c.fails("CREATE DATABASE INFORMATION_SCHEMA", problem.DatabaseExists)
	c.fails("DROP DATABASE mysql", problem.Denied)
	for _, name := range []string{"`*`", "`..`", "`a/b`", "`a\nb`"} {
		c.fails("CREATE DATABASE "+name, problem.General, "name")
		c.fails("CREATE TABLE d."+name+" (k INT)", problem.General, "name")
	}
}
