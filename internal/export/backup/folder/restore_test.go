package folder_test

import (
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/net"
)

func (s *script) verifyError(choice folder.Choice) error {
	_, err := s.Verify(choice)
	return err
}

func TestABackupIsChosenByNameOrTimeOrElseIsTheNewest(t *testing.T) {
	s := newScript(t)
	coretest.Says(t, s.verifyError(folder.Choice{}), "/backups")
	s.put("/backups/notes", "")
	coretest.Says(t, s.verifyError(folder.Choice{}), "holds no finished backup")
	early := s.commit(1)
	first := s.take(0)
	late := s.commit(1)
	second := s.take(0)
	for choice, want := range map[folder.Choice]string{
		{}: second, {Name: first}: first, {AsOf: early}: first, {AsOf: early.Add(time.Second)}: first, {AsOf: late}: second,
	} {
		name, err := s.Verify(choice)
		s.check(err)
		coretest.Equal(t, "the backup", name, want)
	}
	coretest.Says(t, s.verifyError(folder.Choice{Name: "other"}), "has no backup")
	coretest.Says(t, s.verifyError(folder.Choice{AsOf: late.Add(time.Hour)}), "restore it whole")
}

func TestDamageToAnyFileIsNamedAndNothingIsRestored(t *testing.T) {
	for want, spoil := range map[string]func(s *script, path string){
		"does not match its checksum": func(s *script, path string) { s.put(path, "{}") },
		"the file is missing":         func(s *script, path string) { s.check(s.disk.Remove(path)) },
		"not a regular file": func(s *script, path string) {
			s.check(s.disk.Remove(path))
			s.check(s.disk.MkdirAll(path, 0o750))
		},
	} {
		for file := range 3 {
			s := newScript(t)
			s.commit(1)
			name := s.take(0)
			path := "/backups/" + []string{name + ".state", "files/" + s.list("/backups/files")[0], name + ".json"}[file]
			if spoil(s, path); len(s.list("/backups")) == 2 && file == 2 {
				continue // Without its manifest, a backup does not exist.
			}
			_, err := s.Restore(folder.Choice{}, s.disk, "/data", 1)
			coretest.Says(t, err, path)
			coretest.Says(t, err, want)
			coretest.Equal(t, "the data directory", s.list("/data"), nil)
		}
	}
}

func TestAnErrorNamesTwentyFilesAtMost(t *testing.T) {
	for count, more := range map[int]bool{20: false, 21: true} {
		s := newScript(t)
		for range count {
			s.commit(1)
		}
		s.take(0)
		s.check(s.disk.RemoveAll("/backups/files"))
		text := s.verifyError(folder.Choice{}).Error()
		coretest.Equal(t, "files named", strings.Count(text, "is missing"), 20)
		coretest.Equal(t, "others counted", strings.Contains(text, "more"), more)
	}
}

func TestARestoreReportsAnyFailedCall(t *testing.T) {
	s := newScript(t)
	s.commit(1)
	name := s.take(0)
	for failure := range coretest.EachFailure(t) {
		s.check(s.disk.RemoveAll("/data"))
		s.out.Reset()
		_ = failure.During(s.disk, func() error {
			_, err := s.Restore(folder.Choice{}, s.disk, "/data", 1)
			return err
		}, "close")
	}
	s.expectOutput("Reading backup "+name, "Checking 1 rowset: 10 B of 10 B (100%)", "Copying 1 rowset: 10 B of 10 B (100%)")
	coretest.Equal(t, "rowsets", s.list("/data/rowsets"), []string{"t1-n1-e0-1"})

	s.out.Reset()
	_, err := s.Restore(folder.Choice{}, s.disk, "/data", 1)
	coretest.Says(t, err, "is not empty")
	s.expectOutput()
}

func TestARowsetIsCheckedAgainAsItIsCopied(t *testing.T) {
	s := newScript(t)
	s.commit(1)
	s.take(0)
	path := "/backups/files/" + s.list("/backups/files")[0]
	s.disk.Before = func(call string) error {
		if call == "lock /data" {
			s.put(path, "changed")
		}
		return nil
	}
	_, err := s.Restore(folder.Choice{}, s.disk, "/data", 1)
	coretest.Equal(t, "error", err, folder.ErrDamaged)
}

