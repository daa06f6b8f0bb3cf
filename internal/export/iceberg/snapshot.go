package iceberg

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	ice "github.com/apache/iceberg-go"
)

// entry is a manifest's line for a data file, or for its delete file.
type entry struct {
	listing
	status ice.ManifestEntryStatus
	file   dataFile
}

// addSnapshot makes files the table's contents. The snapshot is an interim one, until it is found to be the last.
func (p *publication) addSnapshot(op operation, files []dataFile) error {
	s, parent := p.state, p.state.current()
	next := snapshot{
		ID: 1 + rand.Int64N(math.MaxInt64-1), Sequence: parent.Sequence + 1, Millis: max(p.now().UnixMilli(), parent.Millis+1),
		SchemaID: s.schema().ID, ManifestList: freshName(".list.avro"), Interim: true,
	}
	if parent.ID != 0 {
		next.Parent = &parent.ID
	}
	files = slices.Clone(files)
	data := s.enter(next, files, func(f *dataFile) *listing { return &f.listing })
	deletes := s.enter(next, files, func(f *dataFile) *listing { return &f.Deletes.listing })
	next.Summary = summarize(op, data, deletes)
	if err := p.writeManifests(&next, data, deletes); err != nil {
		return err
	}
	s.retire(parent.Manifest, parent.DeleteManifest, parent.ManifestList)
	s.Files = files
	s.Snapshots = append(s.Snapshots, next)
	return nil
}

// enter compares one kind of file with those of the current snapshot. It dates each of the given ones, and retires
// those that are not among them.
func (s *state) enter(next snapshot, files []dataFile, kind func(*dataFile) *listing) (entries []entry) {
	leaving := map[string]listing{}
	for _, file := range s.Files {
		leaving[kind(&file).Name] = *kind(&file)
	}
	for i := range files {
		listed := kind(&files[i])
		if listed.Name == "" {
			continue
		}
		status := ice.EntryStatusEXISTING
		if before, stays := leaving[listed.Name]; stays {
			*listed = before
		} else {
			status = ice.EntryStatusADDED
			listed.Snapshot = next.ID
			listed.Sequence = next.Sequence
		}
		delete(leaving, listed.Name)
		entries = append(entries, entry{*listed, status, files[i]})
	}
	for _, file := range s.Files {
		if gone := leaving[kind(&file).Name]; gone.Name != "" {
			gone.Snapshot = next.ID
			entries = append(entries, entry{gone, ice.EntryStatusDELETED, file})
			s.retire(gone.Name)
		}
	}
	return entries
}

type tally struct{ files, rows, bytes int64 }

func count(entries []entry, statuses ...ice.ManifestEntryStatus) (sum tally) {
	for _, e := range entries {
		if slices.Contains(statuses, e.status) {
			sum.files++
			sum.rows += e.Rows
			sum.bytes += e.Bytes
		}
	}
	return sum
}

// summarize counts as Iceberg does: records are those of data files, dead ones too, and sizes are of both kinds of file.
func summarize(op operation, data, deletes []entry) map[string]string {
	added, addedDeletes := count(data, ice.EntryStatusADDED), count(deletes, ice.EntryStatusADDED)
	removed, removedDeletes := count(data, ice.EntryStatusDELETED), count(deletes, ice.EntryStatusDELETED)
	all := count(data, ice.EntryStatusADDED, ice.EntryStatusEXISTING)
	allDeletes := count(deletes, ice.EntryStatusADDED, ice.EntryStatusEXISTING)
	summary := map[string]string{"operation": string(op)}
	for key, number := range map[string]int64{
		"added-data-files":              added.files,
		"added-records":                 added.rows,
		"added-delete-files":            addedDeletes.files,
		"added-position-delete-files":   addedDeletes.files,
		"added-position-deletes":        addedDeletes.rows,
		"added-files-size":              added.bytes + addedDeletes.bytes,
		"deleted-data-files":            removed.files,
		"deleted-records":               removed.rows,
		"removed-delete-files":          removedDeletes.files,
		"removed-position-delete-files": removedDeletes.files,
		"removed-position-deletes":      removedDeletes.rows,
		"removed-files-size":            removed.bytes + removedDeletes.bytes,
		"total-data-files":              all.files,
		"total-records":                 all.rows,
		"total-delete-files":            allDeletes.files,
		"total-position-deletes":        allDeletes.rows,
		"total-equality-deletes":        0,
		"total-files-size":              all.bytes + allDeletes.bytes,
	} {
		summary[key] = strconv.FormatInt(number, 10)
	}
	return summary
}
