package node

import (
	"errors"
	"log/slog"
	stdnet "net"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/base/loopback"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/wire"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

const testToken = "a token for the tests"

// site is a frontend and a backend in this process, with one table whose groups stay open.
type site struct {
	t           *testing.T
	shared      string
	front, back *Node
	table       *Table
	// watched are the other frontends that a frontend is told of.
	watched []string
}

// siteFiles fail to be read once they are unreadable.
type siteFiles struct {
	core.Files
	unreadable atomic.Bool
}

func (f *siteFiles) Read(name string) ([]byte, error) {
	if f.unreadable.Load() {
		return nil, errors.New("the shared storage is away")
	}
	return f.Files.Read(name)
}

func newSite(t *testing.T) *site {
	t.Parallel()
	s := &site{t: t, shared: t.TempDir()}
	addresses, release, err := loopback.Reserve(2)
	s.must(err)
	t.Cleanup(release)
	s.front = s.join(FrontendRole, t.TempDir(), addresses[0])
	s.back = s.join(BackendRole, t.TempDir(), addresses[1])
	s.must(s.front.CreateDatabase("d"))
	def := *walSiteTable
	def.Properties = map[string]string{schema.IntervalProperty: "600000"}
	s.must(s.front.CreateTable("d", "t", &def))
	s.table, err = s.front.Catalog().Table("d", "t")
	s.must(err)
	return s
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) listen(address string) stdnet.Listener {
	listener, err := stdnet.Listen("tcp", address)
	s.must(err)
	return listener
}

func (s *site) join(role Role, dir, address string) *Node {
	listener, disk := s.listen(address), fs.OS()
	cluster := Cluster{
		Role: role, Listener: listener, Addresses: Addresses{Cluster: listener.Addr().String()},
		Frontends: s.watched, Token: testToken, Logger: slog.New(slog.DiscardHandler),
		OpenStorage: func(fs.Disk) (*rowset.Store, core.Files, error) {
			store, err := rowset.Open(disk, filepath.Join(s.shared, "rowsets"))
			return store, &siteFiles{Files: core.Dir(disk, filepath.Join(s.shared, "meta"))}, err
		},
	}
	if role == BackendRole {
		cluster.Frontends = []string{addressOf(s.front)}
	}
	n, err := Join(s.t.Context(), DefaultConfig(dir), cluster)
	s.must(err)
	s.t.Cleanup(func() { kill(n) })
	return n
}

func addressOf(n *Node) string { return n.cluster.Addresses.Cluster }

func kill(n *Node) { n.closing.Do(n.stop) }

func (s *site) load(label string) Load {
	return Load{Table: s.table, Mode: AsyncMode, Label: label, Block: net.Block{Rows: 1, Data: []byte("row")}}
}

func TestABackendDoesNotAnswerForTheOneThatHadItsAddress(t *testing.T) {
	s := newSite(t)
	_, err := s.front.Submit(s.load("held"))
	s.must(err)
	kill(s.back)
	successor := s.join(BackendRole, t.TempDir(), addressOf(s.back))

	if status, err := successor.LabelStatus("d", "held"); problem.CodeOf(err) != problem.Unavailable {
		t.Errorf("an acknowledged load reads %v, with the error %v", status.State, err)
	}
}

// forward sends a load to the backend as it is given, and returns why it was refused.
func (s *site) forward(to net.NodeID, mode Mode) *wire.Failure {
	_, err := s.front.Submit(s.load(""))
	s.must(err)
	link, err := s.front.cluster.tcp.Link(s.t.Context(), addressOf(s.back))
	s.must(err)
	load := &wire.Forward{Backend: to, Table: s.table.ID, Mode: uint8(mode), Block: s.load("").Block}
	reply, err := answerAs[*wire.Forwarded](link.Call(s.t.Context(), load))
	s.must(err)
	if reply.Failure == nil {
		s.t.Fatalf("the load was taken: %+v", reply)
	}
	return reply.Failure
}

func TestALoadForAnotherBackendIsTurnedAwayUntouched(t *testing.T) {
	s := newSite(t)
	if failure := s.forward(s.back.id+1, AsyncMode); failure.Message != core.ErrNotOwner.Error() {
		t.Errorf("got %v", failure)
	}
}

func TestAForwardedLoadInAnUnknownModeIsRefused(t *testing.T) {
	s := newSite(t)
	if failure := s.forward(s.back.id, AsyncMode+1); !strings.Contains(failure.Message, "knows no mode 3") {
		t.Errorf("got %v", failure)
	}
}

func TestANodeFindsItsLeaderAgainWhileTheSharedStorageFails(t *testing.T) {
	s := newSite(t)
	s.back.cluster.files.(*siteFiles).unreadable.Store(true)
	kill(s.front)
	s.join(FrontendRole, s.front.config.DataDir, addressOf(s.front))
	_, err := s.back.Backends(t.Context())
	s.must(err)
}

func TestALargeLoadWaitsIfItsBackendGoesBeforeItBegins(t *testing.T) {
	s := newSite(t)
	_, err := s.front.Submit(s.load(""))
	s.must(err)
	kill(s.back)
	asked := make(chan struct{})
	hear := sync.OnceFunc(func() { close(asked) })
	mute := net.ListenTCP(s.listen(addressOf(s.back)), net.TCPConfig{
		Token: testToken, Receive: func(*net.Link, []net.Message) { hear() }, Broke: func(string, error) {},
	})
	defer mute.Close()
	named := make(chan error, 1)
	go func() {
		_, err := s.front.WriteRowset(s.table, (*rowset.Writer).Finish)
		named <- err
	}()
	select {
	case <-asked:
	case err := <-named:
		t.Fatalf("it ended early, with %v", err)
	}
	mute.Close()
	s.join(BackendRole, s.back.config.DataDir, addressOf(s.back))
	s.must(<-named)
}

func TestALoneFrontendLeadsThoughAnAddressThatItWatchesRefusesIt(t *testing.T) {
	s := &site{t: t, shared: t.TempDir()}
	listener := s.listen("127.0.0.1:0")
	stranger := net.ListenTCP(listener, net.TCPConfig{Token: "another", Broke: func(string, error) {}})
	defer stranger.Close()
	s.watched = []string{listener.Addr().String()}
	s.must(s.join(FrontendRole, t.TempDir(), "127.0.0.1:0").CreateDatabase("d"))
}
