//go:build clients

package clients

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/check/e2e"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestMain(m *testing.M) { e2e.Main(m) }

const password = "open sesame"

// column is a column of every test's table, and the text of what every client writes to it.
type column struct{ name, kind, text string }

var columns = []column{
	{"flag", "BOOLEAN", "1"},
	{"tiny", "TINYINT", "-128"},
	{"small", "SMALLINT", "32767"},
	{"medium", "INT", "-2147483648"},
	{"big", "BIGINT", "9223372036854775807"},
	{"large", "LARGEINT", "-170141183460469231731687303715884105727"},
	{"single", "FLOAT", "1.5"},
	{"twice", "DOUBLE", "0.1"},
	{"amount", "DECIMAL(24,4)", "12345678901234567890.1230"},
	{"day", "DATE", "2024-02-29"},
	{"moment", "DATETIME(6)", "2024-02-29 23:59:58.042000"},
	{"code", "CHAR(4)", "abcd"},
	{"name", "VARCHAR(40)", `é 車 🚗 it's "a\b"`},
	{"note", "STRING", "bytes"},
	{"document", "JSON", `{"a":[1,null]}`},
	{"extra", "VARIANT", `{"b":"c"}`},
	{"list", "ARRAY<INT>", "[1,2]"},
	{"pairs", "MAP<STRING,INT>", `{"k":1}`},
	{"point", "STRUCT<x:INT,y:STRING>", `{"x":1,"y":"z"}`},
}

// row returns the row that every client writes under an id: 1 and 2 have values, and 3 has only NULLs.
func row(id int, null string, format func(column) string) []string {
	cells := []string{fmt.Sprint(id)}
	for _, c := range columns {
		if id == 3 {
			cells = append(cells, null)
		} else {
			cells = append(cells, format(c))
		}
	}
	return cells
}

func plain(c column) string { return c.text }

// allRows joins the three rows' cells, and then the rows.
func allRows(null string, format func(column) string, betweenCells, betweenRows string) string {
	var rows []string
	for id := 1; id <= 3; id++ {
		rows = append(rows, strings.Join(row(id, null, format), betweenCells))
	}
	return strings.Join(rows, betweenRows)
}

// scene is what a client works on: the table d.t, in one mode.
type scene struct {
	*testing.T
	server     *e2e.Server
	host, port string
	mode       string
}

// inEveryMode has a client write the three rows and read them back, and checks between the two that they
// are stored exactly, and became visible when the mode says.
func inEveryMode(t *testing.T, write, read func(scene)) {
	server := e2e.Start(t, "root_password="+password)
	server.Exec(t, "CREATE DATABASE d")
	host, port, _ := net.SplitHostPort(server.MySQLAddr)
	definition := "id INT NOT NULL"
	for _, c := range columns {
		definition += ", " + c.name + " " + c.kind
	}
	for _, mode := range []string{"off_mode", "sync_mode", "async_mode"} {
		t.Run(mode, func(t *testing.T) {
			server.Exec(t, "DROP TABLE IF EXISTS d.t", "CREATE TABLE d.t ("+definition+`) PROPERTIES ("group_commit_interval_ms" = "3600000")`)
			s := scene{T: t, server: server, host: host, port: port, mode: mode}
			write(s)
			if mode == "async_mode" {
				server.Expect(t, "SELECT count(*) FROM d.t", "0")
				server.Exec(t, "ADMIN FLUSH")
			}
			server.Expect(t, "SELECT * FROM d.t ORDER BY id", allRows("NULL", plain, ",", ";"))
			read(s)
		})
	}
}

// withProgram is inEveryMode for a program that takes "write" or "read", and checks what it gets.
func withProgram(t *testing.T, command ...string) {
	step := func(name string) func(scene) {
		return func(s scene) { s.run("", append(command, name)...) }
	}
	inEveryMode(t, step("write"), step("read"))
}

// installed returns a path in the directory that the install script fills.
func installed(path string) string {
	return filepath.Join(cmp.Or(os.Getenv("CARPOOL_CLIENTS"), filepath.Join(os.Getenv("HOME"), ".cache/carpool-clients")), path)
}

// try runs a client, and returns its output and what it complained of.
func (s scene) try(input string, command ...string) (output string, err error) {
	ctx, cancel := context.WithTimeout(s.Context(), 2*testclient.Patience)
	defer cancel()
	process := exec.CommandContext(ctx, command[0], command[1:]...)
	_, httpPort, _ := net.SplitHostPort(s.server.HTTPAddr)
	// The environment is built from nothing, so that no proxy or client setting can redirect the test.
	process.Env = []string{
		"PATH=" + os.Getenv("PATH"), "LANG=C.UTF-8", "TZ=UTC", "NODE_PATH=" + installed("node_modules"), "PYTHONDONTWRITEBYTECODE=1",
		"DB_HOST=" + s.host, "DB_PORT=" + s.port, "DB_HTTP_PORT=" + httpPort, "MYSQL_PWD=" + password, "DB_MODE=" + s.mode,
	}
	var complaints bytes.Buffer
	process.Stdin, process.Stderr = strings.NewReader(input), &complaints
	printed, err := process.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", command[0], err, printed, &complaints)
	}
	return string(printed), err
}

func (s scene) run(input string, command ...string) string {
	s.Helper()
	output, err := s.try(input, command...)
	if err != nil {
		s.Fatalf("%v\nIf the client is missing, run internal/check/clients/install.", err)
	}
	return output
}

func (s scene) expect(got string, parts ...string) {
	s.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			s.Errorf("want %q in:\n%s", part, got)
		}
	}
}
