package log

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"strings"
	"syscall"
	"testing"

	"github.com/carpooldb/carpool/internal/check/coretest"
)

// appendSized adds a record that takes exactly so many bytes.
func (l *testLog) appendSized(size int) { l.append(true, strings.Repeat("x", size-recordHeaderSize)) }

// damage flips a bit of the entry with a text, which is then no longer expected.
func (l *testLog) damage(text string) {
	for _, path := range l.segments() {
		if at := strings.Index(l.files()[path], text); at >= 0 {
			l.flip(path, at)
		}
	}
	for seq, entry := range l.entries {
		if entry == text {
			delete(l.entries, seq)
		}
	}
}

func (l *testLog) flip(path string, offset int) {
	l.edit(path, func(data []byte) []byte {
		data[offset] ^= 1
		return data
	})
}

func (l *testLog) salvage() Salvaged {
	l.Helper()
	result, err := Salvage(l.disk, testDir, 200, 9)
	l.check(err)
	l.reopen()
	return result
}

func newLogOfSegments(t *testing.T, segmentSize int) (*testLog, *coretest.Disk) {
	disk := coretest.NewDisk()
	l := &testLog{TB: t, disk: disk, driver: Files(disk, testDir, segmentSize, 7), next: 1, entries: map[uint64]string{}}
	_, err := l.driver.Open(nil)
	l.check(err)
	return l, disk
}

func TestASegmentEndsOnceItIsFull(t *testing.T) {
	for size, segments := range map[int]int{199: 1, 200: 2} {
		l := newTestLog(t, 0)
		l.appendSized(size - headerSize)
		l.appendSized(30)
		coretest.Equal(t, fmt.Sprint("segments after ", size, " bytes"), len(l.segments()), segments)
	}
}

func TestASegmentTakesAnEntryHoweverSmallItsLimit(t *testing.T) {
	l, _ := newLogOfSegments(t, 1)
	coretest.Equal(t, "usage", l.driver.Usage(), Usage{Bytes: headerSize, Free: 1 << 40, ReleaseAt: math.MaxUint64})
	l.appendSized(30)
	coretest.Equal(t, "segments", l.segments(), []string{"/log/0000000001.log"})
	l.appendSized(30)
	coretest.Equal(t, "usage", l.driver.Usage(), Usage{Bytes: 2 * (headerSize + 30), Free: 1 << 40, ReleaseAt: 2})
}

func TestSmallBatchesOverwriteZerosLaidDownAhead(t *testing.T) {
	l, _ := newLogOfSegments(t, 1<<20)
	for _, step := range []struct{ record, length int }{
		{52, 200}, {100, 200}, {50, 500}, {maxPaddedBatch + 1, 251 + maxPaddedBatch}, {maxPaddedBatch, 2 * (251 + 2*maxPaddedBatch)},
	} {
		l.appendSized(step.record)
		coretest.Equal(t, fmt.Sprint("length after a record of ", step.record), len(l.files()[l.newest()]), step.length)
	}
}

func TestSparesKeepToSixSegmentsOnADiskWithRoomForThem(t *testing.T) {
	for free, want := range map[int64]int{1200: 6, 1199: 1} {
		l, disk := newLogOfSegments(t, 200)
		disk.Free = free
		for range 7 {
			l.appendSized(200 - headerSize)
		}
		l.appendSized(200 - headerSize - recordHeaderSize) // The marker fills it.
		l.truncate(l.next - 1)
		coretest.Equal(t, "segments", len(l.segments()), want)
	}
}

func TestSparesGoAsTheLogGrows(t *testing.T) {
	l, _ := newLogOfSegments(t, 200)
	for range 6 {
		l.appendSized(200 - headerSize)
	}
	l.truncate(l.next - 1)
	l.appendSized(1000)
	coretest.Equal(t, "segments beside a long batch", len(l.segments()), 2)
}

func TestRecoveryCopiesOnlyWhatNothingVouchesFor(t *testing.T) {
	l := newTestLog(t, 0)
	l.append(true, "vouched for")
	l.append(true, "last", "batch")
	coretest.Equal(t, "after a crash", l.reopen(), Recovery{Floor: 1, Next: 4, Rescued: 2})
	coretest.Equal(t, "after another", l.reopen(), Recovery{Floor: 1, Next: 4})
	l.append(false, "lazy")
	l.truncate(2)
	coretest.Equal(t, "after a marker", l.reopen(), Recovery{Floor: 2, Next: 5})
}

