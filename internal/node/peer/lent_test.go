package peer

import "testing"

func TestANameThatIsTakenBackLeavesNothingInMemory(t *testing.T) {
	p := &Peer{lent: map[string]func(){"name": func() {}}}
	p.takeNameBack("name")
	if len(p.lent) > 0 {
		t.Error("the name is still listed")
	}
}
