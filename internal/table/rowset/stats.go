package rowset

import (
	"encoding/json"
	"fmt"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// formatVersion covers both the layout of a file and its Stats.
const formatVersion = 1

// The field ids of a merged file's last two columns: the largest that Iceberg leaves to tables.
const (
	TimeColumnID    = 2147483446
	VersionColumnID = 2147483447
)

// Stats says what a file holds.
type Stats struct {
	Format int   `json:"format"`
	Rows   int64 `json:"rows"`
	// Checksum is the CRC32C of the whole file. The copy in the file's footer lacks it.
	Checksum uint32 `json:"crc32c,omitempty"`
	// Columns are in the file's order, with the time and version columns if it has them.
	Columns []ColumnStats `json:"columns"`
}

// ColumnStats describes a column as a file has it, which may be before a rename or a widening.
type ColumnStats struct {
	ID    uint32      `json:"id"`
	Name  string      `json:"name"`
	Type  schema.Type `json:"type"`
	Nulls int64       `json:"nulls,omitempty"`
	// No value is below Min or above Max. They are canonical text, for value.Compare, and of long strings
	// they are only bounds. Nil is no bound: all values are NULL, or the type has no order.
	Min *string `json:"min,omitempty"`
	Max *string `json:"max,omitempty"`
}

// Column returns the column with this ID, or nil if the file lacks it.
func (s Stats) Column(id uint32) *ColumnStats {
	for i := range s.Columns {
		if s.Columns[i].ID == id {
			return &s.Columns[i]
		}
	}
	return nil
}

// DecodeStats reads the Stats of a net.Rowset.
func DecodeStats(data []byte) (Stats, error) {
	var stats Stats
	if err := json.Unmarshal(data, &stats); err != nil {
		return Stats{}, fmt.Errorf("read rowset statistics: %w", err)
	}
	if stats.Format > formatVersion {
		return Stats{}, fmt.Errorf("rowset has format %d, and this release reads up to %d", stats.Format, formatVersion)
	}
	return stats, nil
}
