package schema_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	timed   = "(k INT, ts DATETIME, d DATE) PROPERTIES ('retention_column' = 'TS', 'retention_seconds' = '60')"
	ranged  = "(d DATE) PARTITION BY RANGE(d) () "
	counted = "(d DATE) AUTO PARTITION BY RANGE(date_trunc(d, 'day')) () "
	daily   = "'dynamic_partition.time_unit' = 'DAY', 'dynamic_partition.start' = '-2'"
)

// released is what the first release stored for a table with every property of expiry.
const released = `{"format":1,"model":"DUPLICATE","columns":[{"id":1,"name":"k","type":{"kind":4}},` +
	`{"id":2,"name":"ts","type":{"kind":11},"not_null":true}],"last_column_id":2,"partitioning":{"columns":[2],"auto":true,"unit":"day"},` +
	`"properties":{"dynamic_partition.enable":"true","dynamic_partition.start":"-2","dynamic_partition.time_unit":"DAY",` +
	`"partition.retention_count":"1","retention_column":"ts","retention_seconds":"60"}}`

// inEffect describes the rules of a table that has been stored and read again.
func inEffect(t *testing.T, table *schema.Table) (described string, idle []string) {
	t.Helper()
	stored, err := schema.Decode(table.Encode())
	wantEqual(t, err, nil)
	rules, idle := stored.ExpiryRules(value.ParseZone)
	var texts []string
	for _, rule := range rules {
		texts = append(texts, fmt.Sprintf("%s %s %d", rule.Kind, rule.Column.Name, rule.Keep))
	}
	return strings.Join(texts, "; "), idle
}

func wantRules(t *testing.T, table *schema.Table, want string) {
	t.Helper()
	got, _ := inEffect(t, table)
	wantEqual(t, got, want)
}

func TestARetentionFollowsItsColumnUntilItIsTurnedOff(t *testing.T) {
	const off = "SET ('retention_seconds' = '0')"
	wantRules(t, mustBuild(t, timed), "retention_seconds ts 60")
	wantRules(t, mustBuild(t, timed, off), "")
	wantRules(t, mustBuild(t, timed, off, "SET ('retention_seconds' = '9')"), "retention_seconds ts 9")
	wantRules(t, mustBuild(t, timed, "SET ('retention_column' = 'd')", "DROP COLUMN ts"), "retention_seconds d 60")
	wantRules(t, mustBuild(t, timed, "MODIFY COLUMN ts DATETIME(6)"), "retention_seconds ts 60")
	wantRules(t, mustBuild(t, "(d DATE)", "SET ('retention_seconds' = '9')", "SET ('retention_column' = 'd')"), "retention_seconds d 9")

	renamed := mustBuild(t, timed, "RENAME COLUMN ts seen", "ADD COLUMN ts DATETIME")
	wantRules(t, renamed, "retention_seconds seen 60")
	wantEqual(t, renamed.Properties["retention_column"], "seen")

	wantRefusal(t, "'ts' cannot be dropped", timed, "DROP COLUMN ts")
	wantRules(t, mustBuild(t, timed, off, "DROP COLUMN ts", "ADD COLUMN ts DATE", "SET ('retention_seconds' = '9')"), "")

	_, warnings, _ := build(timed, "SET ('retention_column' = 'd')", "MODIFY COLUMN d DATETIME")
	wantEqual(t, warnings, []string{"the dates in the retention_column 'd' become midnights, so their rows expire a day sooner"})
}

func TestDynamicPartitionsAreOnUnlessDisabled(t *testing.T) {
	const dynamic, off = ranged + "PROPERTIES (" + daily + ")", "SET ('dynamic_partition.enable' = 'FALSE')"
	wantRules(t, mustBuild(t, dynamic), "dynamic_partition.start d 2")
	wantEqual(t, mustBuild(t, dynamic).Partitioning.Auto, true)
	wantRules(t, mustBuild(t, dynamic, off), "")
	wantEqual(t, mustBuild(t, dynamic, off, "SET ('dynamic_partition.end' = '3')").Partitioning.Auto, false)
	wantRules(t, mustBuild(t, dynamic, off, "SET ('dynamic_partition.enable' = 'true')"), "dynamic_partition.start d 2")
	wantRules(t, mustBuild(t, dynamic, "SET ('dynamic_partition.start' = '-2147483648')"), "")
}

