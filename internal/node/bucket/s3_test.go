//go:build cluster

package bucket_test

import (
	"errors"
	iofs "io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/buckettest"
	"github.com/carpooldb/carpool/internal/node/bucket"
)

func cutHalfway(w http.ResponseWriter, r *http.Request, server http.Handler) {
	reply := httptest.NewRecorder()
	server.ServeHTTP(reply, r)
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = w.Write(reply.Body.Bytes()[:reply.Body.Len()/2])
	w.(http.Flusher).Flush()
	panic(http.ErrAbortHandler)
}

func TestFilesInS3(t *testing.T) {
	proxy, config := buckettest.NewProxy(t, buckettest.Start(t))
	open := func(t *testing.T, config bucket.Config) *bucket.Bucket {
		b, err := bucket.Open(config)
		check(t, err)
		t.Cleanup(func() {
			if b.Close(); proxy.Inject("") > 0 {
				t.Error("a fault was never met")
			}
		})
		return b.Folder(t.Name())
	}
	testFiles(t, func(t *testing.T) core.Files { return open(t, config) })
	busy, data := buckettest.Status(http.StatusServiceUnavailable), noise(100_000)

	t.Run("folders are apart", func(t *testing.T) {
		b := open(t, config)
		check(t, b.Folder("a").Write("x", writing(nil)))
		check(t, b.Folder("ab").Write("y", writing(nil)))
		expectNames(t, b.Folder("a"), "x")
		expectNames(t, b)
	})
	t.Run("passing faults are retried", func(t *testing.T) {
		b := open(t, config)
		proxy.Inject(http.MethodPut, busy, buckettest.LoseReply, nil, busy)
		check(t, b.Write("a", writing(noise(large))))
		proxy.Inject(http.MethodGet, cutHalfway, busy, cutHalfway)
		expectContents(t, b, "a", noise(large))
		proxy.Inject(http.MethodGet, busy, nil, cutHalfway)
		expectNames(t, b, "a")
		proxy.Inject(http.MethodDelete, busy, buckettest.LoseReply)
		check(t, b.Remove("a"))
		expectNames(t, b)
	})
	t.Run("a read never joins two files", func(t *testing.T) {
		b := open(t, config)
		check(t, b.Write("a", writing(data)))
		proxy.Inject(http.MethodGet, cutHalfway, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			_ = b.Write("a", writing(make([]byte, len(data))))
			server.ServeHTTP(w, r)
		})
		if _, err := b.Read("a"); err == nil || !strings.Contains(err.Error(), "changed") {
			t.Errorf("got %v", err)
		}
	})
	t.Run("lasting faults and refusals are reported", func(t *testing.T) {
		b := open(t, config)
		proxy.Inject(http.MethodPut, nil, busy, busy, busy, busy)
		if err := b.Write("a", writing(noise(large))); err == nil || !strings.Contains(err.Error(), "attempt 4") {
			t.Errorf("got %v", err)
		}
		expectNames(t, b)
		proxy.Inject(http.MethodPut, buckettest.Status(http.StatusForbidden))
		if err := b.Write("a", writing(data)); err == nil || !strings.Contains(err.Error(), "AccessDenied") {
			t.Errorf("got %v", err)
		}
	})
	t.Run("a silent server times out and is never taken for empty", func(t *testing.T) {
		hasty := config
		hasty.Timeout, hasty.Attempts = time.Second, 1
		b := open(t, hasty)
		proxy.Inject(http.MethodPut, buckettest.Hang)
		written := b.Write("a", writing(data))
		proxy.Inject(http.MethodGet, buckettest.Hang, nil, buckettest.Hang)
		_, read := b.Read("a")
		_, listed := b.List()
		for _, err := range []error{written, read, listed} {
			if !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("got %v", err)
			}
		}
		hasty.Attempts = 10
		proxy.Inject(http.MethodPut, buckettest.Hang)
		check(t, open(t, hasty).Write("a", writing(data)))
	})
	t.Run("a missing bucket is not a missing file", func(t *testing.T) {
		missing := config
		missing.Bucket = "missing"
		if _, err := open(t, missing).Read("a"); err == nil || errors.Is(err, iofs.ErrNotExist) || !strings.Contains(err.Error(), "NoSuchBucket") {
			t.Errorf("got %v", err)
		}
	})
}
