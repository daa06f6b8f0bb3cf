package rowset

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// testDisk is in memory. It records the calls that make a file durable, and fails those named by broken.
type testDisk struct {
	afero.Fs
	notOnThisDisk
	calls  []string
	broken string
}

// notOnThisDisk supplies, one level down, the methods that a store never calls.
type notOnThisDisk struct{ fs.Disk }

var errDisk = errors.New("the disk failed")

func (d *testDisk) call(name string) error {
	if d.calls = append(d.calls, name); name == d.broken {
		return errDisk
	}
	return nil
}

func (d *testDisk) Datasync(afero.File) error { return d.call("datasync") }
func (d *testDisk) SyncDir(string) error      { return d.call("syncdir") }

func (d *testDisk) OpenFile(name string, flag int, mode os.FileMode) (afero.File, error) {
	if err := d.call("create"); err != nil {
		return nil, err
	}
	file, err := d.Fs.OpenFile(name, flag, mode)
	return testFile{file, d}, err
}

type testFile struct {
	afero.File
	disk *testDisk
}

func (f testFile) Write(data []byte) (int, error) {
	if err := f.disk.call("write"); err != nil {
		return 0, err
	}
	return f.File.Write(data)
}

func newTestStore(t interface{ Fatal(...any) }) *Store {
	disk := &testDisk{Fs: afero.NewMemMapFs()}
	store, err := Open(disk, "/rowsets")
	if err != nil {
		t.Fatal(err)
	}
	disk.calls = nil
	return store
}

var smallTable = &schema.Table{LastColumnID: 2, Columns: []schema.Column{
	{ID: 1, Name: "k", Type: schema.Type{Kind: schema.Int}},
	{ID: 2, Name: "v", Type: schema.Type{Kind: schema.String}},
}}

var oneRow = []net.Block{blockOf(smallTable, []string{"1", "a"})}

func TestAWriteIsSyncedOnceAndLeavesNothingIfItFails(t *testing.T) {
	steps := []string{"create", "write", "datasync", "syncdir"}
	for i, broken := range append(steps, "nothing") {
		store := newTestStore(t)
		disk := store.disk.(*testDisk)
		disk.broken = broken
		_, err := store.Write("a", tableOf(smallTable), oneRow)
		names, _ := store.List()
		if failed := i < len(steps); errors.Is(err, errDisk) != failed || (len(names) == 0) != failed {
			t.Errorf("%s broken: got %v, and the files %v", broken, err, names)
		}
		if want := steps[:min(i+1, len(steps))]; !slices.Equal(disk.calls, want) {
			t.Errorf("%s broken: the calls were %v, want %v", broken, disk.calls, want)
		}
	}
}

func TestALongWriteIsSyncedAsItGrows(t *testing.T) {
	random, rows := rand.NewChaCha8([32]byte{}), make([][]string, 2)
	for i := range rows {
		noise := make([]byte, maxUnsyncedBytes)
		_, _ = random.Read(noise)
		rows[i] = []string{"1", base64.StdEncoding.EncodeToString(noise)}
	}
	store := newTestStore(t)
	if _, err := store.Write("a", tableOf(smallTable), []net.Block{blockOf(smallTable, rows...)}); err != nil {
		t.Fatal(err)
	}
	want := "create" + strings.Repeat(" write datasync", len(rows)+1) + " syncdir"
	if got := strings.Join(store.disk.(*testDisk).calls, " "); got != want {
		t.Errorf("the calls were %s, want %s", got, want)
	}
}

func TestANameIsNeverWrittenTwice(t *testing.T) {
	store := newTestStore(t)
	first, err := store.Write("a", tableOf(smallTable), oneRow)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := store.Write("a", tableOf(smallTable), nil); !errors.Is(err, os.ErrExist) {
		t.Errorf("the second write gave %v", err)
	}
	if rows, err := scan(store, first); err != nil || len(rows) != 1 {
		t.Errorf("the first now reads %v, %v", rows, err)
	}
	for range 2 {
		if err := store.Remove("a"); err != nil {
			t.Error(err)
		}
	}
}

func TestAbortedAndInterruptedWritesLeaveNoFile(t *testing.T) {
	store := newTestStore(t)
	w, err := store.Create("a", smallTable)
	if err != nil {
		t.Fatal(err)
	}
	w.Abort()
	if _, err := w.Finish(); err == nil {
		t.Error("an aborted rowset was finished")
	}
	store.Interrupt()
	if _, err := store.Write("b", tableOf(smallTable), oneRow); !errors.Is(err, errInterrupted) {
		t.Errorf("got %v", err)
	}
	if names, err := store.List(); err != nil || len(names) > 0 {
		t.Errorf("got %v, %v", names, err)
	}
}

