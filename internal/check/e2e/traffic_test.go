package e2e

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/linearizability"
	"github.com/carpooldb/carpool/model"
)

// The clients of the tests that kill servers. They record a history, and judge it at the end.

type crashTable struct {
	name, properties string
	modes            []string
}

// crashLoad is rows (0, id, 0) to (0, id, rows-1). All rows have one key, so sorting keeps them in the table's order.
type crashLoad struct {
	id      uint64
	table   int
	rows    int
	label   string
	outcome model.Outcome
}

// crashRun is the clients' side of the test. It outlives the servers.
type crashRun struct {
	t      *testing.T
	tables []crashTable
	// overlapping is set if a resend can meet its first try, which is still running and may yet fail.
	overlapping bool
	history     linearizability.Recorder
	// replies counts definite answers. killed is set before each kill, so an error without it is a failure.
	replies, reads, deduplicated atomic.Int64
	killed                       atomic.Bool

	mutex sync.Mutex
	loads []*crashLoad
}

type crashClient struct {
	*crashRun
	id     int
	random *rand.Rand
	server testclient.Client
	pools  map[string]*sql.DB
	// unanswered is a labelled load to send again. answered are those that the client may forget it has sent.
	unanswered *crashLoad
	answered   []*crashLoad
}

func (c *crashClient) connect(server testclient.Client) {
	c.disconnect()
	c.server, c.pools = server, map[string]*sql.DB{}
	for _, mode := range modes {
		c.pools[mode] = server.Open("group_commit=" + mode)
	}
}

func (c *crashClient) disconnect() {
	for _, pool := range c.pools {
		pool.Close()
	}
}

func (c *crashClient) newLoad(table int, labelled bool) *crashLoad {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	load := &crashLoad{id: uint64(len(c.loads)), table: table, rows: []int{1, 2, 5, 60}[c.random.IntN(4)]}
	if labelled {
		load.label = fmt.Sprintf("load-%d", load.id)
	}
	c.loads = append(c.loads, load)
	return load
}

func (c *crashClient) insert(load *crashLoad, mode string) (model.Outcome, error) {
	statement := "INSERT INTO " + c.tables[load.table].name
	if load.label != "" {
		statement += " WITH LABEL `" + load.label + "`"
	}
	prepared := c.random.IntN(2) == 0
	var rows []string
	var arguments []any
	for row := range load.rows {
		if prepared {
			rows, arguments = append(rows, "(0, ?, ?)"), append(arguments, load.id, row)
		} else {
			rows = append(rows, fmt.Sprintf("(0, %d, %d)", load.id, row))
		}
	}
	_, err := c.pools[mode].Exec(statement+" VALUES "+strings.Join(rows, ","), arguments...)
	switch {
	case err == nil:
		return model.Done, nil
	case testclient.ErrorCode(err) == 1062 && (!c.overlapping || strings.Contains(err.Error(), "VISIBLE")):
		return model.LabelExists, nil
	}
	return model.Unknown, err
}

func (c *crashClient) streamLoad(load *crashLoad, mode string) (model.Outcome, error) {
	var body strings.Builder
	for row := range load.rows {
		fmt.Fprintf(&body, "0\t%d\t%d\n", load.id, row)
	}
	reply, err := c.server.TryLoad(c.t.Context(), c.tables[load.table].name, strings.NewReader(body.String()),
		"group_commit: "+mode, "label: "+load.label)
	switch {
	case err != nil:
		return model.Unknown, err
	case reply.Status == "Success":
		return model.Done, nil
	case reply.ExistingJobStatus == "FINISHED":
		return model.LabelExists, nil
	}
	return model.Unknown, fmt.Errorf("%+v", reply)
}

// read returns the loads in a table, in its order, having checked that each is there whole and once.
func (c *crashClient) read(table string) (ids []uint64, err error) {
	call := c.history.Begin(c.id, table, model.Input{Kind: model.Read})
	result, err := c.pools["off_mode"].Query("SELECT id, n FROM " + table)
	if err != nil {
		return nil, err
	}
	defer result.Close()
	seen := map[uint64][]int{}
	for result.Next() {
		var id uint64
		var row int
		if err := result.Scan(&id, &row); err != nil {
			return nil, err
		}
		if seen[id] = append(seen[id], row); len(seen[id]) == 1 {
			ids = append(ids, id)
		}
	}
	if err := result.Err(); err != nil {
		return nil, err
	}
	call.End(model.Output{Outcome: model.Done, Loads: ids})
	c.reads.Add(1)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for id, rows := range seen {
		if id >= uint64(len(c.loads)) {
			c.t.Errorf("%s has load %d, which nobody sent", table, id)
		} else if sent := c.loads[id].rows; len(rows) != sent || !slices.IsSorted(rows) || len(slices.Compact(slices.Clone(rows))) != sent {
			c.t.Errorf("%s has the rows %v of load %d, which has %d", table, rows, id, sent)
		}
	}
	return ids, nil
}

func (c *crashClient) flush(table string) error {
	call := c.history.Begin(c.id, table, model.Input{Kind: model.Flush})
	_, err := c.pools["off_mode"].Exec("ADMIN FLUSH TABLE " + table)
	if err == nil {
		call.End(model.Output{Outcome: model.Done})
	}
	return err
}

// judgeRun ends a run: every load that had an answer must be stored, and the history must be linearizable.
func (c *crashClient) judgeRun() {
	t, stored := c.t, map[uint64]bool{}
	for _, table := range c.tables {
		if err := c.flush(table.name); err != nil {
			t.Fatal(err)
		}
		ids, err := c.read(table.name)
		if err != nil {
			t.Fatal(err)
		}
		for _, id := range ids {
			stored[id] = true
		}
	}
	for _, load := range c.loads {
		if load.outcome != model.Unknown && !stored[load.id] {
			t.Errorf("lost: %+v", *load)
		}
	}
	t.Logf("%d loads, %d stored; %d resends refused; %d reads", len(c.loads), len(stored), c.deduplicated.Load(), c.reads.Load())
	judge(t, &c.history)
}

func judge(t *testing.T, history *linearizability.Recorder) {
	result := history.Check(linearizability.DefaultBudget)
	if result.Verdict == linearizability.Ok && result.Unverified == 0 {
		return
	}
	t.Errorf("the history is %s, with %d loads unverified: %v", result.Verdict, result.Unverified, result.Violation)
	if result.Violation != nil {
		// It is not in the test's directory, so that it is still there to look at.
		drawing, err := os.CreateTemp("", "carpool-history-*.html")
		if err != nil {
			t.Fatal(err)
		}
		defer drawing.Close()
		t.Logf("drawn in %s (%v)", drawing.Name(), history.WriteHTML(drawing, result.Violation))
	}
}
