//go:build cluster

package e2e

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/check/buckettest"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// promptExit is far below the two minutes for which a request to a silent bucket is tried.
const promptExit = 26 * time.Second

// hangingBucket is a bucket that can be made to leave some requests unanswered.
type hangingBucket struct {
	settings []string
	proxy    *buckettest.Proxy
	hung     atomic.Bool
}

func startHangingBucket(t *testing.T) *hangingBucket {
	proxy, s3 := buckettest.NewProxy(t, buckettest.Start(t))
	return &hangingBucket{proxy: proxy, settings: append(bucketSettings(s3), "shutdown_timeout_seconds=12")}
}

// hang holds each request of a method whose address has the text.
func (b *hangingBucket) hang(method, text string) {
	b.proxy.Inject(method, slices.Repeat([]buckettest.Fault{func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if !strings.Contains(r.URL.String(), text) {
			server.ServeHTTP(w, r)
			return
		}
		b.hung.Store(true)
		buckettest.Hang(w, r, server)
	}}, 10_000)...)
}

func terminatePromptly(t *testing.T, s *Server) error {
	t.Helper()
	began := time.Now()
	err := s.terminate(t)
	if took := time.Since(began); took > promptExit {
		t.Errorf("the exit took %v", took)
	}
	return err
}

func TestClusterNodeGivesUpItsStartWhileTheBucketHangs(t *testing.T) {
	b := startHangingBucket(t)
	b.hang(http.MethodGet, "meta")
	s := New(t, append(b.settings, clusterToken, "role=frontend", "cluster_addr=127.0.0.1:0")...)
	s.Launch(t)
	testclient.Eventually(t, "a request to hang", b.hung.Load)
	if terminatePromptly(t, s) == nil {
		t.Error("a start that was given up exited with status 0")
	}
}

func TestClusterBackendDrainsPastAQueryThatWaitsForTheBucket(t *testing.T) {
	b := startHangingBucket(t)
	c := startCluster(t, 1, 1, "", b.settings...)
	backend := c.backends[0]
	backend.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT) PROPERTIES ("+oneHour+")", "CREATE TABLE d.large (v STRING)")
	expectText(t, backend.Load(t, "d.large", strings.Repeat("x", 1<<20)), "Success")
	backend.Restart(t) // That drops its copy of the rowset.
	b.hang(http.MethodGet, ".parquet")
	mustLoad(t, backend.Server, "1", "group_commit: async_mode")
	inBackground(t, 1, func(int) bool {
		_, _ = backend.client.Try("SELECT max(v) FROM d.large") // It is cut off.
		return false
	})
	testclient.Eventually(t, "a request to hang", b.hung.Load)
	if err := terminatePromptly(t, backend.Server); err != nil {
		t.Errorf("the drain failed: %v", err)
	}
	c.frontends[0].Expect(t, "SELECT * FROM d.t", "1")
}

func TestClusterLeaderStopsInTimeWhileItsCheckpointHangs(t *testing.T) {
	b := startHangingBucket(t)
	c := startCluster(t, 1, 1, etcdtest.Start(t).Endpoint, b.settings...)
	c.backends[0].Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (v STRING)")
	b.hang(http.MethodPut, "checkpoint")
	testclient.Eventually(t, "a checkpoint to hang", func() bool {
		for i := 0; i < 20 && !b.hung.Load(); i++ {
			mustLoad(t, c.backends[0].Server, strings.Repeat("x", 200_000))
		}
		return b.hung.Load()
	})
	if err := terminatePromptly(t, c.frontends[0].Server); err != nil {
		t.Error(err)
	}
}
