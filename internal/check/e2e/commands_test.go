package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAStartThatCannotWorkSaysWhy(t *testing.T) {
	running := Start(t)
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		flags []string
		want  string
	}{
		{[]string{"--role", "backend"}, "needs a cluster_token"},
		{[]string{"--role", "frontend"}, "needs a cluster_token"},
		{[]string{"--http-addr", running.HTTPAddr}, "address already in use"},
		{[]string{"--mysql-addr", "9030"}, "HOST:PORT"},
		{[]string{"--data-dir", running.DataDir}, running.DataDir},
		{[]string{"--data-dir", file}, file},
		{[]string{"--set", "group_commit_wal_path=" + file}, file},
		{[]string{"--set", "time_zone=Mars/Olympus"}, "Mars/Olympus"},
		{[]string{"--set", "tls_cert_file=" + file, "--set", "tls_key_file=" + file}, "tls_cert_file"},
		{[]string{"--config", file + ".missing"}, "no such file"},
	} {
		isolated := []string{"serve", "--data-dir", t.TempDir(), "--mysql-addr", "127.0.0.1:0", "--http-addr", "127.0.0.1:0"}
		output, err := Run(t, append(isolated, c.flags...)...)
		if err == nil || !strings.Contains(output, c.want) || strings.Contains(output, "goroutine") {
			t.Errorf("%v: got %v, want a failure with %q:\n%s", c.flags, err, c.want, output)
		}
	}
	running.Expect(t, "SELECT 1", "1")
}

func TestVersionAndMisspeltCommands(t *testing.T) {
	if output, err := Run(t, "version"); err != nil || !strings.HasPrefix(output, "carpool ") {
		t.Errorf("version: %v: %s", err, output)
	}
	for _, arguments := range [][]string{{"wal", "verfy"}, {"wal"}, {"backup"}, {"wal", "verify", "--data-dir", filepath.Join(t.TempDir(), "typo")}} {
		if output, err := Run(t, arguments...); err == nil {
			t.Errorf("%v succeeded: %s", arguments, output)
		}
	}
}

// readTree returns the content of each file under dir.
func readTree(t *testing.T, dir string) map[string][]byte {
	t.Helper()
	files := map[string][]byte{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path], err = os.ReadFile(path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestAFlippedWALBitIsNamedAndSalvageKeepsTheRest(t *testing.T) {
	s := startWithTable(t, "PROPERTIES ("+oneHour+")")
	for k := range 5 {
		mustLoad(t, s, fmt.Sprintf("%d\tpayload-%d", k, k), "group_commit: async_mode")
	}
	s.Kill(t)
	wal := func(tool string) (string, error) { return Run(t, "wal", tool, "--data-dir", s.DataDir) }
	for _, tool := range []string{"verify", "dump"} {
		if output, err := wal(tool); err != nil || output == "" {
			t.Fatalf("%s of a sound WAL: %v: %s", tool, err, output)
		}
	}

	walDir, segment := filepath.Join(s.DataDir, "wal"), ""
	damaged := readTree(t, walDir)
	for path, content := range damaged {
		if at := bytes.Index(content, []byte("payload-2")); at >= 0 {
			content[at] ^= 1
			if err := os.WriteFile(path, content, 0o600); err != nil {
				t.Fatal(err)
			}
			segment = filepath.Base(path)
		}
	}
	if segment == "" {
		t.Fatal("the third load is not in the WAL")
	}

	s.Launch(t)
	if s.Await(t) == nil {
		t.Fatal("the server started on a damaged WAL")
	}
	expectText(t, s.Log, segment, "offset", "wal salvage")
	output, err := wal("verify")
	if err == nil {
		t.Error("verify passed a damaged WAL")
	}
	expectText(t, output, segment, "offset")
	if !maps.EqualFunc(damaged, readTree(t, walDir), bytes.Equal) {
		t.Error("the damaged WAL was changed before salvage")
	}

	for _, tool := range []string{"salvage", "verify"} {
		if output, err := wal(tool); err != nil {
			t.Fatalf("%s: %v: %s", tool, err, output)
		}
	}
	s.Restart(t)
	expectStored(t, s, "0,payload-0;1,payload-1;3,payload-3;4,payload-4")
}
