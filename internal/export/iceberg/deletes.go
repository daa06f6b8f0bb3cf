package iceberg

import (
	"fmt"
	"io"
	"iter"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	ice "github.com/apache/iceberg-go"
	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/core"
)

// The specification reserves these ids for the columns of a position delete file.
const (
	pathFieldID     = 2147483546
	positionFieldID = 2147483545
)

// deleteFile lists all the dead rows of one data file, by position.
type deleteFile struct {
	listing
	// Time is that of the last deletion. A rowset's dead rows only grow in number, so it says which they are.
	Time core.Time `json:"time"`
}

type deletedRow struct {
	Path     string `parquet:"file_path,dict,id(2147483546)"`
	Position int64  `parquet:"pos,delta,id(2147483545)"`
}

// deletesOf returns the delete file for a rowset's data file. That has every row in its place, also if it was
// rewritten, so the positions are the masks' row numbers.
func (p *publication) deletesOf(file dataFile, part core.Part) (deleteFile, error) {
	if len(part.Masks) == 0 {
		return deleteFile{}, nil
	}
	deletes := deleteFile{listing: listing{Name: freshName(".deletes.parquet"), Rows: part.DeadRows()}}
	for _, mask := range part.Masks {
		deletes.Time = max(deletes.Time, mask.Time)
	}
	if file.Deletes.Time == deletes.Time {
		return file.Deletes, nil
	}
	dead, err := p.config.Node.Store().DeadRows(part, p.history.Version)
	if err != nil {
		return deleteFile{}, err
	}
	deletes.Bytes, err = p.folder.create(p.ctx, deletes.Name, func(out io.Writer) error {
		return writePositions(out, p.state.uri(file.Name), roaring64.Values(dead))
	})
	if err != nil {
		return deleteFile{}, fmt.Errorf("write a delete file: %w", err)
	}
	return deletes, nil
}

// writePositions takes them in ascending order, as the specification demands.
func writePositions(out io.Writer, dataURI string, positions iter.Seq[uint64]) error {
	const groupRows = 1 << 20
	w := parquet.NewGenericWriter[deletedRow](out, parquet.Compression(&parquet.Zstd), parquet.DataPageVersion(1), parquet.MaxRowsPerRowGroup(groupRows))
	batch := make([]deletedRow, 0, 1024)
	for position := range positions {
		if len(batch) == cap(batch) {
			if _, err := w.Write(batch); err != nil {
				return err
			}
			batch = batch[:0]
		}
		batch = append(batch, deletedRow{dataURI, int64(position)})
	}
	if _, err := w.Write(batch); err != nil {
		return err
	}
	return w.Close()
}

// describeDeletes gives the data file's whole path as both bounds. Readers would otherwise open every delete file for
// every data file.
func (p *publication) describeDeletes(file dataFile) (ice.DataFile, error) {
	deletes := file.Deletes
	builder, err := p.newDescription(ice.EntryContentPosDeletes, deletes.listing)
	if err != nil {
		return nil, err
	}
	bounds := map[int][]byte{pathFieldID: []byte(p.state.uri(file.Name))}
	builder.ValueCounts(map[int]int64{pathFieldID: deletes.Rows, positionFieldID: deletes.Rows})
	builder.NullValueCounts(map[int]int64{pathFieldID: 0, positionFieldID: 0})
	return builder.LowerBoundValues(bounds).UpperBoundValues(bounds).Build(), nil
}
