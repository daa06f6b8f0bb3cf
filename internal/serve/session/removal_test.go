package session

import (
	"fmt"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	// createRanges keeps its groups open, so that only a statement commits an async load.
	createRanges = "CREATE TABLE t (k INT, v VARCHAR(5) DEFAULT 'none') PARTITION BY RANGE (k) " +
		"(PARTITION low VALUES LESS THAN (10), PARTITION mid VALUES LESS THAN (20), PARTITION high VALUES LESS THAN (30)) " +
		"PROPERTIES ('group_commit_interval_ms' = '3600000')"
	fillRanges = "INSERT INTO t VALUES (NULL, 'a'), (9, 'b'), (10, 'c'), (20, 'd')"
	allRanges  = "NULL|a;9|b;10|c;20|d"
)

func (c *client) affects(text string, want uint64) {
	c.t.Helper()
	c.do(text)
	if c.result.Affected != want {
		c.t.Errorf("%s affected %d rows, want %d", text, c.result.Affected, want)
	}
}

func TestEachRemovalIsOneVersionAfterTheLoadsBeforeIt(t *testing.T) {
	c := start(t, "SET group_commit = async_mode")
	for statement, want := range map[string]string{
		"DELETE FROM t WHERE k >= 10 OR v = 'a'":                                      "9|b",
		"WITH c AS (SELECT max(k) AS k FROM t) DELETE FROM t USING c WHERE t.k = c.k": "NULL|a;9|b;10|c",
		"DELETE FROM t PARTITION low WHERE v <> 'b'":                                  "9|b;10|c;20|d",
		"ALTER TABLE t DROP PARTITION LOW, DROP PARTITION high":                       "10|c",
		"TRUNCATE TABLE t PARTITION (low, mid)":                                       "20|d",
		"INSERT OVERWRITE TABLE t (k) VALUES (1), (1 + 20)":                           "1|none;21|none",
		"INSERT OVERWRITE TABLE t SELECT k + 1, upper(v) FROM t WHERE k > 0":          "10|B;11|C;21|D",
		"INSERT OVERWRITE TABLE t SELECT * FROM t WHERE false":                        "",
		"INSERT OVERWRITE TABLE t PARTITION (low, mid) VALUES (11, 'new')":            "11|new;20|d",
		"INSERT OVERWRITE TABLE t PARTITION (*) VALUES (NULL, 'new'), (29, 'new')":    "NULL|new;10|c;29|new",
		"INSERT OVERWRITE TABLE t VALUES ((SELECT count(*) FROM t), 'count')":         "4|count",
		"INSERT OVERWRITE TABLE t PARTITION (mid) SELECT * FROM t WHERE v = 'none'":   "NULL|a;9|b;20|d",
	} {
		c.do("DROP TABLE IF EXISTS t", createRanges, fillRanges, statement)
		c.want("SELECT * FROM t ORDER BY k", want)
		c.want("SELECT * FROM t FOR VERSION AS OF 1 ORDER BY k", allRanges)
		c.want("SELECT * FROM t FOR VERSION AS OF 2 ORDER BY k", want)
		if _, err := c.try("SELECT * FROM t FOR VERSION AS OF 3"); err == nil {
			t.Errorf("%s took more than one version", statement)
		}
	}
}

func TestDeleteCountsItsRowsInEveryModel(t *testing.T) {
	c := start(t, "SET delete_without_partition = true", "SET enable_auto_create_when_overwrite = true")
	for definition, rows := range map[string]uint64{
		"(k INT, n INT)": 3, "(k INT, n INT) UNIQUE KEY (k)": 2, "(k INT, n INT SUM) AGGREGATE KEY (k)": 2,
	} {
		c.do("DROP TABLE IF EXISTS t", "CREATE TABLE t "+definition, "INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)", "INSERT INTO t VALUES (1, 4)")
		c.affects("DELETE FROM t WHERE k = 7", 0)
		c.doWith(c.prepared("DELETE FROM t WHERE k IN (?, ?)"), 1, "3")
		if c.result.Affected != rows {
			t.Errorf("%s: %d rows were deleted, want %d", definition, c.result.Affected, rows)
		}
		c.do("INSERT INTO t VALUES (1, 5)")
		c.stored("t", "1|5;2|2")
	}
}

func TestADroppedRangeTakesNoRowsUntilItIsAddedAgain(t *testing.T) {
	c := start(t, createRanges, fillRanges, "ALTER TABLE t DROP PARTITION mid")
	c.fails("INSERT INTO t VALUES (10, 'x')", problem.BadValue, "no partition for this tuple")
	c.warns("ALTER TABLE t DROP PARTITION IF EXISTS mid", "'mid' does not exist")
	c.do("ALTER TABLE t ADD PARTITION mid VALUES [(10), (20))", "TRUNCATE TABLE t PARTITION (high)", "INSERT INTO t VALUES (11, 'x'), (21, 'y')")
	c.afterCrash().stored("t", "NULL|a;9|b;11|x;21|y")
}

