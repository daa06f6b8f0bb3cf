package model

import (
	"fmt"
	"math"
)

// Kind says what an operation asks for.
type Kind uint8

// The kinds. A two-phase load is a Write that spans the call that commits it.
const (
	Write Kind = iota
	Read
	Flush
	Truncate
	Delete
)

// Input is a client's request.
type Input struct {
	Kind Kind
	// Load names the rows of a Write. A resend under the same label has the same Load, and labels are
	// taken to be kept for ever. A resend without a label may be stored again, so it is a new Load.
	Load  uint64
	Label string // Only for display, since Load already says which writes are the same.
	Async bool   // The reply to this Write promises that it is accepted, but not that it is visible.
	// A Delete removes the loads that leave the remainder Load when divided by Modulus. An Async one, as of a
	// retention, does not wait for the loads that are not yet visible.
	Modulus uint64
}

// Matches reports whether a Delete removes a load.
func (i Input) Matches(load uint64) bool { return load%i.Modulus == i.Load }

// Outcome is what a reply says about its request.
type Outcome uint8

// The outcomes.
const (
	Unknown     Outcome = iota // It may take effect at any time after its call, or never.
	Done                       // It succeeded. For a Write, this very request stored the load.
	LabelExists                // Another Write stored the load: "Label Already Exists" with FINISHED.
	Refused                    // It had no effect. This includes a used label that is not FINISHED.
)

// Output is a reply.
type Output struct {
	Outcome Outcome
	Loads   []uint64 // What a Read saw, in the table's order.
	Version uint64   // The version that a Read saw, or zero if it was not told.
}

// Operation is a request and its reply, with the times of both on one counter.
type Operation struct {
	Client int
	Input
	Output
	Call, Return int64
}

// Never is later than any time.
const Never = math.MaxInt64

// Deadline returns the time by which the operation has had its effect, if it has any.
func (o Operation) Deadline() int64 {
	if o.Outcome == Unknown {
		return Never
	}
	return o.Return
}

// String describes the operation in a few words, leaving out the middle of a long read.
func (o Operation) String() string {
	text := [...]string{"write", "read", "flush", "truncate", "delete"}[o.Kind]
	if o.Kind == Delete {
		text = fmt.Sprintf("delete of loads %d modulo %d", o.Load, o.Modulus)
	}
	if o.Kind == Write {
		text = fmt.Sprint(text, " ", o.Load)
		if o.Async {
			text = "async " + text
		}
		if o.Label != "" {
			text += fmt.Sprintf(" as %q", o.Label)
		}
	}
	if o.Outcome != Done {
		return text + [...]string{Unknown: ": unknown", LabelExists: ": label exists", Refused: ": refused"}[o.Outcome]
	}
	if count := len(o.Loads); count > 8 {
		text += fmt.Sprintf(" %v, %d more, %v", o.Loads[:2], count-6, o.Loads[count-4:])
	} else if o.Kind == Read {
		text += fmt.Sprint(" ", o.Loads)
	}
	if o.Version != 0 {
		text += fmt.Sprint(" at version ", o.Version)
	}
	return text
}
