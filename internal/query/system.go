package query

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

const informationSchema = "information_schema"

// systemTables have MySQL's columns, since tools select them by name. A # marks a number, an @ a time,
// and a % a time with microseconds.
var systemTables = map[string]*schema.Table{
	"schemata": systemTable("CATALOG_NAME SCHEMA_NAME DEFAULT_CHARACTER_SET_NAME DEFAULT_COLLATION_NAME SQL_PATH DEFAULT_ENCRYPTION"),
	"tables": systemTable(`TABLE_CATALOG TABLE_SCHEMA TABLE_NAME TABLE_TYPE ENGINE #VERSION ROW_FORMAT #TABLE_ROWS #AVG_ROW_LENGTH
		#DATA_LENGTH #MAX_DATA_LENGTH #INDEX_LENGTH #DATA_FREE #AUTO_INCREMENT @CREATE_TIME @UPDATE_TIME @CHECK_TIME
		TABLE_COLLATION #CHECKSUM CREATE_OPTIONS TABLE_COMMENT`),
	"columns": systemTable(`TABLE_CATALOG TABLE_SCHEMA TABLE_NAME COLUMN_NAME #ORDINAL_POSITION COLUMN_DEFAULT IS_NULLABLE DATA_TYPE
		#CHARACTER_MAXIMUM_LENGTH #CHARACTER_OCTET_LENGTH #NUMERIC_PRECISION #NUMERIC_SCALE #DATETIME_PRECISION
		CHARACTER_SET_NAME COLLATION_NAME COLUMN_TYPE COLUMN_KEY EXTRA PRIVILEGES COLUMN_COMMENT #COLUMN_SIZE #DECIMAL_DIGITS
		GENERATION_EXPRESSION #SRS_ID`),
	"table_versions": systemTable("TABLE_SCHEMA TABLE_NAME #VERSION %COMMIT_TIME #OLDEST_VERSION %OLDEST_COMMIT_TIME"),
}

func systemTable(names string) *schema.Table {
	var columns []Column
	for name := range strings.FieldsSeq(names) {
		t := textType
		switch name[0] {
		case '#':
			t.Kind = schema.BigInt
		case '@':
			t.Kind = schema.DateTime
		case '%':
			t = schema.Type{Kind: schema.DateTime, Scale: schema.MaxDateTimeScale}
		}
		columns = append(columns, Column{Name: strings.TrimLeft(name, "#@%"), Type: t})
	}
	return definitionOf(columns)
}

func systemDefinition(name string) (*schema.Table, error) {
	if def := systemTables[strings.ToLower(name)]; def != nil {
		return def, nil
	}
	return nil, problem.New(problem.UnknownTable, "Table '%s.%s' doesn't exist; there are schemata, tables, columns and table_versions", informationSchema, name)
}

// record is a row of a system table, by column name. A missing column is NULL.
type record map[string]any

func (r record) row(def *schema.Table) []value.Value {
	row := make([]value.Value, len(def.Columns))
	for i := range row {
		switch cell := r[def.Columns[i].Name].(type) {
		case string:
			row[i] = scalar.Text(cell)
		case int:
			row[i] = scalar.Int(int64(cell))
		case int64:
			row[i] = scalar.Int(cell)
		}
	}
	return row
}

const (
	catalogName  = "internal"
	characterSet = "utf8mb4"
	collation    = "utf8mb4_bin"
)

