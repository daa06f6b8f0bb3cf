//go:build cluster

package e2e

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/check/buckettest"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
	"github.com/carpooldb/carpool/internal/node/bucket"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/linearizability"
	"github.com/carpooldb/carpool/model"
)

const (
	resumeLimit = 10 * time.Second
	// pace keeps the history short enough to judge, and leaves the processor to the servers.
	pace  = 25 * time.Millisecond
	brisk = `"group_commit_interval_ms" = "200"`
)

// The first orderedTables are judged by porcupine, and there is one on each backend. The others are the two
// exceptions to Ordered: one keeps async loads pending while its backend is replaced, and one is spread.
var clusterTables = []crashTable{
	{"d.a", brisk, modes},
	{"d.b", brisk, modes},
	{"d.c", oneHour, modes},
	{"d.replaced", oneHour, []string{"async_mode"}},
	{"d.wide", brisk + `, "group_commit_backends" = "3"`, modes},
}

const orderedTables, replacedTable, wideTable = 3, 3, 4

// chaos is a cluster under traffic.
type chaos struct {
	*testCluster
	*crashRun
	clients []*crashClient
	stop    func()
	// waitedOnly keeps async loads out of the ordered tables, while backends are being replaced.
	waitedOnly atomic.Bool
	// asyncUnderWay counts the async requests to ordered tables, and steady the steady writer's replies.
	asyncUnderWay, steady atomic.Int64
	// steadyAt is the backend that is never harmed.
	steadyAt *member
}

func startChaos(t *testing.T, storage ...string) *chaos {
	c := &chaos{crashRun: &crashRun{t: t, tables: clusterTables, overlapping: true}}
	// Small loads ride in their commits, and the larger ones make rowsets.
	c.testCluster = startCluster(t, 2, 3, etcdtest.Start(t).Endpoint, append(storage, "inline_max_bytes=600")...)
	c.frontends[0].Exec(t, "CREATE DATABASE d")
	for i, table := range clusterTables {
		c.all[i].Exec(t, "CREATE TABLE "+table.name+" (k TINYINT, id BIGINT, n INT) DUPLICATE KEY (k) PROPERTIES ("+table.properties+")")
		if i >= orderedTables {
			c.history.Spread(table.name)
		}
	}
	holder := c.owner(t, c.frontends[0], "d.replaced")
	c.steadyAt = c.backends[slices.IndexFunc(c.backends, func(m *member) bool { return m != holder })]

	steps := []func(*crashClient){c.writeSteadily, c.readSteadily, c.flushSome, c.readSome, c.readSome}
	for range 6 {
		steps = append(steps, c.writeSome)
	}
	for range steps {
		c.newClient(c.all[len(c.clients)%len(c.all)])
	}
	clients := slices.Clone(c.clients)
	clients[0].connect(c.steadyAt.client)
	clients[1].connect(c.steadyAt.client)
	c.stop = inBackground(t, len(steps), func(i int) bool {
		steps[i](clients[i])
		time.Sleep(pace)
		return !t.Failed()
	})
	c.awaitTraffic()
	return c
}

func (c *chaos) newClient(at *member) *crashClient {
	client := &crashClient{crashRun: c.crashRun, id: len(c.clients), random: rand.New(rand.NewPCG(3, uint64(len(c.clients))))}
	client.connect(at.client)
	c.t.Cleanup(client.disconnect)
	c.clients = append(c.clients, client)
	return client
}

// roam moves a client to any node: after an error, and now and then besides.
func (c *chaos) roam(client *crashClient, err error) {
	if err != nil || client.random.IntN(30) == 0 {
		client.connect(c.all[client.random.IntN(len(c.all))].client)
	}
}

