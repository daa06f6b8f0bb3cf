// Package property runs property tests from a fixed seed, so that a run can be repeated. To search further, give
// -rapid.seed=0, which takes a random one.
package property

import (
	"flag"
	"testing"

	"pgregory.net/rapid"
)

func init() {
	// The command line is read later, and overrides this.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
}

// Check fails the test if it finds inputs for which holds does.
func Check(t *testing.T, holds func(*rapid.T)) {
	t.Helper()
	rapid.Check(t, holds) //nolint:forbidigo // This is the one caller.
}