// systemRows lists what the user may see.
func systemRows(name string, p *plan, n *node.Node) (rows [][]value.Value, err error) {
	var versioned []*node.Table
	name = strings.ToLower(name)
	add := func(r record) { rows = append(rows, r.row(systemTables[name])) }
	sizes := map[net.TableID]node.TableStats{}
	if name == "tables" {
		for _, size := range n.Stats().Tables {
			sizes[size.Table.ID] = size
		}
	}
	for _, database := range append([]string{informationSchema}, p.catalog.Databases()...) {
		if database != informationSchema && p.maySee != nil && !p.maySee(database, "") {
			continue
		}
		if name == "schemata" {
			add(record{
				"CATALOG_NAME": catalogName, "SCHEMA_NAME": database, "DEFAULT_CHARACTER_SET_NAME": characterSet,
				"DEFAULT_COLLATION_NAME": collation, "DEFAULT_ENCRYPTION": "NO",
			})
			continue
		}
		tables, _ := p.catalog.Tables(database) // Only information_schema is not in the catalog.
		for _, table := range tables {
			switch {
			case p.maySee != nil && !p.maySee(database, table.Name):
			case name == "table_versions":
				versioned = append(versioned, table)
			case name == "tables":
				add(tableRecord(table, sizes[table.ID]))
			default:
				addColumnRecords(table, add)
			}
		}
	}
	if len(versioned) > 0 {
		err = addVersionRecords(n, versioned, p.zone, add)
	}
	if problem.CodeOf(err) == problem.UnknownTable && n.Catalog() != p.catalog {
		err = errAltered
	}
	return rows, err
}

func tableRecord(table *node.Table, size node.TableStats) record {
	bytes := size.LiveBytes()
	return record{
		"TABLE_CATALOG": catalogName, "TABLE_SCHEMA": table.DatabaseName, "TABLE_NAME": table.Name, "TABLE_TYPE": "BASE TABLE",
		"ENGINE": "Doris", "TABLE_ROWS": size.Rows, "AVG_ROW_LENGTH": bytes / max(size.Rows, 1), "DATA_LENGTH": bytes,
		"DATA_FREE": size.HistoryBytes(), "INDEX_LENGTH": 0, "TABLE_COLLATION": collation, "TABLE_COMMENT": table.Def.Comment,
	}
}

var integerDigits = map[schema.Kind]int{schema.TinyInt: 3, schema.SmallInt: 5, schema.Int: 10, schema.BigInt: 19, schema.LargeInt: 39}

func addColumnRecords(table *node.Table, add func(record)) {
	position := 0
	for _, c := range table.Def.Columns {
		if c.Hidden {
			continue
		}
		position++
		r := record{
			"TABLE_CATALOG": catalogName, "TABLE_SCHEMA": table.DatabaseName, "TABLE_NAME": table.Name, "COLUMN_NAME": c.Name,
			"ORDINAL_POSITION": position, "IS_NULLABLE": "YES", "DATA_TYPE": c.Type.Kind.String(), "COLUMN_TYPE": c.Type.String(),
			"COLUMN_KEY": "", "EXTRA": string(c.Aggregation), "PRIVILEGES": "", "COLUMN_COMMENT": c.Comment, "GENERATION_EXPRESSION": "",
		}
		if c.NotNull {
			r["IS_NULLABLE"] = "NO"
		}
		if c.Key {
			r["COLUMN_KEY"] = string(table.Def.Model[:3])
		}
		if c.DefaultNow {
			r["COLUMN_DEFAULT"] = c.NowSQL()
		} else if c.Default != nil {
			r["COLUMN_DEFAULT"] = *c.Default
		}
		describeType(r, c.Type)
		add(r)
	}
}

func describeType(r record, t schema.Type) {
	switch {
	case t.Kind.IsText():
		r["CHARACTER_SET_NAME"], r["COLLATION_NAME"] = characterSet, collation
		if t.Length > 0 {
			r["CHARACTER_MAXIMUM_LENGTH"], r["CHARACTER_OCTET_LENGTH"], r["COLUMN_SIZE"] = t.Length, t.Length, t.Length
		}
	case t.Kind.IsInteger() || t.Kind == schema.Decimal:
		digits := max(t.Precision, integerDigits[t.Kind])
		r["NUMERIC_PRECISION"], r["COLUMN_SIZE"], r["NUMERIC_SCALE"], r["DECIMAL_DIGITS"] = digits, digits, t.Scale, t.Scale
	case t.Kind == schema.DateTime:
		r["DATETIME_PRECISION"], r["DECIMAL_DIGITS"] = t.Scale, t.Scale
	}
}
