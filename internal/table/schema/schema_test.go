package schema_test

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
	"github.com/carpooldb/carpool/net"
)

var values = schema.Values{
	Canonical: func(t schema.Type, text string) (string, error) {
		return value.Canonical(t, value.Value{Kind: value.Text, Bytes: []byte(text)}, nil)
	},
	Compare: value.Compare,
	Zone:    value.ParseZone,
	Now:     "2024-02-29 23:59:59.999999",
}

// build creates a table from what follows CREATE TABLE t, and applies what follows each ALTER TABLE t.
func build(definition string, alterations ...string) (table *schema.Table, warnings []string, err error) {
	statement, err := sql.Parse("CREATE TABLE t " + definition)
	if err != nil {
		return nil, nil, err
	}
	table, warnings, err = schema.Create(statement.(*sql.CreateTable).Spec, values)
	for _, alteration := range alterations {
		if err == nil {
			statement, err = sql.Parse("ALTER TABLE t " + alteration)
		}
		if err == nil {
			table, warnings, err = schema.Alter(table, statement.(*sql.AlterTable).Changes, values)
		}
	}
	return table, warnings, err
}

func mustBuild(t *testing.T, definition string, alterations ...string) *schema.Table {
	t.Helper()
	table, _, err := build(definition, alterations...)
	if err != nil {
		t.Fatalf("%s %s: %v", definition, alterations, err)
	}
	return table
}

func wantRefusal(t *testing.T, want, definition string, alterations ...string) {
	t.Helper()
	if _, _, err := build(definition, alterations...); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s %s: got %v, want %q", definition, alterations, err, want)
	}
}

func wantEqual[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestCreateRefusesWhatCannotWork(t *testing.T) {
	for definition, want := range map[string]string{
		"()":                                                      "at least one column",
		"(a INT, A INT)":                                          "Duplicate column name 'A'",
		"(__doris_delete_sign__ INT)":                             "reserved",
		"(`a ` INT)":                                              "ends with a space",
		"(a CHAR(256))":                                           "from 1 to 255",
		"(a VARCHAR(0))":                                          "from 1 to 65533",
		"(a DECIMAL(39))":                                         "from 1 to 38",
		"(a ARRAY<DECIMAL(3,4)>)":                                 "larger than its precision",
		"(a DATETIME(7))":                                         "from 0 to 6",
		"(a MAP<JSON,INT>)":                                       "keys of a MAP",
		"(a STRUCT<x:INT,X:INT>)":                                 "Duplicate field",
		"(a TINYINT DEFAULT 300)":                                 "Invalid default value for column 'a'",
		"(a INT DEFAULT CURRENT_TIMESTAMP)":                       "only DATE and DATETIME",
		"(a INT) DUPLICATE KEY(b)":                                "Unknown column 'b' in the key",
		"(a INT) DUPLICATE KEY(a, a)":                             "Duplicate column name",
		"(a INT KEY, b INT) UNIQUE KEY(b)":                        "marked KEY",
		"(a JSON) DUPLICATE KEY(a)":                               "cannot be part of the key",
		"(a DOUBLE) UNIQUE KEY(a)":                                "cannot be part of the key",
		"(a INT, b INT SUM) UNIQUE KEY(a)":                        "needs an AGGREGATE KEY table",
		"(a INT, b INT) AGGREGATE KEY(a)":                         "needs one of SUM",
		"(a INT SUM) AGGREGATE KEY(a)":                            "cannot have SUM",
		"(a INT SUM)":                                             "needs a key column",
		"(a INT, b TEXT SUM)":                                     "has no SUM",
		"(a INT, b JSON MAX)":                                     "has no MAX",
		"(a INT, INDEX i(b))":                                     "Unknown column 'b' in index i",
		"(a INT) DISTRIBUTED BY HASH(b)":                          "Unknown column 'b' in DISTRIBUTED BY",
		"(a INT, b INT REPLACE_IF_NOT_NULL NOT NULL)":             "cannot be NOT NULL",
		"(a INT, `b` INT COMMENT '\xff')":                         "not UTF-8",
		"(a INT) PROPERTIES ('group_commit_mode' = 'fast')":       "must be one of",
		"(a INT) PROPERTIES ('group_commit_interval_ms' = '0')":   "from 1 to",
		"(a INT) PROPERTIES ('group_commit_data_bytes' = '64MB')": "whole number",
		"(a INT) PROPERTIES ('group_commit_interval' = '5')":      "unknown property",
		"(a INT, b INT) PROPERTIES ('function_column.sequence_col' = 'b')":            "only a UNIQUE KEY table",
		"(a INT) UNIQUE KEY(a) PROPERTIES ('function_column.sequence_col' = 'b')":     "Unknown column 'b'",
		"(a INT) UNIQUE KEY(a) PROPERTIES ('function_column.sequence_col' = 'a')":     "outside the key",
		"(a INT) UNIQUE KEY(a) PROPERTIES ('function_column.sequence_type' = 'text')": "must be an integer",
	} {
		wantRefusal(t, want, definition)
	}
}

func TestUniqueTablesGetTheirHiddenColumns(t *testing.T) {
	table := mustBuild(t, "(k INT) UNIQUE KEY(k) PROPERTIES ('function_column.sequence_type' = 'DATETIME(3)')", "ADD COLUMN v INT")
	wantEqual(t, table.Columns, []schema.Column{
		{ID: 1, Name: "k", Type: schema.Type{Kind: schema.Int}, Key: true},
		{ID: 4, Name: "v", Type: schema.Type{Kind: schema.Int}},
		{ID: 2, Name: schema.DeleteSign, Type: schema.Type{Kind: schema.TinyInt}, NotNull: true, Hidden: true, Default: new("0")},
		{ID: 3, Name: schema.HiddenSequence, Type: schema.Type{Kind: schema.DateTime, Scale: 3}, NotNull: true, Hidden: true},
	})
	wantEqual(t, table.SequenceColumn, 3)
}

func TestTheModelFollowsFromTheColumnsWithoutAKeyClause(t *testing.T) {
	wantEqual(t, mustBuild(t, "(a INT, b INT)").Model, schema.Duplicate)
	summed := mustBuild(t, "(a INT, b INT SUM)")
	wantEqual(t, summed.Model, schema.Aggregate)
	wantEqual(t, summed.Columns[0].Key, true)
}

func TestClausesWithNoEffectAreReported(t *testing.T) {
	_, warnings, err := build("(a INT, INDEX i(a)) DISTRIBUTED BY RANDOM PROPERTIES ('z' = '1', 'replication_num' = '3', 'group_commit_adaptive' = 'true')")
	wantEqual(t, err, nil)
	wantEqual(t, warnings, []string{
		"INDEX i is kept but has no effect", "DISTRIBUTED BY is kept but has no effect",
		"these properties are kept but have no effect: replication_num, z",
	})
}

func TestGroupingFollowsTheProperties(t *testing.T) {
	wantEqual(t, mustBuild(t, "(a INT)").Grouping(), net.Grouping{Interval: 10 * time.Second, Bytes: 64 << 20, Adaptive: true})
	table := mustBuild(t, "(a INT) PROPERTIES ('group_commit_data_bytes' = '9')", "SET ('GROUP_COMMIT_INTERVAL_MS' = '5', 'group_commit_adaptive' = 'False')")
	wantEqual(t, table.Grouping(), net.Grouping{Interval: 5 * time.Millisecond, Bytes: 9})
}

func TestANewerStoredFormatIsRefused(t *testing.T) {
	if _, err := schema.Decode([]byte(`{"format":2}`)); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %v", err)
	}
}
