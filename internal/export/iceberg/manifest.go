package iceberg

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strconv"

	ice "github.com/apache/iceberg-go"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const icebergVersion = 2

// addSnapshot makes files the table's contents, in a snapshot with one manifest.
func (p *publication) addSnapshot(files []dataFile) error {
	s, parent := p.state, p.state.current()
	next := snapshot{
		ID: 1 + rand.Int64N(math.MaxInt64-1), Sequence: parent.Sequence + 1, Millis: max(p.now().UnixMilli(), parent.Millis+1),
		SchemaID: s.schema().ID, ManifestList: freshName(".list.avro"), Version: p.history.Version, Time: p.history.Time,
	}
	if parent.ID != 0 {
		next.Parent = &parent.ID
	}
	byStatus, staying := map[ice.ManifestEntryStatus][]dataFile{}, map[string]bool{}
	for i := range files {
		file, status := &files[i], ice.EntryStatusEXISTING
		if file.Snapshot == 0 {
			file.Snapshot, file.Sequence, status = next.ID, next.Sequence, ice.EntryStatusADDED
		}
		byStatus[status], staying[file.Name] = append(byStatus[status], *file), true
	}
	for _, file := range s.Files {
		if !staying[file.Name] {
			file.Snapshot = next.ID
			byStatus[ice.EntryStatusDELETED] = append(byStatus[ice.EntryStatusDELETED], file)
			s.retire(file.Name)
		}
	}
	next.Summary = summarize(next, parent, byStatus[ice.EntryStatusADDED], byStatus[ice.EntryStatusDELETED], files)
	if err := p.writeManifests(&next, byStatus); err != nil {
		return err
	}
	s.retire(parent.Manifest, parent.ManifestList)
	s.Files, s.Snapshots = files, append(s.Snapshots, next)
	return nil
}

func summarize(next, parent snapshot, added, deleted, all []dataFile) map[string]string {
	summary := map[string]string{
		"carpool.version":    strconv.FormatUint(next.Version, 10),
		"total-delete-files": "0", "total-position-deletes": "0", "total-equality-deletes": "0",
	}
	switch {
	case len(deleted) == 0:
		summary["operation"] = "append"
	case len(added) == 0:
		summary["operation"] = "delete"
	case next.Time == parent.Time:
		summary["operation"] = "replace"
	default:
		summary["operation"] = "overwrite"
	}
	count := func(prefix, sizeKey string, files []dataFile) {
		var rows, bytes int64
		for _, file := range files {
			rows, bytes = rows+file.Rows, bytes+file.Bytes
		}
		summary[prefix+"-data-files"], summary[prefix+"-records"], summary[sizeKey] = fmt.Sprint(len(files)), fmt.Sprint(rows), fmt.Sprint(bytes)
	}
	count("added", "added-files-size", added)
	count("deleted", "removed-files-size", deleted)
	count("total", "total-files-size", all)
	return summary
}

func (p *publication) writeManifests(next *snapshot, byStatus map[ice.ManifestEntryStatus][]dataFile) error {
	var entries []ice.ManifestEntry
	for _, status := range []ice.ManifestEntryStatus{ice.EntryStatusEXISTING, ice.EntryStatusADDED, ice.EntryStatusDELETED} {
		for _, file := range byStatus[status] {
			columns := p.columns
			if status == ice.EntryStatusDELETED {
				columns = nil // Its values may be of types that the table no longer has.
			}
			described, err := p.describe(file, columns)
			if err != nil {
				return err
			}
			entries = append(entries, ice.NewManifestEntry(status, &file.Snapshot, &file.Sequence, &file.Sequence, described))
		}
	}
	var manifests []ice.ManifestFile
	if len(entries) > 0 {
		next.Manifest = freshName(".manifest.avro")
		_, err := p.folder.create(p.ctx, next.Manifest, func(out io.Writer) error {
			manifest, err := ice.WriteManifest(p.state.uri(next.Manifest), out, icebergVersion, *ice.UnpartitionedSpec, p.state.schema(), next.ID, entries)
			manifests = append(manifests, manifest)
			return err
		})
		if err != nil {
			return err
		}
	}
	_, err := p.folder.create(p.ctx, next.ManifestList, func(out io.Writer) error {
		return ice.WriteManifestList(icebergVersion, out, next.ID, next.Parent, &next.Sequence, 0, manifests)
	})
	return err
}

// describe gives a file the counts and bounds by which readers skip it.
func (p *publication) describe(file dataFile, columns []schema.Column) (ice.DataFile, error) {
	builder, err := ice.NewDataFileBuilder(*ice.UnpartitionedSpec, ice.EntryContentData, p.state.uri(file.Name), ice.ParquetFile, nil, nil, nil, file.Rows, file.Bytes)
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