func TestWrongValuesOfExpiryAreRefused(t *testing.T) {
	for properties, want := range map[string]string{
		"'retention_seconds' = '1h'":                              "retention_seconds must be a whole number from 0 to",
		"'retention_seconds' = '-1'":                              "retention_seconds must be a whole number from 0 to",
		"'retention_column' = 'x'":                                "Unknown column 'x' in retention_column",
		"'retention_column' = 'n'":                                "must be a DATE or DATETIME, and column 'n' is int",
		"'retention_column' = 'last'":                             "must be in the AGGREGATE KEY",
		"'partition.retention_count' = 'all'":                     "partition.retention_count must be a whole number",
		"'dynamic_partition.start' = '3'":                         "from -2147483648 to -1",
		daily + ", 'dynamic_partition.start_day_of_week' = '8'":   "from 1 to 7",
		daily + ", 'dynamic_partition.start_day_of_month' = '29'": "from 1 to 28",

		"'dynamic_partition.start' = '-1', 'dynamic_partition.time_unit' = 'AGE'":            "must be one of hour",
		daily + ", 'dynamic_partition.reserved_history_periods' = '[2020-06-02,2020-06-01]'": "the earlier first",
		daily + ", 'dynamic_partition.reserved_history_periods' = '[2020-06-01,2020-06-02'":  "pairs such as",
	} {
		wantRefusal(t, want, "(d DATE, n INT SUM, last DATE MAX) AGGREGATE KEY(d) PARTITION BY RANGE(d) () PROPERTIES ("+properties+")")
	}
}

func TestExpiryThatDoesNotSuitItsTableIsKeptWithAWarning(t *testing.T) {
	for definition, want := range map[string]string{
		ranged + "PROPERTIES ('dynamic_partition.enable' = 'false', 'dynamic_partition.start' = '0')":  "from -2147483648 to -1",
		"(d DATE) PROPERTIES ('retention_seconds' = '5')":                                              "set retention_column",
		"(d DATE) PROPERTIES ('retention_column' = 'd')":                                               "no retention_seconds",
		"(d DATE) PROPERTIES (" + daily + ")":                                                          "needs PARTITION BY RANGE",
		"(d SMALLINT) PARTITION BY RANGE(d) () PROPERTIES (" + daily + ")":                             "holds yyyyMMdd",
		ranged + "PROPERTIES ('partition.retention_count' = '5')":                                      "needs AUTO PARTITION",
		ranged + "PROPERTIES ('dynamic_partition.start' = '-1')":                                       "needs a dynamic_partition.time_unit",
		ranged + "PROPERTIES ('dynamic_partition.time_unit' = 'AGE')":                                  "must be one of",
		ranged + "PROPERTIES (" + daily + ", 'dynamic_partition.time_zone' = 'CST')":                   "incorrect time zone",
		ranged + "PROPERTIES ('dynamic_partition.start' = '-1', 'dynamic_partition.time_unit'='HOUR')": "HOUR on a DATETIME",
	} {
		table, warnings, err := build(definition)
		if err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Fatalf("%s: got %q and %v, want %q", definition, warnings, err, want)
		}
		wantRules(t, table, "")
	}
}

func TestTheReleasesPropertiesStayWithoutEffectUntilEachIsSetAgain(t *testing.T) {
	old, err := schema.Decode([]byte(released))
	wantEqual(t, err, nil)
	wantEqual(t, string(old.Encode()), released)
	wantEqual(t, old.MergeSpan(), 0)
	for alteration, want := range map[string]string{
		"ADD COLUMN v INT":                             "",
		"RENAME COLUMN ts seen":                        "",
		"SET ('history_retention_seconds' = '5')":      "",
		"SET ('retention_column' = 'ts')":              "",
		"SET ('dynamic_partition.enable' = 'true')":    "",
		"SET ('dynamic_partition.time_unit' = 'HOUR')": "",
		"SET ('retention_seconds' = '60')":             "retention_seconds ts 60",
		"SET ('dynamic_partition.start' = '-2')":       "dynamic_partition.start ts 2",
		"SET ('partition.retention_count' = '1')":      "partition.retention_count ts 1",
	} {
		statement, err := sql.Parse("ALTER TABLE t " + alteration)
		wantEqual(t, err, nil)
		altered, _, err := schema.Alter(old, statement.(*sql.AlterTable).Changes, values)
		wantEqual(t, err, nil)
		got, idle := inEffect(t, altered)
		wantIdle := 3
		if want != "" {
			wantIdle = 2
		}
		if got != want || strings.Count(strings.Join(idle, "\n"), "set it again") != wantIdle {
			t.Errorf("%s: got %q and the warnings %q, want %q", alteration, got, idle, want)
		}
	}
}

func TestMergesSpanAQuarterOfTheShortestRetention(t *testing.T) {
	const minute = " PROPERTIES ('retention_column' = 'ts', 'retention_seconds' = '60')"
	for definition, want := range map[string]time.Duration{
		"(k INT)": 0,
		timed:     15 * time.Second,
		"(k INT, ts DATETIME) UNIQUE KEY(k)" + minute:                             0,
		"(k INT, ts DATETIME) UNIQUE KEY(k, ts)" + minute:                         15 * time.Second,
		counted + "PROPERTIES ('partition.retention_count' = '8')":                48 * time.Hour,
		counted + "PROPERTIES ('partition.retention_count' = '8', " + daily + ")": 12 * time.Hour,
		counted + "PROPERTIES ('partition.retention_count' = '2147483647')":       25 * 365 * 24 * time.Hour,
	} {
		wantEqual(t, mustBuild(t, definition).MergeSpan(), want)
	}
}
