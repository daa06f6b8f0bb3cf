package background

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestErrorsAndPanicsReachTheCaller(t *testing.T) {
	if err := Queries.Run(func() error { return io.EOF }); !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
	defer func() {
		if cause := fmt.Sprint(recover()); !strings.Contains(cause, "a bug") || !strings.Contains(cause, "background_test.go") {
			t.Errorf("the panic has no cause or no place: %s", cause)
		}
	}()
	_ = Queries.Run(func() error { panic("a bug") })
}
