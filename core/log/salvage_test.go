package log

import (
	"bytes"
	"strings"
	"testing"
)

func (l *testLog) damageNewestHeader() {
	segments := l.segments()
	l.edit(segments[len(segments)-1], func(data []byte) []byte {
		data[0]++
		return data
	})
}

func (l *testLog) salvageAndReopen() {
	l.Helper()
	_, err := Salvage(l.disk, testDir, 200, 9)
	l.check(err)
	l.reopen()
}

func TestRepeatedRowsDoNotPassForRecordsWhenTheSaltIsLost(t *testing.T) {
	l := newTestLog(t, 0)
	// Each 24 bytes read as the head of an empty record of segment 1.
	row := "rows" + "\x00\x00\x00\x00" + "\x01\x00\x00\x00" + "of the table"
	l.append(true, strings.Repeat(row, 3))
	l.damageNewestHeader()
	l.salvageAndReopen()
}

func TestATornTailDoesNotDisplaceLaterEntriesWhenTheHeaderThatDisownsItIsLost(t *testing.T) {
	l := newTestLog(t, 1)
	l.append(true, "torn", "whole, but never acknowledged")
	l.edit(l.segments()[0], func(data []byte) []byte { return bytes.Replace(data, []byte("torn"), []byte("\x00\x00\x00\x00"), 1) })
	delete(l.entries, 2)
	delete(l.entries, 3)
	l.reopen()
	l.append(true, "second")
	l.append(true, "third")
	l.damageNewestHeader()
	l.salvageAndReopen()
}

func TestALoneTornRecordIsNotTakenForWholeWhenTheHeaderIsDamaged(t *testing.T) {
	l := newTestLog(t, 0)
	l.append(true, "torn in the middle")
	l.edit(l.segments()[0], func(data []byte) []byte { return bytes.Replace(data, []byte("middle"), make([]byte, 6), 1) })
	delete(l.entries, 1)
	l.damageNewestHeader()
	l.salvageAndReopen()
}

func TestALoneRecordSurvivesDamageToAnyByteOfItsHeader(t *testing.T) {
	for offset := range headerSize {
		l := newTestLog(t, 1)
		l.edit(l.segments()[0], func(data []byte) []byte {
			data[offset]++
			return data
		})
		l.salvageAndReopen()
	}
}
