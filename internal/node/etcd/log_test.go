//go:build cluster

package etcd_test

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
)

type letter byte

func (letter) Size() int                    { return 1 }
func (l letter) AppendTo(dst []byte) []byte { return append(dst, byte(l)) }
func (letter) Durable()                     {}

func appendLetters(driver log.Driver, first uint64, letters string) error {
	var entries []log.Entry
	for _, l := range []byte(letters) {
		entries = append(entries, letter(l))
	}
	return driver.Append(first, entries, true)
}

func TestTheRemoteLogSurvivesTruncationAHoleAndATakeover(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	takeOver := func(want string, wantFound log.Recovery) log.Driver {
		t.Helper()
		driver := log.Remote(open(t, settings(t, server)), 4)
		var seen strings.Builder
		found, err := driver.Open(func(_ uint64, data []byte) error {
			_, err := seen.Write(data)
			return err
		})
		if check(t, err); seen.String() != want || found != wantFound {
			t.Fatalf("got %q and %+v, want %q and %+v", &seen, found, want, wantFound)
		}
		return driver
	}
	first := takeOver("", log.Recovery{Floor: 1, Next: 1})
	var appends errgroup.Group
	for seq, letters := range map[uint64]string{1: "ab", 3: "cde", 6: "f"} {
		appends.Go(func() error { return appendLetters(first, seq, letters) })
	}
	check(t, appends.Wait())
	check(t, first.Truncate(4))
	check(t, appendLetters(first, 8, "hi"))
	server.Kill()
	server.Restart()

	second := takeOver("def", log.Recovery{Floor: 4, Next: 7, Disowned: 1})
	for _, err := range []error{appendLetters(first, 7, "g"), first.Truncate(6)} {
		if !errors.Is(err, log.ErrDeposed) {
			t.Errorf("the deposed writer got %v", err)
		}
	}
	check(t, appendLetters(second, 7, "G"))
	takeOver("defG", log.Recovery{Floor: 4, Next: 8})
}