func TestComputedPartitionsLoseTheirRowsAndTakeNewOnes(t *testing.T) {
	c := start(t, "CREATE TABLE t (day DATE, n INT) AUTO PARTITION BY RANGE (date_trunc(day, 'month')) ()",
		"INSERT INTO t VALUES ('2024-01-31', 1), ('2024-02-01', 2), ('2024-03-01', 3), (NULL, 4)",
		"ALTER TABLE t DROP PARTITION p20240101000000", "TRUNCATE TABLE t PARTITION (pX)",
		"INSERT OVERWRITE TABLE t PARTITION (*) VALUES ('2024-02-29', 5), ('2024-01-01', 6)")
	c.stored("t", "2024-01-01|6;2024-02-29|5;2024-03-01|3")
	c.fails("ALTER TABLE t DROP PARTITION p20240102000000", problem.General, "Unknown partition")

	c.do("CREATE TABLE cities (city STRING, n INT) AUTO PARTITION BY LIST (city) ()", "INSERT INTO cities VALUES ('a', 1), ('A', 2), ('b', 3)",
		"ALTER TABLE cities DROP PARTITION pa1", "INSERT OVERWRITE TABLE cities PARTITION (pb1) VALUES ('b', 4)")
	var many []string
	for i := range 4097 {
		many = append(many, fmt.Sprintf("('%d', 0)", i))
	}
	c.fails("INSERT OVERWRITE TABLE cities PARTITION (*) VALUES "+strings.Join(many, ","), problem.TooLarge, "more than 4096 partitions")
	c.stored("cities", "A|2;b|4")
}

func TestAWrongRemovalChangesNothing(t *testing.T) {
	c := start(t, createRanges, fillRanges, "CREATE TABLE plain (k INT)", "INSERT INTO plain WITH LABEL taken VALUES (1)")
	for _, test := range []struct {
		statement string
		code      problem.Code
		part      string
	}{
		{"DELETE FROM t WHERE nothing = 1", problem.UnknownColumn, "nothing"},
		{"DELETE FROM t WHERE k = ?", codeWrongArguments, "prepared"},
		{"DELETE FROM information_schema.tables WHERE true", problem.Denied, "read-only"},
		{"ALTER TABLE t DROP PARTITION low, DROP PARTITION lost", problem.General, "Unknown partition 'lost'"},
		{"ALTER TABLE plain DROP PARTITION plain", problem.General, "no PARTITION BY"},
		{"TRUNCATE TABLE t PARTITION (low, lost) FORCE", problem.General, "Unknown partition 'lost'"},
		{"TRUNCATE TABLE t PARTITION ()", problem.Syntax, "a partition name"},
		{"TRUNCATE TABLE plain PARTITION (low)", problem.General, "not partitioned"},
		{"INSERT OVERWRITE TABLE t PARTITION () VALUES (1, 'a')", problem.Syntax, "a partition name"},
		{"INSERT OVERWRITE TABLE t PARTITION (low) VALUES (1, 'a'), (10, 'a')", problem.BadValue, "belongs in partition 'mid'"},
		{"INSERT OVERWRITE TABLE t VALUES (1, 'a'), (30, 'a')", problem.BadValue, "no partition"},
		{"INSERT OVERWRITE TABLE t VALUES (1, 'a'), (2, 'a'", problem.Syntax, ""},
		{"INSERT OVERWRITE TABLE t SELECT k FROM t", problem.ValueCount, "1 values for 2 columns"},
		{"INSERT OVERWRITE TABLE t WITH LABEL taken VALUES (1, 'a')", problem.LabelUsed, "taken"},
	} {
		c.fails(test.statement, test.code, test.part)
	}
	c.do("BEGIN", "INSERT INTO plain VALUES (2)")
	for _, statement := range []string{
		"DELETE FROM t WHERE true", "TRUNCATE TABLE t PARTITION (low)", "ALTER TABLE t DROP PARTITION low", "INSERT OVERWRITE TABLE plain VALUES (3)",
	} {
		c.fails(statement, codeInTransaction, "inside a transaction")
	}
	c.do("COMMIT", "INSERT OVERWRITE TABLE plain PARTITION (*) SELECT 1 FROM t WHERE false", "SET transaction_read_only = true")
	c.fails("DELETE FROM t WHERE true", codeReadOnly)
	c.fails("INSERT OVERWRITE TABLE t VALUES (1, 'a')", codeReadOnly)
	c.stored("plain", "1;2")
	c.want("SELECT * FROM t FOR VERSION AS OF 1 ORDER BY k", allRanges)
	c.stored("t", allRanges)
	c.contains(c.do("SHOW TRANSACTION WHERE LABEL = 'taken'"), "VISIBLE")
}

