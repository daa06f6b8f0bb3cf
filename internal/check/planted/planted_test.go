//go:build planted

package planted

import (
	"testing"
	"time"
)

func TestEachPlantedBugFailsItsTest(t *testing.T) {
	bugs, err := ForTests("../../..")
	if err != nil || len(bugs) == 0 {
		t.Fatalf("found %d planted bugs: %v", len(bugs), err)
	}
	for _, bug := range bugs {
		t.Run(bug.Name, func(t *testing.T) {
			t.Parallel()
			line, err := bug.Catch(t.TempDir(), 5*time.Minute)
			if err != nil {
				t.Fatalf("%s in %s: %v", bug.Test.Name, bug.Test.Package, err)
			}
			t.Logf("%s: %s", bug.Test.Name, line)
		})
	}
}