// send records one request, and holds the server to its word when it says that nothing was stored.
func (c *chaos) send(client *crashClient, load *crashLoad, mode string) error {
	begin := func() linearizability.Call {
		return c.history.Begin(client.id, c.tables[load.table].name,
			model.Input{Kind: model.Write, Load: load.id, Label: load.label, Async: mode == "async_mode"})
	}
	call, resend := begin(), load == client.unanswered
	send := client.insert
	if client.random.IntN(2) == 0 {
		send = client.streamLoad
	}
	outcome, err := send(load, mode)
	if err == nil {
		load.outcome = outcome
		c.replies.Add(1)
	} else if code := testclient.ErrorCode(err); code == 1205 || code == 1062 {
		outcome = model.Refused
	}
	if outcome == model.LabelExists {
		c.deduplicated.Add(1)
	}
	if outcome == model.Done && resend && load.table >= orderedTables {
		// Two backends may each acknowledge the load before either commits it. So this says only that some
		// request has stored it, and the rows must show that just one did.
		call, outcome = begin(), model.LabelExists
	}
	call.End(model.Output{Outcome: outcome})
	return err
}

// writeSome sends a labelled load until it has an answer, to whichever node. Some it then sends once more.
func (c *chaos) writeSome(client *crashClient) {
	load := client.unanswered
	if load == nil {
		load = client.newLoad(client.random.IntN(len(c.tables)), true)
	}
	mode := c.tables[load.table].modes[client.random.IntN(len(c.tables[load.table].modes))]
	if mode == "async_mode" && load.table < orderedTables {
		c.asyncUnderWay.Add(1)
		if c.waitedOnly.Load() {
			c.asyncUnderWay.Add(-1)
			mode = "sync_mode"
		} else {
			defer c.asyncUnderWay.Add(-1)
		}
	}
	err := c.send(client, load, mode)
	if client.unanswered = nil; err != nil || client.random.IntN(10) == 0 {
		client.unanswered = load
	}
	c.roam(client, err)
}

// writeSteadily must never fail, whatever happens to the frontends and to the other backends.
func (c *chaos) writeSteadily(client *crashClient) {
	if err := c.send(client, client.newLoad(wideTable, false), "async_mode"); err != nil {
		c.t.Errorf("an unlabelled async load failed at a healthy backend: %v", err)
	}
	c.steady.Add(1)
}

// readSteadily stays at one node, so that reads go on while the other readers wait for a paused one.
func (c *chaos) readSteadily(client *crashClient) {
	_, _ = client.read(c.tables[client.random.IntN(len(c.tables))].name) // It fails while no frontend leads.
	time.Sleep(8 * pace)
}

func (c *chaos) readSome(client *crashClient) {
	_, err := client.read(c.tables[client.random.IntN(len(c.tables))].name)
	c.roam(client, err)
	time.Sleep(4 * pace)
}

func (c *chaos) flushSome(client *crashClient) {
	c.roam(client, client.flush(c.tables[client.random.IntN(orderedTables)].name))
	time.Sleep(20 * pace)
}

func (c *chaos) await(what string, counter *atomic.Int64, more int64) {
	target := counter.Load() + more
	if testclient.Eventually(c.t, what, func() bool { return counter.Load() >= target || c.t.Failed() }); c.t.Failed() {
		c.t.FailNow()
	}
}

func (c *chaos) awaitTraffic() {
	c.await("reads", &c.reads, 4)
	c.await("writes", &c.replies, 150)
}

// roles waits until exactly one frontend leads.
func (c *chaos) roles() (leader, standby *member) {
	testclient.Eventually(c.t, "one leader", func() bool {
		if leader, standby = c.frontends[0], c.frontends[1]; leader.Metric(c.t, "carpool_leading") == 0 {
			leader, standby = standby, leader
		}
		return leader.Metric(c.t, "carpool_leading") == 1 && standby.Metric(c.t, "carpool_leading") == 0
	})
	return leader, standby
}

// fault does harm, waits until every ordered table takes a new sync load at the given node, and undoes the harm.
// It returns how long those writes took to resume.
func (c *chaos) fault(what string, at *member, harm func() (undo func())) time.Duration {
	t, probe := c.t, c.newClient(at)
	began, steady := time.Now(), c.steady.Load()
	defer c.history.Note("faults", what)()
	resumed := func() time.Duration {
		defer harm()()
		for table := range orderedTables {
			load := probe.newLoad(table, true)
			testclient.Eventually(t, "writes after "+what, func() bool { return c.send(probe, load, "sync_mode") == nil })
		}
		resumed, meanwhile := time.Since(began), c.steady.Load()-steady
		t.Logf("%s: writes resumed after %v, and %d async loads were taken meanwhile", what, resumed.Round(time.Millisecond), meanwhile)
		c.awaitTraffic()
		return resumed
	}()
	c.awaitTraffic()
	return resumed
}

