package node

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

// walSite is a data directory with its WAL on another disk.
type walSite struct {
	*testing.T
	config Config
	wal    string
}

var walSiteTable = &schema.Table{
	Model: schema.Duplicate, LastColumnID: 1, Columns: []schema.Column{{ID: 1, Name: "k", Type: schema.Type{Kind: schema.Int}}},
}

func newWALSite(t *testing.T) *walSite {
	t.Parallel()
	s := &walSite{T: t, config: DefaultConfig(filepath.Join(t.TempDir(), "data")), wal: filepath.Join(t.TempDir(), "wal")}
	s.config.WALDirs = []string{s.wal}
	n := s.open()
	s.must(n.CreateDatabase("d"))
	s.must(n.CreateTable("d", "t", walSiteTable))
	s.must(n.Close(t.Context()))
	return s
}

func (s *walSite) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *walSite) open() *Node {
	s.Helper()
	n, err := Open(s.config)
	s.must(err)
	return n
}

// acknowledgeAndDie leaves one load in the WAL alone.
func (s *walSite) acknowledgeAndDie() {
	n := s.open()
	defer n.stop()
	s.acknowledge(n)
}

func (s *walSite) acknowledge(n *Node) {
	table, err := n.Catalog().Table("d", "t")
	s.must(err)
	layout := block.NewLayout(walSiteTable.Columns)
	data := layout.AppendRow(append([]byte(nil), layout.Header()...), []value.Cell{{Int: 1}})
	_, err = n.Submit(Load{Table: table, Mode: AsyncMode, Block: net.Block{Rows: 1, Data: data}})
	s.must(err)
}

// A supervisor starts the server again and again, and must not wear the refusal down.
func (s *walSite) expectRefusal(text string) {
	s.Helper()
	for range 3 {
		n, err := Open(s.config)
		if err == nil {
			n.stop()
		}
		if err == nil || !strings.Contains(err.Error(), text) || !strings.Contains(err.Error(), s.wal) {
			s.Fatalf("the start gave: %v", err)
		}
	}
}

func (s *walSite) expectRows(want int64) {
	s.Helper()
	n := s.open()
	s.must(n.Flush(s.Context(), nil))
	if got := n.Stats().Tables[0].Rows; got != want {
		s.Errorf("the table has %d rows, want %d", got, want)
	}
	s.must(n.Close(s.Context()))
}

func TestAMissingWALStopsTheStartUntilItReturnsOrIsGivenUp(t *testing.T) {
	s := newWALSite(t)
	s.acknowledgeAndDie()
	s.must(os.Rename(s.wal, s.wal+".away"))
	s.expectRefusal("is missing")
	s.must(os.Rename(s.wal+".away", s.wal))
	s.expectRows(1)

	s.acknowledgeAndDie()
	s.must(os.RemoveAll(s.wal))
	s.must(datadir.SalvageWAL(s.config.Directories(), io.Discard))
	s.expectRows(1)
}

func TestAnOlderWALAtTheSamePathIsNotTakenForTheOneInUse(t *testing.T) {
	s := newWALSite(t)
	s.must(os.Rename(s.wal, s.wal+".unmounted"))
	s.acknowledgeAndDie()
	s.must(os.Rename(s.wal, s.wal+".hidden"))
	s.must(os.Rename(s.wal+".unmounted", s.wal))
	s.expectRefusal("not the one last used")

	s.config.WALDirs = []string{s.wal, s.wal + ".hidden"}
	s.expectRows(1)
}

func TestAWALIsNotReplayedIntoAnotherStateOfItsDataDirectory(t *testing.T) {
	s := newWALSite(t)
	own, older := s.config.DataDir, filepath.Join(t.TempDir(), "older")
	s.must(os.CopyFS(older, os.DirFS(own)))
	s.acknowledgeAndDie()
	for _, s.config.DataDir = range []string{older, filepath.Join(t.TempDir(), "empty")} {
		s.expectRefusal("holds loads of another data directory")
	}
	s.config.DataDir = own
	s.expectRows(1)
}

func TestAWALThatIsNoLongerConfiguredIsStillReplayed(t *testing.T) {
	s := newWALSite(t)
	s.acknowledgeAndDie()
	s.config.WALDirs = nil
	s.expectRows(1)
}

func TestAnUnreadableWALStopsTheStartAndSaysHowToGoOn(t *testing.T) {
	s := newWALSite(t)
	s.acknowledgeAndDie()
	s.must(os.RemoveAll(s.wal))
	s.must(os.WriteFile(s.wal, nil, 0o600))
	s.config.WALDirs = nil
	s.expectRefusal("unmount it")

	s.must(os.Remove(s.wal))
	s.must(datadir.SalvageWAL(s.config.Directories(), io.Discard))
	s.expectRows(0)
}

func TestAWALThatFailsBeforeACleanShutdownIsNotMissed(t *testing.T) {
	for name, returns := range map[string]bool{"it is gone for good": false, "it returns": true} {
		t.Run(name, func(t *testing.T) {
			s := newWALSite(t)
			n := s.open()
			s.acknowledge(n)
			s.must(os.Rename(s.wal, s.wal+".away"))
			s.must(n.Close(t.Context()))
			if returns {
				s.must(os.Rename(s.wal+".away", s.wal))
			} else {
				s.config.WALDirs = nil
			}
			s.expectRows(1)
		})
	}
}
