package httpapi_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/memory"
	"github.com/carpooldb/carpool/internal/serve/server/servertest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const queryPath = "/api/query/default_cluster/d"

// start runs a server with the database d and its table t.
func start(t *testing.T, settings ...string) *servertest.Server {
	s := servertest.Start(t, settings...)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT NOT NULL, v VARCHAR(20))")
	return s
}

func statement(text string) string {
	body, _ := json.Marshal(map[string]string{"stmt": text})
	return string(body)
}

var timing = regexp.MustCompile(`"time":\d+`)

func expectReply(t *testing.T, c testclient.Client, method, path, body, want string, headers ...string) {
	t.Helper()
	_, reply := c.Do(t, method, path, body, headers...)
	if reply = timing.ReplaceAllString(reply, `"time":0`); !strings.Contains(reply, want) || !json.Valid([]byte(reply)) {
		t.Errorf("%s %s %.80s\n got %.400s\nwant %s", method, path, body, reply, want)
	}
}

func expectState(t *testing.T, s *servertest.Server, label, state string) {
	t.Helper()
	expectReply(t, s.Client, http.MethodGet, "/api/d/get_load_state?label="+label, "", `{"msg":"success","code":0,"data":"`+state+`"`)
}

func TestQueryRouteRunsAnyStatement(t *testing.T) {
	s := servertest.Start(t)
	for _, step := range [][2]string{
		{"SHOW TABLES", `Unknown database 'd'`},
		{"CREATE DATABASE d", `{"msg":"success","code":0,"data":{"status":{"affected_rows":0,"info":""},"time":0,"type":"exec_status"}`},
		{"CREATE TABLE t (k LARGEINT, n DECIMAL(6,2), f DOUBLE, d DATE, v STRING) DISTRIBUTED BY RANDOM;", `"warnings":["`},
		{`SET group_commit = sync_mode; INSERT INTO t VALUES (123456789012345678901234567890, 7.5, 0.5, '2024-02-29', 'a"\n<'), (1, NULL, NULL, NULL, NULL)`,
			`"affected_rows":2,"info":"{'label':'group_commit_`},
		{"SELECT * FROM t ORDER BY k DESC", `{"data":{"type":"result_set","meta":[{"name":"k","type":"LARGEINT"},{"name":"n","type":"DECIMAL"},` +
			`{"name":"f","type":"DOUBLE"},{"name":"d","type":"DATE"},{"name":"v","type":"STRING"}],"data":[` +
			`[123456789012345678901234567890,7.50,0.5,"2024-02-29","a\"\n<"],[1,null,null,null,null]],"time":0},"msg":"success","code":0`},
		{"BEGIN; INSERT INTO t (k) VALUES (2)", "rolled back"},
		{"SELECT k FROM t WHERE k = 2", `"data":[],`},
		{"SELEC 1", `{"msg":"Syntax error`},
		{"SELECT 1; SELECT 2", "only the last"},
		{"SET time_zone = 'UTC'; SELECT * FROM missing", `"msg":"statement 2: `},
		{" ", "no statement"},
	} {
		expectReply(t, s.Client, http.MethodPost, queryPath, statement(step[0]), step[1])
	}
	for _, path := range []string{"/mysql", "/information_schema", "/", ""} {
		expectReply(t, s.Client, http.MethodPost, "/api/query/default_cluster"+path, statement("SELECT count(*) FROM d.t"), `"data":[[2]]`)
	}
	expectReply(t, s.Client, http.MethodPost, queryPath, "SELECT 1", "the body must be JSON")
	expectReply(t, s.Client, http.MethodPost, queryPath, "{\"stmt\":\"SELECT '\xe9'\"}", "not valid UTF-8")
	expectReply(t, s.Client, http.MethodPost, queryPath, strings.Repeat(" ", 16<<20+1), "limit of 16 MB")
}

func TestQueryRouteStreamsALongResult(t *testing.T) {
	s := start(t)
	const rows = 30_000
	s.Load(t, "d.t", strings.Repeat("1\tsome text\n", rows))
	_, text := s.Do(t, http.MethodPost, queryPath, statement("SELECT * FROM t"))
	var reply struct {
		Msg  string
		Data struct{ Data [][]any }
	}
	if err := json.Unmarshal([]byte(text), &reply); err != nil || reply.Msg != "success" || len(reply.Data.Data) != rows {
		t.Errorf("%d rows, %q, %v", len(reply.Data.Data), reply.Msg, err)
	}
}

func TestHelperRoutesHaveDorissShapes(t *testing.T) {
	s := start(t)
	s.Exec(t, `CREATE TABLE d.u (k INT COMMENT "id", n DECIMAL(6,2)) UNIQUE KEY(k)`, "CREATE TABLE d.a (k INT, n BIGINT SUM) AGGREGATE KEY(k)")
	host, port, _ := strings.Cut(s.HTTPAddr, ":")
	for path, want := range map[string]string{
		"/api/d/u/_schema": `{"msg":"success","code":0,"data":{"keysType":"UNIQUE_KEYS","properties":[` +
			`{"name":"k","type":"INT","comment":"id","precision":"0","scale":"0","aggregation_type":""},` +
			`{"name":"n","type":"DECIMAL","comment":"","precision":"6","scale":"2","aggregation_type":""}],"status":200}`,
		"/api/d/a/_schema":            `"aggregation_type":"SUM"`,
		"/api/d/t/_schema":            `"keysType":"DUP_KEYS"`,
		"/api/d/missing/_schema":      `"code":1`,
		"/api/backends?is_alive=true": fmt.Sprintf(`"data":{"backends":[{"http_port":%s,"ip":%q,"is_alive":true}]}`, port, host),
		"/api/bootstrap":              `"msg":"success"`,
		"/api/health":                 `"msg":"success"`,
		"/api/d/get_load_state":       "label is missing",
		"/api/d/t/_query_plan":        "/api/d/t/_query_plan is not supported",
		"/api/d/t/_stream_load":       "use PUT",
	} {
		expectReply(t, s.Client, http.MethodGet, path, "", want)
	}
}

