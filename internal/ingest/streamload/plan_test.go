package streamload

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

var threeColumns = &schema.Table{Columns: []schema.Column{{ID: 1, Name: "k"}, {ID: 2, Name: "v"}, {ID: 3, Name: "at"}}}

func TestPlainMappingsNeedNoQueryEngine(t *testing.T) {
	for columns, expressions := range map[string]int{
		"":                                    0,
		"v, skipped, k":                       0,
		"a, k = `a`, v = 'x', at = NOW()":     0,
		"a, b = a, k = b, at = now(6)":        0,
		"k, v = -1.5, at = current_timestamp": 0,
		"k, v = NULL, at = now() + 1":         1,
	} {
		m, err := newMapping(threeColumns, &shape{columns: columns}, &options{})
		if err != nil || len(m.derive.expressions) != expressions || len(m.judge.expressions) > 0 {
			t.Errorf("%s: %+v, %v", columns, m, err)
		}
	}
}

func TestPlansCountTheSchemasThatTheyKeepAlive(t *testing.T) {
	var cache planCache
	manyPartitions := make([]byte, 1<<20)
	for range 50 {
		table := &node.Table{Table: &net.Table{Schema: manyPartitions}, Def: threeColumns}
		if _, err := cache.find(&planKey{table: table}, time.UTC); err != nil {
			t.Fatal(err)
		}
	}
	if kept := len(cache.plans) * len(manyPartitions); kept > maxPlanCacheBytes {
		t.Errorf("the plans keep %d bytes of schemas", kept)
	}
}

func TestAssignmentsThatDoubleEachOtherAreRefused(t *testing.T) {
	columns := "a0"
	for i := range 60 {
		columns += fmt.Sprintf(", a%d = a%d + a%d", i+1, i, i)
	}
	if _, err := parseColumns(columns); err == nil {
		t.Error("there was no error")
	}
}

func TestMessagesInviteARetryOnlyWhenItMayHelp(t *testing.T) {
	for want, err := range map[string]error{
		"Service unavailable: busy":     problem.New(problem.Unavailable, "busy"),
		"Service unavailable: unknown":  problem.New(problem.OutcomeUnknown, "unknown"),
		"disk unavailable":              problem.New(problem.Unavailable, "disk unavailable"),
		"UN-AVAILABLE re-directime-out": problem.New(problem.BadValue, "UNAVAILABLE redirectimeout"),
	} {
		if got := Message(err); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestErrorLogsExpireAndAreBounded(t *testing.T) {
	var r rejects
	for line := range int64(1000) {
		r.add(line, make([]byte, 1<<16), errFieldCount)
	}
	text := r.text()
	if len(text) > 2*maxLoggedRows*maxLoggedLineBytes || !strings.HasSuffix(string(text), "900 more rows were filtered.\n") {
		t.Fatalf("the log has %d bytes", len(text))
	}
	var logs errorLogs
	now := time.Now()
	oldest, newest := logs.add(text, now), ""
	for range maxErrorLogBytes / len(text) {
		newest = logs.add(text, now)
	}
	_, keptOldest := logs.find(oldest, now)
	_, keptNewest := logs.find(newest, now.Add(errorLogLife))
	_, keptLonger := logs.find(newest, now.Add(errorLogLife+time.Second))
	if keptOldest || !keptNewest || keptLonger || logs.bytes != 0 {
		t.Errorf("kept: %v, %v, %v, with %d bytes", keptOldest, keptNewest, keptLonger, logs.bytes)
	}
}
