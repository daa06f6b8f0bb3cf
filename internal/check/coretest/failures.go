package coretest

import (
	"errors"
	"iter"
	"slices"
	"strings"
	"testing"
)

// ErrInjected is what a Failure gives.
var ErrInjected = errors.New("the test made this call fail")

// Failure is one of the disk calls that some work makes.
type Failure struct {
	// Call is the one that failed, once During has run.
	Call string

	t      testing.TB
	number int
}

// EachFailure yields a failure of the first call, then of the second, and so on. The last finds no call left to fail.
func EachFailure(t testing.TB) iter.Seq[*Failure] {
	return func(yield func(*Failure) bool) {
		for number := 0; ; number++ {
			f := &Failure{t: t, number: number}
			if !yield(f) || f.Call == "" {
				return
			}
		}
	}
}

// During runs work with the call failing. It must report that, unless the call starts with one of the forgivable prefixes.
func (f *Failure) During(disk *Disk, work func() error, forgivable ...string) error {
	f.t.Helper()
	failed := disk.FailCall(f.number, ErrInjected)
	err := work()
	disk.Before = nil
	f.Call = *failed
	mayPass := f.Call == "" || slices.ContainsFunc(forgivable, func(prefix string) bool { return strings.HasPrefix(f.Call, prefix) })
	if !errors.Is(err, ErrInjected) && (err != nil || !mayPass) {
		f.t.Fatalf("call %d, %q, was made to fail, and the result was %v", f.number, f.Call, err)
	}
	return err
}
