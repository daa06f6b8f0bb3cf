//go:build cluster

package rowset

import (
	"context"
	"errors"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/buckettest"
	"github.com/carpooldb/carpool/internal/node/bucket"
)

func expectCopies(t *testing.T, store *Store, want ...string) {
	t.Helper()
	files, err := fs.List(store.disk, store.Dir())
	if names := rowsetNames(files); err != nil || !slices.Equal(names, want) {
		t.Errorf("got the copies %v, %v; want %v", names, err, want)
	}
}

func TestStoresInS3(t *testing.T) {
	proxy, config := buckettest.NewProxy(t, buckettest.Start(t))
	config.Attempts = 2
	files, err := bucket.Open(config)
	succeed(t, err)
	defer files.Close()
	openIn := func(t *testing.T, dir string, cacheBytes int64) *Store {
		store, err := OpenRemote(fs.OS(), dir, files.Folder(t.Name()), cacheBytes)
		succeed(t, err)
		return store
	}
	open := func(t *testing.T, cacheBytes int64) *Store { return openIn(t, t.TempDir(), cacheBytes) }
	testStores(t, func(t *testing.T) (a, b *Store) { return open(t, 1<<20), open(t, 1<<20) })

	// roomForTwo returns four rowsets, and a store whose cache is empty.
	roomForTwo := func(t *testing.T) (parts []core.Part, _ *Store) {
		writer := open(t, 0)
		for key := range 4 {
			parts = append(parts, writeKey(t, writer, strconv.Itoa(key)))
		}
		expectCopies(t, writer)
		return parts, open(t, parts[0].Rowset.Bytes*5/2)
	}
	t.Run("the cache drops the oldest copy that is not pinned", func(t *testing.T) {
		parts, store := roomForTwo(t)
		release, err := store.Pin(t.Context(), parts[:1])
		succeed(t, err)
		merged, err := store.Merge("merged", tableOf(smallTable), parts, core.Past{})
		succeed(t, err)
		expectKeys(t, open(t, 1<<20), &merged, 0, 1, 2, 3)
		expectKeys(t, store, parts[1].Rowset, 1)
		succeed(t, store.Remove("0"))
		expectCopies(t, store, "0", "1")
		release()
		expectCopies(t, store, "1")
		for _, key := range []int64{2, 1, 3} {
			expectKeys(t, store, parts[key].Rowset, key)
		}
		expectCopies(t, store, "1", "3")
		expectCopies(t, openIn(t, store.Dir(), 1<<20))
	})
	t.Run("readers wait for room", func(t *testing.T) {
		parts, store := roomForTwo(t)
		if _, err := store.Pin(t.Context(), parts); err == nil || !strings.Contains(err.Error(), "limited to") {
			t.Errorf("pinning more than the cache holds gave %v", err)
		}
		release, err := store.Pin(t.Context(), parts[:2])
		succeed(t, err)
		brief, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		if _, err := store.Pin(brief, parts[2:]); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("pinning in a full cache gave %v", err)
		}
		var readers sync.WaitGroup
		for i := range int64(16) {
			readers.Go(func() { expectKeys(t, store, parts[i%4].Rowset, i%4) })
		}
		release()
		readers.Wait()
	})
	t.Run("failed transfers leave nothing and can be repeated", func(t *testing.T) {
		store := open(t, 1<<20)
		proxy.Inject(http.MethodPut, buckettest.LoseReply, buckettest.Status(http.StatusInternalServerError))
		if _, err := store.Write("lost", tableOf(smallTable), oneRow); err == nil {
			t.Error("an unconfirmed upload succeeded")
		}
		expectRowsets(t, store)
		part := writeKey(t, open(t, 0), "1")
		proxy.Inject(http.MethodGet, buckettest.Hang)
		brief, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if _, err := store.Pin(brief, []core.Part{part}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		proxy.Inject("")
		expectCopies(t, store)
		expectKeys(t, store, part.Rowset, 1)
	})
	t.Run("a damaged download is never pinned", func(t *testing.T) {
		parts, store := roomForTwo(t)
		parts[0].Rowset.Name = "1"
		if _, err := store.Pin(t.Context(), parts[:1]); !errors.Is(err, errDamaged) {
			t.Errorf("got %v", err)
		}
		if _, err := os.Stat(store.Path("1")); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("the copy stays: %v", err)
		}
	})
	t.Run("an interrupt ends an upload that hangs", func(t *testing.T) {
		store := open(t, 1<<20)
		proxy.Inject(http.MethodPut, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			store.Interrupt()
			buckettest.Hang(w, r, server)
		})
		if _, err := store.Write("a", tableOf(smallTable), oneRow); !errors.Is(err, errInterrupted) {
			t.Errorf("got %v", err)
		}
		expectCopies(t, store)
	})
}
