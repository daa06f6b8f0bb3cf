package e2e

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestWaitingForEachCommitMakesAsyncLoadsVisibleAtTheReply(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")", "wait_internal_group_commit_finish=true")
	mustLoad(t, s, "1\ta", "group_commit: async_mode")
	s.Expect(t, "SELECT * FROM d.t", "1,a")
}

func TestAWALThatSyncsEachSecondSurvivesAKill(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")", "wal_sync=interval")
	mustLoad(t, s, "1\ta", "group_commit: async_mode")
	s.Restart(t)
	expectStored(t, s, "1,a")
}

func TestSeveralWALDirectoriesShareTheLoadsAndAreAllReplayed(t *testing.T) {
	dirs := []string{t.TempDir(), t.TempDir()}
	s := Start(t, "group_commit_wal_path="+strings.Join(dirs, ";"), "group_commit_wal_max_disk_limit=8MB")
	s.Exec(t, "CREATE DATABASE d")
	tables, row := []string{"d.a", "d.b"}, strings.Repeat("x", 1<<20)
	for _, table := range tables {
		s.Exec(t, "CREATE TABLE "+table+" (v STRING) PROPERTIES ("+oneHour+")")
		expectText(t, s.Load(t, table, row, "group_commit: async_mode"), "Success")
	}
	for _, dir := range dirs {
		if size := s.Metric(t, fmt.Sprintf("group_commit_wal_size{dir=%q}", dir)); size < float64(len(row)) {
			t.Errorf("%s holds only %v bytes", dir, size)
		}
	}
	s.Restart(t)
	s.Exec(t, "ADMIN FLUSH")
	for _, table := range tables {
		s.Expect(t, "SELECT length(v) FROM "+table, fmt.Sprint(len(row)))
	}
}

func TestALabelIsForgottenPastEitherLimit(t *testing.T) {
	for _, limit := range []string{"label_num_threshold=1", "label_keep_max_second=1"} {
		s := startWithTable(t, "", limit)
		mustLoad(t, s, "1\ta", "label: first")
		testclient.Eventually(t, "the label to be free under "+limit, func() bool {
			mustLoad(t, s, "2\tb", fmt.Sprint("label: ", rand.Text()))
			return s.Load(t, "d.t", "1\ta", "label: first").Status == "Success"
		})
	}
}

func TestEveryLogLineCanBeJSON(t *testing.T) {
	s := startWithTable(t, "", "log_format=json", "wal_synk=always")
	mustLoad(t, s, "1\ta", "group_commit: sync_mode")
	s.Stop(t)
	for line := range strings.Lines(s.Log.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
	expectText(t, s.Log, `"code":8001`, `"table":"d.t"`)
}

func TestBadTuningWarnsAndTheServerStarts(t *testing.T) {
	s := Start(t, "group_commit_insert_threads=many", "wal_synk=always")
	s.Log.Await(t, "WARN", "group_commit_insert_threads", "using the default, 10")
	s.Log.Await(t, "WARN", "the nearest is wal_sync")
	s.Expect(t, "SELECT 1", "1")
}
