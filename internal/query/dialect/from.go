package dialect

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// source is a translated FROM clause, or a part of one.
type source struct {
	sql    string
	fields []field
	// preserved are the scans to which the WHERE clause applies as it stands. On the other side of an outer
	// join, leaving rows out would make NULLs appear.
	preserved []*Scan
}

// definedTable is a common table expression.
type definedTable struct {
	sqlName string
	columns []field
	used    bool
}

func (t *translator) from(ref *tableRef, s *scope) source {
	var from source
	switch {
	case ref.right != nil:
		from = t.join(ref, s)
	case ref.left != nil:
		from = t.lateralView(ref, s)
	case ref.query != nil:
		from = t.derived(t.query(ref.query, s, nil), ref.alias, ref.columns)
	case ref.function != nil:
		from = t.tableFunction(ref)
	default:
		from = t.named(ref, s)
	}
	t.spend(len(from.sql) + 64*len(from.fields))
	return from
}

func (t *translator) named(ref *tableRef, s *scope) source {
	alias := cmp.Or(ref.alias, ref.name)
	for level := s; level != nil && ref.database == ""; level = level.parent {
		if table := level.tables[ref.name]; table != nil {
			if table.used = true; ref.asOf != nil {
				unsupported("AS OF on a common table expression")
			}
			return t.aliased(table.sqlName, table.columns, alias)
		}
	}
	scan := &Scan{Database: cmp.Or(ref.database, t.session.Database), Name: ref.name}
	if scan.Database == "" {
		fail(problem.NoDatabase, "No database selected")
	}
	var err error
	scan.Def, err = t.session.Table(scan.Database, scan.Name, t.asOf(ref.asOf))
	check(err)
	return t.scan(scan, alias)
}

func (t *translator) scan(scan *Scan, alias string) source {
	name := t.newName("t")
	from := source{sql: "\x00" + strconv.Itoa(len(t.Scans)) + "\x00 AS " + name, preserved: []*Scan{scan}}
	scan.alias = name
	scan.Used, t.Scans = map[uint32]bool{}, append(t.Scans, scan)
	for i := range scan.Def.Columns {
		c := &scan.Def.Columns[i]
		e := expr{sql: name + "." + QuoteName(c.Name), typ: c.Type, stored: &storedColumn{scan, c}}
		from.fields = append(from.fields, field{database: scan.Database, table: alias, name: c.Name, expr: e, hidden: c.Hidden})
	}
	return from
}

func (t *translator) derived(inner relation, alias string, names []string) source {
	return t.aliased("("+inner.sql+")", renamed(inner.columns, names), alias)
}

func renamed(columns []field, names []string) []field {
	if names != nil && len(names) != len(columns) {
		fail(problem.General, "The list has %d column names, and its query has %d columns", len(names), len(columns))
	}
	columns = slices.Clone(columns)
	for i, name := range names {
		columns[i].name = name
	}
	return columns
}

// aliased gives a table's columns names that differ from each other, as DuckDB needs and MySQL does not.
func (t *translator) aliased(table string, columns []field, alias string) source {
	var from source
	name, names, taken := t.newName("t"), make([]string, len(columns)), map[string]bool{`""`: true}
	for i, column := range columns {
		for names[i] = QuoteName(column.name); taken[strings.ToLower(names[i])]; {
			names[i] = QuoteName(t.newName(column.name + "_"))
		}
		taken[strings.ToLower(names[i])] = true
		e := expr{sql: name + "." + names[i], typ: column.typ}
		from.fields = append(from.fields, field{table: alias, name: column.name, expr: e})
	}
	from.sql = table + " AS " + name + "(" + strings.Join(names, ", ") + ")"
	return from
}

