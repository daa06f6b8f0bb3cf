package sample

import (
	"slices"
	"testing"
)

func TestTheReplyFollowsTheSync(t *testing.T) {
	store(10)
	if !slices.Equal(steps[:2], []string{"synced", "replied"}) {
		t.Fatal(steps)
	}
}

func TestDrainingEnds(*testing.T) { drain(0) }
