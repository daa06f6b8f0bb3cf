package session

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// domain is a type of partition column, with values in ascending order.
type domain struct {
	kind   string
	values []string
}

var (
	timeDomains = []domain{
		{"DATE", []string{"0001-01-01", "2019-12-29", "2019-12-31", "2020-01-01", "2020-01-06", "2020-02-29", "2020-03-01", "9999-12-31"}},
		{"DATETIME(3)", []string{
			"1969-12-31 23:59:59.999", "2019-12-31 23:59:59.999", "2020-01-01 00:00:00", "2020-01-01 00:00:00.001", "2020-01-01 00:01:00",
			"2020-01-01 01:00:00", "2020-01-28 00:00:00", "9999-12-31 23:59:59.999",
		}},
	}
	dayNumbers   = domain{"INT", []string{"20191231", "20200001", "20200100", "20200101", "20200230", "20200301", "20201301", "99991231"}}
	rangeDomains = append([]domain{
		{"TINYINT", []string{"-128", "-1", "0", "9", "10", "127"}},
		{"LARGEINT", []string{"-170141183460469231731687303715884105727", "0", "9007199254740992", "9007199254740993", "170141183460469231731687303715884105727"}},
	}, timeDomains...)
	listDomains = append([]domain{
		{"BOOLEAN", []string{"0", "1"}},
		{"VARCHAR(99)", []string{"", "-1", "01", "1", "A", "NULL", "X", "a", "a ", `a") OR ("1`, "b'\\%\x00\n?", strings.Repeat("long", 20), "é😀"}},
	}, rangeDomains...)
)

// partitioned is a drawn table: its partition columns, the clauses of CREATE, and partitions to try to add.
type partitioned struct {
	columns    []domain
	clauses    string
	partitions []string
	takesAll   bool
}

// drawTuple draws values of the first columns. Nil is NULL.
func drawTuple(t *rapid.T, columns []domain, nulls bool) []*string {
	tuple := make([]*string, len(columns))
	for i, column := range columns {
		if !nulls || rapid.IntRange(0, 5).Draw(t, "null") < 5 {
			tuple[i] = new(rapid.SampledFrom(column.values).Draw(t, "value"))
		}
	}
	return tuple
}

func tupleSQL(tuple []*string) string {
	texts := slices.Repeat([]string{"NULL"}, len(tuple))
	for i, text := range tuple {
		if text != nil {
			texts[i] = schema.QuoteText(*text)
		}
	}
	return strings.Join(texts, ", ")
}

func drawPartitioned(t *rapid.T) (p partitioned) {
	form := rapid.SampledFrom([]string{"RANGE", "LIST", "AUTO LIST", "AUTO RANGE", "DYNAMIC"}).Draw(t, "form")
	list := strings.HasSuffix(form, "LIST")
	p.takesAll = form != "RANGE" && form != "LIST"
	switch form {
	case "AUTO RANGE":
		p.columns = []domain{rapid.SampledFrom(timeDomains).Draw(t, "column")}
		unit := rapid.SampledFrom(strings.Fields("year quarter month week day hour minute second")).Draw(t, "unit")
		p.clauses = "AUTO PARTITION BY RANGE (date_trunc(`c 0`, '" + unit + "')) ()"
	case "DYNAMIC":
		p.columns = []domain{rapid.SampledFrom(append([]domain{dayNumbers}, timeDomains...)).Draw(t, "column")}
		units := strings.Fields("YEAR MONTH WEEK DAY")
		if p.columns[0].kind == "DATETIME(3)" {
			units = append(units, "HOUR")
		}
		p.clauses = strings.ReplaceAll(fmt.Sprintf("PARTITION BY RANGE (`c 0`) () PROPERTIES ('$time_unit' = '%s', '$prefix' = 'Day', '$end' = '1', "+
			"'$start_day_of_week' = '%d', '$start_day_of_month' = '%d')", rapid.SampledFrom(units).Draw(t, "unit"),
			rapid.IntRange(1, 7).Draw(t, "weekday"), rapid.IntRange(1, 28).Draw(t, "day")), "$", "dynamic_partition.")
	default:
		domains := rangeDomains
		if list {
			domains = listDomains
		}
		p.columns = rapid.SliceOfN(rapid.SampledFrom(domains), 1, 3).Draw(t, "columns")
		names := []string{"`c 0`", "`c 1`", "`c 2`"}[:len(p.columns)]
		p.clauses = strings.NewReplacer("LIST", "PARTITION BY LIST", "RANGE", "PARTITION BY RANGE").Replace(form) + " (" + strings.Join(names, ", ") + ") ()"
	}
	for range rapid.IntRange(0, 6).Draw(t, "partitions") {
		p.partitions = append(p.partitions, drawValuesClause(t, p.columns, list))
	}
	return p
}

