package session

import (
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
)

func TestATransactionIsOneLoad(t *testing.T) {
	for _, mode := range modes {
		c := start(t, createT, "SET group_commit = "+mode, "BEGIN WITH LABEL whole", "INSERT INTO t VALUES (1, 'a')")
		c.doWith(c.prepared("INSERT INTO t (k) VALUES (?)"), 2)
		c.stored("t", "")
		if c.do("COMMIT"); c.InTransaction() || c.result.Affected != 2 {
			t.Errorf("%s: COMMIT stored %d rows", mode, c.result.Affected)
		}
		c.contains(string(c.result.Info), "'label':'whole'")
		c.do("BEGIN WITH LABEL whole", "INSERT INTO t VALUES (3, 'c')")
		c.fails("COMMIT", problem.LabelUsed)
		c.stored("t", "1|a;2|NULL")
	}
}

func TestAFailedStatementLeavesNothingInItsTransaction(t *testing.T) {
	c := start(t, createT, "CREATE TABLE u LIKE t", "START TRANSACTION")
	c.fails("INSERT INTO u VALUES (1, 'a'), (NULL, 'b')", problem.NullValue)
	c.do("INSERT INTO t VALUES (2, 'b')")
	c.fails("INSERT INTO t VALUES (3, 'c'), (NULL, 'd')", problem.NullValue, "row 2")
	c.fails("INSERT INTO u VALUES (4, 'd')", problem.NotSupported, "more than one table")
	c.fails("INSERT INTO t WITH LABEL l VALUES (4, 'd')", problem.NotSupported, "BEGIN WITH LABEL")
	c.fails("DROP TABLE u", codeInTransaction)
	c.fails("BEGIN", codeInTransaction)
	c.fails("SET group_commit = async_mode", codeInTransaction)
	c.do("SET enable_insert_strict = 0, insert_max_filter_ratio = 0.4")
	c.fails("INSERT INTO t VALUES (5, 'e'), (NULL, 'f')", problem.NullValue, "too many filtered rows")
	c.do("INSERT INTO t VALUES (6, 'f')", "COMMIT")
	c.stored("t", "2|b;6|f")
	c.stored("u", "")
}

func TestATransactionThatIsNotCommittedStoresNothing(t *testing.T) {
	c := start(t, createT)
	for _, end := range []func(*client){func(c *client) { c.warns("ROLLBACK") }, (*client).Reset, (*client).Close} {
		other := c.as("root")
		other.do("BEGIN", "INSERT INTO t VALUES (1, 'a')")
		if end(other); other.InTransaction() {
			t.Error("the transaction is still open")
		}
	}
	c.stored("t", "")
}

func TestATransactionSpansAnotherSessionsSchemaChange(t *testing.T) {
	c := start(t, createT, "BEGIN", "INSERT INTO t VALUES (1, 'a')")
	c.as("root").do("ALTER TABLE t ADD COLUMN w INT DEFAULT 7")
	c.do("INSERT INTO t VALUES (2, 'b', 8)", "COMMIT")
	c.stored("t", "1|a|7;2|b|8")

	c.do("BEGIN", "INSERT INTO t VALUES (3, 'c', 9)")
	c.as("root").do("DROP TABLE t", createT)
	c.fails("COMMIT", problem.UnknownTable)
	c.stored("t", "")
}

func TestWithoutAutocommitEachInsertStillCommits(t *testing.T) {
	c := start(t, createT, "SET AUTOCOMMIT = 0", "INSERT INTO t VALUES (1, 'a')")
	if c.Autocommit() || c.InTransaction() {
		t.Error("the status flags are wrong")
	}
	c.warns("ROLLBACK", "Warning|1196")
	c.warns("ROLLBACK")
	c.do("INSERT INTO t VALUES (2, 'b')", "COMMIT")
	c.warns("ROLLBACK")
	c.stored("t", "1|a;2|b")
}

func TestReadOnlyRefusesWrites(t *testing.T) {
	c := start(t, createT, "START TRANSACTION READ ONLY")
	c.fails("INSERT INTO t VALUES (1, 'a')", codeReadOnly)
	c.do("COMMIT", "SET SESSION TRANSACTION READ ONLY")
	c.fails("INSERT INTO t VALUES (1, 'a')", codeReadOnly)
	c.fails("DROP TABLE t", codeReadOnly)
	c.do("SET SESSION TRANSACTION READ WRITE", "INSERT INTO t VALUES (2, 'b')")
	c.stored("t", "2|b")
}
