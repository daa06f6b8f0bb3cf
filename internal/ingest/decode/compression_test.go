package decode

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"github.com/carpooldb/carpool/internal/base/problem"
)

const sample = "1,a\n2,b\n3,c\n"

// sampleBzip2 is sample compressed with bzip2; Go has no compressor for it.
const sampleBzip2 = "425a6839314159265359ec953bac000003590000100004380038002000310c0823419a841c22178bb9229c2848764a9dd600"

type packed struct {
	compression Compression
	data        []byte
	// checked formats have a checksum, and joinable ones may be concatenated.
	checked, joinable bool
}

func packedSamples(t *testing.T) map[string]packed {
	var out bytes.Buffer
	pack := func(w io.WriteCloser, err error) []byte {
		if err == nil {
			_, err = io.WriteString(w, sample)
		}
		if err != nil || w.Close() != nil {
			t.Fatal("cannot compress: ", err)
		}
		defer out.Reset()
		return bytes.Clone(out.Bytes())
	}
	bzip2, _ := hex.DecodeString(sampleBzip2)
	return map[string]packed{
		"gzip":      {Gzip, pack(gzip.NewWriter(&out), nil), true, true},
		"bzip2":     {Bzip2, bzip2, true, true},
		"lz4":       {LZ4, pack(lz4.NewWriter(&out), nil), true, true},
		"zstd":      {Zstd, pack(zstd.NewWriter(&out)), true, true},
		"zlib":      {Deflate, pack(zlib.NewWriter(&out), nil), true, false},
		"raw flate": {Deflate, pack(flate.NewWriter(&out, 6)), false, false},
	}
}

func unpack(source io.Reader, compression Compression) (string, error) {
	r := Decompress(source, compression)
	defer r.Close()
	text, err := io.ReadAll(r)
	return string(text), err
}

func TestCompressedBodyIsWholeOrFails(t *testing.T) {
	for name, c := range packedSamples(t) {
		t.Run(name, func(t *testing.T) {
			read := func(data []byte) (string, error) { return unpack(bytes.NewReader(data), c.compression) }
			if got, err := read(c.data); got != sample || err != nil {
				t.Fatalf("got %q, %v", got, err)
			}
			if got, err := read(nil); got != "" || err != nil {
				t.Errorf("an empty body gave %q, %v", got, err)
			}
			twice := bytes.Repeat(c.data, 2)
			if got, err := read(twice); c.joinable && (got != sample+sample || err != nil) {
				t.Errorf("two streams gave %q, %v", got, err)
			}
			for end := 1; end < len(twice); end++ {
				if got, err := read(twice[:end]); err == nil && end != len(c.data) {
					t.Errorf("cut to %d bytes, with %d in a stream, it gave %q", end, len(c.data), got)
				}
			}
			for at := range c.data {
				damaged := bytes.Clone(c.data)
				damaged[at] ^= 0x10
				if got, err := read(damaged); c.checked && err == nil && got != sample {
					t.Errorf("damaged at %d, it gave %q", at, got)
				}
			}
			if _, err := read([]byte(sample)); err == nil || !strings.Contains(err.Error(), "Data format error") {
				t.Errorf("plain text gave %v", err)
			}
			lost := errors.New("the client left")
			if _, err := unpack(io.MultiReader(bytes.NewReader(c.data), iotest.ErrReader(lost)), c.compression); !errors.Is(err, lost) {
				t.Errorf("a failed read gave %v", err)
			}
		})
	}
}

func TestBodyThatExpandsWithoutEndIsRefused(t *testing.T) {
	encoder, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	r := Decompress(&endless{text: string(encoder.EncodeAll(make([]byte, 8<<20), nil))}, Zstd)
	defer r.Close()
	if n, err := io.CopyN(io.Discard, r, 4*freeBytes); problem.CodeOf(err) != problem.TooLarge {
		t.Errorf("read %d bytes: %v", n, err)
	}
}

func TestZstdWindowOverTheLimitIsNamed(t *testing.T) {
	const frameWith128MBWindow = "\x28\xb5\x2f\xfd\x00\x88\x01\x00\x00"
	if _, err := unpack(strings.NewReader(frameWith128MBWindow), Zstd); problem.CodeOf(err) != problem.TooLarge {
		t.Errorf("got %v", err)
	}
}
