package session

import (
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
)

func TestWhatClientsSendOnConnectingWorks(t *testing.T) {
	c := start(t)
	var selected []string
	for name := range strings.FieldsSeq(`session.auto_increment_increment character_set_client character_set_connection
		character_set_results character_set_server collation_server collation_connection init_connect interactive_timeout
		license lower_case_table_names max_allowed_packet net_buffer_length net_write_timeout performance_schema
		query_cache_size query_cache_type sql_mode system_time_zone time_zone transaction_isolation tx_isolation wait_timeout`) {
		selected = append(selected, "@@"+name+" AS "+strings.TrimPrefix(name, "session."))
	}
	c.contains(c.do("/* a driver */SELECT "+strings.Join(selected, ", ")), "1|utf8mb4|", "|67108864|", "|READ-COMMITTED|READ-COMMITTED|28800")
	for _, text := range []string{
		"SET NAMES utf8mb4", "SET NAMES 'utf8' COLLATE 'utf8mb4_bin'", "SET CHARACTER SET utf8", "SET character_set_results = NULL",
		"SET autocommit=1", "SET SESSION group_commit=async_mode", "SET SQL_SELECT_LIMIT=DEFAULT",
		"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
		"set autocommit=true,sql_mode=CONCAT(@@sql_mode,',STRICT_TRANS_TABLES'),NAMES utf8mb4",
	} {
		c.warns(text)
	}
	c.warns("SET session_track_system_variables = CONCAT(@@global.session_track_system_variables, ',tx_isolation')", "has no effect")
	c.want("SELECT @@session.transaction_read_only, @@tx_read_only, @@autocommit", "0|0|1")
	c.want("select @@version_comment limit 1", "Carpool")
	c.want("SELECT DATABASE()", "d")
	c.fails("select $$", problem.Syntax)
}

func TestVariablesReadBackAndReset(t *testing.T) {
	c := start(t, "SET @@group_commit = SYNC_MODE, time_zone = '+08:00', enable_insert_strict = OFF, @A = 1, @b := @a + 1")
	const read = "SELECT @@group_commit, @@global.group_commit, @@time_zone, @@enable_insert_strict, @B"
	c.want(read, "sync_mode|off_mode|+08:00|0|2")
	c.want("SHOW VARIABLES LIKE 'ENABLE\\_insert%'", "enable_insert_strict|false")
	c.want("SHOW GLOBAL VARIABLES WHERE Variable_name = 'group_commit' OR Variable_name IN ('version')", "group_commit|off_mode;version|5.7.99")
	c.Reset()
	c.want(read, "off_mode|off_mode|UTC|1|NULL")
}

func TestABadSetChangesNothing(t *testing.T) {
	c := start(t)
	for assignment, code := range map[string]problem.Code{
		"group_commit = fast": problem.BadSetting, "time_zone = 'Mars/Base'": problem.BadSetting, "autocommit = 2": problem.BadSetting,
		"insert_max_filter_ratio = 1.5": problem.BadSetting, "insert_max_filter_ratio = nan": problem.BadSetting,
		"group_comit = 1": problem.UnknownVariable, "version = 1": codeReadOnlyVariable,
		"GLOBAL group_commit = sync_mode": problem.NotSupported, "sql_mode = 'NO_BACKSLASH_ESCAPES'": problem.NotSupported,
		"character_set_client = gbk": problem.NotSupported, "@big = '" + strings.Repeat("x", 1<<20) + "'": problem.TooLarge,
	} {
		c.fails("SET group_commit = async_mode, @a = 1, "+assignment, code)
		c.want("SELECT @@group_commit, @a", "off_mode|NULL")
	}
	if c.hasMode || c.zone == nil {
		t.Errorf("settings are %+v", c.settings)
	}
}

func TestASyntaxErrorHasItsPositionInTheTextThatWasSent(t *testing.T) {
	c := start(t)
	for text, want := range map[string]string{
		"SET @a = 1 + * 2":                "line 1, column 14, near '* 2': expected an expression",
		"SET @a = 'é',\n@b = 1 +, @c = 3": "line 2, column 9, near ', @c = 3': expected an expression",
		"SET @a=1+":                       "line 1, column 10, at the end",
		"SET @a = 1 2":                    "line 1, column 12, near '2': expected an operator",
		"SET @a = rank()":                 "rank needs an OVER clause",
		"DESC\n  SELECT 1 + * 2":          "line 2, column 14, near '* 2'",
		"CREATE TABLE t (k INT) UNIQUE KEY (k) PROPERTIES ('function_column.sequence_type' = 'INTT')": "in the property",
	} {
		c.fails(text, problem.Syntax, want)
	}
}
