package httpapi_test

import (
	"bufio"
	"context"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

var commitTime = regexp.MustCompile(`,"time":"\d{4}-\d\d-\d\dT[\d:]{8}\.\d{6}Z"`)

func TestTheFeedListsEachKindOfChange(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.u (k INT, v STRING, n DECIMAL(4,1)) UNIQUE KEY(k)",
		`INSERT INTO d.u VALUES (1, 'a"\n', 2.5), (2, NULL, NULL)`, "INSERT INTO d.u (k, __DORIS_DELETE_SIGN__) VALUES (2, 1)",
		"ALTER TABLE d.u DROP COLUMN n, ADD COLUMN d DATE DEFAULT '2024-02-29'", "TRUNCATE TABLE d.u", "INSERT INTO d.u (k) VALUES (3)")
	lines := []string{
		`{"version":1,"op":"upsert","row":{"k":1,"v":"a\"\n","n":2.5}}`,
		`{"version":1,"op":"upsert","row":{"k":2,"v":null,"n":null}}`,
		`{"version":1,"op":"commit"}`,
		`{"version":2,"op":"delete","row":{"k":2,"v":null,"n":null}}`,
		`{"version":2,"op":"commit"}`,
		`{"version":3,"op":"schema","columns":[{"name":"k","type":"int","key":true,"was":"k"},{"name":"v","type":"text","was":"v"},{"name":"d","type":"date","fill":"2024-02-29"}]}`,
		`{"version":3,"op":"commit"}`,
		`{"version":4,"op":"truncate"}`,
		`{"version":4,"op":"commit"}`,
		`{"version":5,"op":"upsert","row":{"k":3,"v":null,"d":"2024-02-29"}}`,
		`{"version":5,"op":"commit"}`,
		`{"version":5,"op":"end"}`,
	}
	for since, from := range map[string]int{"0": 0, "1": 3, "2": 5, "3": 7, "4": 9, "5": 11} {
		status, reply := s.Do(t, http.MethodGet, "/api/d/u/_changes?since="+since, "")
		if got, want := commitTime.ReplaceAllString(reply, ""), strings.Join(lines[from:], "\n")+"\n"; status != http.StatusOK || got != want {
			t.Errorf("since %s: %d\n%swant\n%s", since, status, got, want)
		}
	}
}

func TestTheFeedRefusesWithAStatusAndACause(t *testing.T) {
	s := start(t)
	s.Exec(t, "INSERT INTO d.t VALUES (1, 'a')", `ALTER TABLE d.t SET ("history_retention_seconds" = "0")`,
		"CREATE USER ann IDENTIFIED BY 'pw'", "GRANT LOAD_PRIV ON d.* TO ann")
	for _, test := range []struct {
		client testclient.Client
		path   string
		status int
		cause  string
	}{
		{s.Client, "t/_changes?since=1", http.StatusGone, "the oldest version kept is 2"},
		{s.Client, "t/_changes?since=3", http.StatusBadRequest, "its newest is 2"},
		{s.Client, "t/_changes", http.StatusBadRequest, "since must be"},
		{s.Client, "t/_changes?since=2&follow=perhaps", http.StatusBadRequest, "follow must be"},
		{s.Client, "t/_changes?since=2&folow=true", http.StatusBadRequest, "folow"},
		{s.Client, "missing/_changes?since=0", http.StatusNotFound, "d.missing"},
		{s.As("ann", "pw"), "t/_changes?since=2", http.StatusForbidden, "SELECT"},
		{s.As("ann", "wrong"), "t/_changes?since=2", http.StatusUnauthorized, "Authentication failed"},
	} {
		if status, reply := test.client.Do(t, http.MethodGet, "/api/d/"+test.path, ""); status != test.status || !strings.Contains(reply, test.cause) {
			t.Errorf("%s: got %d %s, want %d and %q", test.path, status, reply, test.status, test.cause)
		}
	}
}

// follow returns a function that expects the feed's next lines to contain these texts. An empty one is its end.
func follow(t *testing.T, c testclient.Client, table string) func(...string) {
	ctx, cancel := context.WithTimeout(t.Context(), testclient.Patience)
	t.Cleanup(cancel)
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, c.URL("/api/d/"+table+"/_changes?since=0&follow=true"), nil)
	request.SetBasicAuth(c.User, c.Password)
	response, err := c.HTTP.Do(request) //nolint:bodyclose // The cleanup closes it.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { response.Body.Close() })
	lines := bufio.NewScanner(response.Body)
	return func(texts ...string) {
		t.Helper()
		for _, text := range texts {
			if lines.Scan() == (text == "") || !strings.Contains(lines.Text(), text) || lines.Err() != nil {
				t.Fatalf("got %q and %v, want %q", lines.Text(), lines.Err(), text)
			}
		}
	}
}

func TestAFollowerHearsOfCommitsAndIsToldWhyItEnds(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.gone (k INT)", "CREATE USER ann IDENTIFIED BY 'pw'", "GRANT SELECT_PRIV ON d.* TO ann")
	root, ann, gone := follow(t, s.Client, "t"), follow(t, s.As("ann", "pw"), "t"), follow(t, s.Client, "gone")
	s.Exec(t, "INSERT INTO d.t VALUES (1, 'a')")
	root(`"op":"insert","row":{"k":1,"v":"a"}`, `"op":"commit"`)
	ann(`"op":"insert"`, `"op":"commit"`)

	s.Exec(t, "REVOKE SELECT_PRIV ON d.* FROM ann", "INSERT INTO d.t VALUES (2, 'b')", "DROP TABLE d.gone")
	root(`"k":2`, `"op":"commit"`)
	ann(`{"version":1,"op":"error","message":"SELECT`, "")
	gone(`{"version":0,"op":"error","message":"Table not found`, "")

	s.Stop(t)
	root(`{"version":2,"op":"end"}`, "")
}
