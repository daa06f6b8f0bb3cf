package folder_test

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/check/coretest/frontendtest"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/net"
)

// script is a server with the table d.t1, and a folder for its backups. A rowset's file holds its name.
type script struct {
	*testing.T
	folder.Folder
	disk *coretest.Disk
	out  strings.Builder

	env        *coretest.Env
	frontend   *frontend.Frontend
	store      *coretest.Store
	serverDisk *coretest.Disk
	serial     uint64
	// open counts the rowsets that are fetched, and the replies that are being read.
	open int
	// edit, if set, changes each reply before it is sent, and garble after.
	edit   func(*folder.Reply)
	garble func(string) string

	// These are the restore's store. The n-th rowset was committed at times[n].
	times    map[uint64]core.Time
	misfits  bool
	failing  string
	cuts     []string
	cutsRows int64
}

func newScript(t *testing.T, changes ...func(*frontend.Config)) *script {
	s := &script{
		T: t, disk: coretest.NewDisk(), serverDisk: coretest.NewDisk(), env: &coretest.Env{}, store: &coretest.Store{},
		times: map[uint64]core.Time{}, cutsRows: 1,
	}
	s.Folder = folder.Folder{Disk: s.disk, Dir: "/backups", Encoding: s, Progress: &s.out, Now: func() time.Time { return time.Time{} }}
	config := frontendtest.Config(&frontendtest.KV{}, s.store)
	for _, change := range changes {
		change(&config)
	}
	s.frontend = frontendtest.Start(t, s.env, config)
	s.frontend.CreateDatabase("d", s.check)
	s.create(time.Hour)
	return s
}

func (s *script) check(err error) {
	s.Helper()
	coretest.Equal(s, "error", err, nil)
}

func (s *script) create(retention time.Duration) {
	s.env.Run(time.Second)
	s.frontend.CreateTable(net.Table{Database: 1, Name: fmt.Sprint("t", s.frontend.Catalog().LastTable+1), Retention: retention}, s.check)
	s.env.Run(0)
}

// commit adds a rowset, a second after the last change, and returns the time.
func (s *script) commit(table net.TableID) time.Time {
	s.env.Run(time.Second)
	s.serial++
	name := core.RowsetName{Table: table, Node: 1, Serial: s.serial}.String()
	s.frontend.Receive(net.Message{From: 1, Body: &net.Commit{
		Table: table, Mark: net.Mark{Group: s.serial}, Rowset: &net.Rowset{Name: name, Rows: 1, Bytes: int64(len(name))},
	}})
	s.env.Run(0)
	s.times[s.serial] = s.env.TimeOfDay()
	return time.UnixMicro(int64(s.env.TimeOfDay())).UTC()
}

func contentsOf(rowset *net.Rowset) []byte {
	return fmt.Appendf(nil, "%*s", int(rowset.Bytes), rowset.Name)
}

func (s *script) ask(request string) (io.ReadCloser, error) {
	held, err := folder.ReadRequest(strings.NewReader(request))
	s.check(err)
	reply := folder.Reply{Encoding: s, Disk: s.serverDisk, Fetch: s.fetch}
	s.frontend.Image(func(image *frontend.Image, _ func(), _ error) {
		var state bytes.Buffer
		s.check(image.Write(&state))
		reply.WriteState, reply.StateBytes, reply.Rowsets = image.Write, int64(state.Len()), image.Rowsets()
	})
	s.env.Run(0)
	if s.edit != nil {
		s.edit(&reply)
	}
	var sent strings.Builder
	reply.Send(&sent, held)
	text := sent.String()
	if s.garble != nil {
		text = s.garble(text)
	}
	s.open++
	return stream{strings.NewReader(text), s}, nil
}

type stream struct {
	io.Reader
	script *script
}

func (s stream) Close() error {
	s.script.open--
	return nil
}

func (s *script) fetch(rowset *net.Rowset) (string, func(), error) {
	s.open++
	return "/" + rowset.Name, func() { s.open-- }, afero.WriteFile(s.serverDisk.Fs, "/"+rowset.Name, contentsOf(rowset), 0o600)
}

func (s *script) tryTake(keep int) (string, error) {
	s.Helper()
	s.env.Run(time.Second)
	s.out.Reset()
	name, err := s.Take(keep, s.ask)
	coretest.Equal(s, "things left open", s.open+s.disk.OpenFiles+s.serverDisk.OpenFiles+len(s.disk.Locked), 0)
	return name, err
}

func (s *script) take(keep int) string {
	s.Helper()
	name, err := s.tryTake(keep)
	s.check(err)
	return name
}

func (s *script) list(dir string) []string {
	names, _ := fs.List(s.disk, dir)
	return names
}

func (s *script) put(path, text string) { s.check(afero.WriteFile(s.disk, path, []byte(text), 0o600)) }

// restore returns the tables that a server would find.
func (s *script) restore(choice folder.Choice) []frontend.History {
	s.Helper()
	s.out.Reset()
	s.check(s.disk.RemoveAll("/data"))
	_, err := s.Restore(choice, s.disk, "/data", 1)
	s.check(err)
	checkpoint, _ := fs.ReadFile(s.disk, "/data/meta/"+s.list("/data/meta")[0])
	image, err := frontend.ReadImage("checkpoint", checkpoint)
	s.check(err)
	var tables []frontend.History
	for _, table := range image.Catalog().Tables {
		tables = append(tables, image.History(table.ID))
	}
	return tables
}

func (s *script) expectOutput(lines ...string) {
	s.Helper()
	coretest.Equal(s, "output", s.out.String(), strings.Join(append(lines, ""), "\n"))
}

func (s *script) fails(step string) error {
	if s.failing == step {
		return coretest.ErrInjected
	}
	return nil
}

func (s *script) Checksum(rowset *net.Rowset) (uint32, error) {
	return crc32.Checksum(contentsOf(rowset), crc32.MakeTable(crc32.Castagnoli)), s.fails("checksum")
}

func (s *script) Open(fs.Disk, string) (folder.Store, error) { return s, s.fails("open") }

func (s *script) Path(name string) string { return "/data/rowsets/" + name }

func (s *script) Fits(*net.Rowset, *net.Table) (bool, error) { return !s.misfits, s.fails("fits") }

func (s *script) VersionAt(part core.Part, at core.Time) (newest uint64, err error) {
	for version := part.FirstVersion; version <= part.Version && s.times[version] <= at; version++ {
		newest = version
	}
	return newest, s.fails("version")
}

func (s *script) Cut(name string, _ *net.Table, _ core.Part, after, last uint64) (net.Rowset, error) {
	s.cuts = append(s.cuts, fmt.Sprintf("%s above %d up to %d", name, after, last))
	return net.Rowset{Name: name, Rows: s.cutsRows}, s.fails("cut")
}