func TestAHeaderThatDoesNotFitItsFileIsCorruption(t *testing.T) {
	for name, field := range map[string]int{"another number": 8, "a chain that loops": 16} {
		l := newTestLog(t, 0)
		l.edit(l.newest(), func(data []byte) []byte {
			le.PutUint32(data[field:], le.Uint32(data[field:])+1)
			le.PutUint32(data[44:], crc32.Checksum(data[:44], castagnoli))
			return data
		})
		_, _, err := l.open()
		if _, damaged := errors.AsType[*CorruptionError](err); !damaged {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

func TestAMarkerAtTheVeryEndStillVouchesPastDamage(t *testing.T) {
	l := newTestLog(t, 1)
	l.truncate(1)
	length := int(l.driver.Usage().Bytes)
	l.edit(l.newest(), func(data []byte) []byte {
		clear(data[headerSize : length-recordHeaderSize])
		return data[:length]
	})
	if _, _, err := l.open(); err == nil {
		t.Error("the damage was taken for a torn tail")
	}
}

func TestSalvageCountsWhatIsLostAndKeepsTheEvidence(t *testing.T) {
	const record = recordHeaderSize + len("entry number 0")
	for _, text := range []string{"entry number 0", "entry number 3", "entry number 5"} {
		l := newTestLog(t, 10)
		l.damage(text)
		got := l.salvage()
		coretest.Equal(t, "without "+text, got, Salvaged{Kept: 9, Lost: 1, DamagedBytes: record, Copies: got.Copies[:1]})
	}
}

func TestSalvageWritesSegmentsOfTheUsualSize(t *testing.T) {
	l := newTestLog(t, 12)
	before := len(l.segments())
	_, err := Salvage(l.disk, testDir, 200, 9)
	l.check(err)
	for _, path := range l.segments()[before : before+3] {
		coretest.Equal(t, "entries in "+path, strings.Count(l.files()[path], "entry number"), 4)
	}
	coretest.Equal(t, "recovery", l.reopen().Rescued, 0)
}

func TestSalvageOfAnEmptyDirectoryMakesAnEmptyLog(t *testing.T) {
	l := newTestLog(t, 0)
	l.check(l.disk.Remove(l.newest()))
	coretest.Equal(t, "result", l.salvage(), Salvaged{})
}

func TestSalvageWithNoHeaderFindsTheSaltPastDamage(t *testing.T) {
	for name, c := range map[string]struct {
		entries int
		damaged []string
		lost    int
	}{
		"one record":            {1, nil, 0},
		"the first is damaged":  {4, []string{"entry number 0"}, 0},
		"the second is damaged": {4, []string{"entry number 1"}, 1},
		"no two in a row":       {2, []string{"entry number 1"}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			l := newTestLog(t, c.entries)
			for _, text := range c.damaged {
				l.damage(text)
			}
			l.edit(l.newest(), func(data []byte) []byte { return bytes.TrimRight(data, "\x00") })
			l.flip(l.newest(), 0)
			got := l.salvage()
			coretest.Equal(t, "lost", got.Lost, c.lost)
			coretest.Equal(t, "copies", len(got.Copies), 1)
		})
	}
}

func TestSalvageTakesNothingThatTheLogHadDisowned(t *testing.T) {
	l, disk := newLogOfSegments(t, 200)
	l.append(true, "first")
	disk.Fail("sync")
	if l.driver.Append(l.next, []Entry{rawEntry("never durable"), rawEntry("nor this")}, true) == nil {
		t.Fatal("the append did not fail")
	}
	disk.Before = nil
	l.append(true, "second")
	l.damage("never durable")
	coretest.Equal(t, "result", l.salvage(), Salvaged{Kept: 2})
}

func TestSalvageTakesARescuedEntryFromItsCopy(t *testing.T) {
	l := newTestLog(t, 2)
	l.reopen()
	l.flip(l.segments()[0], strings.Index(l.files()[l.segments()[0]], "entry number 1"))
	coretest.Equal(t, "result", l.salvage(), Salvaged{Kept: 2})
}

func TestSalvageIgnoresDamageToReleasedSegments(t *testing.T) {
	l := newTestLog(t, 9)
	l.truncate(9)
	l.damage("entry number 6")
	coretest.Equal(t, "result", l.salvage(), Salvaged{Kept: 1})
}

func TestAReadTakesASixtyFourthOfASegment(t *testing.T) {
	l, _ := newLogOfSegments(t, 6400)
	for range 6 {
		l.appendSized(50)
	}
	next, err := l.driver.Read(3, func(uint64, []byte) error { return nil })
	l.check(err)
	coretest.Equal(t, "where to go on", next, 5)
}

// cutPadding leaves the newest segment as long as its records are.
func (l *testLog) cutPadding() {
	end := l.driver.(*files).active().end
	l.edit(l.newest(), func(data []byte) []byte { return data[:end] })
}

func (l *testLog) wipeHeader() {
	l.edit(l.newest(), func(data []byte) []byte { return append(make([]byte, headerSize), data[headerSize:]...) })
}

func TestSalvageTrustsALoneRecordOnlyIfTheHeaderBearsItOut(t *testing.T) {
	const saltAt = 12
	l := newTestLog(t, 1)
	l.flip(l.newest(), saltAt)
	coretest.Equal(t, "kept with a damaged salt", l.salvage().Kept, 1)
	l = newTestLog(t, 1)
	l.wipeHeader()
	clear(l.entries)
	coretest.Equal(t, "kept with no header", l.salvage().Kept, 0)
}

func TestSalvageReadsAFloorRecordThatEndsItsFile(t *testing.T) {
	l := newTestLog(t, 3)
	l.truncate(1)
	l.reopen()
	l.truncate(2)
	l.cutPadding()
	coretest.Equal(t, "result", l.salvage(), Salvaged{Kept: 2})

	// Here it is the second witness of the salt.
	l = newTestLog(t, 2)
	l.truncate(1)
	l.cutPadding()
	l.damage("entry number 0")
	l.wipeHeader()
	coretest.Equal(t, "kept", l.salvage().Kept, 1)
}

func TestSalvageKeepsTheSegmentsBeforeOneWhoseStartIsGone(t *testing.T) {
	l := newTestLog(t, 12)
	l.damage("entry number 8")
	l.flip(l.newest(), 0)
	coretest.Equal(t, "kept", l.salvage().Kept, 11)
}

func TestADisownedEntryDoesNotDisplaceItsSuccessorWhoseHeaderIsDamaged(t *testing.T) {
	l, disk := newLogOfSegments(t, 200)
	l.append(true, "first")
	disk.Fail("sync")
	coretest.Equal(t, "append", l.driver.Append(l.next, []Entry{rawEntry("never durable")}, true), error(syscall.EIO))
	disk.Before = nil
	l.append(true, "second", "third")
	l.flip(l.newest(), 0)
	coretest.Equal(t, "kept", l.salvage().Kept, 3)
}
