package e2e

import (
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/model"
)

// crashTables differ in what a kill interrupts: a stream of commits, or a WAL that nothing drains.
var crashTables = []crashTable{
	{"d.brisk", `"group_commit_interval_ms" = "5"`, modes},
	{"d.mixed", oneHour, []string{"async_mode", "async_mode", "async_mode", "sync_mode", "off_mode"}},
	{"d.logged", oneHour, []string{"async_mode"}},
}

// lost ends a client's round.
func (c *crashClient) lost(err error) bool {
	if !c.killed.Load() {
		c.t.Errorf("client %d, with the server up: %v", c.id, err)
	}
	return false
}

func (c *crashClient) nextLoad() *crashLoad {
	if c.unanswered != nil {
		return c.unanswered
	}
	if len(c.answered) > 0 && c.random.IntN(10) == 0 {
		return c.answered[c.random.IntN(len(c.answered))]
	}
	return c.newLoad(c.random.IntN(len(c.tables)), c.random.IntN(2) == 0)
}

func (c *crashClient) write(load *crashLoad) bool {
	table := c.tables[load.table]
	mode := table.modes[c.random.IntN(len(table.modes))]
	call := c.history.Begin(c.id, table.name, model.Input{Kind: model.Write, Load: load.id, Label: load.label, Async: mode == "async_mode"})
	send := c.insert
	if c.random.IntN(2) == 0 {
		send = c.streamLoad
	}
	outcome, err := send(load, mode)
	call.End(model.Output{Outcome: outcome})
	if c.unanswered = nil; err != nil {
		if load.label != "" {
			c.unanswered = load
		}
		return c.lost(err)
	}
	if outcome == model.LabelExists {
		c.deduplicated.Add(1)
	}
	if load.label != "" && load.outcome == model.Unknown {
		c.answered = append(c.answered, load)
	}
	load.outcome = outcome
	c.replies.Add(1)
	return true
}

func (c *crashClient) step() bool {
	if c.id > 0 {
		return c.write(c.nextLoad())
	}
	table := crashTables[c.random.IntN(len(crashTables))].name
	if c.random.IntN(8) == 0 {
		if err := c.flush(table); err != nil {
			return c.lost(err)
		}
	}
	_, err := c.read(table)
	return err == nil || c.lost(err)
}

// killDuringRecovery strikes just after a new process has made its first file: it is rescuing a log's tail,
// taking its epoch or replaying.
func killDuringRecovery(t *testing.T, s *Server, delay time.Duration) {
	listing := func() (paths []string) {
		// A file that vanishes meanwhile is a change too.
		_ = filepath.WalkDir(s.DataDir, func(path string, _ fs.DirEntry, _ error) error {
			paths = append(paths, path)
			return nil
		})
		return paths
	}
	before := listing()
	s.Launch(t)
	for deadline := time.Now().Add(testclient.Patience); slices.Equal(before, listing()); time.Sleep(100 * time.Microsecond) {
		if time.Now().After(deadline) {
			t.Fatal("the server wrote nothing as it started")
		}
	}
	time.Sleep(delay)
	s.Kill(t)
}

func TestTwentyKillsUnderLoadLoseNothingAndRepeatNothing(t *testing.T) {
	const kills, clientCount = 20, 9
	t.Parallel()
	// Groups of both kinds occur: inline in their commit, and with a rowset of their own.
	s := Start(t, "inline_max_bytes=1KB", "group_commit_wal_max_disk_limit=1MB")
	s.Exec(t, "CREATE DATABASE d")
	for _, table := range crashTables {
		s.Exec(t, "CREATE TABLE "+table.name+" (k TINYINT, id BIGINT, n INT) DUPLICATE KEY (k) PROPERTIES ("+table.properties+")")
	}
	run, random := &crashRun{t: t, tables: crashTables}, rand.New(rand.NewPCG(1, 0))
	clients := make([]*crashClient, clientCount)
	for i := range clients {
		clients[i] = &crashClient{crashRun: run, id: i, random: rand.New(rand.NewPCG(2, uint64(i)))}
		defer clients[i].disconnect()
	}
	connect := func() {
		run.killed.Store(false)
		for _, client := range clients {
			client.connect(s.Client)
		}
	}

	for round := 0; round < kills && !t.Failed(); round++ {
		connect()
		replies, reads := run.replies.Load()+20+random.Int64N(200), run.reads.Load()+int64(round%2)
		stop := inBackground(t, clientCount, func(i int) bool { return clients[i].step() })
		testclient.Eventually(t, "some traffic", func() bool {
			return run.replies.Load() >= replies && run.reads.Load() >= reads || t.Failed()
		})
		run.killed.Store(true)
		restarted := run.history.Note("server", "killed")
		s.Kill(t)
		stop()
		for range round % 3 {
			killDuringRecovery(t, s, time.Duration(random.IntN(4000))*time.Microsecond)
		}
		s.Restart(t)
		restarted()
	}

	connect()
	resender := clients[0]
	for _, load := range run.loads {
		if load.label != "" && !resender.write(load) {
			return
		}
	}
	resender.judgeRun()
}
