package block

import (
	"bytes"
	"encoding/binary"
	"testing"
)

func TestVarintsAreThoseOfTheStandardLibrary(t *testing.T) {
	for shift := range 64 {
		for _, n := range []int64{1<<shift - 1, 1 << shift, -1 << shift, -1<<shift - 1, 0x5a3c96e17b24d8f3 >> shift} {
			want := binary.AppendVarint(nil, n)
			for _, room := range []int{0, 7, 8, 16} {
				if got := appendVarint(make([]byte, 0, room), n); !bytes.Equal(got, want) {
					t.Fatalf("%d is written as %x, want %x", n, got, want)
				}
			}
			for _, after := range []byte{0, 0x7f, 0xff} {
				read, length := shortUvarint(binary.LittleEndian.Uint64(append(want, bytes.Repeat([]byte{after}, 8)...)))
				if len(want) > 8 && length != 0 || len(want) <= 8 && (length != len(want) || unzigzag(read) != n) {
					t.Fatalf("%x is read as %d in %d bytes, want %d", want, unzigzag(read), length, n)
				}
			}
		}
	}
}