func drawValuesClause(t *rapid.T, columns []domain, list bool) string {
	bound := func() string {
		return "(" + tupleSQL(drawTuple(t, columns[:rapid.IntRange(1, len(columns)).Draw(t, "width")], false)) + ")"
	}
	switch choice := rapid.IntRange(0, 5).Draw(t, "clause"); {
	case list && choice == 5:
		return ""
	case list:
		return "VALUES IN ((" + tupleSQL(drawTuple(t, columns, true)) + "), (" + tupleSQL(drawTuple(t, columns, true)) + "))"
	case choice == 5:
		return "VALUES LESS THAN MAXVALUE"
	case choice < 3:
		return "VALUES LESS THAN " + bound()
	}
	return "VALUES [" + bound() + ", " + bound() + ")"
}

// create makes the table t, with those of the partitions that fit each other.
func (p partitioned) create(c *client) {
	columns := "id INT"
	for i, column := range p.columns {
		columns += fmt.Sprintf(", `c %d` %s", i, column.kind)
	}
	c.do("DROP TABLE IF EXISTS t", "CREATE TABLE t ("+columns+") "+p.clauses)
	for i, clause := range p.partitions {
		if _, err := c.try(fmt.Sprintf("ALTER TABLE t ADD PARTITION named%d %s", i, clause)); err != nil && !hasCode(err, problem.General) {
			c.t.Fatal(err)
		}
	}
}

// loadedInto returns the numbers of the rows that a load into these partitions of t would take.
func (c *client) loadedInto(partitions []string, tuples [][]*string) (ids []string) {
	plan := must(load.NewPlan(must(c.node.Catalog().Table("d", "t")), nil))
	if err := c.writer.Begin(plan, load.Options{Strict: true, Partitions: partitions}); err != nil {
		c.t.Fatal(err)
	}
	defer c.writer.Abort()
	for id, tuple := range tuples {
		row := []value.Value{valueOf(id)}
		for _, text := range tuple {
			row = append(row, valueOf(text))
		}
		if c.writer.Add(row) == nil {
			ids = append(ids, fmt.Sprint(id))
		}
	}
	return ids
}

func (c *client) partitionNames(table string) (names []string) {
	result := must(c.Execute(c.t.Context(), "SHOW PARTITIONS FROM "+table))
	defer result.Rows.Close()
	for row, err := result.Rows.Next(); err == nil; row, err = result.Rows.Next() {
		names = append(names, string(row[0].Bytes))
	}
	return names
}

func TestAPartitionsConditionHoldsForExactlyTheRowsThatALoadPutsInIt(t *testing.T) {
	c := openNode(t, t.TempDir(), func(config *node.Config) { config.InlineMaxBytes = 0 })
	c.do("CREATE DATABASE d", "USE d")
	property.Check(t, func(t *rapid.T) {
		p := drawPartitioned(t)
		p.create(c)
		var tuples [][]*string
		var rows []string
		for id := range 17 - rapid.IntRange(1, 16).Draw(t, "fewer") {
			tuples = append(tuples, drawTuple(t, p.columns, true))
			rows = append(rows, fmt.Sprintf("(%d, %s)", id, tupleSQL(tuples[id])))
		}
		// The table all has every row, also those that no partition of t takes.
		c.do("DROP TABLE IF EXISTS `all`", "CREATE TABLE `all` LIKE t")
		if !p.takesAll {
			c.do("ALTER TABLE `all` SET ('dynamic_partition.enable' = 'true')")
		} else {
			c.do("INSERT INTO t VALUES " + strings.Join(rows, ", "))
		}
		c.do("INSERT INTO `all` VALUES " + strings.Join(rows, ", "))

		listed := c.partitionNames("t")
		if len(listed) == 0 {
			return
		}
		if taken := c.loadedInto(listed, tuples); p.takesAll && len(taken) != len(tuples) {
			t.Fatalf("the listed partitions %v have only the rows %v", listed, taken)
		}
		some := rapid.SliceOfN(rapid.SampledFrom(listed), 1, 4).Draw(t, "chosen")
		for _, chosen := range [][]string{some, listed} {
			where := must(must(c.node.Catalog().Table("d", "t")).Def.PartitionCondition("t", chosen))
			got, err := c.try("SELECT id FROM `all` WHERE " + where + " ORDER BY id")
			if want := strings.Join(c.loadedInto(chosen, tuples), ";"); got != want || err != nil {
				t.Fatalf("%v: %s\nholds for %q (%v), and a load takes %q", chosen, where, got, err, want)
			}
		}
		// A removal does not run the condition on a rowset whose bounds decide it.
		c.do("TRUNCATE TABLE `all` PARTITION (`" + strings.Join(some, "`, `") + "`)")
		want := fmt.Sprint(len(tuples) - len(c.loadedInto(some, tuples)))
		if got := c.do("SELECT count(*) FROM `all`"); got != want {
			t.Fatalf("truncating %v left %s rows, want %s", some, got, want)
		}
	})
}