func TestTheSameRowsGiveTheSameBytes(t *testing.T) {
	var files [2]bytes.Buffer
	for i := range files {
		store := newTestStore(t)
		if _, err := store.Write("a", tableOf(logsTable), logBlocks(5000, 1+99*i)); err != nil {
			t.Fatal(err)
		}
		data, err := fs.ReadFile(store.disk, store.Path("a"))
		if err != nil {
			t.Fatal(err)
		}
		files[i].Write(data)
	}
	if !bytes.Equal(files[0].Bytes(), files[1].Bytes()) {
		t.Fatal("the files differ")
	}
}

// A merge replaces its inputs, so it must not pass damage on as good rows.
func TestAFlippedBitAnywhereFailsAMerge(t *testing.T) {
	store := newTestStore(t)
	rowset, err := store.Write("a", tableOf(logsTable), logBlocks(100, 100))
	if err != nil {
		t.Fatal(err)
	}
	sound, _ := fs.ReadFile(store.disk, store.Path("a"))
	for at := range sound {
		damaged := slices.Clone(sound)
		damaged[at] ^= 1 << (at % 8)
		if err := afero.WriteFile(store.disk, store.Path("a"), damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		store.leastCopiedRows = int64(at % 2 * leastCopiedRows)
		_, err := store.Merge("b", tableOf(logsTable), []core.Part{{Rowset: &rowset}}, core.Past{})
		if !errors.Is(err, errDamaged) || !strings.Contains(err.Error(), store.Path("a")) {
			t.Fatalf("damage at byte %d of %d: got %v", at, len(sound), err)
		}
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	if _, err := DecodeStats([]byte(`{"format":2}`)); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Fatalf("got %v", err)
	}
}

var logsTable = &schema.Table{LastColumnID: 6, Columns: []schema.Column{
	{ID: 1, Name: "id", Type: schema.Type{Kind: schema.BigInt}},
	{ID: 2, Name: "ts", Type: schema.Type{Kind: schema.DateTime}},
	{ID: 3, Name: "ip", Type: schema.Type{Kind: schema.Varchar, Length: 20}},
	{ID: 4, Name: "request", Type: schema.Type{Kind: schema.Varchar, Length: 200}},
	{ID: 5, Name: "status", Type: schema.Type{Kind: schema.Int}},
	{ID: 6, Name: "size", Type: schema.Type{Kind: schema.Int}},
}}

func logBlocks(count, rowsPerBlock int) (blocks []net.Block) {
	random := rand.New(rand.NewPCG(1, 2))
	rows := make([][]string, count)
	for i := range rows {
		rows[i] = []string{
			strconv.Itoa(i),
			time.Unix(1_700_000_000+int64(i/1000), 0).UTC().Format(time.DateTime),
			fmt.Sprintf("10.%d.%d.%d", random.IntN(4), random.IntN(256), random.IntN(256)),
			fmt.Sprintf("GET /images/item_%d.gif HTTP/1.1", random.IntN(5000)),
			[]string{"200", "200", "200", "304", "404", "500"}[random.IntN(6)],
			strconv.Itoa(random.IntN(50_000)),
		}
	}
	for some := range slices.Chunk(rows, rowsPerBlock) {
		blocks = append(blocks, blockOf(logsTable, some...))
	}
	return blocks
}

func BenchmarkStore(b *testing.B) {
	table, store := tableOf(logsTable), newTestStore(b)
	run := func(name string, write func() (net.Rowset, error)) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			var rowset net.Rowset
			for b.Loop() {
				var err error
				if rowset, err = write(); errors.Join(err, store.Remove("out")) != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(rowset.Rows)*float64(b.N)/b.Elapsed().Seconds(), "rows/s")
			b.ReportMetric(float64(rowset.Bytes)/float64(rowset.Rows), "bytes/row")
		})
	}
	for _, size := range [][2]int{{10, 1}, {100_000, 1}, {500_000, 1000}} {
		blocks := logBlocks(size[0], size[1])
		run(fmt.Sprintf("write %d rows, %d a block", size[0], size[1]), func() (net.Rowset, error) { return store.Write("out", table, blocks) })
	}
	input, err := store.Write("in", table, logBlocks(100_000, 1000))
	if err != nil {
		b.Fatal(err)
	}
	small, err := store.Write("small", table, logBlocks(10_000, 1000))
	if err != nil {
		b.Fatal(err)
	}
	for name, rowset := range map[string]*net.Rowset{"merge small": &small, "merge large": &input} {
		run(name, func() (net.Rowset, error) {
			return store.Merge("out", table, slices.Repeat([]core.Part{{Version: 1, Rowset: rowset}}, 10), core.Past{})
		})
	}
	keyed := *logsTable
	keyed.Model, keyed.Columns = schema.Unique, slices.Clone(keyed.Columns)
	keyed.Columns[2].Key = true
	run("collapse", func() (net.Rowset, error) {
		rowset, err := store.Merge("out", tableOf(&keyed), slices.Repeat([]core.Part{{Version: 1, Rowset: &input}}, 40), core.Past{Expired: true})
		rowset.Rows = 40 * input.Rows
		return rowset, err
	})
}
