package schema

import "time"

// MergeSpan is how far apart in time the commits in one merged file may be, or 0 for no limit.
func (t *Table) MergeSpan() time.Duration { return 0 }
