package schema_test

import (
	"fmt"
	"testing"
	"time"
)

func TestPeriodsHaveDorisNamesAndBounds(t *testing.T) {
	dynamic := func(unit, more string) string {
		return "PARTITION BY RANGE(c) () PROPERTIES ('dynamic_partition.time_unit' = '" + unit +
			"', 'dynamic_partition.prefix' = 'p', 'dynamic_partition.end' = '1'" + more + ")"
	}
	auto := func(unit string) string { return "AUTO PARTITION BY RANGE(date_trunc(c, '" + unit + "')) ()" }
	for _, test := range []struct {
		clause, day string
		offset      int
		want        string
	}{
		{dynamic("HOUR", ""), "2020-05-29", 14, "p2020053000 2020-05-30T00 2020-05-30T01"},
		{dynamic("DAY", ""), "2020-05-29", -2, "p20200527 2020-05-27T00 2020-05-28T00"},
		{dynamic("WEEK", ""), "2020-05-29", 0, "p2020_22 2020-05-25T00 2020-06-01T00"},
		{dynamic("WEEK", ", 'dynamic_partition.start_day_of_week' = '3'"), "2020-05-29", 1, "p2020_23 2020-06-03T00 2020-06-10T00"},
		{dynamic("WEEK", ", 'dynamic_partition.start_day_of_week' = '2'"), "2020-01-01", 0, "p2019_53 2019-12-31T00 2020-01-07T00"},
		{dynamic("MONTH", ", 'dynamic_partition.start_day_of_month' = '28'"), "2020-05-20", 0, "p202004 2020-04-28T00 2020-05-28T00"},
		{dynamic("YEAR", ""), "2020-05-29", -1, "p2019 2019-01-01T00 2020-01-01T00"},
		{auto("quarter"), "2020-06-30", 0, "p20200401000000 2020-04-01T00 2020-07-01T00"},
		{auto("week"), "2020-05-31", 0, "p20200525000000 2020-05-25T00 2020-06-01T00"},
	} {
		table := mustBuild(t, "(c DATETIME) "+test.clause)
		calendar, ok := table.AutoCalendar()
		if !ok {
			calendar, _ = table.DynamicCalendar()
		}
		at, err := time.Parse(time.DateTime, test.day+" 10:20:30")
		if err != nil {
			t.Fatal(err)
		}
		const layout = "2006-01-02T15"
		period := calendar.Period(at, test.offset)
		wantEqual(t, fmt.Sprint(period.Name, " ", period.Lower.Format(layout), " ", period.Upper.Format(layout)), test.want)
	}
}
