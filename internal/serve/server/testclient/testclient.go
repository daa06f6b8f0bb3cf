// Package testclient talks to a server over both protocols, for tests. It links nothing of the server's, so it
// serves one in the test's process and the real binary alike.
package testclient

import (
	"context"
	"crypto/tls"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
)

// Patience bounds every wait in a test.
const Patience = time.Minute

// Isolation returns the settings that keep a test's server to dataDir and to free loopback ports.
func Isolation(dataDir string) []string {
	return []string{"data_dir=" + dataDir, "mysql_addr=127.0.0.1:0", "http_addr=127.0.0.1:0", "time_zone=UTC"}
}

// Client is a server's addresses and a login. Its methods that take a test fail it on any error.
type Client struct {
	MySQLAddr, HTTPAddr string
	User, Password      string
	HTTP                *http.Client
	secure              *tls.Config
}

// New returns a client that logs in as root.
func New(mysqlAddr, httpAddr, password string) Client {
	return Client{MySQLAddr: mysqlAddr, HTTPAddr: httpAddr, User: "root", Password: password}.WithTLS(nil)
}

// As returns a client with another login.
func (c Client) As(user, password string) Client {
	c.User, c.Password = user, password
	return c
}

// WithTLS returns a client that uses TLS on both ports, unless secure is nil.
func (c Client) WithTLS(secure *tls.Config) Client {
	c.secure = secure
	c.HTTP = &http.Client{Transport: &http.Transport{
		TLSClientConfig: secure, MaxIdleConnsPerHost: 1024, ResponseHeaderTimeout: Patience,
	}}
	return c
}

// Open returns a pool of MySQL connections, which the caller closes. Each variable, such as
// "group_commit=async_mode", is SET on every connection.
func (c Client) Open(variables ...string) *sql.DB {
	config := mysql.NewConfig()
	config.Net, config.Addr, config.User, config.Passwd, config.TLS = "tcp", c.MySQLAddr, c.User, c.Password, c.secure
	config.Timeout, config.ReadTimeout, config.WriteTimeout = Patience, Patience, Patience
	config.Logger = &mysql.NopLogger{}
	config.Params = map[string]string{}
	for _, variable := range variables {
		name, text, _ := strings.Cut(variable, "=")
		config.Params[name] = text
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		panic(err)
	}
	return sql.OpenDB(connector)
}

// DB is Open, closed when the test ends.
func (c Client) DB(t testing.TB, variables ...string) *sql.DB {
	db := c.Open(variables...)
	t.Cleanup(func() { db.Close() })
	return db
}

// Try runs statements in order on one fresh connection. It returns the last one's rows, with NULL as "NULL".
func (c Client) Try(statements ...string) (rows [][]string, err error) {
	db := c.Open()
	defer db.Close()
	for _, statement := range statements {
		if rows, err = Rows(db, statement); err != nil {
			return nil, fmt.Errorf("%.200s: %w", statement, err)
		}
	}
	return rows, nil
}

// Exec is Try for statements that must succeed.
func (c Client) Exec(t testing.TB, statements ...string) [][]string {
	t.Helper()
	rows, err := c.Try(statements...)
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

// Query is Exec with the rows as one text: "1,a;2,b".
func (c Client) Query(t testing.TB, statements ...string) string {
	t.Helper()
	var lines []string
	for _, row := range c.Exec(t, statements...) {
		lines = append(lines, strings.Join(row, ","))
	}
	return strings.Join(lines, ";")
}

// Expect fails the test unless Query gives want.
func (c Client) Expect(t testing.TB, statement, want string) {
	t.Helper()
	if got := c.Query(t, statement); got != want {
		t.Errorf("%s: got %q, want %q", statement, got, want)
	}
}

// Rows runs a statement and returns its rows, with NULL as "NULL".
func Rows(db *sql.DB, statement string) ([][]string, error) {
	result, err := db.Query(statement)
	if err != nil {
		return nil, err
	}
	defer result.Close()
	columns, err := result.Columns()
	if err != nil {
		return nil, err
	}
	cells, targets := make([]sql.NullString, len(columns)), make([]any, len(columns))
	for i := range cells {
		targets[i] = &cells[i]
	}
	var rows [][]string
	for result.Next() {
		if err := result.Scan(targets...); err != nil {
			return nil, err
		}
		row := make([]string, len(cells))
		for i, cell := range cells {
			if row[i] = cell.String; !cell.Valid {
				row[i] = "NULL"
			}
		}
		rows = append(rows, row)
	}
	return rows, result.Err()
}

// ErrorCode returns the server's MySQL error number, or 0 if err is not one.
func ErrorCode(err error) int {
	if known, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return int(known.Number)
	}
	return 0
}

// URL returns the address of a path.
func (c Client) URL(path string) string {
	if c.secure != nil {
		return "https://" + c.HTTPAddr + path
	}
	return "http://" + c.HTTPAddr + path
}

// Request sends the login, unless User is empty, and headers written as "name: value".
func (c Client) Request(ctx context.Context, method, path string, body io.Reader, headers ...string) (status int, reply string, err error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL(path), body)
	if err != nil {
		return 0, "", err
	}
	if c.User != "" {
		request.SetBasicAuth(c.User, c.Password)
	}
	for _, header := range headers {
		name, text, _ := strings.Cut(header, ":")
		request.Header.Set(name, strings.TrimSpace(text))
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return response.StatusCode, string(content), err
}

// Do is Request for an exchange that must get a reply.
func (c Client) Do(t testing.TB, method, path, body string, headers ...string) (status int, reply string) {
	t.Helper()
	status, reply, err := c.Request(t.Context(), method, path, strings.NewReader(body), headers...)
	if err != nil {
		t.Fatal(err)
	}
	return status, reply
}

// LoadReply is the answer to a Stream Load.
type LoadReply struct {
	TxnID                                     int64
	Label, Status, ExistingJobStatus, Message string
	GroupCommit                               bool
	NumberTotalRows, NumberLoadedRows         int64
	NumberFilteredRows, NumberUnselectedRows  int64
	FirstErrorMsg, ErrorURL                   string
	Warnings                                  []string
}

// TryLoad sends a Stream Load to a table written as "db.table". A refused load is a reply, not an error.
func (c Client) TryLoad(ctx context.Context, table string, body io.Reader, headers ...string) (reply LoadReply, err error) {
	status, text, err := c.Request(ctx, http.MethodPut, "/api/"+strings.Replace(table, ".", "/", 1)+"/_stream_load", body, headers...)
	if err != nil {
		return reply, err
	}
	if status != http.StatusOK || json.Unmarshal([]byte(text), &reply) != nil {
		return reply, fmt.Errorf("not a Stream Load reply: HTTP %d: %s", status, text)
	}
	return reply, nil
}

// Load is TryLoad for an exchange that must get a reply.
func (c Client) Load(t testing.TB, table, body string, headers ...string) LoadReply {
	t.Helper()
	reply, err := c.TryLoad(t.Context(), table, strings.NewReader(body), headers...)
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

// Metric returns the sum of a metric over its labels.
func (c Client) Metric(t testing.TB, name string) (sum float64) {
	t.Helper()
	_, text := c.Do(t, http.MethodGet, "/metrics", "")
	found := false
	for line := range strings.SplitSeq(text, "\n") {
		if strings.HasPrefix(line, name+" ") || strings.HasPrefix(line, name+"{") {
			number, err := strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64)
			if err != nil {
				t.Fatal(err)
			}
			sum, found = sum+number, true
		}
	}
	if !found {
		t.Fatalf("there is no metric %s", name)
	}
	return sum
}

// Eventually waits until a condition holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}
