package query

import (
	"fmt"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// The rows of one key are merged by grouping where that is possible, and otherwise by a window. Grouping is
// faster, and its memory grows with the keys, where a window's grows with all the changes that are kept.

// groupable is false for values that a group keeps as strings, which it cannot spill, and for so many that a few
// groups fill a page.
func groupable(columns []*schema.Column) bool {
	const maxColumns = 64
	return len(columns) <= maxColumns && !slices.ContainsFunc(columns, func(c *schema.Column) bool {
		return !c.Key && (c.Type.Kind >= schema.Char || c.Type.Kind == schema.LargeInt && c.Aggregation != schema.Sum)
	})
}

// mergeKeysSQL gives one row for each key, with the place of one of its stored rows. In a UNIQUE table, the row that
// wins must pass a test.
func mergeKeysSQL(def *schema.Table, columns []*schema.Column, rows, test string) string {
	switch def.Model {
	case schema.Unique:
		return uniqueSQL(def, columns, rows, test)
	case schema.Aggregate:
		return aggregateSQL(columns, rows)
	default:
		return rows
	}
}

// liveSQL tests that a row is no delete marker.
func liveSQL(def *schema.Table) string {
	sign := def.Find(schema.DeleteSign)
	if def.Model != schema.Unique || sign < 0 {
		return "TRUE"
	}
	return "coalesce(" + innerName(&def.Columns[sign]) + ", 0) = 0"
}

func isMarkerSQL(def *schema.Table) string {
	sign := &def.Columns[def.Find(schema.DeleteSign)]
	return fmt.Sprintf("%s IS NOT DISTINCT FROM %d", innerName(sign), schema.MarkerSign)
}

// newestPlace costs a query that does not use it nothing, since DuckDB drops it.
const newestPlace = "max(place) AS place"

func uniqueSQL(def *schema.Table, columns []*schema.Column, rows, live string) string {
	var keys []string
	latest := []string{newestPlace}
	order := "place DESC"
	for _, c := range columns {
		name := innerName(c)
		if c.Key {
			keys = append(keys, name)
			continue
		}
		latest = append(latest, mergedSQL(merges[schema.Replace].grouped, c))
		if c.ID == def.SequenceColumn {
			order = name + " DESC NULLS LAST, " + isMarkerSQL(def) + ", " + order
		}
	}
	key := strings.Join(keys, ", ")
	if def.SequenceColumn == 0 && groupable(columns) {
		const format = "(SELECT * FROM (SELECT %s FROM %s GROUP BY %s) WHERE %s)"
		return fmt.Sprintf(format, strings.Join(append(keys, latest...), ", "), rows, key, live)
	}
	const format = "(SELECT * FROM %s QUALIFY row_number() OVER (PARTITION BY %s ORDER BY %s) = 1 AND %s)"
	return fmt.Sprintf(format, rows, key, order, live)
}

// mergedSQL applies a function to a column, and gives the result the column's own type and name.
func mergedSQL(format string, c *schema.Column) string {
	input := innerName(c)
	if c.Type.Kind < schema.Int {
		input = "CAST(" + input + " AS INTEGER)" // DuckDB's arg_max is several times slower on narrower types.
	}
	merged := fmt.Sprintf(format, input)
	if c.Type.Kind < schema.Char {
		merged = dialect.FromText(merged, c.Type)
	}
	return merged + " AS " + innerName(c)
}

// merges has each aggregation as an aggregate function, and as a window function over a key's rows, newest first.
var merges = map[schema.Aggregation]struct{ grouped, windowed string }{
	schema.Sum:              {"sum(%s)", "sum(%s) OVER key"},
	schema.Min:              {"min(%s)", "min(%s) OVER key"},
	schema.Max:              {"max(%s)", "max(%s) OVER key"},
	schema.Replace:          {"arg_max_null(%s, place)", "%s"},
	schema.ReplaceIfNotNull: {"arg_max(%s, place)", "first_value(%s IGNORE NULLS) OVER key"},
}

func aggregateSQL(columns []*schema.Column, rows string) string {
	windowed := !groupable(columns)
	var keys, list []string
	for _, c := range columns {
		name := innerName(c)
		if c.Key {
			keys, list = append(keys, name), append(list, name)
			continue
		}
		format := merges[c.Aggregation].grouped
		if windowed {
			format = merges[c.Aggregation].windowed
		}
		list = append(list, mergedSQL(format, c))
	}
	place, merge := newestPlace, " GROUP BY %s)"
	if windowed {
		place = "place"
		merge = " WINDOW key AS (PARTITION BY %s ORDER BY place DESC ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)" +
			" QUALIFY row_number() OVER key = 1)"
	}
	return "(SELECT " + strings.Join(append(list, place), ", ") + " FROM " + rows + fmt.Sprintf(merge, strings.Join(keys, ", "))
}

// withRoomForSums returns a copy of def whose SUM columns are as wide as the result of sum(). A total that
// outgrows its column then stays right, where Doris wraps around.
func withRoomForSums(def *schema.Table) *schema.Table {
	wide := *def
	if def.Model != schema.Aggregate {
		return &wide
	}
	wide.Columns = slices.Clone(def.Columns)
	for i := range wide.Columns {
		switch t := &wide.Columns[i].Type; {
		case wide.Columns[i].Aggregation != schema.Sum:
		case t.Kind == schema.Decimal:
			t.Precision = schema.MaxDecimalPrecision
		case t.Kind < schema.BigInt:
			t.Kind = schema.BigInt
		}
	}
	return &wide
}
