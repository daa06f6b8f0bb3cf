package httpapi_test

import (
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/servertest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// flinkReply is what the Flink connector reads of a reply.
type flinkReply struct {
	testclient.LoadReply
	TwoPhaseCommit string
}

var flinkHeaders = []string{
	"Expect: 100-continue", "two_phase_commit: true", "format: json", "read_json_by_line: true", "compress_type: gz",
}

func flinkPut(t *testing.T, s *servertest.Server, body io.Reader, headers ...string) (reply flinkReply) {
	t.Helper()
	_, text, err := s.Request(t.Context(), http.MethodPut, "/api/d/orders/_stream_load", body, slices.Concat(flinkHeaders, headers)...)
	if err != nil || json.Unmarshal([]byte(text), &reply) != nil || reply.TwoPhaseCommit != "true" || reply.Warnings != nil {
		t.Fatalf("%s, %v", text, err)
	}
	return reply
}

// flinkCheckpoint streams records as they come: gzipped, chunked, and with no newline after the last.
func flinkCheckpoint(t *testing.T, s *servertest.Server, checkpoint int, records ...string) flinkReply {
	source, sink := io.Pipe()
	go func() {
		packer := gzip.NewWriter(sink)
		for i, record := range records {
			if i > 0 {
				record = "\n" + record
			}
			_, _ = io.WriteString(packer, record) // Close reports a failure.
			_ = packer.Flush()
		}
		sink.CloseWithError(packer.Close())
	}()
	return flinkPut(t, s, source, fmt.Sprint("label: flink-connector_0_", checkpoint),
		"Content-Encoding: gzip", "hidden_columns: __DORIS_DELETE_SIGN__")
}

func TestFlinkConnectorWritesExactlyOnceAcrossARestore(t *testing.T) {
	s := start(t)
	s.Exec(t, "CREATE TABLE d.orders (id BIGINT, item VARCHAR(20)) UNIQUE KEY(id)")
	decide := func(txn any, operation, want string) {
		t.Helper()
		expectReply(t, s.Client, http.MethodPut, "/api/d/_stream_load_2pc", "", want,
			"Expect: 100-continue", fmt.Sprint("txn_id: ", txn), "txn_operation: "+operation)
	}
	const done = `"status":"Success"`
	expectReply(t, s.Client, http.MethodGet, "/api/d/orders/_schema", "", "UNIQUE_KEYS")
	first := flinkCheckpoint(t, s, 1, `{"id":"1","item":"a","__DORIS_DELETE_SIGN__":"0"}`, `{"id":"2","item":"b","__DORIS_DELETE_SIGN__":"0"}`)
	s.Expect(t, "SELECT count(*) FROM d.orders", "0")
	decide(first.TxnID, "commit", done)
	changes := []string{`{"id":"1","item":"a","__DORIS_DELETE_SIGN__":"1"}`, `{"id":"3","item":"c","__DORIS_DELETE_SIGN__":"0"}`}
	flinkCheckpoint(t, s, 2, changes...)

	// The job fails. Restored, it commits its last checkpoint again, and probes the later labels with empty
	// loads until one is free, aborting each.
	decide(first.TxnID, "commit", "is already visible, not pre-committed.")
	lingering := flinkPut(t, s, nil, "label: flink-connector_0_2")
	found := regexp.MustCompile(`Label \[(.*)\] has already been used, relate to txn \[(\d+)\]`).FindStringSubmatch(lingering.Message)
	if lingering.Status != "Label Already Exists" || lingering.ExistingJobStatus != "PRECOMMITTED" || found == nil || found[1] != "flink-connector_0_2" {
		t.Fatalf("got %+v", lingering)
	}
	decide(found[2], "abort", done)
	decide(flinkPut(t, s, nil, "label: flink-connector_0_3").TxnID, "abort", done)
	s.Expect(t, "SELECT * FROM d.orders ORDER BY id", "1,a;2,b")

	decide(flinkCheckpoint(t, s, 2, changes...).TxnID, "commit", done)
	decide(flinkCheckpoint(t, s, 3).TxnID, "commit", done)
	s.Expect(t, "SELECT * FROM d.orders ORDER BY id", "2,b;3,c")
	if old := flinkPut(t, s, nil, "label: flink-connector_0_1"); old.ExistingJobStatus != "FINISHED" {
		t.Errorf("got %+v", old)
	}
}

func TestOpenTelemetryExporterCreatesItsTableAndSendsLines(t *testing.T) {
	s := servertest.Start(t)
	s.Exec(t, "CREATE DATABASE IF NOT EXISTS otel", "USE otel", `CREATE TABLE IF NOT EXISTS spans (
		service_name VARCHAR(200), timestamp DATETIME(6), trace_id VARCHAR(200), duration BIGINT, attributes VARIANT,
		events ARRAY<STRUCT<timestamp:DATETIME(6), name:STRING, attributes:MAP<STRING, STRING>>>,
		INDEX by_service(service_name) USING INVERTED,
		INDEX by_attributes(attributes) USING INVERTED PROPERTIES("parser"="unicode")
	) ENGINE = OLAP DUPLICATE KEY(service_name, timestamp)
	PARTITION BY RANGE(timestamp) () DISTRIBUTED BY HASH(trace_id) BUCKETS AUTO
	PROPERTIES ("replication_num" = "1", "compaction_policy" = "time_series", "dynamic_partition.enable" = "true",
		"dynamic_partition.time_unit" = "DAY", "dynamic_partition.end" = "1", "dynamic_partition.prefix" = "p");`)
	var body strings.Builder
	for _, events := range []any{nil, []any{map[string]any{
		"timestamp": "2024-02-29 10:00:01", "name": "retry", "attributes": map[string]string{"why": "<busy>"},
	}}} {
		if err := json.NewEncoder(&body).Encode(map[string]any{
			"service_name": "shop", "timestamp": "2024-02-29 10:00:00.000042", "trace_id": "5b8e", "duration": 1<<53 + 1,
			"attributes": map[string]any{"http.status": 200}, "events": events,
		}); err != nil {
			t.Fatal(err)
		}
	}
	headers := []string{"format: json", "Expect: 100-continue", "read_json_by_line: true", "timeout: 60"}
	const label = "label: open_telemetry_otel_spans_20240229100000_0f8fad5b-d9cb-469f-a165-70867728950e"
	for _, send := range [][2]string{{label, "Success"}, {label, "Label Already Exists"}, {"group_commit: async_mode", "Success"}} {
		if reply := s.Load(t, "otel.spans", body.String(), append(headers, send[0])...); reply.Status != send[1] || reply.Warnings != nil {
			t.Errorf("%s: %+v", send[0], reply)
		}
	}
	s.Exec(t, "ADMIN FLUSH")
	s.Expect(t, "SELECT count(*), count(events), max(timestamp), max(duration) FROM otel.spans", "4,2,2024-02-29 10:00:00.000042,9007199254740993")
	row := s.Query(t, "SELECT attributes, events FROM otel.spans WHERE events IS NOT NULL LIMIT 1")
	for _, want := range []string{`{"http.status":200}`, `"retry"`, `"<busy>"`, "2024-02-29 10:00:01"} {
		if !strings.Contains(row, want) {
			t.Errorf("no %s in %s", want, row)
		}
	}
}
