package query_test

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/query"
)

var (
	numberLiterals = []string{"NULL", "-1", "0", "1", "2", "10"}
	// The long strings differ only past the length at which bounds are cut.
	textLiterals = []string{"NULL", "''", "'1'", "'10'", "'2'", "'é'", "concat(repeat('z', 300), 'a')", "concat(repeat('z', 300), 'b')"}
	dateLiterals = []string{"NULL", "'2024-01-01'", "'2024-01-02'", "'2024-02-01'"}
	otherNumbers = []string{"0.5", "1.0", "1e0", "1.1", "'1'", "'0.5'", "TRUE", "99999999999999999999"}
)

func pick(t *rapid.T, choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "choice") }

func randomTest(t *rapid.T) string {
	side := pick(t, "a.", "a.", "b.")
	var column string
	var constants []string
	switch pick(t, "number", "number", "text", "date") {
	case "number":
		column = fmt.Sprintf(pick(t, "%s", "%s", "%s", "CAST(%s AS INT)", "CAST(%s AS DECIMAL(9,1))", "-%s"), side+pick(t, "k", "n", "f", "late"))
		constants = append(otherNumbers, numberLiterals...)
	case "text":
		column, constants = pick(t, side+"s", side+"s", "CAST("+side+"k AS STRING)"), append([]string{"2"}, textLiterals...)
	default:
		column, constants = side+"day", append([]string{"'2024-01-01 12:00:00'", "20240102"}, dateLiterals...)
	}
	x, y, operator := pick(t, constants...), pick(t, constants...), pick(t, "=", "<>", "<", "<=", ">", ">=", "<=>")
	not := pick(t, " ", " NOT ")
	return pick(t, column+" "+operator+" "+x, x+" "+operator+" "+column, column+" IS"+not+"NULL",
		column+not+"IN ("+x+", "+y+")", column+not+"BETWEEN "+x+" AND "+y)
}

func randomCondition(t *rapid.T, depth int) string {
	if depth == 0 || rapid.Bool().Draw(t, "leaf") {
		return randomTest(t)
	}
	return pick(t, "(", "(", "NOT (") + randomCondition(t, depth-1) + pick(t, " AND ", " OR ") + randomCondition(t, depth-1) + ")"
}

func fillRandomTable(t *rapid.T, w *world, name string) {
	w.exec(t, "CREATE TABLE "+name+pick(t,
		" (k INT, s VARCHAR(400), day DATE, n DECIMAL(5,1), f FLOAT)",
		" (k INT, s VARCHAR(400), day DATE, n DECIMAL(5,1), f FLOAT) UNIQUE KEY(k, s)",
		" (k INT, s VARCHAR(400), day DATE MAX, n DECIMAL(5,1) SUM, f FLOAT REPLACE) AGGREGATE KEY(k, s)"))
	insert := func() {
		for range rapid.IntRange(1, 3).Draw(t, "loads") {
			rows := make([]string, rapid.IntRange(1, 3).Draw(t, "rows"))
			for i := range rows {
				rows[i] = fmt.Sprintf("(%s, %s, %s, %s, %s)", pick(t, numberLiterals...), pick(t, textLiterals...),
					pick(t, dateLiterals...), pick(t, "NULL", "0.5", "1", "1.4"), pick(t, "NULL", "0.5", "1.1"))
			}
			w.exec(t, "INSERT INTO "+name+" (k, s, day, n, f) VALUES "+strings.Join(rows, ", "))
		}
	}
	insert()
	table, err := w.node.Catalog().Table("d", name)
	must(t, err)
	merge := func(column string) string { return " " + string(table.Def.Columns[table.Def.Find(column)].Aggregation) }
	w.exec(t, "ALTER TABLE "+name+" ADD COLUMN late INT"+merge("f")+pick(t, "", ` DEFAULT "1"`))
	if rapid.Bool().Draw(t, "widen") {
		w.exec(t, "ALTER TABLE "+name+" MODIFY COLUMN f DOUBLE"+merge("f"), "ALTER TABLE "+name+" MODIFY COLUMN day DATETIME"+merge("day"))
	}
	insert()
}

// checkBriefly keeps property tests short, unless the command line says otherwise.
func checkBriefly(t *testing.T) {
	if f := flag.Lookup("rapid.checks"); f.Value.String() == f.DefValue {
		must(t, f.Value.Set("12"))
	}
}

// The same condition in the select list of a subquery skips nothing, so it gives the right answer.
func TestSkippingRowsetsNeverChangesAResult(t *testing.T) {
	checkBriefly(t)
	w := newWorld(t, inRowsets, query.Config{})
	tables, skipped := 0, 0
	property.Check(t, func(t *rapid.T) {
		tables++
		name := fmt.Sprint("t", tables)
		fillRandomTable(t, w, name)
		for range 8 {
			const columns = "a.k ak, left(a.s, 3) s, a.day, a.n, a.f, b.k bk, b.n bn"
			const order = " ORDER BY 1, 2, 3, 4, 5, 6, 7"
			from := " FROM " + name + " a " + pick(t, "INNER", "LEFT", "RIGHT", "FULL") + " JOIN " + name + " b ON " + pick(t, "a.k = b.k", "a.s = b.s")
			where := randomCondition(t, 2)
			sql := "SELECT " + columns + from + " WHERE " + where + order
			want := w.ask(request("SELECT ak, s, day, n, f, bk, bn FROM (SELECT " + columns + ", " + where + " AS wanted" + from + ") everything WHERE wanted" + order))
			if got := w.ask(request(sql)); got != want || strings.HasPrefix(got, "error") {
				t.Fatalf("%s\n got: %s\nwant: %s", sql, got, want)
			}
			if read, all, _ := strings.Cut(strings.Fields(w.rowsetsRead(sql))[0], "/"); read != all {
				skipped++
			}
		}
		w.exec(t, "DROP TABLE "+name)
	})
	if skipped == 0 {
		t.Error("no query skipped a rowset")
	}
}
