package streamload_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/servertest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const (
	smallTable = "(k INT NOT NULL, v VARCHAR(20))"
	commas     = "column_separator: ,"
	quotes     = `enclose: "`
	withNames  = "format: csv_with_names"
	asJSON     = "format: json"
)

var modes = []string{"off_mode", "sync_mode", "async_mode"}

// start runs a server with the database d and its table t.
func start(t *testing.T, settings ...string) *servertest.Server {
	s := servertest.Start(t, settings...)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t "+smallTable)
	return s
}

func mustLoad(t *testing.T, s *servertest.Server, table, body string, headers ...string) testclient.LoadReply {
	t.Helper()
	reply := s.Load(t, table, body, headers...)
	if reply.Status != "Success" {
		t.Fatalf("the load failed: %+v", reply)
	}
	return reply
}

func expectRows(t *testing.T, s *servertest.Server, statement, want string) {
	t.Helper()
	if got := s.Query(t, "ADMIN FLUSH", statement); got != want {
		t.Errorf("%s\n got %q\nwant %q", statement, got, want)
	}
}

// loadCase is one load into a table of its own.
type loadCase struct {
	name, table, body string
	headers           []string
	// rows is the table afterwards. fails is part of a failed load's message, and warns part of a warning;
	// if they are empty the load must succeed without one.
	rows, fails, warns string
}

func with(headers ...string) []string { return headers }

func runCases(t *testing.T, cases []loadCase) {
	s := start(t)
	for i, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			table := fmt.Sprintf("d.case%d", i)
			if c.table == "" {
				c.table = smallTable
			}
			s.Exec(t, "CREATE TABLE "+table+c.table)
			reply := s.Load(t, table, c.body, c.headers...)
			warnings := strings.Join(reply.Warnings, "\n")
			switch {
			case c.fails != "":
				if reply.Status != "Fail" || !strings.Contains(reply.Message, c.fails) || reply.NumberLoadedRows != 0 {
					t.Errorf("want a failure with %q, got %+v", c.fails, reply)
				}
				checkNotRetried(t, reply.Message+reply.FirstErrorMsg)
			case reply.Status != "Success" || !strings.Contains(warnings, c.warns) || c.warns == "" && warnings != "":
				t.Errorf("want success with the warning %q, got %+v", c.warns, reply)
			}
			expectRows(t, s, "SELECT * FROM "+table+" ORDER BY 1, 2", c.rows)
		})
	}
}

func checkNotRetried(t *testing.T, message string) {
	t.Helper()
	for _, word := range []string{"unavailable", "timeout", "connect", "redirect"} {
		if strings.Contains(strings.ToLower(message), word) {
			t.Errorf("clients would retry on %q in %q", word, message)
		}
	}
}

func TestReplyHasDorissFields(t *testing.T) {
	s := start(t)
	_, reply := s.Do(t, http.MethodPut, "/api/d/t/_stream_load", "1\ta\n", "label: first", `comment: a "note"`)
	for _, want := range []string{
		`"Label": "first"`, `"Comment": "a \"note\""`, `"TwoPhaseCommit": "false"`, `"Status": "Success"`, `"Message": "OK"`,
		`"NumberTotalRows": 1,`, `"NumberLoadedRows": 1,`, `"NumberFilteredRows": 0,`, `"NumberUnselectedRows": 0,`,
		`"LoadBytes": 4,`, `"LoadTimeMs": `, `"TxnId": `,
	} {
		if !strings.Contains(reply, want) {
			t.Errorf("no %s in %s", want, reply)
		}
	}
	_, grouped := s.Do(t, http.MethodPut, "/api/d/t/_stream_load", "2\tb", "group_commit: Async_Mode")
	if !strings.Contains(grouped, `"GroupCommit": true`) || !strings.Contains(grouped, `"Label": "group_commit_`) ||
		strings.Contains(grouped, "TwoPhaseCommit") || strings.Contains(reply+grouped, "Warnings") || strings.Contains(reply, "GroupCommit") {
		t.Errorf("replies: %s%s", reply, grouped)
	}
}

