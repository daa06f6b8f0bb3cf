package session

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/value"
)

func TestTheReplyNamesLabelStatusAndTransaction(t *testing.T) {
	c := start(t, createT)
	const grouped = `^\{'label':'group_commit_[0-9a-f]{16}_[0-9a-f]{16}', 'status':'PREPARE', 'txnId':'[1-9]\d*'\}$`
	const alone = `^\{'label':'\w+', 'status':'VISIBLE', 'txnId':'[1-9]\d*'\}$`
	for _, step := range []struct{ before, want string }{
		{"USE d", alone},
		{`ALTER TABLE t SET ("group_commit_mode" = "async_mode")`, grouped},
		{"SET group_commit = OFF_MODE", alone},
		{"SET group_commit = DEFAULT", grouped},
		{"SET group_commit = 'sync_mode'", grouped},
	} {
		c.do(step.before, "INSERT INTO t VALUES (1, 'a'), (2, 'b')")
		if c.result.Affected != 2 || !regexp.MustCompile(step.want).Match(c.result.Info) {
			t.Errorf("after %s: %d rows, %s", step.before, c.result.Affected, c.result.Info)
		}
	}
	c.want("SELECT count(*) FROM t", "10")
}

func TestValuesMeanTheSameInEachModeAndForm(t *testing.T) {
	c := start(t, "CREATE TABLE t (a INT, b DATE, c DECIMAL(6,2))")
	insert := c.prepared("INSERT INTO t VALUES (?, ?, ?)")
	leapDay := value.WallClock(time.Date(2024, 2, 29, 0, 0, 0, 0, time.UTC), nil)
	for _, mode := range modes {
		c.do("SET group_commit = "+mode, "INSERT INTO t VALUES (1, '2024-02-29', 7.5), (0 + 1, date('2024-02-29'), 15 / 2)",
			"INSERT INTO t SELECT 1, '2024-02-29', 7.5")
		c.doWith(insert, "1", "2024-02-29", "7.5")
		c.doWith(insert, value.Value{Kind: value.Float, Float: 1}, leapDay, value.Value{Kind: value.Float, Float: 7.5})
	}
	c.do("ADMIN FLUSH TABLE t")
	c.want("SELECT a, b, c, count(*) FROM t GROUP BY a, b, c", "1|2024-02-29|7.50|15")
}

func TestABadInsertSaysWhyAndStoresNothing(t *testing.T) {
	c := start(t, createT)
	for _, mode := range modes {
		c.do("SET group_commit = " + mode)
		c.fails("INSERT INTO t VALUES ('abc', 'x')", problem.BadValue, "row 1", "'k'", "abc")
		c.fails("INSERT INTO t VALUES (1, 'a'), (NULL, 'b')", problem.NullValue, "row 2", "'k'")
		c.fails("INSERT INTO t VALUES (1, repeat('x', 21))", problem.TooLong, "'v'", "xxx")
		c.fails("INSERT INTO t VALUES (1, 'a'), (2)", problem.ValueCount, "row 2")
		c.fails("INSERT INTO t VALUES (1, 'a'), (2, 'b'", problem.Syntax, "column 39")
		c.fails("INSERT INTO t VALUES (1 + 1, 'a'), (2, oops)", problem.UnknownColumn, "oops", "row 2, column 'v'")
		c.fails("INSERT INTO t VALUES (?, 'a')", codeWrongArguments, "prepared")
		c.fails("INSERT INTO t (v) VALUES ('a')", problem.NullValue, "'k'")
		c.fails("INSERT INTO t (k, x) VALUES (1, 2)", problem.UnknownColumn, "'x'")
		c.fails("INSERT INTO t SELECT 1", problem.ValueCount)
		c.fails("INSERT INTO t VALUES (1 + 1, 'a'),\n(2, 'b' c)", problem.Syntax, "line 2, column 5, near ''b' c)'")
		c.fails("INSERT INTO t VALUES (1 + 2, 'a'), (1 +, 'b')", problem.Syntax, "column 37")
		c.fails("INSERT\nINTO t SELECT 1,,", problem.Syntax, "line 2, column 17")
		c.fails("INSERT INTO u VALUES (1)", problem.UnknownTable)
		c.fails("INSERT INTO e.t VALUES (1)", problem.UnknownDatabase)
	}
	c.fails("INSERT INTO t VALUES "+strings.Repeat("(1, 'a'), ", 49_999)+"('x', 'a')", problem.BadValue, "row 50000")
	c.stored("t", "")
}

