package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestMetricsFollowLoadsFromTheWALToTheirCommit(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")")
	expect := func(want map[string]float64) {
		t.Helper()
		for name, value := range want {
			if got := s.Metric(t, name); got != value {
				t.Errorf("%s is %v, want %v", name, got, value)
			}
		}
	}
	syncs := s.Metric(t, "carpool_log_syncs_total")
	for range 3 {
		mustLoad(t, s, "1\ta\n2\tb", "group_commit: async_mode")
	}
	expect(map[string]float64{"carpool_loads_total": 3, "carpool_rows_total": 6, "group_commit_commit_count": 0})
	for name, least := range map[string]float64{
		"carpool_log_syncs_total": syncs + 3, "group_commit_buffer_size": 1, "group_commit_wal_size": 1,
		"group_commit_oldest_invisible_load_seconds": 1e-9,
	} {
		if got := s.Metric(t, name); got < least {
			t.Errorf("%s is %v, want at least %v", name, got, least)
		}
	}
	s.Exec(t, "ADMIN FLUSH")
	expect(map[string]float64{
		"group_commit_commit_count": 1, "group_commit_commit_latency_count": 1, "group_commit_loads_per_group_sum": 3,
		"group_commit_loads_per_fsync_sum": 3, "group_commit_buffer_size": 0, "group_commit_oldest_invisible_load_seconds": 0,
	})
	s.Log.Await(t, "INFO [backend] table=d.t txn=", "group sealed reason=flush loads=3")
	s.Log.Await(t, "INFO [backend] table=d.t txn=", "WAL released")

	_, rules := s.Do(t, "GET", "/status/alerts.yml", "")
	names := regexp.MustCompile(`group_commit_\w+`).FindAllString(rules, -1)
	for _, name := range names {
		s.Metric(t, name)
	}
	if len(names) == 0 {
		t.Errorf("the alert rules name no metric: %s", rules)
	}
}

func TestAFallbackGivesItsReasonInTheReplyTheLogAndAMetric(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")", "group_commit_wal_max_disk_limit=64KB")
	reply := mustLoad(t, s, strings.Repeat("1\t0123456789\n", 10_000), "group_commit: async_mode")
	expectText(t, reply.Warnings, "wal_full")
	s.Expect(t, "SELECT count(*) FROM d.t", "10000")
	s.Log.Await(t, "WARN", "table=d.t", "reason=wal_full")
	if count := s.Metric(t, `group_commit_fallback_count{reason="wal_full"}`); count != 1 {
		t.Errorf("%v fallbacks were counted", count)
	}
}

func TestLiveSettingsTakeEffectAndTheOthersAreRefused(t *testing.T) {
	s := startWithTable(t, "")
	_, reply := s.Do(t, "POST", "/api/update_config?group_commit_queue_mem_limit=1MB&log_level=debug&wal_sync=interval", "")
	expectText(t, reply, `"group_commit_queue_mem_limit","status":"OK"`, `"log_level","status":"OK"`, `"wal_sync","status":"BAD"`)
	for _, query := range []string{"group_commit_queue_mem_limit=lots", "log_level=error&persist=true", "", "log_level=error&x=%zz"} {
		if _, reply := s.Do(t, "POST", "/api/update_config?"+query, ""); !strings.Contains(reply, "BAD") {
			t.Errorf("%s: %s", query, reply)
		}
	}
	_, reply = s.Do(t, "GET", "/api/show_config", "")
	expectText(t, reply, `["group_commit_queue_mem_limit","int64","1048576","true"]`, `["wal_sync","string","always","false"]`)
	if limit := s.Metric(t, "group_commit_buffer_limit"); limit != 1<<20 {
		t.Errorf("the node's limit is %v", limit)
	}
	mustLoad(t, s, "1\ta", "group_commit: async_mode")
	s.Log.Await(t, "DEBUG", "mode=async_mode")
	s.Log.Await(t, "DEBUG", "load written to the WAL")
}

func TestSettingsAndStatusNeedAnAdministrator(t *testing.T) {
	s := Start(t, "root_password=hunter2")
	s.Exec(t, "CREATE USER ann IDENTIFIED BY 'a'", "GRANT SELECT_PRIV, LOAD_PRIV, ALTER_PRIV, CREATE_PRIV, DROP_PRIV ON *.* TO ann",
		"CREATE USER bob IDENTIFIED BY 'b'", "GRANT ADMIN_PRIV ON *.* TO bob")
	for _, c := range []struct {
		client testclient.Client
		want   int
	}{
		{s.As("", ""), http.StatusUnauthorized}, {s.As("root", "wrong"), http.StatusUnauthorized},
		{s.As("ann", "a"), http.StatusForbidden}, {s.As("bob", "b"), http.StatusOK}, {s.Client, http.StatusOK},
	} {
		for path, method := range map[string]string{"/status/data": "GET", "/api/show_config": "GET", "/api/update_config?log_level=info": "POST"} {
			if status, reply := c.client.Do(t, method, path, ""); status != c.want || strings.Contains(reply, "hunter2") {
				t.Errorf("%s as %q: got %d, want %d: %s", path, c.client.User, status, c.want, reply)
			}
		}
	}
	for _, path := range []string{"/", "/metrics"} {
		if status, _ := s.As("", "").Do(t, "GET", path, ""); status != http.StatusOK {
			t.Errorf("%s without a login: %d", path, status)
		}
	}
}
