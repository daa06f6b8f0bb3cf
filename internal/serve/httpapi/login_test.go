package httpapi_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestEachRouteNeedsItsPrivilege(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.other (k INT)", "CREATE DATABASE elsewhere")
	grants := map[string]string{
		"nobody": "", "reader": "SELECT_PRIV ON d.t", "writer": "LOAD_PRIV ON d.t", "alterer": "ALTER_PRIV ON d.t",
		"creator": "CREATE_PRIV ON d.*", "dropper": "DROP_PRIV ON d.t", "admin": "ADMIN_PRIV ON *.*",
		"neighbour": "SELECT_PRIV, LOAD_PRIV ON d.other", "outsider": "SELECT_PRIV, LOAD_PRIV ON elsewhere.*",
	}
	var everyone []string
	for user, grant := range grants {
		s.Exec(t, "CREATE USER "+user+" IDENTIFIED BY 'secret'")
		if everyone = append(everyone, user); grant != "" {
			s.Exec(t, "GRANT "+grant+" TO "+user)
		}
	}
	s.Load(t, "d.t", "1\ta", "label: done")
	precommit := func() string {
		return fmt.Sprint("txn_id: ", s.Load(t, "d.t", "2\tb", "two_phase_commit: true").TxnID)
	}
	precommitByLabel := func() string { return "label: " + s.Load(t, "d.t", "2\tb", "two_phase_commit: true").Label }
	writers, seers := []string{"writer", "admin"}, []string{"reader", "writer", "alterer", "creator", "dropper", "admin"}
	logins := [][2]string{{"", ""}, {"admin", "wrong"}, {"admin", ""}, {"unknown", "secret"}}
	for _, user := range everyone {
		logins = append(logins, [2]string{user, "secret"})
	}
	for _, route := range []struct {
		method, path, body string
		header             func() string
		allowed            []string
	}{
		{http.MethodPut, "/api/d/t/_stream_load", "2\tb", nil, writers},
		{http.MethodPut, "/api/d/_stream_load_2pc", "", precommit, writers},
		{http.MethodPut, "/api/d/_stream_load_2pc", "", precommitByLabel, writers},
		{http.MethodPut, "/api/d/t/_stream_load_2pc", "", precommit, writers},
		{http.MethodGet, "/api/d/get_load_state?label=done", "", nil, seers},
		{http.MethodGet, "/api/d/t/_schema", "", nil, seers},
		{http.MethodGet, "/api/backends", "", nil, everyone},
		{http.MethodPost, queryPath, statement("SELECT * FROM d.t"), nil, []string{"reader", "admin"}},
		{http.MethodPost, queryPath, statement("INSERT INTO d.t VALUES (2, 'b')"), nil, writers},
	} {
		for _, login := range logins {
			var headers []string
			if route.header != nil {
				headers = []string{route.header(), "txn_operation: commit"}
			}
			status, reply := s.As(login[0], login[1]).Do(t, route.method, route.path, route.body, headers...)
			want, wantStatus := `uccess"`, http.StatusOK
			if login[1] != "secret" || login[0] == "unknown" {
				want, wantStatus = "Authentication failed", http.StatusUnauthorized
			} else if !slices.Contains(route.allowed, login[0]) {
				want, wantStatus = "denied", http.StatusForbidden
			}
			if route.method == http.MethodPut {
				wantStatus = http.StatusOK
			}
			if status != wantStatus || !strings.Contains(reply, want) {
				t.Errorf("%s %s as %v: want HTTP %d with %s, got %d: %s", route.path, route.body, login, wantStatus, want, status, reply)
			}
		}
	}
	// Two users wrote by each of five routes.
	s.Expect(t, "SELECT count(*) FROM d.t WHERE k = 2", "10")
	neighbour := s.As("neighbour", "secret")
	for _, path := range []string{"/api/d/_stream_load_2pc", "/api/d/other/_stream_load_2pc"} {
		for _, operation := range []string{"txn_operation: commit", "txn_operation: abort"} {
			if _, reply := neighbour.Do(t, http.MethodPut, path, "", precommit(), operation); !strings.Contains(reply, "denied") || strings.Contains(reply, "d.t") {
				t.Errorf("%s, %s: want a denial that does not name the table, got %s", path, operation, reply)
			}
		}
	}
	expectReply(t, neighbour, http.MethodPut, "/api/d/missing/_stream_load", "", "denied")
	expectReply(t, s.As("", ""), http.MethodGet, "/api/health", "", `"success"`)
	expectReply(t, s.As("", ""), http.MethodGet, "/api/bootstrap", "", `"success"`)
}

func TestPagesOnOtherSitesCannotUseAServerWithoutAPassword(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE USER keeper IDENTIFIED BY 'secret'", "GRANT ADMIN_PRIV ON *.* TO keeper")
	// Only the Host header names the page's site; every request goes to the test's server.
	const page, browser = "page.invalid:8030", "Mozilla/5.0"
	for _, c := range []struct {
		name, host, login string
		headers           map[string]string
		allowed           bool
	}{
		{"a form, which sends no login", s.HTTPAddr, "", map[string]string{"Content-Type": "text/plain"}, false},
		{"a login in the address", s.HTTPAddr, "root:", map[string]string{"Origin": "http://" + page}, false},
		{"a sandboxed frame", s.HTTPAddr, "root:", map[string]string{"Origin": "null"}, false},
		{"another local port", s.HTTPAddr, "root:", map[string]string{"Sec-Fetch-Site": "same-site"}, false},
		{"a name pointed at this machine", page, "root:", map[string]string{"Origin": "http://" + page}, false},
		{"the same, without an origin", page, "root:", map[string]string{"User-Agent": browser}, false},
		{"the server's own page", s.HTTPAddr, "root:", map[string]string{"Origin": s.URL(""), "Sec-Fetch-Site": "same-origin"}, true},
		{"by localhost", "localhost:8030", "root:", map[string]string{"Origin": "http://localhost:8030"}, true},
		{"by name with a password", page, "keeper:secret", map[string]string{"Origin": "http://" + page}, true},
		{"a tool, by name", page, "root:", nil, true},
	} {
		for path, method := range map[string]string{queryPath: http.MethodPost, "/api/d/t/_schema": http.MethodGet} {
			request, err := http.NewRequest(method, s.URL(path), strings.NewReader(statement("INSERT INTO t VALUES (1, 'a')")))
			if err != nil {
				t.Fatal(err)
			}
			request.Host = c.host
			if user, password, given := strings.Cut(c.login, ":"); given {
				request.SetBasicAuth(user, password)
			}
			for name, text := range c.headers {
				request.Header.Set(name, text)
			}
			response, err := s.HTTP.Do(request)
			if err != nil {
				t.Fatal(err)
			}
			reply, _ := io.ReadAll(response.Body)
			response.Body.Close()
			if (response.StatusCode == http.StatusOK) != c.allowed || response.Header.Get("Access-Control-Allow-Origin") != "" {
				t.Errorf("%s, %s: HTTP %d: %s", c.name, method, response.StatusCode, reply)
			}
		}
	}
	s.Expect(t, "SELECT count(*) FROM d.t", "4")
}
