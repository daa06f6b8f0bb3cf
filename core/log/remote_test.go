package log_test

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/internal/check/coretest/frontendtest"
)

const window = 3

// letter is an entry. That of number n is the n-th of the alphabet.
type letter byte

func (letter) Size() int                    { return 1 }
func (e letter) AppendTo(dst []byte) []byte { return append(dst, byte(e)) }
func (letter) Durable()                     {}

func appendLetters(driver log.Driver, letters string) error {
	var entries []log.Entry
	for _, b := range []byte(letters) {
		entries = append(entries, letter(b))
	}
	return driver.Append(uint64(letters[0]-'a'+1), entries, true)
}

func newRemote(t *testing.T, batches ...string) (*frontendtest.KV, log.Driver) {
	kv := &frontendtest.KV{}
	driver := log.Remote(kv, window)
	_, err := driver.Open(nil)
	coretest.Equal(t, "open", err, nil)
	for _, batch := range batches {
		coretest.Equal(t, "append", appendLetters(driver, batch), nil)
	}
	return kv, driver
}

func into(text *string) log.Visitor {
	return func(_ uint64, data []byte) error {
		*text += string(data)
		return nil
	}
}

func takeOver(kv log.KV) (text string, found log.Recovery, err error) {
	found, err = log.Remote(kv, window).Open(into(&text))
	return text, found, err
}

func TestATakeoverKeepsAllUpToTheFirstHoleAndFencesTheWriter(t *testing.T) {
	kv, old := newRemote(t, "a", "bcd", "f", "gh")
	coretest.Equal(t, "truncate", old.Truncate(3), nil)
	text, found, err := takeOver(kv)
	coretest.Equal(t, "error", err, nil)
	coretest.Equal(t, "entries", text, "cd")
	coretest.Equal(t, "recovery", found, log.Recovery{Floor: 3, Next: 5, Disowned: 2})
	coretest.Equal(t, "batches left", len(kv.Values), 1)
	coretest.Equal(t, "the old writer's append", appendLetters(old, "e"), log.ErrDeposed)
	coretest.Equal(t, "its truncation", old.Truncate(4), log.ErrDeposed)
}

func TestAHoleWithAWindowOfBatchesBehindItIsCorruption(t *testing.T) {
	kv, _ := newRemote(t, "a", "c", "d", "e")
	_, _, err := takeOver(kv)
	if _, damaged := errors.AsType[*log.CorruptionError](err); !damaged || len(kv.Values) != 4 {
		t.Errorf("got %v, and %d batches are left", err, len(kv.Values))
	}
}

func TestATakeoverReportsAnyFailedCallAndARivalAtAnyPoint(t *testing.T) {
	for _, batches := range [][]string{{"a", "b"}, {"a", "c", "d", "e"}} {
		kv, _ := newRemote(t, batches...)
		calls := 0
		kv.Before = func() error {
			calls++
			return nil
		}
		_, _, _ = takeOver(kv)
		for at := range calls {
			for _, want := range []error{io.EOF, log.ErrDeposed} {
				left := at
				kv.Before = func() error {
					left--
					if left != -1 {
						return nil
					}
					if errors.Is(want, io.EOF) {
						return want
					}
					_, _, _ = takeOver(kv)
					return nil
				}
				if _, _, err := takeOver(kv); at > 0 || errors.Is(want, io.EOF) {
					coretest.Equal(t, "error", err, want)
				}
			}
		}
	}
}

func TestADamagedBatchIsRefused(t *testing.T) {
	seal := func(fields ...byte) []byte {
		return binary.LittleEndian.AppendUint32(fields, crc32.Checksum(fields, crc32.MakeTable(crc32.Castagnoli)))
	}
	for _, c := range []struct {
		value []byte
		want  string
	}{
		{nil, "is damaged"},
		{[]byte{1, 1, 1, 1, 'a', 0, 0, 0, 0}, "is damaged"},
		{seal(1, 2, 1, 1, 'b'), "is damaged"},
		{seal(1, 1, 1, 1, 'a', 0), "malformed"},
		{seal(2, 1, 1, 1, 'a'), "has format 2"},
	} {
		kv, _ := newRemote(t, "a")
		kv.Values[1] = c.value
		if _, _, err := takeOver(kv); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%v gave %v", c.value, err)
		}
	}
}

func TestAFollowerReadsUpToAHoleAndNoticesATruncation(t *testing.T) {
	kv, leader := newRemote(t, "a", "bc", "e")
	follower := log.Remote(kv, window)
	read := func(from uint64) (text string, err error) {
		_, err = follower.Read(from, into(&text))
		return text, err
	}
	text, err := read(3)
	coretest.Equal(t, "entries", text, "c")
	coretest.Equal(t, "error", err, nil)
	_, err = follower.Read(1, func(uint64, []byte) error { return io.EOF })
	coretest.Equal(t, "a visitor's error", err, io.EOF)
	coretest.Equal(t, "truncate", leader.Truncate(4), nil)
	_, err = read(4)
	coretest.Equal(t, "a read at the floor", err, nil)
	if _, err := read(3); err == nil || !strings.Contains(err.Error(), "has been truncated") {
		t.Errorf("a read below the floor gave %v", err)
	}
}

func TestATruncationIsSentOnceAndMayHaveLandedAlready(t *testing.T) {
	kv, driver := newRemote(t, "a", "b", "c")
	term, _, _ := kv.Head()
	_, _ = kv.Apply(log.Update{IfTerm: term, SetFloor: 2})
	coretest.Equal(t, "a repeat", driver.Truncate(2), nil)
	kv.Before = func() error { return io.EOF }
	coretest.Equal(t, "the same floor again", driver.Truncate(2), nil)
	for range 2 {
		coretest.Equal(t, "a higher floor", driver.Truncate(3), io.EOF)
	}
}
