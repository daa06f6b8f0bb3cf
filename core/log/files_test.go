package log

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/afero"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/check/property"
)

// memoryDisk is enough for the format. The simulator covers what is and is not durable.
type memoryDisk struct{ afero.Fs }

func (memoryDisk) Datasync(afero.File) error       { return nil }
func (memoryDisk) SyncDir(string) error            { return nil }
func (memoryDisk) Lock(string) (io.Closer, error)  { return nil, errors.ErrUnsupported }
func (memoryDisk) FreeSpace(string) (int64, error) { return 1 << 30, nil }

const testDir = "/log"

type testLog struct {
	rapid.TB
	disk   fs.Disk
	driver Driver
	next   uint64
	// entries are those that must be there.
	entries map[uint64]string
}

func newTestLog(t rapid.TB, count int) *testLog {
	l := &testLog{TB: t, disk: memoryDisk{afero.NewMemMapFs()}, entries: map[uint64]string{}}
	l.reopen()
	for i := range count {
		l.append(true, fmt.Sprintf("entry number %d", i))
	}
	return l
}

func (l *testLog) check(err error) {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
}

func (l *testLog) open() (map[uint64]string, Recovery, error) {
	found := map[uint64]string{}
	l.driver = ForgivingFiles(l.disk, testDir, 200, 7)
	recovery, err := l.driver.Open(func(seq uint64, data []byte) error {
		found[seq] = string(data)
		return nil
	})
	l.next = recovery.Next
	return found, recovery, err
}

func (l *testLog) reopen() Recovery {
	l.Helper()
	found, recovery, err := l.open()
	l.check(err)
	if diff := cmp.Diff(l.entries, found); diff != "" {
		l.Fatal(diff)
	}
	return recovery
}

func (l *testLog) append(sync bool, texts ...string) {
	var batch []Entry
	for i, text := range texts {
		batch, l.entries[l.next+uint64(i)] = append(batch, rawEntry(text)), text
	}
	l.check(l.driver.Append(l.next, batch, sync))
	l.next += uint64(len(texts))
}

func (l *testLog) files() map[string]string {
	contents := map[string]string{}
	names, err := fs.List(l.disk, testDir)
	l.check(err)
	for _, name := range names {
		data, err := fs.ReadFile(l.disk, filepath.Join(testDir, name))
		l.check(err)
		contents[filepath.Join(testDir, name)] = string(data)
	}
	return contents
}

func (l *testLog) segments() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(l.files())), func(path string) bool { return !strings.HasSuffix(path, ".log") })
}

func (l *testLog) edit(path string, change func([]byte) []byte) {
	l.check(afero.WriteFile(l.disk, path, change([]byte(l.files()[path])), 0o640))
}

func TestEntriesReadBackThroughTruncationAndRestarts(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		l, floor := newTestLog(t, 0), uint64(1)
		t.Repeat(map[string]func(*rapid.T){
			"append": func(t *rapid.T) {
				l.append(rapid.Bool().Draw(t, "sync"), rapid.SliceOfN(rapid.StringN(1, 90, -1), 1, 4).Draw(t, "entries")...)
			},
			"truncate": func(t *rapid.T) {
				floor = rapid.Uint64Range(floor, l.next).Draw(t, "floor")
				l.truncate(floor)
			},
			"restart": func(t *rapid.T) {
				next := l.next
				if recovery := l.reopen(); recovery.Next != next || recovery.TornFile != "" {
					t.Fatalf("the log should go on at %d, whole, and recovery reports %+v", next, recovery)
				}
			},
			"read": func(t *rapid.T) {
				want := rapid.Uint64Range(floor, l.next).Draw(t, "from")
				for from := want; from < l.next; {
					var err error
					from, err = l.driver.Read(from, func(seq uint64, data []byte) error {
						if seq != want || string(data) != l.entries[seq] {
							t.Fatalf("read entry %d as %q, want %d", seq, data, want)
						}
						want++
						return nil
					})
					l.check(err)
				}
				if want != l.next {
					t.Fatalf("the read stopped at %d of %d", want, l.next)
				}
			},
		})
	})
}

// A log is settled each second while its disk is short, or while a file will not be removed.
func TestSettlingAgainAddsNothing(t *testing.T) {
	for _, kept := range []uint64{0, 1} {
		l := newTestLog(t, 3)
		l.truncate(l.next - kept)
		before := l.files()
		l.truncate(l.next - kept)
		if diff := cmp.Diff(before, l.files()); diff != "" {
			t.Errorf("with %d entries kept: %s", kept, diff)
		}
	}
}

