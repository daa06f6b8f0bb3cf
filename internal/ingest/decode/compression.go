package decode

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
	"strings"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"

	"github.com/carpooldb/carpool/internal/base/memory"
	"github.com/carpooldb/carpool/internal/base/problem"
)

// Compression is a way to compress a body, by its name in the header compress_type.
type Compression string

// The compressions.
const (
	Plain   Compression = ""
	Gzip    Compression = "gz"
	Bzip2   Compression = "bz2"
	LZ4     Compression = "lz4"
	Deflate Compression = "deflate"
	Zstd    Compression = "zstd"
)

const (
	// Loads may be of any size, so the bound is on growth: past freeBytes, a body may expand maxExpansion times.
	freeBytes    = 256 << 20
	maxExpansion = 1000
	// maxZstdWindow is memory that each load may claim. Only zstd's --long and --ultra ask for more.
	maxZstdWindow = 32 << 20
	// bzip2Bytes is four bytes for each of the largest block.
	bzip2Bytes = 4 * 900_000
)

// ParseCompression reads a name as Doris or HTTP spells it.
func ParseCompression(name string) (Compression, bool) {
	switch strings.ToLower(name) {
	case "", "plain", "none", "identity":
		return Plain, true
	case "gz", "gzip", "x-gzip":
		return Gzip, true
	case "bz2", "bzip2":
		return Bzip2, true
	case "lz4", "lz4frame", "lz4_frame":
		return LZ4, true
	case "deflate":
		return Deflate, true
	case "zstd", "zst":
		return Zstd, true
	}
	return Plain, false
}

// decompressor reads a compressed body, and tells damage to it from a failure to receive it.
type decompressor struct {
	compression Compression
	source      meter
	buffered    *bufio.Reader
	stream      io.Reader
	produced    int64
	share       memory.Share
	// gzip is kept between loads: it is costly to make, and the usual choice for small ones.
	gzip gzip.Reader
}

var decompressors = sync.Pool{New: func() any { return &decompressor{buffered: bufio.NewReaderSize(nil, 32<<10)} }}

// meter counts the bytes of a reader and remembers its failure.
type meter struct {
	io.Reader
	count  int64
	failed error
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.count += int64(n)
	if err != nil && err != io.EOF {
		m.failed = err
	}
	return n, err
}

// Decompress returns the content of source. A stream that is cut short or damaged ends in an error, never in
// io.EOF. No bytes at all are an empty body. The result must be closed once.
func Decompress(source io.Reader, compression Compression) io.ReadCloser {
	d := decompressors.Get().(*decompressor)
	d.compression, d.source, d.produced = compression, meter{Reader: source}, 0
	d.buffered.Reset(&d.source)
	return d
}

func (d *decompressor) Close() error {
	if decoder, ok := d.stream.(*zstd.Decoder); ok && decoder != nil {
		decoder.Close()
	}
	d.share.Release()
	d.source, d.stream = meter{}, nil
	decompressors.Put(d)
	return nil
}

// workingBytes is the memory that the decompressor will take, by the header of the body's first frame.
func (d *decompressor) workingBytes() int64 {
	head, _ := d.buffered.Peek(zstd.HeaderMaxSize) // A failure comes again with the next read.
	var frame zstd.Header
	switch {
	case d.compression == Zstd && frame.Decode(head) == nil:
		if frame.Skippable {
			return maxZstdWindow
		}
		if frame.SingleSegment {
			frame.WindowSize = frame.FrameContentSize
		}
		return int64(min(frame.WindowSize, maxZstdWindow))
	case d.compression == LZ4 && len(head) > 5:
		blockBytes := int64(256) << (2 * (head[5] >> 4 & 7))
		return 2 * blockBytes // one as it came, and one decompressed
	case d.compression == Bzip2:
		return bzip2Bytes
	}
	return 0
}

func (d *decompressor) open() (stream io.Reader, err error) {
	head, err := d.buffered.Peek(2)
	if len(head) == 0 {
		return d.buffered, err
	}
	switch d.compression {
	case Gzip:
		stream, err = &d.gzip, d.gzip.Reset(d.buffered)
	case Bzip2:
		stream = bzip2.NewReader(d.buffered)
	case LZ4:
		stream = lz4.NewReader(d.buffered)
	case Zstd:
		stream, err = zstd.NewReader(d.buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true),
			zstd.WithDecoderMaxWindow(maxZstdWindow))
	case Deflate:
		// Clients disagree on whether deflate has zlib's wrapper.
		if len(head) == 2 && head[0]&0x0f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0 {
			stream, err = zlib.NewReader(d.buffered)
		} else {
			stream, err = flate.NewReader(d.buffered), nil
		}
	default:
		stream, err = d.buffered, nil
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return stream, err
}

func (d *decompressor) Read(p []byte) (n int, err error) {
	if d.stream == nil {
		if err := d.share.Await(d.workingBytes(), "decompression"); err != nil {
			return 0, err
		}
		d.stream, err = d.open()
	}
	if err == nil {
		n, err = d.stream.Read(p)
	}
	if d.produced += int64(n); d.produced > freeBytes+maxExpansion*d.source.count {
		return 0, problem.New(problem.TooLarge, "the %s body expands to more than %d times its size, which is the limit; "+
			"send it uncompressed, or in parts", d.compression, maxExpansion)
	}
	if errors.Is(err, io.EOF) {
		if _, end := d.buffered.Peek(1); end == nil {
			err = errors.New("other bytes follow its end")
		}
	}
	switch {
	case d.source.failed != nil:
		return 0, d.source.failed
	case err == nil || errors.Is(err, io.EOF):
		return n, err
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return 0, problem.New(problem.TooLarge, "the zstd body needs a window over the limit of %d MB; "+
			"compress it without --long or --ultra", maxZstdWindow>>20)
	}
	return 0, formatError("the body is cut short, damaged, or not compressed with %s: %v", d.compression, err)
}
