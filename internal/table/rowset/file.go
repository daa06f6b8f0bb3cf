package rowset

import (
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"io"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/net"
)

// The file is put together here, from parquet-go's encodings and metadata types, because its Writer fixes a
// column's encoding before seeing a value, and takes each value through an interface. Here each column of a
// row group is one page, in the encoding that suits its values.

const (
	magic = "PAR1"
	// statsKey is where the footer has a copy of the file's Stats.
	statsKey = "carpool"

	// A row group ends at whichever it reaches first. Wide tables get more room, or their footers would be
	// as large as their data.
	groupRows           = 122_880
	groupBytes          = 6 << 20
	groupBytesPerColumn = 8 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var compressor = sync.OnceValue(func() *zstd.Encoder {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(256<<10), zstd.WithEncoderCRC(false))
	if err != nil {
		panic(err) // The options are constants.
	}
	return encoder
})

// fileWriter writes a Parquet file, one call of out.Write for each row group.
type fileWriter struct {
	out          io.Writer
	uncompressed bool
	columns      []column
	footer       format.FileMetaData

	rows, bytes int // in the open row group
	byteLimit   int

	encoder      encoder
	dictionaries dictionaries
	compressed   []byte
	pending      []byte // not yet written
	written      int64
	checksum     uint32 // of what is written
}

// finished has writers whose buffers can serve again. A sync.Pool would keep one for each processor, and often
// not hand out the one that has grown.
var finished = make(chan *fileWriter, max(cap(helpers)+1, 2))

func newFileWriter(out io.Writer, columns []schema.Column) *fileWriter {
	old := &fileWriter{}
	select {
	case old = <-finished:
	default:
	}
	f := &fileWriter{
		out:          out,
		columns:      make([]column, len(columns)),
		footer:       format.FileMetaData{Version: 2, CreatedBy: "carpool", Schema: make([]format.SchemaElement, 1+len(columns))},
		byteLimit:    max(groupBytes, groupBytesPerColumn*len(columns)),
		encoder:      old.encoder,
		dictionaries: old.dictionaries,
		compressed:   old.compressed,
		pending:      append(old.pending[:0], magic...),
	}
	f.footer.Schema[0].Name = "rowset"
	f.footer.Schema[0].NumChildren.Set(int32(len(columns)))
	for i := range columns {
		f.columns[i], f.footer.Schema[1+i] = newColumn(&columns[i])
		if i < len(old.columns) {
			f.columns[i].vectors = old.columns[i].vectors
		}
		f.footer.ColumnOrders = append(f.footer.ColumnOrders, format.ColumnOrder{Value: &format.TypeDefinedOrder{}})
	}
	return f
}

// endRow follows the adding of a cell to every column.
func (f *fileWriter) endRow(size int) error {
	f.rows++
	if f.bytes += size; f.bytes >= f.byteLimit {
		for i := range f.columns {
			f.bytes -= f.columns[i].dropRepeats()
		}
	}
	if f.rows < groupRows && f.bytes < f.byteLimit {
		return nil
	}
	return f.endGroup(nil)
}

// endGroup writes the open row group, if it has rows. Its first chunks may have been copied from another file.
func (f *fileWriter) endGroup(copied []format.ColumnChunk) error {
	if f.rows == 0 {
		return nil
	}
	if err := f.encodeGroup(copied); err != nil {
		return err
	}
	return f.flush()
}

func (f *fileWriter) offset() int64 { return f.written + int64(len(f.pending)) }

func (f *fileWriter) flush() error {
	_, err := f.out.Write(f.pending)
	f.checksum = crc32.Update(f.checksum, castagnoli, f.pending)
	f.written, f.pending = f.offset(), f.pending[:0]
	return err
}

func (f *fileWriter) encodeGroup(copied []format.ColumnChunk) error {
	if f.rows == 0 {
		return nil
	}
	group := format.RowGroup{
		Columns: append(copied, make([]format.ColumnChunk, len(f.columns)-len(copied))...),
		NumRows: int64(f.rows),
	}
	room := 0
	for i := range f.columns {
		c, chunk := &f.columns[i], &group.Columns[i].MetaData
		if i >= len(copied) {
			if err := f.encodeChunk(c, chunk); err != nil {
				return err
			}
		}
		group.TotalByteSize += chunk.TotalUncompressedSize
		group.TotalCompressedSize += chunk.TotalCompressedSize
		c.reset()
		room += c.room()
	}
	// Were every column to keep the room that it once needed, the sum would have no bound.
	if room > 3*f.byteLimit {
		for i := range f.columns {
			f.columns[i].vectors = vectors{}
		}
	}
	group.FileOffset = f.offset() - group.TotalCompressedSize
	f.footer.RowGroups = append(f.footer.RowGroups, group)
	f.footer.NumRows += group.NumRows
	f.rows, f.bytes = 0, 0
	return nil
}

