package golden

import (
	"errors"
	"fmt"
	"hash/fnv"
	"reflect"
	"slices"
)

// filler gives every exported field a value that is not zero. The value follows from the field's path and width,
// so a new field leaves the others as they were, and a change of width shows although gob does not send widths.
// Stored samples depend on these values, so they never change.
type filler struct {
	unsent []string
	used   map[uint64]bool
	// depth counts the enclosing structs of each type. A type that contains itself does so once.
	depth map[reflect.Type]int
	err   error
}

func fill(pointer any, unsent []string) error {
	f := filler{unsent: unsent, used: map[uint64]bool{}, depth: map[reflect.Type]int{}}
	f.fill(reflect.ValueOf(pointer).Elem(), "")
	return f.err
}

func (f *filler) fill(v reflect.Value, path string) {
	if slices.Contains(f.unsent, path) || f.tooDeep(v.Type()) {
		return
	}
	switch kind := v.Kind(); {
	case v.CanInt():
		v.SetInt(int64(f.number(path, v.Type().Bits()-1)))
	case v.CanUint():
		v.SetUint(f.number(path, v.Type().Bits()))
	case kind == reflect.Bool:
		v.SetBool(true)
	case kind == reflect.String:
		v.SetString(fmt.Sprintf("s%x", f.number(path, 24)))
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		v.SetBytes(fmt.Appendf(nil, "b%x", f.number(path, 24)))
	case kind == reflect.Slice:
		v.Set(reflect.Append(v, f.filled(v.Type().Elem(), path+"[]")))
	case kind == reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(f.filled(v.Type().Key(), path+"[key]"), f.filled(v.Type().Elem(), path+"[]"))
	case kind == reflect.Pointer:
		v.Set(f.filled(v.Type().Elem(), path).Addr())
	case kind == reflect.Interface && v.Elem().Kind() == reflect.Pointer:
		f.fill(v.Elem().Elem(), path)
	case kind == reflect.Struct:
		f.fillStruct(v, path)
	default:
		f.err = errors.Join(f.err, fmt.Errorf("cannot fill %s, of type %s", path, v.Type()))
	}
}

func (f *filler) fillStruct(v reflect.Value, path string) {
	f.depth[v.Type()]++
	for field, value := range v.Fields() {
		if field.IsExported() {
			f.fill(value, path+"."+field.Name)
		}
	}
	f.depth[v.Type()]--
}

func (f *filler) filled(t reflect.Type, path string) reflect.Value {
	v := reflect.New(t).Elem()
	f.fill(v, path)
	return v
}

func (f *filler) tooDeep(t reflect.Type) bool {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
		t = t.Elem()
	}
	return f.depth[t] >= 2
}

// number returns one that needs all of the bits, and that no other field has.
func (f *filler) number(path string, bits int) uint64 {
	hash := fnv.New64a()
	top := uint64(1) << (bits - 1)
	for {
		hash.Write([]byte(path + "\n"))
		number := top | hash.Sum64()%top
		if !f.used[number] {
			f.used[number] = true
			return number
		}
	}
}
