package golden

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// The numbers of gob's own types, from the documentation of encoding/gob.
const (
	boolID      = 1
	intID       = 2
	uintID      = 3
	bytesID     = 5
	stringID    = 6
	interfaceID = 8
)

// definition is a type as a gob stream describes it: a slice has an elem, a map a key too, and a struct neither.
type definition struct {
	key, elem int64
	names     []string
	types     []int64
}

// stream reads gob by the definitions in it, and knows no Go type. After an error every read gives zero.
type stream struct {
	*bytes.Reader
	definitions map[int64]definition
	fields      []string
	err         error
}

// fieldsOf lists the fields of one encoded value that are not zero, each with its path, type and value, sorted.
func fieldsOf(encoded []byte) ([]string, error) {
	s := stream{Reader: bytes.NewReader(encoded), definitions: map[int64]definition{}}
	s.uint() // The message's length.
	s.value(s.typeID(), "")
	if s.err == nil && s.Len() > 0 {
		s.err = errors.New("bytes follow the value")
	}
	slices.Sort(s.fields)
	return s.fields, s.err
}

// typeID reads the definitions that come before a value, and returns the value's type.
func (s *stream) typeID() int64 {
	id := s.int()
	for id < 0 {
		s.definitions[-id] = s.definition()
		s.uint() // The next message's length.
		id = s.int()
	}
	return id
}

// definition reads a wireType.
func (s *stream) definition() (d definition) {
	const sliceType, structType, mapType = 1, 2, 3
	s.eachField(func(kind int) {
		s.eachField(func(field int) {
			switch {
			case field == 0:
				s.nameAndID() // A type's name is no part of the protocol.
			case kind == sliceType, kind == mapType && field == 2:
				d.elem = s.int()
			case kind == mapType:
				d.key = s.int()
			case kind == structType:
				for range s.uint() {
					name, id := s.nameAndID()
					d.names = append(d.names, name)
					d.types = append(d.types, id)
				}
			default:
				s.err = errors.New("arrays are not supported")
			}
		})
	})
	return d
}

func (s *stream) nameAndID() (name string, id int64) {
	s.eachField(func(field int) {
		if field == 0 {
			name = s.string()
		} else {
			id = s.int()
		}
	})
	return name, id
}

func (s *stream) value(id int64, path string) {
	d, defined := s.definitions[id]
	switch {
	case id == boolID:
		note(s, path, "bool", s.uint() != 0)
	case id == intID:
		note(s, path, "int", s.int())
	case id == uintID:
		note(s, path, "uint", s.uint())
	case id == bytesID:
		note(s, path, "bytes", s.string())
	case id == stringID:
		note(s, path, "string", s.string())
	case id == interfaceID:
		note(s, path, "interface", s.string())
		concrete := s.typeID()
		s.uint() // The value's length.
		s.value(concrete, path)
	case !defined:
		s.err = errors.Join(s.err, fmt.Errorf("%s has the unsupported type %d", path, id))
	case d.elem != 0:
		for range s.uint() {
			if d.key != 0 {
				s.value(d.key, path+"[key]")
			}
			s.value(d.elem, path+"[]")
		}
	default:
		s.eachField(func(field int) { s.value(d.types[field], path+"."+d.names[field]) })
	}
}

func note[T comparable](s *stream, path, kind string, value T) {
	var zero T
	if value != zero {
		s.fields = append(s.fields, fmt.Sprintf("%s %s %v", path, kind, value))
	}
}

// eachField calls read with the number of each field of a struct that was sent.
func (s *stream) eachField(read func(field int)) {
	field := -1
	for delta := s.uint(); delta != 0; delta = s.uint() {
		field += int(delta)
		read(field)
	}
}

func (s *stream) take(count uint64) []byte {
	taken := make([]byte, count)
	if s.err == nil {
		_, s.err = io.ReadFull(s, taken)
	}
	return taken
}

func (s *stream) uint() (number uint64) {
	first := s.take(1)[0]
	if first < 0x80 {
		return uint64(first)
	}
	for _, next := range s.take(uint64(-first)) {
		number = number<<8 | uint64(next)
	}
	return number
}

func (s *stream) int() int64 {
	number := s.uint()
	if number&1 != 0 {
		return ^int64(number >> 1)
	}
	return int64(number >> 1)
}

func (s *stream) string() string { return string(s.take(s.uint())) }
