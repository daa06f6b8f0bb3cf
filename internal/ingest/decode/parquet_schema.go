package decode

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/carpooldb/carpool/internal/base/memory"
	"github.com/carpooldb/carpool/internal/base/problem"
)

// The Parquet library allocates what a file claims to need, so the claims are checked first.
const (
	maxFooterBytes = 32 << 20
	// maxPageBytes bounds the largest pages of all chosen columns together, since one of each is in memory.
	maxPageBytes  = memory.SharedBytes
	maxPageValues = 16 << 20
)

// meaning is how a column's physical values are read. Old files give it as a converted type, new ones as a
// logical type.
type meaning uint8

const (
	asStored meaning = iota
	asUnsigned
	asDecimal
	asDate
	asTimeOfDay
	asLocalTimestamp
	asInstant
	asUUID
	asList
	asMap
	unsupported
)

// element is a node of a file's schema.
type element struct {
	*format.SchemaElement
	meaning meaning
	scale   int
	// perSecond is the units of a time in one second.
	perSecond          int64
	optional, repeated bool
	// definition and repetition are the levels of a value in which this element is present, or repeats.
	definition, repetition int
	children               []*element
	// leaves are those at or under this element. Only they have a column number and values.
	leaves []*element
	column int
	values leafValues
}

func readSchema(file io.ReaderAt, size int64) (*element, error) {
	var tail [8]byte
	if _, err := file.ReadAt(tail[:], size-8); err != nil || string(tail[4:]) != "PAR1" {
		return nil, errors.New("it does not end in PAR1")
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	if length > min(size-8, maxFooterBytes) {
		return nil, fmt.Errorf("its footer of %d bytes is larger than the file, or than the limit of %d MB", length, maxFooterBytes>>20)
	}
	footer := make([]byte, length)
	if _, err := file.ReadAt(footer, size-8-length); err != nil {
		return nil, err
	}
	var metadata format.FileMetaData
	if err := thrift.NewDecoder(new(thrift.CompactProtocol).NewReaderFromBytes(footer)).Decode(&metadata); err != nil {
		return nil, err
	}
	if len(metadata.Schema) > MaxFields {
		return nil, problem.New(problem.TooLarge, "the Parquet file has more than %d columns", MaxFields)
	}
	walk := schemaWalk{rest: metadata.Schema}
	root, err := walk.next(nil, 0)
	if err == nil && len(walk.rest) > 0 {
		err = errors.New("its schema has more than one root")
	}
	return root, err
}

// schemaWalk builds the tree of a schema, which is stored depth first.
type schemaWalk struct {
	rest    []format.SchemaElement
	columns int
}

func (w *schemaWalk) next(parent *element, depth int) (*element, error) {
	if len(w.rest) == 0 || depth > MaxDepth {
		return nil, fmt.Errorf("its schema is incomplete, or nested more than %d deep", MaxDepth)
	}
	e := &element{SchemaElement: &w.rest[0]}
	w.rest = w.rest[1:]
	if parent != nil {
		e.optional, e.repeated = e.RepetitionType.V == format.Optional, e.RepetitionType.V == format.Repeated
		e.definition, e.repetition = parent.definition, parent.repetition
	}
	if e.optional || e.repeated {
		e.definition++
	}
	if e.repeated {
		e.repetition++
	}
	if e.interpretConverted(); e.LogicalType.Value != nil {
		e.interpretLogical()
	}
	for range e.NumChildren.V {
		child, err := w.next(e, depth+1)
		if err != nil {
			return nil, err
		}
		e.children, e.leaves = append(e.children, child), append(e.leaves, child.leaves...)
	}
	if e.children == nil && e.Type.Valid {
		e.leaves, e.column = []*element{e}, w.columns
		w.columns++
	}
	return e, nil
}

func (e *element) interpretConverted() {
	if !e.ConvertedType.Valid {
		return
	}
	switch e.ConvertedType.V {
	case deprecated.Uint8, deprecated.Uint16, deprecated.Uint32, deprecated.Uint64:
		e.meaning = asUnsigned
	case deprecated.Decimal:
		e.meaning, e.scale = asDecimal, int(e.Scale.V)
	case deprecated.Date:
		e.meaning = asDate
	case deprecated.TimeMillis:
		e.meaning, e.perSecond = asTimeOfDay, 1e3
	case deprecated.TimeMicros:
		e.meaning, e.perSecond = asTimeOfDay, 1e6
	case deprecated.TimestampMillis:
		e.meaning, e.perSecond = asInstant, 1e3
	case deprecated.TimestampMicros:
		e.meaning, e.perSecond = asInstant, 1e6
	case deprecated.List:
		e.meaning = asList
	case deprecated.Map, deprecated.MapKeyValue:
		e.meaning = asMap
	case deprecated.Interval, deprecated.Bson:
		e.meaning = unsupported
	}
}

func (e *element) interpretLogical() {
	switch logical := e.LogicalType.Value.(type) {
	case *format.IntType:
		if !logical.IsSigned {
			e.meaning = asUnsigned
		}
	case *format.DecimalType:
		e.meaning, e.scale = asDecimal, int(logical.Scale)
	case *format.DateType:
		e.meaning = asDate
	case *format.TimeType:
		e.meaning, e.perSecond = asTimeOfDay, perSecond(logical.Unit)
	case *format.TimestampType:
		e.meaning, e.perSecond = asLocalTimestamp, perSecond(logical.Unit)
		if logical.IsAdjustedToUTC {
			e.meaning = asInstant
		}
	case *format.UUIDType:
		e.meaning = asUUID
	case *format.ListType:
		e.meaning = asList
	case *format.MapType:
		e.meaning = asMap
	case *format.StringType, *format.EnumType, *format.JsonType, *format.NullType:
	default:
		e.meaning = unsupported
	}
}

func perSecond(unit format.TimeUnit) int64 {
	switch unit.Value.(type) {
	case *format.MilliSeconds:
		return 1e3
	case *format.MicroSeconds:
		return 1e6
	}
	return 1e9
}

func (e *element) checkSupported() error {
	const maxScale = 76
	if e.meaning == unsupported || e.leaves == nil || e.scale < 0 || e.scale > maxScale {
		return problem.New(problem.NotSupported, "the type of the Parquet column %q is not supported; "+
			"leave the column out with the header columns", e.Name)
	}
	for _, child := range e.children {
		if err := child.checkSupported(); err != nil {
			return err
		}
	}
	return nil
}

// pageBytes returns the memory that a row group's pages will take, or refuses them as too large.
func pageBytes(file io.ReaderAt, chunks []format.ColumnChunk, leaves []*element) (total int64, err error) {
	buffered := bufio.NewReaderSize(nil, 512)
	for _, leaf := range leaves {
		chunk := &chunks[leaf.column].MetaData
		at := chunk.DataPageOffset
		if chunk.DictionaryPageOffset != 0 {
			at = chunk.DictionaryPageOffset
		}
		var largest, values int32
		for end := at + chunk.TotalCompressedSize; at < end; {
			section := io.NewSectionReader(file, at, end-at)
			buffered.Reset(section)
			var page format.PageHeader
			if err := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(buffered)).Decode(&page); err != nil {
				return 0, err
			}
			if page.CompressedPageSize < 0 {
				return 0, errors.New("a page has a negative size")
			}
			read, _ := section.Seek(0, io.SeekCurrent)
			at += read - int64(buffered.Buffered()) + int64(page.CompressedPageSize)
			largest = max(largest, page.CompressedPageSize, page.UncompressedPageSize)
			values = max(values, page.DataPageHeader.V.NumValues, page.DataPageHeaderV2.V.NumValues,
				page.DictionaryPageHeader.V.NumValues)
		}
		if total += int64(largest); total > maxPageBytes || values > maxPageValues {
			return 0, problem.New(problem.TooLarge, "the Parquet file's pages are over the limit of %d MB for one of each "+
				"column, or %d values in one; write it with smaller pages", maxPageBytes>>20, maxPageValues)
		}
	}
	return total, nil
}
