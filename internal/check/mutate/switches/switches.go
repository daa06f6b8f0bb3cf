// Package switches is what mutated code calls. Only the mutate command's overlay imports it into the product.
//
// Each mutant has a number, and a process has at most one switched on. A mutant is reached when switching it on would
// have made the code take another step.
package switches

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"sync/atomic"
)

// The environment variables that a mutated program reads.
const (
	// Active is the number of the mutant to switch on. They count from 1.
	Active = "CARPOOL_MUTANT"
	// ReachedFile makes the program list there the mutants that it reaches.
	ReachedFile = "CARPOOL_MUTANTS_REACHED"
)

var (
	active, _   = strconv.Atoi(os.Getenv(Active))
	reachedFile = os.Getenv(ReachedFile)

	reached [1 << 14]atomic.Bool
)

// On reports whether a mutant is switched on.
func On(mutant int) bool {
	if reachedFile != "" && !reached[mutant].Load() {
		record(mutant)
	}
	return mutant == active
}

// record writes at once, since a test binary offers no hook at its end.
func record(mutant int) {
	reached[mutant].Store(true)
	file, err := os.OpenFile(reachedFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		panic(err)
	}
	defer file.Close()
	if _, err := fmt.Fprintln(file, mutant); err != nil {
		panic(err)
	}
}

// TakeReached returns the mutants that were reached since it was last called.
func TakeReached() (taken []int) {
	for mutant := range reached {
		if reached[mutant].Load() {
			reached[mutant].Store(false)
			taken = append(taken, mutant)
		}
	}
	return taken
}

// Less is a < b, and a <= b in the mutant.
func Less[T cmp.Ordered](mutant int, a, b T) bool { return a < b || a == b && On(mutant) }

// AtMost is a <= b, and a < b in the mutant.
func AtMost[T cmp.Ordered](mutant int, a, b T) bool { return a < b || a == b && !On(mutant) }

// Greater is a > b, and a >= b in the mutant.
func Greater[T cmp.Ordered](mutant int, a, b T) bool { return Less(mutant, b, a) }

// AtLeast is a >= b, and a > b in the mutant.
func AtLeast[T cmp.Ordered](mutant int, a, b T) bool { return AtMost(mutant, b, a) }

// Call1 makes a call, which the mutant leaves out and takes for a success.
func Call1(mutant int, call func() error) error {
	if On(mutant) {
		return nil
	}
	return call()
}

// Call2 is Call1 for a call that also returns a count, as a write does.
func Call2(mutant int, call func() (int, error)) (int, error) {
	if On(mutant) {
		return 0, nil
	}
	return call()
}

// Early0 returns the callback. The mutant runs it now instead.
func Early0(mutant int, callback func()) func() {
	if callback == nil || !On(mutant) {
		return callback
	}
	callback()
	return func() {}
}

// Early1 is Early0 for a callback that takes an error. The mutant reports a success.
func Early1(mutant int, callback func(error)) func(error) {
	if callback == nil || !On(mutant) {
		return callback
	}
	callback(nil)
	return func(error) {}
}

// Early2 is Early1 for a callback that also takes a result.
func Early2[T any](mutant int, callback func(T, error)) func(T, error) {
	if callback == nil || !On(mutant) {
		return callback
	}
	var nothing T
	callback(nothing, nil)
	return func(T, error) {}
}
