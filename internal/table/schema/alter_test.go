package schema_test

import (
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/table/schema"
)

func TestAlterRefusesWhatWouldChangeOldRows(t *testing.T) {
	const unique = `(k INT, d DATE, s INT, v INT) UNIQUE KEY(k, d) PARTITION BY RANGE(d) ()
		PROPERTIES ('function_column.sequence_col' = 's')`
	for alteration, want := range map[string]string{
		"ADD COLUMN V INT":                           "Duplicate column name",
		"ADD COLUMN w INT NOT NULL":                  "needs a DEFAULT",
		"ADD COLUMN w INT SUM":                       "needs an AGGREGATE KEY table",
		"ADD COLUMN w INT AFTER x":                   "Unknown column 'x'",
		"DROP COLUMN k":                              "would become one",
		"DROP COLUMN s":                              "sequence column",
		"DROP COLUMN __DORIS_DELETE_SIGN__":          "Unknown column",
		"RENAME COLUMN v k":                          "Duplicate column name",
		"MODIFY COLUMN v INT NOT NULL":               "may hold NULLs",
		"MODIFY COLUMN v INT KEY":                    "changing the key",
		"MODIFY COLUMN k DOUBLE":                     "cannot be part of the key",
		"MODIFY COLUMN s DOUBLE":                     "must be an integer",
		"MODIFY COLUMN d DATETIME":                   "partition column",
		"SET ('function_column.sequence_col' = 'v')": "after CREATE TABLE",
	} {
		wantRefusal(t, want, unique, alteration)
	}
	wantRefusal(t, "at least one column", "(a INT)", "DROP COLUMN a")
	wantRefusal(t, "partition column", "(a INT, b INT) PARTITION BY LIST(a) ()", "DROP COLUMN a")
	wantRefusal(t, "must be zero", "(a INT, b INT SUM)", "ADD COLUMN c INT SUM DEFAULT 10")
	wantRefusal(t, "aggregation", "(a INT, b INT SUM)", "MODIFY COLUMN b INT MAX")
}

func TestOnlyExactWideningsAreAllowed(t *testing.T) {
	for change, allowed := range map[string]bool{
		"TINYINT to LARGEINT": true, "BIGINT to INT": false, "BOOLEAN to INT": false,
		"INT to DECIMAL(12,2)": true, "INT to DECIMAL(11,2)": false, "LARGEINT to DECIMAL(38,0)": false,
		"INT to DOUBLE": true, "BIGINT to DOUBLE": false, "INT to FLOAT": false, "FLOAT to DOUBLE": true, "DOUBLE to FLOAT": false,
		"DECIMAL(6,2) to DECIMAL(8,3)": true, "DECIMAL(6,2) to DECIMAL(6,3)": false, "DECIMAL(6,2) to DECIMAL(9,1)": false,
		"DECIMAL(6,2) to DOUBLE": false, "INT to STRING": false,
		"DATE to DATETIME": true, "DATETIME to DATE": false, "DATETIME(3) to DATETIME(6)": true, "DATETIME(3) to DATETIME": false,
		"CHAR(5) to VARCHAR(5)": true, "VARCHAR(5) to VARCHAR(4)": false, "VARCHAR(5) to STRING": true, "STRING to VARCHAR": false,
		"STRING to JSON": false, "ARRAY<INT> to ARRAY<INT>": true, "ARRAY<INT> to ARRAY<BIGINT>": false,
	} {
		from, to, _ := strings.Cut(change, " to ")
		if _, _, err := build("(c "+from+")", "MODIFY COLUMN c "+to); (err == nil) != allowed {
			t.Errorf("%s: got %v", change, err)
		}
	}
}

func TestOldRowsKeepTheDefaultThatTheirColumnWasAddedWith(t *testing.T) {
	for want, alterations := range map[string][]string{
		"7":                       {`ADD COLUMN w INT DEFAULT "7"`, "MODIFY COLUMN w INT DEFAULT 8"},
		"7.00":                    {"ADD COLUMN w INT DEFAULT 7", "MODIFY COLUMN w DECIMAL(12,2)"},
		"0.10000000149011612":     {"ADD COLUMN w FLOAT DEFAULT 0.1", "MODIFY COLUMN w DOUBLE"},
		"2024-02-29 23:59:59.999": {"ADD COLUMN w DATETIME(3) DEFAULT CURRENT_TIMESTAMP(3)"},
		"2024-02-29 00:00:00":     {"ADD COLUMN w DATE DEFAULT CURRENT_DATE", "MODIFY COLUMN w DATETIME"},
	} {
		wantEqual(t, mustBuild(t, "(k INT)", alterations...).Columns[1].Backfill, &want)
	}
	wantEqual(t, mustBuild(t, "(k INT)", "ADD COLUMN w INT", "MODIFY COLUMN w INT DEFAULT 1").Columns[1].Backfill, nil)
}

func TestADroppedColumnsIDIsNeverReused(t *testing.T) {
	wantEqual(t, mustBuild(t, "(k INT, v INT)", "DROP COLUMN v", "ADD COLUMN v INT").Columns[1].ID, 3)
}

func TestModifyKeepsWhatItDoesNotMention(t *testing.T) {
	table := mustBuild(t, "(k INT, v INT SUM NOT NULL DEFAULT 1 COMMENT 'a')", "MODIFY COLUMN v BIGINT FIRST", "MODIFY COLUMN v COMMENT 'b'")
	wantEqual(t, table.Columns[0], schema.Column{
		ID: 2, Name: "v", Type: schema.Type{Kind: schema.BigInt}, NotNull: true, Aggregation: schema.Sum, Default: new("1"), Comment: "b",
	})
}

func TestClausesFollowTheirColumns(t *testing.T) {
	table := mustBuild(t, `(k INT, s INT, x INT, INDEX i(s), INDEX j(x)) UNIQUE KEY(k) DISTRIBUTED BY HASH(k) BUCKETS 2
		PROPERTIES ('function_column.sequence_col' = 's')`, "RENAME COLUMN k K, RENAME COLUMN s version, DROP COLUMN x, ADD COLUMN k2 INT KEY")
	wantEqual(t, table.CreateSQL("t"), strings.ReplaceAll(`CREATE TABLE 't' (
  'K' int NULL,
  'k2' int NULL,
  'version' int NULL,
  INDEX 'i' ('version')
) ENGINE=OLAP
UNIQUE KEY('K', 'k2')
DISTRIBUTED BY HASH('K') BUCKETS 2
PROPERTIES (
"function_column.sequence_col" = "version"
)`, "'", "`"))
}
