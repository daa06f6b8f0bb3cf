package schema

import "time"

// MergeSpan is how far apart in time the commits in one merged file may be, or 0 for no limit. With a quarter of the
// retention, most files expire whole.
func (t *Table) MergeSpan() (span time.Duration) {
	anyZone := func(string) (*time.Location, error) { return time.UTC, nil }
	rules, _ := t.ExpiryRules(anyZone)
	for _, rule := range rules {
		if t.Model == Unique && !rule.Column.Key {
			// A key is written again at any age, and its rows must meet in a merge to be collapsed.
			continue
		}
		if quarter := rule.Span() / 4; span == 0 || quarter < span {
			span = quarter
		}
	}
	return span
}
