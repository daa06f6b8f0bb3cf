package folder

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

const someName = "20260102T030405.000000Z"

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestAManifestCannotNameAnotherFile(t *testing.T) {
	f := Folder{Disk: fs.OS(), Dir: t.TempDir(), Progress: io.Discard, Now: time.Now}
	state := file{Path: someName + stateSuffix}
	rowset := file{Path: "files/t1-n1-e1-1-0000abcd.parquet"}
	for _, path := range []string{"../outside", f.locate(state.Path), "files/../" + rowset.Path, rowset.Path + "\n", "\x1b[2J", ""} {
		for _, m := range []manifest{{file{Path: path}, []file{rowset}}, {state, []file{{Path: path}, rowset}}} {
			if err := f.writeManifest(someName, m); err != nil {
				t.Fatal(err)
			}
			_, err := f.Verify(Choice{})
			expectError(t, err, "is not the path of a backup's")
			if err != nil && strings.ContainsAny(err.Error(), "\x1b\n") {
				t.Errorf("the error has a control character: %q", err)
			}
		}
	}
	_, err := membersOf(nil, []*net.Rowset{{Name: "../t1-n1-e1-1"}})
	expectError(t, err, "is not the name of a rowset")
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	_, err := parseManifest([]byte(`{"format": 2, "sha256": ["of another shape"]}`))
	expectError(t, err, "has format 2")
}
