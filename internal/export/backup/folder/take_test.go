package folder_test

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
	"github.com/carpooldb/carpool/net"
)

const waiting = "Waiting for the server to commit what it has acknowledged"

func TestABackupCopiesOnlyWhatTheFolderLacksOrHasDamaged(t *testing.T) {
	s := newScript(t)
	s.commit(1)
	s.take(0)
	s.commit(1)
	s.take(0)
	lines := strings.Split(s.out.String(), "\n")
	coretest.Equal(t, "output", lines[:3], []string{
		waiting, "Copying 1 rowset: 10 B of 10 B (100%)", "Checking the folder's 1 rowset: 10 B of 10 B (100%)",
	})
	coretest.Equal(t, "the summary", strings.HasPrefix(lines[3], "The backup has 2 rowsets, 1 of them new"), true)

	s.put("/backups/files/"+s.list("/backups/files")[0], "0123456789")
	s.take(0)
	coretest.Equal(t, "requests", strings.Count(s.out.String(), waiting), 2)
	coretest.Equal(t, "warnings", strings.Count(s.out.String(), "Warning"), 1)
	coretest.Equal(t, "tables", s.restore(folder.Choice{}), s.frontend.Published())
}

func TestProgressIsShownEveryTwoSeconds(t *testing.T) {
	s := newScript(t)
	for range 3 {
		s.commit(1)
	}
	name := s.take(0)
	var clock time.Time
	s.Now = func() time.Time { return clock }
	s.disk.Before = func(call string) error {
		if strings.HasPrefix(call, "open /backups/files") {
			clock = clock.Add(time.Second)
		}
		return nil
	}
	s.out.Reset()
	_, err := s.Verify(folder.Choice{})
	s.check(err)
	s.expectOutput("Reading backup "+name, "Checking 3 rowsets: 20 B of 30 B (66%)", "Checking 3 rowsets: 30 B of 30 B (100%)")
}

func TestPruningLeavesTheNewestBackupsTheirFilesAndWhatIsNotOurs(t *testing.T) {
	s := newScript(t)
	s.commit(1)
	s.take(0)
	s.frontend.DropTable(1, s.check)
	s.create(time.Hour)
	s.commit(2)
	older := s.take(0)
	for _, path := range []string{"notes.tmp", "files/notes", "20200101T000000.000000Z.json.tmp", "20200101T000000.000000Z.state.tmp"} {
		s.put("/backups/"+path, "")
	}
	s.put("/backups/files/t1-n1-e1-1-00000000.parquet.tmp", "")
	newer := s.take(2)
	coretest.Equal(t, "the folder", s.list("/backups"), []string{
		older + ".json", older + ".state", newer + ".json", newer + ".state", "files", "notes.tmp",
	})
	coretest.Equal(t, "its rowsets and notes", len(s.list("/backups/files")), 2)
	coretest.Equal(t, "the last line", strings.HasSuffix(s.out.String(), "Removed 1 older backup\n"), true)
}

func TestABackupThatFailsAtAnyCallLeavesEachFinishedOneWhole(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		s := newScript(t)
		s.commit(1)
		s.take(0)
		s.commit(1)
		var name string
		// A rowset that cannot be read back is asked for again.
		err := failure.During(s.disk, func() (err error) {
			name, err = s.tryTake(1)
			return err
		}, "close", "stat /backups/files/t", "open /backups/files/t1-n1-e0-1", "read /backups/files/t")
		if name != "" && err != nil {
			coretest.Says(t, err, "is complete, but older ones could not be removed")
		}
		for _, file := range s.list("/backups") {
			if strings.HasSuffix(file, ".json") {
				_, err := s.Verify(folder.Choice{Name: file})
				coretest.Equal(t, "verifying after "+failure.Call, err, nil)
			}
		}
	}
}

