package iceberg

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
)

// Prefix starts the path of every request to the catalog.
const Prefix = "/iceberg/"

// restCatalog answers from the pointers on disk, so any node that sees the warehouse can serve it.
type restCatalog struct {
	publisher    *Publisher
	accounts     *account.Store
	checkBrowser func(r *http.Request, password string) error
}

// refusal is an error as the REST specification has it. Clients choose their exception by Code and Type.
type refusal struct {
	Code    int    `json:"code"`
	Type    string `json:"type"`
	Message string `json:"message"`
}

func (r *refusal) Error() string { return r.Message }

func forbidden(message string) error {
	return &refusal{http.StatusForbidden, "ForbiddenException", message}
}

func noSuch(what, format string, args ...any) error {
	return &refusal{http.StatusNotFound, "NoSuch" + what + "Exception", fmt.Sprintf(format, args...)}
}

type route func(r *http.Request, user string) (any, error)

// Catalog returns the handler of the paths under Prefix. checkBrowser refuses what another site has made a browser send.
func (p *Publisher) Catalog(accounts *account.Store, checkBrowser func(r *http.Request, password string) error) http.Handler {
	c, mux := &restCatalog{p, accounts, checkBrowser}, http.NewServeMux()
	var endpoints []string
	for _, served := range []struct {
		path   string
		answer route
		head   bool
	}{
		{"namespaces", c.listNamespaces, false},
		{"namespaces/{namespace}", c.loadNamespace, true},
		{"namespaces/{namespace}/tables", c.listTables, false},
		{"namespaces/{namespace}/tables/{table}", c.loadTable, true},
	} {
		mux.Handle("GET "+Prefix+"v1/"+served.path, c.serve(served.answer))
		if endpoints = append(endpoints, "GET /v1/{prefix}/"+served.path); served.head {
			endpoints = append(endpoints, "HEAD /v1/{prefix}/"+served.path)
		}
	}
	mux.Handle("GET "+Prefix+"v1/config", c.serve(func(*http.Request, string) (any, error) {
		return object{"defaults": object{}, "overrides": object{}, "endpoints": endpoints}, nil
	}))
	// Older clients report on each scan, whatever the endpoints say.
	mux.Handle("POST "+Prefix+"v1/namespaces/{namespace}/tables/{table}/metrics", c.serve(func(*http.Request, string) (any, error) { return nil, nil }))
	mux.Handle(Prefix, c.serve(func(r *http.Request, _ string) (any, error) {
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			return nil, &refusal{http.StatusNotFound, "NotFoundException", "This Iceberg catalog has only namespaces and tables, under " + Prefix + "v1/"}
		}
		return nil, forbidden("This Iceberg catalog is read-only: change tables through Carpool's SQL or Stream Load")
	}))
	return mux
}

func (c *restCatalog) serve(answer route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var body any
		user, err := c.login(r)
		if err == nil {
			body, err = answer(r, user)
		}
		w.Header().Set("Cache-Control", "no-store")
		if err == nil && (body == nil || r.Method == http.MethodHead) {
			w.WriteHeader(http.StatusNoContent)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		if err != nil {
			refused := &refusal{http.StatusInternalServerError, "ServiceFailureException", err.Error()}
			if errors.As(err, &refused); refused.Code == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", `Basic realm="carpool"`)
			}
			w.WriteHeader(refused.Code)
			body = object{"error": refused}
		}
		_ = json.NewEncoder(w).Encode(body) // Only the client can fail.
	}
}

// login also takes Basic auth's text as a bearer token, which is all that some clients can send.
func (c *restCatalog) login(r *http.Request) (string, error) {
	header := r.Header.Get("Authorization")
	if token, is := strings.CutPrefix(header, "Bearer "); is {
		header = "Basic " + token
	}
	user, password, given := (&http.Request{Header: http.Header{"Authorization": {header}}}).BasicAuth()
	if err := c.checkBrowser(r, password); err != nil {
		return "", forbidden(err.Error())
	}
	if !given || !c.accounts.Check(user, password) {
		const message = "Authentication failed: send a Carpool user and its password by Basic auth, or base64(user:password) as a bearer token"
		return "", &refusal{http.StatusUnauthorized, "NotAuthorizedException", message}
	}
	return user, nil
}

func (c *restCatalog) catalog() *node.Catalog { return c.publisher.config.Node.Catalog() }

func (c *restCatalog) listNamespaces(r *http.Request, user string) (any, error) {
	namespaces := [][]string{}
	if parent := r.URL.Query().Get("parent"); parent != "" {
		_, err := c.tablesOf(parent, user)
		return object{"namespaces": namespaces}, err
	}
	for _, database := range c.catalog().Databases() {
		if c.accounts.MaySee(user, database, "") {
			namespaces = append(namespaces, []string{database})
		}
	}
	return object{"namespaces": namespaces}, nil
}

func (c *restCatalog) tablesOf(database, user string) ([]*node.Table, error) {
	tables, err := c.catalog().Tables(database)
	if err != nil || !c.accounts.MaySee(user, database, "") {
		return nil, noSuch("Namespace", "Unknown database '%s'", database)
	}
	return tables, nil
}

func (c *restCatalog) loadNamespace(r *http.Request, user string) (any, error) {
	database := r.PathValue("namespace")
	_, err := c.tablesOf(database, user)
	return object{"namespace": []string{database}, "properties": object{}}, err
}

func (c *restCatalog) listTables(r *http.Request, user string) (any, error) {
	database, identifiers := r.PathValue("namespace"), []object{}
	tables, err := c.tablesOf(database, user)
	for _, table := range tables {
		if table.Def.Iceberg() && c.accounts.Allow(user, account.Select, database, table.Name) == nil {
			identifiers = append(identifiers, object{"namespace": []string{database}, "name": table.Name})
		}
	}
	return object{"identifiers": identifiers}, err
}

func (c *restCatalog) loadTable(r *http.Request, user string) (any, error) {
	database, name := r.PathValue("namespace"), r.PathValue("table")
	// Clients find a metadata table such as d.t.snapshots by first being told that there is no namespace d.t.
	const namespaceSeparator = "\x1f"
	if strings.Contains(database, namespaceSeparator) {
		return nil, noSuch("Table", "Namespaces have one level, which is a database")
	}
	// This comes before the search, so that a user cannot learn which tables exist.
	if err := c.accounts.Allow(user, account.Select, database, name); err != nil {
		return nil, forbidden(err.Error())
	}
	table, err := c.catalog().Table(database, name)
	switch {
	case err != nil:
		return nil, noSuch("Table", "%v", err)
	case !table.Def.Iceberg():
		return nil, noSuch("Table", `Table '%s.%s' is not published: give it the property "iceberg" = "true"`, database, name)
	case c.publisher.config.Warehouse == "":
		return nil, errNoWarehouse
	}
	folder := c.publisher.folderOf(table.ID)
	s, err := folder.load()
	if err != nil {
		return nil, err
	}
	if s.Metadata == "" {
		return nil, noSuch("Table", "Table '%s.%s' is not published yet; if that lasts, the server's log says why", database, name)
	}
	metadata, err := fs.ReadFile(folder.disk, folder.path(s.Metadata))
	return object{"metadata-location": s.uri(s.Metadata), "metadata": json.RawMessage(metadata), "config": object{}}, err
}
