package frontend_test

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func (s *script) takeImage() (taken *frontend.Image) {
	s.Image(func(image *frontend.Image, _ func(), _ error) { taken = image })
	s.env.Run(0)
	return taken
}

// backUp takes an image, and reads it back.
func (s *script) backUp() *frontend.Image {
	s.Helper()
	var stored bytes.Buffer
	coretest.Equal(s, "writing the image", s.takeImage().Write(&stored), nil)
	image, err := frontend.ReadImage("backup", stored.Bytes())
	coretest.Equal(s, "reading the image", err, nil)
	return image
}

func (s *script) restore(image *frontend.Image) *script {
	s.Helper()
	restored := newEmptyScript(s.T)
	for _, name := range s.store.Names() {
		restored.store.Add(name)
	}
	coretest.Equal(s, "installing the image", image.Install(restored.config.Checkpoints, 1<<50), nil)
	restored.restart()
	return restored
}

func TestARestoredClusterHasTheDataAndNoneOfTheIdentity(t *testing.T) {
	s := newScript(t)
	s.commit(s.inRowset(1, 100, "a"))
	s.commit(s.inline(1, 100))
	s.commit(s.twoPhase(2, "b"))
	s.env.Run(time.Second)
	image := s.backUp()
	coretest.Equal(t, "time", image.Time(), s.env.TimeOfDay())
	coretest.Equal(t, "rowsets", len(image.Rowsets()), 2)
	later := s.ask(1, &net.Lease{Count: 1000}).body().(*net.Leased)

	restored := s.restore(image)
	coretest.Equal(t, "tables", restored.Published(), s.Published())
	coretest.Equal(t, "labels", slices.Collect(restored.labels(1)), slices.Collect(s.labels(1)))
	coretest.Equal(t, "members", restored.members(), nil)
	coretest.Equal(t, "an old backend's commit", restored.ask(1, s.inline(1, 100)).kind(), "*net.Fenced")
	if leased := restored.ask(1, &net.Lease{Count: 1}).body().(*net.Leased); leased.First < later.End {
		t.Errorf("transaction %d was leased again", leased.First)
	}
}

func TestARewindForgetsWhatCameLater(t *testing.T) {
	s := newScript(t)
	late := s.create(net.Table{})
	kept := s.commit(s.inRowset(1, 100, "kept"))
	undecided := s.commit(s.twoPhase(1, "undecided"))
	same := s.commit(s.inline(2, 100, "same"))
	at := s.history(2).Time
	s.env.Run(time.Second)
	s.commit(s.inRowset(1, 100, "later"))
	s.commit(s.twoPhase(2, "later still"))
	s.commit(s.inRowset(late, 100))

	image := s.backUp()
	past, _ := image.History(1).At(1)
	image.Rewind(at, map[net.TableID]frontend.Rewound{1: {View: past}, 2: {View: image.History(2).View}})
	restored := s.restore(image)
	coretest.Equal(t, "tables", restored.tableIDs(), []net.TableID{1, 2})
	coretest.Equal(t, "the unchanged table", restored.history(2), s.history(2))
	restored.expectParts(1, "1")
	rewound := restored.history(1)
	coretest.Equal(t, "version, horizon and revision", []uint64{rewound.Version, rewound.Horizon.Version, rewound.Table.Revision}, []uint64{3, 3, 2})
	coretest.Equal(t, "labels", slices.Collect(restored.labels(1)), []net.LabelStatus{
		statusOf(undecided, net.LabelPrecommitted), statusOf(same, net.LabelVisible), statusOf(kept, net.LabelVisible),
	})
	coretest.Equal(t, "rowsets", restored.store.Names(), []string{kept.Rowset.Name, undecided.Rowset.Name})
}

type writerFunc func([]byte) (int, error)

func (w writerFunc) Write(data []byte) (int, error) { return w(data) }

func TestALargeImageIsWrittenInPiecesAndAnyFailureIsReported(t *testing.T) {
	s := newScript(t)
	for _, letter := range "abcd" {
		s.commit(s.group(1, strings.Repeat(string(letter), 150<<10)))
	}
	coretest.Equal(t, "labels", len(s.restore(s.backUp()).status(1, 0, strings.Repeat("d", 150<<10)).Label), 150<<10)
	for failing, want := range []error{io.ErrShortWrite, io.ErrShortWrite, io.ErrShortWrite, nil} {
		writes := 0
		err := s.takeImage().Write(writerFunc(func(data []byte) (int, error) {
			writes++
			if writes == failing+1 {
				return 0, io.ErrShortWrite
			}
			return len(data), nil
		}))
		coretest.Equal(t, "error", err, want)
	}
}

func TestADamagedImageOrAFailedInstallIsAnError(t *testing.T) {
	if _, err := frontend.ReadImage("backup", []byte("CPCK")); err == nil {
		t.Error("four bytes passed for an image")
	}
	s := newScript(t)
	for _, call := range []string{"mkdir", "sync "} {
		disk := coretest.NewDisk()
		disk.Fail(call)
		coretest.Equal(t, call, s.backUp().Install(core.Dir(disk, "/meta"), 1), error(syscall.EIO))
	}
}
