//go:build cluster

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/check/buckettest"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
	"github.com/carpooldb/carpool/internal/node/bucket"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestClusterNodesAgreeOnDeletionsWhoseMasksAreOnS3(t *testing.T) {
	s3 := buckettest.Start(t)
	c := &chaos{crashRun: &crashRun{t: t}, testCluster: startCluster(t, 2, 2, etcdtest.Start(t).Endpoint, bucketSettings(s3)...)}
	leader, standby := c.roles()
	leader.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v STRING) PROPERTIES ("+oneHour+")")
	rows := scatteredRows()
	mustLoad(t, leader.Server, rows)
	expectValues := func(nodes []*member, values ...string) {
		t.Helper()
		var want []string
		for _, v := range values {
			want = append(want, fmt.Sprint(v, ",", strings.Count(rows, v)))
		}
		for _, m := range nodes {
			m.Expect(t, "SELECT v, count(*) FROM d.t GROUP BY v ORDER BY v", strings.Join(want, ";"))
		}
	}

	before := countStored(t, s3)
	c.backends[0].Exec(t, "DELETE FROM d.t WHERE v = 'a'")
	if after := countStored(t, s3); after != before+1 {
		t.Errorf("the bucket had %d files, and has %d with the mask", before, after)
	}
	expectValues(c.all, "b", "c", "d")

	// This load is acknowledged, and would not be committed for an hour.
	mustLoad(t, c.backends[1].Server, "-1\tb", "group_commit: async_mode")
	standby.Exec(t, "DELETE FROM d.t WHERE v = 'b'", "ADMIN FLUSH")
	expectValues(c.all, "c", "d")

	leader.Kill(t)
	survivors := []*member{standby, c.backends[0], c.backends[1]}
	for _, m := range survivors {
		testclient.Eventually(t, "a new leader", func() bool {
			_, err := m.Try("SELECT count(*) FROM d.t")
			return err == nil
		})
	}
	expectValues(survivors, "c", "d")
	c.backends[1].Exec(t, "DELETE FROM d.t WHERE v = 'c'")
	leader.Restart(t)
	expectValues(c.all, "d")
}

// countStored counts the rowsets and masks in the bucket of bucketSettings.
func countStored(t *testing.T, s3 bucket.Config) int {
	s3.Prefix = "one/cluster"
	opened, err := bucket.Open(s3)
	if err != nil {
		t.Fatal(err)
	}
	defer opened.Close()
	names, err := opened.Folder("rowsets").List()
	if err != nil {
		t.Fatal(err)
	}
	return len(names)
}