func (c *chaos) kill(m *member) func() func() {
	return func() func() {
		m.Kill(c.t)
		return func() { m.Restart(c.t) }
	}
}

func (c *chaos) pause(m *member) func() func() {
	signal := func(signal syscall.Signal) {
		if err := m.process.command.Process.Signal(signal); err != nil {
			c.t.Error(err)
		}
	}
	return func() func() {
		signal(syscall.SIGSTOP)
		return func() { signal(syscall.SIGCONT) }
	}
}

func (c *chaos) killLeader() {
	leader, standby := c.roles()
	if took := c.fault("the leader is killed", standby, c.kill(leader)); took > resumeLimit {
		c.t.Errorf("writes took %v to resume, and may take %v", took, resumeLimit)
	}
}

// spareTheOrderedTables commits their async loads, and sends them no more.
func (c *chaos) spareTheOrderedTables() {
	c.waitedOnly.Store(true)
	testclient.Eventually(c.t, "the last async loads", func() bool { return c.asyncUnderWay.Load() == 0 })
	for _, table := range c.tables[:orderedTables] {
		c.steadyAt.Exec(c.t, "ADMIN FLUSH TABLE "+table.name)
	}
}

// killHolder replaces a backend whose WAL has acknowledged loads.
func (c *chaos) killHolder() {
	holder, client := c.owner(c.t, c.steadyAt, "d.replaced"), c.newClient(c.steadyAt)
	if err := c.send(client, client.newLoad(replacedTable, true), "async_mode"); err != nil || holder == c.steadyAt {
		c.t.Fatalf("d.replaced has no load on a backend that may be killed: %v", err)
	}
	c.fault("a backend is killed", c.steadyAt, func() func() {
		restart := c.kill(holder)()
		return func() {
			testclient.Eventually(c.t, "its table to move", func() bool { return c.owner(c.t, c.steadyAt, "d.replaced") != holder })
			restart()
		}
	})
}

// victim is a backend that owns an ordered table, if any but the steady writer's does.
func (c *chaos) victim() *member {
	for _, table := range c.tables[:orderedTables] {
		if owner := c.owner(c.t, c.steadyAt, table.name); owner != c.steadyAt {
			return owner
		}
	}
	return c.backends[slices.IndexFunc(c.backends, func(m *member) bool { return m != c.steadyAt })]
}

func (c *chaos) finish() {
	c.stop()
	c.newClient(c.frontends[0]).judgeRun()
	for _, m := range slices.Backward(c.all) {
		m.Stop(c.t)
	}
}

func TestClusterKeepsItsPromisesThroughFailures(t *testing.T) {
	c := startChaos(t, "shared_dir="+t.TempDir())
	c.killLeader()
	leader, standby := c.roles()
	c.fault("the leader is paused", standby, c.pause(leader))
	leader, standby = c.roles()
	c.fault("the leader is cut off from etcd", standby, leader.toEtcd.sever)

	end := c.history.Note("faults", "both frontends are killed")
	for _, m := range c.frontends {
		m.Kill(t)
	}
	c.await("async loads with no frontend", &c.steady, 40)
	for _, m := range c.frontends {
		m.Restart(t)
	}
	end()
	c.awaitTraffic()

	c.spareTheOrderedTables()
	c.killHolder()
	victim := c.victim()
	c.fault("a backend is cut off from the frontends", c.steadyAt, victim.toFrontends.sever)
	victim = c.victim()
	c.fault("a backend is cut off from all", c.steadyAt, func() func() {
		mendOut, mendIn := victim.toFrontends.sever(), victim.fromPeers.sever()
		return func() { mendOut(); mendIn() }
	})
	c.fault("another backend is killed", c.steadyAt, c.kill(c.victim()))
	c.finish()
}

func startBucket(t *testing.T) (settings []string) { return bucketSettings(buckettest.Start(t)) }

