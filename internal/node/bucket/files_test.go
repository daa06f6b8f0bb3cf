package bucket_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	iofs "io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/node/bucket"
)

// large takes two parts of an upload.
const large = 9 << 20

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func writing(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

func expectNames(t *testing.T, files core.Files, want ...string) {
	t.Helper()
	if names, err := files.List(); err != nil || !slices.Equal(names, want) {
		t.Fatalf("got the names %q, %v; want %q", names, err, want)
	}
}

func expectContents(t *testing.T, files core.Files, name string, want []byte) {
	t.Helper()
	if data, err := files.Read(name); err != nil || !bytes.Equal(data, want) {
		t.Fatalf("%s: got %d bytes, %v; want another %d", name, len(data), err, len(want))
	}
}

// testFiles is what every core.Files must do.
func testFiles(t *testing.T, open func(*testing.T) core.Files) {
	run := func(name string, test func(*testing.T, core.Files)) {
		t.Run(name, func(t *testing.T) {
			files := open(t)
			expectNames(t, files)
			test(t, files)
		})
	}
	run("a file of any size replaces the last", func(t *testing.T, files core.Files) {
		for _, size := range []int{1, large, 0} {
			check(t, files.Write("a", writing(noise(size))))
			expectContents(t, files, "a", noise(size))
		}
		expectNames(t, files, "a")
	})
	run("names are sorted and removed one by one", func(t *testing.T, files core.Files) {
		for _, name := range []string{"é +%&?", "ab", "a"} {
			check(t, files.Write(name, writing([]byte(name))))
		}
		expectNames(t, files, "a", "ab", "é +%&?")
		check(t, files.Remove("a"))
		check(t, files.Remove("a"))
		expectNames(t, files, "ab", "é +%&?")
		expectContents(t, files, "é +%&?", []byte("é +%&?"))
		if _, err := files.Read("a"); !errors.Is(err, iofs.ErrNotExist) {
			t.Errorf("got %v", err)
		}
	})
	run("a failed write leaves nothing", func(t *testing.T, files core.Files) {
		check(t, files.Write("old", writing([]byte("old"))))
		for name, size := range map[string]int{"old": 10, "new": large} {
			err := files.Write(name, func(w io.Writer) error { return errors.Join(writing(noise(size))(w), io.ErrNoProgress) })
			if !errors.Is(err, io.ErrNoProgress) {
				t.Errorf("got %v", err)
			}
		}
		expectContents(t, files, "old", []byte("old"))
		expectNames(t, files, "old")
	})
	run("an unfinished file is listed and removable but not readable", func(t *testing.T, files core.Files) {
		_ = files.Write("a", func(w io.Writer) error {
			check(t, writing(noise(large))(w))
			expectNames(t, files, "a")
			if _, err := files.Read("a"); !errors.Is(err, iofs.ErrNotExist) {
				t.Errorf("got %v", err)
			}
			check(t, files.Remove("a"))
			expectNames(t, files)
			return io.ErrNoProgress
		})
	})
}

func TestFilesInADirectory(t *testing.T) {
	testFiles(t, func(t *testing.T) core.Files { return core.Dir(fs.OS(), t.TempDir()) })
}

func TestBadSettingsAreNamed(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "unused")
	t.Setenv("AWS_REGION", "unused")
	for want, spoil := range map[string]func(*bucket.Config){
		"endpoint":   func(c *bucket.Config) { c.Endpoint = "127.0.0.1:1" },
		"HOST":       func(c *bucket.Config) { c.Endpoint += "/bucket" },
		"region":     func(c *bucket.Config) { c.Region = "" },
		"access key": func(c *bucket.Config) { c.AccessKey = "" },
		"bucket":     func(c *bucket.Config) { c.Bucket = "a/b" },
		"prefix":     func(c *bucket.Config) { c.Prefix = "a/../b" },
		"negative":   func(c *bucket.Config) { c.Attempts = -1 },
	} {
		config := bucket.Config{Endpoint: "http://127.0.0.1:1", Region: "r", Bucket: "carpool", AccessKey: "a", SecretKey: "s"}
		spoil(&config)
		if _, err := bucket.Open(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", want, err)
		}
	}
}

func TestAnHTTPSEndpointMustBeTrusted(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.Header.Get("Authorization"), "Credential=given/") {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	defer server.Close()
	for _, trust := range []*tls.Config{nil, server.Client().Transport.(*http.Transport).TLSClientConfig} {
		b, err := bucket.Open(bucket.Config{Endpoint: server.URL, Region: "r", Bucket: "carpool", AccessKey: "given", SecretKey: "s", TLS: trust, Attempts: 1})
		check(t, err)
		if err := b.Write("a", writing(nil)); (err == nil) != (trust != nil) {
			t.Errorf("trusted %v: got %v", trust != nil, err)
		}
	}
}
