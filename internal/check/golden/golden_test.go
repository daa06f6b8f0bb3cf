package golden

import (
	"bytes"
	"encoding/gob"
	"errors"
	"strings"
	"testing"
)

func compare[T any](stored ...sample) (sample, error) {
	return Message[T]{
		Encode: func(value T) ([]byte, error) {
			var encoded bytes.Buffer
			err := gob.NewEncoder(&encoded).Encode(value)
			return encoded.Bytes(), err
		},
		Decode: func(encoded []byte) (value T, err error) {
			err = gob.NewDecoder(bytes.NewReader(encoded)).Decode(&value)
			return value, err
		},
	}.compare(stored)
}

type (
	released  struct{ A, B uint32 }
	reordered struct{ B, A uint32 }
	grown     struct{ New, A, B uint32 }
	renamed   struct{ A, C uint32 }
	removed   struct{ A uint32 }
	narrowed  struct{ A, B uint16 }
	widened   struct{ A, B uint64 }
	signed    struct{ A, B int32 }
)

func TestOnlyCompatibleChangesPass(t *testing.T) {
	first, err := compare[released]()
	if !errors.Is(err, errNoSample) {
		t.Fatalf("a message without a sample: %v", err)
	}
	if _, err := compare[reordered](first); err != nil {
		t.Errorf("another type with the same fields: %v", err)
	}
	second, err := compare[grown](first)
	if !errors.Is(err, errNoSample) {
		t.Errorf("a new field without a sample: %v", err)
	}
	if _, err := compare[grown](first, second); err != nil {
		t.Errorf("a new field with a sample: %v", err)
	}
	for name, changed := range map[string]func(...sample) (sample, error){
		"renamed": compare[renamed], "removed": compare[removed], "narrowed": compare[narrowed],
		"widened": compare[widened], "signed": compare[signed],
	} {
		own, _ := changed()
		_, err := changed(first, own)
		if err == nil || !strings.Contains(err.Error(), "renamed, retyped or removed") {
			t.Errorf("a %s field: %v", name, err)
		}
	}
}

func TestStoredBytesMustDecodeToTheStoredFields(t *testing.T) {
	damaged, _ := compare[released]()
	damaged.encoded[len(damaged.encoded)-2]++
	_, err := compare[released](damaged)
	if err == nil || !strings.Contains(err.Error(), "was decoded as") {
		t.Errorf("got %v", err)
	}
}
