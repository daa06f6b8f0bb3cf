package e2e

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestOneNullAmongFiveSyncWritersFailsAlone(t *testing.T) {
	s := startWithTable(t, `PROPERTIES ("group_commit_adaptive" = "false", `+oneHour+")")
	keys := []string{"1", "2", "NULL", "4", "5"}
	results := make([]error, len(keys))
	var writers sync.WaitGroup
	for i, key := range keys {
		writers.Go(func() {
			_, results[i] = s.Try("SET group_commit = sync_mode", "INSERT INTO d.t VALUES ("+key+", 'a')")
		})
	}
	testclient.Eventually(t, "four loads to join the group", func() bool { return s.Metric(t, "carpool_loads_total") == 4 })
	s.Exec(t, "ADMIN FLUSH")
	writers.Wait()
	for i, err := range results {
		if keys[i] == "NULL" && testclient.ErrorCode(err) != 1048 || keys[i] != "NULL" && err != nil {
			t.Errorf("the writer of %s got %v", keys[i], err)
		}
	}
	if commits := s.Metric(t, "group_commit_commit_count"); commits != 1 {
		t.Errorf("%v commits; the four should share one", commits)
	}
	expectStored(t, s, "1,a;2,a;4,a;5,a")
}

func TestBadInputGetsAClearErrorAndHarmsNobody(t *testing.T) {
	s := startWithTable(t, "", "root_password=right-secret", "log_level=debug")
	var acknowledged atomic.Int64
	pools := map[int]func(string) error{}
	for i, mode := range modes {
		db := s.DB(t, "group_commit="+mode)
		pools[i] = func(statement string) error { _, err := db.Exec(statement); return err }
	}
	stop := inBackground(t, len(modes), func(i int) bool {
		if err := pools[i]("INSERT INTO d.t VALUES (0, 'good')"); err != nil {
			t.Errorf("a good %s writer: %v", modes[i], err)
			return false
		}
		acknowledged.Add(1)
		return true
	})
	testclient.Eventually(t, "the good writers", func() bool { return acknowledged.Load() > 0 })

	for i, mode := range modes {
		for _, c := range []struct {
			statement string
			code      int
			want      string
		}{
			{"INSERT INTO d.t VALUES (1, 'bad'), (NULL, 'bad')", 1048, "row 2"},
			{"INSERT INTO d.t VALUES (1, 'bad'), ('abc', 'bad')", 1366, "abc"},
			{"INSERT INTO d.t VALUES (1, '" + strings.Repeat("x", 21) + "')", 1406, "v"},
			{"INSERT INTO d.t VALUES (1, 'bad'), (2)", 1136, "row 2"},
			{"INSERT INTO d.t (k, nosuch) VALUES (1, 'bad')", 1054, "nosuch"},
			{"INSERT INTO d.nosuch VALUES (1, 'bad')", 1146, "nosuch"},
			{"INSERT INTO nosuch.t VALUES (1, 'bad')", 1049, "nosuch"},
			{"INSERT INTO d.t VALUES (1, 'bad'),, (2, 'bad')", 1064, "Syntax error"},
			{"INSERT INTO d.t VALUES (1, 'bad", 1064, "Syntax error"},
			{"SET group_commit = fast_mode", 1231, "fast_mode"},
		} {
			err := pools[i](c.statement)
			if testclient.ErrorCode(err) != c.code || !strings.Contains(strings.ToLower(err.Error()), strings.ToLower(c.want)) {
				t.Errorf("%s in %s: got %v, want error %d with %q", c.statement, mode, err, c.code, c.want)
			}
		}
		for _, c := range []struct{ table, body, header, want string }{
			{"d.t", "1\tbad\nabc\tbad", "strict_mode: true", "too many filtered rows"},
			{"d.t", "1\tbad\n2", "format: csv", "too many filtered rows"},
			{"d.t", `{"k": 1, "v": "bad"} {"k":`, "format: json", "Data format error"},
			{"d.t", "1\tbad", "format: xml", "xml"},
			{"d.t", "1\tbad", "group_commit: fast_mode", "fast_mode"},
			{"d.t", "1\tbad", "max_filter_ratio: lots", "max_filter_ratio"},
			{"d.t", "1\tbad", "label: two words", "abel"},
			{"d.t", "1\tbad", "compress_type: gz", "gz"},
			{"d.nosuch", "1\tbad", "format: csv", "Table not found"},
		} {
			if reply := s.Load(t, c.table, c.body, "group_commit: "+mode, c.header); reply.Status != "Fail" || !strings.Contains(reply.Message, c.want) {
				t.Errorf("%q with %q in %s: got %+v, want Fail with %q", c.body, c.header, mode, reply, c.want)
			}
		}
	}
	for _, stranger := range []testclient.Client{s.As("root", "wrong-secret"), s.As("root", ""), s.As("nobody", "right-secret")} {
		if _, err := stranger.Try("INSERT INTO d.t VALUES (1, 'bad')"); testclient.ErrorCode(err) != 1045 {
			t.Errorf("login as %s: %v", stranger.User, err)
		}
		if reply := stranger.Load(t, "d.t", "1\tbad"); reply.Status != "Fail" || !strings.Contains(reply.Message, "Authentication failed") {
			t.Errorf("load as %s: %+v", stranger.User, reply)
		}
	}

	stop()
	s.Exec(t, "ADMIN FLUSH")
	s.Expect(t, "SELECT v, count(*) FROM d.t GROUP BY v", fmt.Sprintf("good,%d", acknowledged.Load()))
	s.Exec(t, "CREATE USER ann IDENTIFIED BY 'her-secret'", "SET PASSWORD FOR ann = PASSWORD('new-secret')")
	s.Stop(t)
	if strings.Contains(s.Log.String(), "-secret") {
		t.Error("a password is in the log")
	}
}

func TestAStalledOrVanishedLoadDelaysNobodyAndLeavesNothing(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")")
	stalled := startLoad(t, s, "group_commit: sync_mode", 1000, "1\tstalled\n")
	mustLoad(t, s, "2\tb", "group_commit: sync_mode")
	s.Expect(t, "SELECT * FROM d.t", "2,b")
	stalled.Close()
	// A stop waits for the vanished load's handler to end.
	s.Stop(t)
	s.Restart(t)
	expectStored(t, s, "2,b")
}
