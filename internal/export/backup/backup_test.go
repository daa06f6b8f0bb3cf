package backup

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

// scene is a node that makes a rowset of each load, and a folder to back it up in.
type scene struct {
	dir    string
	node   *node.Node
	server *httptest.Server
	// onWrite, if set, comes before each write of a reply, and can fail it.
	onWrite atomic.Pointer[func() error]
}

type hookedReply struct {
	http.ResponseWriter
	scene *scene
}

func (w hookedReply) Write(data []byte) (int, error) {
	if hook := w.scene.onWrite.Load(); hook != nil {
		if err := (*hook)(); err != nil {
			return 0, err
		}
	}
	return w.ResponseWriter.Write(data)
}

func newScene(t *testing.T) *scene {
	config := node.DefaultConfig(t.TempDir())
	config.InlineMaxBytes = 0
	n, err := node.Open(config)
	must(t, err)
	t.Cleanup(func() { must(t, n.Close(context.Background())) })
	must(t, n.CreateDatabase("d"))
	must(t, n.CreateTable("d", "t", &schema.Table{
		Model: schema.Duplicate, LastColumnID: 1, Columns: []schema.Column{{ID: 1, Name: "k", Type: schema.Type{Kind: schema.Int}}},
	}))
	s, source := &scene{dir: t.TempDir(), node: n}, NewSource(n)
	s.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := source.Serve(hookedReply{w, s}, r); err != nil {
			t.Error(err)
		}
	}))
	t.Cleanup(s.server.Close)
	return s
}

func (s *scene) load(t *testing.T, k int64) {
	table, err := s.node.Catalog().Table("d", "t")
	must(t, err)
	layout := block.NewLayout(table.Def.Columns)
	data := layout.AppendRow(append([]byte(nil), layout.Header()...), []value.Cell{{Int: k}})
	_, err = s.node.Submit(node.Load{Table: table, Block: net.Block{Rows: 1, Data: data}})
	must(t, err)
}

func (s *scene) take(t *testing.T) (string, error) {
	return Take(t.Context(), TakeOptions{Server: Server{URL: s.server.URL}, Dir: s.dir, Progress: io.Discard})
}

func (s *scene) options() RestoreOptions { return RestoreOptions{Dir: s.dir, Progress: io.Discard} }

func TestABackupThatBreaksOffAnywhereLeavesTheEarlierOneTheNewest(t *testing.T) {
	s := newScene(t)
	s.load(t, 1)
	first, err := s.take(t)
	must(t, err)
	s.load(t, 2)
	s.load(t, 3)
	for allowed := 0; ; allowed++ {
		left := allowed
		s.onWrite.Store(new(func() error {
			if left--; left < 0 {
				return io.ErrClosedPipe
			}
			return nil
		}))
		name, failure := s.take(t)
		newest, err := Verify(s.options())
		must(t, err)
		if failure == nil && newest == name && allowed > 3 {
			return
		}
		if failure == nil || newest != first {
			t.Fatalf("after %d writes: the backup gave %v, and the newest is %s, not %s", allowed, failure, newest, first)
		}
	}
}

func TestRowsetsStayForABackupUnderWay(t *testing.T) {
	s := newScene(t)
	for k := range int64(5) {
		s.load(t, k)
	}
	s.onWrite.Store(new(func() error {
		s.onWrite.Store(nil)
		// The second change gives the removal of the files time to run, were it allowed to.
		return errors.Join(s.node.DropDatabase("d"), s.node.CreateDatabase("other"))
	}))
	_, err := s.take(t)
	must(t, err)
	_, err = Verify(s.options())
	must(t, err)
	if files, _ := filepath.Glob(filepath.Join(s.dir, "files", "*.parquet")); len(files) != 5 {
		t.Errorf("got %d rowsets, want 5", len(files))
	}
}

func TestNoServerStartsOnAnUnfinishedRestoreAndItCanBeRunAgain(t *testing.T) {
	s := newScene(t)
	s.load(t, 1)
	_, err := s.take(t)
	must(t, err)
	dataDir := filepath.Join(t.TempDir(), "data")
	var leftover string
	err = datadir.Restore(fs.OS(), dataDir, 1, func(rowsetDir string) (*frontend.Image, error) {
		leftover = filepath.Join(rowsetDir, "half")
		return nil, errors.Join(os.WriteFile(leftover, nil, 0o600), io.ErrShortWrite)
	})
	expectError(t, err, "short write")
	_, err = node.Open(node.DefaultConfig(dataDir))
	expectError(t, err, "did not finish")

	_, err = Restore(s.options(), dataDir)
	must(t, err)
	if _, err := os.Stat(leftover); err == nil {
		t.Error("a file of the unfinished restore stayed")
	}
	restored, err := node.Open(node.DefaultConfig(dataDir))
	must(t, err)
	_, err = restored.Catalog().Table("d", "t")
	must(t, errors.Join(err, restored.Close(t.Context())))
}

func TestAManifestMustListEveryRowsetThatItsStateNeeds(t *testing.T) {
	s := newScene(t)
	s.load(t, 1)
	name, err := s.take(t)
	must(t, err)
	state, err := os.ReadFile(filepath.Join(s.dir, name+".state"))
	must(t, err)
	files := fmt.Appendf(nil, `{"state": {"path": "%s.state", "bytes": %d, "sha256": "%x"}}`, name, len(state), sha256.Sum256(state))
	manifest := fmt.Appendf(nil, `{"format": 1, "sha256": "%x", "files": %s}`, sha256.Sum256(files), files)
	must(t, os.WriteFile(filepath.Join(s.dir, name+".json"), manifest, 0o600))
	_, err = Verify(s.options())
	expectError(t, err, "does not list files/t1-")
}