func TestALenientInsertFiltersUpToItsRatio(t *testing.T) {
	c := start(t, createT, "SET enable_insert_strict = false, insert_max_filter_ratio = 0.1")
	const insert = "INSERT INTO t VALUES (1, 'a'), (NULL, 'b')"
	c.fails(insert, problem.NullValue, "too many filtered rows")
	c.stored("t", "")
	c.do("SET insert_max_filter_ratio = 0.5")
	c.warns(insert, "Warning|1048|row 2")
	c.warns("INSERT INTO t VALUES (2, '123456789012345678901')", "cut to fit")
	c.fails("INSERT INTO t VALUES (3, 'c'), (4)", problem.ValueCount)
	c.stored("t", "1|a;2|12345678901234567890")
}

func TestEachRowFollowsItsOwnSessionsTimeZone(t *testing.T) {
	east := start(t, "CREATE TABLE t (k INT, at DATETIME, stamp DATETIME, made DATETIME DEFAULT CURRENT_TIMESTAMP)",
		"SET group_commit = async_mode, time_zone = '+08:00'")
	west := east.as("root")
	west.do("SET group_commit = async_mode, time_zone = 'America/Lima'")
	east.do("INSERT INTO t VALUES (1, '2024-01-01T12:00:00Z', now(), DEFAULT)")
	west.do("INSERT INTO t VALUES (2, '2024-01-01T12:00:00Z', now(), DEFAULT)")
	if string(east.result.Info) != string(west.result.Info) {
		t.Errorf("the groups differ: %s, %s", east.result.Info, west.result.Info)
	}
	east.do("ADMIN FLUSH")
	east.want("SELECT k, `at`, round(timestampdiff(MINUTE, utc_timestamp(), stamp) / 60), timestampdiff(HOUR, stamp, made) FROM t ORDER BY k",
		"1|2024-01-01 20:00:00|8|0;2|2024-01-01 07:00:00|-5|0")
}

func TestDefaultsAndNestedLiterals(t *testing.T) {
	c := start(t, `CREATE TABLE t (k INT DEFAULT "9", a ARRAY<INT>, m MAP<INT,STRING>, s STRUCT<x:INT,y:DATE>, j JSON)`,
		`INSERT INTO t VALUES (1, [1, NULL], {5: 'é"'}, {7, '2024/02/29'}, '{"a": 1}'), ()`,
		"INSERT INTO t (a, k) VALUES (array(1 + 1), 2)")
	c.stored("t", `1|[1,null]|{"5":"é\""}|{"x":7,"y":"2024-02-29"}|{"a":1};2|[2]|NULL|NULL|NULL;9|NULL|NULL|NULL|NULL`)
}

func TestAHexadecimalLiteralIsANumberOnlyInANumberColumn(t *testing.T) {
	c := start(t, createT, "INSERT INTO t VALUES (0x31, 0x31), (X'0100', X'C3A9')")
	c.doWith(c.prepared("INSERT INTO t VALUES (0x1, ?), (0x2, ?)"), "a", "b")
	c.stored("t", "1|a;2|b;49|1;256|é")
	c.fails("INSERT INTO t VALUES (0x"+strings.Repeat("30", 17)+", 'a')", problem.BadValue, "'k'")
}

// PyMySQL writes every float so, where other drivers bind a DOUBLE.
func TestALiteralWithAnExponentIsADoubleOnlyInAStringColumn(t *testing.T) {
	c := start(t, "CREATE TABLE t (n DECIMAL(30, 20), v STRING)")
	c.do("INSERT INTO t VALUES (1.00000000000000000001e0, 1.5e0), (2e0, -25E-1), (3, 1.50), (4, '1.5e0'), (5, 1e999)")
	c.want("SELECT v FROM t ORDER BY n", "1.5;-2.5;1.50;1.5e0;1e999")
	c.want("SELECT min(n) FROM t", "1.00000000000000000001")
}

// The mysql client sends a script's comment lines as statements.
func TestACommentAloneDoesNothing(t *testing.T) {
	c := start(t, "-- the end", "# a note", "/* a note */;")
	c.fails("/* never closed", problem.Syntax)
	c.fails(" ; ", problem.Syntax)
}

func TestRowsWithExpressionsKeepTheirOrder(t *testing.T) {
	c := start(t, "CREATE TABLE t (k INT, v INT) UNIQUE KEY(k)", "SET @base = 1000")
	var rows []string
	for i := range 2*batchExpressions + 1 {
		rows = append(rows, fmt.Sprintf("(%d, %d + @base)", i/2, i), fmt.Sprintf("(%d, %d)", i/2+1, -i))
	}
	c.do("INSERT INTO t VALUES " + strings.Join(rows, ", "))
	c.want("SELECT count(*), count(if(v = 1000 + 2 * k + 1, 1, NULL)) FROM t", fmt.Sprintf("%d|%d", batchExpressions+2, batchExpressions))
}