func (t *translator) tableFunction(ref *tableRef) source {
	call := ref.function
	if call.name != "numbers" {
		unsupported("The table function " + call.name)
	}
	if len(call.args) != 1 || call.args[0].name != "=" || len(call.args[0].args) != 2 || string(call.args[0].args[0].value.Bytes) != "number" {
		fail(problem.Syntax, `Syntax error: write numbers("number" = "10")`)
	}
	count := t.constantInteger(t.expression(call.args[0].args[1], &scope{}), "The count of numbers", 0, math.MaxInt64)
	columns := renamed([]field{{name: "number", expr: expr{typ: bigIntType}}}, ref.columns)
	return t.aliased("range("+strconv.FormatInt(count, 10)+")", columns, cmp.Or(ref.alias, call.name))
}

func (t *translator) lateralView(ref *tableRef, s *scope) source {
	from := t.from(ref.left, s)
	args := t.expressions(ref.function.args, &scope{parent: s, fields: from.fields, clause: "lateral view"})
	name, outer := strings.CutSuffix(ref.function.name, "_outer")
	if name == "explode_split" {
		name, args = "explode", []expr{t.apply("split_by_string", args)}
	}
	if name != "explode" || len(args) != 1 {
		unsupported("A lateral view of " + ref.function.name + " with these arguments")
	}
	array := requireArray(args[0])
	if outer {
		array.sql = "CASE WHEN len(" + array.sql + ") > 0 THEN " + array.sql + " ELSE [NULL] END"
	}
	column := field{name: ref.columns[0], expr: expr{typ: array.typ.Fields[0].Type}}
	view := t.aliased("(SELECT unnest("+array.sql+"))", []field{column}, ref.alias)
	from.sql, from.fields = "("+from.sql+" CROSS JOIN LATERAL "+view.sql+")", append(from.fields, view.fields...)
	return from
}

func (t *translator) join(ref *tableRef, s *scope) source {
	left, right := t.from(ref.left, s), t.from(ref.right, s)
	using := ref.using
	for _, f := range left.fields {
		if !ref.natural || f.hidden || f.shadowed {
			continue
		}
		t.spend(len(right.fields) / 4)
		if _, shared := find(right.fields, []string{f.name}, "from clause"); shared {
			using = append(using, f.name)
		}
	}
	var joined source
	var conditions []expr
	for _, name := range using {
		a, b := t.shadow(left.fields, name), t.shadow(right.fields, name)
		conditions = append(conditions, t.compare("=", a, b))
		switch ref.join {
		case "RIGHT":
			a = b
		case "FULL":
			a = t.coalesce([]expr{a, b})
		}
		joined.fields = append(joined.fields, field{name: name, expr: a})
	}
	if ref.on != nil {
		both := &scope{parent: s, fields: slices.Concat(left.fields, right.fields), clause: "on clause"}
		conditions = append(conditions, t.expression(ref.on, both))
	}
	if len(conditions) == 0 {
		conditions = append(conditions, condition("TRUE", nil))
	}
	joined.sql = "(" + left.sql + " " + ref.join + " JOIN " + right.sql + " ON " + t.logical("and", conditions...).sql + ")"
	switch ref.join {
	case "SEMI", "ANTI":
		joined.preserved, right.fields = left.preserved, nil
	case "INNER":
		joined.preserved = append(left.preserved, right.preserved...)
	case "LEFT":
		joined.preserved = left.preserved
	case "RIGHT":
		joined.preserved = right.preserved
	}
	joined.fields = slices.Concat(joined.fields, left.fields, right.fields)
	return joined
}

// shadow returns a column of USING, and makes its bare name refer to the joined column from now on.
func (t *translator) shadow(fields []field, name string) expr {
	e := t.column([]string{name}, &scope{fields: fields, clause: "from clause"})
	for i := range fields {
		fields[i].shadowed = fields[i].shadowed || strings.EqualFold(fields[i].name, name)
	}
	return e
}

func requireArray(e expr) expr {
	if e.typ.Kind == 0 {
		return cast(e.sql, arrayOf(stringType))
	}
	if e.typ.Kind != schema.Array {
		fail(problem.BadValue, "A value of type %s cannot be used as an array", e.typ)
	}
	return e
}
