package schema

import (
	"encoding/json"
	"fmt"
)

const formatVersion = 1

type stored struct {
	Format int `json:"format"`
	*Table
}

// Encode returns the form in which the catalog stores the schema.
func (t *Table) Encode() []byte {
	data, err := json.Marshal(stored{formatVersion, t})
	if err != nil {
		panic(err) // A Table holds nothing that JSON cannot express.
	}
	return data
}

// Decode reads what Encode wrote.
func Decode(data []byte) (*Table, error) {
	s := stored{Table: &Table{}}
	if err := json.Unmarshal(data, &s); err != nil {
		return nil, fmt.Errorf("read table schema: %w", err)
	}
	if s.Format > formatVersion {
		return nil, fmt.Errorf("table schema has format %d, and this release reads up to %d", s.Format, formatVersion)
	}
	return s.Table, nil
}