func bucketSettings(s3 bucket.Config) []string {
	return []string{
		"s3_endpoint=" + s3.Endpoint, "s3_bucket=" + s3.Bucket, "s3_prefix=one/cluster",
		"s3_access_key=" + s3.AccessKey, "s3_secret_key=" + s3.SecretKey,
	}
}

func TestClusterKeepsItsPromisesOnS3(t *testing.T) {
	c := startChaos(t, startBucket(t)...)
	c.killLeader()
	c.spareTheOrderedTables()
	c.killHolder()
	if c.steadyAt.Metric(t, "carpool_rowsets") == 0 {
		t.Error("nothing went to the bucket")
	}
	c.finish()
}

func TestClusterGoesOnFromACheckpointWithoutItsFrontendsDisks(t *testing.T) {
	c := startCluster(t, 2, 1, etcdtest.Start(t).Endpoint, startBucket(t)...)
	backend, loads := c.backends[0], 0
	backend.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v STRING)")
	load := func() testclient.LoadReply {
		return backend.Load(t, "d.t", fmt.Sprint(loads, "\t", strings.Repeat("x", 200_000)), fmt.Sprint("label: load-", loads))
	}
	for c.frontends[0].Metric(t, "carpool_checkpoints_total")+c.frontends[1].Metric(t, "carpool_checkpoints_total") == 0 {
		for range 20 {
			if loads++; load().Status != "Success" || loads > 2000 {
				t.Fatalf("load %d failed, or no checkpoint came", loads)
			}
		}
	}
	for _, m := range c.frontends {
		m.Kill(t)
	}
	for _, m := range c.frontends {
		m.DataDir = t.TempDir()
		m.Restart(t)
	}
	c.frontends[1].Expect(t, "SELECT count(*), max(k) FROM d.t", fmt.Sprint(loads, ",", loads))
	loads = 1
	expectText(t, load(), "Label Already Exists")
}

func TestClusterDropsABackendThatIsGone(t *testing.T) {
	c := startCluster(t, 1, 2, "", "shared_dir="+t.TempDir())
	front := c.frontends[0]
	front.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v INT)", "INSERT INTO d.t VALUES (1, 1)")
	gone := c.owner(t, front, "d.t")
	gone.Kill(t)
	testclient.Eventually(t, "its table to move", func() bool { return c.owner(t, front, "d.t") != gone })
	front.Exec(t, "ALTER SYSTEM DROP BACKEND '"+gone.address+"'", "INSERT INTO d.t VALUES (2, 2)")
	expectStored(t, front.Server, "1,1;2,2")
}

func TestClusterStartsWithOneCommandAndCarriesOn(t *testing.T) {
	dir := t.TempDir()
	for _, run := range []struct{ statement, want string }{{"CREATE DATABASE d", "1"}, {"USE d", "2"}} {
		ctx, cancel := context.WithTimeout(t.Context(), testclient.Patience)
		defer cancel()
		cluster := command(ctx, Binary(t), "dev-cluster", "--dir", dir, "--mysql-port", "0", "--http-port", "0")
		cluster.Stderr = testclient.NewLog(t)
		printed, err := cluster.StdoutPipe()
		if err == nil {
			err = cluster.Start()
		}
		if err != nil {
			t.Fatal(err)
		}
		var nodes []testclient.Client
		for lines := bufio.NewScanner(printed); lines.Scan() && !strings.Contains(lines.Text(), "is running"); {
			if found := listeningLine.FindStringSubmatch(fmt.Sprintln(lines.Text())); found != nil {
				nodes = append(nodes, testclient.New(found[1], found[2], ""))
			}
		}
		if len(nodes) != 5 {
			t.Fatalf("it listed %d nodes: %v", len(nodes), cluster.Wait())
		}
		nodes[0].Exec(t, run.statement, "CREATE TABLE IF NOT EXISTS d.t (k INT)")
		expectText(t, nodes[1].Load(t, "d.t", "1"), "Success")
		nodes[4].Expect(t, "SELECT count(*) FROM d.t", run.want)
		nodes[2].Expect(t, "SHOW BACKENDS WHERE Alive = 'false'", "")
		if err := cluster.Process.Signal(syscall.SIGINT); err != nil {
			t.Fatal(err)
		}
		if err := cluster.Wait(); err != nil {
			t.Fatal(err)
		}
	}
}