func TestComputedPartitionsAreListedByDorisNames(t *testing.T) {
	c := start(t,
		"CREATE TABLE months (at DATETIME) AUTO PARTITION BY RANGE (date_trunc(at, 'month')) (PARTITION old VALUES LESS THAN ('2020-01-15'))",
		"INSERT INTO months VALUES ('2020-03-05'), ('2020-03-31 23:59:59'), ('2020-01-20'), ('2001-01-01')",
		"CREATE TABLE cities (city VARCHAR(99), n INT) AUTO PARTITION BY LIST (city, n) ()",
		"INSERT INTO cities VALUES ('Beijing', 10), ('-a b', NULL), ('你好', 1)")
	c.want("SHOW PARTITIONS FROM months", "old|`at`|VALUES LESS THAN (\"2020-01-15 00:00:00\");"+
		"p20200101000000|`at`|VALUES [(\"2020-01-01 00:00:00\"), (\"2020-02-01 00:00:00\"));"+
		"p20200301000000|`at`|VALUES [(\"2020-03-01 00:00:00\"), (\"2020-04-01 00:00:00\"))")
	c.contains(c.do("SHOW PARTITIONS FROM months WHERE PartitionName = 'p20200301000000' LIMIT 1"), "2020-04-01")
	if got := strings.Join(c.partitionNames("cities"), " "); got != "p_2da20b4X pBeijing7102 p4f60597d211" {
		t.Errorf("the partitions are %s", got)
	}
	c.want("SELECT auto_partition_name('list', 'Beijing', 10), auto_partition_name('range', 'month', '2020-03-05')", "pBeijing7102|p20200301000000")

	c.do("CREATE USER loader", "GRANT LOAD_PRIV ON d.* TO loader")
	c.as("loader").want("SHOW PARTITIONS FROM cities", "")
	c.as("loader").warns("SHOW PARTITIONS FROM cities", "only with SELECT_PRIV")
}

func TestADynamicTableListsThePeriodsAheadAndThoseWithRows(t *testing.T) {
	c := start(t, strings.ReplaceAll("CREATE TABLE t (day DATE) PARTITION BY RANGE (day) () PROPERTIES ('$time_unit' = 'YEAR', '$prefix' = 'y', "+
		"'$end' = '2', '$create_history_partition' = 'true', '$history_partition_num' = '1')", "$", "dynamic_partition."))
	year := time.Now().UTC().Year()
	c.do(fmt.Sprintf("INSERT INTO t VALUES ('1999-05-05'), ('%d-05-05'), ('9000-05-05')", year),
		fmt.Sprintf("ALTER TABLE t ADD PARTITION mine VALUES [('%d-02-01'), ('%[1]d-03-01'))", year+1))
	got := strings.Join(c.partitionNames("t"), " ")
	if want := fmt.Sprintf("mine y1999 y%d y%d y%d y9000", year-1, year, year+2); got != want && time.Now().UTC().Year() == year {
		t.Errorf("the partitions are %s, want %s", got, want)
	}
	// Scripts for Doris switch the properties off around a DROP.
	c.do("ALTER TABLE t SET ('dynamic_partition.enable' = 'false')", "ALTER TABLE t DROP PARTITION Y1999, DROP PARTITION y9000")
	c.stored("t", fmt.Sprintf("%d-05-05", year))
}
