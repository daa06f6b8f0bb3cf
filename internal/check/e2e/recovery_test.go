package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestSIGTERMCommitsAGroupWithAnHourToGo(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")")
	s.Exec(t, "SET group_commit = async_mode", "INSERT INTO d.t VALUES (1, 'a')")
	s.Expect(t, "SELECT count(*) FROM d.t", "0")
	s.Stop(t)
	s.Restart(t)
	// There is no flush: the row was committed before the exit, and needs no replay.
	s.Expect(t, "SELECT * FROM d.t", "1,a")
	expectStored(t, s, "1,a")
}

func TestSIGTERMAnswersAWriterWhoWaitsForTheInterval(t *testing.T) {
	s := startWithTable(t, `PROPERTIES ("group_commit_adaptive" = "false", `+oneHour+")")
	answers := make(chan error, 1)
	go func(client testclient.Client) {
		_, err := client.Try("SET group_commit = sync_mode", "INSERT INTO d.t VALUES (1, 'a')")
		answers <- err
	}(s.Client)
	testclient.Eventually(t, "the load to join its group", func() bool { return s.Metric(t, "carpool_loads_total") == 1 })
	s.Stop(t)
	if err := <-answers; err != nil {
		t.Error(err)
	}
	s.Restart(t)
	expectStored(t, s, "1,a")
}

// startLoad sends a Stream Load's header and some body, and reads nothing.
func startLoad(t *testing.T, s *Server, headers string, announced int, body string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", s.HTTPAddr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	request := fmt.Sprintf("PUT /api/d/t/_stream_load HTTP/1.1\r\nHost: %s\r\nAuthorization: Basic cm9vdDo=\r\n%s\r\nContent-Length: %d\r\n\r\n%s",
		s.HTTPAddr, headers, announced, body)
	_, err = io.WriteString(conn, request)
	if err := errors.Join(err, conn.SetDeadline(time.Now().Add(testclient.Patience))); err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestSIGTERMDrainsPastALoadThatNeverEnds(t *testing.T) {
	t.Parallel()
	// The stalled load uses up half of the time, and the drain must fit in the rest.
	s := startWithTable(t, "PROPERTIES ("+oneHour+")", "shutdown_timeout_seconds=16")
	startLoad(t, s, "group_commit: async_mode", 1000, "2\tstalled\n")
	mustLoad(t, s, "1\ta", "group_commit: async_mode")
	s.Stop(t)
	s.Restart(t)
	expectStored(t, s, "1,a")
}

func TestAResendAfterALostReplyAndAKillStoresNothingNew(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")")
	conn := startLoad(t, s, "group_commit: async_mode\r\nlabel: x1", 3, "1\ta")
	// The reply has left the server, and the client learns nothing from it.
	if _, err := conn.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	s.Restart(t)
	reply := s.Load(t, "d.t", "1\ta", "group_commit: async_mode", "label: x1")
	if reply.Status != "Label Already Exists" || reply.ExistingJobStatus != "FINISHED" {
		t.Errorf("the resend got %+v", reply)
	}
	expectStored(t, s, "1,a")
}

func TestALaterOffModeWriteOutranksAnAsyncOneAcrossACrash(t *testing.T) {
	s := startWithTable(t, "UNIQUE KEY (k) PROPERTIES ("+oneHour+")")
	s.Exec(t, "SET group_commit = async_mode", "INSERT INTO d.t VALUES (1, 'old')")
	s.Exec(t, "SET group_commit = off_mode", "INSERT INTO d.t VALUES (1, 'new')")
	s.Restart(t)
	expectStored(t, s, "1,new")

	// The same when the async write is being replayed as the later one arrives.
	s.Exec(t, "SET group_commit = async_mode", "INSERT INTO d.t VALUES (1, 'older')")
	s.Restart(t)
	s.Exec(t, "SET group_commit = off_mode", "INSERT INTO d.t VALUES (1, 'newer')")
	s.Restart(t)
	expectStored(t, s, "1,newer")
}

func TestTheLargestSequenceStaysInOneGroupAndInTwo(t *testing.T) {
	s := Start(t)
	s.Exec(t, "CREATE DATABASE d", `CREATE TABLE d.t (k INT NOT NULL, version INT) UNIQUE KEY (k)
		PROPERTIES ("function_column.sequence_col" = "version", `+oneHour+")")
	txnOf := func(body string) int64 { return mustLoad(t, s, body, "group_commit: async_mode").TxnID }
	if txnOf("1\t9") != txnOf("1\t3") {
		t.Error("the first two loads should share a group")
	}
	first := txnOf("2\t9")
	s.Exec(t, "ADMIN FLUSH")
	if first == txnOf("2\t3") {
		t.Error("a flush should end the group")
	}
	s.Restart(t)
	expectStored(t, s, "1,9;2,9")
	s.Stop(t)
	s.Restart(t)
	expectStored(t, s, "1,9;2,9")
}

func TestWhatCannotBeCommittedRaisesAnAlertAndOutlivesAFailedDrain(t *testing.T) {
	t.Parallel()
	s := startWithTable(t, `PROPERTIES ("group_commit_interval_ms" = "1")`, "inline_max_bytes=0", "shutdown_timeout_seconds=1")
	// The folder is empty so far, and the next start makes it again.
	if err := os.Remove(filepath.Join(s.DataDir, "rowsets")); err != nil {
		t.Fatal(err)
	}
	mustLoad(t, s, "1\ta", "group_commit: async_mode")
	s.Log.Await(t, "ERROR", "table=d.t", "commits keep failing", "rowsets")
	s.Log.Await(t, "WARN", "table=d.t", "ten times its interval")
	if s.terminate(t) == nil {
		t.Error("a drain that left a load behind exited with status 0")
	}
	s.Log.Await(t, "carpool:", "next start")

	s.Settings = []string{"group_commit_wait_replay_wal_finish=true"}
	s.Restart(t)
	s.Expect(t, "SELECT * FROM d.t", "1,a")
}
