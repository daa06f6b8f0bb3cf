//go:build clients

package clients

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func quoted(c column) string {
	return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(c.text) + "'"
}

func (s scene) mariadb(options ...string) []string {
	return append([]string{"mariadb", "--no-defaults", "--protocol=tcp", "-h", s.host, "-P", s.port, "-u", "root",
		"--default-character-set=utf8mb4", "-D", "d"}, options...)
}

func TestMariaDBClient(t *testing.T) {
	inEveryMode(t, func(s scene) {
		output := s.run("SET group_commit = "+s.mode+"; INSERT INTO t VALUES ("+allRows("NULL", quoted, ",", "),(")+");", s.mariadb("-vv")...)
		info := `\{'label':'group_commit_[0-9a-f]{16}_[0-9a-f]{16}', 'status':'PREPARE', 'txnId':'\d+'\}`
		if s.mode == "off_mode" {
			info = `\{'label':'[^']+', 'status':'VISIBLE', 'txnId':'\d+'\}`
		}
		if !regexp.MustCompile(`Query OK, 3 rows affected.*\n` + info + `\n`).MatchString(output) {
			s.Errorf("no label, status and txnId in:\n%s", output)
		}
	}, func(s scene) {
		s.expect(s.run("SELECT * FROM t ORDER BY id;", s.mariadb("--raw")...), allRows("NULL", plain, "\t", "\n"))
		s.expect(s.run("use d\nSELECT DATABASE(); SHOW TABLES; DESC t;\nstatus\n", s.mariadb()...), "DATABASE()\nd\n", "Tables_in_d\nt\n", "moment", "Uptime:")
		_, err := s.try("SELECT * FROM missing;", s.mariadb()...)
		s.expect(fmt.Sprint(err), "ERROR 1146 (42S02)")
		_, err = s.try("SELECT 1;", s.mariadb("--password=wrong")...)
		s.expect(fmt.Sprint(err), "ERROR 1045 (28000)")
	})
}

func (s scene) curl(body, path string, options ...string) string {
	return s.run(body, slices.Concat([]string{"curl", "-q", "-sS", "--location-trusted", "-u", "root:" + password}, options, []string{s.server.URL(path)})...)
}

func TestCurl(t *testing.T) {
	inEveryMode(t, func(s scene) {
		// From a pipe, curl sends a chunked body after Expect: 100-continue.
		output := s.curl(allRows(`\N`, plain, "\t", "\n"), "/api/d/t/_stream_load", "-T", "-", "-H", "group_commit:"+s.mode)
		var reply testclient.LoadReply
		err := json.Unmarshal([]byte(output), &reply)
		if err != nil || reply.Status != "Success" || reply.NumberLoadedRows != 3 || reply.GroupCommit != (s.mode != "off_mode") || len(reply.Warnings) > 0 {
			s.Fatalf("%v: %s", err, output)
		}
	}, func(s scene) {
		output := s.curl(`{"stmt": "SELECT * FROM t ORDER BY id"}`, "/api/query/default_cluster/d", "--json", "@-")
		var reply struct {
			Data struct{ Data [][]json.RawMessage }
		}
		if err := json.Unmarshal([]byte(output), &reply); err != nil || len(reply.Data.Data) != 3 {
			s.Fatalf("%v: %s", err, output)
		}
		for i, cells := range reply.Data.Data {
			got := make([]string, len(cells))
			for j, cell := range cells {
				if got[j] = string(cell); cell[0] == '"' {
					_ = json.Unmarshal(cell, &got[j]) // it is a valid string
				}
			}
			if want := row(i+1, "null", plain); !slices.Equal(got, want) {
				s.Errorf("got %q, want %q", got, want)
			}
		}
	})
}
