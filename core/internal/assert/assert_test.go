package assert

import (
	"fmt"
	"testing"
)

func TestABrokenInvariantPanicsWithItsText(t *testing.T) {
	defer func() {
		const want = "a bug in Carpool broke an invariant: marks grow"
		if got := fmt.Sprint(recover()); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}()
	That(true, "this one holds")
	That(false, "marks grow")
}

func TestAnInvariantThatHoldsAllocatesNothing(t *testing.T) {
	if allocations := testing.AllocsPerRun(10, func() { That(t != nil, "there is a test") }); allocations != 0 {
		t.Errorf("got %v allocations", allocations)
	}
}