func (s *script) expectTablesSaid(lines ...string) {
	s.Helper()
	var said []string
	for line := range strings.Lines(s.out.String()) {
		if strings.HasPrefix(line, "Table") {
			said = append(said, strings.TrimSpace(line))
		}
	}
	coretest.Equal(s, "what was said of tables", said, lines)
}

func TestARestoreAsOfATimeLeavesOutWhatCameLater(t *testing.T) {
	s := newScript(t)
	at := s.commit(1)
	s.commit(1)
	s.create(time.Hour)
	s.take(0)
	tables := s.restore(folder.Choice{AsOf: at})
	s.expectTablesSaid(`Table "d.t1" is as it was at 1970-01-02 00:00:02.000000Z: version 1 of 2`,
		`Table "d.t2" is left out: it was created at 1970-01-02 00:00:04.000000Z`)
	coretest.Equal(t, "tables", len(tables), 1)
	coretest.Equal(t, "parts", tables[0].Parts, s.frontend.Published()[0].Parts[:1])

	coretest.Equal(t, "tables as of the second's creation", len(s.restore(folder.Choice{AsOf: at.Add(2 * time.Second)})), 2)
	s.expectTablesSaid()
}

func TestATimeThatATableNoLongerKeepsNeedsNearest(t *testing.T) {
	s := newScript(t)
	s.create(time.Second)
	at := s.commit(2)
	s.env.Run(time.Minute)
	s.take(0)
	s.check(s.verifyError(folder.Choice{AsOf: at}))
	before := at.Add(-time.Microsecond)
	coretest.Says(t, s.verifyError(folder.Choice{AsOf: before}), `Table "d.t2" keeps no state before 1970-01-02 00:00:03`)
	coretest.Equal(t, "tables", s.restore(folder.Choice{AsOf: before, Nearest: true}), s.frontend.Published())
	s.expectTablesSaid(`Table "d.t2" is as it was at 1970-01-02 00:00:03.000000Z: version 1 of 1`)
}

// newMergedScript has a backup in which versions 1 and 2 are in one rowset, and 3 is inline. It returns the time of version 1.
func newMergedScript(t *testing.T) (*script, time.Time) {
	s := newScript(t, func(c *frontend.Config) { c.Compaction.MinRowsets, c.Compaction.SmallBytes = 2, 100 })
	at := s.commit(1)
	s.commit(1)
	s.env.Run(time.Second)
	s.frontend.Receive(net.Message{From: 1, Body: &net.Commit{Table: 1, Mark: net.Mark{Group: 9}, Blocks: []net.Block{{Rows: 1}}}})
	s.take(0)
	return s, at
}

func TestAMergedRowsetIsCutOnlyIfItHasWhatTheTimeDoesNot(t *testing.T) {
	s, at := newMergedScript(t)
	coretest.Equal(t, "all parts", s.restore(folder.Choice{AsOf: at.Add(2 * time.Second)}), s.frontend.Published())
	coretest.Equal(t, "whole parts", s.restore(folder.Choice{AsOf: at.Add(time.Second)})[0].Parts, s.frontend.Published()[0].Parts[:1])
	coretest.Equal(t, "cuts", s.cuts, nil)

	micros := core.Time(at.UnixMicro())
	coretest.Equal(t, "a cut part", s.restore(folder.Choice{AsOf: at})[0].Parts, []core.Part{
		{FirstVersion: 1, Version: 1, FirstTime: micros, Time: micros, Rowset: &net.Rowset{Name: "t1-n0-e2-1", Rows: 1}},
	})
	s.misfits = true
	s.cutsRows = 0
	coretest.Equal(t, "a part with no row left", s.restore(folder.Choice{AsOf: at.Add(time.Second)})[0].Parts, nil)
	coretest.Equal(t, "cuts", s.cuts, []string{"t1-n0-e2-1 above 0 up to 1", "t1-n0-e2-1 above 0 up to 2"})
}

func TestARewindReportsItsStoresErrors(t *testing.T) {
	s, at := newMergedScript(t)
	for _, s.failing = range []string{"checksum", "open", "version", "fits", "cut"} {
		_, err := s.Restore(folder.Choice{AsOf: at}, s.disk, "/data", 1)
		coretest.Equal(t, s.failing, err, coretest.ErrInjected)
	}
}
