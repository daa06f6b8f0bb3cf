package sql

import (
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

var (
	tableT    = TableName{Name: "t"}
	tableDT   = TableName{"d", "t"}
	intType   = schema.Type{Kind: schema.Int}
	exportAll = cmp.Exporter(func(reflect.Type) bool { return true })
)

func setOf(assignments ...Assignment) *Set { return &Set{Assignments: assignments} }

func assign(name string, v value.Value) Assignment {
	return Assignment{VariableName: VariableName{Name: name}, Value: v}
}

const setList = "set sql_mode=CONCAT(@@sql_mode,',X'),@A=?+?,NAMES utf8mb4 COLLATE c"

var statements = map[string]Statement{
	"/* driver */ SELECT ?, '?' FROM t WHERE a = ?;": &Query{Text: "/* driver */ SELECT ?, '?' FROM t WHERE a = ?", Params: 2},
	"(select 1) union (select 2)":                    &Query{Text: "(select 1) union (select 2)"},
	"DESC SELECT 1":                                  &Query{Text: "DESC SELECT 1"},

	"insert t value (1)": &Insert{Table: tableT, Head: "insert t value"},
	"INSERT INTO internal.d.`t` PARTITION (p1, p2) WITH LABEL `a-1` (timestamp, `value`) VALUES (1, 2)": &Insert{
		Table: tableDT, Partitions: []string{"p1", "p2"}, Label: "a-1", Columns: []string{"timestamp", "value"},
		Head: "INSERT INTO internal.d.`t` PARTITION (p1, p2) WITH LABEL `a-1` (timestamp, `value`) VALUES",
	},
	"INSERT INTO t (a) WITH c AS (SELECT ?) SELECT * FROM c": &Insert{
		Table: tableT, Columns: []string{"a"}, Query: &Query{Text: strings.Repeat(" ", 18) + "WITH c AS (SELECT ?) SELECT * FROM c", Params: 1},
	},
	"INSERT INTO TABLE t (SELECT 1)": &Insert{Table: tableT, Query: &Query{Text: strings.Repeat(" ", 20) + "(SELECT 1)"}},

	"CREATE DATABASE IF NOT EXISTS d DEFAULT CHARSET utf8mb4 PROPERTIES ('a' = 'b')": &CreateDatabase{
		Name: "d", IfNotExists: true, Ignored: []string{"PROPERTIES"},
	},
	"CREATE TABLE u LIKE d.t":        &CreateTable{Table: TableName{Name: "u"}, Like: tableDT},
	"DROP SCHEMA IF EXISTS d FORCE":  &DropDatabase{Name: "d", IfExists: true},
	"drop table if exists d.t force": &DropTable{Table: tableDT, IfExists: true},
	"TRUNCATE TABLE t":               &Truncate{Table: tableT},
	"ALTER TABLE t ADD COLUMN w INT DEFAULT 7 AFTER k, DROP v, RENAME COLUMN a TO b, RENAME COLUMN c `to`, SET ('A' = 1)": &AlterTable{
		Table: tableT, Changes: []schema.Change{
			schema.AddColumn{
				ColumnSpec: schema.ColumnSpec{Column: schema.Column{Name: "w", Type: intType, Default: new("7")}, HasDefault: true},
				Place:      schema.Place{After: "k"},
			},
			schema.DropColumn{Name: "v"}, schema.RenameColumn{From: "a", To: "b"}, schema.RenameColumn{From: "c", To: "to"},
			schema.SetProperties{"a": "1"},
		},
	},

	"delete from t where k in (?, ?);": &Delete{Text: "delete from t where k in (?, ?)", Params: 2},
	"WITH a (k) AS (SELECT (1)), b AS (SELECT ?) DELETE FROM t FORCE;": &Delete{
		Text: "WITH a (k) AS (SELECT (1)), b AS (SELECT ?) DELETE FROM t FORCE", Params: 1, Force: true,
	},
	"DELETE FROM t WHERE t.force":                   &Delete{Text: "DELETE FROM t WHERE t.force"},
	"WITH a AS (SELECT 1) SELECT (2) delete FROM a": &Query{Text: "WITH a AS (SELECT 1) SELECT (2) delete FROM a"},
	"TRUNCATE force FORCE":                          &Truncate{Table: TableName{Name: "force"}, Force: true},
	"TRUNCATE TABLE t PARTITIONS (a, b)":            &Truncate{Table: tableT, Partitions: []string{"a", "b"}},
	"ALTER TABLE t DROP PARTITION force, DROP PARTITION IF EXISTS p FORCE": &DropPartitions{
		Table: tableT, Drops: []schema.DropPartition{{Name: "force"}, {Name: "p", IfExists: true, Force: true}},
	},
	"INSERT OVERWRITE TABLE t PARTITION (*) VALUES (1)": &Insert{
		Table: tableT, Overwrite: true, FilledPartitions: true, Head: "INSERT OVERWRITE TABLE t PARTITION (*) VALUES",
	},
	"INSERT INTO overwrite PARTITION () VALUES (1)": &Insert{Table: TableName{Name: "overwrite"}, Head: "INSERT INTO overwrite PARTITION () VALUES"},
	"ADMIN ACCEPT CLOCK":                            &AcceptClock{},

	"ADMIN FLUSH":                 &Flush{},
	"admin flush table d.t":       &Flush{Table: tableDT},
	"USE internal.d":              &Use{Database: "d"},
	"BEGIN WITH LABEL l1":         &Begin{Label: "l1"},
	"START TRANSACTION READ ONLY": &Begin{ReadOnly: true},
	"COMMIT WORK;;":               &Commit{},
	"rollback":                    &Rollback{},
	"KILL QUERY 7":                &Kill{ID: 7, QueryOnly: true},
	"KILL CONNECTION 7":           &Kill{ID: 7},

	"SET group_commit = async_mode":     setOf(assignText("group_commit", "async_mode")),
	"SET @@SESSION.Time_Zone := '+8:0'": setOf(assignText("time_zone", "+8:0")),
	"SET AUTOCOMMIT = 0":                setOf(assign("autocommit", value.Value{Kind: value.Int})),
	"SET character_set_results = NULL":  setOf(assign("character_set_results", value.Value{})),
	"SET GLOBAL a = DEFAULT":            setOf(Assignment{VariableName: VariableName{Name: "a", Global: true}, Value: value.Value{Kind: value.Default}}),
	"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED, READ ONLY": setOf(
		assignText("transaction_isolation", "READ-COMMITTED"), assignText("transaction_read_only", "1")),
	setList: &Set{Params: 2, Assignments: []Assignment{
		{VariableName: VariableName{Name: "sql_mode"}, Expression: "CONCAT(@@sql_mode,',X')", Statement: setList, Pos: 13},
		{VariableName: VariableName{Name: "a", User: true}, Expression: "?+?", Params: 2, Statement: setList, Pos: 40},
		assignText("character_set_client", "utf8mb4"), assignText("character_set_connection", "utf8mb4"),
		assignText("character_set_results", "utf8mb4"), assignText("collation_connection", "c"),
	}},

	"DESC d.t":                       &Show{Subject: "COLUMNS", Of: tableDT, Limit: math.MaxInt},
	"SHOW FULL FIELDS FROM t FROM d": &Show{Subject: "COLUMNS", Full: true, Of: tableDT, Limit: math.MaxInt},
	"SHOW TABLES IN d LIKE 'a%' LIMIT 1, 2": &Show{
		Subject: "TABLES", Of: TableName{Database: "d"}, Where: [][]Condition{{{Like: true, Values: []string{"a%"}}}}, Offset: 1, Limit: 2,
	},
	"SHOW VARIABLES WHERE a = 'x' AND b != 1 OR c NOT IN ('y', 'z')": &Show{Subject: "VARIABLES", Limit: math.MaxInt, Where: [][]Condition{
		{{Column: "a", Values: []string{"x"}}, {Column: "b", Values: []string{"1"}, Not: true}},
		{{Column: "c", Values: []string{"y", "z"}, Not: true}},
	}},

	"CREATE USER IF NOT EXISTS 'u'@'%' IDENTIFIED BY 'p'": &CreateUser{User: "u", Password: "p", IfNotExists: true},
	"DROP USER u":                                       &DropUser{User: "u"},
	"SET PASSWORD = 'p'":                                &SetPassword{Password: "p"},
	"SET PASSWORD FOR u = PASSWORD('p')":                &SetPassword{User: "u", Password: "p"},
	"ALTER USER u IDENTIFIED BY 'p'":                    &SetPassword{User: "u", Password: "p"},
	"GRANT select_priv, LOAD_PRIV ON internal.d.* TO u": &Grant{Privileges: []string{"SELECT_PRIV", "LOAD_PRIV"}, On: TableName{"d", "*"}, User: "u"},
	"REVOKE ALL PRIVILEGES ON *.*.* FROM 'u'":           &Grant{Revoke: true, Privileges: []string{"ALL"}, On: TableName{"*", "*"}, User: "u"},
}

func TestParseReadsEachStatement(t *testing.T) {
	for text, want := range statements {
		got, err := Parse(text)
		if diff := cmp.Diff(want, got, exportAll); diff != "" {
			t.Errorf("%s: %v\n%s", text, err, diff)
		}
	}
}

func TestParseSpellsTypesAsDorisDoes(t *testing.T) {
	for written, want := range map[string]string{
		"int(11)": "int", "INTEGER": "int", "TINYINT(1)": "tinyint", "bool": "boolean", "DOUBLE PRECISION": "double",
		"DECIMAL": "decimal(38,9)", "DECIMALV3(5)": "decimal(5,0)", "decimalv2(27, 9)": "decimal(27,9)",
		"DATEV2": "date", "DATETIMEV2(3)": "datetime(3)", "DATETIME(0)": "datetime",
		"CHAR": "char(1)", "VARCHAR": "varchar(65533)", "VARCHAR(*)": "varchar(65533)", "STRING": "text", "JSONB": "json",
		"ARRAY<ARRAY<ARRAY<INT>>>":                   "array<array<array<int>>>",
		"MAP<STRING, STRUCT<a INT, `b c`: VARIANT>>": "map<text,struct<a:int,`b c`:variant>>",
	} {
		statement, err := Parse("CREATE TABLE t (c " + written + ")")
		if err != nil {
			t.Errorf("%s: %v", written, err)
		} else if got := statement.(*CreateTable).Spec.Columns[0].Type.String(); got != want {
			t.Errorf("%s is %s, want %s", written, got, want)
		}
	}
}

// parseAll also reads an INSERT's rows.
func parseAll(text string) (Statement, error) {
	statement, err := Parse(text)
	if insert, ok := statement.(*Insert); ok && insert.Query == nil {
		var rows RowScanner
		for rows.Reset(insert, text); rows.Next(); {
		}
		err = rows.Err()
	}
	return statement, err
}

var syntaxErrors = map[string]string{
	"":                                    "line 1, column 1, at the end: expected a statement",
	"SELEC 1":                             "line 1, column 1, near 'SELEC 1': expected a statement",
	"CREATE TABLE t (\n  é INT\n  b INT)": "line 3, column 3, near 'b INT)': expected ',' or ')'",
	"CREATE TABLE t (é INTT)":             "column 19, near 'INTT)': expected a type",
	"CREATE TABLE t":                      "expected a list of columns",
	"CREATE TABLE t (a INT) COMMENT 'a' COMMENT 'b'":           "the COMMENT clause is given twice",
	"CREATE TABLE t (a INT) PROPERTIES ('a' = '1', 'A' = '2')": "this property is given twice",
	"INSERT INTO t VALUES (1), (2":                             "column 29, at the end: expected ',' or ')'",
	"INSERT INTO t VALUES (1,,2)":                              "column 25, near ',2)': expected a value",
	"INSERT INTO t VALUES (1) (2)":                             "expected the end of the statement",
	"INSERT INTO t VALUES (1),":                                "expected '(' and a row",
	"INSERT INTO t VALUES (f(1":                                "expected a closing bracket",
	"INSERT INTO t VALUES ('a)":                                "column 23, near ''a)': this quote is never closed",
	"INSERT INTO t WITH LABEL '' VALUES (1)":                   "expected a label",
	"INSERT INTO t VALUES (1); DROP TABLE t":                   "here starts another",
	"SELECT 1; SELECT 2":                                       "here starts another",
	"SET a":                                                    "expected '='",
	"KILL me":                                                  "expected a connection id",
	"DROP TABLE ``":                                            "expected a table name",
}

func TestSyntaxErrorsGiveThePosition(t *testing.T) {
	for text, want := range syntaxErrors {
		_, err := parseAll(text)
		if problem.CodeOf(err) != problem.Syntax || !strings.HasPrefix(err.Error(), "Syntax error") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

var unsupported = map[string]string{
	"UPDATE t SET a = 1":                                     "UPDATE",
	"LOCK TABLES t WRITE":                                    "LOCK",
	"SAVEPOINT a":                                            "SAVEPOINT",
	"ROLLBACK TO a":                                          "ROLLBACK TO",
	"CREATE MATERIALIZED VIEW v AS SELECT 1":                 "CREATE MATERIALIZED VIEW",
	"CREATE ROUTINE LOAD j ON t":                             "CREATE ROUTINE LOAD",
	"CREATE TABLE t AS SELECT 1":                             "CREATE TABLE .. AS SELECT",
	"CREATE TABLE t (a BITMAP)":                              "the type BITMAP",
	"CREATE TABLE t (a INT UNSIGNED)":                        "the column option UNSIGNED",
	"CREATE TABLE t (a INT AUTO_INCREMENT)":                  "the column option AUTO_INCREMENT",
	"CREATE TABLE t (a INT, PRIMARY KEY (a))":                "a PRIMARY or UNIQUE key among the columns",
	"CREATE TABLE t (a TEXT DEFAULT uuid())":                 "an expression as a DEFAULT",
	"CREATE TABLE t (a INT) ENGINE=mysql":                    "ENGINE=mysql",
	"CREATE TABLE t (a INT) PARTITION BY HASH(a)":            "PARTITION BY HASH",
	"ALTER TABLE t DROP PARTITION p, DROP c":                 "DROP PARTITION together with other changes",
	"ALTER TABLE t DROP c, DROP PARTITION p":                 "DROP PARTITION together with other changes",
	"ALTER TABLE t RENAME u":                                 "ALTER TABLE .. RENAME",
	"INSERT INTO t VALUES (1) ON DUPLICATE KEY UPDATE a = 1": "ON DUPLICATE KEY UPDATE",
	"INSERT INTO hive.d.t VALUES (1)":                        "a catalog other than internal",
	"ALTER SYSTEM ADD BACKEND 'h:1'":                         "ALTER SYSTEM ADD",
	"ALTER SYSTEM DROP FOLLOWER 'h:1'":                       "ALTER SYSTEM DROP FOLLOWER",
	"SHOW TABLETS FROM t":                                    "SHOW TABLETS",
	"ADMIN REPAIR TABLE t":                                   "ADMIN REPAIR TABLE",
	"SET NAMES latin1":                                       "the character set latin1",
	"CREATE USER u@'10.0.0.1'":                               "a user tied to a host",
	"GRANT SELECT_PRIV ON d.t TO ROLE 'r'":                   "a ROLE",
	"SET PASSWORD = '*" + strings.Repeat("A", 40) + "'":      "giving a password as its hash",
}

func TestUnsupportedThingsAreNamed(t *testing.T) {
	for text, want := range unsupported {
		_, err := parseAll(text)
		if problem.CodeOf(err) != problem.NotSupported || !strings.HasPrefix(err.Error(), want+" is not supported") {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestErrorsNeverQuoteAPassword(t *testing.T) {
	for _, text := range []string{
		"CREATE USER u IDENTIFIED BY hunter2", "CREATE USER u IDENTIFIED BY 'hunter2", "create\tuser u 'hunter2'",
		"CREATE USR u IDENTIFIED BY 'hunter2'", "CRATE USER u IDENTFIED BY 'hunter2'", "SET PASSWORD 'hunter2'",
		"SET PASSWORD = PASSWORD(hunter2)", "GRANT ALL ON *.* TO u IDENTIFIED BY 'hunter2'",
		"CREATE USER u IDENTIFIED WITH hunter2", "CREATE USER u IDENTIFIED BY 'a'hunter2'",
	} {
		if _, err := Parse(text); err == nil || strings.Contains(strings.ToLower(err.Error()), "hunter2") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestNestingAndListsAreBounded(t *testing.T) {
	const many = 100_000
	for _, text := range []string{
		"CREATE TABLE t (a " + strings.Repeat("ARRAY<", many),
		"INSERT INTO t VALUES (" + strings.Repeat("(", many),
		"INSERT INTO t VALUES (" + strings.Repeat("[", many),
		"INSERT INTO t (" + strings.Repeat("a,", many),
		"CREATE TABLE t (a INT) COMMENT '" + strings.Repeat("x", maxOtherBytes) + "'",
		"SET " + strings.Repeat("a=1,", many),
	} {
		if _, err := parseAll(text); problem.CodeOf(err) != problem.TooLarge {
			t.Errorf("%.30s: got %v", text, err)
		}
	}
	if _, err := parseAll("INSERT INTO t VALUES (" + strings.Repeat("1,", many)); problem.CodeOf(err) != problem.ValueCount {
		t.Errorf("a row without end: got %v", err)
	}
}
