package background

import (
	"runtime"
	"sync"
	"testing"
)

func TestOnlyBackgroundWorkHasALowerPriority(t *testing.T) {
	usual, err := threadNiceness()
	if err != nil {
		t.Fatal(err)
	}
	expect := func(want int) {
		if got, err := threadNiceness(); err != nil || got != want {
			t.Errorf("the niceness is %d (%v), want %d", got, err, want)
		}
	}
	var callers sync.WaitGroup
	for i := range 20 {
		pool := []Pool{Queries, Merges}[i%2]
		callers.Go(func() {
			for range 20 {
				_ = pool.Run(func() error {
					runtime.Gosched()
					expect(min(usual+pool.niceness, 19))
					return nil
				})
				expect(usual)
			}
		})
	}
	callers.Wait()
}
