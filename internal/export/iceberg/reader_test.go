package iceberg

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"

	ice "github.com/apache/iceberg-go"
	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/fs"
)

// scanned is a snapshot as a reader finds it from the metadata.
type scanned struct {
	ID       int64  `json:"snapshot-id"`
	List     string `json:"manifest-list"`
	SchemaID int    `json:"schema-id"`
	Summary  map[string]string

	// logged says that it was once the current one.
	logged bool
	// rows are its contents, and added those of the data files that it added. Both are sorted.
	rows, added []string
}

func open(uri string) *bytes.Reader {
	return bytes.NewReader(must(os.ReadFile(strings.TrimPrefix(uri, "file://"))))
}

// read returns the rows of each kept snapshot of d.t that was once the current one.
func (r *rig) read() (snapshots [][]string) {
	for _, kept := range r.scanAll() {
		if kept.logged {
			snapshots = append(snapshots, kept.rows)
		}
	}
	return snapshots
}

func (r *rig) scanAll() []scanned {
	var metadata struct {
		Schemas   []*ice.Schema
		Snapshots []scanned
		Log       []scanned `json:"snapshot-log"`
	}
	s := must(folder{fs.OS(), r.folder().dir}.load())
	if err := json.NewDecoder(open(s.uri(s.Metadata))).Decode(&metadata); err != nil {
		r.Fatal(err)
	}
	for i := range metadata.Snapshots {
		kept := &metadata.Snapshots[i]
		kept.logged = slices.ContainsFunc(metadata.Log, func(line scanned) bool { return line.ID == kept.ID })
		r.scan(kept, metadata.Schemas[slices.IndexFunc(metadata.Schemas, func(s *ice.Schema) bool { return s.ID == kept.SchemaID })])
	}
	return metadata.Snapshots
}

func (r *rig) scan(kept *scanned, columns *ice.Schema) {
	entries := map[ice.ManifestContent][]ice.ManifestEntry{}
	for _, manifest := range must(ice.ReadManifestList(open(kept.List))) {
		content := manifest.ManifestContent()
		entries[content] = append(entries[content], must(ice.ReadManifest(manifest, open(manifest.FilePath()), true))...)
	}
	records := 0
	for _, data := range entries[ice.ManifestContentData] {
		rows, dead := readRows(data.DataFile(), columns), deadPositions(data, entries[ice.ManifestContentDeletes])
		records += len(rows)
		if data.Status() == ice.EntryStatusADDED && data.SnapshotID() == kept.ID {
			kept.added = append(kept.added, rows...)
		}
		for position, row := range rows {
			if !dead[int64(position)] {
				kept.rows = append(kept.rows, row)
			}
		}
	}
	slices.Sort(kept.rows)
	slices.Sort(kept.added)
	for key, want := range map[string]int{
		"total-records": records, "added-records": len(kept.added),
		"total-position-deletes": records - len(kept.rows), "total-delete-files": len(entries[ice.ManifestContentDeletes]),
	} {
		if kept.Summary[key] != fmt.Sprint(want) {
			r.Errorf("%s should be %d in %v", key, want, kept.Summary)
		}
	}
}

// deadPositions applies delete files by the specification's rules.
func deadPositions(data ice.ManifestEntry, deletes []ice.ManifestEntry) map[int64]bool {
	fields := ice.PositionalDeleteSchema.Fields()
	path, dead := data.DataFile().FilePath(), map[int64]bool{}
	for _, entry := range deletes {
		file := entry.DataFile()
		inBounds := string(file.LowerBoundValues()[fields[0].ID]) <= path && path <= string(file.UpperBoundValues()[fields[0].ID])
		if !inBounds || entry.SequenceNum() < data.SequenceNum() {
			continue
		}
		last := int64(-1)
		for _, row := range readRows(file, ice.PositionalDeleteSchema) {
			var position int64
			must(fmt.Sscan(strings.TrimPrefix(row, path+"|"), &position))
			if position <= last {
				panic(file.FilePath() + " is not sorted")
			}
			dead[position] = true
			last = position
		}
	}
	return dead
}

// readRows takes a file of integers and strings, and finds its columns by field id.
func readRows(described ice.DataFile, columns *ice.Schema) (rows []string) {
	file := must(parquet.OpenFile(open(described.FilePath()), described.FileSizeBytes()))
	stored := make([]parquet.Row, described.Count()+1)
	count, _ := parquet.NewReader(file).ReadRows(stored)
	if int64(count) != described.Count() {
		panic(fmt.Sprintf("%s has %d rows, and its manifest says %d", described.FilePath(), count, described.Count()))
	}
	for _, row := range stored[:count] {
		var cells []string
		for _, column := range columns.Fields() {
			cell := "NULL"
			if i := slices.IndexFunc(file.Schema().Fields(), func(f parquet.Field) bool { return f.ID() == column.ID }); i >= 0 && !row[i].IsNull() {
				cell = row[i].String()
			}
			cells = append(cells, cell)
		}
		rows = append(rows, strings.Join(cells, "|"))
	}
	return rows
}

// expectTrueOperations checks that each snapshot did to the rows what its operation says.
func (r *rig) expectTrueOperations(snapshots []scanned) {
	r.Helper()
	for i, kept := range snapshots[1:] {
		parent, truthful := snapshots[i], true
		switch op := kept.Summary["operation"]; {
		case kept.SchemaID != parent.SchemaID:
		case op == "append":
			truthful = slices.Equal(kept.rows, slices.Sorted(slices.Values(slices.Concat(parent.rows, kept.added))))
		case op == "replace":
			truthful = slices.Equal(kept.rows, parent.rows)
		case op == "delete":
			truthful = len(kept.added) == 0 && len(kept.rows) < len(parent.rows)
		}
		if _, hasVersion := kept.Summary["carpool.version"]; !truthful || hasVersion != kept.logged {
			r.Fatalf("from %q to %q is not %v", parent.rows, kept.rows, kept.Summary)
		}
	}
}

// expectStep is step, and checks the operations of the snapshots that it adds.
func (r *rig) expectStep(operations string, statements ...string) *state {
	r.Helper()
	before := must(r.folder().load()).current().Sequence
	s := r.step(statements...)
	var got []string
	for _, kept := range s.Snapshots {
		if kept.Sequence > before {
			got = append(got, kept.Summary["operation"])
		}
	}
	if strings.Join(got, " ") != operations {
		r.Errorf("after %q the snapshots are %q, want %q", statements, got, operations)
	}
	return s
}

// appended is what an incremental append scan of all the kept snapshots finds.
func (r *rig) appended() (rows []string) {
	for _, kept := range r.scanAll() {
		if kept.Summary["operation"] == "append" {
			rows = append(rows, kept.added...)
		}
	}
	slices.Sort(rows)
	return rows
}
