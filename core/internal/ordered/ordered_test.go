package ordered

import (
	"slices"
	"testing"
)

func TestAWalkIsInOrderAndSkipsWhatChangesMeanwhile(t *testing.T) {
	m := map[int]bool{5: true, 1: true, 4: true, 2: true, 6: true}
	var seen []int
	for key := range All(m) {
		seen = append(seen, key)
		delete(m, 2)
		m[3] = true
		if key == 5 {
			break
		}
	}
	if !slices.Equal(seen, []int{1, 4, 5}) {
		t.Errorf("the walk saw %v", seen)
	}
}
