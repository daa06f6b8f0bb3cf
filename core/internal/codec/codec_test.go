package codec

import (
	"errors"
	"io"
	"strings"
	"testing"
)

func TestFieldsReadBackAndEveryCutOrExtraByteIsAnError(t *testing.T) {
	whole := AppendBytes(AppendBytes(AppendUints(nil, 1, 300, Bit(true), Bit(false)), ""), "text")
	read := func(data []byte) (bool, error) {
		r := NewReader(data, "entry", 1)
		same := r.Uint() == 300 && r.Uint() == 1 && r.Uint() == 0 && r.Bytes() == nil && string(r.Bytes()) == "text"
		return same, r.Close()
	}
	if same, err := read(whole); !same || err != nil {
		t.Fatalf("same=%v, %v", same, err)
	}
	for length := range whole {
		if _, err := read(whole[:length]); err == nil {
			t.Errorf("the first %d bytes passed for the whole", length)
		}
	}
	if _, err := read(append(whole, 0)); err == nil {
		t.Error("an extra byte passed")
	}
}

func TestAReaderKeepsItsFirstErrorAndThenGivesZeros(t *testing.T) {
	r := NewReader([]byte{1, 7, 7}, "entry", 1)
	r.Fail(io.ErrClosedPipe)
	if r.Uint() != 0 || r.Text() != "" || !errors.Is(r.Close(), io.ErrClosedPipe) {
		t.Errorf("the reader went on, and ended with %v", r.Close())
	}
}

func TestANewerFormatIsNamed(t *testing.T) {
	if err := NewReader([]byte{2}, "entry", 1).Close(); err == nil || !strings.Contains(err.Error(), "entry has format 2") {
		t.Errorf("got %v", err)
	}
}