func TestTornFilesStillGiveEveryWholeRecord(t *testing.T) {
	const newer = testDir + "/0000000099.log"
	for name, tear := range map[string]func(l *testLog, newest string) (torn bool){
		"empty": func(l *testLog, _ string) bool {
			l.edit(newer, func([]byte) []byte { return nil })
			return true
		},
		"all zeros": func(l *testLog, _ string) bool {
			l.edit(newer, func([]byte) []byte { return make([]byte, 500) })
			return true
		},
		"cut in the header": func(l *testLog, newest string) bool {
			l.edit(newer, func([]byte) []byte { return []byte(l.files()[newest][:20]) })
			return true
		},
		"cut in the last record": func(l *testLog, newest string) bool {
			l.edit(newest, func(data []byte) []byte { return data[:len(bytes.TrimRight(data, "\x00"))-3] })
			delete(l.entries, l.next-1)
			return true
		},
		"ends in zeros": func(l *testLog, newest string) bool {
			l.edit(newest, func(data []byte) []byte { return append(data, make([]byte, 4096)...) })
			return false
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := newTestLog(t, 10)
			segments := l.segments()
			torn := tear(l, segments[len(segments)-1])
			recovery := l.reopen()
			if kept := l.files()[recovery.TornFile]; torn != (recovery.TornFile != "") || int64(len(kept)) != recovery.TornBytes {
				t.Errorf("recovery reports %+v, and kept %q", recovery, kept)
			}
			l.append(true, "later")
			l.reopen()
		})
	}
}

func TestAnEmptiedNewestSegmentStopsAStrictLog(t *testing.T) {
	for _, contents := range [][]byte{nil, make([]byte, 500), []byte(magic)} {
		l := newTestLog(t, 10)
		newest := l.segments()[len(l.segments())-1]
		l.edit(newest, func([]byte) []byte { return contents })
		before := l.files()
		_, err := Files(l.disk, testDir, 200, 7).Open(func(uint64, []byte) error { return nil })
		if damage, _ := errors.AsType[*CorruptionError](err); damage == nil || damage.File != newest || !maps.Equal(before, l.files()) {
			t.Errorf("a segment of %d bytes gave: %v", len(contents), err)
		}
	}
}

// badSector fails every read that touches one range of one file.
type badSector struct {
	fs.Disk
	path       string
	start, end int64
}

type badFile struct {
	afero.File
	sector badSector
}

func (d badSector) Open(path string) (afero.File, error) {
	file, err := d.Disk.Open(path)
	if err == nil && path == d.path {
		return badFile{file, d}, nil
	}
	return file, err
}

func (f badFile) Read([]byte) (int, error) { return 0, syscall.EIO }

func (f badFile) ReadAt(dst []byte, offset int64) (int, error) {
	if offset < f.sector.end && offset+int64(len(dst)) > f.sector.start {
		return 0, syscall.EIO
	}
	return f.File.ReadAt(dst, offset)
}

func TestSalvageLosesOnlyWhatABadSectorHeld(t *testing.T) {
	for name, start := range map[string]int64{"first": 0, "middle": 2 * sectorSize, "last": 4 * sectorSize} {
		t.Run(name, func(t *testing.T) {
			l := newTestLog(t, 0)
			l.driver = Files(l.disk, testDir, 1<<20, 7)
			_, err := l.driver.Open(nil)
			l.check(err)
			for range 160 {
				l.append(true, strings.Repeat("x", 100))
			}
			salvaged, err := Salvage(badSector{l.disk, l.segments()[0], start, start + sectorSize}, testDir, 1<<20, 9)
			l.check(err)
			found, _, err := l.open()
			l.check(err)
			if lost := 160 - len(found); lost > sectorSize/124+2 || salvaged.Kept != len(found) || salvaged.DamagedBytes == 0 || salvaged.Lost > lost {
				t.Errorf("%d entries are left, and salvage reports %+v", len(found), salvaged)
			}
		})
	}
}

type countingDisk struct {
	fs.Disk
	bytes *int
}

type countingFile struct {
	afero.File
	bytes *int
}

func (d countingDisk) Open(path string) (afero.File, error) {
	file, err := d.Disk.Open(path)
	return countingFile{file, d.bytes}, err
}

func (f countingFile) Read(dst []byte) (int, error) {
	*f.bytes += len(dst)
	return f.File.Read(dst)
}

func (f countingFile) ReadAt(dst []byte, offset int64) (int, error) {
	*f.bytes += len(dst)
	return f.File.ReadAt(dst, offset)
}

func TestReadingOneEntryReadsLittleOfItsSegment(t *testing.T) {
	const segmentSize = 4 << 20
	l, read := newTestLog(t, 0), 0
	for _, when := range []string{"as written", "after a restart"} {
		l.driver = Files(countingDisk{l.disk, &read}, testDir, segmentSize, 7)
		_, err := l.driver.Open(func(uint64, []byte) error { return nil })
		l.check(err)
		for l.next < 3000 {
			l.append(true, slices.Repeat([]string{strings.Repeat("x", 1000)}, 100)...)
		}
		read = 0
		_, err = l.driver.Read(1500, func(uint64, []byte) error { return nil })
		if l.check(err); read > segmentSize/32 {
			t.Errorf("%s, one entry cost %d bytes", when, read)
		}
	}
}

