//go:build cluster

package e2e

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/check/etcdtest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const publishedTable = `CREATE TABLE d.t (k INT) PROPERTIES ("iceberg" = "true")`

func awaitCatalog(t *testing.T, m *member, want string) {
	t.Helper()
	testclient.Eventually(t, want+" in the Iceberg catalog", func() bool {
		_, reply := m.client.Do(t, http.MethodGet, "/iceberg/v1/namespaces/d/tables/t", "")
		return strings.Contains(reply, want)
	})
}

func TestClusterPublishesIcebergTablesThroughAChangeOfLeader(t *testing.T) {
	for name, storage := range map[string]func(t *testing.T, dir string) []string{
		"shared folder": func(_ *testing.T, dir string) []string { return []string{"shared_dir=" + dir} },
		"S3": func(t *testing.T, dir string) []string {
			return append(startBucket(t), "iceberg_warehouse="+filepath.Join(dir, "iceberg"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			settings := append(storage(t, dir), "inline_max_bytes=0", "iceberg_publish_interval_seconds=1")
			c := &chaos{crashRun: &crashRun{t: t}, testCluster: startCluster(t, 2, 1, etcdtest.Start(t).Endpoint, settings...)}
			backend := c.backends[0]
			backend.Exec(t, "CREATE DATABASE d", publishedTable, "INSERT INTO d.t VALUES (1)")
			awaitCatalog(t, backend, `"total-records":"1"`)
			leader, standby := c.roles()
			leader.Kill(t)
			testclient.Eventually(t, "a new leader", func() bool { return standby.Metric(t, "carpool_leading") == 1 })
			standby.Exec(t, "INSERT INTO d.t VALUES (2), (3)")
			awaitCatalog(t, backend, `"total-records":"3"`)
			if files, err := filepath.Glob(filepath.Join(dir, "iceberg/table-*/*.parquet")); len(files) != 2 {
				t.Errorf("the new leader did not go on from the old one's file: %q, %v", files, err)
			}
		})
	}
}

func TestClusterOnS3SaysThatIcebergNeedsAWarehouse(t *testing.T) {
	c := startCluster(t, 1, 1, "", startBucket(t)...)
	c.frontends[0].Exec(t, "CREATE DATABASE d", publishedTable)
	awaitCatalog(t, c.backends[0], "set iceberg_warehouse")
	c.frontends[0].Log.Await(t, "ERROR", "set iceberg_warehouse")
}
