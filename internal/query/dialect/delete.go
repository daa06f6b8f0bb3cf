package dialect

import (
	"cmp"
	"slices"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// Deletion is a translated DELETE. Its statement gives the matching rows of Target, with all the columns that the caller
// gives that scan. With USING, a row may come more than once.
type Deletion struct {
	*Statement
	Target *Scan
	Force  bool
	// joined says that a row which meets the condition may still lack a partner.
	joined bool
}

// Target returns the columns of a table that the user may delete from.
type Target func(database, name string) (*schema.Table, error)

// deletion is DELETE FROM table PARTITIONS (...) USING ... WHERE ... FORCE.
type deletion struct {
	// prefix has only a WITH clause.
	prefix       query
	table, using *tableRef
	partitions   []string
	where        *node
	force        bool
}

// TranslateDelete reads one DELETE statement.
func TranslateDelete(text string, args []value.Value, session Session, target Target) (_ *Deletion, err error) {
	defer catch(&err)
	p := newParser(text, args)
	d := p.deletion()
	p.Finish()
	t := &translator{session: session}
	t.Params = p.Params()
	t.unbound = t.Params > len(args)
	return t.deletion(d, target), nil
}

// TranslateCondition is TranslateDelete for the rows of a table that meet a condition.
func TranslateCondition(database, table, where string, session Session, target Target) (_ *Deletion, err error) {
	defer catch(&err)
	t := &translator{session: session}
	return t.deletion(&deletion{table: &tableRef{database: database, name: table}, where: parseCondition(where)}, target), nil
}

func parseCondition(text string) *node {
	p := newParser(text, nil)
	n := p.expression()
	p.Finish()
	return n
}

func (p *parser) deletion() *deletion {
	d := &deletion{table: &tableRef{}}
	p.with(&d.prefix)
	p.Expect("DELETE", "FROM")
	p.tableName(d.table)
	// MySQL has the alias first, and Doris the partitions.
	d.partitions = p.partitions()
	d.table.alias, _ = p.alias()
	if d.partitions == nil {
		d.partitions = p.partitions()
	}
	if p.Accept("USING") {
		d.using = p.tableList()
	}
	if p.Accept("WHERE") {
		d.where = p.expression()
	}
	if p.Is("ORDER") || p.Is("LIMIT") {
		unsupported("DELETE with ORDER BY or LIMIT")
	}
	d.force = p.Accept("FORCE")
	return d
}

func (p *parser) partitions() []string {
	if p.Sees("TEMPORARY", "PARTITION") || p.Sees("TEMPORARY", "PARTITIONS") {
		unsupported("A temporary partition")
	}
	if p.AcceptAny("PARTITION", "PARTITIONS") == "" {
		return nil
	}
	if !p.Accept("(") {
		return []string{p.name()}
	}
	names := list(p, p.name)
	p.Expect(")")
	return names
}

// endsStatement reports whether only the token that comes next is left.
func (p *parser) endsStatement() bool { return p.Peek(1).Kind == sql.End || p.Peek(1).Is(";") }

func (t *translator) deletion(d *deletion, target Target) *Deletion {
	scan := &Scan{Database: cmp.Or(d.table.database, t.session.Database), Name: d.table.name}
	if scan.Database == "" {
		fail(problem.NoDatabase, "No database selected")
	}
	var err error
	scan.Def, err = target(scan.Database, scan.Name)
	check(err)
	alias := cmp.Or(d.table.alias, scan.Name)
	from := t.scan(scan, alias)

	s := &scope{tables: map[string]*definedTable{}}
	with := ""
	if len(d.prefix.with) > 0 {
		with = t.with(&d.prefix, s)
	}
	conditions := []expr{literal(value.Value{Kind: value.Bool, Int: 1})}
	if d.partitions != nil {
		text, err := scan.Def.PartitionCondition(scan.Name, d.partitions)
		check(err)
		conditions = append(conditions, t.expression(parseCondition(text), &scope{fields: from.fields, clause: "partition clause"}))
	}
	if d.using != nil {
		from = t.using(from, t.from(d.using, s), alias)
	}
	if d.where != nil {
		conditions = append(conditions, t.expression(d.where, &scope{parent: s, fields: from.fields, clause: "where clause"}))
	}
	where := t.logical("and", conditions...)
	for _, preserved := range from.preserved {
		preserved.filter = where.filter
	}
	text := with + "SELECT " + scan.alias + ".* FROM " + from.sql + " WHERE " + where.sql
	return &Deletion{Statement: t.finish(text, nil), Target: scan, Force: d.force, joined: d.using != nil}
}

func (t *translator) using(target, others source, alias string) source {
	// MySQL names the target again there. Read as a second mention, that could remove every row.
	if slices.ContainsFunc(others.fields, func(f field) bool { return f.table == alias }) {
		fail(problem.General, "Not unique table/alias: '%s'; USING lists only the other tables", alias)
	}
	return source{
		sql:       "(" + target.sql + " CROSS JOIN " + others.sql + ")",
		fields:    slices.Concat(target.fields, others.fields),
		preserved: slices.Concat(target.preserved, others.preserved),
	}
}

// ValueColumn returns a column of the target that the condition reads, and that is not a key. It is nil if there is none.
func (d *Deletion) ValueColumn() *schema.Column {
	for i, column := range d.Target.Def.Columns {
		if d.Target.Used[column.ID] && !column.Key {
			return &d.Target.Def.Columns[i]
		}
	}
	return nil
}

// MustMatch reports whether all of the target's rows with these bounds are sure to match.
func (d *Deletion) MustMatch(bounds func(*schema.Column) Bounds) bool {
	return !d.joined && d.Target.filter.mustHold(d.Target, bounds)
}