func TestOverwriteHasTheLabelsAndStrictnessOfInsert(t *testing.T) {
	c := start(t, createRanges, fillRanges, "SET enable_insert_strict = false")
	c.affects("INSERT OVERWRITE TABLE t WITH LABEL first VALUES (1, 'too long'), (30, 'lost')", 1)
	c.contains(string(c.result.Info), "{'label':'first', 'status':'VISIBLE', 'txnId':'")
	c.contains(c.do("SHOW WARNINGS"), "cut to fit", "no partition")
	c.fails("INSERT INTO t WITH LABEL first VALUES (2, 'a')", problem.LabelUsed)
	c.do("SET insert_max_filter_ratio = 0.1")
	c.fails("INSERT OVERWRITE TABLE t WITH LABEL second VALUES (2, 'a'), (30, 'lost')", problem.BadValue, "too many filtered rows")
	c.stored("t", "1|too l")

	statement := c.prepared("INSERT OVERWRITE TABLE t PARTITION (*) VALUES (?, ?)")
	c.doWith(statement, 11, "x")
	c.doWith(statement, 12, "y")
	c.do("INSERT OVERWRITE TABLE t PARTITION (high) WITH LABEL second VALUES (22, 'z')")
	c.stored("t", "1|too l;12|y;22|z")
}

func TestOverwrittenKeysStartAfresh(t *testing.T) {
	c := start(t)
	for _, definition := range []string{
		"(k INT, n INT SUM) AGGREGATE KEY (k) PARTITION BY LIST (k) (PARTITION one VALUES IN (1), PARTITION rest)",
		"(k INT, n INT) UNIQUE KEY (k) PARTITION BY LIST (k) (PARTITION one VALUES IN (1), PARTITION rest) PROPERTIES ('function_column.sequence_col' = 'n')",
	} {
		c.do("DROP TABLE IF EXISTS t", "CREATE TABLE t "+definition, "INSERT INTO t VALUES (1, 9), (2, 9)", "INSERT OVERWRITE TABLE t PARTITION (one) VALUES (1, 5)")
		c.stored("t", "1|5;2|9")
		c.do("INSERT OVERWRITE TABLE t VALUES (2, 1)")
		c.stored("t", "2|1")
	}
}

func TestAnOverwriteMayBeLargerThanMemoryAllowsALoad(t *testing.T) {
	c := start(t, "CREATE TABLE t (k INT, v STRING)", "INSERT INTO t VALUES "+strings.Repeat("(1, ''), ", 39)+"(1, '')")
	c.affects("INSERT OVERWRITE TABLE t SELECT a.k + 1, repeat('x', 12000) FROM t a, t b", 1600)
	c.want("SELECT min(k), sum(length(v)) FROM t", "2|19200000")
}

func TestForceGivesUpTheHistory(t *testing.T) {
	c := start(t)
	for statement, want := range map[string]string{
		"DELETE FROM t WHERE k > 9 FORCE":        "NULL|a;9|b",
		"TRUNCATE TABLE t FORCE":                 "",
		"TRUNCATE TABLE t PARTITION (low) FORCE": "10|c;20|d",
		"ALTER TABLE t DROP PARTITION mid FORCE": "NULL|a;9|b;20|d",
	} {
		c.do("DROP TABLE IF EXISTS t FORCE", createRanges, fillRanges, statement)
		c.stored("t", want)
		if _, err := c.try("SELECT * FROM t FOR VERSION AS OF 1"); err == nil {
			t.Errorf("%s left the version before it", statement)
		}
	}
}

// whileRunning starts a statement in another session, calls meanwhile once it shows, and returns its error.
func (c *client) whileRunning(statement string, meanwhile func(running *client)) error {
	other := c.as("root")
	ended := make(chan error, 1)
	go func() {
		_, err := other.try(statement)
		ended <- err
	}()
	testclient.Eventually(c.t, "the statement to run", func() bool { return other.running.Load() != nil })
	meanwhile(other)
	return <-ended
}

func TestAKilledRemovalChangesNothing(t *testing.T) {
	c := start(t, createRanges, fillRanges)
	turn := must(c.node.BeginDeletion(t.Context(), must(c.node.Catalog().Table("d", "t")), node.DeletionOptions{}))
	for _, statement := range []string{
		"DELETE FROM t WHERE k > 0", "TRUNCATE TABLE t PARTITION (low)", "ALTER TABLE t DROP PARTITION low",
		"INSERT OVERWRITE TABLE t VALUES (1, 'a')", "INSERT OVERWRITE TABLE t SELECT sleep(600), 'a'",
	} {
		err := c.whileRunning(statement, func(running *client) { c.do(fmt.Sprint("KILL QUERY ", running.ID())) })
		c.wantError(statement, err, problem.Interrupted)
	}
	turn.Release()
	c.stored("t", allRanges)
	c.affects("DELETE FROM t WHERE k > 0", 3)
}

func TestAnOverwriteFailsIfItsPartitionChangesUnderIt(t *testing.T) {
	c := start(t, createRanges, fillRanges)
	statement := c.prepared("INSERT OVERWRITE TABLE t PARTITION (high) VALUES (?, ?)")
	_, err := statement.ExecuteRows(t.Context(), func(row []value.Value) error {
		c.as("root").do("ALTER TABLE t DROP PARTITION high", "ALTER TABLE t ADD PARTITION high VALUES [(50), (60))", "INSERT INTO t VALUES (55, 'kept')")
		row[0], row[1] = valueOf(25), valueOf("new")
		return nil
	})
	c.wantError("the overwrite", err, problem.General, "nothing was overwritten")
	c.stored("t", "NULL|a;9|b;10|c;55|kept")
}
