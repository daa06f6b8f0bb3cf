package retention

import (
	"strings"
	"testing"
)

// dynamic is a PROPERTIES clause from names without their prefix, each followed by its value.
func dynamic(pairs ...string) string {
	var properties []string
	for i := 0; i < len(pairs); i += 2 {
		properties = append(properties, `"dynamic_partition.`+pairs[i]+`" = "`+pairs[i+1]+`"`)
	}
	return " PROPERTIES (" + strings.Join(properties, ", ") + ")"
}

func TestPeriodsBeforeTheStartGo(t *testing.T) {
	w := newWorld(t, "UTC", 0)
	tests := []struct{ table, column, properties, gone, kept string }{
		{"days", "DATE", dynamic("time_unit", "DAY", "start", "-2"), "2024-10-08", "2024-10-09,2099-01-01"},
		{"hours", "DATETIME", dynamic("time_unit", "hour", "start", "-1"), "2024-10-11 18:59:59", "2024-10-11 19:00:00"},
		{"zoned", "DATE", dynamic("time_unit", "DAY", "start", "-2", "time_zone", "Asia/Shanghai"), "2024-10-09", "2024-10-10"},
		{"weeks", "DATE", dynamic("time_unit", "WEEK", "start", "-1", "start_day_of_week", "6"), "2024-09-27", "2024-09-28"},
		{"months", "DATE", dynamic("time_unit", "MONTH", "start", "-1", "start_day_of_month", "15"), "2024-08-14", "2024-08-15"},
		{"years", "DATE", dynamic("time_unit", "YEAR", "start", "-1"), "2022-12-31", "2023-01-01"},
		{"numbers", "INT", dynamic("time_unit", "DAY", "start", "-2"), "20241008", "7,202410,20241009"},
		{"far", "DATE", dynamic("time_unit", "YEAR", "start", "-2147483647"), "", "0001-01-01"},
		{
			"reserved", "DATE", dynamic("time_unit", "MONTH", "start", "-1", "reserved_history_periods", "[2020-06-10,2020-07-01], [2024-08-31,9999-12-31]"),
			"2020-05-31,2020-08-01,2024-07-31", "2020-06-01,2020-07-31,2024-08-01",
		},
	}
	for _, test := range tests {
		w.exec("CREATE TABLE " + test.table + " (c " + test.column + ") PARTITION BY RANGE(c) ()" + test.properties)
		w.insert(test.table, strings.Split(strings.TrimPrefix(test.gone+","+test.kept, ","), ",")...)
	}
	w.passAt("2024-10-11 20:30:00") // a Friday
	for _, test := range tests {
		w.expect(test.table, test.kept)
	}
	w.idleAt("2024-10-11 20:59:59")
}

func TestADeclaredPartitionGoesOnlyWhenItIsWhollyBeforeTheStart(t *testing.T) {
	inBothStorages(t, "UTC", func(w *world) {
		w.exec(`CREATE TABLE t (c DATE) PARTITION BY RANGE(c) (PARTITION old VALUES LESS THAN ("2020-01-01"),
			PARTITION held VALUES [("2021-01-01"), ("2022-01-01")), PARTITION empty VALUES [("2022-01-01"), ("2022-02-01")),
			PARTITION wide VALUES [("2024-01-01"), ("2024-10-10")))` +
			dynamic("time_unit", "DAY", "start", "-2", "reserved_history_periods", "[2021-12-31,2021-12-31]"))
		w.insert("t", "2019-01-01", "2020-06-01", "2021-01-01", "2023-12-31", "2024-01-01", "2024-10-10")
		w.passAt("2024-10-11 00:00:00")
		w.expect("t", "2021-01-01,2024-01-01,2024-10-10")
		w.expectDeclared("t", "held,wide")
		w.passAt("2024-10-12 00:00:00")
		w.expect("t", "2021-01-01,2024-10-10")
		w.expectDeclared("t", "held")

		w.exec(`ALTER TABLE t SET ("dynamic_partition.enable" = "false")`)
		w.idleAt("2030-01-01 00:00:00")
	})
}

func TestTheCountIsOfEndedPartitionsThatExist(t *testing.T) {
	inBothStorages(t, "UTC", func(w *world) {
		w.exec(`CREATE TABLE t (c DATE) AUTO PARTITION BY RANGE(date_trunc(c, 'month')) (PARTITION old VALUES [("2010-01-01"), ("2012-01-01")))
			PROPERTIES ("partition.retention_count" = "3")`)
		w.insert("t", "2011-01-01", "2020-01-05", "2020-01-06", "2024-03-01", "2024-10-01", "2030-01-01")
		w.passAt("2024-10-11 00:00:00")
		w.expect("t", "2011-01-01,2020-01-05,2020-01-06,2024-03-01,2024-10-01,2030-01-01")
		w.insert("t", "2024-10-02")
		w.idleAt("2024-10-31 23:59:59")

		w.passAt("2024-11-01 00:00:00")
		w.expect("t", "2020-01-05,2020-01-06,2024-03-01,2024-10-01,2024-10-02,2030-01-01")
		w.expectDeclared("t", "")

		w.passAt("2024-11-01 00:00:15")
		w.insert("t", "2022-02-02")
		w.passAt("2024-11-01 00:00:30")
		w.expect("t", "2022-02-02,2024-03-01,2024-10-01,2024-10-02,2030-01-01")
	})
}