func TestPlainValuesAndTheTimeNeedNoQueryEngine(t *testing.T) {
	c := start(t, "CREATE TABLE t (k INT, a DATETIME(6), b DATETIME(6), c DATE, d ARRAY<INT>)")
	queries := c.engine.config.Query
	c.engine.config.Query = nil
	c.do("INSERT INTO t VALUES (-1, now(), current_timestamp(3), curdate(), [1])")
	c.doWith(c.prepared("INSERT INTO t VALUES (?, CURRENT_TIMESTAMP, now(3), current_date, DEFAULT)"), 2)
	c.engine.config.Query = queries
	c.want("SELECT microsecond(a), microsecond(b) % 1000, timestampdiff(SECOND, a, b), date(a) = c FROM t", "0|0|0|1;0|0|0|1")
}

func TestALabelStoresItsLoadOnce(t *testing.T) {
	c := start(t, createT)
	for i, mode := range modes {
		insert := fmt.Sprintf("INSERT INTO t WITH LABEL l%d VALUES (%d, 'a')", i, i)
		c.do("SET group_commit = "+mode, insert)
		c.contains(string(c.result.Info), fmt.Sprintf("'label':'l%d'", i))
		c.fails(insert, problem.LabelUsed, "has already been used")
	}
	c.fails("INSERT INTO t WITH LABEL `a b` VALUES (9, 'a')", problem.BadValue, "label")
	c.stored("t", "0|a;1|a;2|a")
}

func TestInsertSelectCopiesRows(t *testing.T) {
	c := start(t, "CREATE TABLE src (k INT, day DATE, big LARGEINT)", "CREATE TABLE dst (k INT, day STRING, big LARGEINT)",
		"INSERT INTO src VALUES (1, '2024-02-29', -170141183460469231731687303715884105727), (2, NULL, NULL)")
	c.do("INSERT INTO dst SELECT * FROM src")
	c.doWith(c.prepared("INSERT INTO dst (k) SELECT k + ? FROM dst"), 10)
	c.stored("dst", "1|2024-02-29|-170141183460469231731687303715884105727;2|NULL|NULL;11|NULL|NULL;12|NULL|NULL")
}

func TestACopiedFloatIsStoredAsItIsShown(t *testing.T) {
	c := start(t, "CREATE TABLE src (f FLOAT)", "CREATE TABLE dst (f FLOAT, s STRING, d DECIMAL(20,12))",
		"INSERT INTO src VALUES (0.1)", "INSERT INTO dst SELECT f, f, f FROM src")
	c.stored("dst", "0.1|0.1|0.100000000000")
}

func TestTableModelsAndPartitionsApplyToInserts(t *testing.T) {
	c := start(t, `CREATE TABLE u (k INT, s INT, v STRING) UNIQUE KEY(k) PROPERTIES ("function_column.sequence_col" = "s")`,
		"INSERT INTO u VALUES (1, 9, 'new'), (1, 3, 'old'), (2, 1, 'gone')", "INSERT INTO u (k, s, __DORIS_DELETE_SIGN__) VALUES (2, 2, 1)",
		"CREATE TABLE p (k INT, n INT SUM) PARTITION BY RANGE(k) (FROM (0) TO (20) INTERVAL 10)", "INSERT INTO p VALUES (1, 2), (1, 3)")
	c.stored("u", "1|9|new")
	c.fails("INSERT INTO p VALUES (20, 1)", problem.BadValue, "no partition for this tuple")
	c.fails("INSERT INTO p PARTITION (p_0_10) VALUES (10, 1)", problem.BadValue, "no partition for this tuple")
	c.do("ALTER TABLE p ADD PARTITION rest VALUES LESS THAN MAXVALUE", "INSERT INTO p VALUES (20, 1)")
	c.stored("p", "1|5;20|1")
}

func TestARepeatedTextInsertFollowsUse(t *testing.T) {
	c := start(t, createT, "INSERT INTO t VALUES (1, 'a')")
	plan := c.lastInsert.plan
	if c.do("insert into t with label x values (2, 'b')"); c.lastInsert.plan != plan {
		t.Error("the same table and columns were planned again")
	}
	c.do("CREATE DATABASE e", "USE e", createT, "INSERT INTO t VALUES (3, 'c')", "USE d", "INSERT INTO t VALUES (4, 'd')")
	c.stored("t", "1|a;2|b;4|d")
	c.stored("e.t", "3|c")
}
