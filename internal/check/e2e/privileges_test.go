package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// Each user is named for the one privilege that it has on *.*, and has a table of its own, d.<user>.
func TestEachPrivilegeAgainstEachStatementAndRoute(t *testing.T) {
	const anyPrivilege = "SELECT LOAD ALTER CREATE DROP"
	statements := []struct{ text, allowed string }{
		{"SELECT * FROM d.$", "SELECT"},
		{"EXPLAIN SELECT * FROM d.$", "SELECT"},
		{"WITH w AS (SELECT k FROM d.$) SELECT (SELECT max(k) FROM w)", "SELECT"},
		{"INSERT INTO d.$ VALUES (1)", "LOAD"},
		{"INSERT INTO d.$ SELECT k FROM d.$", ""},
		{`ALTER TABLE d.$ SET ("group_commit_interval_ms" = "50")`, "ALTER"},
		{"SELECT * FROM d.$ FOR VERSION AS OF 0", "SELECT"},
		{"ADMIN FLUSH TABLE d.$", "LOAD"},
		{"ADMIN FLUSH", ""},
		{"DESC d.$", anyPrivilege},
		{"SHOW CREATE TABLE d.$", anyPrivilege},
		{"SHOW TABLES FROM d", anyPrivilege},
		{"USE d", anyPrivilege},
		{"CREATE DATABASE IF NOT EXISTS new_$", "CREATE"},
		{"CREATE TABLE IF NOT EXISTS d.new_$ (k INT)", "CREATE"},
		{"DROP TABLE IF EXISTS d.new_$", "DROP"},
		{"DROP DATABASE IF EXISTS new_$", "DROP"},
		{"CREATE USER IF NOT EXISTS new_$", ""},
		{"GRANT SELECT_PRIV ON d.* TO new_$", ""},
		{"SET PASSWORD FOR new_$ = PASSWORD('x')", ""},
		{"DROP USER IF EXISTS new_$", ""},
		{"SELECT 1", anyPrivilege + " NO"},
	}
	routes := []struct{ method, path, allowed string }{
		{"PUT", "/api/d/$/_stream_load", "LOAD"},
		{"PUT", "/api/d/$/_stream_load_2pc", "LOAD"},
		{"PUT", "/api/d/_stream_load_2pc", "LOAD"},
		{"GET", "/api/d/get_load_state?label=held_$", anyPrivilege},
		{"GET", "/api/d/$/_schema", anyPrivilege},
		{"GET", "/api/d/$/_changes?since=0", "SELECT"},
		{"GET", "/iceberg/v1/namespaces/d/tables/$", "SELECT"},
		{"GET", "/api/backends", anyPrivilege + " NO"},
		{"POST", "/api/_backup", ""},
		{"GET", "/api/show_config", ""},
		{"POST", "/api/update_config?log_level=info", ""},
		{"GET", "/status/data", ""},
	}
	s := startWithTable(t, "", "root_password=secret")
	for _, privilege := range strings.Fields(anyPrivilege + " NO ADMIN") {
		user := "may_" + strings.ToLower(privilege)
		own := strings.NewReplacer("$", user).Replace
		s.Exec(t, own("CREATE TABLE d.$ (k INT)"), own("CREATE USER $ IDENTIFIED BY 'x'"))
		if privilege != "NO" {
			s.Exec(t, own("GRANT "+privilege+"_PRIV ON *.* TO $"))
		}
		s.Load(t, own("d.$"), "1", "two_phase_commit: true", own("label: held_$"))
		client := s.As(user, "x")
		pool := client.DB(t)
		check := func(what, allowed string, reply any) {
			t.Helper()
			want := privilege == "ADMIN" || slices.Contains(strings.Fields(allowed), privilege)
			if denied := strings.Contains(fmt.Sprint(reply), "denied"); denied == want {
				t.Errorf("%s, %s: got %v, want allowed=%t", user, what, reply, want)
			}
		}

		for _, statement := range statements {
			text := own(statement.text)
			_, err := client.Try(text)
			if check(text, statement.allowed, err); err != nil && testclient.ErrorCode(err) != 1142 {
				t.Errorf("%s, %s: %v", user, text, err)
			}
			prepared, err := pool.Prepare(text)
			if err == nil {
				_, err = prepared.Exec()
				prepared.Close()
			}
			check("prepared "+text, statement.allowed, err)
			body, _ := json.Marshal(map[string]string{"stmt": text})
			_, reply := client.Do(t, "POST", "/api/query/default_cluster/mysql", string(body))
			check("over HTTP "+text, statement.allowed, reply)
		}
		for _, route := range routes {
			headers := []string{own("label: held_$"), "txn_operation: commit"}
			_, reply := client.Do(t, route.method, own(route.path), "", headers...)
			check(route.path, route.allowed, reply)
		}
		if listed := client.Query(t, "SELECT count(*) FROM information_schema.tables WHERE table_schema = 'd'"); (listed == "0") != (privilege == "NO") {
			t.Errorf("%s sees %s tables", user, listed)
		}
	}
}

func TestARevokedGrantEndsAStatementThatIsPreparedAlready(t *testing.T) {
	s := startWithTable(t, "")
	s.Exec(t, "CREATE USER ann", "GRANT LOAD_PRIV ON d.t TO ann")
	insert, err := s.As("ann", "").DB(t).Prepare("INSERT INTO d.t VALUES (?, 'a')")
	if err != nil {
		t.Fatal(err)
	}
	if _, err := insert.Exec(1); err != nil {
		t.Fatal(err)
	}
	s.Exec(t, "REVOKE LOAD_PRIV ON d.t FROM ann")
	if _, err := insert.Exec(2); testclient.ErrorCode(err) != 1142 {
		t.Errorf("after the revoke: %v", err)
	}
	s.Restart(t)
	expectText(t, s.As("ann", "").Load(t, "d.t", "3\ta").Message, "INSERT denied")
	expectStored(t, s, "1,a")
}
