package query_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/block"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

func TestEveryKeptVersionIsThatOfAPlainModel(t *testing.T) {
	checkBriefly(t)
	for name, c := range map[string]struct {
		definition string
		empty      plainTable
	}{
		"duplicate": {"(k INT, v INT, s INT) DUPLICATE KEY(k)", plainTable{model: schema.Duplicate}},
		"unique":    {"(k INT, v INT, s INT) UNIQUE KEY(k)", plainTable{model: schema.Unique}},
		"sequence":  {`(k INT, v INT, s INT) UNIQUE KEY(k) PROPERTIES ("function_column.sequence_col" = "s")`, plainTable{model: schema.Unique, sequenced: true}},
		"aggregate": {"(k INT, v INT SUM, s INT MAX) AGGREGATE KEY(k)", plainTable{model: schema.Aggregate}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			merges := &mergeCounts{written: map[string][]string{}, committed: map[string]int{}}
			w := newTunedWorld(t, query.Config{}, merges.tune)
			property.Check(t, func(t *rapid.T) {
				w.exec(t, "DROP TABLE IF EXISTS t", "CREATE TABLE t "+c.definition)
				s := &storageCase{T: t, world: w, plain: c.empty, versions: []string{""}}
				s.run()
			})
			for _, kind := range mergeKinds {
				count := merges.count(kind)
				t.Logf("%s: %d", kind, count)
				if count == 0 {
					t.Errorf("there was no %s", kind)
				}
			}
		})
	}
}

// storageCase does the same to a real table and a plain one.
type storageCase struct {
	*rapid.T
	*world
	plain plainTable
	// versions has what each should read as.
	versions []string
}

func (c *storageCase) run() {
	actions := []func(){
		c.insert, c.insert, c.insert, c.insert, c.insert, c.insert,
		c.delete, c.delete, c.overwrite, c.alter, c.expire, c.restartAndCompare,
	}
	// The draws of rapid favour small numbers, which would leave the last actions rare.
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(c.T, "seed"), rapid.Uint64().Draw(c.T, "seed")))
	for range 20 {
		actions[random.IntN(len(actions))]()
	}
	c.compare()
}

// note follows a statement, which makes one version or, if it changes nothing, may make none.
func (c *storageCase) note() {
	want, last := c.plain.String(), len(c.versions)-1
	switch version := int(c.historyOf(c, "t").Version); {
	case version == last+1:
		c.versions = append(c.versions, want)
	case version != last || want != c.versions[last]:
		c.Fatalf("the version went from %d to %d, and the rows from %q to %q", last, version, c.versions[last], want)
	}
}

func (c *storageCase) change(statement string) {
	c.Log(statement)
	c.exec(c, statement)
	c.note()
}

func (c *storageCase) compare() {
	read := func(clause, want string) {
		rows := strings.Split(c.ask(request("SELECT * FROM t"+clause)), "; ")
		slices.Sort(rows)
		if got := strings.Join(rows, "; "); got != want {
			c.Fatalf("t%s\n got: %s\nwant: %s", clause, got, want)
		}
	}
	read("", c.plain.String())
	for version := int(c.historyOf(c, "t").Horizon.Version); version < len(c.versions); version++ {
		read(fmt.Sprint(" FOR VERSION AS OF ", version), c.versions[version])
	}
}

func (c *storageCase) restartAndCompare() {
	c.Log("restart")
	c.restart(c)
	c.compare()
}

func (c *storageCase) number(least, most int) int {
	return rapid.IntRange(least, most).Draw(c.T, "number")
}

func (c *storageCase) drawRows() []plainRow {
	// The longer loads are rowsets from the start.
	rows := make([]plainRow, rapid.SampledFrom([]int{12, 2, 1}).Draw(c.T, "rows"))
	for i := range rows {
		rows[i] = plainRow{k: c.number(null, 9), v: c.number(0, 9), s: c.number(null, 3), n: c.number(null, 3)}
		rows[i].marker = c.plain.model == schema.Unique && c.number(0, 5) == 5
	}
	return rows
}

// stored returns the table's columns, hidden ones too, and the rows' values for them.
func (c *storageCase) stored(rows []plainRow) (columns []schema.Column, values [][]int) {
	table, err := c.node.Catalog().Table("d", "t")
	must(c, err)
	for _, row := range rows {
		byName := map[string]int{"k": row.k, "v": row.v, "s": row.s, "n": row.n}
		if row.marker {
			byName[schema.DeleteSign] = 1
		}
		var cells []int
		for _, column := range table.Def.Columns {
			cells = append(cells, byName[column.Name])
		}
		values = append(values, cells)
	}
	return table.Def.Columns, values
}

func (c *storageCase) insert() {
	rows := c.drawRows()
	columns, values := c.stored(rows)
	var names, tuples []string
	for _, column := range columns {
		names = append(names, column.Name)
	}
	for _, cells := range values {
		tuples = append(tuples, "("+joinNumbers(cells, ", ")+")")
	}
	c.plain.load(rows)
	c.change("INSERT INTO t (" + strings.Join(names, ", ") + ") VALUES " + strings.Join(tuples, ", "))
}

