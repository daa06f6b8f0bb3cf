package query

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/query/dialect"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// A table is read in up to three layers of SQL. The innermost leaves out dead rows, takes each file's columns by ID,
// and gives them today's types. The next merges the rows of a key, in apply order. The outermost decodes nested values.
// Between the layers a column goes by its ID, so no user's name can clash with another.

// rowBits is the room for a row's number in its file, below the file's place in the apply order.
const rowBits = 40

func scanSQL(scan *dialect.Scan, files []file) string {
	if len(files) == 0 {
		return emptySQL(scan)
	}
	keyed := scan.Def.Model != schema.Duplicate
	needed := neededColumns(scan, keyed)
	rows := mergeKeysSQL(scan.Def, needed, storedSQL(files, needed, keyed), liveSQL(scan.Def))
	return selectUsed(scan, "FROM "+rows, decodedSQL)
}

// neededColumns are those that a scan uses, and those that the merging of keys does.
func neededColumns(scan *dialect.Scan, merges bool) (needed []*schema.Column) {
	def := scan.Def
	for i := range def.Columns {
		c := &def.Columns[i]
		if scan.Used[c.ID] || merges && (c.Key || c.ID == def.SequenceColumn || c.Name == schema.DeleteSign) {
			needed = append(needed, c)
		}
	}
	return needed
}

// storedSQL is the innermost layer. If ordered, each row has its place in the apply order.
func storedSQL(files []file, columns []*schema.Column, ordered bool) string {
	var branches []string
	for _, group := range groupByLayout(files) {
		branches = append(branches, group.sql(columns, ordered))
	}
	return "(" + strings.Join(branches, " UNION ALL ") + ")"
}

func decodedSQL(c *schema.Column) string {
	if c.Type.Kind.IsNested() {
		return dialect.FromText(innerName(c), c.Type)
	}
	return innerName(c)
}

func innerName(c *schema.Column) string { return "column" + strconv.Itoa(int(c.ID)) }

// selectUsed returns a query of the columns that a scan uses, under their names, after any others given.
func selectUsed(scan *dialect.Scan, rest string, read func(*schema.Column) string, others ...string) string {
	list := slices.Clone(others)
	for i := range scan.Def.Columns {
		if c := &scan.Def.Columns[i]; scan.Used[c.ID] {
			list = append(list, read(c)+" AS "+dialect.QuoteName(c.Name))
		}
	}
	if list == nil {
		list = []string{"TRUE"}
	}
	return "(SELECT " + strings.Join(list, ", ") + " " + rest + ")"
}

func emptySQL(scan *dialect.Scan) string {
	return selectUsed(scan, "FROM range(0)", func(c *schema.Column) string {
		return "CAST(NULL AS " + dialect.TypeSQL(c.Type) + ")"
	})
}

// layout is a run of files with the same columns, which DuckDB can read as one.
type layout struct {
	stats      rowset.Stats
	versions   string
	maskedScan int64
	// first is the first file's place in the apply order. The paths are quoted.
	first int
	paths []string
}

// literalPath keeps DuckDB from reading a path as a pattern.
var literalPath = strings.NewReplacer("[", "[[]", "*", "[*]", "?", "[?]")

// groupByLayout joins only neighbours, so that a plain SELECT gives the rows of a table with no key in apply order.
func groupByLayout(files []file) (groups []*layout) {
	same := func(a, b rowset.ColumnStats) bool {
		return a.ID == b.ID && a.Name == b.Name && dialect.TypeSQL(a.Type) == dialect.TypeSQL(b.Type)
	}
	var current *layout
	for place, f := range files {
		if count := len(f.stats.Columns); f.stats.Columns[count-1].ID == rowset.VersionColumnID && f.versions == "" {
			f.stats.Columns = f.stats.Columns[:count-2] // The time and the version are not read.
		}
		if current == nil || current.versions != f.versions || !slices.EqualFunc(current.stats.Columns, f.stats.Columns, same) {
			current = &layout{stats: f.stats, versions: f.versions, first: place}
			groups = append(groups, current)
		}
		current.maskedScan = max(current.maskedScan, f.maskedScan)
		current.paths = append(current.paths, dialect.QuoteText(literalPath.Replace(f.path)))
	}
	return groups
}

func (l *layout) sql(columns []*schema.Column, ordered bool) string {
	place := "0"
	if ordered {
		place = fmt.Sprintf("((CAST(file_index AS BIGINT) + %d) << %d) + file_row_number", l.first, rowBits)
	}
	list := []string{place + " AS place"}
	for _, c := range columns {
		list = append(list, l.columnSQL(c)+" AS "+innerName(c))
	}
	names := make([]string, len(l.stats.Columns))
	for i := range names {
		names[i] = storedName(&l.stats.Columns[i])
	}
	const format = "SELECT %s FROM read_parquet([%s], hive_partitioning = false) AS stored(%s)"
	sql := fmt.Sprintf(format, strings.Join(list, ", "), strings.Join(l.paths, ", "), strings.Join(names, ", "))
	var tests []string
	if l.versions != "" {
		tests = append(tests, names[len(names)-1]+" "+l.versions)
	}
	if l.maskedScan != 0 {
		tests = append(tests, fmt.Sprintf("%s(%d, CAST(file_index AS BIGINT) + %d, file_row_number)", liveFunction, l.maskedScan, l.first))
	}
	if tests != nil {
		sql += " WHERE " + strings.Join(tests, " AND ")
	}
	return sql
}

// storedName differs from DuckDB's own file_index and file_row_number, and still reads well in a plan.
func storedName(c *rowset.ColumnStats) string {
	return dialect.QuoteName(c.Name + "#" + strconv.Itoa(int(c.ID)))
}

func (l *layout) columnSQL(c *schema.Column) string {
	t, sql := c.Type, "NULL"
	if t.Kind.IsNested() {
		t = textType
	}
	if stored := l.stats.Column(c.ID); stored != nil {
		if sql = storedName(stored); l.versions != "" && !stored.Type.Widens(c.Type) {
			// Later rows may not fit the type of the past, and DuckDB may cast them before it leaves them out.
			sql = "TRY_CAST(" + sql + " AS " + dialect.TypeSQL(t) + ")"
		}
	} else if c.Backfill != nil {
		sql = dialect.QuoteText(*c.Backfill)
	}
	return dialect.FromText(sql, t)
}

func (e *Engine) rowsetPath(name string) string {
	return filepath.Join(e.rowsetDir, filepath.Base(e.node.Store().Path(name)))
}
