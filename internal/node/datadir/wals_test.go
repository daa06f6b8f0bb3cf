package datadir_test

import (
	"errors"
	"io"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/net"
)

func claimWALs(config datadir.Config) ([]backend.WAL, error) {
	dir, err := datadir.Claim(config, datadir.BackendRole, false)
	if err != nil {
		return nil, err
	}
	defer dir.Release()
	wals, err := dir.ClaimWALs()
	if err != nil {
		return nil, err
	}
	return wals.Claimed, nil
}

// server runs a backend on its WALs, with a frontend that commits only if it is told to.
type server struct {
	*testing.T
	config  datadir.Config
	disk    *coretest.Disk
	commits bool

	env     *coretest.Env
	epoch   uint32
	wals    *datadir.WALs
	backend *backend.Backend
}

var catalog = &net.Catalog{
	Version: 1, LastTable: 1, Tables: []*net.Table{{ID: 1, Grouping: net.Grouping{Interval: time.Hour, Bytes: 1 << 20}}},
	Placements: []net.Placement{{Owners: []net.NodeID{1}}},
}

// newServer was killed with two loads in its first WAL.
func newServer(t *testing.T, walDirs ...string) *server {
	s := &server{T: t}
	s.config, s.disk = newConfig(walDirs...)
	coretest.Equal(t, "the first start", s.start(), nil)
	s.config.WALDirs = s.config.WALDirs[:min(1, len(walDirs))]
	for _, label := range []string{"first", "second"} {
		s.backend.Submit(backend.Load{Table: catalog.Tables[0], Mode: backend.Async, Label: label, Block: net.Block{Rows: 2}}, func(backend.Result) {})
		s.env.Run(2 * time.Second)
	}
	return s
}

func (s *server) answer(request net.Message) {
	var reply net.Body = &net.Unavailable{Reason: "not now"}
	switch body := request.Body.(type) {
	case *net.Register:
		s.epoch++
		reply = &net.Registered{Epoch: s.epoch, Catalog: catalog}
	case *net.Lease:
		reply = &net.Leased{First: 1, End: 100}
	case *net.CheckLabel:
		reply = &net.LabelChecked{}
	case *net.Commit:
		if s.commits {
			reply = &net.Committed{Through: body.Mark}
		}
	}
	s.backend.Receive(net.Message{ID: request.ID, Body: reply})
}

// start leaves no lock held, as if the server were about to be killed.
func (s *server) start() error {
	dir, err := datadir.Claim(s.config, datadir.BackendRole, false)
	if err != nil {
		return err
	}
	defer dir.Release()
	s.wals, err = dir.ClaimWALs()
	if err != nil {
		return err
	}
	s.env = &coretest.Env{Receive: s.answer}
	s.backend = backend.New(s.env, backend.Config{
		ID: 1, Disk: s.disk, WALs: s.wals.Claimed, SegmentSize: 1000, MemoryLimit: 1 << 20, InlineMaxBytes: 1 << 20,
		Log:         log.Options{SettleDelay: time.Second, RetryDelay: time.Second, Window: 1, BatchBytes: 1000},
		CommitBatch: 1, LeaseSize: 10, GroupLabels: 10, HeartbeatInterval: time.Hour, RetryInterval: time.Second, CallSends: 1,
	})
	return s.await(s.wals.Start)
}

func (s *server) close() error { return s.await(s.wals.Close) }

func (s *server) await(step func(core.Env, *backend.Backend, func(error))) error {
	result := errors.New("it never ended")
	step(s.env, s.backend, func(err error) { result = err })
	s.env.Run(time.Second)
	return result
}

func (s *server) move(from, to string) {
	names, _ := fs.List(s.disk, from)
	for _, name := range names {
		data, _ := fs.ReadFile(s.disk, from+"/"+name)
		put(s.T, s.disk, to+"/"+name, string(data))
	}
	coretest.Equal(s, "removal", s.disk.RemoveAll(from), nil)
}

func (s *server) edit(path string, change func(string) string) {
	data, _ := fs.ReadFile(s.disk, path)
	put(s.T, s.disk, path, change(string(data)))
}

func (s *server) expectOutput(tool func(datadir.Config, io.Writer) error, lines ...string) {
	s.Helper()
	var out strings.Builder
	coretest.Equal(s, "the tool's error", tool(s.config, &out), nil)
	coretest.Equal(s, "its output", out.String(), strings.Join(append(lines, ""), "\n"))
	coretest.Equal(s, "locks", s.disk.Locked, nil)
}

func TestOnlyAWALThatWasDrainedMayGo(t *testing.T) {
	for commits, want := range map[bool]error{true: nil, false: datadir.ErrMissingWAL} {
		s := newServer(t, "/wal")
		s.commits = commits
		if commits {
			coretest.Equal(t, "close", s.close(), nil)
		} else {
			coretest.Says(t, s.close(), "not now")
		}
		s.move("/wal", "/away")
		coretest.Equal(t, "a start without it", s.start(), want)
	}
}

func TestACloseThatCannotRecordTheDrainSaysSo(t *testing.T) {
	for _, call := range []string{"open /data/wal-dirs.json", "sync /data/wal-dirs.json"} {
		s := newServer(t)
		s.commits = true
		s.disk.Fail(call)
		coretest.Equal(t, call, s.close(), error(syscall.EIO))
	}
}

func TestAStartThatFailsAtAnyCallLeavesTheWALKnown(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		s := newServer(t, "/wal")
		_ = failure.During(s.disk, s.start, "close", "remove", "free")
		coretest.Equal(t, "a start after "+failure.Call, s.start(), nil)
		coretest.Equal(t, "replayed", len(s.backend.Claims(0)), 2)
	}
}