func (c *storageCase) drawCondition() plainCondition {
	x := c.number(0, 4)
	conditions := []plainCondition{
		{fmt.Sprint("k % 4 = ", x), true, func(r plainRow) bool { return r.k != null && r.k%4 == x }},
		{fmt.Sprint("k IS NULL OR k = ", x), true, func(r plainRow) bool { return r.k == null || r.k == x }},
		{fmt.Sprint("v % 3 = ", x), false, func(r plainRow) bool { return r.v != null && r.v%3 == x }},
		{fmt.Sprint("k >= ", 2*x), true, func(r plainRow) bool { return r.k >= 2*x }},
		{fmt.Sprint("s IS NULL OR s > ", x), false, func(r plainRow) bool { return r.s == null || r.s > x }},
	}
	if c.plain.hasN {
		conditions = append(conditions, plainCondition{"n = 7", false, func(r plainRow) bool { return r.n == 7 }})
	}
	if c.plain.model == schema.Aggregate {
		conditions = slices.DeleteFunc(conditions, func(where plainCondition) bool { return !where.keysOnly })
	}
	return rapid.SampledFrom(conditions).Draw(c.T, "condition")
}

func (c *storageCase) delete() {
	where, force := c.drawCondition(), c.number(0, 4) == 4
	statement := "DELETE FROM t WHERE " + where.sql
	if force {
		c.compare() // The history is about to go.
		statement += " FORCE"
	}
	c.Log(statement)
	if got, want := c.remove(request(statement)), fmt.Sprint(c.plain.delete(where, force)); got != want {
		c.Fatalf("%s: got %s, want %s", statement, got, want)
	}
	c.note()
}

// overwrite removes some rows or all, and may add others in the same version.
func (c *storageCase) overwrite() {
	where := plainCondition{holds: func(plainRow) bool { return true }}
	if c.number(0, 2) < 2 {
		where = c.drawCondition()
	}
	removal := query.Removal{Database: "d", Table: "t", Plan: rowsWhere(where.sql)}
	c.plain.remove(where)
	if rapid.Bool().Draw(c.T, "adds") {
		rows := c.drawRows()
		columns, values := c.stored(rows)
		removal.Write = func(out *rowset.Writer) (net.Rowset, error) { return writeNumbers(out, columns, values...) }
		c.plain.load(rows)
	}
	c.Logf("overwrite where %q", where.sql)
	_, err := c.engine.Remove(context.Background(), removal)
	must(c, err)
	c.note()
}

func writeNumbers(out *rowset.Writer, columns []schema.Column, rows ...[]int) (net.Rowset, error) {
	layout := block.NewLayout(columns)
	data := slices.Clone(layout.Header())
	for _, row := range rows {
		var cells []value.Cell
		for _, number := range row {
			cells = append(cells, value.Cell{Int: int64(number), Null: number == null})
		}
		data = layout.AppendRow(data, cells)
	}
	if err := out.Append(net.Block{Rows: int64(len(rows)), Data: data}); err != nil {
		return net.Rowset{}, err
	}
	return out.Finish()
}

func (c *storageCase) alter() {
	switch {
	case c.number(0, 2) == 2:
		c.change("ALTER TABLE t MODIFY COLUMN k BIGINT")
	case c.plain.hasN:
		c.plain.hasN = false
		c.change("ALTER TABLE t DROP COLUMN n")
	default:
		c.plain.hasN = true
		for i := range c.plain.rows {
			c.plain.rows[i].n = 7
		}
		aggregation := map[schema.Model]string{schema.Aggregate: "REPLACE"}[c.plain.model]
		c.change("ALTER TABLE t ADD COLUMN n INT " + aggregation + " DEFAULT '7'")
	}
}

// expire moves the horizon to now. A deletion follows, since that has the expired rows sorted at once, with
// deaths that must be kept.
func (c *storageCase) expire() {
	c.compare()
	c.change(`ALTER TABLE t SET ("history_retention_seconds" = "0")`)
	c.change(`ALTER TABLE t SET ("history_retention_seconds" = "3600")`)
	c.delete()
}

var mergeKinds = []string{"fold", "compaction", "compaction of masked rowsets", "sort", "purge", "rewrite that keeps deaths"}

// mergeCounts watches the frontend's store.
type mergeCounts struct {
	mutex sync.Mutex
	// written has the kinds of merge that made each rowset. committed counts them, once it is in use.
	written   map[string][]string
	committed map[string]int
}

func (m *mergeCounts) tune(config *node.Config) {
	config.InlineMaxBytes = 110
	config.TuneFrontend = func(c *frontend.Config) {
		c.Compaction.MinRowsets = 4
		c.Compaction.FanIn = 3
		c.Store = watchedStore{c.Store, m}
	}
	config.Observe = func(event core.Event) {
		if event.Kind != core.PartsMerged {
			return
		}
		m.mutex.Lock()
		defer m.mutex.Unlock()
		for _, kind := range m.written[event.Detail] {
			m.committed[kind]++
		}
	}
}

func (m *mergeCounts) note(name string, kinds map[string]bool) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	for kind, applies := range kinds {
		if applies {
			m.written[name] = append(m.written[name], kind)
		}
	}
}

func (m *mergeCounts) count(kind string) int {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.committed[kind]
}

type watchedStore struct {
	core.Store
	counts *mergeCounts
}

func (s watchedStore) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (net.Rowset, error) {
	folds := parts[0].Rowset == nil
	s.counts.note(name, map[string]bool{
		"fold": folds, "compaction": !folds && !past.Expired, "sort": past.Expired,
		"compaction of masked rowsets": slices.ContainsFunc(parts[1:], func(p core.Part) bool { return len(p.Masks) > 0 }),
	})
	return s.Store.Merge(name, table, parts, past)
}

func (s watchedStore) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (net.Rowset, *core.Mask, error) {
	written, mask, err := s.Store.(core.Rewriter).Rewrite(name, maskName, table, parts, past, horizon)
	purges := slices.ContainsFunc(parts, func(p core.Part) bool { return len(p.Masks) > 0 && p.LastDeath() <= horizon })
	s.counts.note(name, map[string]bool{"sort": past.Expired, "purge": purges, "rewrite that keeps deaths": mask != nil})
	return written, mask, err
}
