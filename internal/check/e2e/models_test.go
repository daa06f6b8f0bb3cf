package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/internal/table/value/valuetest"
)

var modelTables = flag.String("model-tables", "3", "how many tables of each model to compare with the reference")

const nullText = valuetest.Null

// reference is a table that combines rows as they are written. Values are canonical text.
type reference struct {
	model schema.Model
	// The first two columns are the key. With sequenced, the third is the sequence column.
	columns   []schema.Column
	sequenced bool
	rows      []referenceRow
}

type referenceRow struct {
	values  []string
	deleted bool
}

func (r *reference) compare(column int, a, b string) int {
	of := r.columns[column].Type
	return value.CompareCells(of.Kind, new(valuetest.Cell(of, a)), new(valuetest.Cell(of, b)))
}

func (r *reference) apply(row referenceRow) {
	at := slices.IndexFunc(r.rows, func(old referenceRow) bool { return slices.Equal(old.values[:2], row.values[:2]) })
	switch {
	case at < 0 || r.model == schema.Duplicate:
		r.rows = append(r.rows, row)
	case r.model == schema.Aggregate:
		for i := 2; i < len(r.columns); i++ {
			r.rows[at].values[i] = r.aggregate(i, r.rows[at].values[i], row.values[i])
		}
	case !r.sequenced || r.compare(2, row.values[2], r.rows[at].values[2]) >= 0:
		r.rows[at] = row
	}
}

func (r *reference) aggregate(column int, old, added string) string {
	switch how := r.columns[column].Aggregation; {
	case how == schema.Replace || old == nullText:
		return added
	case added == nullText:
		return old
	case how == schema.Sum:
		a, _ := new(big.Rat).SetString(old)
		b, _ := new(big.Rat).SetString(added)
		return a.Add(a, b).FloatString(r.columns[column].Type.Scale)
	case how == schema.Min && r.compare(column, old, added) < 0, how == schema.Max && r.compare(column, old, added) > 0:
		return old
	}
	return added
}

func (r *reference) visible() (rows [][]string) {
	for _, row := range r.rows {
		if !row.deleted {
			rows = append(rows, row.values)
		}
	}
	return rows
}

// modelRun makes the same random changes to a server's table and to the reference.
type modelRun struct {
	reference
	test   *testing.T
	server *Server
	table  string
	unseen bool // an async load may not be visible yet
}

