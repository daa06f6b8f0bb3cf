package dialect

import (
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

func FuzzTranslateDelete(f *testing.F) {
	for _, sql := range []string{
		"WITH c AS (SELECT 1 n) DELETE FROM d.t AS x PARTITION (t) USING c JOIN u ON n = u.k WHERE x.k = ? AND x.v > '1' FORCE;",
		"DELETE FROM t PARTITIONS t x WHERE NOT at IS NULL OR price IN (1, NULL) OR k = (SELECT max(k) FROM t) ORDER BY k",
	} {
		for end := range len(sql) + 1 {
			f.Add(sql[:end])
		}
	}
	target := func(database, name string) (*schema.Table, error) { return testSession.Table(database, name, nil) }
	f.Fuzz(func(t *testing.T, sql string) {
		deletion, err := TranslateDelete(sql, nil, testSession, target)
		if err != nil {
			if _, forClient := err.(*problem.Error); !forClient { //nolint:errorlint // It must not be wrapped.
				t.Fatalf("%s: %v", sql, err)
			}
			return
		}
		bounds := func(*schema.Column) Bounds { return Bounds{HasValue: true, Min: new("1"), Max: new("2")} }
		if deletion.MustMatch(bounds) && !deletion.Target.MayMatch(bounds) {
			t.Fatalf("%s: the rows must match, and may not", sql)
		}
		if text := deletion.SQL(make([]string, len(deletion.Scans))); strings.Contains(text, "\x00") || deletion.Scans[0] != deletion.Target {
			t.Fatalf("%s became %q", sql, text)
		}
	})
}
