package iceberg

import (
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/httpapi"
)

func TestTheCatalogHonoursGrantsAndRefusesWrites(t *testing.T) {
	r := start(t, inline, duplicate, "CREATE TABLE secret (k INT)"+published, "CREATE TABLE plain (k INT)", "CREATE DATABASE hidden",
		"CREATE USER reader IDENTIFIED BY 'word'", "GRANT SELECT_PRIV ON d.t TO reader", "GRANT LOAD_PRIV ON d.secret TO reader")
	metadata := r.step("INSERT INTO t VALUES (1, 'a')").Metadata
	r.do("CREATE TABLE late (k INT)" + published)
	catalog := r.Catalog(r.accounts, httpapi.CheckBrowser)
	encode := func(login string) string { return base64.StdEncoding.EncodeToString([]byte(login)) }
	root, reader := "Basic "+encode("root:"), "Basic "+encode("reader:word")
	for _, c := range []struct {
		login, request string
		status         int
		want           string
	}{
		{"", "GET config", 401, "NotAuthorizedException"},
		{"Basic " + encode("reader:wrong"), "GET namespaces", 401, "Authentication failed"},
		{"Bearer " + encode("reader:wrong"), "GET namespaces", 401, "Authentication failed"},
		{"Bearer " + encode("reader:word"), "GET config", 200, `"HEAD /v1/{prefix}/namespaces/{namespace}/tables/{table}"`},
		{root, "GET namespaces", 200, `[["d"],["hidden"]]`},
		{reader, "GET namespaces", 200, `[["d"]]`},
		{reader, "GET namespaces?parent=d", 200, `"namespaces":[]`},
		{reader, "GET namespaces/d", 200, `"namespace":["d"]`},
		{reader, "GET namespaces/hidden", 404, "NoSuchNamespaceException"},
		{reader, "GET namespaces/hidden/tables", 404, "NoSuchNamespaceException"},
		{reader, "GET namespaces/d/tables", 200, `[{"name":"t","namespace":["d"]}]`},
		{reader, "GET namespaces/d/tables/t", 200, metadata},
		{reader, "HEAD namespaces/d/tables/t", 204, ""},
		{reader, "GET namespaces/d/tables/secret", 403, "SELECT denied"},
		{reader, "GET namespaces/d/tables/absent", 403, "SELECT denied"},
		{reader, "GET namespaces/d%1Ft/tables/snapshots", 404, "NoSuchTableException"},
		{reader, "POST namespaces/d/tables/t/metrics", 204, ""},
		{root, "GET namespaces/d/tables/absent", 404, "NoSuchTableException"},
		{root, "GET namespaces/d/tables/plain", 404, "give it the property"},
		{root, "GET namespaces/d/tables/late", 404, "not published yet"},
		{root, "GET namespaces/d/views", 404, "only namespaces and tables"},
		{root, "POST namespaces/d/tables/t", 403, "read-only"},
		{root, "DELETE namespaces/d", 403, "read-only"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		request, reply := httptest.NewRequestWithContext(t.Context(), method, Prefix+"v1/"+path, nil), httptest.NewRecorder()
		request.Header.Set("Authorization", c.login)
		if catalog.ServeHTTP(reply, request); reply.Code != c.status || !strings.Contains(reply.Body.String(), c.want) {
			t.Errorf("%s: got %d %s, want %d %s", c.request, reply.Code, reply.Body, c.status, c.want)
		}
	}
	request, reply := httptest.NewRequestWithContext(t.Context(), http.MethodGet, Prefix+"v1/config", nil), httptest.NewRecorder()
	request.Header = http.Header{"Authorization": {root}, "Sec-Fetch-Site": {"cross-site"}}
	if catalog.ServeHTTP(reply, request); reply.Code != http.StatusForbidden {
		t.Errorf("a request from another site got %d", reply.Code)
	}
}