func TestTablePropertyChoosesTheModeUnlessAHeaderDoes(t *testing.T) {
	s := start(t)
	before := mustLoad(t, s, "d.t", "1\ta")
	s.Exec(t, `ALTER TABLE d.t SET ("group_commit_mode" = "sync_mode")`)
	after, overruled := mustLoad(t, s, "d.t", "2\tb", "group_commit: "), mustLoad(t, s, "d.t", "3\tc", "group_commit: off_mode")
	if before.GroupCommit || !after.GroupCommit || overruled.GroupCommit {
		t.Errorf("grouped: %v, %v, %v", before.GroupCommit, after.GroupCommit, overruled.GroupCommit)
	}
}

func TestPlansFollowSchemaChanges(t *testing.T) {
	s := start(t)
	mustLoad(t, s, "d.t", `{"k":1,"v":"a","w":5}`, asJSON)
	s.Exec(t, `ALTER TABLE d.t ADD COLUMN w INT DEFAULT "7"`)
	mustLoad(t, s, "d.t", `{"k":2,"v":"b","w":5}`, asJSON)
	expectRows(t, s, "SELECT * FROM d.t ORDER BY k", "1,a,7;2,b,5")
}

func TestLabelStoresALoadOnceAndIsFreeAfterARefusal(t *testing.T) {
	s := start(t)
	for i, mode := range modes {
		headers := with("group_commit: "+mode, "label: connector-"+mode)
		if reply := s.Load(t, "d.t", "\\N\ta", headers...); reply.Status != "Fail" {
			t.Fatalf("a NULL key gave %+v", reply)
		}
		row := fmt.Sprintf("%d\ta\n", i)
		first := mustLoad(t, s, "d.t", row, headers...)
		want := fmt.Sprintf("Label [connector-%s] has already been used, relate to txn [%d], status [", mode, first.TxnID)
		for _, body := range []string{row, strings.Repeat(row, 300_000)} {
			again := s.Load(t, "d.t", body, headers...)
			if again.Status != "Label Already Exists" || again.ExistingJobStatus != "FINISHED" || !strings.HasPrefix(again.Message, want) {
				t.Errorf("a resend of %d bytes gave %+v", len(body), again)
			}
		}
	}
	expectRows(t, s, "SELECT k FROM d.t ORDER BY k", "0;1;2")
}

func TestFilteredRowsAreCountedAndLogged(t *testing.T) {
	s := start(t)
	body := "1,a\n\n\\N,<b>\x1b\n3\n4,d\n5,e\n"
	headers := with(commas, "where: k IS NULL OR k < 5")
	if reply := s.Load(t, "d.t", body, append(headers, "max_filter_ratio: 0.49")...); !strings.Contains(reply.Message, "too many filtered rows") {
		t.Fatalf("two of four rows gave %+v", reply)
	}
	reply := mustLoad(t, s, "d.t", body, append(headers, "max_filter_ratio: 0.5")...)
	counts := [...]int64{reply.NumberTotalRows, reply.NumberLoadedRows, reply.NumberFilteredRows, reply.NumberUnselectedRows}
	if counts != [...]int64{5, 2, 2, 1} || !strings.HasPrefix(reply.FirstErrorMsg, "line 3: column 'k'") {
		t.Errorf("got %+v", reply)
	}
	expectRows(t, s, "SELECT k FROM d.t ORDER BY k", "1;4")
	path, stranger := strings.TrimPrefix(reply.ErrorURL, s.URL("")), s.As("", "")
	_, log := stranger.Do(t, http.MethodGet, path, "")
	if !strings.Contains(log, `src line [\N,<b>\x1b];`) || !strings.Contains(log, "line 4: expected 2 fields and found 1. src line [3];") {
		t.Errorf("the log is %s", log)
	}
	if status, _ := stranger.Do(t, http.MethodGet, path[:len(path)-1], ""); status != http.StatusNotFound {
		t.Errorf("a guessed address gave HTTP %d", status)
	}
}

