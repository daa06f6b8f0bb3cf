package iceberg

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	ice "github.com/apache/iceberg-go"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const icebergVersion = 2

// writeManifests gives a snapshot one manifest for each kind of file that it has entries for, and the list of them.
func (p *publication) writeManifests(next *snapshot, data, deletes []entry) error {
	var manifests []ice.ManifestFile
	if len(data) > 0 {
		next.Manifest = freshName(".manifest.avro")
		manifest, err := p.writeManifest(next.Manifest, ice.ManifestContentData, next.ID, data)
		if err != nil {
			return err
		}
		manifests = append(manifests, manifest)
	}
	if len(deletes) > 0 {
		next.DeleteManifest = freshName(".manifest.avro")
		manifest, err := p.writeManifest(next.DeleteManifest, ice.ManifestContentDeletes, next.ID, deletes)
		if err != nil {
			return err
		}
		manifests = append(manifests, manifest)
	}
	_, err := p.folder.create(p.ctx, next.ManifestList, func(out io.Writer) error {
		return ice.WriteManifestList(icebergVersion, out, next.ID, next.Parent, &next.Sequence, 0, manifests)
	})
	return err
}

func (p *publication) writeManifest(name string, content ice.ManifestContent, snapshotID int64, entries []entry) (ice.ManifestFile, error) {
	var w *ice.ManifestWriter
	size, err := p.folder.create(p.ctx, name, func(out io.Writer) (err error) {
		w, err = ice.NewManifestWriter(icebergVersion, out, *ice.UnpartitionedSpec, p.state.schema(), snapshotID, ice.WithManifestWriterContent(content))
		if err != nil {
			return err
		}
		for _, e := range entries {
			if err := p.writeEntry(w, content, e); err != nil {
				return errors.Join(err, w.Close())
			}
		}
		return w.Close()
	})
	if err != nil {
		return nil, err
	}
	return w.ToManifestFile(p.state.uri(name), size)
}

func (p *publication) writeEntry(w *ice.ManifestWriter, content ice.ManifestContent, e entry) (err error) {
	var described ice.DataFile
	switch {
	case content == ice.ManifestContentDeletes:
		described, err = p.describeDeletes(e.file)
	case e.status == ice.EntryStatusDELETED:
		// Its bounds may be values that are to be erased, or of types that the table no longer has.
		described, err = p.describe(e.file, nil)
	default:
		described, err = p.describe(e.file, p.columns)
	}
	if err != nil {
		return err
	}
	line := ice.NewManifestEntry(e.status, &e.Snapshot, &e.Sequence, &e.Sequence, described)
	switch e.status {
	case ice.EntryStatusADDED:
		return w.Add(line)
	case ice.EntryStatusDELETED:
		return w.Delete(line)
	default:
		return w.Existing(line)
	}
}

func (p *publication) newDescription(content ice.ManifestEntryContent, file listing) (*ice.DataFileBuilder, error) {
	return ice.NewDataFileBuilder(*ice.UnpartitionedSpec, content, p.state.uri(file.Name), ice.ParquetFile, nil, nil, nil, file.Rows, file.Bytes)
}

// describe gives a file the counts and bounds by which readers skip it.
func (p *publication) describe(file dataFile, columns []schema.Column) (ice.DataFile, error) {
	builder, err := p.newDescription(ice.EntryContentData, file.listing)
	if err != nil {
		return nil, err
	}
	values, nulls, lower, upper := map[int]int64{}, map[int]int64{}, map[int][]byte{}, map[int][]byte{}
	for _, column := range columns {
		id, stored := int(column.ID), file.column(column.ID)
		if stored == nil || column.Type.Kind.IsNested() {
			continue
		}
		values[id], nulls[id] = file.Rows, stored.Nulls
		if !hasBounds(column.Type.Kind) || stored.Min == nil || stored.Max == nil {
			continue
		}
		least, leastErr := value.Parse(&stored.Type, *stored.Min)
		greatest, greatestErr := value.Parse(&stored.Type, *stored.Max)
		if err := cmp.Or(leastErr, greatestErr); err != nil {
			return nil, fmt.Errorf("the bounds of column %s: %w", column.Name, err)
		}
		lower[id], upper[id] = encodeBound(column.Type.Kind, &least), encodeBound(column.Type.Kind, &greatest)
	}
	return builder.ValueCounts(values).NullValueCounts(nulls).LowerBoundValues(lower).UpperBoundValues(upper).Build(), nil
}
