package bench

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"
)

func TestEveryProtocolSendsTheSameVariedRows(t *testing.T) {
	const count, firstID = 1000, poolRows - 500
	pool := newRowPool()
	source := func(protocol string) *rowSource {
		s := newRowSource(pool, protocol)
		s.setTime(time.Date(2024, 2, 29, 1, 2, 3, 0, time.UTC))
		return s
	}
	arguments := source(Prepared).appendArguments(nil, firstID, count)
	var csv, tuples, objects strings.Builder
	distinct := map[string]bool{}
	for ; len(arguments) > 0; arguments = arguments[columnCount:] {
		row := arguments[:columnCount]
		fmt.Fprintf(&csv, "%d\t%s\t%s\t%s\t%d\t%d\n", row...)
		fmt.Fprintf(&tuples, "(%d,'%s','%s','%s',%d,%d),", row...)
		fmt.Fprintf(&objects, `{"id":%d,"ts":%q,"ip":%q,"request":%q,"status":%d,"size":%d}`+"\n", row...)
		distinct[fmt.Sprint(row[2:])] = true
	}
	for protocol, want := range map[string]string{StreamCSV: csv.String(), Text: tuples.String(), StreamJSON: objects.String()} {
		if got := string(source(protocol).appendText(nil, firstID, count)); got != want {
			t.Errorf("got %.200q, want %.200q", got, want)
		}
	}
	if len(distinct) < count || !json.Valid(source(StreamJSON).appendText(nil, 1, 1)) {
		t.Errorf("%d distinct rows of %d, or invalid JSON", len(distinct), count)
	}
}

func TestTheReportHoldsMediansAgainstTheBetterPeer(t *testing.T) {
	targets := []*target{{name: carpoolName}, {name: mariadbName}, {name: postgresName}, {name: ceilingName}}
	samples := [][]sample{
		{{rowsPerSecond: 900, tailLatency: 1}, {rowsPerSecond: 10, tailLatency: 3}, {rowsPerSecond: 400, tailLatency: 2}},
		{{rowsPerSecond: 200, tailLatency: 8}},
		{{rowsPerSecond: 100, tailLatency: 4}},
		{{rowsPerSecond: 800}},
	}
	var out strings.Builder
	if err := report(&out, Suite()[0], targets, samples); err != nil {
		t.Fatal(err)
	}
	want := "rows/s p99 ms carpool 400 2.000 mariadb 200 8.000 postgres 100 4.000 ceiling 800 - " +
		"carpool / best peer 2.000x 0.500x carpool / ceiling 0.500x -"
	if got := strings.Join(strings.Fields(out.String()), " "); !strings.HasSuffix(got, want) {
		t.Errorf("got:\n%s", &out)
	}
}

func TestBadOptionsAreRefusedBeforeAnythingStarts(t *testing.T) {
	for want, spoil := range map[string]func(*Options, *Workload){
		`"oracle"`:     func(o *Options, _ *Workload) { o.Versus = []string{"oracle"} },
		`"fast"`:       func(_ *Options, w *Workload) { w.Mode = "fast" },
		"positive":     func(_ *Options, w *Workload) { w.Clients = 0 },
		"at most":      func(_ *Options, w *Workload) { w.Rows = 20_000 },
		"labels need":  func(_ *Options, w *Workload) { w.Labels = true },
		"HTTP address": func(o *Options, w *Workload) { o.MySQLAddr, w.Protocol = "127.0.0.1:0", StreamCSV },
	} {
		options, workloads := Options{Runs: 1, Duration: time.Second}, Suite()
		spoil(&options, &workloads[0])
		if err := Run(t.Context(), options, workloads, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s in it", err, want)
		}
	}
}