func TestLoadStateFollowsALoad(t *testing.T) {
	s := start(t)
	s.Exec(t, `ALTER TABLE d.t SET ("group_commit_interval_ms" = "3600000")`)
	expectState(t, s, "mine", "UNKNOWN")
	s.Load(t, "d.t", "bad", "label: mine")
	expectState(t, s, "mine", "ABORTED")
	s.Load(t, "d.t", "1\ta", "label: mine", "group_commit: async_mode")
	group := s.Load(t, "d.t", "2\tb", "group_commit: async_mode").Label
	expectState(t, s, "mine", "PREPARE")
	expectState(t, s, group, "PREPARE")
	alone := s.Load(t, "d.t", "3\tc").Label
	s.Exec(t, "ADMIN FLUSH")
	s.Load(t, "d.t", "bad", "label: mine")
	for _, label := range []string{"mine", group, alone} {
		expectState(t, s, label, "VISIBLE")
	}
}

func TestTwoPhaseLoadWaitsForItsDecisionAcrossARestart(t *testing.T) {
	s := start(t)
	kept := s.Load(t, "d.t", "1\tkept", "two_phase_commit: true", "label: kept", "group_commit: async_mode")
	dropped := s.Load(t, "d.t", "2\tdropped", "two_phase_commit: true")
	s.Stop(t)
	s = servertest.Start(t, "data_dir="+s.DataDir)
	expectState(t, s, "kept", "PRECOMMITTED")
	s.Expect(t, "SELECT count(*) FROM d.t", "0")
	keptID, droppedID := fmt.Sprint("txn_id: ", kept.TxnID), fmt.Sprint("txn_id: ", dropped.TxnID)
	for _, step := range [][4]string{
		{"/other", keptID, "commit", "belongs to t"},
		{"/t", "label: kept", "commit", `{"status":"Success","msg":"label [kept] commit successfully."}`},
		{"", keptID, "commit", fmt.Sprintf(`{"status":"Fail","msg":"transaction [%d] is already visible, not pre-committed."}`, kept.TxnID)},
		{"", keptID, "abort", "is already visible"},
		{"", droppedID, "ABORT", `"status":"Success"`},
		{"", droppedID, "commit", fmt.Sprintf("transaction [%d] is already aborted", dropped.TxnID)},
		{"", "txn_id: 987654321", "commit", "transaction [987654321] not found"},
		{"", "txn_id: -1", "abort", "transaction [-1] not found"},
		{"", "label: connector", "abort", "transaction [con-nector] not found"},
		{"", "label: ", "abort", "txn_id or label"},
		{"", keptID, "undo", "commit or abort"},
	} {
		expectReply(t, s.Client, http.MethodPut, "/api/d"+step[0]+"/_stream_load_2pc", "", step[3], step[1], "txn_operation: "+step[2])
	}
	s.Expect(t, "SELECT v FROM d.t", "kept")
	expectState(t, s, dropped.Label, "ABORTED")
}

func TestLongStatementsAndResultsOfExpressionsNeedTheSharedMemory(t *testing.T) {
	s := start(t)
	try := func(query, load string) {
		t.Helper()
		expectReply(t, s.Client, http.MethodPost, queryPath, statement("SELECT 1"), `"data":[[1]]`)
		expectReply(t, s.Client, http.MethodPost, queryPath, statement("SELECT 1"+strings.Repeat(" ", 100<<10)), query)
		expectReply(t, s.Client, http.MethodPut, "/api/d/t/_stream_load", "1", "Success", "columns: k, v = repeat('x', k)")
		expectReply(t, s.Client, http.MethodPut, "/api/d/t/_stream_load", "5000000", load, "columns: k, v = repeat('x', k)")
	}
	try(`"data":[[1]]`, "Success")
	var all memory.Share
	defer all.Release()
	if err := all.Await(memory.SharedBytes, "everything"); err != nil {
		t.Fatal(err)
	}
	try("memory for long statements is unavailable", "memory for long results of expressions is unavailable")
}

func TestHalfASurrogatePairIsNamedAndNeverStored(t *testing.T) {
	s := start(t)
	const want = "half of a surrogate pair"
	expectReply(t, s.Client, http.MethodPut, "/api/d/t/_stream_load", `{"k": 1, "v": "cut \ud83d"}`, want, "format: json")
	expectReply(t, s.Client, http.MethodPost, queryPath, `{"stmt": "INSERT INTO t VALUES (2, 'cut \ud83d')"}`, want)
	expectReply(t, s.Client, http.MethodPost, queryPath, `{"stmt": "INSERT INTO t VALUES (3, '\ud83d\ude00')"}`, "success")
	s.Expect(t, "SELECT * FROM d.t", "3,😀")
}
