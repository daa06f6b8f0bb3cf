// Package assert stops the process when the core finds one of its own invariants broken. It is on in production:
// a restart recovers from the logs, while going on could acknowledge or delete the wrong thing.
//
// Only a bug in the program may fail an assertion. Whatever a client, a disk or the network can cause is an error.
package assert

// That panics unless holds. The invariant is a constant that says what should be true, so a call costs one branch.
func That(holds bool, invariant string) {
	if !holds {
		panic(broken(invariant))
	}
}

type broken string

func (b broken) Error() string { return "a bug in Carpool broke an invariant: " + string(b) }