func TestAFirstStartThatFailsAtAnyCallCanBeMadeAgain(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		s := &server{T: t}
		s.config, s.disk = newConfig("/wal")
		_ = failure.During(s.disk, s.start, "close", "remove", "free")
		coretest.Equal(t, "a start after "+failure.Call, s.start(), nil)
	}
}

func TestAnOlderCopyOfAWALIsNotTakenForIt(t *testing.T) {
	s := newServer(t, "/wal")
	older, _ := fs.ReadFile(s.disk, "/wal/TOKEN")
	coretest.Equal(t, "restart", s.start(), nil)
	put(t, s.disk, "/wal/TOKEN", string(older))
	coretest.Equal(t, "a start on the copy", s.start(), datadir.ErrMissingWAL)
}

func TestAWALMayMoveOrLeaveTheSettings(t *testing.T) {
	s := newServer(t, "/a")
	s.config.WALDirs = []string{"/b"}
	claimed, _ := claimWALs(s.config)
	coretest.Equal(t, "out of the settings", claimed, []backend.WAL{{Dir: "/b", Limit: 1 << 20}, {Dir: "/a"}})
	s.move("/a", "/b")
	claimed, _ = claimWALs(s.config)
	coretest.Equal(t, "moved", claimed, []backend.WAL{{Dir: "/b", Limit: 1 << 20}})

	s.commits = true
	coretest.Equal(t, "restart", s.start(), nil)
	coretest.Equal(t, "close", s.close(), nil)
	s.config.WALDirs = []string{"/c"}
	s.disk.Before = func(call string) error {
		if strings.Contains(call, " /b") {
			t.Errorf("a drained WAL that is out of the settings got the call %q", call)
		}
		return nil
	}
	coretest.Equal(t, "a start without it", s.start(), nil)
}

func TestADataDirectoryMovesWithTheWALInIt(t *testing.T) {
	s := newServer(t)
	list, _ := fs.ReadFile(s.disk, "/data/wal-dirs.json")
	coretest.Equal(t, "the path is relative in "+string(list), strings.Contains(string(list), `"dir":"wal"`), true)
	s.move("/data/wal", "/moved/wal")
	s.move("/data", "/moved")
	s.config.DataDir = "/moved"
	coretest.Equal(t, "start", s.start(), nil)
	coretest.Equal(t, "WALs", s.wals.Claimed, []backend.WAL{{Dir: "/moved/wal", Limit: 1 << 20}})
}

func TestAnotherDirectorysWALIsRefusedWhileItHoldsLoads(t *testing.T) {
	s := newServer(t, "/wal")
	other := s.config
	other.DataDir = "/other"
	_, err := claimWALs(other)
	coretest.Equal(t, "with loads", err, datadir.ErrForeignWAL)
	s.commits = true
	coretest.Equal(t, "close", s.close(), nil)
	_, err = claimWALs(other)
	coretest.Equal(t, "once it is empty", err, nil)
}

const segment = "/wal/0000000001.log"

func TestTheToolsDescribeASoundWAL(t *testing.T) {
	s := newServer(t, "/wal")
	s.config.WALDirs = append(s.config.WALDirs, "/unused")
	s.expectOutput(datadir.SalvageWAL, "/wal: ok, nothing to salvage")
	s.expectOutput(datadir.DumpWAL, `entry=1 table=1 epoch=1 group=1 txn=1 rows=2 bytes=0 label="first"`,
		`entry=2 table=1 epoch=1 group=1 txn=1 rows=2 bytes=0 label="second"`, "/wal: ok, 2 loads with 4 rows")
	put(t, s.disk, "/wal/0000000002.log", "torn")
	s.expectOutput(datadir.VerifyWAL, "/wal: ok, 2 loads with 4 rows",
		"/wal/0000000002.log is torn: the next start goes on without its last 4 bytes")
	s.config.DataDir = "/other"
	coretest.Says(t, datadir.VerifyWAL(s.config, io.Discard), "not a Carpool data directory")
}

func TestADamagedWALStopsTheStartUntilItIsSalvaged(t *testing.T) {
	s := newServer(t, "/wal")
	s.edit(segment, func(data string) string { return strings.Replace(data, "first", "worst", 1) })
	coretest.Says(t, s.start(), "carpool wal salvage")
	coretest.Says(t, datadir.VerifyWAL(s.config, io.Discard), "is corrupt")
	s.disk.Fail("sync /wal")
	coretest.Equal(t, "a salvage that cannot write", datadir.SalvageWAL(s.config, io.Discard), error(syscall.EIO))
	s.disk.Before = nil
	s.expectOutput(datadir.SalvageWAL, "/wal: kept 1 loads, lost 1 or more in 38 damaged bytes",
		"/wal: the damaged segment is kept as "+segment+".damaged")
	coretest.Equal(t, "start", s.start(), nil)
}

func TestAMissingWALStopsTheStartUntilItIsGivenUp(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		s := newServer(t, "/wal", "/kept")
		s.move("/wal", "/away")
		coretest.Equal(t, "verify", datadir.VerifyWAL(s.config, io.Discard), datadir.ErrMissingWAL)
		var out strings.Builder
		if failure.During(s.disk, func() error { return datadir.SalvageWAL(s.config, &out) }, "close", "open /wal", "open /kept", "stat /kept") != nil {
			continue
		}
		coretest.Equal(t, "output", out.String(), "/wal: missing, and now given up with whatever it held\n/kept: ok, nothing to salvage\n")
		claimed, _ := claimWALs(s.config)
		coretest.Equal(t, "WALs", claimed, []backend.WAL{{Dir: "/wal", Limit: 1 << 20}, {Dir: "/kept"}})
	}
}