func TestTheFolderIsMadeDurableAndManifestsGoBeforeTheirFiles(t *testing.T) {
	s := newScript(t)
	first := s.take(0)
	coretest.Equal(t, "the first call", s.disk.Calls[0], "mkdir /backups")
	s.disk.Calls = nil
	s.take(1)
	_, calls, _ := strings.Cut(strings.Join(s.disk.Calls, "\n"), "remove /backups/"+first+".json\n")
	coretest.Equal(t, "a sync follows the manifest's removal", strings.HasPrefix(calls, "syncdir /backups\n"), true)
	coretest.Equal(t, "the last calls", s.disk.Calls[len(s.disk.Calls)-2:], []string{"syncdir /backups/files", "syncdir /backups"})
}

func TestAFolderTakesOneBackupAtATimeAndOnlyLaterOnes(t *testing.T) {
	s := newScript(t)
	s.take(0)
	_, err := s.Take(0, s.ask)
	coretest.Says(t, err, "check its clock")
	_, err = s.Take(0, func(string) (io.ReadCloser, error) {
		_, err := s.Take(0, s.ask)
		return nil, err
	})
	coretest.Equal(t, "a second backup meanwhile", err, fs.ErrLocked)
}

func TestABadReplyIsNamedAndLeavesNoBackup(t *testing.T) {
	const block = 512
	for want, spoil := range map[string]func(*script){
		"broke off before state":  func(s *script) { s.garble = func(string) string { return "" } },
		"broke off in its state":  func(s *script) { s.garble = func(text string) string { return text[:block+1] } },
		"broke off before files/": func(s *script) { s.edit = func(r *folder.Reply) { r.Rowsets = nil } },
		"unexpected EOF":          func(s *script) { s.garble = func(text string) string { return text[:3*block+1] } },
		"the server's state is corrupt": func(s *script) {
			s.garble = func(text string) string { return strings.Replace(text, "CPCK", "XXXX", 1) }
		},
		"does not match its checksum": func(s *script) {
			s.garble = func(text string) string { return text[:3*block] + "x" + text[3*block+1:] }
		},
		"in place of files/t1-n1-e0-1": func(s *script) { s.edit = func(r *folder.Reply) { r.Rowsets = r.Rowsets[1:] } },
		"is not the name of a rowset": func(s *script) {
			s.edit = func(r *folder.Reply) { r.Rowsets = []*net.Rowset{{Name: "notes"}} }
		},
		`the server failed: "gone"`: func(s *script) {
			s.edit = func(r *folder.Reply) {
				r.Fetch = func(*net.Rowset) (string, func(), error) { return "", nil, errors.New("gone") }
			}
		},
		coretest.ErrInjected.Error(): func(s *script) { s.failing = "checksum" },
	} {
		s := newScript(t)
		s.commit(1)
		s.commit(1)
		spoil(s)
		_, err := s.tryTake(0)
		coretest.Says(t, err, want)
		coretest.Equal(t, "the folder", s.list("/backups"), []string{"files"})
	}
}

func TestARequestThatCannotBeReadIsAnError(t *testing.T) {
	if _, err := folder.ReadRequest(strings.NewReader(strings.Repeat("x", 1<<17))); err == nil {
		t.Error("an endless line was accepted")
	}
}

func TestARowsetThatTheServerCannotReadFailsTheBackup(t *testing.T) {
	for verb, want := range map[string]string{"open": "the server failed", "stat": "the server failed", "read": "unexpected EOF"} {
		s := newScript(t)
		s.commit(1)
		s.serverDisk.Fail(verb)
		_, err := s.tryTake(0)
		coretest.Says(t, err, want)
	}
}

func TestAReplyEndsAsATarFileDoes(t *testing.T) {
	s := newScript(t)
	s.garble = func(text string) string {
		coretest.Equal(t, "ends in two empty blocks", strings.HasSuffix(text, strings.Repeat("\x00", 1024)), true)
		return text
	}
	s.take(0)
}
