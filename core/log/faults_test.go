package log

import (
	"errors"
	"io"
	iofs "io/fs"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/afero"

	"github.com/carpooldb/carpool/internal/check/coretest"
)

// newWatchedLog has its calls listed from now on.
func newWatchedLog(t *testing.T, count int) (*testLog, *coretest.Disk) {
	l := newTestLog(t, count)
	disk := coretest.NewDisk()
	disk.Fs = l.disk
	l.disk = disk
	return l, disk
}

// forgivable calls only free space or measure it, or close a file of which nothing more is expected.
var forgivable = []string{"close", "remove", "free"}

func TestAStartReportsAnyFailedCallAndTheNextFindsAll(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		l, disk := newWatchedLog(t, 10)
		l.edit(l.newest(), func(data []byte) []byte { return append(data, "torn"...) })
		l.edit(testDir+"/unfinished.tmp", func([]byte) []byte { return nil })
		_ = failure.During(disk, func() error {
			_, _, err := l.open()
			return err
		}, forgivable...)
		l.check(l.driver.Close())
		coretest.Equal(t, "open files after "+failure.Call, disk.OpenFiles, 0)
		l.reopen()
		_, kept := l.files()[testDir+"/unfinished.tmp"]
		coretest.Equal(t, "an unfinished file is kept", kept, false)
	}
}

func TestAFailedWriteLosesNothingAndLeavesNoFileBehind(t *testing.T) {
	long := strings.Repeat("x", 200)
	for failure := range coretest.EachFailure(t) {
		l, disk := newWatchedLog(t, 0)
		l.reopen()
		for range 3 {
			l.append(true, long)
		}
		l.truncate(2)
		_ = failure.During(disk, func() error {
			// The first goes into a spare, and the second into a new file.
			for range 2 {
				if err := l.driver.Append(l.next, []Entry{rawEntry(long)}, false); err != nil {
					return err
				}
				l.entries[l.next] = long
				l.next++
				if err := l.driver.Truncate(2); err != nil {
					return err
				}
			}
			return nil
		}, forgivable...)
		l.append(true, "later")
		coretest.Equal(t, "open files after "+failure.Call, disk.OpenFiles, 1)
		found := map[uint64]string{}
		_, err := Inspect(disk, testDir, func(seq uint64, data []byte) error {
			found[seq] = string(data)
			return nil
		})
		l.check(err)
		coretest.Equal(t, "entries after "+failure.Call, found, l.entries)
		l.truncate(l.next)
		coretest.Equal(t, "files after "+failure.Call, len(l.files()), 1)
	}
}

func TestASalvageThatFailsCanBeRunAgain(t *testing.T) {
	for failure := range coretest.EachFailure(t) {
		l, disk := newWatchedLog(t, 8)
		l.damage("entry number 1")
		l.flip(l.newest(), 0)
		_ = failure.During(disk, func() error {
			_, err := Salvage(disk, testDir, 200, 9)
			return err
		}, "close", "free", "remove /log/0")
		coretest.Equal(t, "open files after "+failure.Call, disk.OpenFiles, 0)
		if _, interrupted := l.files()[testDir+"/"+salvageFlag]; interrupted {
			_, _, err := l.open()
			coretest.Says(t, err, "salvage was interrupted")
		}
		l.salvage()
	}
}

func TestASalvageIsDurableBeforeItsFlagGoes(t *testing.T) {
	l, disk := newWatchedLog(t, 1)
	_, err := Salvage(disk, testDir, 200, 9)
	l.check(err)
	const copied = " /log/0000000002.log"
	coretest.Equal(t, "the last calls", disk.Calls[len(disk.Calls)-6:], []string{
		"sync" + copied, "write" + copied, "sync" + copied, "remove /log/" + salvageFlag, "syncdir /log", "close" + copied,
	})
}

func TestASpareHasNoSegmentsNameWhileItIsWrittenOver(t *testing.T) {
	l, disk := newWatchedLog(t, 0)
	l.reopen()
	l.append(true, strings.Repeat("x", 2000))
	l.append(true, strings.Repeat("x", 200))
	l.driver.(*files).segmentSize = 1000 // So that the long segment is within the room for spares.
	l.truncate(2)
	l.driver.(*files).segmentSize = 200
	disk.Calls = nil
	l.append(true, "new")
	const temp, named = " /log/0000000004.log.tmp", " /log/0000000004.log"
	coretest.Equal(t, "calls", disk.Calls[1:], []string{
		"rename /log/0000000002.log", "syncdir /log", "open" + temp, "truncate" + temp, "write" + temp, "sync" + temp, "close" + temp,
		"rename" + temp, "syncdir /log", "open" + named, "free /log", "write" + named, "sync" + named,
	})
}

