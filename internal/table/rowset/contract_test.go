package rowset

import (
	"errors"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// writeKey stores a rowset of one row.
func writeKey(t *testing.T, store *Store, key string) core.Part {
	t.Helper()
	rowset, err := store.Write(key, tableOf(smallTable), []net.Block{blockOf(smallTable, []string{key, "v"})})
	succeed(t, err)
	return core.Part{Rowset: &rowset}
}

func expectKeys(t *testing.T, store *Store, rowset *net.Rowset, want ...int64) {
	t.Helper()
	var keys []int64
	err := store.Scan(rowset, func(row []value.Cell) error {
		keys = append(keys, row[0].Int)
		return nil
	})
	if err != nil || !reflect.DeepEqual(keys, want) {
		t.Errorf("got the keys %v, %v; want %v", keys, err, want)
	}
}

func expectRowsets(t *testing.T, store *Store, want ...string) {
	t.Helper()
	if names, err := store.List(); err != nil || !slices.Equal(names, want) {
		t.Errorf("got the rowsets %v, %v; want %v", names, err, want)
	}
}

// testStores is what every kind of store must do. share returns two processes' stores of the same rowsets.
func testStores(t *testing.T, share func(*testing.T) (a, b *Store)) {
	t.Run("what one writes another merges and removes", func(t *testing.T) {
		a, b := share(t)
		parts := []core.Part{writeKey(t, a, "2"), {Blocks: oneRow}, writeKey(t, b, "3")}
		merged, err := b.Merge("merged", tableOf(smallTable), parts, core.Past{})
		succeed(t, err)
		expectRowsets(t, a, "2", "3", "merged")
		for _, name := range []string{"2", "3", "3"} {
			succeed(t, b.Remove(name))
		}
		expectRowsets(t, a, "merged")
		expectKeys(t, a, &merged, 2, 1, 3)
		if _, err := b.Merge("again", tableOf(smallTable), parts, core.Past{}); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("merging removed rowsets gave %v", err)
		}
		expectRowsets(t, b, "merged")
	})
	t.Run("a streamed rowset is at its path once pinned", func(t *testing.T) {
		a, b := share(t)
		w, err := a.Create("streamed", smallTable)
		succeed(t, err)
		succeed(t, w.Append(oneRow[0]))
		expectRowsets(t, a, "streamed")
		rowset, err := w.Finish()
		succeed(t, err)
		release, err := b.Pin(t.Context(), []core.Part{{Rowset: &rowset}, {Blocks: oneRow}, {Rowset: &rowset}})
		succeed(t, err)
		defer release()
		if info, err := os.Stat(b.Path("streamed")); err != nil || info.Size() != rowset.Bytes {
			t.Errorf("got %v, %v", info, err)
		}
	})
	t.Run("aborted and interrupted writes and spools leave nothing", func(t *testing.T) {
		a, b := share(t)
		w, err := a.Create("aborted", smallTable)
		succeed(t, err)
		w.Abort()
		spool, err := a.Spool()
		succeed(t, err)
		defer spool.Close()
		b.Interrupt()
		if _, err := b.Write("late", tableOf(smallTable), oneRow); !errors.Is(err, errInterrupted) {
			t.Errorf("got %v", err)
		}
		expectRowsets(t, a)
	})
	t.Run("a file that is not the committed one is refused", func(t *testing.T) {
		a, b := share(t)
		other := writeKey(t, a, "1")
		other.Rowset.Name = writeKey(t, a, "2").Rowset.Name
		if _, err := b.Merge("merged", tableOf(smallTable), []core.Part{other}, core.Past{}); !errors.Is(err, errDamaged) {
			t.Errorf("got %v", err)
		}
	})
}

func TestStoresInADirectory(t *testing.T) {
	testStores(t, func(t *testing.T) (*Store, *Store) {
		a, err := Open(fs.OS(), t.TempDir())
		succeed(t, err)
		b, err := Open(fs.OS(), a.Dir())
		succeed(t, err)
		return a, b
	})
}

func TestACacheNeverEmptiesADirectoryOfOriginals(t *testing.T) {
	store := newTestStore(t)
	part := writeKey(t, store, "1")
	if _, err := OpenRemote(store.disk, store.Dir(), nil, 1<<20); err == nil {
		t.Error("it was opened as a cache")
	}
	expectKeys(t, store, part.Rowset, 1)
}
