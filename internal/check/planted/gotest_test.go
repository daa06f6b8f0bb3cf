package planted

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const toyTest = `package toy

import (
	"testing"
	"time"
)

func TestAnswer(t *testing.T) {
	switch answer {
	case "right", "also right":
	case "slow":
		t.Error("the answer is wrong")
		time.Sleep(time.Hour)
	case "skipped":
		t.Skip("the answer is wrong")
	default:
		t.Error("the answer is", answer)
	}
}
`

const toyDiff = `
--- a/toy.go
+++ b/toy.go
@@ -1,2 +1,2 @@
 package toy
-var answer = "right"
+var answer = %s
`

// toyRepository has one test, and one patch that gives the answer another value.
func toyRepository(t *testing.T, header, answer string) string {
	t.Helper()
	root := t.TempDir()
	if err := os.MkdirAll(filepath.Join(root, testPatches), 0o750); err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"go.mod":                   "module toy\n",
		"toy.go":                   "package toy\nvar answer = \"right\"\n",
		"toy_test.go":              toyTest,
		testPatches + "/bug.patch": header + fmt.Sprintf(toyDiff, answer),
	} {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o640); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func TestOnlyAFailureForTheNamedReasonCatchesABug(t *testing.T) {
	for _, c := range []struct {
		name, test, answer string
		want               error
	}{
		{"the named failure", "TestAnswer", `"wrong"`, nil},
		{"another failure", "TestAnswer", `"odd"`, errOtherReason},
		{"a pass", "TestAnswer", `"also right"`, errPassed},
		{"a build error", "TestAnswer", `wrong`, errNotBuilt},
		{"a timeout", "TestAnswer", `"slow"`, errTimedOut},
		{"a skip", "TestAnswer", `"skipped"`, errNotRun},
		{"a test that is gone", "TestAns", `"wrong"`, errNotRun},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			bugs, err := ForTests(toyRepository(t, "Fails: . "+c.test+"\nSaying: wrong|Answer\n", c.answer))
			if err != nil {
				t.Fatal(err)
			}
			timeout := time.Minute
			if errors.Is(c.want, errTimedOut) {
				timeout = 200 * time.Millisecond
			}
			line, err := bugs[0].Catch(t.TempDir(), timeout)
			if !errors.Is(err, c.want) || err == nil && !strings.HasSuffix(line, "the answer is wrong") {
				t.Errorf("got %q and %v, want %v", line, err, c.want)
			}
		})
	}
}

func TestAPatchMustNameItsTestAndTheReason(t *testing.T) {
	for _, header := range []string{"Fails: . TestAnswer\n", "Fails: TestAnswer\nSaying: wrong\n", "Fails: . TestAnswer\nSaying: (\n"} {
		if _, err := ForTests(toyRepository(t, header, `"wrong"`)); err == nil || !strings.Contains(err.Error(), "bug.patch") {
			t.Errorf("%q: got %v, want an error that names the patch", header, err)
		}
	}
}
