package session

import (
	"regexp"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
)

func TestShowDescribesTheCatalog(t *testing.T) {
	c := start(t, "CREATE TABLE a_b (k INT)", `CREATE TABLE t (k INT NOT NULL COMMENT 'id', v TEXT DEFAULT 'x', at DATETIME(3) DEFAULT now(3),
		INDEX i(v) USING INVERTED) UNIQUE KEY(k) PARTITION BY LIST(k) (PARTITION p VALUES IN (1, 2))`)
	c.want("SHOW DATABASES", "d;information_schema")
	c.want("SHOW FULL TABLES FROM d LIKE '_\\_%'", "a_b|BASE TABLE")
	c.want("SHOW TABLES LIMIT 1, 5", "t")
	c.want("DESC t", "k|int|NO|true|NULL|;v|text|YES|false|x|;at|datetime(3)|YES|false|CURRENT_TIMESTAMP(3)|")
	c.want("SHOW FULL COLUMNS FROM t FROM d LIKE 'K'", "k|int|NULL|NO|YES|NULL|||id")
	c.want("SHOW INDEX FROM t", "t|1|i|1|v|NULL|NULL|NULL|NULL|YES|INVERTED|")
	c.want("SHOW PARTITIONS FROM t", "p|`k`|VALUES IN (\"1\", \"2\")")
	c.want("SHOW BACKENDS", "1|127.0.0.1|8030|9030|true")
	c.want("SHOW CREATE DATABASE d", "d|CREATE DATABASE `d`")
	c.fails("SHOW TABLES WHERE size = 1", problem.UnknownColumn, "'size'")
	c.fails("DESC u", problem.UnknownTable)
	if fields := must(c.Fields("t")); len(fields) != 3 || fields[2].Name != "at" {
		t.Errorf("fields are %v", fields)
	}

	shown := c.do("SHOW CREATE TABLE t")
	c.do("DROP TABLE t", strings.TrimPrefix(shown, "t|"))
	c.want("SHOW CREATE TABLE t", shown)

	for table := range strings.SplitSeq(c.do("USE information_schema", "SHOW TABLES"), ";") {
		c.contains(c.do("DESC "+table), "_NAME|")
	}
}

func TestShowTransactionFindsLabels(t *testing.T) {
	c := start(t, slowT, "INSERT INTO t WITH LABEL job_1 VALUES (1, 'a')", "ADMIN FLUSH", "INSERT INTO t WITH LABEL job_2 VALUES (2, 'b')",
		"INSERT INTO t VALUES (3, 'c')")
	group := strings.Split(string(c.result.Info), "'")[3]
	c.fails("INSERT INTO t WITH LABEL refused VALUES (NULL, 'd')", problem.NullValue)
	for where, want := range map[string]string{
		"LABEL LIKE 'job%'":                     "job_2|PREPARE|t;job_1|VISIBLE|t",
		"label LIKE '%' AND status = 'VISIBLE'": "job_1|VISIBLE|t",
		"LABEL = '" + group + "'":               group + "|PREPARE|t",
		"LABEL = 'refused'":                     "refused|ABORTED|t",
		"LABEL LIKE 'other'":                    "",
	} {
		rows := c.do("SHOW TRANSACTION FROM d WHERE " + where)
		if got := regexp.MustCompile(`(^|;)\d+\|`).ReplaceAllString(rows, "$1"); got != want {
			t.Errorf("%s: got %q, want %q", where, got, want)
		}
	}
}

func TestWarningsLastUntilTheNextStatementAndAreBounded(t *testing.T) {
	c := start(t, createT, "SET enable_insert_strict = false")
	c.do("INSERT INTO t VALUES " + strings.Repeat("(NULL, 'a'), ", 1000) + "(1, 'a')")
	for range 2 {
		if count := strings.Count(c.do("SHOW WARNINGS"), "Warning|"); count != maxMessages {
			t.Errorf("%d warnings", count)
		}
	}
	c.want("SHOW ERRORS", "")
	c.fails("USE e", problem.UnknownDatabase)
	c.want("SHOW ERRORS", "Error|1049|Unknown database 'e'")
	c.warns("SELECT 1")
}

func TestLikeMatchesAsSQLDoes(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"", "%"}: true, {"", "_"}: false, {"é", "_"}: true, {"abab", "%ab"}: true, {"abac", "%ab"}: false, {"ab", "a"}: false,
		{"a%b", `a\%b`}: true, {"axb", `a\_b`}: false, {`a\`, `a\`}: true, {"abc", "a%%c%"}: true,
		{strings.Repeat("a", 200), strings.Repeat("%a", 50) + "b"}: false,
	} {
		if like(pair[0], pair[1]) != want {
			t.Errorf("%q LIKE %q should be %v", pair[0], pair[1], want)
		}
	}
}
