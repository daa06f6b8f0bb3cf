package iceberg

import (
	"slices"
	"strconv"
	"time"

	ice "github.com/apache/iceberg-go"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
)

const (
	// Format 2 added delete files and interim snapshots. A state of format 1 reads as one that has neither.
	stateFormat = 2
	// maxSnapshots bounds the metadata, which lists them all and is written for each.
	maxSnapshots = 500
)

// state is what a table's pointer holds. File names are relative to the table's folder.
type state struct {
	Format int    `json:"format"`
	UUID   string `json:"uuid"`
	// Location is the folder's URI, which the metadata and the manifests repeat.
	Location string `json:"location"`
	Metadata string `json:"metadata"`
	// The last schema and the last snapshot are the current ones.
	Schemas     []*ice.Schema `json:"schemas"`
	LastFieldID int           `json:"last_field_id"`
	Snapshots   []snapshot    `json:"snapshots"`
	// Files are those of the current snapshot.
	Files   []dataFile    `json:"files"`
	Retired []retiredFile `json:"retired"`
}

type snapshot struct {
	ID             int64             `json:"id"`
	Parent         *int64            `json:"parent,omitempty"`
	Sequence       int64             `json:"sequence"`
	Millis         int64             `json:"millis"`
	SchemaID       int               `json:"schema_id"`
	ManifestList   string            `json:"manifest_list"`
	Manifest       string            `json:"manifest,omitempty"`
	DeleteManifest string            `json:"delete_manifest,omitempty"`
	Summary        map[string]string `json:"summary"`
	// It shows the table's Version, which was committed at Time. An Interim one is only a step on the way to that.
	Interim bool      `json:"interim,omitempty"`
	Version uint64    `json:"version"`
	Time    core.Time `json:"time"`
}

// origin says which rows a file holds. It goes by commit times, since a restored server uses versions and names again.
type origin struct {
	// Rowset is empty for inline rows, and for the merged rows of a keyed table.
	Rowset string    `json:"rowset,omitempty"`
	First  core.Time `json:"first"`
	Last   core.Time `json:"last"`
}

// listing is what a manifest says of a file of either kind.
type listing struct {
	Name  string `json:"name"`
	Rows  int64  `json:"rows"`
	Bytes int64  `json:"bytes"`
	// Snapshot and Sequence are of the snapshot that added the file, or 0 until there is one.
	Snapshot int64 `json:"snapshot"`
	Sequence int64 `json:"sequence"`
}

type dataFile struct {
	listing
	Origin  origin               `json:"origin"`
	Columns []rowset.ColumnStats `json:"columns"`
	// InPlace says that the file is the rowset itself, which has nested values as JSON.
	InPlace bool `json:"in_place,omitempty"`
	// Deletes is zero if no row is dead.
	Deletes deleteFile `json:"deletes,omitzero"`
}

// retiredFile is needed by no snapshot after the one with this Sequence.
type retiredFile struct {
	Name     string `json:"name"`
	Sequence int64  `json:"sequence"`
}

func (s *state) schema() *ice.Schema { return s.Schemas[len(s.Schemas)-1] }

func (s *state) uri(name string) string { return s.Location + "/" + name }

// current returns the zero snapshot before the first.
func (s *state) current() snapshot {
	if len(s.Snapshots) == 0 {
		return snapshot{}
	}
	return s.Snapshots[len(s.Snapshots)-1]
}

// conclude makes the current snapshot the last of its publication, which shows a version of the table.
func (s *state) conclude(version uint64, committed core.Time) {
	last := &s.Snapshots[len(s.Snapshots)-1]
	last.Interim = false
	last.Version = version
	last.Time = committed
	last.Summary["carpool.version"] = strconv.FormatUint(version, 10)
}

// retire keeps files for as long as the current snapshot is kept.
func (s *state) retire(names ...string) {
	for _, name := range names {
		if name != "" {
			s.Retired = append(s.Retired, retiredFile{name, s.current().Sequence})
		}
	}
}

// expire forgets the snapshots that were replaced before a time, and reports whether there were any.
func (s *state) expire(before time.Time) bool {
	count := len(s.Snapshots)
	for len(s.Snapshots) > maxSnapshots || len(s.Snapshots) > 1 && s.Snapshots[1].Millis < before.UnixMilli() {
		s.Snapshots = s.Snapshots[1:]
	}
	oldest := s.Snapshots[0]
	s.Retired = slices.DeleteFunc(s.Retired, func(f retiredFile) bool { return f.Sequence < oldest.Sequence })
	s.Schemas = slices.DeleteFunc(s.Schemas, func(old *ice.Schema) bool { return old.ID < oldest.SchemaID })
	return len(s.Snapshots) < count
}

// needed returns the names of all the files that count.
func (s *state) needed() map[string]bool {
	current := s.current()
	names := map[string]bool{pointerName: true, s.Metadata: true, current.Manifest: true, current.DeleteManifest: true, current.ManifestList: true}
	for _, file := range s.Files {
		names[file.Name] = true
		names[file.Deletes.Name] = true
	}
	for _, file := range s.Retired {
		names[file.Name] = true
	}
	return names
}

func (f *dataFile) column(id uint32) *rowset.ColumnStats {
	return rowset.Stats{Columns: f.Columns}.Column(id)
}

// readsAs reports whether Iceberg's readers find in the file what a query would, given the table's columns.
func (f *dataFile) readsAs(columns []schema.Column) bool {
	return !slices.ContainsFunc(columns, func(column schema.Column) bool {
		switch stored := f.column(column.ID); {
		case stored == nil:
			return column.Backfill != nil
		case column.Type.Kind.IsNested():
			return f.InPlace
		default:
			return !promotes(stored.Type, column.Type)
		}
	})
}
