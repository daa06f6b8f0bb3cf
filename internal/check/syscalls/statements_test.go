//go:build strace

package syscalls

import (
	"strings"
	"testing"
)

// A new statement needs one line here, with the record that stores it: one that holds a word of its own, or else
// the kind of its entry in the commit log.
func TestEachStatementIsSyncedBeforeItsReply(t *testing.T) {
	s := startTraced(t, 4<<10)
	const pending = "INSERT INTO d.t (k) VALUES (1)"
	for _, c := range []struct {
		// before, if it is set, is a load that waits in the WAL when the statement arrives.
		before, statement string
		record            Record
	}{
		{"", "CREATE DATABASE other", entry(databaseCreated)},
		{"", "CREATE DATABASE d", entry(databaseCreated)},
		{"", "CREATE TABLE d.t (k INT, n INT) PARTITION BY RANGE (k) (PARTITION p VALUES LESS THAN ('9'))" + oneHour, entry(tableCreated)},
		{"", "CREATE TABLE d.copied LIKE d.t", entry(tableCreated)},
		{"", "ALTER TABLE d.t ADD COLUMN added STRING", entry(tableAltered)},
		{"", "ALTER TABLE d.t RENAME COLUMN added TO v", entry(tableAltered)},
		{"", "ALTER TABLE d.t MODIFY COLUMN n BIGINT COMMENT 'wider'", entry(tableAltered)},
		{"", "ALTER TABLE d.t ADD PARTITION q VALUES LESS THAN ('99')", entry(tableAltered)},
		{"", "ALTER TABLE d.t DROP COLUMN n", entry(tableAltered)},
		{"", "ALTER TABLE d.t MODIFY COMMENT 'new'", entry(tableAltered)},
		{"", `ALTER TABLE d.t SET ("group_commit_data_bytes" = "12345678")`, entry(tableAltered)},

		{"INSERT INTO d.t VALUES (1, 'flushed_table')", "ADMIN FLUSH TABLE d.t", holding("flushed_table", inCommitLog)},
		{"INSERT INTO d.t VALUES (1, 'flushed_all')", "ADMIN FLUSH", holding("flushed_all", inCommitLog)},
		{"", "TRUNCATE TABLE d.t", entry(tableTruncated)},
		{pending, "TRUNCATE TABLE d.t", entry(tableTruncated)},

		{"", "ADMIN ACCEPT CLOCK", entry(clockTrusted)},

		{"", "CREATE USER u IDENTIFIED BY 'first'", entry(accountsSet)},
		{"", "GRANT LOAD_PRIV ON d.* TO u", entry(accountsSet)},
		{"", "REVOKE LOAD_PRIV ON d.* FROM u", entry(accountsSet)},
		{"", "SET PASSWORD FOR u = PASSWORD('second')", entry(accountsSet)},
		{"", "ALTER USER u IDENTIFIED BY 'third'", entry(accountsSet)},
		{"", "DROP USER u", entry(accountsSet)},

		{pending, "DROP TABLE d.t", entry(tableDropped)},
		{"", "DROP DATABASE other", entry(databaseDropped)},
		{"INSERT INTO d.copied (k) VALUES (1)", "DROP DATABASE d", entry(databaseDropped)},
	} {
		if c.before != "" {
			s.Exec(t, "SET group_commit = async_mode", c.before)
		}
		s.change(t, c.statement, c.record)
	}
	s.stopAndJudge(t)
}

// A large mask is a file of the store, which must be durable before the commit that names it, as a rowset must.
func TestEachRemovalIsSyncedBeforeItsReply(t *testing.T) {
	s := startTraced(t, 4<<10)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT) PARTITION BY LIST (k) (PARTITION p VALUES IN (1), PARTITION q)"+oneHour)
	const pending = "INSERT INTO d.t VALUES (1), (2)"
	scattered := "INSERT INTO d.t VALUES " + strings.Repeat("(1), (2), ", 40_000) + "(2)"
	for _, c := range []struct {
		before, statement string
		withFile          bool
	}{
		{pending, "DELETE FROM d.t WHERE k = 1", false},
		{scattered, "DELETE FROM d.t WHERE k = 1", true},
		{pending, "DELETE FROM d.t WHERE k = 1 FORCE", false},
		{pending, "TRUNCATE TABLE d.t PARTITION (p)", false},
		{pending, "TRUNCATE TABLE d.t FORCE", false},
		{pending, "INSERT OVERWRITE TABLE d.t VALUES (1)", true},
		{pending, "INSERT OVERWRITE TABLE d.t PARTITION (*) SELECT max(k) FROM d.t", true},
		{pending, "ALTER TABLE d.t DROP PARTITION p", false},
	} {
		marker := newMarker()
		s.Exec(t, "SET group_commit = async_mode", c.before, marked(marker, c.statement))
		s.promised(promise{name: c.statement, marker: marker, record: entry(deleted), withRowset: c.withFile})
	}
	s.stopAndJudge(t)
}
