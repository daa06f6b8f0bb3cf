package e2e

import (
	"errors"
	"net/http"
	"testing"

	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// releasedWithExpiry is what the first release stored for a table (k, ts) with every property of expiry.
const releasedWithExpiry = `{"format":1,"model":"DUPLICATE","columns":[{"id":1,"name":"k","type":{"kind":4}},` +
	`{"id":2,"name":"ts","type":{"kind":11},"not_null":true}],"last_column_id":2,"partitioning":{"columns":[2],"auto":true,"unit":"day"},` +
	`"properties":{"dynamic_partition.enable":"true","dynamic_partition.start":"-2","dynamic_partition.time_unit":"DAY",` +
	`"partition.retention_count":"1","retention_column":"ts","retention_seconds":"60"}}`

func createReleasedTable(t *testing.T, dataDir string) {
	def, err := schema.Decode([]byte(releasedWithExpiry))
	if err != nil {
		t.Fatal(err)
	}
	n, err := node.Open(node.DefaultConfig(dataDir))
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(n.CreateDatabase("d"), n.CreateTable("d", "old", def), n.Close(t.Context())); err != nil {
		t.Fatal(err)
	}
}

func TestAnUpgradeExpiresNothingUntilAnAlterSaysSo(t *testing.T) {
	s := New(t)
	createReleasedTable(t, s.DataDir)
	s.Restart(t)
	s.Log.Await(t, "WARN", "table=d.old", "retention_seconds has no effect", "set it again")
	// A pass comes to d.woken last, since it is the newest.
	s.Exec(t, "ALTER TABLE d.old ADD COLUMN v INT", "CREATE TABLE d.twin LIKE d.old", "CREATE TABLE d.woken LIKE d.old")
	for _, table := range []string{"d.old", "d.twin", "d.woken"} {
		s.Exec(t, "INSERT INTO "+table+" (k, ts) VALUES (1, '2001-01-01'), (2, '2002-01-01'), (3, '9000-01-01')")
	}
	s.Exec(t, `ALTER TABLE d.woken SET ("retention_seconds" = "86400")`)
	folder := t.TempDir()
	backUp(t, s, folder)

	restored, _ := restore(t, folder)
	testclient.Eventually(t, "d.woken to expire", func() bool { return restored.Query(t, "SELECT k FROM d.woken") == "3" })
	restored.Expect(t, "SELECT count(*) FROM d.old", "3")
	restored.Expect(t, "SELECT count(*) FROM d.twin", "3")
	_, status := restored.Do(t, http.MethodGet, "/status/data", "")
	expectText(t, status, `"notices":[{"level":"WARN","table":"d.old","message":"retention_seconds has no effect`,
		`{"level":"WARN","table":"d.twin","message":"dynamic_partition.start has no effect`)
	for _, metric := range []string{"carpool_retention_failures_total", "carpool_retention_held_back_tables"} {
		if count := restored.Metric(t, metric); count != 0 {
			t.Errorf("%s is %v", metric, count)
		}
	}
}