func TestOneBadRowAtTheEndOfAStrictLoadStoresNothing(t *testing.T) {
	s := start(t)
	for _, mode := range modes {
		reply := s.Load(t, "d.t", strings.Repeat("1\ta\n", 49_999)+"abc\tx\n", "strict_mode: true", "group_commit: "+mode)
		if reply.Status != "Fail" || reply.NumberTotalRows != 50_000 || !strings.Contains(reply.Message, "'abc'") {
			t.Errorf("%s: %+v", mode, reply)
		}
	}
	expectRows(t, s, "SELECT count(*) FROM d.t", "0")
}

func TestValuesMeanTheSameInEveryModeAndFormat(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.typed (k INT, d DATE, n DECIMAL(6,2))", "INSERT INTO d.typed VALUES (1,'2024-02-29',7.5)")
	for _, mode := range modes {
		mustLoad(t, s, "d.typed", "1\t2024-02-29\t7.5", "group_commit: "+mode)
		mustLoad(t, s, "d.typed", `{"k":1,"d":"2024-02-29","n":7.5}`, asJSON, "group_commit: "+mode)
	}
	expectRows(t, s, "SELECT k, d, n, count(*) FROM d.typed GROUP BY k, d, n", "1,2024-02-29,7.50,7")
}

func TestLoadsInOneGroupKeepTheirOwnTimeZones(t *testing.T) {
	s := start(t)
	s.Exec(t, `CREATE TABLE d.times (k INT, at DATETIME) PROPERTIES ("group_commit_interval_ms" = "3600000")`)
	east := mustLoad(t, s, "d.times", "1\t2024-01-01T00:00:00Z", "group_commit: async_mode", "timezone: Asia/Shanghai")
	west := mustLoad(t, s, "d.times", "2\t2024-01-01T00:00:00Z", "group_commit: async_mode", "timezone: -05:00")
	if east.TxnID != west.TxnID {
		t.Errorf("the loads are in transactions %d and %d", east.TxnID, west.TxnID)
	}
	expectRows(t, s, "SELECT * FROM d.times ORDER BY k", "1,2024-01-01 08:00:00;2,2023-12-31 19:00:00")
}

func TestUniqueTablesTakeDeletesAndSequences(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.u "+smallTable+" UNIQUE KEY(k)",
		"CREATE TABLE d.s "+smallTable+` UNIQUE KEY(k) PROPERTIES ("function_column.sequence_type" = "INT")`)
	mustLoad(t, s, "d.u", "1\ta\n2\tb\n3\tc\n4\td\n5\te\n")
	mustLoad(t, s, "d.u", "1", "merge_type: delete", "columns: k")
	mustLoad(t, s, "d.u", "2\tb\tD\n3\tnew\tU\n5\te\tD", "merge_type: MERGE", "columns: k, v, op", "delete: op = 'D'", "where: k < 5")
	mustLoad(t, s, "d.u", "4\td\t1", "hidden_columns: __DORIS_DELETE_SIGN__")
	expectRows(t, s, "SELECT * FROM d.u ORDER BY k", "3,new;5,e")
	for _, body := range []string{"1\tnine\t9", "1\tthree\t3"} {
		mustLoad(t, s, "d.s", body, "columns: k, v, version", "function_column.sequence_col: version")
	}
	if reply := s.Load(t, "d.s", "1\tnone"); !strings.Contains(reply.Message, "function_column.sequence_col") {
		t.Errorf("a load without a sequence gave %+v", reply)
	}
	expectRows(t, s, "SELECT * FROM d.s", "1,nine")
}

func TestUnknownTableIsNamedWithoutInvitingARetry(t *testing.T) {
	s := start(t)
	for _, table := range []string{"d.connections", "Timeouts.t"} {
		reply := s.Load(t, table, "1\ta")
		if checkNotRetried(t, reply.Message); reply.Status != "Fail" || strings.LastIndex(reply.Message, "Table not found") != 0 {
			t.Errorf("got %+v", reply)
		}
	}
}