func (m *modelRun) exec(t *rapid.T, statements ...string) [][]string {
	t.Logf("%.2000q", statements)
	rows, err := m.server.Try(statements...)
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

func (m *modelRun) alter(t *rapid.T, format string, args ...any) {
	m.exec(t, "ALTER TABLE "+m.table+" "+fmt.Sprintf(format, args...))
}

func sqlLiteral(text string) string {
	if text == nullText {
		return "NULL"
	}
	return schema.QuoteText(text)
}

func declaration(column schema.Column) string {
	return fmt.Sprintf("%s %s %s", column.Name, column.Type, column.Aggregation)
}

func (m *modelRun) freeName(t *rapid.T) string {
	// A small stock of names brings those of dropped and renamed columns back.
	for i := rapid.IntRange(0, 3).Draw(t, "name"); ; i++ {
		if name := fmt.Sprint("c", i); !slices.ContainsFunc(m.columns, func(c schema.Column) bool { return c.Name == name }) {
			return name
		}
	}
}

func (m *modelRun) drawColumn(t *rapid.T) schema.Column {
	column := schema.Column{Name: m.freeName(t), Type: valuetest.Type(t, schema.Struct)}
	if m.model == schema.Aggregate {
		column.Aggregation = rapid.SampledFrom([]schema.Aggregation{schema.Sum, schema.Min, schema.Max, schema.Replace, schema.ReplaceIfNotNull}).Draw(t, "aggregation")
	}
	switch column.Aggregation {
	case schema.Sum:
		column.Type = rapid.SampledFrom([]schema.Type{{Kind: schema.Int}, {Kind: schema.LargeInt}, {Kind: schema.Double}, {Kind: schema.Decimal, Precision: 9, Scale: 2}}).Draw(t, "type")
	case schema.Min, schema.Max:
		column.Type = valuetest.Type(t, schema.String)
	}
	return column
}

func drawGrouping(t *rapid.T) string {
	interval := rapid.SampledFrom([]int{3_600_000, 1, 10}).Draw(t, "interval")
	return fmt.Sprintf(`"group_commit_interval_ms" = "%d", "group_commit_data_bytes" = "%d", "group_commit_adaptive" = "%t"`,
		interval, rapid.SampledFrom([]int{64 << 20, 1, 500}).Draw(t, "bytes"), interval > 10 || rapid.Bool().Draw(t, "adaptive"))
}

func (m *modelRun) create(t *rapid.T) {
	m.columns = []schema.Column{{Name: "k", Type: schema.Type{Kind: schema.TinyInt}}, {Name: "s", Type: schema.Type{Kind: schema.Varchar, Length: 4}}}
	properties := drawGrouping(t)
	if m.sequenced {
		m.columns = append(m.columns, schema.Column{Name: "seq", Type: schema.Type{Kind: schema.Int}})
		properties += `, "function_column.sequence_col" = "seq"`
	}
	for range 4 {
		m.columns = append(m.columns, m.drawColumn(t))
	}
	var declarations []string
	for _, column := range m.columns {
		declarations = append(declarations, declaration(column))
	}
	m.exec(t, fmt.Sprintf("CREATE TABLE %s (%s) %s KEY(k, s) PROPERTIES (%s)", m.table, strings.Join(declarations, ", "), m.model, properties))
}

func (m *modelRun) firstFree() int {
	if m.sequenced {
		return 3
	}
	return 2
}

func (m *modelRun) drawValue(t *rapid.T, i int) string {
	column := m.columns[i]
	if i >= m.firstFree() && column.Aggregation != schema.Sum {
		return valuetest.TextOrNull(t, column.Type)
	}
	// Few values, so that keys and sequences meet, and sums stay in range.
	choices := []string{"1", "-3", "10", nullText}
	if i == 1 {
		choices = []string{"a", "A", "a ", nullText}
	}
	return valuetest.Show(column.Type, valuetest.Cell(column.Type, rapid.SampledFrom(choices).Draw(t, "value")))
}

// drawLoad applies a load to the reference, and returns it with its column names.
func (m *modelRun) drawLoad(t *rapid.T) (names []string, rows [][]string) {
	omitted := rapid.IntRange(m.firstFree(), 2*len(m.columns)).Draw(t, "omitted")
	for range rapid.SampledFrom([]int{1, 2, 5, 40}).Draw(t, "rows") {
		var row referenceRow
		var sent []string
		names = nil
		for i, column := range m.columns {
			if i == omitted {
				if row.values = append(row.values, nullText); column.Default != nil {
					row.values[i] = *column.Default
				}
				continue
			}
			text := m.drawValue(t, i)
			row.values, sent, names = append(row.values, text), append(sent, text), append(names, column.Name)
		}
		if m.model == schema.Unique {
			sign := rapid.SampledFrom([]string{"0", "0", "1"}).Draw(t, "delete")
			row.deleted, sent, names = sign == "1", append(sent, sign), append(names, schema.DeleteSign)
		}
		m.apply(row)
		rows = append(rows, sent)
	}
	return names, rows
}

func (m *modelRun) drawMode(t *rapid.T) string {
	mode := rapid.SampledFrom([]string{"async_mode", "sync_mode", "off_mode"}).Draw(t, "mode")
	m.unseen = m.unseen || mode == "async_mode"
	return mode
}

func (m *modelRun) insertText(names []string, rows [][]string, show func(string) string) string {
	var tuples []string
	for _, row := range rows {
		var shown []string
		for _, text := range row {
			shown = append(shown, show(text))
		}
		tuples = append(tuples, "("+strings.Join(shown, ", ")+")")
	}
	return fmt.Sprintf("INSERT INTO %s (%s) VALUES %s", m.table, strings.Join(names, ", "), strings.Join(tuples, ", "))
}

// insert sends a run of loads, long enough at times to start a compaction.
func (m *modelRun) insert(t *rapid.T) {
	var statements []string
	for range rapid.SampledFrom([]int{1, 3, 12}).Draw(t, "loads") {
		names, rows := m.drawLoad(t)
		statements = append(statements, "SET group_commit = "+m.drawMode(t), m.insertText(names, rows, sqlLiteral))
	}
	m.exec(t, statements...)
}

func (m *modelRun) transact(t *rapid.T) {
	statements := []string{"SET group_commit = " + m.drawMode(t), "BEGIN"}
	for range 2 {
		names, rows := m.drawLoad(t)
		statements = append(statements, m.insertText(names, rows, sqlLiteral))
	}
	m.exec(t, append(statements, "COMMIT")...)
}

func argumentOf(text string) any {
	if text == nullText {
		return nil
	}
	return text
}

func (m *modelRun) insertPrepared(t *rapid.T) {
	names, rows := m.drawLoad(t)
	var arguments []any
	statement := m.insertText(names, rows, func(text string) string {
		arguments = append(arguments, argumentOf(text))
		return "?"
	})
	t.Logf("%.200s with %q", statement, arguments)
	db := m.server.Open("group_commit=" + m.drawMode(t))
	defer db.Close()
	prepared, err := db.Prepare(statement)
	if err == nil {
		_, err = prepared.Exec(arguments...)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func (m *modelRun) streamLoad(t *rapid.T) {
	names, rows := m.drawLoad(t)
	var body strings.Builder
	for _, row := range rows {
		object := map[string]any{}
		for i, name := range names {
			object[name] = argumentOf(row[i])
			// Documents go as they are, or else inside a string, as connectors send them.
			if at := (&schema.Table{Columns: m.columns}).Find(name); at >= 0 && m.columns[at].Type.Kind >= schema.JSON && strings.IndexAny(row[i], "[{") == 0 {
				object[name] = json.RawMessage(row[i])
			}
		}
		encoder := json.NewEncoder(&body)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(object); err != nil {
			t.Fatal(err)
		}
	}
	t.Logf("stream load %.2000q", body.String())
	reply, err := m.server.TryLoad(t.Context(), m.table, strings.NewReader(body.String()),
		"format: json", "strict_mode: true", "columns: "+strings.Join(names, ","), "group_commit: "+m.drawMode(t))
	if err != nil || reply.Status != "Success" {
		t.Fatalf("%v, %+v", err, reply)
	}
}

func (m *modelRun) addColumn(t *rapid.T) {
	column, backfill, clause := m.drawColumn(t), nullText, ""
	if column.Aggregation != schema.Sum && column.Type.Kind <= schema.String {
		backfill = valuetest.TextOrNull(t, column.Type)
	}
	if backfill != nullText {
		column.Default, clause = &backfill, "DEFAULT "+sqlLiteral(backfill)
	}
	at := rapid.IntRange(m.firstFree(), len(m.columns)).Draw(t, "place")
	m.alter(t, "ADD COLUMN %s %s AFTER %s", declaration(column), clause, m.columns[at-1].Name)
	m.columns = slices.Insert(m.columns, at, column)
	for i := range m.rows {
		m.rows[i].values = slices.Insert(m.rows[i].values, at, backfill)
	}
}

func (m *modelRun) dropColumn(t *rapid.T) {
	if len(m.columns) == m.firstFree()+1 {
		t.Skip("the last value column stays")
	}
	at := rapid.IntRange(m.firstFree(), len(m.columns)-1).Draw(t, "column")
	m.alter(t, "DROP COLUMN %s", m.columns[at].Name)
	m.columns = slices.Delete(m.columns, at, at+1)
	for i := range m.rows {
		m.rows[i].values = slices.Delete(m.rows[i].values, at, at+1)
	}
}

func (m *modelRun) renameColumn(t *rapid.T) {
	column, name := &m.columns[rapid.IntRange(0, len(m.columns)-1).Draw(t, "column")], m.freeName(t)
	m.alter(t, "RENAME COLUMN %s %s", column.Name, name)
	column.Name = name
}

func (m *modelRun) widenColumn(t *rapid.T) {
	at := rapid.IntRange(0, len(m.columns)-1).Draw(t, "column")
	column := &m.columns[at]
	narrow, wider := column.Type, valuetest.Wider(t, column.Type)
	if at < m.firstFree() && !wider.Kind.IsInteger() && wider.Kind != schema.Varchar {
		t.Skip("not a type for a key or a sequence")
	}
	column.Type = wider
	clause := ""
	if column.Default != nil {
		column.Default = new(valuetest.Widened(*column.Default, narrow, wider))
		clause = "DEFAULT " + sqlLiteral(*column.Default)
	}
	m.alter(t, "MODIFY COLUMN %s %s", declaration(*column), clause)
	for _, row := range m.rows {
		if row.values[at] != nullText {
			row.values[at] = valuetest.Widened(row.values[at], narrow, wider)
		}
	}
}

func (m *modelRun) restart(t *rapid.T) {
	if rapid.Bool().Draw(t, "graceful") {
		m.server.Stop(m.test)
	} else {
		m.server.Kill(m.test)
	}
	m.server.Restart(m.test)
}

// read compares the whole table, and then a filter on one column, which lets the server skip rowsets.
func (m *modelRun) read(t *rapid.T) {
	if m.unseen {
		m.exec(t, "ADMIN FLUSH TABLE "+m.table)
		m.unseen = false
	}
	m.expect(t, "", m.visible())
	at := rapid.IntRange(0, len(m.columns)-1).Draw(t, "column")
	column := m.columns[at]
	if kind := column.Type.Kind; kind > schema.String || kind == schema.Float || len(m.rows) == 0 {
		return
	}
	bound := rapid.SampledFrom(m.rows).Draw(t, "row").values[at]
	operator, literal := rapid.SampledFrom([]string{"=", "<", ">"}).Draw(t, "operator"), sqlLiteral(bound)
	if bound == nullText {
		operator = "IS"
	} else if column.Type.Kind < schema.Date && column.Type.Kind != schema.Double {
		literal = bound
	}
	m.expect(t, fmt.Sprintf("WHERE %s %s %s", column.Name, operator, literal), slices.DeleteFunc(m.visible(), func(row []string) bool {
		return (row[at] == nullText) != (bound == nullText) || m.compare(at, row[at], bound) != map[string]int{"<": -1, ">": 1}[operator]
	}))
}

func (m *modelRun) expect(t *rapid.T, where string, rows [][]string) {
	var want [][]string
	for _, row := range rows {
		row = slices.Clone(row)
		for i := range row {
			row[i] = strings.Replace(row[i], nullText, "NULL", 1)
		}
		want = append(want, row)
	}
	got := m.exec(t, "SELECT * FROM "+m.table+" "+where)
	for _, row := range got {
		for i, column := range m.columns {
			// Floats, and the escapes in nested values, have more than one spelling.
			if kind := column.Type.Kind; (kind == schema.Float || kind == schema.Double || kind.IsNested()) && row[i] != "NULL" {
				row[i] = valuetest.Show(column.Type, valuetest.Cell(column.Type, row[i]))
			}
		}
	}
	slices.SortFunc(want, slices.Compare)
	if slices.SortFunc(got, slices.Compare); !slices.EqualFunc(want, got, slices.Equal) {
		t.Fatalf("the table differs from the reference (-want +got):\n%s", cmp.Diff(want, got))
	}
}

func TestEachTableModelAgreesWithAReference(t *testing.T) {
	// Rapid takes its number of runs only from a flag, and its default is too many for a real server.
	checks := flag.Lookup("rapid.checks").Value
	defer func(old string) { _ = checks.Set(old) }(checks.String())
	if err := checks.Set(*modelTables); err != nil {
		t.Fatal(err)
	}
	var servers []*Server
	for _, inlineBytes := range []string{"0", "300", "256KB"} {
		s := Start(t, "inline_max_bytes="+inlineBytes)
		s.Exec(t, "CREATE DATABASE d")
		servers = append(servers, s)
	}
	tables := 0
	for _, empty := range []reference{{model: schema.Duplicate}, {model: schema.Unique}, {model: schema.Unique, sequenced: true}, {model: schema.Aggregate}} {
		t.Run(fmt.Sprintf("%s, sequenced %t", empty.model, empty.sequenced), func(t *testing.T) {
			property.Check(t, func(r *rapid.T) {
				tables++
				m := &modelRun{reference: empty, test: t, server: servers[rapid.IntRange(0, 2).Draw(r, "server")], table: fmt.Sprint("d.t", tables)}
				m.create(r)
				r.Repeat(map[string]func(*rapid.T){
					"insert": m.insert, "prepared": m.insertPrepared, "stream": m.streamLoad, "transact": m.transact,
					"add": m.addColumn, "drop": m.dropColumn, "rename": m.renameColumn, "widen": m.widenColumn,
					"regroup": func(r *rapid.T) { m.alter(r, "SET (%s)", drawGrouping(r)) },
					"restart": m.restart, "read": m.read,
				})
				m.read(r)
				m.exec(r, "DROP TABLE "+m.table)
			})
		})
	}
}
