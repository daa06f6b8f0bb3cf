package frontend

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"testing"

	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func TestAnExpiredLabelLeavesNothingInMemory(t *testing.T) {
	book := newLabelBook()
	for i := range 4 {
		book.add(label{name: fmt.Sprint(i % 3), txn: net.TxnID(i), twoPhase: i%2 == 0})
	}
	for range 4 {
		book.expireOldest()
	}
	coretest.Equal(t, "entries in its indexes", len(book.newest)+len(book.byTxn), 0)
}

func TestWhatALaterReleaseWroteIsRefusedByName(t *testing.T) {
	_, _, err := readEntry([]byte{entryFormat, 0, 0, 99})
	coretest.Says(t, err, "of kind 99")
	image := append([]byte(imageMagic), imageFormat+1)
	_, err = ReadImage("image", binary.LittleEndian.AppendUint32(image, crc32.Checksum(image, castagnoli)))
	coretest.Says(t, err, fmt.Sprint("has format ", imageFormat+1))
}

func TestClaimsOverlapIfTheyShareAVersionOfOneTable(t *testing.T) {
	for other, want := range map[claim]bool{{1, 1, 2}: false, {1, 1, 3}: true, {1, 5, 6}: true, {1, 6, 7}: false, {2, 3, 5}: false} {
		coretest.Equal(t, fmt.Sprint(other), claim{1, 3, 5}.overlaps(other), want)
	}
}