func TestTheFreeSpaceIsMeasuredAtEachNewSegmentAndTruncation(t *testing.T) {
	l, disk := newWatchedLog(t, 0)
	l.reopen()
	l.append(true, strings.Repeat("x", 200))
	disk.Free = 2000
	l.append(true, "in the next segment")
	coretest.Equal(t, "after a new segment", l.driver.Usage().Free, 2000)
	disk.Free = 1000
	l.truncate(1)
	coretest.Equal(t, "after a truncation", l.driver.Usage().Free, 1000)
	disk.Fail("free")
	l.truncate(1)
	coretest.Equal(t, "after a failed measurement", l.driver.Usage().Free, 1000)
}

func TestAFileThatWillNotBeRemovedIsReportedUntilItIs(t *testing.T) {
	l, disk := newWatchedLog(t, 0)
	l.reopen()
	for range 3 {
		l.append(true, strings.Repeat("x", 200))
	}
	disk.Fail("remove")
	l.truncate(l.next)
	coretest.Equal(t, "littered", l.driver.Usage().Littered, true)
	disk.Before = nil
	l.truncate(l.next)
	coretest.Equal(t, "littered", l.driver.Usage().Littered, false)
	coretest.Equal(t, "files", len(l.files()), 1)
	disk.Fail("close")
	coretest.Equal(t, "close", l.driver.Close(), error(syscall.EIO))
}

func TestAReadNamesWhatItCannotGive(t *testing.T) {
	l, disk := newWatchedLog(t, 10)
	l.reopen()
	l.truncate(6)
	read := func(from uint64, result error) error {
		_, err := l.driver.Read(from, func(uint64, []byte) error { return result })
		return err
	}
	for _, from := range []uint64{1, l.next} {
		if err := read(from, nil); err == nil || !strings.Contains(err.Error(), "does not hold entry") {
			t.Errorf("entry %d gave %v", from, err)
		}
	}
	coretest.Equal(t, "a visitor's error", read(6, io.EOF), io.EOF)
	for _, verb := range []string{"open", "stat", "read"} {
		disk.Fail(verb)
		coretest.Equal(t, verb, read(6, nil), error(syscall.EIO))
	}
	disk.Before = nil
	for _, length := range []int{headerSize + 1, headerSize} {
		l.edit(l.segments()[0], func(data []byte) []byte { return data[:length] })
		if _, damaged := errors.AsType[*CorruptionError](read(6, nil)); !damaged {
			t.Errorf("a segment cut to %d bytes gave %v", length, read(6, nil))
		}
	}
}

func TestSizeAndInspectOnlyLook(t *testing.T) {
	l, disk := newWatchedLog(t, 10)
	l.edit(l.newest(), func(data []byte) []byte { return append(data, "torn"...) })
	l.edit(testDir+"/1.log", func([]byte) []byte { return []byte("no segment") })
	before := l.files()
	recovery, err := Inspect(disk, testDir, func(uint64, []byte) error { return nil })
	l.check(err)
	coretest.Equal(t, "the torn segment", recovery.TornFile, l.segments()[len(l.segments())-2])
	coretest.Equal(t, "files", l.files(), before)

	size, err := Size(disk, testDir)
	l.check(err)
	coretest.Equal(t, "size", int(size), len(strings.Join(slices.Collect(maps.Values(before)), ""))-len("no segment"))
	for _, verb := range []string{"open", "stat"} {
		disk.Fail(verb)
		_, err = Size(disk, testDir)
		coretest.Equal(t, verb, err, error(syscall.EIO))
	}
	disk.Before = nil
	l.check(afero.WriteFile(disk, "/other/file", nil, 0o600))
	_, err = Size(disk, "/other")
	coretest.Equal(t, "a directory with no segment", err, iofs.ErrNotExist)
}

func TestSparesGoWhenAFullDiskRefusesTheNextSegment(t *testing.T) {
	l, disk := newLogOfSegments(t, 200)
	for range 4 {
		l.appendSized(200 - headerSize)
	}
	l.truncate(l.next - 1)
	disk.Free = 0
	disk.Fail("write")
	coretest.Equal(t, "append", l.driver.Append(l.next, []Entry{rawEntry("x")}, true), error(syscall.EIO))
	coretest.Equal(t, "segments", len(l.segments()), 1)
}

func TestVouchingForSyncedEntriesTakesOneSync(t *testing.T) {
	l, disk := newLogOfSegments(t, 200)
	l.append(true, "entry")
	disk.Calls = nil
	l.truncate(1)
	coretest.Equal(t, "calls", disk.Calls, []string{"write /log/0000000001.log", "sync /log/0000000001.log", "free /log"})
}
