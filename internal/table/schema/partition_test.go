package schema_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestEachRangeFormGivesItsBounds(t *testing.T) {
	for _, test := range []struct{ column, partitions, alteration, want string }{
		{"INT", "PARTITION a VALUES LESS THAN (9), PARTITION b VALUES LESS THAN ('010'), PARTITION c VALUES LESS THAN (MAXVALUE)", "",
			"a[][9] b[9][10] c[10][]"},
		{"INT", "PARTITION c VALUES [(20), (30)), PARTITION a VALUES [(-5), (1))", "ADD PARTITION b VALUES LESS THAN (20)",
			"a[-5][1] b[1][20] c[20][30]"},
		{"INT", "FROM (-5) TO (18) INTERVAL 10", "ADD PARTITION IF NOT EXISTS p_5_15 VALUES LESS THAN (1)",
			"p_-5_5[-5][5] p_5_15[5][15] p_15_18[15][18]"},
		{"DATE", "FROM ('2024-01-31') TO ('2024-03-15') INTERVAL 1 MONTH", "",
			"p_202401[2024-01-31][2024-02-01] p_202402[2024-02-01][2024-03-01] p_202403[2024-03-01][2024-03-15]"},
		{"DATE", "", "ADD PARTITIONS FROM ('2024-12-25') TO ('2025-01-02') INTERVAL 1 WEEK",
			"p_2024_52[2024-12-25][2024-12-30] p_2025_01[2024-12-30][2025-01-02]"},
		{"DATE", "FROM ('9998-06-01') TO ('9999-12-31') INTERVAL 5 YEAR", "", "p_9998[9998-06-01][9999-12-31]"},
		{"DATETIME(1)", "FROM ('2024-02-29 23:00') TO ('2024-03-01 01:30') INTERVAL 2 HOUR", "",
			"p_2024022923[2024-02-29 23:00:00.0][2024-03-01 01:00:00.0] p_2024030101[2024-03-01 01:00:00.0][2024-03-01 01:30:00.0]"},
	} {
		var alterations, got []string
		if test.alteration != "" {
			alterations = []string{test.alteration}
		}
		table := mustBuild(t, "(c "+test.column+") PARTITION BY RANGE(c) ("+test.partitions+")", alterations...)
		for _, p := range table.Partitioning.Partitions {
			got = append(got, fmt.Sprintf("%s%v%v", p.Name, p.Lower, p.Upper))
		}
		wantEqual(t, strings.Join(got, " "), test.want)
	}
}

func TestPartitionsThatCannotWorkAreRefused(t *testing.T) {
	for clause, want := range map[string]string{
		"RANGE(s) ()":                                      "cannot be a partition column",
		"RANGE(x) ()":                                      "Unknown column 'x'",
		"RANGE(date_trunc(n, 'day')) ()":                   "needs a DATE",
		"RANGE(date_trunc(d, 'ages')) ()":                  "unit of date_trunc",
		"RANGE(n) (PARTITION a VALUES IN (1))":             "a RANGE partition needs",
		"LIST(n) (PARTITION a VALUES LESS THAN (1))":       "a LIST partition needs",
		"RANGE(d) (PARTITION a VALUES LESS THAN ('soon'))": "Invalid partition value",
		"RANGE(n) (PARTITION a VALUES LESS THAN (1, 2))":   "2 values for 1 columns",
		"RANGE(n) (PARTITION a VALUES [(2), (2)))":         "is empty",
		"RANGE(n) (PARTITION a VALUES LESS THAN (5), PARTITION A VALUES LESS THAN (6))":            "Duplicate partition name",
		"RANGE(n) (PARTITION a VALUES LESS THAN (5), PARTITION b VALUES LESS THAN (5))":            "'b' overlaps partition 'a'",
		"RANGE(n) (PARTITION a VALUES LESS THAN MAXVALUE, PARTITION b VALUES LESS THAN (5))":       "'b' overlaps partition 'a'",
		"RANGE(n) (PARTITION a VALUES [(3), (5)), PARTITION b VALUES [(1), (9)))":                  "'b' overlaps partition 'a'",
		"RANGE(n, d) (PARTITION a VALUES [(1), (2, '2024-01-01')), PARTITION b VALUES [(2), (3)))": "'b' overlaps partition 'a'",
		"LIST(n) (PARTITION a VALUES IN (1, NULL), PARTITION b VALUES IN ('01'))":                  `'a' and 'b' both take ("1")`,
		"LIST(n) (PARTITION a, PARTITION b)":                                                       "all other values",
		"LIST(n, s) (PARTITION a VALUES IN (1))":                                                   "1 values for 2 columns",
		"RANGE(n) (FROM (0) TO (2000000000) INTERVAL 1)":                                           "at most 4096 partitions",
		"RANGE(d) (FROM ('0001-01-01') TO ('9999-01-01') INTERVAL 1 DAY)":                          "at most 4096 partitions",
		"RANGE(n) (FROM (0) TO (9) INTERVAL 0)":                                                    "out of range",
		"RANGE(n) (FROM (9) TO (0) INTERVAL 1)":                                                    "must be below",
		"RANGE(d) (FROM ('2024-01-01') TO ('2024-01-02') INTERVAL 1 HOUR)":                         "cannot have the unit",
	} {
		wantRefusal(t, want, "(n INT, d DATE, s TEXT) PARTITION BY "+clause)
	}
	wantRefusal(t, "must be in the UNIQUE KEY", "(k INT, n INT) UNIQUE KEY(k) PARTITION BY RANGE(n) ()")
	wantRefusal(t, "no PARTITION BY", "(k INT)", "ADD PARTITION a VALUES IN (1)")
	wantRefusal(t, "both take", "(k INT) PARTITION BY LIST(k) (PARTITION a VALUES IN (1))", "ADD PARTITION b VALUES IN (1)")
}

func TestAutoAndDynamicTablesTakeAnyRow(t *testing.T) {
	const dynamic = "(d DATE) PARTITION BY RANGE(d) () PROPERTIES ('dynamic_partition.enable' = 'true')"
	const auto, off = "(s TEXT) AUTO PARTITION BY LIST(s) ()", "SET ('dynamic_partition.enable' = 'false')"
	wantEqual(t, mustBuild(t, dynamic).Partitioning.Auto, true)
	wantEqual(t, mustBuild(t, dynamic, off).Partitioning.Auto, false)
	wantEqual(t, mustBuild(t, auto, off).Partitioning.Auto, true)
}
