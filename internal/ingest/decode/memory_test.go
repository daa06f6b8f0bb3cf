package decode

import (
	"bytes"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/carpooldb/carpool/internal/base/memory"
)

// takeAllMemory fails if an earlier reader has kept any.
func takeAllMemory(t *testing.T) *memory.Share {
	t.Helper()
	all := &memory.Share{}
	if err := all.Grow(memory.SharedBytes, "everything"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(all.Release)
	return all
}

func TestLongRecordsShareOneBudget(t *testing.T) {
	takeAllMemory(t)
	if got := readCSV(commas)(strings.NewReader(strings.Repeat("x", 1<<20))); !strings.Contains(got, "unavailable") {
		t.Errorf("a long record gave %.80s", got)
	}
	if got := readCSV(commas)(strings.NewReader("1,a")); got != "<1> <a>" {
		t.Errorf("a short record gave %s", got)
	}
}

func TestDecompressorsAndPagesWaitForTheSharedMemory(t *testing.T) {
	encoder, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	long, samples := strings.Repeat("x", 1<<20), packedSamples(t)
	unpacker := func(data []byte, compression Compression) func() string {
		return func() string {
			text, err := unpack(bytes.NewReader(data), compression)
			if err != nil {
				return "FAIL: " + err.Error()
			}
			return text
		}
	}
	dir, file := t.TempDir(), parquetOf(t, []struct{ V string }{{long}})
	for name, read := range map[string]func() string{
		"zstd":    unpacker(encoder.EncodeAll([]byte(long), nil), Zstd),
		"lz4":     unpacker(samples["lz4"].data, LZ4),
		"bzip2":   unpacker(samples["bzip2"].data, Bzip2),
		"parquet": func() string { return readParquet(t, dir, file, "V") },
	} {
		synctest.Test(t, func(t *testing.T) {
			all := takeAllMemory(t)
			if got := read(); !strings.Contains(got, "FAIL: memory for") || !strings.Contains(got, "unavailable") {
				t.Errorf("%s with no memory gave %.80s", name, got)
			}
			released := make(chan struct{})
			time.AfterFunc(time.Second, func() {
				all.Release()
				close(released)
			})
			if got := read(); strings.Contains(got, "FAIL") {
				t.Errorf("%s, once memory came back, gave %.200s", name, got)
			}
			<-released
		})
	}
	takeAllMemory(t)
	for _, name := range []string{"zstd", "gzip"} {
		if got := unpacker(samples[name].data, samples[name].compression)(); got != sample {
			t.Errorf("a small %s body gave %s", name, got)
		}
	}
}
