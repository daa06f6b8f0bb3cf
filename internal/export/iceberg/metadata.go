package iceberg

import (
	"encoding/json"
	"io"
)

type object = map[string]any

// writeMetadata writes the table's metadata, as version 2 of the specification has it, and names it in the state.
func (p *publication) writeMetadata() error {
	// Partition field ids start at 1000.
	const noPartitionID = 999
	s, current := p.state, p.state.current()
	var snapshots, log []object
	for _, kept := range s.Snapshots {
		described := object{
			"snapshot-id": kept.ID, "sequence-number": kept.Sequence, "timestamp-ms": kept.Millis,
			"manifest-list": s.uri(kept.ManifestList), "summary": kept.Summary, "schema-id": kept.SchemaID,
		}
		if kept.Parent != nil {
			described["parent-snapshot-id"] = *kept.Parent
		}
		snapshots = append(snapshots, described)
		// Readers travel to a time by the log, so they never land inside a publication.
		if !kept.Interim {
			log = append(log, object{"snapshot-id": kept.ID, "timestamp-ms": kept.Millis})
		}
	}
	properties := map[string]string{
		// Older releases of Spark's vectorized reader lack the delta encoding that rowsets have.
		"read.parquet.vectorization.enabled": "false",
		// An engine's maintenance must not remove files from the warehouse.
		"gc.enabled": "false",
	}
	if comment := p.table.Def.Comment; comment != "" {
		properties["comment"] = comment
	}
	metadata := object{
		"format-version": icebergVersion, "table-uuid": s.UUID, "location": s.Location, "properties": properties,
		"last-sequence-number": current.Sequence, "last-updated-ms": max(p.now().UnixMilli(), current.Millis),
		"schemas": s.Schemas, "current-schema-id": s.schema().ID, "last-column-id": s.LastFieldID,
		"partition-specs": []object{{"spec-id": 0, "fields": []object{}}}, "default-spec-id": 0, "last-partition-id": noPartitionID,
		"sort-orders": []object{{"order-id": 0, "fields": []object{}}}, "default-sort-order-id": 0,
		"snapshots": snapshots, "snapshot-log": log, "current-snapshot-id": current.ID,
		"refs": object{"main": object{"type": "branch", "snapshot-id": current.ID}},
	}
	s.Metadata = freshName(".metadata.json")
	_, err := p.folder.create(p.ctx, s.Metadata, func(out io.Writer) error { return json.NewEncoder(out).Encode(metadata) })
	return err
}