func (f *fileWriter) encodeChunk(c *column, chunk *format.ColumnMetaData) error {
	c.dropRepeats()
	c.storeWide()
	*chunk = format.ColumnMetaData{
		Type:         c.physical,
		Encoding:     []format.Encoding{format.RLE},
		PathInSchema: []string{c.stats.Name},
		NumValues:    int64(f.rows),
	}
	// Tiny chunks too: parquet-go reads all of a column with the codec of its first.
	if !f.uncompressed {
		chunk.Codec = format.Zstd
	}
	var entries []int32
	if dictionary, pays := f.dictionaries.of(c); pays {
		entries = dictionary.entries
		chunk.DictionaryPageOffset = f.offset()
		chunk.Encoding = append(chunk.Encoding, format.Plain)
		header := format.PageHeader{Type: format.DictionaryPage}
		header.DictionaryPageHeader.Set(format.DictionaryPageHeader{NumValues: int32(len(dictionary.cells)), Encoding: format.Plain})
		if err := f.appendPage(chunk, &header, f.encoder.dictionaryPage(c, dictionary.cells)); err != nil {
			return err
		}
	}
	body, encoding, err := f.encoder.dataPage(c, entries)
	if err != nil {
		return err
	}
	chunk.Statistics = c.summarize()
	chunk.DataPageOffset = f.offset()
	chunk.Encoding = append(chunk.Encoding, encoding)
	header := format.PageHeader{Type: format.DataPage}
	header.DataPageHeader.Set(format.DataPageHeader{
		NumValues:               int32(f.rows),
		Encoding:                encoding,
		DefinitionLevelEncoding: format.RLE,
		RepetitionLevelEncoding: format.RLE,
		Statistics:              format.Statistics{NullCount: chunk.Statistics.NullCount},
	})
	return f.appendPage(chunk, &header, body)
}

func (f *fileWriter) appendPage(chunk *format.ColumnMetaData, header *format.PageHeader, body []byte) error {
	header.UncompressedPageSize = int32(len(body))
	if chunk.Codec == format.Zstd {
		f.compressed = compressor().EncodeAll(body, f.compressed[:0])
		body = f.compressed
	}
	header.CompressedPageSize = int32(len(body))
	header.CRC = int32(crc32.ChecksumIEEE(body))
	encoded, err := thrift.Marshal(new(thrift.CompactProtocol), header)
	if err != nil {
		return err
	}
	f.pending = append(append(f.pending, encoded...), body...)
	chunk.TotalUncompressedSize += int64(len(encoded)) + int64(header.UncompressedPageSize)
	chunk.TotalCompressedSize += int64(len(encoded) + len(body))
	return nil
}

// finish writes the rest of the file, and describes it. The writer must not be used again.
func (f *fileWriter) finish() (net.Rowset, error) {
	if err := f.encodeGroup(nil); err != nil {
		return net.Rowset{}, err
	}
	// Ordinals have 16 bits. Readers take a file in which all are 0 for one without them.
	if groups := f.footer.RowGroups; len(groups) <= parquet.MaxRowGroups {
		for i := range groups {
			groups[i].Ordinal = int16(i)
		}
	}
	stats := Stats{Format: formatVersion, Rows: f.footer.NumRows}
	for i := range f.columns {
		stats.Columns = append(stats.Columns, f.columns[i].finalStats())
	}
	encodedStats, err := json.Marshal(stats)
	if err != nil {
		return net.Rowset{}, err
	}
	f.footer.KeyValueMetadata = []format.KeyValue{{Key: statsKey, Value: string(encodedStats)}}
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), &f.footer)
	if err != nil {
		return net.Rowset{}, err
	}
	f.pending = append(binary.LittleEndian.AppendUint32(append(f.pending, footer...), uint32(len(footer))), magic...)
	if err := f.flush(); err != nil {
		return net.Rowset{}, err
	}
	stats.Checksum = f.checksum
	encodedStats, err = json.Marshal(stats)
	rowset := net.Rowset{Rows: stats.Rows, Bytes: f.written, Stats: encodedStats}
	f.recycle()
	return rowset, err
}

func (f *fileWriter) recycle() {
	f.out, f.footer = nil, format.FileMetaData{}
	if cap(f.encoder.page) <= 2*groupBytes {
		select {
		case finished <- f:
		default:
		}
	}
}
