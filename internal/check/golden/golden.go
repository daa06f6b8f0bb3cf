// Package golden holds the messages between nodes to the bytes that earlier releases sent.
//
// A package's samples are in its testdata/golden.txt, which only grows. Each has a name, the bytes in hex, and
// the fields that those bytes hold. gob numbers types in the order in which a process first uses them, so two
// encodings are compared by their fields, and not byte for byte.
package golden

import (
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var add = flag.Bool("add-samples", false, "append the missing samples to testdata/golden.txt")

var errNoSample = errors.New("no sample has all of today's fields; add one with -add-samples")

// Message is one kind of message, with the code that sends and receives it.
type Message[T any] struct {
	Name string
	// Value is the start of the sample. Its interfaces must hold pointers; all else is filled in.
	Value  T
	Encode func(T) ([]byte, error)
	Decode func([]byte) (T, error)
	// HeaderBytes come before the gob stream.
	HeaderBytes int
	// Unsent are the paths of fields that are always empty on the wire, such as ".Tables[].Table".
	Unsent []string
}

type sample struct {
	encoded []byte
	fields  []string
}

// Samples are those of one package.
type Samples struct {
	t       *testing.T
	path    string
	byName  map[string][]sample
	checked map[string]bool
}

// Open reads the package's samples. The test fails if it ends without having checked each of them.
func Open(t *testing.T) *Samples {
	t.Helper()
	s := &Samples{t: t, path: filepath.Join("testdata", "golden.txt"), checked: map[string]bool{}}
	text, err := os.ReadFile(s.path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		t.Fatal(err)
	}
	s.byName, err = parse(string(text))
	if err != nil {
		t.Fatalf("%s: %v", s.path, err)
	}
	t.Cleanup(func() {
		for name := range s.byName {
			if !s.checked[name] {
				t.Errorf("%s has a sample, but is no longer a message", name)
			}
		}
	})
	return s
}

// Checked reports whether Check was given a message of this name.
func (s *Samples) Checked(name string) bool { return s.checked[name] }

// Check fails the test if a field of any stored sample is now sent or received differently, or if no sample has
// all of the message's fields.
func Check[T any](s *Samples, message Message[T]) {
	s.t.Helper()
	s.checked[message.Name] = true
	today, err := message.compare(s.byName[message.Name])
	if errors.Is(err, errNoSample) && *add {
		err = s.append(message.Name, today)
	}
	if err != nil {
		s.t.Errorf("%s: %v", message.Name, err)
	}
}

// compare also returns the sample that today's code makes.
func (m Message[T]) compare(stored []sample) (sample, error) {
	if err := fill(&m.Value, m.Unsent); err != nil {
		return sample{}, err
	}
	today, err := m.sampleOf(m.Value)
	if err != nil {
		return today, err
	}
	complete := false
	for _, old := range stored {
		for _, field := range old.fields {
			if !slices.Contains(today.fields, field) {
				return today, fmt.Errorf("a field was renamed, retyped or removed: %s", field)
			}
		}
		received, err := m.receive(old)
		if err != nil {
			return today, err
		}
		complete = complete || reflect.DeepEqual(received, m.Value)
	}
	if !complete {
		return today, errNoSample
	}
	return today, nil
}

// receive decodes a stored sample, and checks that the value has the sample's fields and no others.
func (m Message[T]) receive(old sample) (T, error) {
	received, err := m.Decode(old.encoded)
	if err != nil {
		return received, fmt.Errorf("a stored sample cannot be decoded: %w", err)
	}
	again, err := m.sampleOf(received)
	if err == nil && !slices.Equal(again.fields, old.fields) {
		err = fmt.Errorf("a stored sample was decoded as %q, and holds %q", again.fields, old.fields)
	}
	return received, err
}

func (m Message[T]) sampleOf(value T) (sample, error) {
	encoded, err := m.Encode(value)
	if err != nil {
		return sample{}, err
	}
	fields, err := fieldsOf(encoded[m.HeaderBytes:])
	return sample{encoded, fields}, err
}

func parse(text string) (map[string][]sample, error) {
	byName := map[string][]sample{}
	for block := range strings.SplitSeq(text, "\n\n") {
		if strings.TrimSpace(block) == "" {
			continue
		}
		lines := strings.Split(strings.TrimSpace(block), "\n")
		name := lines[0]
		if len(lines) < 2 {
			return nil, fmt.Errorf("%s has no bytes", name)
		}
		encoded, err := hex.DecodeString(lines[1])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		byName[name] = append(byName[name], sample{encoded, lines[2:]})
	}
	return byName, nil
}

func (s *Samples) append(name string, added sample) error {
	if err := os.MkdirAll(filepath.Dir(s.path), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	lines := append([]string{name, hex.EncodeToString(added.encoded)}, added.fields...)
	_, err = fmt.Fprintf(file, "\n%s\n", strings.Join(lines, "\n"))
	return errors.Join(err, file.Close())
}