func TestAFlippedBitIsNamedAndSalvageKeepsTheRest(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		l := newTestLog(t, 12)
		l.check(l.driver.Truncate(1))
		path := rapid.SampledFrom(l.segments()).Draw(t, "segment")
		end := strings.LastIndex(l.files()[path], "entry number") + len("entry number 0")
		offset := rapid.IntRange(0, end-1).Draw(t, "offset")
		l.edit(path, func(data []byte) []byte {
			data[offset] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
			return data
		})
		before := l.files()
		_, _, err := l.open()
		damage, _ := errors.AsType[*CorruptionError](err)
		if damage == nil || damage.File != path || damage.offset > offset || damage.offset < offset-headerSize {
			t.Fatalf("damage to %s at %d gave: %v", path, offset, err)
		}
		if diff := cmp.Diff(before, l.files()); diff != "" {
			t.Fatal("the failed start changed files: ", diff)
		}

		salvaged, err := Salvage(l.disk, testDir, 200, 9)
		l.check(err)
		found, _, err := l.open()
		l.check(err)
		lost := 0
		for seq, text := range l.entries {
			if _, kept := found[seq]; !kept {
				lost++
			} else if found[seq] != text {
				t.Fatalf("entry %d became %q", seq, found[seq])
			}
		}
		if lost > 1 || salvaged.Kept != len(found) || len(salvaged.Copies) != 1 || l.files()[salvaged.Copies[0]] != before[path] {
			t.Fatalf("salvage lost %d entries, and reports %+v", lost, salvaged)
		}
	})
}

func TestSalvageCountsNoReleasedEntryAsLost(t *testing.T) {
	l := newTestLog(t, 30)
	l.check(l.driver.Truncate(l.next))
	l.append(true, "first", "second")
	l.edit(l.segments()[0], func(data []byte) []byte {
		data[0] ^= 1
		return data
	})
	if salvaged, err := Salvage(l.disk, testDir, 200, 9); err != nil || salvaged.Kept != 2 || salvaged.Lost != 0 {
		t.Errorf("got %+v, %v", salvaged, err)
	}
}

func TestAMissingSegmentIsCorruptionButARemovedOneMayReturn(t *testing.T) {
	l := newTestLog(t, 12)
	all, segments := l.files(), l.segments()
	for _, path := range segments[:len(segments)-1] {
		l.check(l.disk.Remove(path))
		if _, _, err := l.open(); err == nil || !strings.Contains(err.Error(), path+" is corrupt") {
			t.Fatalf("without %s: %v", path, err)
		}
		l.edit(path, func([]byte) []byte { return []byte(all[path]) })
	}
	l.reopen()
	l.check(l.driver.Truncate(l.next))
	clear(l.entries)
	l.edit(segments[0], func([]byte) []byte { return []byte(all[segments[0]]) })
	if l.reopen(); slices.Contains(l.segments(), segments[0]) {
		t.Error("the segment that came back is still there")
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	l := newTestLog(t, 1)
	l.edit(l.segments()[0], func(data []byte) []byte {
		le.PutUint32(data[4:], formatVersion+1)
		le.PutUint32(data[44:], crc32.Checksum(data[:44], castagnoli))
		return data
	})
	if _, _, err := l.open(); err == nil || !strings.Contains(err.Error(), "has log format 2") {
		t.Fatal(err)
	}
}

// Whatever two segments hold, recovery and salvage end without a panic, and a log that opens once opens again.
func FuzzRecovery(f *testing.F) {
	sample := newTestLog(f, 7)
	f.Add([]byte(sample.files()[sample.segments()[0]]), []byte(sample.files()[sample.segments()[1]]), false)
	f.Add([]byte(sample.files()[sample.segments()[0]]), []byte(sample.files()[sample.segments()[1]]), true)
	f.Fuzz(func(t *testing.T, first, second []byte, mendHeaders bool) {
		l := &testLog{TB: t, disk: memoryDisk{afero.NewMemMapFs()}}
		l.check(l.disk.MkdirAll(testDir, 0o750))
		for i, data := range [][]byte{slices.Clone(first), slices.Clone(second)} {
			if mendHeaders && len(data) >= headerSize {
				le.PutUint32(data[44:], crc32.Checksum(data[:44], castagnoli))
			}
			l.edit(fmt.Sprintf(testDir+"/"+segmentName, i+1), func([]byte) []byte { return data })
		}
		found, _, err := l.open()
		if _, damaged := errors.AsType[*CorruptionError](err); damaged {
			if _, err = Salvage(l.disk, testDir, 200, 9); err == nil {
				found, _, err = l.open()
				l.check(err)
			}
		}
		// A mended header may claim anything, so only an honest one must give the same entries again.
		if err == nil && !mendHeaders {
			l.entries = found
			l.reopen()
		}
	})
}
